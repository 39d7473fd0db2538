"""Move a ping from one side of a diamond to the other and back, while it runs. Needs root."""

import sys
from functools import partial

from mininet.cli import CLI
from mininet.net import Mininet
from mininet.node import OVSSwitch

import ezsegway
from ezsegway.mininet import Service

UPPER, LOWER = ["s1", "s2", "s4"], ["s1", "s3", "s4"]

# The datapath in user space needs no kernel module.
net = Mininet(controller=None, switch=partial(OVSSwitch, datapath="user"))
s1, s2, s3, s4 = (net.addSwitch(f"s{n}") for n in (1, 2, 3, 4))
h1, h2 = net.addHost("h1"), net.addHost("h2")
for ends in (h1, s1), (s1, s2), (s2, s4), (s1, s3), (s3, s4), (s4, h2):
    net.addLink(*ends)


def route(service, path):
    flows = [
        {"id": host.name, "volume_mbps": 1, "old": [], "new": way, "match": {"ipv4_dst": host.IP()}}
        for host, way in ((h2, path), (h1, path[::-1]))
    ]
    target = ezsegway.scenario_from_dict({"network": service.network, "flows": flows})
    update = service.client.apply(target, force=True)
    print("via", path[1], update.state, update.reason or f"in {update.update_ms:.0f} ms")


try:
    net.start()
    with Service(net) as service:
        route(service, UPPER)
        ping = h1.popen("ping", "-q", "-i", "0.002", "-c", "500", h2.IP(), text=True)
        while ping.poll() is None:
            route(service, LOWER)
            route(service, UPPER)
        print(ping.communicate()[0])
        if "--cli" in sys.argv:
            print(f"try: sh ezsegway status --config {service.folder}")
            CLI(net)
finally:
    net.stop()
