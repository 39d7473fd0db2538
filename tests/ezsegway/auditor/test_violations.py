"""Each kind of violation is caught, at the right time and place, and each near miss passes."""

import pytest

from ezsegway.auditor import Overlap, audit, link_loads
from ezsegway.auditor.verdict import Verdict
from tests.ezsegway.auditor.traces import change, trace
from tests.support import scenario

DIAMOND = scenario(("f", 6, "abd", "acd"))
SAFE = (0, "c", "d"), (2, "a", "c"), (3, "b")
TWIST = scenario(("f", 1, "abcd", "acbd"))
GUARDED = scenario(("f", 1, "abwd", "acwd", {"waypoints": ["w"]}), spare=["cd"])


def found(update, *changes, **keys):
    keys.setdefault("finished", False)
    violations = audit(update, trace(update, *changes), **keys).violations
    return [(x.kind, x.t_ms, x.switch or x.link or x.flow) for x in violations]


def test_a_rule_may_go_just_as_the_last_packet_has_passed():
    assert found(DIAMOND, *SAFE, finished=True) == []


def test_black_hole():
    assert found(DIAMOND, (2, "a", "c"), (4, "c", "d")) == [
        ("black-hole", 2, "c"),
        ("in-flight-black-hole", 3, "c"),
    ]


def test_a_black_hole_counts_even_if_it_closes_before_a_packet_gets_there():
    assert found(DIAMOND, (2, "a", "c"), (2.5, "c", "d")) == [("black-hole", 2, "c")]


def test_changes_with_one_time_take_effect_together():
    assert found(DIAMOND, (2, "a", "c"), (2, "c", "d")) == []


def test_a_black_hole_for_a_tiny_share():
    assert ("black-hole", 2, "c") in found(DIAMOND, (2, "a", {"b": 10**9, "c": 1}))


def test_a_rule_for_another_tag_is_no_rule():
    assert ("black-hole", 2, "c") in found(DIAMOND, (0, "c", "d"), (2, "a", "c1"))
    assert found(DIAMOND, (0, "c1", "d7"), (2, "a", "c1")) == []


def test_a_rule_removed_a_microsecond_early():
    assert found(DIAMOND, *SAFE[:2], (2.999, "b")) == [("in-flight-black-hole", 2.999, "b")]


def test_loop():
    assert found(TWIST, (1, "c", "b"))[0] == ("loop", 1, "b")


def test_a_loop_that_a_tag_would_end_is_still_a_loop():
    assert found(TWIST, (0, "b1", "d"), (1, "c", "b1"))[0] == ("loop", 1, "b")


def test_a_packet_in_flight_is_sent_back_over_its_link():
    early = found(TWIST, (1, "b", "d"), (1.5, "c", "b"))
    assert early == [("in-flight-loop", 1.5, "c")]
    assert found(TWIST, (1, "b", "d"), (2, "c", "b")) == []


def test_a_packet_may_meet_a_switch_twice_if_it_crosses_no_link_twice():
    update = scenario(("f", 1, "abced", "abd"), spare=["eb"])
    assert found(update, (1, "b", "d"), (1.5, "e", "b")) == []


def test_waypoint():
    assert found(GUARDED, (0, "c", "d"), (1, "a", "c"))[0] == ("waypoint", 1, "w")
    assert found(GUARDED, (0, "c", "w"), (1, "a", "c")) == []


def test_waypoints_out_of_order():
    update = scenario(("f", 1, "abcd", "abcd", {"waypoints": ["b", "c"]}), spare=["acbd"])
    assert found(update, (0, "c1", "b1"), (0, "b1", "d"), (1, "a", "c1"))[0] == ("waypoint", 1, "c")


def test_only_a_packet_in_flight_misses_the_waypoint():
    update = scenario(("f", 1, "abwd", "awbd", {"waypoints": ["w"]}))
    assert ("in-flight-waypoint", 2, "d") in found(
        update, (1, "a", "w"), (1, "w", "b"), (1, "b", "d")
    )


