"""Authenticating what neighbours say to each other outside any epoch.

Such a message is its kind, the sender's label, a body and a tag keyed by the link's key. Unlike a
sealed datagram it can be replayed, so each kind must be harmless when it is.
"""

import hmac
from collections import Counter
from collections.abc import Mapping
from enum import IntEnum
from hashlib import blake2s

_LABEL_BYTES = 8
_TAG_BYTES = 16


class LinkMessage(IntEnum):
    """The first byte. A sealed datagram begins with none of these."""

    HELLO = 0x81
    HOST_FRAME = 0x82


class LinkAuth:
    def __init__(self, name: str, keys: Mapping[str, bytes], counts: Counter[str]) -> None:
        def label(sender: str, neighbour: str) -> bytes:
            digest = blake2s(sender.encode(), key=keys[neighbour], person=b"label").digest()
            return digest[:_LABEL_BYTES]

        self._keys, self._counts = keys, counts
        self._labels = {neighbour: label(name, neighbour) for neighbour in keys}
        self._senders = {label(neighbour, neighbour): neighbour for neighbour in keys}

    def wrap(self, neighbour: str, kind: LinkMessage, body: bytes) -> bytes:
        signed = bytes([kind]) + self._labels[neighbour] + body
        return signed + self._tag(neighbour, signed)

    def unwrap(self, data: bytes) -> tuple[str, bytes] | None:
        """The sender and the body. A forgery is counted and dropped."""
        signed, tag = data[:-_TAG_BYTES], data[-_TAG_BYTES:]
        sender = self._senders.get(signed[1 : 1 + _LABEL_BYTES])
        if sender is None or not hmac.compare_digest(self._tag(sender, signed), tag):
            self._counts["unauthentic"] += 1
            return None
        return sender, signed[1 + _LABEL_BYTES :]

    def _tag(self, neighbour: str, signed: bytes) -> bytes:
        key = self._keys[neighbour]
        return blake2s(signed, key=key, person=b"link", digest_size=_TAG_BYTES).digest()
