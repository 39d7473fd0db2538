"""Which packets stand for a flow, where others that start at its switch overlap it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from deploy.labs.emulation.matches import EXPERIMENTAL_ETH_TYPE, IPV4, IPV6, TCP, UDP, in_port
from global_ctl.matches import beats, rivals_at_ingress
from global_ctl.model import Flow
from global_ctl.strategies.incremental.policies.slicing import Slice
from protocol.rules import FIELD_BITS, Field, Match

_EXPERIMENTAL_PROTOCOL = 253
_MAX_STEPS = 10_000
"""Whether matches leave a gap is as hard as satisfiability."""

_Fields = dict[str, tuple[int, int]]


class Probe(NamedTuple):
    match: Match
    """Within the flow's own, and clear of every flow that beats it."""
    heirs: tuple[Flow, ...]
    """The flows that may take these packets while this one is not in force."""
    always_taken: bool
    """Whether one of them takes them all, before the update and after it."""


def probes(flows: Sequence[Flow]) -> dict[str, Probe]:
    """By flow. One that others leave no packets has none."""
    above: dict[str, list[Flow]] = defaultdict(list)
    below: dict[str, list[Flow]] = defaultdict(list)
    for one, other in rivals_at_ingress(flows):
        winner, loser = (one, other) if beats(one, other) else (other, one)
        above[loser.id].append(winner)
        below[winner.id].append(loser)
    found = {}
    for flow in flows:
        match = (
            _clear_of(flow.match, _rivals(flow, above[flow.id])) if flow.id in above else flow.match
        )
        if match:
            own = _fields(match)
            steady = (x.match for x in below[flow.id] if x.old and x.new)
            taken = any(_free_bits(own, wider) == [] for wider in steady)
            found[flow.id] = Probe(match, tuple(below[flow.id]), taken)
    return found


def slice_probe(piece: Slice) -> Match:
    """Packets of the slice alone; empty if none is found."""
    pattern, holes = piece.headers
    return _clear_of(pattern.to_match(), [hole.to_match() for hole in holes])


def _rivals(flow: Flow, winners: Iterable[Flow]) -> list[Match]:
    """A flow with no in_port is sent by a port that no flow names."""
    return [x.match for x in winners if in_port(flow) is not None or in_port(x) is None]


def _clear_of(match: Match, rivals: Sequence[Match]) -> Match:
    """A match within this one that shares no packet with any rival; empty if none is found."""
    own = _fields(match)
    for protocol in _protocols(own):
        stack = [{name: (x, (1 << FIELD_BITS[name]) - 1) for name, x in protocol.items()} | own]
        for _ in range(_MAX_STEPS):
            if not stack:
                break
            fields = stack.pop()
            ways = [bits for rival in rivals if (bits := _free_bits(fields, rival)) is not None]
            if not ways:
                return tuple(Field(name, *fields[name]) for name in FIELD_BITS if name in fields)
            for name, value, bit in min(ways, key=len)[:1]:
                known, mask = fields.get(name, (0, 0))
                stack += [fields | {name: (known | x, mask | bit)} for x in (value, value ^ bit)]
    return ()


def _protocols(own: _Fields) -> Iterator[dict[str, int]]:
    """These decide which other fields a packet has, and so are chosen first."""
    for eth_type in (
        own["eth_type"][:1] if "eth_type" in own else (IPV4, IPV6, EXPERIMENTAL_ETH_TYPE)
    ):
        if eth_type in (IPV4, IPV6) and "ip_proto" not in own:
            for protocol in (UDP, TCP, _EXPERIMENTAL_PROTOCOL):
                yield {"eth_type": eth_type, "ip_proto": protocol}
        else:
            yield {"eth_type": eth_type}


def _fields(match: Match) -> _Fields:
    return {name: (value, mask) for name, value, mask in match}


def _free_bits(fields: _Fields, rival: Match) -> list[Field] | None:
    """Each bit that the rival fixes and `fields` leave free. None if the two share no packet."""
    pairs = [(theirs, *fields.get(theirs.name, (0, 0))) for theirs in rival]
    if any((theirs.value ^ value) & theirs.mask & mask for theirs, value, mask in pairs):
        return None
    return [
        Field(theirs.name, theirs.value & 1 << at, 1 << at)
        for theirs, _, mask in pairs
        for at in reversed(range(theirs.mask.bit_length()))
        if (theirs.mask & ~mask) >> at & 1
    ]
