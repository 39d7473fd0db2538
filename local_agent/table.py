"""The agent's book of its switch's rules, and of which changes the switch has confirmed."""

from collections import deque
from collections.abc import Callable, Iterable
from math import gcd

from protocol.rules import Hop, Rule, RuleKey

Weights = dict[tuple[str, int], int]
"""The weight of each hop of a rule, by next switch and tag."""


def _shares(weights: Weights) -> Weights:
    divisor = gcd(*weights.values())
    return {hop: weight // divisor for hop, weight in weights.items()}


class Table:
    """Rules change here at once, and reach the switch in numbered batches.

    A hop's weight is the part of the flow that is booked on it. Steps add weight before the
    traffic comes and take it away after the traffic has gone, so a rule never receives more than
    its total, and no hop carries more than its own weight.
    """

    def __init__(self, rules: Iterable[Rule] = ()) -> None:
        self._weights: dict[RuleKey, Weights] = {
            (rule.flow, rule.tag): {(hop.to, hop.tag): hop.weight for hop in rule.hops}
            for rule in rules
        }
        self._unsent: dict[RuleKey, None] = {}
        self._unconfirmed: dict[RuleKey, int] = {}
        self._waiters: dict[int, list[Callable[[], None]]] = {}
        self._in_flight: deque[tuple[int, list[RuleKey]]] = deque()
        self._batch = 1

    def weights(self, key: RuleKey) -> Weights:
        return self._weights.get(key, {})

    def rules(self) -> list[Rule]:
        return [self._rule(key) for key in self._weights]

    def flows(self) -> set[str]:
        """The flows that have a rule here, or may still have one on the switch."""
        return {flow for keys in (self._weights, self._unconfirmed) for flow, _ in keys}

    def write(self, key: RuleKey, weights: Weights) -> None:
        """Replace a rule. The switch hears of it only if packets would go another way."""
        before = self._weights.pop(key, {})
        if weights:
            self._weights[key] = weights
        if before.keys() != weights.keys() or (
            len(weights) > 1 and _shares(before) != _shares(weights)
        ):
            self.rewrite(key)

    def rewrite(self, key: RuleKey) -> None:
        """Send the switch a rule as it stands here, or its deletion."""
        self._unsent[key] = None
        self._unconfirmed[key] = self._batch

    def abandon(self) -> None:
        """Send the switch nothing further, and call nobody back."""
        self._unsent.clear()
        self._waiters.clear()

    def when_confirmed(self, keys: Iterable[RuleKey], then: Callable[[], None]) -> None:
        """Call `then` once the switch holds these rules as they now stand here."""
        batch = 0
        for key in keys:
            if self._unconfirmed.get(key, 0) > batch:
                batch = self._unconfirmed[key]
        if batch:
            self._waiters.setdefault(batch, []).append(then)
        else:
            then()

    def take_batch(self) -> tuple[int, tuple[Rule, ...]] | None:
        """The changes since the last batch, to be sent under one barrier."""
        if not self._unsent:
            return None
        batch, keys = self._batch, list(self._unsent)
        self._in_flight.append((batch, keys))
        self._unsent.clear()
        self._batch += 1
        return batch, tuple(map(self._rule, keys))

    def confirm(self, batch: int) -> None:
        """The switch has applied `batch`, and so every batch before it."""
        while self._in_flight and self._in_flight[0][0] <= batch:
            number, keys = self._in_flight.popleft()
            for key in keys:
                if self._unconfirmed.get(key) == number:
                    del self._unconfirmed[key]
            for then in self._waiters.pop(number, ()):
                then()

    def _rule(self, key: RuleKey) -> Rule:
        hops = [Hop(to, tag, weight) for (to, tag), weight in self.weights(key).items()]
        return Rule(*key, tuple(hops))
