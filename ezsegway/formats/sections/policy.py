"""`policy`: an old and a new set of prioritised wildcard rules, and the traffic that enters."""

from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ezsegway.formats.fields import Amount, Entry, MatchEntry, Name, object_or_text
from ezsegway.formats.matches import format_match, parse_match
from global_ctl.errors import InputError
from global_ctl.model import Network, Scenario
from global_ctl.names import Switches
from global_ctl.phrases import within


def _in_one_spelling(given: Any) -> dict[str, int | str]:
    try:
        fields = format_match(parse_match(object_or_text(given)))
    except InputError as error:
        raise InputError(str(error).removeprefix("match: ")) from None
    if unusable := fields.keys() & {"in_port", "vlan_vid"}:
        raise InputError(f"a policy cannot use {min(unusable)}")
    return fields


HeaderFields = Annotated[
    dict[str, Any],
    BeforeValidator(_in_one_spelling, json_schema_input_type=MatchEntry),
]


class IngressEntry(Entry):
    id: Name
    switch: Name
    match: HeaderFields = Field({})
    volume_mbps: Amount = 0


class RuleEntry(Entry):
    switch: Name
    priority: int = Field(0, ge=0, le=65535)
    match: HeaderFields = Field({})
    arrives_from: Name | None = Field(None, description="A neighbour, or the switch for its hosts.")
    rewrite: HeaderFields = Field({})
    to: Name | None = Field(description="A neighbour, the switch for its hosts, or null to drop.")


class Section(Entry):
    ingress: list[IngressEntry] = Field(min_length=1)
    old: list[RuleEntry]
    new: list[RuleEntry]


def check(section: Section, scenario: Scenario) -> None:
    switches = Switches(scenario.network.switches)
    ids: set[str] = set()
    for entry in section.ingress:
        with within(f"ingress {entry.id}"):
            if entry.id in ids:
                raise InputError("duplicate id")
            ids.add(entry.id)
            _respelt(entry.model_dump(), switches)
    for name, rules in (("old", section.old), ("new", section.new)):
        for number, rule in enumerate(rules, 1):
            with within(f"{name}, item {number}"):
                _check_rule(rule, scenario.network, switches)


def expand(scenario: Scenario) -> Scenario:
    # Every scenario's loading imports this module, and few have a policy.
    from global_ctl.strategies.incremental.policies.slicing import PolicyChange

    switches = Switches(scenario.network.switches)
    section = {
        key: [_respelt(entry, switches) for entry in entries]
        for key, entries in scenario.sections["policy"].items()
    }
    scenario = replace(scenario, sections={**scenario.sections, "policy": section})
    return PolicyChange.of(section).with_flows(scenario)


def _check_rule(rule: RuleEntry, network: Network, switches: Switches) -> None:
    here = switches[rule.switch]
    for other in (rule.arrives_from, rule.to):
        if other and switches[other] not in (here, *network.neighbours[here]):
            raise InputError(f"no link {here}-{other}")
    # As in OpenFlow, a rule may rewrite only the fields of a protocol that it matches.
    for field in ("eth_type", "ip_proto"):
        if field in rule.rewrite and rule.rewrite[field] != rule.match.get(field):
            raise InputError(f"the rewrite needs {field} {rule.rewrite[field]} in the match")


def _respelt(entry: dict[str, Any], switches: Switches) -> dict[str, Any]:
    """With the network's own spelling of each switch. Raises `InputError` for an unknown one."""
    keys = ("switch", "arrives_from", "to")
    return entry | {key: switches[entry[key]] for key in keys if entry.get(key)}
