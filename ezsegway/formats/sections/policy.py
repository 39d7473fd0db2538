"""`policy`: an old and a new set of prioritised wildcard rules, and the traffic that enters."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from ezsegway.formats.fields import Amount, Entry, Name
from ezsegway.formats.matches import format_match, parse_match
from global_ctl.errors import InputError
from global_ctl.model import Scenario
from global_ctl.strategies.incremental.slicing import PolicyChange

HeaderFields = Annotated[dict[str, Any], AfterValidator(lambda x: format_match(parse_match(x)))]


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
        for i, rule in enumerate(rules):
            if rule.switch not in neighbours:
                raise InputError(f"{name}[{i}]: unknown switch {rule.switch}")
            for other in (rule.arrives_from, rule.to):
                if other not in (None, rule.switch, *neighbours[rule.switch]):
                    raise InputError(f"{name}[{i}]: no link {rule.switch}-{other}")
            # As in OpenFlow, a rule may rewrite only the fields of a protocol that it matches.
            for field in ("eth_type", "ip_proto"):
                if field in rule.rewrite and rule.rewrite[field] != rule.match.get(field):
                    raise InputError(
                        f"{name}[{i}]: the rewrite needs {field} {rule.rewrite[field]} in the match"
                    )


def expand(scenario: Scenario) -> Scenario:
    return PolicyChange(scenario.sections["policy"]).with_flows(scenario)
