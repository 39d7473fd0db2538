"""A policy as the entries that switches hold.

A **transit** entry is a rule that also matches its policy's version. An **edge** entry takes
untagged packets: it is a rule cut down to one ingress entry, and it stamps the version. An edge
entry of priority 0 drops what is left of an ingress entry, which a host's entry might else take.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from global_ctl.strategies.incremental.policies.headers import Pattern, levels
from global_ctl.strategies.incremental.policies.policy import Policy, PolicyRule
from global_ctl.strategies.incremental.policies.slicing import Ingress
from protocol.rules import HOSTS, PolicyEntry

_PROTOCOLS = Pattern.of({"eth_type": 0, "ip_proto": 0})
"""A rewrite names these only because its other fields need them."""


def entries_of(
    ingress: Sequence[Ingress], policy: Policy, version: int, delivery: int
) -> list[PolicyRule]:
    """Each comes before those below it. `delivery` is the tag with which hosts take packets."""
    entering: dict[PolicyRule, dict[Pattern, None]] = defaultdict(dict)
    passed, unmatched = set[PolicyRule](), []
    for _, switch, headers, _ in ingress:
        for _, journey in policy.follow(switch, headers):
            if journey.rules:
                entering[journey.rules[0]][headers.pattern] = None
                passed.update(journey.rules[1:])
            else:
                unmatched.append(PolicyRule(switch, 0, headers.pattern))
    tables: dict[tuple[str, int], list[PolicyRule]] = defaultdict(list)
    for rule in policy.rules:
        does = replace(
            rule,
            rewrite=rule.rewrite.before(_PROTOCOLS) if rule.to else Pattern(),
            next_tag=0 if rule.to is None else delivery if rule.to == rule.switch else version,
        )
        for pattern in entering.get(rule, ()):
            edge = replace(does, match=rule.match.overlaid(pattern), arrives_from=None)
            tables[rule.switch, 0].append(edge)
        if rule in passed or (rule not in entering and rule.arrives_from != rule.switch):
            tables[rule.switch, version].append(replace(does, tag=version))
    return [
        replace(entry, priority=level)
        for table in tables.values()
        for entry, level in zip(table, levels([x.match for x in table], 1), strict=True)
    ] + unmatched


def forwarding(name: str, entries: Iterable[PolicyRule]) -> Policy:
    """What the entries do. Those of priority 0 do the same as no entry."""
    return Policy(name, (entry for entry in entries if entry.priority))


def to_wire(entry: PolicyRule) -> PolicyEntry:
    match, rewrite = entry.match.to_match(), entry.rewrite.to_match()
    to = HOSTS if entry.to == entry.switch else entry.to
    return PolicyEntry(
        entry.tag, entry.priority, entry.arrives_from, match, rewrite, to, entry.next_tag
    )


def from_wire(switch: str, entry: PolicyEntry) -> PolicyRule:
    tag, level, arrives_from, match, rewrite, to, next_tag = entry
    matched, written = Pattern.from_match(match), Pattern.from_match(rewrite)
    to = switch if to == HOSTS else to
    return PolicyRule(switch, level, matched, arrives_from, written, to, tag, next_tag)
