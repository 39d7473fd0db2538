"""An operator's socket: requests and their replies, and the cause when none comes."""

import json
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec
import zmq
from zmq.utils.monitor import recv_monitor_message

from ezsegway.service import probe
from global_ctl.errors import AccessDeniedError, ControllerTimeoutError, InputError
from global_ctl.service.requests import REQUEST_FORMAT, Ask
from protocol.keys import Keys

_ASK_AGAIN_S = 2.0
_PROBE_EVERY_S = 0.4
_PROBE_TIMEOUT_S = 1.0
_POLL_MS = 50
_EVENTS = (
    zmq.EVENT_CONNECTED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_FAILED_HANDSHAKES = 2
"""This many prove that the keys are wrong. One may be a controller that died just then."""
_WRONG_KEYS = "the keys are from another init than the controller's"


class WrongKeysError(AccessDeniedError, ControllerTimeoutError):
    """The controller cannot read what is sent with these keys, and so will never answer."""


class Connection:
    def __init__(
        self, endpoint: str, keys: Keys, timeout_s: float, on_silence: Callable[[str], None] | None
    ) -> None:
        """Raises `InputError` for a malformed endpoint."""
        self._endpoint, self._timeout_s, self._on_silence = endpoint, timeout_s, on_silence
        self._serial = 0
        self._last_event: int | None = None
        self._failed_handshakes = 0
        self._failed_before_greeting: int | None = None
        """The count above, when a probe first found what may be a controller."""
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
        self._socket = context.socket(zmq.DEALER)
        self._socket.linger, self._socket.ipv6 = 0, "[" in endpoint
        # A request that has timed out must not wait in a queue and take effect later.
        self._socket.immediate = 1
        keys.secure(self._socket)
        self._monitor = context.socket(zmq.PAIR)
        # An idle client reads no events, and a full queue of them would block ZeroMQ's thread.
        self._monitor.rcvhwm = 0
        self._socket.monitor(events := f"inproc://events-{secrets.token_hex(8)}", _EVENTS)
        self._monitor.connect(events)
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(error.strerror) from None

    def close(self) -> None:
        if not self._socket.closed:
            self._socket.disable_monitor()
            self._monitor.close(0)
            self._socket.close()

    def ask(self, ask: Ask) -> Any:
        """Every request is safe to repeat, so one that a restart has lost is sent again."""
        self._serial += 1
        head = {"format": REQUEST_FORMAT, "serial": self._serial}
        request = json.dumps(head | msgspec.to_builtins(ask)).encode()
        self._failed_before_greeting = None
        now = time.monotonic()
        again_at, probe_at, until = 0.0, now + _PROBE_EVERY_S, now + self._timeout_s
        said = None
        while (now := time.monotonic()) < until:
            self._read_events()
            cause = None
            if self._last_event != zmq.EVENT_HANDSHAKE_SUCCEEDED and now >= probe_at:
                cause = self._diagnose()
                again_at, probe_at = 0.0, time.monotonic() + _PROBE_EVERY_S
            if now >= again_at and self._socket.poll(_POLL_MS, zmq.POLLOUT):
                cause = self._diagnose() if again_at else cause
                self._socket.send(request)
                again_at = now + _ASK_AGAIN_S + len(request) / 1e6
            reply = json.loads(self._socket.recv()) if self._socket.poll(_POLL_MS) else {}
            if reply.get("serial") == self._serial:
                if "error" in reply:
                    raise InputError(reply["error"])
                return reply["result"]
            if self._on_silence and cause not in (None, said):
                self._on_silence(self._silence(said := cause))
        doubt = f"it breaks off the handshake, as it does when {_WRONG_KEYS}"
        unproven = doubt if self._failed_handshakes else "the handshake has not ended"
        raise ControllerTimeoutError(self._silence(self._diagnose() or unproven))

    def _silence(self, cause: str | None) -> str:
        return f"no answer from the controller at {self._endpoint}: {cause}"

    def _read_events(self) -> None:
        while self._monitor.poll(0):
            self._last_event = event = recv_monitor_message(self._monitor)["event"]
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise AccessDeniedError(
                    f"the controller at {self._endpoint} refuses this key: "
                    "it is not among the operators in controller.json"
                )
            if event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
                self._failed_handshakes += 1
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._failed_handshakes, self._failed_before_greeting = 0, None

    def _diagnose(self) -> str | None:
        """Why there is no answer, or None if it is too early to say."""
        if self._last_event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            return "it accepted the key, but is busy or hangs"
        if cause := probe.obstacle(self._endpoint, min(_PROBE_TIMEOUT_S, self._timeout_s)):
            self._failed_before_greeting = None
            return cause
        # Only handshakes that failed between two greetings count: a proxy fails them too.
        self._read_events()
        if self._failed_before_greeting is None:
            self._failed_before_greeting = self._failed_handshakes
        elif self._failed_handshakes >= self._failed_before_greeting + _FAILED_HANDSHAKES:
            raise WrongKeysError(
                f"the controller at {self._endpoint} cannot read this key's requests: {_WRONG_KEYS}"
            )
        if self._last_event == zmq.EVENT_DISCONNECTED:
            # ZeroMQ never dials again where it was refused, or met another protocol.
            with suppress(zmq.ZMQError):
                self._socket.disconnect(self._endpoint)
            self._socket.connect(self._endpoint)
            self._last_event = None
        return None
