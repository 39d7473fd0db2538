"""The rules of every switch, as the controller works them out from routes and moves."""

from collections import defaultdict
from collections.abc import Iterable

from global_ctl.model import Node, Route, Scenario
from global_ctl.plan import Plan, Shift
from protocol.rules import Hop, Rule, RuleChange, RuleKey


class Tables:
    def __init__(self) -> None:
        self._weights: dict[str, dict[RuleKey, dict[Node, int]]] = defaultdict(dict)

    @classmethod
    def before(cls, scenario: Scenario) -> "Tables":
        tables = cls()
        for flow in scenario.flows:
            tables.add(flow.id, flow.old)
        return tables

    @classmethod
    def after(cls, plan: Plan) -> "Tables":
        tables = cls.before(plan.scenario)
        for move in plan.moves:
            tables.shift(move)
        return tables

    @property
    def switches(self) -> list[str]:
        """Those that have had a rule."""
        return list(self._weights)

    def add(self, flow: str, routes: Iterable[Route], sign: int = 1) -> None:
        for path, tags, weight, _ in routes:
            for i in range(len(path) - 1):
                table, key, hop = (
                    self._weights[path[i]],
                    (flow, tags[i]),
                    (path[i + 1], tags[i + 1]),
                )
                hops = table.setdefault(key, {})
                hops[hop] = hops.get(hop, 0) + sign * weight
                if not hops[hop]:
                    del hops[hop]
                    if not hops:
                        del table[key]

    def shift(self, move: Shift) -> None:
        self.add(move.flow, move.new)
        self.add(move.flow, move.old, -1)

    def rule(self, switch: str, key: RuleKey) -> Rule:
        """The rule as it stands; without hops if there is none."""
        hops = self._weights[switch].get(key, {})
        return Rule(*key, tuple([Hop(to, tag, weight) for (to, tag), weight in hops.items()]))

    def rules(self, switch: str) -> tuple[Rule, ...]:
        return tuple(self.rule(switch, key) for key in self._weights[switch])

    def in_force(self, switches: Iterable[str]) -> list[RuleChange]:
        """The rules as the opening lines of a trace."""
        return [RuleChange(None, name, rule) for name in switches for rule in self.rules(name)]

    def changes_to(self, other: "Tables", switch: str) -> tuple[Rule, ...]:
        """The rules that turn this switch's table into the other's."""
        mine, theirs = self._weights[switch], other._weights[switch]
        return tuple(other.rule(switch, k) for k in mine | theirs if mine.get(k) != theirs.get(k))
