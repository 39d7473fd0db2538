"""The flows in force, with the sums and indexes by which an update can ignore most of them."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

from global_ctl.model import Arc, Flow, Node
from global_ctl.planning.tags.claims import in_transit
from global_ctl.service.state.match_index import MatchIndex
from global_ctl.service.storage.differences import changed
from protocol.rules import Features


class Usage:
    """What some flows' `old` routes take of the links and the tables."""

    def __init__(self) -> None:
        self.load: Counter[Arc] = Counter()
        self.routes: Counter[Arc] = Counter()
        self.rules: Counter[str] = Counter()
        self.split_rules: Counter[str] = Counter()

    def add(self, flow: Flow, sign: int) -> None:
        hops: dict[Node, set[Node]] = defaultdict(set)
        for path, tags, _, bps in flow.old:
            for node, hop in pairwise(zip(path, tags, strict=True)):
                self.load[node[0], hop[0]] += sign * bps
                self.routes[node[0], hop[0]] += sign
                hops[node].add(hop)
        for (switch, _), ways in hops.items():
            self.rules[switch] += sign
            if len(ways) > 1:
                self.split_rules[switch] += sign

    def without(self, flows: Iterable[Flow]) -> "Usage":
        rest = Usage()
        vars(rest).update({name: counts.copy() for name, counts in vars(self).items()})
        for flow in flows:
            rest.add(flow, -1)
        return rest

    def room(self, switch: str, features: Features) -> Features:
        """What the switch has left for other flows."""
        rules, groups = features.table_size, features.max_groups
        return features._replace(
            table_size=None if rules is None else rules - self.rules[switch],
            max_groups=None if groups is None else groups - self.split_rules[switch],
        )


class Configuration:
    """`old` is in force, and `new` differs while an update may be under way."""

    def __init__(self, flows: Iterable[Flow]) -> None:
        self.usage = Usage()
        self._flows: dict[str, Flow] = {}
        self._matches = MatchIndex()
        self._tagged_ends: dict[str, dict[int, dict[str, None]]] = defaultdict(dict)
        """The flows that arrive tagged, by last switch and tag."""
        self.replace(flows)

    def __iter__(self) -> Iterator[Flow]:
        return iter(self._flows.values())

    def __len__(self) -> int:
        return len(self._flows)

    @property
    def by_id(self) -> Mapping[str, Flow]:
        return self._flows

    def replace(self, flows: Iterable[Flow], among: Collection[str] | None = None) -> None:
        """Put `flows` in the place of those with the ids in `among`, or of all."""
        held = self._flows
        before = held if among is None else {name: held[name] for name in among if name in held}
        for name, flow in changed(before, {flow.id: flow for flow in flows}).items():
            was = held.get(name)
            if flow:
                held[name] = flow
            else:
                del held[name]
            self._reindex(was, flow)

    def near(self, flows: Sequence[Flow]) -> tuple[Flow, ...]:
        """These flows as they are in force, and those that bear on their choice of tags."""
        names = dict.fromkeys(flow.id for flow in flows)
        for _, match in in_transit(flows):
            names.update(dict.fromkeys(self._matches.overlapping(match)))
        # Flows that reach one switch with one tag have one VLAN, so any of them speaks for all.
        for last in dict.fromkeys(flow.ends[1] for flow in flows):
            names.update({next(iter(each)): None for each in self._tagged_ends[last].values()})
        return tuple(self._flows[name] for name in names if name in self._flows)

    def _reindex(self, was: Flow | None, flow: Flow | None) -> None:
        if not (was and flow and was.match == flow.match):
            for entry in in_transit([was] if was else []):
                self._matches.remove(*entry)
            for entry in in_transit([flow] if flow else []):
                self._matches.add(*entry)
        if was and flow and was.old == flow.old:
            return
        if was and was.old:
            self.usage.add(was, -1)
            if tag := was.old[0].tags[-1]:
                ending = self._tagged_ends[was.ends[1]]
                del ending[tag][was.id]
                if not ending[tag]:
                    del ending[tag]
        if flow and flow.old:
            self.usage.add(flow, 1)
            if tag := flow.old[0].tags[-1]:
                self._tagged_ends[flow.ends[1]].setdefault(tag, {})[flow.id] = None
