"""The daemons, over real sockets."""

import json
import re
import socket
from dataclasses import replace
from urllib.request import ProxyHandler, build_opener

import pytest
import zmq

import ezsegway
from ezsegway.service import connection
from ezsegway.service.client import Client
from global_ctl.model import make_routes
from protocol.codec import encode
from protocol.messages import Failed
from protocol.security.keys import Keys, endpoint, new_key
from tests.ezsegway.service.processes import CONTROLLER, Service, eventually
from tests.support import ROOT, document, scenario

pytestmark = pytest.mark.lab

FLOWS = ("red", 6, "abd", "acd"), ("blue", 6, "acd", "abd")
SWAP = scenario(*FLOWS)
BEFORE = replace(SWAP, flows=tuple(replace(flow, new=flow.old) for flow in SWAP.flows))


def next_hops(service, flow):
    rules = {name: service.rules(name) for name in "abcd"}
    return {s: hops for s in rules for (name, _), hops in rules[s].items() if name == flow}


def metric(service, name):
    url = f"http://127.0.0.1:{service.ports['metrics_port']}/metrics"
    with build_opener(ProxyHandler({})).open(url) as page:
        found = re.search(rf"^ezsegway_{re.escape(name)} (\S+)$", page.read().decode(), re.M)
    return float(found[1]) if found else 0


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Service(SWAP.network, tmp_path_factory.mktemp("run") / "service") as service:
        yield service


@pytest.fixture
def service(running):
    running.ready()
    assert running.client.apply(BEFORE, force=True).state == "done"
    return running


@pytest.fixture
def operator(service, cli, monkeypatch):
    monkeypatch.chdir(service.folder.parent)
    (service.folder.parent / "swap.json").write_text(json.dumps(document(*FLOWS)))
    return cli


def test_apply_moves_the_flows_and_a_second_time_is_stale(service, operator):
    first = operator("apply", "swap.json", "--json")
    assert (first.code, first.objects[0]["state"]) == (0, "done")
    assert next_hops(service, "red") == {"a": ["c"], "c": ["d"]}
    again = operator("apply", "swap.json")
    assert again.code == 1
    assert "refused: stale: flow red is not on its old paths" in again.out
    assert operator("apply", "swap.json", "--force").code == 0
    assert operator("apply", "swap.json", "--old").code == 0
    assert next_hops(service, "red") == {"a": ["b"], "b": ["d"]}


def test_a_dry_run_changes_nothing(service, operator):
    latest = service.client.history(1)
    plan = operator("apply", "swap.json", "--dry-run", "--json")
    assert (plan.code, plan.objects[0]["splits"] > 0) == (0, True)
    assert operator("apply", "swap.json", "--dry-run", "--no-split").code == 1
    assert service.client.history(1) == latest
    assert next_hops(service, "red") == {"a": ["b"], "b": ["d"]}


def test_status_current_rollback_and_history(service, operator):
    operator("apply", "swap.json")
    assert operator("status").out.startswith("in step with the switches: 2 flows, 4 of 4 agents")
    now = json.loads(operator("current").out)
    assert [(f["id"], f["old"], f["new"]) for f in now["flows"]] == [
        ("red", [*"acd"], [*"acd"]),
        ("blue", [*"abd"], [*"abd"]),
    ]
    assert operator("rollback").code == 0
    assert next_hops(service, "red") == {"a": ["b"], "b": ["d"]}
    applied, undone = operator("history", "--json", "--limit", 2).objects
    assert (undone["name"], undone["operator"]) == (f"rollback of {applied['number']}", "operator")
    assert metric(service, 'updates_total{state="done"}') >= 3


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["abort"], "no update is running or queued"),
        (["abort", 1], "update 1 has ended"),
        (["rollback", 10**30], "does not understand"),
        (["rollback", 9999], "there is no update 9999"),
        (["apply", "swap.json", "--strategy", "segwy"], "did you mean segway"),
        (["apply", "swap.json", "--set", "x=1"], "unknown setting 'x'"),
        (["apply", "swap.json", "--without", "z"], "unknown switch z"),
        (["apply", ROOT / "examples/cases/waypoint.json"], "not in the controller's network"),
        (["status", "-c", "nowhere"], "nowhere: No such file"),
    ],
)
def test_a_bad_request_is_an_error_and_no_update(service, operator, args, message):
    latest = service.client.history(1)
    outcome = operator(*args)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert service.client.history(1) == latest


