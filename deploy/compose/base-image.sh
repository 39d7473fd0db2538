#!/bin/bash
# base-image.sh [TAG]: build a BASE for deploy/Dockerfile from Debian's packages, with no registry.
# It needs root, and mmdebstrap or the slower debootstrap. The image gets this machine's certificate
# authorities, Debian mirror and package index, or else DEBIAN_MIRROR and PIP_INDEX_URL.
set -euo pipefail
umask 022
tag=${1:-ezsegway-base} suite=bookworm

fail() { echo "base-image.sh: $*" >&2; exit 1; }
[ "$(id -u)" = 0 ] || fail "needs root"
if command -v mmdebstrap >/dev/null; then
    bootstrap=(mmdebstrap --variant=apt --skip=check/empty)
elif command -v debootstrap >/dev/null; then
    bootstrap=(debootstrap --variant=minbase)
else
    fail "needs mmdebstrap or debootstrap"
fi
docker version >/dev/null || fail "needs a Docker engine"

# shellcheck disable=SC2016
mirror=${DEBIAN_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' \
    "Origin: Debian" "Codename: $suite" 2>/dev/null | sed -n 1p || true)}
index=${PIP_INDEX_URL:-$(python3 -m pip config get global.index-url 2>/dev/null || true)}
[[ $mirror$index != *@* ]] || fail "the mirror's or index's URL has a login, which the image would keep"

work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
root=$work/root
chmod 755 "$work" # apt downloads as a user of its own

# Settings for dpkg and apt go in first, so that they hold for the first packages too.
mkdir -p "$root"/etc/{dpkg/dpkg.cfg.d,apt/apt.conf.d} "$root/usr/local/share"
printf '%s\n' force-unsafe-io 'path-exclude=/usr/share/'{doc,info,locale,man}'/*' \
    'path-include=/usr/share/doc/*/copyright' >"$root/etc/dpkg/dpkg.cfg.d/small"
echo 'Acquire::Languages "none";' >"$root/etc/apt/apt.conf.d/small"
[ ! -d /usr/local/share/ca-certificates ] || cp -rL /usr/local/share/ca-certificates "$root/usr/local/share/"

# The mounts end with their namespace, even after an interruption.
unshare --mount "${bootstrap[@]}" --include=ca-certificates,python3-venv \
    "$suite" "$root" ${mirror:+"$mirror"} >"$work/log" 2>&1 || fail "$(tail "$work/log")"

# A package that is installed later starts no daemon.
printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d"
chmod +x "$root/usr/sbin/policy-rc.d"
printf '%s\n' '[global]' 'cert = /etc/ssl/certs/ca-certificates.crt' \
    ${index:+"index-url = $index"} >"$root/etc/pip.conf"
rm -rf "$root"/var/cache/apt/{archives/*.deb,*.bin} "$root"/var/lib/apt/lists/*_* \
    "$root"/usr/share/{info,locale,man}/* "$root"/etc/{hostname,resolv.conf}

tar --create --numeric-owner --directory "$root" --exclude './dev/*' . |
    docker import --change 'ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin' - "$tag"
