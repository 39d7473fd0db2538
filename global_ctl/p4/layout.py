"""Where one switch keeps what: its numbers for ports and flows, and each hop's place in a rule."""

from collections import Counter
from collections.abc import Iterable, Mapping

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
        self.flows: dict[str, int] = {}
        """The flows that end here, or have a rule here at some time."""
        self._weights: dict[RuleKey, Counter[Node]] = {}
        self._places: dict[RuleKey, list[Node | None]] = {}
        self.require("ports", max(ports.values(), default=0), wire.MAX_PORTS)

    def require(self, what: str, needed: int, limit: int) -> None:
        if needed > limit:
            raise Refusal(
                f"{self.switch} would need {needed} {what}, and the P4 program holds {limit}",
                {"proven": False, "switch": self.switch, "needed": needed, "limit": limit},
            )

    def number(self, flow: str) -> int:
        if flow not in self.flows:
            self.require("flows or more", len(self.flows) + 1, wire.MAX_FLOWS)
        return self.flows.setdefault(flow, len(self.flows))

    def indices(self) -> list[int]:
        """Of every rule that the switch has at some time."""
        return [self.index(key) for key in self._weights]

    def index(self, key: RuleKey) -> int:
        flow, tag = key
        return self.number(flow) * wire.MAX_TAGS + tag

    def replacing(self, rule: Rule) -> Task:
        """The task that turns the switch's rule into this one."""
        key = rule.flow, rule.tag
        change = Counter({(to, tag): weight for to, tag, weight in rule.hops})
        change.subtract(+self._weights.get(key, Counter()))
        return Task(rule=key, change=change)

    def book(self, tasks: Iterable[Task]) -> None:
        """Take in a stage: find places for the hops that it adds, and apply its changes."""
        changes: dict[RuleKey, list[Counter[Node]]] = {}
        for task in tasks:
            if task.rule:
                changes.setdefault(task.rule, []).append(task.change)
        for key, parts in changes.items():
            weights = self._weights.setdefault(key, Counter())
            self._place(key, weights, [hop for part in parts for hop in part])
            peak = weights.total() + sum(max(0, part.total()) for part in parts)
            self.require(f"bits of weight for flow {key[0]}", peak.bit_length(), wire.WEIGHT_BITS)
            for part in parts:
                weights.update(part)
            if min(weights.values(), default=0) < 0:
                raise Refusal(f"the plan takes more of flow {key[0]} than {self.switch} has")

    def vectors(self, key: RuleKey, weights: Counter[Node]) -> tuple[int, int]:
        """A rule's hops in the stage last booked, and these weights in the same order."""
        places = self._places[key]
        hops = (self.ports[hop[0]] << 8 | hop[1] if hop else 0 for hop in places)
        items = (weights[hop] if hop else 0 for hop in places)
        return to_vector(hops, wire.HOP_BITS), to_vector(items, wire.WEIGHT_BITS)

    def rules(self, headers: Iterable[RuleHeader]) -> list[Rule]:
        """What the switch's answers say, in the scenario's names."""
        flows, neighbours = list(self.flows), {port: to for to, port in self.ports.items()}
        rules = []
        for header in headers:
            flow, tag = divmod(header.rule, wire.MAX_TAGS)
            places = from_vector(header.hops, wire.HOP_BITS)
            pairs = zip(places, from_vector(header.weights, wire.WEIGHT_BITS), strict=True)
            hops = (Hop(neighbours[x >> 8], x & 0xFF, weight) for x, weight in pairs if weight)
            rules.append(Rule(flows[flow], tag, tuple(hops)))
        return rules

    def _place(self, key: RuleKey, weights: Counter[Node], hops: Iterable[Node]) -> None:
        """A hop with weight keeps its place, since the switch takes the hops before the stage."""
        kept = [hop if hop and weights[hop] else None for hop in self._places.get(key, ())]
        new = [hop for hop in dict.fromkeys(hops) if not weights[hop]]
        self.require(f"tags for flow {key[0]}", max(x[1] for x in [key, *new]) + 1, wire.MAX_TAGS)
        self.require(f"hops for flow {key[0]}", len(+weights) + len(new), wire.MAX_HOPS)
        self._places[key] = [hop or (new.pop(0) if new else None) for hop in kept] + new
