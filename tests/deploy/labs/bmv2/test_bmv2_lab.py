from dataclasses import replace

import pytest

import ezsegway
from deploy.labs import LabSettings, bmv2
from deploy.labs.bmv2.thrift import Runtime
from deploy.labs.bmv2.tools import SWITCH
from ezsegway.formats.matches import parse_match
from tests.global_ctl.strategies.tight import tight_scenario
from tests.p4.bench import needs_p4
from tests.support import CASES, FINISHING_CASES, case, needs_shared, scenario, workload

pytestmark = pytest.mark.lab


def final_shares(result):
    latest = {(switch, flow, tag): hops for _, switch, (flow, tag, hops) in result.trace}
    return {
        (*place, to, tag): weight / sum(hop.weight for hop in hops)
        for place, hops in latest.items()
        for to, tag, weight in hops
    }


def finish(update, strategy="segway", **settings):
    """Run it on BMv2, and hold the outcome to that of the Python agents."""
    result = ezsegway.lab(update, strategy, dataplane="bmv2", settings=LabSettings(**settings))
    out = result.to_dict()
    assert (out["status"], out["violations"], out["packets_lost"]) == ("done", [], 0)
    assert out["packets_sent"] > 0 == out["packets_duplicated"]
    agents = ezsegway.simulate(update, strategy)
    assert final_shares(result) == final_shares(agents)
    assert result.update_ms >= agents.update_ms, "the links' delays were not kept"
    return out


@needs_p4
@pytest.mark.parametrize("name", FINISHING_CASES)
def test_a_case_finishes_as_it_does_with_agents(name):
    finish(case(name))


@needs_p4
@pytest.mark.parametrize("name", ["waypoint", "narrow-gap", "add-and-withdraw"])
def test_a_case_finishes_on_plain_simple_switch(name, monkeypatch):
    monkeypatch.setattr(bmv2, "find_switch", lambda: SWITCH)
    finish(case(name))


@needs_p4
def test_flows_with_overlapping_matches_and_every_kind_of_field_move():
    flows = [
        (("wide", 1, "abd", "acd"), "ip,nw_dst=10.1.0.0/16"),
        (("narrow", 1, "abc", "ac"), "ip,nw_dst=10.1.2.0/24"),
        (("added", 1, "", "ab"), "ip,nw_dst=10.1.3.0/24"),
        (("other", 1, "bd", "bcd"), "ip,nw_dst=10.1.0.0/16"),
        (("six", 1, "abd", {"abd": 0.5, "acd": 0.5}), "udp6,ipv6_dst=2001:db8::/32"),
        (("vlan", 1, "abcd", "acbd"), "udp,dl_vlan=7"),
        (("port", 1, "dba", "dca"), "icmp,in_port=2,nw_dst=10.2.0.0/16"),
    ]
    update = scenario(*(flow for flow, _ in flows))
    matched = zip(update.flows, flows, strict=True)
    finish(replace(update, flows=tuple(replace(x, match=parse_match(m)) for x, (_, m) in matched)))


@needs_p4
@needs_shared
def test_a_b4_update_finishes():
    finish(workload("b4-001"))


@needs_p4
def test_flows_with_several_paths_are_added_withdrawn_and_moved():
    spread = {"abz": 0.2, "acz": 0.3, "adz": 0.1, "abcz": 0.4}
    flows = (
        ("out", 9, spread, ""),
        ("in", 9, "", spread),
        ("on", 1, spread, {"adz": 0.5, "az": 0.5}),
    )
    finish(scenario(*flows, ab=6))


@needs_p4
@pytest.mark.timeout(1200)
def test_random_updates_on_tight_links_finish(full):
    updates = [tight_scenario(seed) for seed in range(40 if full else 3)]
    possible = [update for update in updates if ezsegway.plan(update).plan]
    assert possible
    for update in possible:
        finish(update)


@needs_p4
def test_an_update_in_several_stages_finishes():
    finish(case("parallel-segments"), "two-phase")


@needs_p4
def test_lost_control_packets_are_sent_again():
    out = finish(case("inloop-double"), loss=0.4)
    assert out["control_packets_dropped"] > 0 < out["resends"]


@needs_p4
def test_with_every_control_packet_lost_the_update_stalls_and_no_traffic_suffers():
    settings = LabSettings(loss=1, patience_s=0.5)
    out = ezsegway.lab(case("inloop-pair"), dataplane="bmv2", settings=settings).to_dict()
    assert (out["status"], out["violations"], out["packets_lost"]) == ("stalled", [], 0)
    assert out["reason"].startswith("no report from")


@needs_p4
def test_an_unsafe_update_loses_packets_and_fails_the_audit():
    # From e, the word reaches a in 100 ms and c in 200. Old packets come to c until 300.
    update = scenario(("f", 1, "abcd", "aed"), delay=100)
    update = replace(update, network=replace(update.network, controller_at="e"))
    out = ezsegway.lab(update, "one-shot", dataplane="bmv2").to_dict()
    assert out["status"] == "unsafe"
    assert out["violations"]
    assert out["packets_lost"] > 0


@needs_p4
def test_the_command_refuses_a_strategy_that_the_program_cannot_run(cli):
    flags = "--dataplane", "bmv2", "--strategy", "centralized", "--json"
    outcome = cli("lab", CASES / "waypoint.json", *flags)
    assert (outcome.code, outcome.objects[0]["status"]) == (1, "refused")


def test_without_the_tools_the_command_says_where_to_get_them(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    outcome = cli("lab", CASES / "waypoint.json", "--dataplane", "bmv2")
    assert outcome.code == 2
    assert "p4lang-p4c" in outcome.err
    assert "p4lang-bmv2" in outcome.err


@needs_p4
def test_the_lab_waits_for_a_service_that_the_switch_has_yet_to_register(monkeypatch):
    monkeypatch.setattr(bmv2, "find_switch", lambda: SWITCH)
    call, early = Runtime._call, ["not_yet:"] * 3

    def hasty(self, method, *arguments):
        return call(self, (early.pop() if early else "") + method, *arguments)

    monkeypatch.setattr(Runtime, "_call", hasty)
    finish(case("inloop-pair"))
