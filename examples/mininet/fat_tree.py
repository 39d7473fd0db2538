"""Route a k=4 fat-tree, ping all pairs, and drain a core switch under load. Needs root."""

from functools import partial
from itertools import permutations

from mininet.net import Mininet
from mininet.node import OVSSwitch

from ezsegway.mininet import Service

net = Mininet(controller=None, switch=partial(OVSSwitch, datapath="user"))
switches = [net.addSwitch(f"s{n}") for n in range(1, 21)]
core, middle, edge = switches[:4], switches[4:12], switches[12:]
for n in range(16):
    net.addLink(middle[n // 2], core[n % 4])
    net.addLink(edge[n // 2], middle[n // 4 * 2 + n % 2])
    net.addLink(net.addHost(f"h{n + 1}"), edge[n // 2])
try:
    net.start()
    with Service(net) as service:
        service.route_hosts()
        print("IPv4:", net.pingAll(timeout=5), "% lost")
        six = {host: service.addresses[host.name][-1] for host in net.hosts}
        pings = [a.pexec(f"ping -c 1 {six[b]}%{a.intf()}")[2] for a, b in permutations(six, 2)]
        print("IPv6:", pings.count(0), "of", len(pings), "answered")

        h1, far = net["h1"], net["h16"].IP()
        (flow,) = (x for x in service.client.current().flows if x.id == f"s13>{far}")
        net["h16"].cmd("iperf3 --server --one-off --daemon; sleep 1")
        load = [h1.popen(f"iperf3 -u -b 1M -t 8 -c {far}"), h1.popen(f"ping -qi .01 -c 800 {far}")]
        h1.cmd("sleep 1")
        update = service.drain(flow.old[0].path[2])
        print(update.name, update.state, "under load:", all(x.poll() is None for x in load))
        print(*(x.communicate()[0].decode() for x in load))
finally:
    net.stop()
