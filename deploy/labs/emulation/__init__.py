"""What the labs with real switches share, whatever the switch.

machine     `require`: name a missing package or privilege
isolation   `isolated`: run a function in namespaces of its own, which die with it
matches     `with_matches`: header fields for the flows that have none
probes      `probes`: the packets that stand for each flow, where matches overlap
network     `emulate`: the scenario's switches, links and hosts in Mininet
rates       volumes and capacities, scaled down together to packets a second
links       `make_links`: delay and capacity on every link, by netem or by `wires`
wires       `Wires`: carry frames between TAP devices
traffic     `Traffic`, `measure`: numbered packets on every flow, and what became of them
sightings   whether each of a policy's packets met one whole policy
"""
