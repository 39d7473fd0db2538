"""`policy`: an old and a new set of prioritised wildcard rules, and the traffic that enters."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from ezsegway.formats.fields import Amount, Entry, Name
from ezsegway.formats.matches import format_match, parse_match
from ezsegway.formats.messages import within
from global_ctl.errors import InputError
from global_ctl.model import Network, Scenario


def _in_one_spelling(fields: dict[str, Any]) -> dict[str, int | str]:
    try:
        return format_match(parse_match(fields))
    except InputError as error:
        raise InputError(str(error).removeprefix("match: ")) from None


HeaderFields = Annotated[dict[str, Any], AfterValidator(_in_one_spelling)]


class IngressEntry(Entry):
    id: Name
    switch: Name
    match: HeaderFields = Field({})
    volume_mbps: Amount = 0


class RuleEntry(Entry):
    switch: Name
    priority: int = Field(0, ge=0, le=65535, strict=True)
    match: HeaderFields = Field({})
    arrives_from: Name | None = Field(None, description="A neighbour, or the switch for its hosts.")
    rewrite: HeaderFields = Field({})
    to: Name | None = Field(description="A neighbour, the switch for its hosts, or null to drop.")


class Section(Entry):
    ingress: list[IngressEntry] = Field(min_length=1)
    old: list[RuleEntry]
    new: list[RuleEntry]


def check(section: Section, scenario: Scenario) -> None:
    neighbours = scenario.network.neighbours
    ids: set[str] = set()
    for entry in section.ingress:
        if entry.id in ids:
            raise InputError(f"ingress {entry.id}: duplicate id")
        if entry.switch not in neighbours:
            raise InputError(f"ingress {entry.id}: unknown switch {entry.switch}")
        ids.add(entry.id)
    for name, rules in (("old", section.old), ("new", section.new)):
        for number, rule in enumerate(rules, 1):
            with within(f"{name}, item {number}"):
                _check_rule(rule, scenario.network)


def _check_rule(rule: RuleEntry, network: Network) -> None:
    if rule.switch not in network.neighbours:
        raise InputError(f"unknown switch {rule.switch}")
    for other in (rule.arrives_from, rule.to):
        if other not in (None, rule.switch, *network.neighbours[rule.switch]):
            raise InputError(f"no link {rule.switch}-{other}")
    # As in OpenFlow, a rule may rewrite only the fields of a protocol that it matches.
    for field in ("eth_type", "ip_proto"):
        if field in rule.rewrite and rule.rewrite[field] != rule.match.get(field):
            raise InputError(f"the rewrite needs {field} {rule.rewrite[field]} in the match")


def expand(scenario: Scenario) -> Scenario:
    # Every scenario's loading imports this module, and few have a policy.
    from global_ctl.strategies.incremental.slicing import PolicyChange

    return PolicyChange(scenario.sections["policy"]).with_flows(scenario)
