"""Looking up the matches that overlap a given one, among many that seldom change."""

from collections.abc import Iterator

from protocol.rules import Match

_Masks = tuple[tuple[str, int], ...]
_MOST_TABLES = 8
"""For the matches with one set of masks. Each table holds them all."""


class MatchIndex:
    """Two matches overlap when they agree on the bits that both care about. So those with the same
    masks are hashed together, once for each part of those masks that has lately been asked for."""

    def __init__(self) -> None:
        self._groups: dict[_Masks, _Group] = {}

    def add(self, name: str, match: Match) -> None:
        if (masks := _masks(match)) not in self._groups:
            self._groups[masks] = _Group(masks)
        self._groups[masks].add(name, match)

    def remove(self, name: str, match: Match) -> None:
        group = self._groups[masks := _masks(match)]
        group.remove(name)
        if not group.matches:
            del self._groups[masks]

    def overlapping(self, match: Match) -> Iterator[str]:
        theirs = dict(_masks(match))
        for masks, group in self._groups.items():
            common = tuple((name, both) for name, x in masks if (both := x & theirs.get(name, 0)))
            yield from group.table(common).get(_bits(match, common), ())


class _Group:
    def __init__(self, masks: _Masks) -> None:
        self.matches: dict[str, Match] = {}
        self._tables: dict[_Masks, dict[tuple[int, ...], dict[str, None]]] = {masks: {}}

    def add(self, name: str, match: Match) -> None:
        self.matches[name] = match
        for masks, table in self._tables.items():
            table.setdefault(_bits(match, masks), {})[name] = None

    def remove(self, name: str) -> None:
        match = self.matches.pop(name)
        for masks, table in self._tables.items():
            del table[bits := _bits(match, masks)][name]
            if not table[bits]:
                del table[bits]

    def table(self, masks: _Masks) -> dict[tuple[int, ...], dict[str, None]]:
        if (table := self._tables.pop(masks, None)) is None:
            table = {}
            for name, match in self.matches.items():
                table.setdefault(_bits(match, masks), {})[name] = None
        if len(self._tables) >= _MOST_TABLES:
            del self._tables[next(iter(self._tables))]
        self._tables[masks] = table
        return table


def _masks(match: Match) -> _Masks:
    return tuple(sorted([(name, mask) for name, _, mask in match]))


def _bits(match: Match, masks: _Masks) -> tuple[int, ...]:
    values = {name: value for name, value, _ in match}
    return tuple([values[name] & mask for name, mask in masks])
