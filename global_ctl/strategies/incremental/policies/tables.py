"""From the entries in force to a new policy's: what each slice needs, and the changes in order."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Self

from global_ctl.errors import Refusal
from global_ctl.strategies.incremental.policies.edge import Edge, Exchange
from global_ctl.strategies.incremental.policies.entries import entries_of, forwarding
from global_ctl.strategies.incremental.policies.policy import (
    PacketPath,
    Policy,
    PolicyRule,
    highest_first,
)
from global_ctl.strategies.incremental.policies.slicing import (
    Ingress,
    Listed,
    PolicyChange,
    Slice,
    read_ingress,
)


class TableChange:
    def __init__(
        self,
        ingress: Sequence[Ingress],
        old: Sequence[PolicyRule],
        new: Sequence[PolicyRule],
        usual: Mapping[str, int] | None = None,
    ) -> None:
        """`old` may be any state that an earlier change passed through; `usual` then says how many
        entries each switch held before that change. `ingress` covers all of `old`'s packets."""
        self.old, self.new = old, new
        self.usual = Counter(usual or count(old))
        # Where nothing enters yet, entries that drop hold the new ones' slots, and save stamps.
        entered = {x.switch for x in old if x.priority and not x.tag}
        blanks = [
            PolicyRule(x.switch, x.priority, x.match)
            for x in new
            if x.priority and not x.tag and x.switch not in entered
        ]
        policies = forwarding("old", [*old, *blanks]), forwarding("new", new)
        self.change = PolicyChange(ingress, *policies)
        self.slices = self.change.slices
        self._final = set(new)
        self._reached = {entry for piece in self.slices for entry in piece.old.rules[1:]}
        wanted = {entry for piece in self.slices for entry in piece.new.rules[1:]}
        spare = [x for x in new if x.tag and x not in wanted]
        held, stays = set(old), self._reached.union(spare)
        self.unreached = [x for x in old if x.tag and x not in stays]
        """The old transit entries that no packet meets. They go before anything else."""
        self._opening: dict[str, list[Exchange]] = defaultdict(list)
        self._closing: dict[str, list[Exchange]] = defaultdict(list)
        self._moved: dict[Slice, PolicyRule] = {}
        self._cut_edges(blanks)
        for entry in (x for x in spare if x not in held):
            self._closing[entry.switch].append(Exchange([entry]))
        self._cleared = count(old) - count(self.unreached)
        self.start = self._cleared.copy()
        """What each switch holds as the first round begins."""
        self.start.update(_gain(self._opening))
        self._end = count(new)
        self._end.subtract(_gain(self._closing))

    @classmethod
    def of(cls, section: Mapping[str, Listed]) -> Self:
        """For switches that hold just the section's old policy."""
        ingress = read_ingress(section["ingress"])
        old, new = (
            entries_of(ingress, Policy.read(name, section[name]), version, delivery=3)
            for version, name in enumerate(("old", "new"), 1)
        )
        return cls(ingress, old, new)

    def start_from(self, entries: Sequence[PolicyRule]) -> bool:
        """If these are what the switches hold at some point before the first round, leave out the
        exchanges up to there. Planning afresh from that point could take more room."""
        actual = set(entries)
        if actual == set(self.old):
            return True
        held, rest = set(self.old).difference(self.unreached), {}
        for switch, exchanges in self._opening.items():
            rest[switch] = list(exchanges)
            while rest[switch] and any(x.switch == switch for x in held ^ actual):
                put, drop = rest[switch].pop(0)
                held = held.union(put).difference(drop)
        if held == actual:
            self.old, self.unreached = entries, []
            self._opening, self._cleared = rest, count(entries)
        return held == actual

    def needs(self, piece: Slice) -> tuple[list[PolicyRule], list[PolicyRule]]:
        """The entries that must come before the slice moves, and those that stay until it has."""
        return (
            [entry for entry in piece.new.rules[1:] if entry not in self._reached],
            [entry for entry in piece.old.rules[1:] if entry not in self._final],
        )

    def move(self, slices: Iterable[Slice]) -> Exchange:
        return Exchange([self._moved[piece] for piece in slices if piece in self._moved])

    def least_peaks(self) -> tuple[Counter[str], Counter[str]]:
        """The room that the exchanges before the first round need, and those after the last."""
        return _peaks(self._opening, self._cleared), _peaks(self._closing, self._end)

    def opening(self, room: Mapping[str, int]) -> Iterator[Exchange]:
        """The exchanges before the first round, joined as far as each switch's `room` allows."""
        return _joined(self._opening, self._cleared, room)

    def closing(self, room: Mapping[str, int]) -> Iterator[Exchange]:
        return _joined(self._closing, self._end, room)

    def check(self, steps: Iterable[tuple[Exchange, Sequence[Slice]]]) -> None:
        """Refuse steps under which a slice would stray from its policy as it moves. That is when
        the switches hold the fewest of the old entries that it may meet, and of the new."""
        held = {entry.slot: entry for entry in self.old}
        for (put, drop), moving in steps:
            _check_paths(held.values(), [(piece, piece.old) for piece in moving], "old")
            held.update((entry.slot, entry) for entry in put)
            for entry in drop:
                del held[entry.slot]
            _check_paths(held.values(), [(piece, piece.new) for piece in moving], "new")
        if set(held.values()) != self._final:
            raise Refusal("the rounds would not end with the new policy in force")

    def _cut_edges(self, blanks: Sequence[PolicyRule]) -> None:
        entering: dict[str, list[Slice]] = defaultdict(list)
        for piece in self.slices:
            entering[piece.old.path[0]].append(piece)
        old, new, added = (_edge_entries(each) for each in (self.old, self.new, blanks))
        for switch in dict.fromkeys([*old, *new]):
            edge = Edge(entering[switch], added[switch] + old[switch], new[switch])
            self._opening[switch] += [Exchange(added[switch]), *edge.opening()]
            self._closing[switch] += edge.closing()
            self._moved |= {x: entry for x, entry in edge.after.items() if entry != edge.before[x]}


