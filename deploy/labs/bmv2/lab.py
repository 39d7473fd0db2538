"""One update on BMv2 switches in Mininet, from inside the lab's namespaces."""

import threading
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise
from random import Random

from mininet.node import Switch

from deploy.labs import LabError, LabSettings
from deploy.labs.bmv2.controller import Controller
from deploy.labs.bmv2.switch import SimpleSwitch
from deploy.labs.bmv2.tools import Program
from deploy.labs.emulation.isolation import raise_priority
from deploy.labs.emulation.network import HOST_PORT, Emulation, emulate, link_ports, tap_link
from deploy.labs.emulation.traffic import measure
from deploy.labs.emulation.wires import Wires, shrink_frames
from global_ctl.drivers.run import Run, stall_reason
from global_ctl.model import Scenario
from global_ctl.p4 import wire
from global_ctl.p4.fabric import Fabric
from global_ctl.p4.fabric.adapter import Adapter
from global_ctl.p4.layout import Layout
from global_ctl.p4.packets import check_update
from global_ctl.service.state.edges import Edges
from global_ctl.strategies import Prepared
from global_ctl.tables import Tables
from protocol.control import Resume
from protocol.rules import Rule, RuleChange

_PACKETS_PER_S = 500
"""BMv2 interprets its program, and traffic and update share its one ingress thread."""
_NICE = -10
_RESEND_MS = 250
"""Beyond the longest that a healthy update can keep the controller waiting for delay alone."""


def starting_rules(prepared: Prepared) -> dict[str, tuple[Rule, ...]]:
    """Each switch's rules at the start, with an empty one for each that the update adds. Raises
    `Refusal` if the program cannot run the update, or its journal cannot hold it."""
    scenario = prepared.plan.scenario
    stages, before, rules = check_update(scenario, prepared.driver), Tables.before(scenario), {}
    for switch, ports in link_ports(scenario.network, scenario.flows).items():
        changed = [x.rule for stage in stages for x in stage.tasks.get(switch, ()) if x.rule]
        by_key = {key: Rule(*key, ()) for key in changed}
        by_key |= {(rule.flow, rule.tag): rule for rule in before.rules(switch)}
        layout = Layout(switch, ports)
        layout.require("rule changes", len(changed), wire.MAX_CHANGES)
        layout.require("rules", len(by_key), wire.MAX_RULES)
        rules[switch] = tuple(by_key.values())
    return rules


def run_lab(
    target: str,
    program: Program,
    prepared: Prepared,
    rules: Mapping[str, tuple[Rule, ...]],
    settings: LabSettings,
) -> Run:
    """`target` is the switches' command."""
    scenario = prepared.plan.scenario
    network = scenario.network
    lanes = [lane for move in prepared.plan.moves for lane in move.new]
    lanes += [route for flow in scenario.flows for route in flow.old + flow.new]
    path_ms = max((sum(network.delay[x] for x in pairwise(r.path)) for r in lanes), default=0)
    resend_ms = _RESEND_MS + 2 * (path_ms + max(network.control_delay.values()))
    taps: dict[str, int] = {}
    carried: Counter[str] = Counter()
    random = Random(0)

    def survives(frame: bytes) -> bool:
        if not wire.is_control(frame):
            return True
        lost = random.random() < settings.loss
        carried.update(messages=1, datagrams=1, dropped=lost)
        return not lost

    with emulate(
        network, _Interfaces, link_class=tap_link(taps), flows=scenario.flows
    ) as emulation:
        wires = Wires(survives)
        for (a, b), delay_ms in network.delay.items():
            near, far = (taps[emulation.interface(arc)] for arc in ((a, b), (b, a)))
            wires.lay(near, far, delay_ms)
        threading.Thread(target=wires.carry, daemon=True).start()
        fabric = Fabric(network, _adapters(emulation, scenario), resend_ms, arp=False)
        controller = Controller(fabric, _start_switches(emulation, target, program))
        controller.load(_resumes(scenario, rules))

        def rules_in_force() -> list[RuleChange]:
            read = ((s, rule) for s in network.switches for rule in controller.rules(s))
            return [RuleChange(None, switch, rule) for switch, rule in read if rule.hops]

        start = rules_in_force()

        def update() -> Run:
            driver, patience_ms = prepared.driver, 1000 * settings.patience_s + 2 * resend_ms
            started, ended = controller.drive(driver, network.control_delay, patience_ms)
            changes = [x for s in network.switches for x in controller.journal(s, started)]
            trace = start + sorted(changes, key=lambda change: change.t_ms or 0)
            if driver.finished and _outcome(trace) != _outcome(rules_in_force()):
                raise LabError("the switches' registers differ from what their journals say")
            counts = fabric.counts + carried
            measured = {"delays": "emulated", "resends": counts["resends"]}
            measured["control_packets_dropped"] = counts["dropped"]
            update_ms = ended - started if driver.finished else None
            return Run(update_ms, trace, counts, stall_reason(driver), measured=measured)

        raise_priority(_NICE)
        return measure(
            emulation,
            scenario.flows,
            update,
            shell=settings.shell,
            per_s=_PACKETS_PER_S,
            in_flight_s=2 * path_ms / 1000,
        )


class _Interfaces(Switch):
    """Holds a switch's interfaces in Mininet. `_start_switches` gives it its process."""

    def start(self, controllers: object) -> None:
        for interface in self.intfs.values():
            shrink_frames(interface.name)


def _start_switches(emulation: Emulation, target: str, program: Program) -> dict[str, SimpleSwitch]:
    switches = {}
    for number, (name, node) in enumerate(emulation.switches.items()):
        interfaces = {port: x.name for port, x in node.intfs.items() if port >= HOST_PORT}
        ports = emulation.ports[name]
        switches[name] = SimpleSwitch(name, number, target, program, interfaces, ports)
    return switches


def _adapters(emulation: Emulation, scenario: Scenario) -> Iterable[Adapter]:
    for name, ports in emulation.ports.items():
        ending = (x for x in scenario.flows if (x.old or x.new) and x.ends[1] == name)
        hosts = [(HOST_PORT, flow.match_at(name)) for flow in ending]
        yield Adapter(name, scenario.network, ports, hosts, hellos=False)


def _resumes(scenario: Scenario, rules: Mapping[str, tuple[Rule, ...]]) -> dict[str, Resume]:
    flows = {flow.id: flow for flow in scenario.flows if flow.old or flow.new}
    edges, resumes = Edges.of(flows.values()), {}
    for switch, here in rules.items():
        matches = {rule.flow: flows[rule.flow].match_at(switch) for rule in here}
        resumes[switch] = Resume(0, b"", here, (), matches, (), levels=edges.levels(switch))
    return resumes


def _outcome(trace: Iterable[RuleChange]) -> dict[tuple[str, str, int], object]:
    latest = {(switch, flow, tag): hops for _, switch, (flow, tag, hops) in trace}
    return {place: hops for place, hops in latest.items() if hops}
