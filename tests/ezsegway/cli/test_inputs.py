import json
import subprocess
import sys
from itertools import pairwise
from unicodedata import normalize

import pytest

import ezsegway
from tests.support import CASES, ROOT, document

EXAMPLES = ROOT / "examples" / "networks"


@pytest.fixture
def now(cli, tmp_path):
    path = tmp_path / "now.json"
    done = cli("import", EXAMPLES / "links.csv", "--demands", EXAMPLES / "demands.csv", "-o", path)
    assert (done.code, done.out) == (0, "")
    assert "9 switches, 13 links, 12 flows" in done.err
    assert "assumed: the delays of 13 links come from their lengths" in done.err
    return path


def test_from_two_lists_to_a_safe_update_and_the_next(cli, now, tmp_path):
    first, second = tmp_path / "first.yaml", tmp_path / "second.json"
    assert cli("reroute", now, "--link", "Luzern-Bern", "-o", first).code == 0
    assert cli("rebalance", first, "--after", "-o", second).code == 0
    one, two = map(ezsegway.load_scenario, (first, second))
    assert any({"Bern", "Luzern"} == set(x) for f in one.flows for x in pairwise(f.old[0].path))
    assert all({"Bern", "Luzern"} != set(x) for f in one.flows for x in pairwise(f.new[0].path))
    assert [flow.old for flow in two.flows] == [flow.new for flow in one.flows]
    assert [x["status"] for x in cli("simulate", first, second, "--json").objects] == ["done"] * 2
    (facts,) = cli("check", second, "--json").objects
    assert facts["new_peak"] < facts["old_peak"]


def test_a_refusal_exits_1_and_writes_nothing(cli, now, tmp_path):
    done = cli("reroute", now, "--switch", "Bern", "-o", tmp_path / "x.json")
    assert (done.code, done.out, (tmp_path / "x.json").exists()) == (1, "", False)
    assert done.err.startswith("refused: there is no room for ")


def test_a_file_is_replaced_only_by_force(cli, now):
    before = now.read_bytes()
    assert (cli("rebalance", now, "-o", now).code, now.read_bytes()) == (2, before)
    assert cli("rebalance", now, "-o", now, "--force").code == 0
    assert now.read_bytes() != before


def test_a_target_with_no_safe_way_there_is_written_and_flagged(cli):
    done = cli("rebalance", CASES / "no-safe-order.json", "--peak", 100)
    assert (done.code, json.loads(done.out)["name"]) == (1, "no-safe-order")
    assert "no safe way there" in done.err


def test_a_links_names_may_hold_the_separator(cli, tmp_path):
    flow = "f", 1, ["a-1", "b"], ["a-1", "b"]
    spare = [["a-1", "a", "1-b", "b"]]
    (tmp_path / "x.json").write_text(json.dumps(document(flow, spare=spare)))
    unclear = cli("reroute", tmp_path / "x.json", "--link", "a-1-b")
    assert (unclear.code, "write a,1-b or a-1,b" in unclear.err) == (2, True)
    clear = cli("reroute", tmp_path / "x.json", "--link", "a-1,b")
    assert json.loads(clear.out)["flows"][0]["new"] == spare[0]


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ([], "give at least one --link"),
        (["--link", "Bern"], "expected two switches"),
        (["--link", "St. Gallen-Lugana"], 'unknown switch Lugana; did you mean "Lugano"?'),
        (["--link", "Basel-Lugano"], "no link Basel-Lugano; Basel has Zürich, Bern, Neuchâtel"),
        (["--switch", "Bern", "--peak", "nan"], "the peak must be above 0%"),
    ],
)
def test_bad_usage_exits_2(cli, now, args, message):
    done = cli("reroute", now, *args)
    assert (done.code, done.out, message in done.err) == (2, "", True)


def test_check_reports_on_every_file(cli, tmp_path):
    bad = tmp_path / "bad.json"
    bad.write_text(json.dumps(document(("red", -1, "ab", "ab"))))
    files = bad, CASES / "target-overloaded.json", EXAMPLES / "ring.json", EXAMPLES / "square.yaml"
    done = cli("check", *files, "--json")
    assert (done.code, [x["valid"] for x in done.objects]) == (2, [False, True, False, True])
    assert f"error: {bad}: flow red: volume_mbps: must be at least 0" in done.err
    assert "s2->s3 has capacity 10 Mbps and load 16 Mbps" in done.objects[1]["warnings"][0]
    assert "`ezsegway import`" in done.objects[2]["error"]
    assert "`ezsegway import`" in cli("check", EXAMPLES / "ring.gml").err
    assert cli("check", files[-1]).code == 0


def test_a_json_scenario_needs_none_of_the_slow_imports():
    program = f"""
import atexit, sys
from ezsegway.cli import main
slow = {{"networkx", "yaml", "topohub", "highspy"}}
atexit.register(lambda: print(sorted(slow & set(sys.modules))))
main(["check", {str(CASES / "waypoint.json")!r}])
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert done.stdout.splitlines()[-1] == b"[]"


def test_check_warns_of_names_that_look_like_one_switch(cli, tmp_path):
    path = tmp_path / "twins.json"
    path.write_text(json.dumps(document(("f", 1, "ab", "acb"), spare=["Ab"])))
    (facts,) = cli("check", path, "--json").objects
    assert facts["valid"] and facts["warnings"] == ['"A" and "a" are different switches']


@pytest.mark.parametrize(("ours", "theirs"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_audit_takes_both_spellings_of_an_accent_for_one_name(cli, tmp_path, ours, theirs):
    path = ["Zürich", "Genève"]
    rule = {"t_ms": None, "switch": path[0], "flow": "café", "next": [{"to": path[1]}]}
    files = tmp_path / "accent.json", tmp_path / "accent.jsonl"
    contents = document(("café", 1, path, path)), rule
    for file, content, form in zip(files, contents, (ours, theirs), strict=True):
        file.write_text(normalize(form, json.dumps(content, ensure_ascii=False)), "utf-8")
    done = cli("audit", *files, "--json")
    assert (done.code, done.objects[0]["violations"]) == (0, [])
