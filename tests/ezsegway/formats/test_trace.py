import json
from pathlib import Path

import pytest

import ezsegway
from ezsegway.formats.trace import read_trace, write_trace
from tests.support import case, scenario

SAMPLE = Path(__file__).with_name("trace-v1.jsonl")
DIAMOND = scenario(("f", 6, "abd", "acd"))
LINE = {"t_ms": 1, "switch": "a", "flow": "f", "next": [{"to": "b", "share": 1}]}


def plain(changes):
    return [
        (
            t_ms,
            switch,
            flow,
            tag,
            [(x.to, x.tag, round(x.weight / sum(y.weight for y in hops), 12)) for x in hops],
        )
        for t_ms, switch, (flow, tag, hops) in changes
    ]


@pytest.fixture
def read(tmp_path):
    def read(*lines, update=DIAMOND, encoding="utf-8", end="\n"):
        text = end.join(
            x if isinstance(x, str) else json.dumps(x, ensure_ascii=False) for x in lines
        )
        (tmp_path / "t.jsonl").write_bytes(text.encode(encoding))
        return plain(read_trace(tmp_path / "t.jsonl", update))

    return read


def test_version_1_is_read_and_written_as_it_always_was(tmp_path):
    changes = read_trace(SAMPLE, DIAMOND)
    assert plain(changes) == [
        (None, "a", "f", 0, [("b", 0, 1)]),
        (None, "b", "f", 0, [("d", 0, 1)]),
        (1, "c", "f", 1, [("d", 0, 1)]),
        (2, "a", "f", 0, [("b", 0, 0.75), ("c", 1, 0.25)]),
        (4.5, "a", "f", 0, [("c", 1, 1)]),
        (5.5, "b", "f", 0, []),
    ]
    write_trace(changes, tmp_path / "again.jsonl")
    assert (tmp_path / "again.jsonl").read_text() == SAMPLE.read_text()


def test_a_simulated_trace_comes_back_as_it_was(tmp_path):
    result = ezsegway.simulate(case("narrow-gap"), conditions=ezsegway.Conditions(jitter_ms=3))
    write_trace(result.trace, tmp_path / "t.jsonl")
    assert plain(read_trace(tmp_path / "t.jsonl", result.scenario)) == plain(result.trace)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_it(read, encoding):
    assert read(LINE, " ", LINE, "", encoding=encoding, end="\r\n") == read(LINE, LINE)


def test_what_another_tool_may_leave_out_or_add(read):
    hop = {"to": "b", "port": 3}
    assert read(LINE | {"next": [hop], "cookie": [1]}) == [(1, "a", "f", 0, [("b", 0, 1)])]


def test_rounded_repeated_and_empty_shares(read):
    hops = [{"to": to, "share": share} for to, share in [("b", 0.333), ("c", 0), ("b", 0.666)]]
    assert read(LINE | {"next": hops}) == read(LINE)


def test_lines_are_put_in_order_of_time_and_ties_keep_theirs(read):
    lines = LINE | {"t_ms": 2, "tag": 7}, LINE | {"t_ms": 2, "tag": 5}, LINE
    assert [change[3] for change in read(*lines)] == [0, 7, 5]


def test_numbers_are_names_and_a_name_may_hold_a_line_separator(read):
    update = scenario(("7", 1, ["1.10", "é\u2028"], []))
    line = '{"t_ms": null, "switch": 1.10, "flow": 7, "next": [{"to": "é\u2028", "share": 1}]}'
    assert read(line, update=update) == [(None, "1.10", "7", 0, [("é\u2028", 0, 1)])]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"t_ms": 1, "swi', "the line ends inside an object"),
        ('{"t_ms": 1,', "the line ends inside an object"),
        ("{'t_ms': 1}", "column 2: not valid JSON"),
        ("[", "found a list"),
        ("7", "found 7"),
        ('{"x": ' + "[" * 100_000, "nesting too deep"),
        ('{"t_ms": 1, "t_ms": 2}', "a key is given twice"),
        ({"t_ms": 1, "event": "done"}, 'the key "next" is missing'),
        ({"next": [], "tms": 1}, 'the key "t_ms" is missing; is "tms" meant for it?'),
        (LINE | {"format": 2}, "cannot read trace format 2; upgrade ezsegway"),
        (LINE | {"t_ms": None}, "must come first"),
        *(
            (LINE | {"t_ms": x}, "t_ms: expected a number")
            for x in (-1, "1", True, float("nan"), 1e12)
        ),
        *((LINE | {"tag": x}, "tag: expected a whole number") for x in (-1, 0.5, None, "1")),
        (LINE | {"Tag": 1}, 'must be written "tag"'),
        (LINE | {"switch": "A"}, 'the scenario has no switch "A"; did you mean "a"?'),
        (LINE | {"switch": ["a"]}, "expected the name of a switch"),
        (LINE | {"flow": "zz"}, 'the scenario has no flow "zz"'),
        (LINE | {"switch": "d"}, "flow f ends at d"),
        (LINE | {"next": "b"}, "next: expected a list"),
        (LINE | {"next": [{"to": "d", "share": 1}]}, "the scenario has no link a-d"),
        (LINE | {"next": [{"to": "b", "share": 0.5}]}, "the shares sum to 0.5, not 1"),
        (LINE | {"next": [{"to": "b", "share": 100}]}, "share: expected a number from 0 to 1,"),
        (LINE | {"next": [{"to": "b"}, {"to": "c"}]}, 'the key "share" is missing'),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_line_is_named_with_its_cause(read, line, cause):
    with pytest.raises(ezsegway.InputError, match=r"t\.jsonl: line 3: ") as error:
        read(LINE, "", line)
    assert cause in str(error.value)


def test_an_empty_file_is_a_trace_only_of_an_empty_network(read):
    assert read(update=scenario(("f", 1, "", "ab"))) == []
    with pytest.raises(ezsegway.InputError, match="the file is empty"):
        read()
