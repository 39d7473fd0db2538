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
from deploy.labs.emulation.isolation import raise_priority
from deploy.labs.emulation.network import HOST_PORT, Emulation, emulate, tap_link
from deploy.labs.emulation.traffic import measure
from deploy.labs.emulation.wires import Wires, open_tap, shrink_frames
from global_ctl.drivers.run import Run, stall_reason
from global_ctl.model import Scenario
from global_ctl.p4.driver import PacketDriver
from global_ctl.p4.layout import Layout
from global_ctl.p4.packets import Packets
from global_ctl.p4.wire import CONTROLLER_PORT, is_control
from global_ctl.strategies import Prepared
from protocol.rules import RuleChange

_PACKETS_PER_S = 500
"""BMv2 interprets its program, and traffic and update share its one ingress thread."""
_NICE = -10
_RESEND_MS = 250
"""Beyond the longest that a healthy update can keep the controller waiting for delay alone."""


def run_lab(program: bytes, prepared: Prepared, packets: Packets, settings: LabSettings) -> Run:
    scenario = prepared.plan.scenario
    network, layouts = scenario.network, packets.layouts.values()
    lanes = [lane for move in prepared.plan.moves for lane in move.new]
    lanes += [route for flow in scenario.flows for route in flow.old + flow.new]
    path_ms = max((sum(network.delay[x] for x in pairwise(r.path)) for r in lanes), default=0)
    resend_ms = _RESEND_MS + 2 * (path_ms + max(network.control_delay.values()))
    taps: dict[str, int] = {}
    carried: Counter[str] = Counter()
    random = Random(0)

    def survives(frame: bytes) -> bool:
        if not is_control(frame):
            return True
        lost = random.random() < settings.loss
        carried.update(messages=1, datagrams=1, dropped=lost)
        return not lost

    with emulate(network, _Interfaces, link_class=tap_link(taps)) as emulation:
        wires = Wires(survives)
        for (a, b), delay_ms in network.delay.items():
            near, far = (taps[emulation.interface(arc)] for arc in ((a, b), (b, a)))
            wires.lay(near, far, delay_ms)
        threading.Thread(target=wires.carry, daemon=True).start()
        controller = _start_switches(emulation, program, scenario, packets.layouts)
        for switch, frames in packets.loads.items():
            controller.ask(switch, frames)

        def rules_in_force() -> list[RuleChange]:
            read = ((x.switch, rule) for x in layouts for rule in controller.rules(x))
            return [RuleChange(None, switch, rule) for switch, rule in read if rule.hops]

        start = rules_in_force()

        def update() -> Run:
            driver = PacketDriver(prepared.driver, packets, resend_ms)
            patience_ms = 1000 * settings.patience_s + 2 * resend_ms
            started, ended = controller.drive(driver, network.control_delay, patience_ms)
            changes = [change for x in layouts for change in controller.journal(x, started)]
            trace = start + sorted(changes, key=lambda change: change.t_ms or 0)
            if driver.finished and _outcome(trace) != _outcome(rules_in_force()):
                raise LabError("the switches' registers differ from what their journals say")
            counts = driver.counts + carried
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
    """Holds a switch's interfaces in Mininet. `_start_switches` gives it its `simple_switch`."""

    def start(self, controllers: object) -> None:
        shrink_frames(self.intfs[HOST_PORT].name)


def _start_switches(
    emulation: Emulation, program: bytes, scenario: Scenario, layouts: Mapping[str, Layout]
) -> Controller:
    taps, switches = {}, {}
    for number, (name, node) in enumerate(emulation.switches.items()):
        interfaces = {port: x.name for port, x in node.intfs.items() if port >= HOST_PORT}
        interfaces[CONTROLLER_PORT] = f"{node.name}-ctl"
        taps[name] = open_tap(interfaces[CONTROLLER_PORT])
        switches[name] = SimpleSwitch(name, number, program, interfaces)
    flows = {flow.id: flow for flow in scenario.flows}
    for name, switch in switches.items():
        here = {number: flows[flow] for flow, number in layouts[name].flows.items()}
        switch.set_up(
            emulation.ports[name].values(),
            {number: flow.match for number, flow in here.items() if flow.ends[1] != name},
            [(flow.match, HOST_PORT) for flow in here.values() if flow.ends[1] == name],
        )

    def check() -> None:
        for switch in switches.values():
            switch.check()

    return Controller(taps, check)


def _outcome(trace: Iterable[RuleChange]) -> dict[tuple[str, str, int], object]:
    latest = {(switch, flow, tag): hops for _, switch, (flow, tag, hops) in trace}
    return {place: hops for place, hops in latest.items() if hops}
