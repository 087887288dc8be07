#!/usr/bin/env bash
# Install what is missing on Debian or Ubuntu: QGIS from apt, and the test tools in a virtual environment.
# Usage: setup.sh [VENV_FOLDER]. Without a folder it installs only what running the plugin needs.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)

# Without OpenBLAS, Debian's numpy and scipy are tens of times slower.
"$root/scripts/apt-install.sh" qgis python3-qgis qgis-providers python3-gdal python3-numpy python3-scipy \
  python3-matplotlib libopenblas0-pthread fonts-dejavu-core
[ $# -gt 0 ] || exit 0

venv=$1
"$root/scripts/apt-install.sh" python3-venv git xvfb xauth
stamp=$(cat "$0" "$root/requirements-dev.txt" "$root/pyproject.toml" | sha256sum)$root
[ "$(cat "$venv/.installed" 2>/dev/null)" != "$stamp" ] || exit 0

# QGIS's bindings belong to the system's Python, and were built against its numpy.
/usr/bin/python3 -m venv --system-site-packages "$venv"
/usr/bin/python3 - > "$venv/constraints.txt" <<'PYTHON'
import numpy, scipy
from qgis.core import Qgis
print(f"numpy=={numpy.__version__}\nscipy=={scipy.__version__}")
print("pytest-qgis>=4.1.1" if Qgis.QGIS_VERSION_INT >= 33400 else "pytest-qgis==2.1.0")
PYTHON
"$venv/bin/pip" install --quiet --constraint "$venv/constraints.txt" --requirement "$root/requirements-dev.txt"
"$venv/bin/pip" install --quiet --no-deps --editable "$root"
# In a folder of its own, so that it never mixes with QGIS's Qt. Only the test of Qt 6 names loads it.
"$venv/bin/pip" install --quiet --upgrade --target "$venv/qt6" PyQt6
"$root/scripts/apt-install.sh" libegl1
echo "$stamp" > "$venv/.installed"
