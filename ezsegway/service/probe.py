"""Finding out what listens at a controller's address. ZeroMQ only dials again, and never says."""

import socket
import threading
from queue import Empty, SimpleQueue
from typing import Any

_GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"CURVE".ljust(52, b"\0")
"""What each end of a CURVE connection sends first (ZeroMQ RFC 23)."""
_OPENING = slice(11)
"""Up to the major version: enough to draw the other end's whole greeting, and no refusal."""
_MECHANISM = slice(12, 32)
_NOT_A_CONTROLLER = "something other than an ezsegway controller listens there"


def obstacle(endpoint: str, timeout_s: float) -> str | None:
    """Why no controller can be reached there. None if what listens greets as a controller does."""
    scheme, _, address = endpoint.partition("://")
    if scheme != "tcp":
        return "no connection could be made"
    host, _, port = address.rpartition(":")
    # A name is looked up as ZeroMQ does it: for IPv4 only.
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    found = _resolve(host.strip("[]"), port, family, timeout_s)
    if isinstance(found, str):
        return f"the name {host} does not resolve ({found})"
    with socket.socket(family) as connection:
        connection.settimeout(timeout_s)
        try:
            connection.connect(found)
        except ConnectionRefusedError:
            return "nothing listens there, so it is not running or has another address"
        except OSError as error:
            return f"{host} cannot be reached ({error.strerror or error})"
        return _greet(connection)


def _resolve(host: str, port: str, family: int, timeout_s: float) -> tuple[Any, ...] | str:
    """A socket's address, or why there is none. A resolver takes no timeout, hence the thread."""
    answer: SimpleQueue[tuple[Any, ...] | str] = SimpleQueue()

    def look_up() -> None:
        try:
            answer.put(socket.getaddrinfo(host, port, family, socket.SOCK_STREAM)[0][4])
        except OSError as error:
            answer.put(error.strerror or str(error))
        except UnicodeError:
            answer.put("it is malformed")

    threading.Thread(target=look_up, daemon=True).start()
    try:
        return answer.get(timeout=timeout_s)
    except Empty:
        return "the name server does not answer"


def _greet(connection: socket.socket) -> str | None:
    heard = b""
    try:
        connection.sendall(_GREETING[_OPENING])
        while len(heard) < _MECHANISM.stop and (more := connection.recv(len(_GREETING))):
            heard += more
            if heard[0] != _GREETING[0]:
                break
    except TimeoutError:
        return "what listens there says nothing: another program, or a controller that hangs"
    except OSError:
        pass
    if not heard:
        return "what listens there hangs up: another program, or a proxy with no controller"
    greets = heard[0] == _GREETING[0] and heard[_MECHANISM] == _GREETING[_MECHANISM]
    return None if greets else _NOT_A_CONTROLLER
