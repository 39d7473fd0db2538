"""Where one switch keeps what: each rule's index in the registers, and each hop's place in it."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping
from itertools import count

from global_ctl.errors import Refusal
from global_ctl.model import Node
from global_ctl.p4 import wire
from global_ctl.p4.tasks import Task
from global_ctl.p4.wire import RuleHeader, from_vector, to_vector
from protocol.rules import Hop, Rule, RuleKey


class Layout:
    """It follows the switch's rules from stage to stage, as the controller expects them to be."""

    def __init__(self, switch: str, ports: Mapping[str, int]) -> None:
        self.switch = switch
        self.ports = ports
        self.indices: dict[RuleKey, int] = {}
        """A rule that has become empty keeps its index until `collect`."""
        self._neighbours = {port: name for name, port in ports.items()}
        self._weights: dict[RuleKey, Counter[Node]] = {}
        self._places: dict[RuleKey, list[Node | None]] = {}
        self.require("ports", max(ports.values(), default=0), wire.MAX_PORTS)

    def require(self, what: str, needed: int, limit: int) -> None:
        if needed > limit:
            raise Refusal(
                f"{self.switch} would need {needed} {what}, and the P4 program holds {limit}",
                {"proven": False, "switch": self.switch, "needed": needed, "limit": limit},
            )

    def rule(self, key: RuleKey, header: RuleHeader) -> Rule:
        """What the switch's answer says, in the network's names."""
        return Rule(*key, tuple(Hop(*hop, weight) for hop, weight in self._read(header) if weight))

    def adopt(self, key: RuleKey, header: RuleHeader) -> None:
        """Take note of a rule that the switch holds."""
        hops = self._read(header)
        self.indices[key] = header.rule
        self._places[key] = [hop if weight else None for hop, weight in hops]
        self._weights[key] = Counter({hop: weight for hop, weight in hops if weight})

    def keep(self, keys: Container[RuleKey]) -> None:
        """Forget every other rule."""
        for key in [key for key in self.indices if key not in keys]:
            del self.indices[key], self._weights[key], self._places[key]

    def collect(self) -> None:
        """Free the indices of the empty rules."""
        self.keep({key for key, weights in self._weights.items() if +weights})

    def load(self, rules: Iterable[Rule]) -> list[RuleHeader]:
        """Take these rules outright. Returns what to write for each."""
        by_key = {(rule.flow, rule.tag): _weights_of(rule) for rule in rules}
        self._allot(by_key)
        headers = []
        for key, weights in by_key.items():
            self._place(key, self._weights[key] & weights, weights)
            self._require_bits(key, weights.total(), weights)
            self._weights[key] = weights
            headers.append(RuleHeader(self.indices[key], *self.vectors(key, weights)))
        return headers

    def replacing(self, rule: Rule) -> Task:
        """The task that turns the switch's rule into this one."""
        key = rule.flow, rule.tag
        change = _weights_of(rule)
        change.subtract(+self._weights.get(key, Counter()))
        return Task(rule=key, change=change)

    def book(self, tasks: Iterable[Task]) -> dict[RuleKey, int]:
        """Take in a stage: find places for the hops that it adds, and apply its changes. Returns
        the vector of weights with which each of its rules starts."""
        changes: dict[RuleKey, list[Counter[Node]]] = {}
        for task in tasks:
            if task.rule:
                changes.setdefault(task.rule, []).append(task.change)
        if len(self.indices.keys() | changes) > wire.MAX_RULES:
            self.collect()
        self._allot(changes)
        held = {}
        for key, parts in changes.items():
            weights = self._weights[key]
            self._place(key, weights, [hop for part in parts for hop in part])
            held[key] = self.vectors(key, weights)[1]
            peak = weights.total() + sum(max(0, part.total()) for part in parts)
            for part in parts:
                weights.update(part)
            self._require_bits(key, peak, weights)
            if min(weights.values(), default=0) < 0:
                raise Refusal(f"the plan takes more of flow {key[0]} than {self.switch} has")
            self._weights[key] = +weights
        return held

    def vectors(self, key: RuleKey, weights: Counter[Node]) -> tuple[int, int]:
        """A rule's hops in the stage last booked, and these weights in the same order."""
        places = self._places[key]
        hops = (self.ports[hop[0]] << 8 | hop[1] if hop else 0 for hop in places)
        items = (weights[hop] if hop else 0 for hop in places)
        return to_vector(hops, wire.HOP_BITS), to_vector(items, wire.WEIGHT_BITS)

    def _read(self, header: RuleHeader) -> list[tuple[Node, int]]:
        places = from_vector(header.hops, wire.HOP_BITS)
        hops = ((self._neighbours.get(x >> 8, f"port {x >> 8}"), x & 0xFF) for x in places)
        return list(zip(hops, from_vector(header.weights, wire.WEIGHT_BITS), strict=True))

    def _allot(self, keys: Iterable[RuleKey]) -> None:
        """The lowest free indices go first, so no more are used than were ever needed at once."""
        new = [key for key in keys if key not in self.indices]
        self.require("rules", len(self.indices) + len(new), wire.MAX_RULES)
        taken = set(self.indices.values()) if new else set()
        for key, index in zip(new, (i for i in count() if i not in taken), strict=False):
            self.indices[key], self._weights[key], self._places[key] = index, Counter(), []

    def _place(self, key: RuleKey, weights: Counter[Node], hops: Iterable[Node]) -> None:
        """A hop with weight keeps its place, since the switch takes the hops before the stage."""
        kept = [hop if hop and weights[hop] else None for hop in self._places[key]]
        new = [hop for hop in dict.fromkeys(hops) if not weights[hop]]
        self.require(f"tags for flow {key[0]}", max(x[1] for x in [key, *new]), wire.MAX_TAG)
        self.require(f"hops for flow {key[0]}", len(+weights) + len(new), wire.MAX_HOPS)
        self._places[key] = [hop or (new.pop(0) if new else None) for hop in kept] + new

    def _require_bits(self, key: RuleKey, total: int, weights: Counter[Node]) -> None:
        """A weight's top bit is its sign."""
        bits = max(total, 2 * max(weights.values(), default=0)).bit_length()
        self.require(f"bits of weight for flow {key[0]}", bits, wire.WEIGHT_BITS)


def _weights_of(rule: Rule) -> Counter[Node]:
    return Counter({(to, tag): weight for to, tag, weight in rule.hops})
