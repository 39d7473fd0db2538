"""An operator's socket to one controller, and the cause when no reply comes."""

import json
import secrets
import time
from contextlib import suppress
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from ezsegway.service import probe
from global_ctl.errors import AccessDeniedError, ControllerTimeoutError, InputError
from protocol.security.keys import Keys

_ASK_AGAIN_S = 2.0
_PROBE_EVERY_S = 0.4
_PROBE_TIMEOUT_S = 1.0
_ASK_STANDBY_AGAIN_S = 0.25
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


class Dealer:
    def __init__(self, endpoint: str, keys: Keys, timeout_s: float) -> None:
        """Raises `InputError` for a malformed endpoint."""
        self._endpoint, self._timeout_s = endpoint, timeout_s
        self._cause: str | None = None
        self._last_event: int | None = None
        self._failed_handshakes = 0
        self._failed_before_greeting: int | None = None
        """The count above, when a probe first found what may be a controller."""
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
        self.socket = context.socket(zmq.DEALER)
        self.socket.linger, self.socket.ipv6 = 0, "[" in endpoint
        # A request that has timed out must not wait in a queue and take effect later.
        self.socket.immediate = 1
        keys.secure(self.socket)
        self._monitor = context.socket(zmq.PAIR)
        # An idle client reads no events, and a full queue of them would block ZeroMQ's thread.
        self._monitor.rcvhwm = 0
        self.socket.monitor(events := f"inproc://events-{secrets.token_hex(8)}", _EVENTS)
        self._monitor.connect(events)
        try:
            self.socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(error.strerror) from None

    def close(self) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
            self._monitor.close(0)
            self.socket.close()

    @property
    def silence(self) -> str | None:
        """Why this request has had no answer, if that is known."""
        return self._cause and f"no answer from the controller at {self._endpoint}: {self._cause}"

    @property
    def is_waiting_to_send(self) -> bool:
        return time.monotonic() >= self._again_at

    def begin(self, serial: int, request: bytes, delay_s: float) -> None:
        now = time.monotonic()
        self._serial, self._request, self._pending = serial, request, False
        self._cause = self._failed_before_greeting = None
        self._again_at, self._probe_at = now + delay_s, now + _PROBE_EVERY_S

    def receive(self) -> dict[str, Any] | None:
        """The reply, if it has come. Raises `AccessDeniedError`."""
        while self.socket.poll(0):
            reply: dict[str, Any] = json.loads(self.socket.recv())
            if reply.get("serial") != self._serial:
                continue
            if reply.get("revoked"):
                raise self._refusal()
            if "standby" not in reply:
                return reply
            self._cause, self._pending = f"it stands by, since {reply['standby']}", False
            self._again_at = time.monotonic() + _ASK_STANDBY_AGAIN_S + len(self._request) / 1e7
        return None

    def pursue(self) -> None:
        """Send the request when that is due. Raises `AccessDeniedError`."""
        self._read_events()
        if self._last_event != zmq.EVENT_HANDSHAKE_SUCCEEDED and time.monotonic() >= self._probe_at:
            self._cause = self._diagnose()
            self._again_at, self._pending = 0.0, False
            self._probe_at = time.monotonic() + _PROBE_EVERY_S
        if self.is_waiting_to_send and self.socket.poll(0, zmq.POLLOUT):
            self._cause = self._diagnose() if self._pending else self._cause
            with suppress(zmq.Again):
                self.socket.send(self._request, zmq.NOBLOCK)
                self._pending = True
                self._again_at = time.monotonic() + _ASK_AGAIN_S + len(self._request) / 1e6

    def give_up(self) -> str | None:
        """The last word on the silence."""
        connected = self._last_event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if not (connected and self._cause and self._cause.startswith("it stands by")):
            doubt = f"it breaks off the handshake, as it does when {_WRONG_KEYS}"
            unproven = doubt if self._failed_handshakes else "the handshake has not ended"
            self._cause = self._diagnose() or unproven
        return self.silence

    def _refusal(self) -> AccessDeniedError:
        return AccessDeniedError(
            f"the controller at {self._endpoint} refuses this key: "
            "it is not among the operators in controller.json"
        )

    def _read_events(self) -> None:
        while self._monitor.poll(0):
            self._last_event = event = recv_monitor_message(self._monitor)["event"]
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise self._refusal()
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
                self.socket.disconnect(self._endpoint)
            self.socket.connect(self._endpoint)
            self._last_event = None
        return None