@pytest.mark.parametrize("command", [["apply", "swap.json"], ["rollback"]])
def test_one_shot_warns_and_is_called_unsafe_wherever_it_is_shown(service, operator, command):
    outcome = operator(*command, "--strategy", "one-shot")
    assert outcome.code == 0
    assert outcome.err.startswith("warning: one-shot is unsafe: packets may be dropped")
    for shown in (outcome, operator("status"), operator("history", "--limit", 1)):
        assert re.search(r"by one-shot\): done in .*; unsafe$", shown.out, re.M)
    safe, unsafe = operator("history", "--json", "--limit", 2).objects
    assert (safe["unsafe"], unsafe["unsafe"], unsafe["state"]) == (False, True, "done")
    assert operator("status", "--json").objects[0]["updates"] == [unsafe]
    assert operator("rollback", "--strategy", "one-shot", "--json").objects[0]["unsafe"] is True
    undone = operator("rollback")
    assert "unsafe" not in undone.out + undone.err


def test_one_shot_warns_in_a_dry_run_and_from_python(service, operator, capsys):
    dry_run = "apply", "swap.json", "--dry-run", "--strategy", "one-shot"
    plan = operator(*dry_run)
    assert (plan.code, plan.out.splitlines()[0].endswith("; unsafe")) == (0, True)
    assert plan.err.startswith("warning: one-shot is unsafe")
    assert operator(*dry_run, "--json").objects[0]["unsafe"] is True
    assert service.client.apply(SWAP, "one-shot").unsafe
    assert capsys.readouterr().err.startswith("warning: one-shot is unsafe")
    stale = service.client.apply(SWAP, "one-shot")
    assert (stale.state, stale.unsafe) == ("refused", False)


def test_a_client_of_another_request_format_is_told_why(service, monkeypatch):
    monkeypatch.setattr(connection, "REQUEST_FORMAT", 1)
    with pytest.raises(ezsegway.InputError, match="request format 2, and this client 1"):
        service.client.status()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"id": "blue"}, "flow blue: duplicate id"),
        ({"new": make_routes(1, {("a", "d"): 1})}, "flow red: no link a-d"),
        ({"new": make_routes(1, {("a", "b"): 1})}, "flow red: its paths' ends differ"),
        ({"volume": -1}, "does not understand"),
    ],
)
def test_the_controller_checks_a_target_that_was_built_in_python(service, change, message):
    target = replace(SWAP, flows=(replace(SWAP.flows[0], **change), SWAP.flows[1]))
    for ask in (service.client.apply, service.client.dry_run):
        with pytest.raises(ezsegway.InputError, match=message):
            ask(target)


def test_a_dry_run_gives_the_controllers_plan_whole(service):
    assert service.client.dry_run(SWAP).plan.stages == ezsegway.plan(SWAP).plan.stages


def test_status_leads_with_links_down_and_warnings(service, operator, monkeypatch):
    now = replace(service.client.status(), links_down=[("a", "b")], warnings=["d has no host"])
    monkeypatch.setattr(Client, "status", lambda _: now)
    assert operator("status").out.splitlines()[:3] == [
        "1 link down, 1 warning: 2 flows, 4 of 4 agents answer",
        "links down: a-b",
        "warning: d has no host",
    ]


def test_an_updates_warnings_go_to_standard_error(service, operator, monkeypatch):
    update = replace(service.client.history(1)[0], notes={"warnings": ["one", "two"], "steps": 3})
    monkeypatch.setattr(Client, "apply", lambda *_, **__: update)
    outcome = operator("apply", "swap.json")
    assert outcome.err == "warning: one\nwarning: two\n"
    assert outcome.out.splitlines()[1:] == ["  steps: 3"]


