import json
from dataclasses import replace
from itertools import product
from random import Random

import pytest

import ezsegway
from global_ctl.errors import Refusal
from global_ctl.strategies.incremental import Rounds, Settings
from global_ctl.strategies.incremental.policies.edge import Exchange
from global_ctl.strategies.incremental.policies.slicing import PolicyChange
from global_ctl.strategies.incremental.policies.tables import TableChange
from tests.simulation.policies import FIELDS, random_policy, treat
from tests.support import ROOT, document

PAPERS = ROOT / "examples" / "papers"


def example(name):
    return json.loads((PAPERS / f"incremental-{name}.json").read_text())


def run(data, **settings):
    given = {"list-rules": "true"} | {name: str(value) for name, value in settings.items()}
    made = ezsegway.scenario_from_dict(data)
    return ezsegway.simulate(made, "incremental", options=ezsegway.Options(settings=given))


def test_figure_4_moves_rules_1_and_4_together():
    notes = run(example("figure-4"), rounds=2).plan.notes
    assert sorted(x["move"] for x in notes["rules"]["rounds"]) == [["1", "4"], ["2", "3"]]
    assert (notes["one_round_overhead_percent"], notes["overhead_percent"]) == (100, 50)


def test_slices_follow_priorities_and_rewrites():
    made = ezsegway.scenario_from_dict(example("wildcards"))
    slices = PolicyChange.of(made.sections["policy"]).slices
    met = [(x.id, *(tuple(r.number for r in y.rules) for y in (x.old, x.new))) for x in slices]
    assert met == [
        ("web/1", (0,), (0,)),
        ("web/2", (3, 5, 1), (3, 5, 1)),
        ("web/3", (3, 5, 1), (4, 6, 2)),
        ("web/4", (4, 6, 2), (4, 6, 2)),
    ]
    assert [flow.id for flow in made.flows] == ["web/2", "web/3/old", "web/3/new", "web/4"]
    assert (slices[0].volume, sum(x.volume for x in slices)) == (0, 80_000_000)
    assert not any(flow.match for flow in made.flows)


@pytest.mark.parametrize(
    ("last_rule", "has_match"),
    [({"to": "b"}, True), ({"to": None}, False), ({"to": "b", "rewrite": {"eth_dst": 1}}, False)],
)
def test_a_slice_gets_a_match_only_if_a_flow_does_what_its_rules_do(last_rule, has_match):
    policy = {
        "ingress": [{"id": "x", "switch": "a", "match": {"ipv4_dst": "10.0.0.0/8"}}],
        "old": [],
        "new": [{"switch": "a", "to": "b"}, {"switch": "b", **last_rule}],
    }
    (flow,) = ezsegway.scenario_from_dict(document(spare=["ab"]) | {"policy": policy}).flows
    assert bool(flow.match) == has_match


def test_a_policy_is_planned_from_the_tags_and_paths_in_force():
    made = ezsegway.scenario_from_dict(example("wildcards"))
    tagged = [replace(x, old=tuple(r._replace(tags=(0, 1, 0)) for r in x.old)) for x in made.flows]
    assert ezsegway.simulate(replace(made, flows=tuple(tagged)), "incremental").status == "done"
    moved = replace(made, flows=(*tagged[:-1], replace(tagged[-1], old=tagged[-1].new)))
    assert "web/4 is not on the path" in ezsegway.plan(moved, "incremental").reason


def test_a_policy_can_be_saved_and_loaded(tmp_path):
    for name in ("wildcards", "figure-4"):
        made = ezsegway.scenario_from_dict(example(name))
        ezsegway.save_scenario(made, tmp_path / "saved.json")
        assert ezsegway.load_scenario(tmp_path / "saved.json") == made


@pytest.mark.parametrize(("fault", "policy"), [("late", "new"), ("early", "old")])
def test_the_check_catches_an_entry_added_late_or_removed_early(fault, policy):
    made = ezsegway.scenario_from_dict(example("figure-4"))
    tables = TableChange.of(made.sections["policy"])
    rounds = Rounds(made, tables, Settings(rounds=2), ezsegway.Options())
    steps = [(step.entries, step.slices) for step in rounds.steps]
    tables.check(steps)
    (added, _), _, (removed, _), *_, (last, _) = steps
    if fault == "late":
        steps[0] = Exchange(added.put[1:]), ()
    else:
        steps[2] = Exchange((), [*removed.drop, last.drop[0]]), ()
    with pytest.raises(Refusal, match=f"would stray from the {policy} policy"):
        tables.check(steps)


def test_the_entries_that_stamp_versions_count_toward_the_cap():
    """One rule on `a` lets in four slices. Each needs an entry of its own there, to move alone."""
    rules = [{"switch": "a", "to": "b"}]
    rules += [{"switch": "b", "match": {"ip_dscp": n}, "to": "b"} for n in range(3)]
    new = [rule | {"rewrite": {"eth_dst": 1}} for rule in rules]
    policy = {"ingress": [{"id": "x", "switch": "a"}], "old": rules, "new": new}
    data = document(spare=["ab"]) | {"policy": policy}
    assert run(data, cap=300).plan.notes["overhead_percent"] == 300
    assert "a needs 4 rules and may hold 3" in run(data, cap=200).reason


