"""The agent's record of its switch's rules, and of which changes the switch has confirmed."""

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

    A retired rule is gone from the record, but stays on the switch until `collect` deletes it.
    """

    def __init__(self, rules: Iterable[Rule] = (), size: int | None = None) -> None:
        """`size` is the most rules that the switch holds."""
        self._size = size
        self._retired: dict[RuleKey, tuple[float, Weights]] = {}
        """When each is to be deleted, and its hops; the earliest first."""
        self._overwrites: set[int] = set()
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

    @property
    def next_collection(self) -> float | None:
        return next((until for until, _ in self._retired.values()), None)

    def collection_times(self) -> dict[RuleKey, float]:
        return {key: until for key, (until, _) in self._retired.items()}

    def write(self, key: RuleKey, weights: Weights) -> None:
        """Replace a rule. The switch hears of it only if packets would go another way."""
        before = self._weights.pop(key, {})
        if weights and key in self._retired and self._retired.pop(key)[1].keys() != weights.keys():
            self._overwrites.add(self._batch)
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

    def retire(self, key: RuleKey, until: float) -> None:
        """Take a rule out of the record, and leave it on the switch. `until` never goes back."""
        _, earlier = self._retired.pop(key, (0, {}))
        self._retired[key] = until, self._weights.pop(key, earlier)

    def collect(self, now: float) -> int:
        """Delete the retired rules whose time has come, and then the oldest until the rest fit.
        Returns how many went early."""
        excess = 0 if self._size is None else len(self._weights) + len(self._retired) - self._size
        gone: list[RuleKey] = []
        early = 0
        for key, (until, _) in self._retired.items():
            if until > now and len(gone) >= excess:
                break
            gone.append(key)
            early += until > now
        for key in gone:
            del self._retired[key]
            self.rewrite(key)
        if gone:
            self._unsent = dict.fromkeys(gone) | self._unsent
        return early

    def take_overwrite(self, batch: int) -> bool:
        """Whether the batch gave a retired rule other hops. The switch may still use the old."""
        overwrote = batch in self._overwrites
        self._overwrites.discard(batch)
        return overwrote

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
        weights = self._retired[key][1] if key in self._retired else self.weights(key)
        hops = [Hop(to, tag, weight) for (to, tag), weight in weights.items()]
        return Rule(*key, tuple(hops))
