#!/usr/bin/env bash
# mypy names a package after its folder, so it gets a copy of the source under the plugin's real name.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
mypy=$(cd "$1" && pwd)/bin/mypy
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
mkdir "$scratch/kriging_le"
cp -rp "$root"/{__init__.py,engine,plugin} "$scratch/kriging_le"
cp -p "$root"/{scripts,benchmarks}/*.py "$scratch"
cd "$scratch"
"$mypy" --config-file "$root/pyproject.toml" --cache-dir "$root/.mypy_cache" kriging_le ./*.py
