"""The usual driver: one command to each switch, then their reports, for each stage in turn."""

from collections.abc import Mapping, Sequence

from global_ctl.drivers import TimedStage
from global_ctl.drivers.parts import install_updates
from global_ctl.plan import Plan
from protocol.messages import Command, Done, Failed


class StagedDriver:
    def __init__(self, update: int, stages: Sequence[tuple[float, Mapping[str, Command]]]) -> None:
        """Each stage is the pause before it, in milliseconds, and each switch's command."""
        self.failure: str | None = None
        self.deadline: float | None = None
        self._update = update
        self.stages: Sequence[TimedStage] = [TimedStage(*stage) for stage in stages]
        self._started = 0
        self._owing: dict[str, None] = {}

    @classmethod
    def of(cls, plan: Plan, update: int) -> "StagedDriver":
        pauses = [stage.pause_ms for stage in plan.stages]
        return cls(update, list(zip(pauses, install_updates(plan, update), strict=True)))

    @property
    def finished(self) -> bool:
        return self._started == len(self.stages) and not self._owing

    @property
    def confirmed(self) -> int:
        """How many stages every switch has finished."""
        return self._started - bool(self._owing)

    @property
    def waiting_for(self) -> list[str]:
        return list(self._owing)

    def poll(self, now: float) -> list[tuple[str, Command]]:
        while not (self.failure or self._owing or self.finished):
            pause, commands = self.stages[self._started]
            if self.deadline is None:
                self.deadline = now + pause
            if now < self.deadline:
                break
            self.deadline = None
            self._started += 1
            self._owing = dict.fromkeys(commands)
            if commands:
                return list(commands.items())
        return []

    def on_report(self, switch: str, report: object, now: float) -> None:
        if report == Done(self._update, self._started - 1):
            self._owing.pop(switch, None)
        elif isinstance(report, Failed) and report.update == self._update and not self.finished:
            self.failure = self.failure or f"{switch}: {report.reason}"
            self.deadline = None
