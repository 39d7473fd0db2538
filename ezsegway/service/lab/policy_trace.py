"""What a lab's switches did with a policy's entries, as a trace of the slices' flows."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate

from deploy.labs.emulation.probes import slice_probe
from global_ctl.strategies.incremental.policies.entries import from_wire
from global_ctl.strategies.incremental.policies.headers import Pattern
from global_ctl.strategies.incremental.policies.policy import PolicyRule, highest_first
from global_ctl.strategies.incremental.policies.slicing import Slice
from local_agent.runtime.journal import PolicyWrite
from protocol.rules import WHOLE, Hop, Rule, RuleChange, RuleKey


class PolicyTrace:
    def __init__(
        self, slices: Sequence[Slice], writes: Mapping[str, Sequence[PolicyWrite]], zero_ms: float
    ) -> None:
        """`writes` are from each switch's journal, and the update began at `zero_ms`."""
        self._packets = {piece: Pattern.from_match(slice_probe(piece)).value for piece in slices}
        self._zero_ms = zero_ms
        self._start = {
            switch: next((x.policy for x in reversed(each) if x.t_ms < zero_ms), ())
            for switch, each in writes.items()
        }
        self._later = {s: [x for x in each if x.t_ms >= zero_ms] for s, each in writes.items()}
        entries = [entry for table in self._start.values() for entry in table]
        self._old_tags = {tag for entry in entries for tag in (entry.tag, entry.next_tag)}

    def changes(self) -> Iterator[RuleChange]:
        """A flow has a rule on a switch while an entry there sends its slice's packets on."""
        for switch, later in self._later.items():
            held: dict[RuleKey, tuple[Hop, ...]] = {}
            tables = [
                (None, self._start[switch]),
                *((x.t_ms - self._zero_ms, x.policy) for x in later),
            ]
            for t_ms, table in tables:
                now = dict(self._rules(switch, highest_first(from_wire(switch, x) for x in table)))
                for key in (key for key in now | held if now.get(key) != held.get(key)):
                    yield RuleChange(t_ms, switch, Rule(*key, now.get(key, ())))
                held = now

    def figures(self) -> dict[str, float]:
        """The keys for `Run.measured`, from the switches' own counts."""
        peaks, overheads = [0], [0.0]
        for switch, later in ((s, each) for s, each in self._later.items() if each):
            peaks.append(max(write.most for write in later))
            base = max(len(self._start[switch]), len(later[-1].policy), 1)
            overheads.append((peaks[-1] - base) / base)
        return {
            "entries_peak": max(peaks),
            "entries_overhead_percent": round(100 * max(overheads), 2),
        }

    def _rules(
        self, switch: str, table: Sequence[PolicyRule]
    ) -> Iterator[tuple[RuleKey, tuple[Hop, ...]]]:
        tags = {entry.tag for entry in table} - {0}
        for piece, packet in self._packets.items():
            for way, is_old in ((piece.old, True), (piece.new, False)):
                if switch not in way.path[:-1]:
                    continue
                hop, flow = way.path.index(switch), piece.flows[0 if is_old else -1].id
                written = [
                    *accumulate((x.rewrite for x in way.rules), Pattern.overlaid, initial=Pattern())
                ]
                header = Pattern(packet).overlaid(written[hop]).value
                for tag in tags if hop else (0,):
                    entry = _look_up(table, tag, way.path[hop - 1], header)
                    onward = entry and entry.to == way.path[hop + 1]
                    if entry and onward and (entry.next_tag in self._old_tags) == is_old:
                        yield (flow, tag), (Hop(way.path[hop + 1], entry.next_tag, WHOLE),)


def _look_up(
    table: Sequence[PolicyRule], tag: int, previous: str, header: int
) -> PolicyRule | None:
    for entry in table:
        applies = entry.tag == tag and entry.arrives_from in (None, previous)
        if applies and header & entry.match.mask == entry.match.value:
            return entry
    return None
