#!/bin/bash
# link.sh NEIGHBOUR=ADDRESS: make the interface to-NEIGHBOUR, a VXLAN tunnel to ADDRESS.
# An internal Docker network can drop IP packets with addresses from outside its subnet, and its
# bridge learns MAC addresses. The tunnel carries every frame, as a cable does.
set -euo pipefail
name=to-${1%=*} address=${1#*=}

# Both ends are in one /29, whose number names the tunnel.
ip link add "$name" mtu 1550 type vxlan id $((${address##*.} / 8 + 1)) remote "$address" \
    dstport 4789 nolearning
# Open vSwitch's userspace datapath fills in no checksums, and drops frames that were joined.
ethtool --offload "$name" tx off tso off gso off gro off >/dev/null
ip link set "$name" addrgenmode none 2>/dev/null || true # the kernel may have no IPv6
ip link set "$name" up
