"""Key files. Each holds all the secrets of one daemon or operator, and only its owner reads it."""

import json
import os
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from protocol.security.seal import KEY_BYTES

KEYS_FORMAT = 1


class KeysError(Exception):
    """The file cannot be used. The text names the file and the cause."""


@dataclass(frozen=True)
class Keys:
    secret: bytes | None = field(default=None, repr=False)
    """A CURVE secret key. An agent without one reaches a controller on loopback only."""
    controller: bytes | None = None
    """The controller's CURVE public key."""
    links: dict[str, bytes] = field(default_factory=dict, repr=False)
    """The key that an agent shares with each neighbour."""

    @property
    def public(self) -> bytes:
        assert self.secret
        return z85.decode(zmq.curve_public(z85.encode(self.secret)))

    def secure(self, socket: "zmq.Socket[Any]") -> None:
        """Make a socket that is about to connect prove this key, and check the controller's."""
        socket.curve_secretkey, socket.curve_publickey = self.secret, self.public
        socket.curve_serverkey = self.controller

    def save(self, path: Path) -> None:
        """Write a new file. An old one is never replaced."""
        content = {
            "format": KEYS_FORMAT,
            "secret": self.secret and self.secret.hex(),
            "controller": self.controller and self.controller.hex(),
            "links": {name: key.hex() for name, key in self.links.items()},
        }
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(json.dumps(content, indent=2) + "\n")

    @classmethod
    def load(cls, path: Path) -> "Keys":
        try:
            if path.stat().st_mode & 0o077:
                raise KeysError(f"{path}: others may read this key file; run chmod 600 on it")
            raw = json.loads(path.read_bytes())
            if raw["format"] != KEYS_FORMAT:
                raise KeysError(f"{path}: this release reads key files of format {KEYS_FORMAT}")
            secret, controller = (raw[k] and parse_key(raw[k]) for k in ("secret", "controller"))
            links = {name: parse_key(key) for name, key in raw["links"].items()}
        except OSError as error:
            raise KeysError(f"{path}: {error.strerror}") from None
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise KeysError(f"{path}: not a key file") from None
        return cls(secret or None, controller or None, links)

    @classmethod
    def load_curve(cls, path: Path) -> "Keys":
        """The file of a controller or an operator, which must have CURVE keys."""
        keys = cls.load(path)
        if not (keys.secret and keys.controller):
            raise KeysError(f"{path}: has no CURVE keys")
        return keys


def new_key() -> bytes:
    return secrets.token_bytes(KEY_BYTES)


def parse_key(text: str) -> bytes:
    if len(text) != 2 * KEY_BYTES or len(key := bytes.fromhex(text)) != KEY_BYTES:
        raise ValueError(f"a key is {2 * KEY_BYTES} hexadecimal digits")
    return key


def link_keys(links: Iterable[tuple[str, str]]) -> dict[str, dict[str, bytes]]:
    """A new key for each link, by switch and neighbour."""
    keys: dict[str, dict[str, bytes]] = {}
    for a, b in links:
        keys.setdefault(a, {})[b] = keys.setdefault(b, {})[a] = new_key()
    return keys


def endpoint(address: str, port: int) -> str:
    return f"tcp://[{address}]:{port}" if ":" in address else f"tcp://{address}:{port}"


def is_local(endpoint: str) -> bool:
    """Whether a ZeroMQ endpoint surely stays on this machine."""
    scheme, _, address = endpoint.partition("://")
    try:
        return scheme == "ipc" or ip_address(address.rpartition(":")[0].strip("[]")).is_loopback
    except ValueError:
        return False
