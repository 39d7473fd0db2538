"""One update, as the page's scripts read it.

Switches, flows and arcs go by their indexes. Arc 2i is link i from a to b, and 2i + 1 the other
way. The controller is switch -1, and a time of null is before the start.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from ezsegway.auditor import LoadChange, Violation, link_loads
from ezsegway.auditor.verdict import Verdict
from ezsegway.report.causes import Delay, Step, from_messages, from_trace, kind_of
from ezsegway.report.layout import is_geographic, place
from ezsegway.report.wire import Message, Wire, flows_in
from ezsegway.result import Result
from global_ctl.drivers.run import CONTROLLER
from global_ctl.model import MBPS, Arc, Route, Scenario, loads, weight_by_path
from protocol.rules import RuleChange


def describe(update: Result | Verdict) -> dict[str, Any]:
    scenario, trace, network = update.scenario, update.trace, update.scenario.network
    run = update.run if isinstance(update, Result) else None
    update_ms = run.update_ms if run else None
    wire = Wire(run)
    load_changes = link_loads(scenario, trace)
    observed = bool(wire.messages) and update_ms is not None
    if observed:
        steps = from_messages(wire, update_ms or 0)
    else:
        steps = from_trace(scenario, trace, load_changes, update_ms)
    rows = _Rows(scenario)
    target = loads(route for flow in scenario.flows for route in flow.new)
    facts = {key: value for key, value in update.to_dict().items() if key != "violations"}
    return {
        "facts": facts,
        "source": _source(update),
        "switches": network.switches,
        "places": place(network),
        "geographic": is_geographic(network),
        "controller": rows.switch[network.controller],
        "remoteness": [_ms(network.control_delay[name]) for name in network.switches],
        "links": [
            [rows.switch[x.a], rows.switch[x.b], x.capacity / MBPS, x.delay_ms]
            for x in network.links
        ],
        "target": [target.get(arc, 0) / MBPS for arc in rows.arc],
        "blocked": sorted(set(rows.arcs_in(facts.get("refusal")))),
        "flows": [
            [x.id, x.volume / MBPS, rows.paths(x.old), rows.paths(x.new), int(x.changes)]
            for x in scenario.flows
        ],
        "rules": [
            rows.rule(x) for x in sorted(trace, key=lambda x: -1 if x.t_ms is None else x.t_ms)
        ],
        "loads": rows.loads(load_changes),
        "messages": [row for message in wire.messages for row in rows.message(message, wire)],
        "violations": [rows.violation(violation) for violation in update.violations],
        "steps": [rows.step(step) for step in steps],
        "observed": observed,
    }


def _source(update: Result | Verdict) -> str:
    if isinstance(update, Verdict):
        return "trace"
    if update.run is None or not update.audit or not (update.audit.flow_ms or update.reason):
        return "plan"
    return "simulation" if update.run.transits else "lab"


def _ms(t_ms: float | None) -> float | None:
    return None if t_ms is None else round(t_ms, 6)


class _Rows:
    def __init__(self, scenario: Scenario) -> None:
        network = scenario.network
        self.switch = {CONTROLLER: -1} | {name: i for i, name in enumerate(network.switches)}
        self.flow = {flow.id: i for i, flow in enumerate(scenario.flows)}
        arcs = (arc for x in network.links for arc in ((x.a, x.b), (x.b, x.a)))
        self.arc = {arc: i for i, arc in enumerate(arcs)}

    def arcs_in(self, details: object) -> Iterator[int]:
        """The links that a refusal's details name, under whatever key."""
        if isinstance(details, dict):
            details = [value for key, value in details.items() if key not in ("flows", "switches")]
        if not isinstance(details, list | tuple):
            return
        if all(isinstance(x, str) for x in details) and (arc := tuple(details)) in self.arc:
            yield self.arc[arc]
        for part in details:
            yield from self.arcs_in(part)

    def paths(self, routes: Iterable[Route]) -> list[list[int]]:
        return [[self.switch[name] for name in path] for path in weight_by_path(routes)]

    def rule(self, change: RuleChange) -> list[Any]:
        t_ms, switch, (flow, tag, hops) = change
        total = sum([hop.weight for hop in hops])
        onward = [
            [self.switch[hop.to], hop.tag, 1 if hop.weight == total else hop.weight / total]
            for hop in hops
        ]
        return [_ms(t_ms), self.switch[switch], self.flow[flow], tag, onward]

    def loads(self, changes: Iterable[LoadChange]) -> list[list[Any]]:
        """An arc's whole load in Mbps, at each time that it changes."""
        load: dict[Arc, float] = defaultdict(float)
        levels = {}
        for t_ms, _, arc, bps in changes:
            load[arc] += bps
            levels[_ms(t_ms), self.arc[arc]] = abs(round(load[arc] / MBPS, 6))
        return [[*when_and_where, mbps] for when_and_where, mbps in levels.items()]

    def message(self, message: Message, wire: Wire) -> list[list[Any]]:
        """A row for each kind of signal that it carries, with the flows that they concern."""
        flows: dict[Delay, list[str]] = defaultdict(list)
        for signal in message.signals:
            flows[kind_of(signal)].append(wire.flow_of(signal))
        if CONTROLLER in (message.sender, message.receiver):
            flows[Delay.REPORT if message.sender else Delay.COMMAND] = flows_in(message.content)
        ends = self.switch[message.sender], self.switch[message.receiver]
        return [
            [
                _ms(message.sent_ms),
                _ms(message.arrived_ms),
                *ends,
                kind,
                [self.flow[x] for x in names],
            ]
            for kind, names in flows.items()
        ]

    def violation(self, found: Violation) -> dict[str, Any]:
        switch = found.switch or (found.link and found.link[0])
        return {
            "kind": found.kind,
            "start": _ms(found.t_ms),
            "text": found.text,
            **self._subjects(found.flow, found.link, [switch] if switch else []),
        }

    def step(self, step: Step) -> dict[str, Any]:
        return {
            "kind": step.kind,
            "start": _ms(step.start_ms),
            "end": _ms(step.end_ms),
            "text": step.text,
            **self._subjects(step.flow, step.link, step.route),
        }

    def _subjects(self, flow: str | None, link: Arc | None, route: Iterable[str]) -> dict[str, Any]:
        return {
            "flow": None if flow is None else self.flow[flow],
            "arc": None if link is None else self.arc[link],
            "route": [self.switch[name] for name in route],
        }