def count(entries: Iterable[PolicyRule]) -> Counter[str]:
    """By switch."""
    return Counter(entry.switch for entry in entries)


def _edge_entries(entries: Iterable[PolicyRule]) -> dict[str, list[PolicyRule]]:
    by_switch: dict[str, list[PolicyRule]] = defaultdict(list)
    for entry in (x for x in entries if not x.tag):
        by_switch[entry.switch].append(entry)
    return by_switch


def _gain(exchanges: Mapping[str, Sequence[Exchange]]) -> dict[str, int]:
    return {s: sum(len(put) - len(drop) for put, drop in each) for s, each in exchanges.items()}


def _peaks(exchanges: Mapping[str, Sequence[Exchange]], start: Counter[str]) -> Counter[str]:
    peaks: Counter[str] = Counter()
    for switch, each in exchanges.items():
        held = start[switch]
        for put, drop in each:
            peaks[switch] = max(peaks[switch], held + len(put) if put else 0)
            held += len(put) - len(drop)
    return +peaks


def _joined(
    exchanges: Mapping[str, Sequence[Exchange]], start: Counter[str], room: Mapping[str, int]
) -> Iterator[Exchange]:
    def batches(switch: str) -> Iterator[Exchange]:
        held, puts, drops = start[switch], list[PolicyRule](), list[PolicyRule]()
        for put, drop in exchanges[switch]:
            full = held + len(puts) + len(put) > room.get(switch, 0)
            # An entry cannot be both added and deleted in one step.
            if (drops and put and full) or not set(drop).isdisjoint(puts):
                yield Exchange(puts, drops)
                held, puts, drops = held + len(puts) - len(drops), [], []
            puts += put
            drops += drop
        yield Exchange(puts, drops)

    for together in zip_longest(*map(batches, exchanges), fillvalue=Exchange()):
        yield Exchange(*([x for each in together for x in each[side]] for side in (0, 1)))


def _check_paths(
    held: Iterable[PolicyRule], expected: Sequence[tuple[Slice, PacketPath]], name: str
) -> None:
    def outcome(journey: PacketPath) -> tuple[object, ...]:
        return journey.path, journey.rules[1:], journey.rewrite, journey.delivered

    tables = forwarding(name, highest_first(held) if expected else ())
    for piece, whole in expected:
        parts = tables.follow(whole.path[0], piece.headers)
        if any(outcome(journey) != outcome(whole) for _, journey in parts):
            raise Refusal(f"slice {piece.id} would stray from the {name} policy")
