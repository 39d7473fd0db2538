"""When a simulated switch makes the changes that its agent asks for."""

from collections.abc import Callable, Iterable

from protocol.rules import Rule, RuleKey


class Switch:
    """Weaker than OpenFlow's barrier, on purpose: only changes to one rule keep their order."""

    def __init__(
        self,
        rule_ms: float,
        lag_ms: float,
        jitter: Callable[[], float],
        lateness: Callable[[], float],
    ) -> None:
        self.confirmed_at = 0.0
        """When every change so far will have been made."""
        self.in_force: set[RuleKey] = set()
        """The rules that packets meet."""
        self._rule_ms = rule_ms
        self._lag_ms = lag_ms
        self._jitter = jitter
        self._lateness = lateness
        self._busy_until = 0.0
        self._changed_at: dict[RuleKey, float] = {}
        self._effective_at: dict[RuleKey, float] = {}

    def schedule(self, rules: Iterable[Rule], now: float) -> list[tuple[float, Rule]]:
        """Each rule with the time at which it is in the switch's table."""
        timed = []
        if self.confirmed_at <= now:
            self._changed_at.clear()
        for rule in rules:
            self._busy_until = max(self._busy_until, now) + self._rule_ms
            key, time = (rule.flow, rule.tag), self._busy_until + self._lag_ms + self._jitter()
            self._changed_at[key] = time = max(time, self._changed_at.get(key, 0))
            self.confirmed_at = max(self.confirmed_at, time)
            timed.append((time, rule))
        return timed

    def takes_effect(self, rule: Rule, now: float) -> float:
        """When packets first meet a rule that is in the table from `now`. As with a cache of
        flows, that is later only where there was a rule before."""
        key = rule.flow, rule.tag
        time = now + self._lateness() if key in self.in_force else now
        time = max(time, self._effective_at.pop(key, now))
        if time > now:
            self._effective_at[key] = time
        (self.in_force.add if rule.hops else self.in_force.discard)(key)
        return time
