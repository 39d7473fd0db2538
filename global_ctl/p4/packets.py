"""A whole update as the P4 program's packets, or a `Refusal` if the program cannot run it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from global_ctl.drivers import Driver
from global_ctl.drivers.staged import StagedDriver
from global_ctl.errors import Refusal
from global_ctl.model import Scenario
from global_ctl.p4 import wire
from global_ctl.p4.layout import Layout
from global_ctl.p4.tasks import Task, stage_tasks
from global_ctl.p4.wire import NONE, Kind, RuleHeader, TaskHeader
from global_ctl.tables import Tables
from protocol.messages import InstallUpdate, SetRules

_UNSUPPORTED = (
    "the P4 program cannot run this strategy, in which {}; use --dataplane ovs or memory for it"
)


class Part(NamedTuple):
    """One switch's part of a stage."""

    epoch: int
    frames: list[bytes]
    """Its InstallUpdate, a task to a frame."""
    signals: list[str]
    """The neighbour that each of its signals goes to."""


@dataclass(frozen=True)
class Packets:
    layouts: dict[str, Layout]
    loads: dict[str, list[bytes]]
    """For each switch, the frames that give it the rules in force at the start."""
    parts: dict[tuple[str, int], Part]
    """By switch and stage."""


def to_packets(
    scenario: Scenario, driver: Driver, ports: Mapping[str, Mapping[str, int]]
) -> Packets:
    """`ports` gives each switch's port toward each neighbour."""
    if type(driver) is not StagedDriver:
        raise Refusal(_UNSUPPORTED.format("the controller decides each step"))
    layouts = {switch: Layout(switch, ports[switch]) for switch in scenario.network.switches}
    for flow in scenario.flows:
        for route in flow.old + flow.new:
            layouts[route.path[-1]].number(flow.id)
    before = Tables.before(scenario)
    loads = {switch: _loads(layout, before) for switch, layout in layouts.items()}
    parts = {}
    changes: Counter[str] = Counter()
    for _, commands in driver.stages:
        if any(isinstance(x, InstallUpdate) and x.unranked for x in commands.values()):
            raise Refusal(_UNSUPPORTED.format("switches split flows on a timer"))
        tasks = stage_tasks({s: c for s, c in commands.items() if isinstance(c, InstallUpdate)})
        for switch, command in commands.items():
            if isinstance(command, SetRules):
                tasks[switch] = [layouts[switch].replacing(rule) for rule in command.rules]
            # A switch reports when it finishes its last task, so it needs at least one.
            tasks[switch] = tasks[switch] or [Task()]
            changes[switch] += sum(task.rule is not None for task in tasks[switch])
        headers = _headers(tasks, layouts)
        for switch, command in commands.items():
            layouts[switch].require("stages", command.stage + 1, 1 << wire.STAGE_BITS)
            epoch = wire.epoch_of(command.update, command.stage)
            frames = [
                wire.frame(Kind.INSTALL_UPDATE, epoch, *x) for x in enumerate(headers[switch])
            ]
            signals = [task.sends.neighbour for task in tasks[switch] if task.sends]
            parts[switch, command.stage] = Part(epoch, frames, signals)
    for switch, layout in layouts.items():
        layout.require("rule changes", changes[switch], wire.MAX_CHANGES)
    return Packets(layouts, loads, parts)


def _loads(layout: Layout, before: Tables) -> list[bytes]:
    tasks = [layout.replacing(rule) for rule in before.rules(layout.switch)]
    layout.book(tasks)
    frames = []
    for task in tasks:
        assert task.rule
        index, epoch = layout.index(task.rule), wire.epoch_of(1, 0)
        body = RuleHeader(index, *layout.vectors(task.rule, task.change))
        frames.append(wire.frame(Kind.LOAD_RULE, epoch, index, body))
    return frames


def _headers(
    stage: Mapping[str, Sequence[Task]], layouts: Mapping[str, Layout]
) -> dict[str, list[TaskHeader]]:
    places = {task: i for tasks in stage.values() for i, task in enumerate(tasks)}
    wakers = Counter(woken for task in places for woken in task.wakes)
    listeners = {(s, task.awaits): places[task] for s, tasks in stage.items() for task in tasks}

    def header(switch: str, task: Task) -> TaskHeader:
        layout = layouts[switch]
        first, second, *_ = *(places[woken] for woken in task.wakes), NONE, NONE
        fields = {"wake_first": first, "wake_second": second}
        if signal := task.awaits:
            fields.update(await_kind=signal.kind, await_port=layout.ports[signal.neighbour])
        if task.claims:
            to, bps, residual = task.claims
            fields.update(claim_port=layout.ports[to], claim_bps=bps, residual=residual)
        if task.rule:
            hops, change = layout.vectors(task.rule, task.change)
            fields.update(rule=layout.index(task.rule), hops=hops, change=change)
        if task.frees:
            fields.update(free_port=layout.ports[task.frees[0]], free_bps=task.frees[1])
        if signal := task.sends:
            fields.update(send_kind=signal.kind, send_port=layout.ports[signal.neighbour])
            fields.update(send_task=listeners[signal.neighbour, signal._replace(neighbour=switch)])
        return TaskHeader(len(stage[switch]), wakers[task], **fields)

    for switch, tasks in stage.items():
        layouts[switch].require("tasks in one stage", len(tasks), wire.MAX_TASKS)
        layouts[switch].book(tasks)
    return {switch: [header(switch, task) for task in tasks] for switch, tasks in stage.items()}
