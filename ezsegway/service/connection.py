"""An operator's requests, and their replies from whichever controller leads."""

import json
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import msgspec
import zmq

from ezsegway.service.dealer import Dealer
from global_ctl.errors import AccessDeniedError, ControllerTimeoutError, InputError
from global_ctl.service.requests import REQUEST_FORMAT, Ask
from protocol.security.keys import Keys

_POLL_MS = 50
_HEAD_START_S = 0.3
"""For this long, only the controller that last answered is asked."""


class Connection:
    def __init__(
        self,
        endpoints: Sequence[str],
        keys: Keys,
        timeout_s: float,
        on_silence: Callable[[str], None] | None,
    ) -> None:
        """Raises `InputError` for a malformed endpoint."""
        self._timeout_s, self._on_silence = timeout_s, on_silence
        self._serial = 0
        self._leader: Dealer | None = None
        self._dealers = []
        with ExitStack() as stack:
            for endpoint in endpoints:
                self._dealers.append(Dealer(endpoint, keys, timeout_s))
                stack.callback(self._dealers[-1].close)
            self.close = stack.pop_all().close

    def ask(self, ask: Ask) -> Any:
        """Every request is safe to repeat, so one that a restart has lost is sent again."""
        self._serial += 1
        head = {"format": REQUEST_FORMAT, "serial": self._serial}
        request = json.dumps(head | msgspec.to_builtins(ask)).encode()
        for dealer in self._dealers:
            favoured = self._leader in (None, dealer)
            dealer.begin(self._serial, request, 0 if favoured else _HEAD_START_S)
        reply = self._await_reply()
        if "error" in reply:
            raise InputError(reply["error"])
        return reply["result"]

    def _await_reply(self) -> dict[str, Any]:
        until, said = time.monotonic() + self._timeout_s, None
        # A standby may not yet know a new operator, so one refusal alone settles nothing.
        refusals: dict[Dealer, AccessDeniedError] = {}
        while time.monotonic() < until:
            poller = zmq.Poller()
            for dealer in self._dealers:
                try:
                    if reply := dealer.receive():
                        self._leader = dealer
                        return reply
                    dealer.pursue()
                except AccessDeniedError as refusal:
                    refusals[dealer] = refusal
                    if len(refusals) == len(self._dealers):
                        raise
                poller.register(dealer.socket, zmq.POLLIN | zmq.POLLOUT * dealer.is_waiting_to_send)
            causes = [str(refusals.get(x) or x.silence or "") for x in self._dealers]
            if self._on_silence and all(causes) and causes != said:
                self._on_silence("; ".join(said := causes))
            poller.poll(_POLL_MS)
        for refused in refusals.values():
            raise refused
        raise ControllerTimeoutError("; ".join(str(x.give_up()) for x in self._dealers))
