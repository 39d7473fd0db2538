"""Following a change to a long path without walking all of it again."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from global_ctl.model import Arc, Node
from protocol.rules import Hop


class SinglePath:
    """The rules that a flow's packets meet, while all take one loop-free path to its end."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._next: dict[Node, Node | None] = {**dict(pairwise(nodes)), nodes[-1]: None}
        self._switches = {switch for switch, _ in nodes}

    def __contains__(self, node: object) -> bool:
        return node in self._next

    def follow(
        self, changed: Iterable[Node], rules: Mapping[Node, Sequence[Hop]]
    ) -> Counter[Arc] | None:
        """The links gained (1) and lost (-1), if each changed rule leads back onto the path
        farther on. Otherwise None, and this object is of no more use."""
        gained: Counter[Arc] = Counter()
        for start in changed:
            if not self._next.get(start):
                continue
            new = self._new_stretch(start, rules)
            if not new or not (old := self._old_stretch(start, new[-1])):
                return None
            for node in old[1:-1]:
                del self._next[node]
                self._switches.remove(node[0])
            for switch, _ in new[1:-1]:
                if switch in self._switches:
                    return None
                self._switches.add(switch)
            self._next.update(pairwise(new))
            gained.update(pairwise(switch for switch, _ in new))
            gained.subtract(pairwise(switch for switch, _ in old))
        return gained

    def _new_stretch(self, start: Node, rules: Mapping[Node, Sequence[Hop]]) -> list[Node] | None:
        stretch, node = {start: None}, start
        while len(hops := rules.get(node, ())) == 1 and (node := hops[0][:2]) not in stretch:
            stretch[node] = None
            if node in self._next:
                return list(stretch)
        return None

    def _old_stretch(self, start: Node, end: Node) -> list[Node] | None:
        stretch = [start]
        while node := self._next[stretch[-1]]:
            stretch.append(node)
            if node == end:
                return stretch
        return None
