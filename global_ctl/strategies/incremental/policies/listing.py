"""The rounds of a change of policy, by the numbers of the scenario's rules."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from global_ctl.strategies.incremental.policies.policy import PacketPath
from global_ctl.strategies.incremental.policies.slicing import Listed, Slice


def list_rounds(
    section: Mapping[str, Listed], slices: Sequence[Slice], schedule: Sequence[int], count: int
) -> dict[str, Any]:
    """The note `rules`. `schedule` gives each slice's round."""
    rounds: list[dict[str, list[Any]]] = [
        {"add": [], "move": [], "overwrite": [], "remove": []} for _ in range(count)
    ]
    old_users = Counter(rule for piece in slices for rule in _numbers(piece.old))
    new_users = Counter(rule for piece in slices for rule in _numbers(piece.new))
    added: dict[int, int] = {}
    removed: dict[int, int] = {}
    for piece, number in zip(slices, schedule, strict=True):
        old, new = _numbers(piece.old), _numbers(piece.new)
        rounds[number]["move"].append(piece.id)
        alone = old and new and old_users[old[0]] == 1 == new_users[new[0]]
        if alone and piece.old.rules[0].slot == piece.new.rules[0].slot:
            rounds[number]["overwrite"].append((old.pop(0), new.pop(0)))
        added |= {rule: min(number, added.get(rule, number)) for rule in new}
        removed |= {rule: max(number, removed.get(rule, number)) for rule in old}
    for key, round_of in (("add", added), ("remove", removed)):
        for rule, number in sorted(round_of.items()):
            rounds[number][key].append(rule)
    return {
        "remove_first": [rule for rule in range(len(section["old"])) if rule not in old_users],
        "rounds": rounds,
        "add_last": [rule for rule in range(len(section["new"])) if rule not in new_users],
    }


def _numbers(journey: PacketPath) -> list[int]:
    return [rule.number for rule in journey.rules if rule.number is not None]
