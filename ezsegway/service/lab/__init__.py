"""The memory and Open vSwitch labs: the service as it is deployed, on an emulated network."""

import json
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr
from dataclasses import replace
from io import StringIO
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from deploy.labs import LabError, LabSettings
from deploy.labs.relays import LOOPBACK, Relays
from ezsegway.formats.matches import format_match
from ezsegway.result import Result
from ezsegway.service.lab.policy_trace import PolicyTrace
from ezsegway.service.launcher import Launcher
from global_ctl.drivers.run import Run
from global_ctl.errors import Refusal
from global_ctl.model import Network, Scenario, make_routes, weight_by_path
from global_ctl.options import Options
from global_ctl.service.storage.records import Update, UpdateState
from local_agent.config import AgentConfig
from local_agent.runtime.journal import Journal
from protocol.rules import RuleChange, own_vlan
from protocol.security.keys import endpoint

if TYPE_CHECKING:
    from deploy.labs.ovs.testbed import Testbed


class Lab:
    """A running service. Without a `testbed`, its switches are in the agents' memory."""

    def __init__(
        self,
        scenario: Scenario,
        settings: LabSettings,
        service: Launcher,
        testbed: "Testbed | None",
    ) -> None:
        self.scenario, self.service, self.testbed = scenario, service, testbed
        self._settings = settings
        self._slices = testbed.slices if testbed else []
        """Those of a policy that the switches are to hold."""

    def install_old(self) -> None:
        """Put the old paths in force. With no volume, since they may overload a link."""
        stand_ins = {flow.id for piece in self._slices for flow in piece.flows}
        flows = tuple(
            replace(flow, volume=0, old=(), new=make_routes(0, weight_by_path(flow.old)))
            for flow in self.scenario.flows
            if flow.old and flow.id not in stand_ins
        )
        sections = {}
        if self._slices:
            policy = self.scenario.sections["policy"]
            ingress = [{**entry, "volume_mbps": 0} for entry in policy["ingress"]]
            sections["policy"] = {"ingress": ingress, "old": [], "new": policy["old"]}
        start = replace(self.scenario, name="old paths", flows=flows, sections=sections)
        update = self.service.client.apply(start, force=True)
        if update.state is not UpdateState.DONE:
            self.service.check()
            raise LabError(f"could not install the old paths: {update.reason}")

    def update(self, strategy: str, options: Options, *, last: bool = True) -> Result:
        """Apply the scenario. The result has no audit. The `last` update stops the daemons, and
        only then are the agents' counts complete."""
        started = time.process_time()
        with redirect_stderr(StringIO()):  # The update itself gives the same warnings.
            planned = self.service.client.dry_run(self.scenario, strategy, options=options)
        if planned.refusal:
            return replace(planned, plan_ms=(time.process_time() - started) * 1000)
        # A policy that is already in force is no part of the plan.
        flows = {x.id: x for piece in self._slices for x in piece.flows}
        flows |= {flow.id: flow for flow in planned.scenario.flows}
        planned = replace(planned, scenario=replace(planned.scenario, flows=tuple(flows.values())))
        update, measured = self._apply(planned.scenario, strategy, options)
        self.service.check()
        if update.state is UpdateState.REFUSED:
            return replace(planned, plan=None, refusal=Refusal(update.reason or "refused"))
        if last:
            self.service.stop_all()
        changes, counts, figures = self._journals(update)
        done = update.state is UpdateState.DONE
        update_ms, reason = (update.update_ms, None) if done else (None, update.reason)
        if update.attempts > 1:
            measured["attempts"] = update.attempts
        facts = {"delays": "emulated", **measured, **figures}
        return replace(planned, run=Run(update_ms, changes, counts, reason, measured=facts))

    def _apply(
        self, planned: Scenario, strategy: str, options: Options
    ) -> tuple[Update, dict[str, int]]:
        client = self.service.client
        if not self.testbed:
            return client.apply(self.scenario, strategy, options=options), {}
        with self.testbed.conditions() as facts, self.testbed.traffic(planned.flows) as traffic:
            update = client.apply(self.scenario, strategy, options=options)
            time.sleep((self._settings.linger_ms or 0) / 1000)
            tally = traffic.finish(updated=update.state is UpdateState.DONE)
        return update, tally.totals() | facts

    def _journals(self, update: Update) -> tuple[list[RuleChange], Counter[str], dict[str, float]]:
        """The update's trace, the agents' counts, and the figures of a policy's entries."""
        sent = (x for x in self.service.events() if x["event"] == "update sent")
        zero = next((x["clock_ms"] for x in sent if x["update"] == update.number), None)
        zero = time.monotonic() * 1000 if zero is None else zero
        start, changes, counts = {}, [], Counter[str]()
        agents = self.service.files.agents.items()
        journals = {switch: Journal(config.with_suffix(".journal")) for switch, config in agents}
        for switch, journal in journals.items():
            made, counted = journal.read(switch, zero)
            counts.update(counted)
            for t_ms, _, rule in made:
                if t_ms is None or t_ms < zero:
                    start[switch, rule.flow, rule.tag] = RuleChange(None, switch, rule)
                else:
                    changes.append(RuleChange(t_ms - zero, switch, rule))
        figures = {}
        if self._slices:
            policy = PolicyTrace(
                self._slices, {s: x.read_policy() for s, x in journals.items()}, zero
            )
            changes += policy.changes()
            figures = policy.figures()
        changes.sort(key=lambda change: -1 if change.t_ms is None else change.t_ms)
        return [x for x in start.values() if x.rule.hops] + changes, counts, figures


