"""A stage as the P4 program's packets, and the check that the program can run a whole update."""

from collections import Counter
from collections.abc import Container, Mapping

from global_ctl.drivers import Driver
from global_ctl.drivers.staged import StagedDriver
from global_ctl.errors import Refusal
from global_ctl.model import Arc, Scenario
from global_ctl.p4 import wire
from global_ctl.p4.entries import unmatchable
from global_ctl.p4.layout import Layout
from global_ctl.p4.tasks import Task, stage_tasks
from global_ctl.p4.wire import CONTROLLER_PORT, NONE, Kind, TaskHeader
from global_ctl.tables import Tables
from protocol.messages import Command, InstallUpdate, SetRules
from protocol.rules import Rule

_UNSUPPORTED = (
    "the P4 program cannot run this strategy, in which {}; use --dataplane ovs or memory for it"
)


class Stage:
    """Every switch's tasks. A signal names its receiver's task, so no part can be made alone."""

    def __init__(self, commands: Mapping[str, Command], layouts: Mapping[str, Layout]) -> None:
        """Books the stage in the layouts. A switch without one is absent. Raises `Refusal`."""
        installs = {s: x for s, x in commands.items() if isinstance(x, InstallUpdate)}
        if any(install.unranked for install in installs.values()):
            raise Refusal(_UNSUPPORTED.format("switches split flows on a timer"))
        first = next(iter(commands.values()))
        self.epoch = wire.epoch_of(first.update, first.stage)
        self.tasks = stage_tasks(installs)
        self._layouts = layouts
        self._held = {}
        for switch, command in commands.items():
            layout = layouts.get(switch)
            if isinstance(command, SetRules) and layout:
                rules = *command.rules, *(Rule(*key, ()) for key in command.retired)
                self.tasks[switch] = [layout.replacing(rule) for rule in rules]
            # A switch reports when it finishes its last task, so it needs at least one.
            tasks = self.tasks[switch] = self.tasks.get(switch) or [Task()]
            if layout:
                layout.require("stages", command.stage + 1, 1 << wire.STAGE_BITS)
                layout.require("tasks in one stage", len(tasks), wire.MAX_TASKS)
                self._held[switch] = layout.book(tasks)
        self.places = {task: i for tasks in self.tasks.values() for i, task in enumerate(tasks)}
        self.wakers = Counter(woken for task in self.places for woken in task.wakes)
        self._listeners = {(s, x.awaits): x for s, tasks in self.tasks.items() for x in tasks}

    def listener(self, switch: str, task: Task) -> Task:
        """The neighbour's task that awaits this one's signal."""
        assert task.sends
        return self._listeners[task.sends.neighbour, task.sends._replace(neighbour=switch)]

    def frames(self, switch: str, relayed: Container[Arc] = ()) -> list[bytes]:
        """A switch's InstallUpdate, a task to a frame. Signals for the `relayed` links go by the
        controller's port, and name their sender's task."""
        headers = (self._header(switch, task, relayed) for task in self.tasks[switch])
        return [wire.frame(Kind.INSTALL_UPDATE, self.epoch, *x) for x in enumerate(headers)]

    def _header(self, switch: str, task: Task, relayed: Container[Arc]) -> TaskHeader:
        layout = self._layouts[switch]
        first, second, *_ = *(self.places[woken] for woken in task.wakes), NONE, NONE
        fields = {"wake_first": first, "wake_second": second}
        if signal := task.awaits:
            direct = (signal.neighbour, switch) not in relayed
            port = layout.ports[signal.neighbour] if direct else CONTROLLER_PORT
            fields.update(await_kind=signal.kind, await_port=port)
        if task.claims:
            to, bps, residual = task.claims
            fields.update(claim_port=layout.ports[to], claim_bps=bps, residual=residual)
        if task.rule:
            hops, change = layout.vectors(task.rule, task.change)
            held = self._held[switch][task.rule]
            fields.update(rule=layout.indices[task.rule], hops=hops, held=held, change=change)
        if task.frees:
            fields.update(free_port=layout.ports[task.frees[0]], free_bps=task.frees[1])
        if signal := task.sends:
            port, named = layout.ports[signal.neighbour], self.listener(switch, task)
            if (switch, signal.neighbour) in relayed:
                port, named = CONTROLLER_PORT, task
            fields.update(send_kind=signal.kind, send_port=port, send_task=self.places[named])
        return TaskHeader(len(self.tasks[switch]), self.wakers[task], **fields)


def check_update(scenario: Scenario, driver: Driver) -> list[Stage]:
    """The update's stages. Raises `Refusal` if the program cannot run it."""
    if type(driver) is not StagedDriver:
        raise Refusal(_UNSUPPORTED.format("the controller decides each step"))
    for flow in scenario.flows:
        if cause := unmatchable(flow.match):
            raise Refusal(f"flow {flow.id}: {cause}")
    before, layouts = Tables.before(scenario), {}
    for switch, neighbours in scenario.network.neighbours.items():
        layouts[switch] = Layout(switch, {name: port for port, name in enumerate(neighbours, 1)})
        layouts[switch].load(before.rules(switch))
    return [Stage(commands, layouts) for _, commands in driver.stages if commands]