@pytest.mark.parametrize(("other", "safe"), [(4, True), (4.0001, True), (4.0003, False)])
def test_a_link_may_be_exactly_full(other, safe):
    update = scenario(("f", 6, "abd", "acd"), ("g", other, "cd", "cd"))
    assert found(update, *SAFE) == ([] if safe else [("congestion", 2, ("c", "d"))])


def test_each_direction_has_its_own_capacity():
    assert found(scenario(("f", 6, "abd", "acd"), ("g", 10, "dc", "dc")), *SAFE) == []


def test_a_split_loads_each_link_by_its_share():
    update = scenario(("f", 6, "abd", "acd"), ("g", 8, "cd", "cd"))
    assert found(update, SAFE[0], (2, "a", {"b": 2, "c": 1})) == []
    assert found(update, SAFE[0], (2, "a", "b c")) == [("congestion", 2, ("c", "d"))]


@pytest.mark.parametrize(("volume", "safe"), [(12, True), (12.1, False)])
def test_a_link_that_starts_overloaded_may_not_get_worse(volume, safe):
    update = scenario(("g", 12, "ab", ""), ("f", volume, "", "ab"))
    assert (found(update, (1, "a", "", "g"), (2, "a", "b")) == []) == safe


def test_added_and_withdrawn_flows_send_only_while_their_first_switch_has_a_rule():
    update = scenario(("f", 9, "", "abc"), ("g", 9, "abc", ""))
    changes = (0, "b", "c"), (1, "a", "", "g"), (1, "a", "b"), (2, "b", "", "g")
    assert found(update, *changes, finished=True) == []
    assert found(update, (1, "b", "", "g"))[0] == ("black-hole", 1, "b")


def test_a_pause_is_a_black_hole_unless_allowed_and_then_its_cost_is_counted():
    changes = (0, "c", "d"), (1, "a"), (501, "a", "c"), (502, "b")
    assert found(DIAMOND, *changes) == [("black-hole", 1, "a")]
    allowed = audit(DIAMOND, trace(DIAMOND, *changes), paused={"f"})
    assert (allowed.violations, allowed.lost_mbit) == ((), 3)


def test_a_mixed_path_is_counted_and_is_a_violation_only_where_promised():
    update = scenario(("f", 1, "abcde", "axcye"))
    changes = (0, "x", "c"), (1, "a", "x")
    assert audit(update, trace(update, *changes), finished=False).mixed_flows == 1
    assert found(update, *changes) == []
    assert found(update, *changes, per_packet=True) == [("mixed-path", 5, "e")]


def test_wrong_start():
    violations = audit(DIAMOND, [change(None, "a", "c"), change(None, "c", "d")]).violations
    assert [x.kind for x in violations] == ["wrong-start"]


def test_wrong_end_and_leftover_rule():
    assert found(DIAMOND, SAFE[0], finished=True) == [("wrong-end", 0, "f")]
    assert found(DIAMOND, *SAFE[:2], finished=True) == [("leftover-rule", 2, "b")]


def test_overlap_after_a_merge_is_measured_and_is_no_violation():
    update = scenario(("f", 6, "abcd", "acd"), delay=lambda a, b: 500 if b == "b" else 1)
    result = audit(update, trace(update, (10, "a", "c"), (510, "b")))
    assert result.violations == ()
    assert result.overlap == Overlap(1, 2, pytest.approx(1))


def test_link_loads():
    loads = [
        (t, "".join(arc), bps / 1e6)
        for t, _, arc, bps in link_loads(DIAMOND, trace(DIAMOND, *SAFE))
    ]
    assert loads[:2] == [(None, "ab", 6), (None, "bd", 6)]
    assert sorted(loads[2:]) == [(2, "ab", -6), (2, "ac", 6), (2, "bd", -6), (2, "cd", 6)]


@pytest.mark.parametrize(
    ("changes", "status"),
    [(SAFE, "done"), (SAFE[:2], "done"), (SAFE[:1], "stalled"), (SAFE[1:2], "unsafe")],
)
def test_the_verdict_on_a_trace_alone(changes, status):
    assert Verdict.of(DIAMOND, trace(DIAMOND, *changes)).status == status