@contextmanager
def open_lab(scenario: Scenario, settings: LabSettings, dataplane: str) -> Iterator[Lab]:
    """A lab with the old paths in force. For `ovs`, use it inside `isolated`, with a scenario that
    has been through that lab's `adapt`."""
    network = scenario.network
    with ExitStack() as stack:
        bed = None
        if dataplane == "ovs":
            # Not at the top: it needs Mininet.
            from deploy.labs.ovs.testbed import testbed

            bed = stack.enter_context(testbed(scenario, settings))
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="ezsegway-")))
        switches = {name: _switch(name, settings, bed) for name in network.switches}
        site = {"in_band": settings.in_band, "switches": switches, "vlans": _vlans(scenario)}
        service = Launcher(network, folder, site, "openflow" if bed else "memory")
        config = json.loads(service.config().read_text())
        service.config().write_text(json.dumps(config | {"patience_s": settings.patience_s}))
        relays = stack.enter_context(Relays())
        _delay_commands(service, network, relays)
        if settings.in_band and not bed:
            _delay_datagrams(service, settings.extra_delay_ms, relays)
        lab = Lab(scenario, settings, stack.enter_context(service), bed)
        lab.install_old()
        yield lab


def run_lab(
    scenario: Scenario, strategy: str, options: Options, settings: LabSettings, dataplane: str
) -> Result:
    """One update in a lab of its own. The result has no audit."""

    def run() -> Result:
        with open_lab(scenario, settings, dataplane) as lab:
            result = lab.update(strategy, options)
            if settings.shell and lab.testbed and result.run:
                lab.testbed.bridges.emulation.shell(result.run.measured)
            return result

    if dataplane == "memory":
        return run()
    from deploy.labs.emulation.isolation import isolated

    return isolated(run, interactive=settings.shell)


def _switch(name: str, settings: LabSettings, bed: "Testbed | None") -> dict[str, Any]:
    """A switch's entry in the site."""
    entry: dict[str, Any] = {"journal": True}
    if settings.linger_ms is not None:
        entry["linger_ms"] = settings.linger_ms
    if bed:
        matches = map(format_match, bed.host_matches(name))
        entry["hosts"] = [{"port": bed.host_port, "match": match} for match in matches]
        entry["ports"] = bed.bridges.emulation.ports[name]
        entry["dataplane_options"] = {"connect": bed.bridges.address(name)}
    return entry


def _vlans(scenario: Scenario) -> tuple[int, int] | None:
    """For tags: the widest range that holds no flow's own VLAN. None leaves the site's default."""
    own = sorted(filter(None, {own_vlan(flow.match) for flow in scenario.flows}))
    gaps = ((low + 1, high - 1) for low, high in pairwise([0, *own, 4095]))
    return max(gaps, key=lambda gap: gap[1] - gap[0]) if own else None


def _delay_commands(service: Launcher, network: Network, relays: Relays) -> None:
    for switch, path in service.files.agents.items():
        port = relays.tcp(service.ports["agent_port"], network.control_delay[switch])
        AgentConfig.load(path).changed(controller=endpoint(LOOPBACK, port)).save(path)


def _delay_datagrams(service: Launcher, extra_ms: float, relays: Relays) -> None:
    for path in service.files.agents.values():
        config = AgentConfig.load(path)
        neighbours = {
            name: peer.changed(udp_port=relays.udp(peer.udp_port, peer.delay_ms + extra_ms))
            for name, peer in config.neighbours.items()
        }
        config.changed(neighbours=neighbours).save(path)