def test_status_leads_with_absent_agents_and_is_not_in_step_with_none(tmp_path, cli):
    with Service(SWAP.network, tmp_path / "service") as service:
        service.ready()
        assert metric(service, "in_step") == 1
        service.kill("a")
        eventually(lambda: (now := service.client.status()).absent == ["a"] and not now.unsettled)
        assert cli("status", "-c", service.folder).out.splitlines()[:2] == [
            "1 agent absent: 0 flows, 3 of 4 agents answer",
            "no answer from: a",
        ]
        surveys = metric(service, "surveys_total")
        for name in "bcd":
            service.kill(name)
        eventually(lambda: metric(service, "surveys_total") > surveys)
        eventually(lambda: service.client.status().unsettled == "no agent answers")
        first = cli("status", "-c", service.folder).out.splitlines()[0]
        assert first == "4 agents absent; no agent answers: 0 flows, 0 of 4 agents answer"
        assert metric(service, "in_step") == 0


def test_concurrent_applies_queue_and_the_loser_is_stale(service):
    with Client(service.folder) as other:
        numbers = [each.apply(SWAP, wait=False).number for each in (service.client, other)]
        assert [other.wait(number).state for number in numbers] == ["done", "refused"]


def test_the_example_in_the_manual_runs(service, monkeypatch, capsys):
    monkeypatch.chdir(service.folder.parent)
    ezsegway.save_scenario(SWAP, "update.json")
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/service.md").read_text(), re.S)
    exec(code, {})
    assert capsys.readouterr().out.count("done") == 2
    assert next_hops(service, "red") == {"a": ["b"], "b": ["d"]}


@pytest.mark.parametrize("key", ["an agent's", "a stranger's"])
def test_only_an_operators_key_opens_the_operators_door(service, tmp_path, key):
    keys = Keys.load(service.files.agents["a"].with_suffix(".key"))
    (keys if key == "an agent's" else replace(keys, secret=new_key())).save(
        tmp_path / "operator.key"
    )
    (tmp_path / "operator.json").write_text(service.files.operators["operator"].read_text())
    latest = service.client.history(1)
    with Client(tmp_path / "operator.json") as client, pytest.raises(PermissionError):
        client.apply(SWAP)
    assert service.client.history(1) == latest


def test_an_operators_key_or_none_does_not_open_the_agents_door(service):
    refused, surveys = metric(service, "keys_refused_total"), metric(service, "surveys_total")
    with zmq.Context() as context, context.socket(zmq.DEALER) as bare:
        with context.socket(zmq.DEALER) as keyed:
            Keys.load(service.files.operators["operator"].with_suffix(".key")).secure(keyed)
            for each in (bare, keyed):
                each.linger, each.probe_router = 0, 1
                each.connect(endpoint("127.0.0.1", service.ports["agent_port"]))
                each.send(encode(Failed(1, 0, "made up")))
            eventually(lambda: metric(service, "keys_refused_total") > refused)
            assert not keyed.poll(0)
        assert not bare.poll(0)
    assert metric(service, "surveys_total") == surveys


def test_an_agent_counts_and_drops_a_datagram_without_its_seal(service):
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.sendto(bytes(80), ("127.0.0.1", service.udp_ports["b"]))
    eventually(lambda: metric(service, 'agent_events_total{event="unauthentic",switch="b"}') == 1)
    assert service.client.apply(SWAP).attempts == 1


def test_a_second_controller_cannot_take_the_store(service, cli):
    outcome = cli("controller", service.files.controller)
    assert (outcome.code, "another controller is using it" in outcome.err) == (2, True)


def test_updates_survive_kills_and_sigterm_leaves_the_rules(tmp_path):
    move = scenario(("red", 6, "abd", "acd"))
    before = replace(move, flows=(replace(move.flows[0], new=move.flows[0].old),))
    # Each deletion waits this long, which holds the update open for the kill.
    with Service(move.network, tmp_path / "service", settle_ms=700) as service:
        client = service.client
        service.ready()
        assert client.apply(before, force=True).state == "done"

        number = client.apply(move, wait=False).number
        eventually(lambda: service.rules("c"))
        service.kill(CONTROLLER)
        eventually(lambda: next_hops(service, "red") == {"a": ["c"], "c": ["d"]})
        service.start(CONTROLLER)
        assert client.wait(number).state == "done"

        number = client.rollback(wait=False).number
        eventually(lambda: service.rules("b"))
        service.kill("c")
        service.start("c")
        assert client.wait(number).state == "done"

        for name, process in service.processes.items():
            process.terminate()
            assert (process.wait(30), service.events(name)[-1]["event"]) == (0, "stopped")
        assert next_hops(service, "red") == {"a": ["b"], "b": ["d"]}
