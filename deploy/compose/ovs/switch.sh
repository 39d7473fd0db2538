#!/bin/bash
# switch.sh CONFIG: run Open vSwitch, with a port for each of LINKS, and its agent.
# An agent that ends is started again while the switch forwards. If the switch ends, so does this.
set -euo pipefail
trap 'exit 0' TERM

mkdir -p /run/openvswitch
ovsdb-tool create /run/openvswitch/conf.db
options=(--pidfile -vsyslog:off -vconsole:warn)
ovsdb-server /run/openvswitch/conf.db --remote=punix:/run/openvswitch/db.sock "${options[@]}" &
database=$!
ovs-vsctl --retry --timeout=60 --no-wait init
ovs-vswitchd --disable-system "${options[@]}" &
switch=$!

ports=() number=0
for link in $LINKS; do
    bash "$(dirname "$0")/link.sh" "$link"
    name=to-${link%=*}
    ports+=(-- add-port br0 "$name" -- set interface "$name" ofport_request=$((++number)))
done
ovs-vsctl --timeout=60 add-br br0 -- set bridge br0 datapath_type=netdev fail_mode=secure \
    "${ports[@]}" -- set-controller br0 tcp:127.0.0.1:6653 \
    -- set controller br0 connection-mode=out-of-band max_backoff=1000

while true; do
    setpriv --reuid=7400 --regid=7400 --clear-groups ezsegway-agent "$1" || true
    sleep 1
done &
wait -n "$database" "$switch"
exit 1
