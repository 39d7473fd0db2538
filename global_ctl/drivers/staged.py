"""The usual driver: one command to each switch, then their reports, for each stage in turn."""

from collections.abc import Mapping, Sequence

from global_ctl.drivers.parts import install_updates
from global_ctl.plan import Plan
from protocol.codec import encode
from protocol.messages import Done, Failed


class StagedDriver:
    def __init__(self, update: int, stages: Sequence[tuple[float, Mapping[str, object]]]) -> None:
        """Each stage is the pause before it, in milliseconds, and each switch's command."""
        self.failure: str | None = None
        self.deadline: float | None = None
        self._update = update
        self.stages = [
            (pause, [(switch, encode(command)) for switch, command in commands.items()])
            for pause, commands in stages
        ]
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
    def waiting_for(self) -> list[str]:
        return list(self._owing)

    def poll(self, now: float) -> list[tuple[str, bytes]]:
        while not (self.failure or self._owing or self.finished):
            pause, commands = self.stages[self._started]
            if self.deadline is None:
                self.deadline = now + pause
            if now < self.deadline:
                break
            self.deadline = None
            self._started += 1
            self._owing = dict.fromkeys(switch for switch, _ in commands)
            if commands:
                return commands
        return []

    def on_report(self, switch: str, report: object, now: float) -> None:
        if report == Done(self._update, self._started - 1):
            self._owing.pop(switch, None)
        elif isinstance(report, Failed) and report.update == self._update and not self.finished:
            self.failure = self.failure or f"{switch}: {report.reason}"
            self.deadline = None
