#!/usr/bin/env bash
# Run the tests on newer QGIS, each in a Debian root made by debootstrap. Needs root.
# Usage: test-versions.sh SUITE [PYTEST_ARGUMENTS...]
# KRIGING_LE_ROOTS is where the roots are kept, DEBIAN_MIRROR where their packages come from.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
suite=$1
shift
root=${KRIGING_LE_ROOTS:-/var/cache/kriging-le}/$suite
data=${KRIGING_LE_DATA:-$checkout/../shared/data}
[ "$(id -u)" = 0 ] || { echo "debootstrap and chroot need root: run this with sudo." >&2; exit 1; }

if [ ! -e "$root/.complete" ]; then
  "$checkout/scripts/apt-install.sh" debootstrap debian-archive-keyring
  # shellcheck disable=SC2016
  mirror=${DEBIAN_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)}
  mkdir -p "$root"
  debootstrap --variant=minbase --include=ca-certificates --keyring=/usr/share/keyrings/debian-archive-keyring.gpg \
    "$suite" "$root" ${mirror:+"$mirror"} >/dev/null
  printf '#!/bin/sh\nexit 101\n' > "$root/usr/sbin/policy-rc.d" # installing must start no service
  chmod +x "$root/usr/sbin/policy-rc.d"
  touch "$root/.complete"
fi

# The root reaches the package indexes in the same way as this system.
for file in /etc/resolv.conf /etc/hosts /etc/pip.conf /etc/ssl/certs/ca-certificates.crt "${PIP_CERT:-}"; do
  [ ! -f "$file" ] || install -D -m 644 "$file" "$root$file"
done
apt-config dump | { grep -E '^Acquire::(Check-|https?::Proxy)' || true; } > "$root/etc/apt/apt.conf.d/90host"
# A copy, so that the run leaves nothing in the checkout.
rm -rf "$root/src"
mkdir -p "$root/src/kriging_le"
git -C "$checkout" ls-files -z --cached --others --exclude-standard |
  tar -C "$checkout" --null --ignore-failed-read -T - -cf - | tar -C "$root/src/kriging_le" -xf -
[ ! -d "$data" ] || { mkdir "$root/src/shared" && cp -r "$data" "$root/src/shared/data"; }

# The mounts live in a namespace of their own, and vanish with it.
# shellcheck disable=SC2016
unshare --mount bash -euc '
  root=$1; shift
  mount --rbind /proc "$root/proc"
  mount --rbind /dev "$root/dev"
  exec chroot "$root" env -u KRIGING_LE_DATA -u PIP_FIND_LINKS PATH=/usr/sbin:/usr/bin LANG=C.UTF-8 QT_QPA_PLATFORM=offscreen bash -euc "
    cd /src/kriging_le
    scripts/setup.sh /opt/venv
    /opt/venv/bin/python -c \"import numpy, qgis.core; print(qgis.core.Qgis.version(), numpy.__version__)\"
    OPENBLAS_NUM_THREADS=1 /opt/venv/bin/pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile \"\$@\"" pytest "$@"' unshare "$root" "$@"
