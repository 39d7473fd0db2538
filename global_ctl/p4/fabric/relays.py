"""Passing a stage's signals round a failed link or an absent switch."""

from collections.abc import Collection, Mapping

from global_ctl.model import Arc
from global_ctl.p4 import wire
from global_ctl.p4.packets import Stage
from global_ctl.p4.tasks import Task
from protocol.timers import Timers


class Relays:
    """An absent switch's tasks run here. They change no real rule, and so only pass signals on."""

    def __init__(self, stage: Stage, absent: Collection[str], delay: Mapping[Arc, float]) -> None:
        self._stage, self._delay = stage, delay
        self._held: Timers[tuple[str, Task]] = Timers()
        self._heard: set[Task] = set()
        self._missing = {
            switch: {x: 1 + stage.wakers[x] + bool(x.awaits) for x in stage.tasks[switch]}
            for switch in absent
        }
        for switch, tasks in self._missing.items():
            for task in tasks:
                self._held.add(0, (switch, task))

    @property
    def deadline(self) -> float | None:
        return self._held.deadline

    @property
    def owing(self) -> set[str]:
        """The absent switches that have tasks left."""
        return {switch for switch, tasks in self._missing.items() if tasks}

    def on_signal(self, switch: str, task: Task, now: float) -> None:
        """It waits out its link's delay, since Removing must not pass the last packet."""
        assert task.sends
        receiver, listener = task.sends.neighbour, self._stage.listener(switch, task)
        if receiver not in self._missing or listener not in self._heard:
            self._heard.add(listener)
            self._held.add(now + self._delay[switch, receiver], (receiver, listener))

    def poll(self, now: float) -> list[tuple[str, bytes]]:
        """The signals that are due at real switches."""
        frames = []
        for switch, task in self._held.take_due(now):
            if switch in self._missing:
                self._satisfy(switch, task, now)
            elif task.awaits:
                index = self._stage.places[task]
                frames.append((switch, wire.frame(task.awaits.kind, self._stage.epoch, index)))
        return frames

    def _satisfy(self, switch: str, task: Task, now: float) -> None:
        missing = self._missing[switch]
        missing[task] -= 1
        if not missing[task]:
            del missing[task]
            if task.sends:
                self.on_signal(switch, task, now)
            for woken in task.wakes:
                self._held.add(now, (switch, woken))
