"""What the labs with real switches share, whatever the switch.

    machine     `require`: name a missing package or privilege
    isolation   `isolated`: run a function in namespaces of its own, which die with it
    matches     `with_matches`: header fields for the flows that have none
    network     `emulate`: the scenario's switches, links and hosts in Mininet
    traffic     `Traffic`, `measure`: numbered packets on every flow, and what became of them

A lab's `adapt` calls `require` and `with_matches`. Its `run` hands `isolated` a function like:

    with emulate(scenario.network, MySwitch) as emulation:
        ...  # start the agents, and install the old rules
        return measure(emulation, scenario.flows, update, shell=settings.shell)
"""
