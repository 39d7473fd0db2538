"""Operators, links and switches that come and go while the daemons run."""

import json

import pytest

from ezsegway import AccessDeniedError, Administrator, Client, InputError
from tests.ezsegway.service.processes import Service, eventually
from tests.support import scenario

pytestmark = pytest.mark.lab

ADD = scenario(("f", 1, "", "abc"))


def contents(folder):
    return {x: x.read_bytes() for x in folder.rglob("*") if x.suffix in (".json", ".key")}


def move(client, old, new):
    return client.apply(scenario(("f", 1, old, new)))


@pytest.fixture
def service(tmp_path):
    with Service(ADD.network, tmp_path / "service") as running:
        assert running.client.apply(ADD).state == "done"
        yield running


def test_an_operator_is_added_and_revoked_and_a_restart_remembers(cli, service):
    first = service.files.operators["operator"]
    added = cli("change", "add-operator", "../carol", "-c", service.folder)
    path = service.folder / "operators/___carol.json"
    assert (added.code, added.out.split()) == (0, [str(path), str(path.with_suffix(".key"))])
    with Client(path) as carol:
        assert carol.rollback().operator == "../carol"
        assert cli("change", "revoke-operator", "operator", "-c", path).code == 0
        with pytest.raises(AccessDeniedError, match="refuses this key"):
            service.client.status()
        assert "last operator" in cli("change", "revoke-operator", "../carol", "-c", path).err
        service.start()
        assert len(carol.history()) == 2
    assert "refuses this key" in cli("status", "-c", first).err


def test_links_and_switches_come_and_go_with_no_process_restarted(cli, service):
    client, processes = service.client, dict(service.processes)

    def change(*words):
        outcome = cli("change", *words, "-c", service.folder)
        assert outcome.code == 0, outcome.err
        return sorted(line.rpartition("/")[2] for line in outcome.out.split())

    assert change("add-link", "a", "c", "--capacity-mbps", 10) == [
        *("a.json", "a.key", "c.json", "c.key")
    ]
    assert move(client, "abc", "ac").state == "done"
    assert service.rules("a") == {("f", 0): ["c"]}

    assert "d.key" in change("add-switch", "d", "a", "c", "--capacity-mbps", 10)
    service.files.agents["d"] = service.folder / "agents/d.json"
    service.start("d")
    assert move(client, "ac", "adc").state == "done"
    assert service.rules("d") == {("f", 0): ["c"]}

    change("remove-link", "c", "a")
    assert change("remove-switch", "b") == ["a.json", "a.key", "c.json", "c.key"]
    with pytest.raises(InputError, match="link a-c is not in the controller's network"):
        move(client, "adc", "ac")
    with pytest.raises(InputError, match="no link a-c, which flow f uses"):
        client.rollback()
    eventually(lambda: not client.status().unsettled)
    assert (client.status().switches, client.status().absent) == (3, [])
    assert not (service.folder / "agents/b.key").exists()
    assert all(process.poll() is None for process in processes.values())
    assert [*json.loads(service.config().read_text())["agents"]] == ["a", "c", "d"]
    service.start()
    assert move(client, "adc", "").state == "done"


def test_a_link_takes_no_flow_until_both_agents_have_their_files(service):
    before = {x: text for x, text in contents(service.folder).items() if x.stem == "c"}
    service.stop("c")
    with Administrator(service.folder) as admin:
        admin.add_link("a", "c", 10)
    after = {path: path.read_bytes() for path in before}
    for path, text in before.items():
        path.write_bytes(text)
    service.start("c")
    update = service.client.apply(scenario(("f", 1, "abc", "ac")), wait=False)
    warning = "the file of the agent of c lacks its link to a"
    eventually(lambda: service.client.status().warnings == [warning])
    assert service.rules("a") == {("f", 0): ["b"]}
    for path, text in after.items():
        path.write_bytes(text)
    assert service.client.wait(update.number).state == "done"


def test_a_bad_change_is_refused_and_nothing_changes(cli, service, tmp_path):
    (tmp_path / "taken.json").write_text(
        json.dumps({"switches": {"d": {"udp_port": service.udp_ports["a"]}}})
    )
    ten, site = ("--capacity-mbps", 10), ("--site", tmp_path / "taken.json")
    assert cli("change", "add-link", "a", "c", *ten, "-c", service.folder).code == 0
    before = contents(service.folder)
    for words, cause in (
        (("add-operator", "operator"), "is an operator already"),
        (("revoke-operator", "operatr"), 'did you mean "operator"'),
        (("add-link", "b", "a", *ten), "link b-a exists"),
        (("add-link", "a", "z", *ten), "unknown switch z"),
        (("add-switch", "d", "a", "--capacity-mbps", "nan"), "the capacity must be from 0"),
        (("add-switch", "a", "b", *ten), "switch a exists"),
        (("add-switch", "d", "a", *ten, *site), "have the same address and UDP port"),
        (("remove-link", "a", "b"), "link a-b: it carries f; drain it first"),
        (("remove-switch", "b"), "switch b: it carries f; drain it first"),
        (("remove-link", "a", "a"), "there is no link a-a"),
    ):
        outcome = cli("change", *words, "-c", service.folder)
        assert (outcome.code, cause in outcome.err) == (2, True), (words, outcome.err)
    assert contents(service.folder) == before
