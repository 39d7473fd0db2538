"""The clock and the planning threads around one `Controller`."""

import threading
import time
from collections.abc import Callable
from math import inf
from queue import SimpleQueue
from typing import TYPE_CHECKING

from global_ctl.service.controller import Controller, Work
from global_ctl.service.listener import Answer, Listener
from global_ctl.strategies import Prepared

if TYPE_CHECKING:
    from global_ctl.p4.runtime.switches import Switches

_TERM_BYTES = 8


def _now() -> float:
    return time.monotonic() * 1000


class Daemon:
    def __init__(
        self,
        controller: Controller,
        listener: Listener,
        answer: Answer,
        term: int | None,
        switches: "Switches | None" = None,
    ) -> None:
        """An elected controller has a `term`, which goes before each command as a frame.
        `switches` takes the place of the agents."""
        self._switches = switches
        self._controller, self._listener, self._answer = controller, listener, answer
        self._header = [] if term is None else [term.to_bytes(_TERM_BYTES)]
        self._planned: SimpleQueue[tuple[Work, Prepared | Exception]] = SimpleQueue()

    def serve(self, is_current: Callable[[], bool]) -> None:
        """Run until the listener stops, or the controller is no longer current. The agents finish
        the stage that they have."""
        controller, listener, switches = self._controller, self._listener, self._switches
        while not listener.stopping and is_current():
            for switch, data in switches.receive() if switches else listener.from_agents():
                controller.on_message(switch, data, _now())
            while not self._planned.empty():
                controller.on_planned(*self._planned.get(), _now())
            self._send()
            for _ in listener.answer_operators(self._answer):
                if not is_current():
                    return
                self._send()
            deadline = min(controller.deadline, switches.deadline if switches else inf)
            listener.wait(deadline - _now())

    def _send(self) -> None:
        messages = self._controller.poll(_now())
        if self._switches:
            self._switches.send(messages)
        else:
            for switch, data in messages:
                self._listener.to_agent(switch, [*self._header, data])
        if work := self._controller.take_work():
            threading.Thread(target=self._plan, args=(work,), daemon=True).start()

    def _plan(self, work: Work) -> None:
        try:
            self._planned.put((work, work()))
        except Exception as error:
            self._planned.put((work, error))
        self._listener.wake()
