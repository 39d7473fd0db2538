#!/bin/bash
# host.sh N OTHER...: be the host 10.0.0.N. Only flows are forwarded, so ARP entries are static.
set -euo pipefail
trap 'exit 0' TERM
name=to-${LINKS%=*}

bash "$(dirname "$0")/link.sh" "$LINKS"
ip link set "$name" mtu 1500 address "02:00:00:00:00:$1"
ip address add "10.0.0.$1/24" dev "$name"
for other in "${@:2}"; do
    ip neighbour add "10.0.0.$other" lladdr "02:00:00:00:00:$other" dev "$name"
done
sleep infinity &
wait