def test_slices_that_swap_full_links_are_refused_even_if_their_last_switches_change():
    def rules(*hops):
        ends = [{"switch": switch, "to": switch} for switch in "bc"]
        return ends + [
            {"switch": "a", "match": {"ip_dscp": n}, "to": to} for n, to in enumerate(hops)
        ]

    ingress = [{"id": n, "switch": "a", "match": {"ip_dscp": n}, "volume_mbps": 10} for n in (0, 1)]
    policy = {"ingress": ingress, "old": rules("b", "c"), "new": rules("c", "b")}
    assert run(document(spare=["bac"]) | {"policy": policy}).status == "refused"
    assert run(document(spare=["bac"], ab=20) | {"policy": policy}).status == "done"


def stamped_by(slices, switch, header):
    """The first slice whose pattern holds the packet, as the ingress switch would pick it."""
    fields = header | {"eth_type": 0x0800}
    for piece in (x for x in slices if x.old.path[0] == switch):
        if all(fields[k] & mask == value for k, value, mask in piece.headers.pattern.to_match()):
            return piece.id
    return None


def test_every_packet_sees_one_whole_policy_at_every_step(full):
    headers = [dict(zip(FIELDS, x, strict=True)) for x in product(range(4), repeat=2)]
    for seed in range(300 if full else 6):
        random = Random(seed)
        rules = {"old": random_policy(random), "new": random_policy(random)}
        ingress = [{"id": x, "switch": x, "match": {"eth_type": 0x0800}} for x in "ab"]
        data = document(spare=["abcdac", "bd"]) | {"policy": {"ingress": ingress, **rules}}
        result = run(data, rounds=3)
        assert result.status == "done"
        listed = result.plan.notes["rules"]
        slices = PolicyChange.of(result.scenario.sections["policy"]).slices
        held = {"old": set(range(16)) - set(listed["remove_first"]), "new": set()}
        moved = set()
        for each in listed["rounds"]:
            for step in ("add", "move", "remove"):
                if step == "add":
                    held["new"] |= set(each["add"])
                elif step == "move":
                    moved |= set(each["move"])
                    held["old"] -= {old for old, _ in each["overwrite"]}
                    held["new"] |= {new for _, new in each["overwrite"]}
                else:
                    held["old"] -= set(each["remove"])
                for switch, header in product("ab", headers):
                    version = "new" if stamped_by(slices, switch, header) in moved else "old"
                    whole = treat(rules[version], range(16), switch, header)
                    assert treat(rules[version], held[version], switch, header) == whole, seed
        assert (held["old"], held["new"] | set(listed["add_last"])) == (set(), set(range(16)))


@pytest.mark.parametrize(
    ("key", "entry", "words"),
    [
        ("old", {"switch": "Z", "to": "B"}, "old, item 9: unknown switch Z"),
        ("new", {"switch": "A", "to": "D"}, "new, item 9: no link A-D"),
        ("new", {"switch": "B", "to": "D"}, "new, items 5 and 9: they overlap on B"),
        ("new", {"switch": "D", "priority": 1, "to": "B"}, "new, item 9: sends packets back to B"),
        ("new", {"switch": "D", "rewrite": {"tcp_dst": 1}, "to": "D"}, "needs eth_type"),
        (
            "new",
            {"switch": "D", "match": {"ipv4_dts": 1}, "to": "D"},
            "item 9: match: unknown field",
        ),
        ("ingress", {"id": "1", "switch": "A"}, "ingress 1: duplicate id"),
        ("ingress", {"id": "5", "switch": "Z"}, "ingress 5: unknown switch Z"),
        ("ingress", {"id": "5", "switch": "A", "match": {"ipv4_dst": "10.0.1.7"}}, "take all its"),
    ],
)
def test_a_bad_policy_is_an_input_error_that_names_the_place(key, entry, words):
    data = example("figure-4")
    data["policy"][key].append(entry)
    with pytest.raises(ezsegway.InputError, match="policy") as raised:
        ezsegway.scenario_from_dict(data)
    assert words in str(raised.value)


def test_a_listed_flow_must_agree_with_its_slice():
    data = example("figure-4")
    data["flows"] = [{"id": "1", "volume_mbps": 10, "old": ["A", "B"], "new": ["A", "B"]}]
    with pytest.raises(ezsegway.InputError, match="flow 1 is listed with other paths"):
        ezsegway.scenario_from_dict(data)


def test_a_switch_may_be_spelt_with_either_form_of_its_accent():
    text = json.dumps(example("figure-4"), ensure_ascii=False)
    composed, decomposed = (json.loads(text.replace('"B"', f'"{x}"')) for x in ("\xe9", "e\u0301"))
    mixed = composed | {"policy": decomposed["policy"]}
    assert ezsegway.scenario_from_dict(mixed) == ezsegway.scenario_from_dict(composed)
