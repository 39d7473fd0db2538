import json
import math
import unicodedata
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ezsegway
from ezsegway import InputError, scenario_from_dict
from ezsegway.formats import scenario as reading
from tests.support import document, scenario

FIRST_FORMAT = Path(__file__).with_name("scenario-v1.json")


def square():
    return document(("red", 5, "abd", "acd"), ("blue", 1, "ab", "ab"))


def edited(place, value):
    data = holder = square()
    *steps, last = (int(step) if step.isdigit() else step for step in place.split("."))
    for step in steps:
        holder = holder[step]
    if value is ...:
        del holder[last]
    else:
        holder[last] = value
    return data


def test_a_file_of_the_first_format_still_opens():
    loaded = ezsegway.load_scenario(FIRST_FORMAT)
    spread, added, withdrawn, background = loaded.flows
    assert (loaded.name, loaded.network.controller) == ("first format", "fw")
    assert loaded.network.capacity["7", "side"] == 40_500_000
    assert loaded.network.positions == {"Zürich 1": (8.54, 47.38)}
    assert [(x.path[-2], x.bps) for x in spread.new] == [("fw", 5_000_000), ("side", 15_000_000)]
    assert spread.waypoints == ("fw",)
    assert {x.name: x.value for x in spread.match} == {
        "eth_type": 0x800,
        "ip_proto": 17,
        "ipv4_dst": 0x0A010000,
        "udp_dst": 53,
    }
    assert (added.old, withdrawn.new, background.id, background.changes) == ((), (), "4", False)
    assert ezsegway.simulate(loaded).status == "done"


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("flows.0.new", ["a", "x", "d"], "flow red: new: unknown switch x"),
        ("flows.0.new", ["a", "C", "d"], 'flow red: new: unknown switch C; did you mean "c"?'),
        ("flows.0.old", ["a", "d"], "flow red: old: no link a-d"),
        ("flows.0.old", list("ababd"), "flow red: old: the path repeats a"),
        ("flows.0.old", ["a"], "flow red: old: a path needs at least two switches"),
        ("flows.0.new", ["a", "c"], "flow red: its paths' ends differ: a to d and a to c"),
        ("flows.1.id", "red", "flow red: duplicate id"),
        ("flows.0.volume_mbps", -1, "flow red: volume_mbps: must be at least 0, not -1"),
        (
            "flows.0.volume_mbps",
            math.nan,
            "flow red: volume_mbps: must be a finite number, not NaN",
        ),
        ("flows.0.volume_mbps", True, "flow red: volume_mbps: must be a number, not true"),
        ("flows.0.volume_mbps", "5,5", 'must be a number, not "5,5"; write it as 1250.5'),
        ("flows.0.volume_mbps", 1e300, "flow red: volume_mbps: must be at most 1,000,000,000"),
        ("flows.0.volume_mbps", 10**400, "flow red: volume_mbps: "),
        ("flows.0.volume_mbps", ..., 'flow red: the key "volume_mbps" is missing'),
        ("flows.0.id", ..., 'flows, item 1: the key "id" is missing'),
        ("flows.0.old", None, "flow red: old: must be a list, not null; write []"),
        ("flows.0.old", ["a", False], "flow red: old, item 2: must be text, not false; put quotes"),
        ("flows.0.old", [{"path": list("abd"), "share": 0.5}], "old: the shares sum to 0.5, not 1"),
        ("flows.0.waypoints", ["b"], "flow red: new: the path misses waypoint b"),
        ("flows.0.waypoints", ["z"], "flow red: waypoints: unknown switch z"),
        ("flows.0.waypoint", ["b"], 'flow red: unknown key "waypoint"; did you mean "waypoints"?'),
        ("flows.0.old", [{"path": [], "shar": 1}], 'key "shar"; did you mean "share"?'),
        ("flows.0.match", {"ipv4_dts": 1}, 'unknown field "ipv4_dts"; did you mean "ipv4_dst"?'),
        ("flows.0.match", {"udp_dst": 70000}, "flow red: match: 70000 is not a value of udp_dst"),
        ("network.links.0.delay_ms", -2, "link a-b: delay_ms: must be at least 0, not -2"),
        ("network.links.0.capacity_mbps", math.inf, "link a-b: capacity_mbps: must be a finite"),
        ("network.links.0.dealy", 1, 'link a-b: unknown key "dealy"; did you mean "delay_ms"?'),
        ("network.links.0.colour", 1, "the keys here are a, b, capacity_mbps, delay_ms"),
        ("network.links.0.b", "a", "link a-a joins a switch to itself"),
        ("network.links.1.b", "b", "link a-b is listed twice"),
        ("network.links.0.b", "b ", 'no link a-b; "b " and "b" are different switches'),
        ("network.links", [], "network: links: must list at least 1"),
        ("network.controller", "z", "network: controller: unknown switch z"),
        ("network.positions", {"a": [1, math.nan]}, "positions: a, item 2: must be a finite"),
        ("network.positions", {"a": [1]}, "positions: a: a value is missing"),
        ("Flows", [], 'unknown key "Flows"; did you mean "flows"?'),
        ("format", 2, "format 2 is newer than this release, which reads format 1; upgrade"),
        ("format", True, "format: must be the number 1, not true"),
        ("name", "\ud800", "name: is not valid Unicode"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_a_malformed_scenario_names_the_place_and_the_cause(place, value, message):
    with pytest.raises(InputError) as raised:
        scenario_from_dict(edited(place, value))
    assert message in str(raised.value)


def test_a_misspelt_key_is_named_before_the_one_that_it_leaves_missing():
    data = edited("flows.0.volume_mbps", ...)
    data["flows"][0]["volume"] = 5
    with pytest.raises(InputError, match='unknown key "volume"; did you mean "volume_mbps"'):
        scenario_from_dict(data)


def test_at_one_first_switch_overlapping_matches_must_nest_or_differ_in_priority():
    wide, narrow = ({"match": {"ipv4_dst": x}} for x in ("10.0.0.0/8", "10.1.2.3"))
    dns = {"match": "udp,tp_dst=53"}
    for path, keys in ("cb", wide), ("ac", narrow), ("ac", dns | {"priority": 1}):
        assert len(scenario(("x", 1, "ab", "ab", wide), ("y", 1, path, path, keys)).flows) == 2
    for keys in wide, dns:
        with pytest.raises(InputError, match="flows x and y: their matches overlap on a"):
            scenario(("x", 1, "ab", "ab", wide), ("y", 1, "ac", "ac", keys))


def test_an_accent_may_be_typed_either_way_and_keeps_the_links_spelling():
    apart = unicodedata.normalize("NFD", "é")
    data = document(("f", 1, [apart, "b"], [apart, "b"]))
    data["flows"][0]["new"] = ["é", "b"]
    (flow,) = scenario_from_dict(data).flows
    assert flow.new[0].path == (apart, "b")


def test_too_many_flows_are_refused_before_any_is_read(monkeypatch):
    monkeypatch.setattr(reading, "MAX_FLOWS", 2)
    with pytest.raises(InputError, match="more than the limit of 2"):
        scenario_from_dict(edited("flows", [None] * 3))


@pytest.mark.parametrize("suffix", [".json", ".yaml"])
def test_a_saved_scenario_loads_the_same(tmp_path, suffix):
    names = ["no", "010", "1e3", "1.10", "null", "true", "-0", "a: b", " x", "Łódź 🚀", "#", "7"]
    for original in ezsegway.load_scenario(FIRST_FORMAT), scenario(("f", 1e-5, names, names)):
        ezsegway.save_scenario(original, tmp_path / f"saved{suffix}")
        assert ezsegway.load_scenario(tmp_path / f"saved{suffix}") == original


def places(value, place=()):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in items:
        yield (*place, key)
        if isinstance(item, dict | list):
            yield from places(item, (*place, key))


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["", "fw", "7", "{"]),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["path", "id", "a"]), inner),
    max_leaves=4,
)


@settings(max_examples=200)
@given(st.sampled_from(list(places(json.loads(FIRST_FORMAT.read_bytes())))), ANYTHING)
def test_any_value_anywhere_loads_or_gets_one_line_in_plain_words(place, value):
    data = holder = json.loads(FIRST_FORMAT.read_bytes())
    for step in place[:-1]:
        holder = holder[step]
    holder[place[-1]] = value
    try:
        loaded = scenario_from_dict(data)
    except InputError as error:
        assert not any(word in str(error) for word in ("\n", "Input", "Entry", "valid "))
    else:
        assert scenario_from_dict(ezsegway.scenario_to_dict(loaded)) == loaded
