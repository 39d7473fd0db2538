from collections import Counter
from dataclasses import replace

import pytest

from ezsegway.formats.matches import parse_match
from global_ctl import strategies
from global_ctl.drivers.staged import StagedDriver
from global_ctl.errors import Refusal
from global_ctl.options import Options
from global_ctl.p4 import wire
from global_ctl.p4.entries import rule_entry
from global_ctl.p4.layout import Layout
from global_ctl.p4.packets import check_update
from global_ctl.p4.wire import Kind, TaskHeader
from protocol.messages import SetRules
from protocol.rules import FIELD_BITS, WHOLE, Field, Hop, Rule
from tests.support import FINISHING_CASES, case, needs_shared, scenario, workload

DETOUR = scenario(("f", 1, "ab", "acb"))


def stages_of(scenario, strategy="segway", driver=None):
    driver = driver or strategies.prepare(scenario, strategy, Options()).driver
    return check_update(scenario, driver)


def tasks_of(stages):
    (stage,) = stages
    return {
        switch: [wire.body_of(frame, TaskHeader) for frame in stage.frames(switch)]
        for switch in stage.tasks
    }


def setting(*rules):
    return StagedDriver(1, [(0, {"a": SetRules(1, 0, rules)})])


@pytest.mark.parametrize("name", FINISHING_CASES)
def test_each_signal_goes_to_the_one_task_that_awaits_it(name):
    tasks, neighbours = tasks_of(stages_of(case(name))), case(name).network.neighbours
    sent, awaited = Counter(), Counter()
    for switch, headers in tasks.items():
        beyond = dict(enumerate(neighbours[switch], 1))
        for index, task in enumerate(headers):
            if task.send_port:
                sent[switch, beyond[task.send_port], task.send_kind, task.send_task] += 1
            if task.await_port:
                awaited[beyond[task.await_port], switch, task.await_kind, index] += 1
    assert sent == awaited


def test_a_head_with_several_lanes_changes_its_rule_once_they_are_all_ready():
    spread = {"abz": 0.25, "acz": 0.25, "adz": 0.25, "aez": 0.25}
    added = tasks_of(stages_of(scenario(("f", 4, "", spread))))["a"]
    assert [task.await_kind for task in added] == [Kind.GOOD_TO_MOVE] * 4
    assert [(task.wakers, task.wake_first) for task in added] == [
        (0, 1),
        (1, 2),
        (1, 3),
        (1, wire.NONE),
    ]
    assert [task.change for task in added] == [0, 0, 0, wire.to_vector([WHOLE // 4] * 4, 32)]

    flip, *rest = tasks_of(stages_of(scenario(("f", 4, spread, ""))))["a"]
    assert flip.change == wire.to_vector([-WHOLE // 4] * 4, 32)
    assert [(task.wakers, task.rule) for task in rest] == [(1, wire.NONE)] * 4
    assert len({task.send_port for task in [flip, *rest]} - {wire.NO_PORT}) == 4


def test_a_hop_in_use_keeps_its_place_and_an_emptied_one_gives_it_up():
    layout = Layout("a", {"b": 2, "c": 3, "d": 4})
    for hops in ("bc", "c", "dc"):
        task = layout.replacing(Rule("f", 0, tuple(Hop(to, 0, 1) for to in hops)))
        layout.book([task])
    places, change = layout.vectors(task.rule, task.change)
    assert (wire.from_vector(places, 16)[:3], change) == ([4 << 8, 3 << 8, 0], 1)


@needs_shared
def test_a_b4_update_fits_several_times_over():
    assert max(map(len, tasks_of(stages_of(workload("b4-001"))).values())) < wire.MAX_TASKS / 4


@pytest.mark.parametrize(
    ("rules", "reason"),
    [
        ([Rule("f", 256, (Hop("b", 0, 1),))], "256 tags for flow f"),
        ([Rule("f", 0, (Hop("b", 256, 1),))], "256 tags for flow f"),
        ([Rule("f", 0, tuple(Hop("c", tag, 1) for tag in range(8)))], "9 hops for flow f"),
        ([Rule("f", 0, (Hop("b", 0, 1 << 31),))], "33 bits of weight"),
        ([Rule(f"g{n // 16}", n % 16, ()) for n in range(4097)], "4097 tasks"),
    ],
)
def test_a_plan_beyond_a_limit_is_refused(rules, reason):
    with pytest.raises(Refusal, match=f"a would need {reason}"):
        stages_of(DETOUR, driver=setting(*rules))


def test_a_switch_with_too_many_ports_is_refused():
    with pytest.raises(Refusal, match="255 ports"):
        Layout("a", {str(port): port for port in range(2, 256)})


@pytest.mark.parametrize("strategy", ["paper", "centralized"])
def test_a_strategy_that_needs_timers_or_the_controller_is_refused(strategy):
    with pytest.raises(Refusal, match="cannot run this strategy"):
        stages_of(DETOUR, strategy)


def test_an_emptied_rules_index_is_used_again_once_the_others_are_taken():
    layout = Layout("a", {"b": 2})
    layout.load(Rule(f"f{n}", 0, (Hop("b", 0, 1),)) for n in range(wire.MAX_RULES))
    extra = Rule("extra", 0, (Hop("b", 0, 1),))
    with pytest.raises(Refusal, match="16385 rules"):
        layout.book([layout.replacing(extra)])
    layout.book([layout.replacing(Rule("f7", 0, ()))])
    layout.book([layout.replacing(extra)])
    assert layout.indices["extra", 0] == 7


@pytest.mark.parametrize("match", [{"vlan_vid": 3840}, {"eth_type": 0x88B6}, {"in_port": 255}])
def test_a_match_on_what_the_program_keeps_for_itself_is_refused(match):
    flows = (replace(DETOUR.flows[0], match=parse_match(match)),)
    with pytest.raises(Refusal, match="flow f: the P4 program"):
        stages_of(replace(DETOUR, flows=flows))


@pytest.mark.parametrize("name", FIELD_BITS)
def test_every_match_field_counts_in_an_entrys_key(name):
    one, other = (rule_entry("a", "f", 0, (Field(name, x, 3),), 0, 0) for x in (1, 2))
    assert one.key != other.key
