"""Proving one switch's links. It is given hellos, which its neighbours' programs return."""

from collections import Counter
from collections.abc import Iterable, Mapping

from global_ctl.p4 import wire
from global_ctl.p4.entries import switch_id
from global_ctl.p4.wire import Kind
from protocol.control import Links

ROUND_MS = 250.0
_MISSED_ROUNDS = 8


class LinkProbes:
    def __init__(
        self, ports: Mapping[str, int], delays_ms: Mapping[str, float], switches: Iterable[str]
    ) -> None:
        self._ports, self._delays_ms = ports, delays_ms
        self._names = {switch_id(name): name for name in switches}
        self._missed: Counter[str] = Counter()
        self._found: dict[str, str] = {}

    @property
    def links(self) -> Links:
        """An echo needs nothing of the neighbour but that it forwards, so silence means down."""
        down = tuple(
            name
            for name in sorted(self._ports)
            if self._missed[name] > _MISSED_ROUNDS + 2 * self._delays_ms[name] / ROUND_MS
        )
        return Links(
            down=down,
            unproven=tuple(sorted(self._ports.keys() - self._found.keys() - set(down))),
            miswired={a: b for a, b in self._found.items() if a != b and a not in down},
        )

    def next_round(self) -> list[bytes]:
        self._missed.update(self._ports.keys())
        return [wire.frame(Kind.HELLO, 0, port) for port in self._ports.values()]

    def on_echo(self, port: int, sender: int) -> None:
        for name in (name for name, toward in self._ports.items() if toward == port):
            self._missed[name] = 0
            self._found[name] = self._names.get(sender, "a switch outside the network")
