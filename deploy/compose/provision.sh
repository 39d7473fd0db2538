#!/bin/sh
# provision.sh NETWORK SITE VOLUMES: run `ezsegway init` once, and give each service's volume in
# VOLUMES its own configuration and key, and no other's.
set -eu
network=$1 site=$2 volumes=$3

[ ! -e "$volumes/controller/controller.json" ] || exit 0
made=$(mktemp -d)
trap 'rm -r "$made"' EXIT
ezsegway init "$network" --site "$site" --out "$made" >/dev/null

# The controller comes last, since its file marks the work as done.
for config in "$made"/agents/*.json "$made"/operators/*.json "$made"/controller.json; do
    volume=$volumes/$(basename "$config" .json)
    cp -p "${config%.json}.key" "$config" "$volume/"
    chown -R 7400:7400 "$volume"
done
