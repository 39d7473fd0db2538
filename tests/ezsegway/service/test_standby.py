"""A controller and its standby, as processes on a real etcd."""

import json
import signal
import subprocess
from urllib.request import ProxyHandler, build_opener

import pytest

import ezsegway
from local_agent.config import AgentConfig
from tests.etcd import Cluster, needs_etcd
from tests.ezsegway.service.processes import CONTROLLER, STANDBY, Pair, Service, eventually
from tests.support import scenario

pytestmark = pytest.mark.lab

ADD = scenario(("f", 1, "", "abc"), spare=["ac"])
MOVE = scenario(("f", 1, "abc", "ac"))
URLS = ["http://127.0.0.1:2379"]


def leads(service, name):
    port = json.loads(service.config(name).read_text())["metrics_port"]
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics") as page:
        return b"ezsegway_leader 1.0" in page.read()


def test_init_writes_a_file_for_each_standby_and_tells_everyone_of_it(cli, tmp_path):
    made = ezsegway.init(ADD.network, tmp_path / "s", site={"etcd": URLS, "standbys": [{}, {}]})
    assert made.standbys == (tmp_path / "s/standby-1.json", tmp_path / "s/standby-2.json")
    configs = [json.loads(path.read_text()) for path in (made.controller, *made.standbys)]
    assert [(x["agent_port"], x["etcd"]) for x in configs] == [
        (n, URLS) for n in (7400, 7403, 7406)
    ]
    standbys = AgentConfig.load(made.agents["a"]).standbys
    assert standbys == ("tcp://127.0.0.1:7403", "tcp://127.0.0.1:7406")
    assert json.loads(made.operators["operator"].read_text())["standbys"][1].endswith(":7407")


@pytest.mark.parametrize(
    ("site", "cause"),
    [
        ({"standbys": [{}]}, "standbys: needs etcd"),
        ({"etcd": URLS[0]}, "etcd: must be a valid list"),
        ({"etcd": ["127.0.0.1:2379"]}, "is not a client URL"),
        ({"etcd": ["http://a:99999"]}, "is not a client URL"),
        ({"etcd": ["https://root:secret@a"]}, "a URL has a login"),
        ({"etcd": [*URLS, "https://a"]}, "has no TLS"),
        ({"etcd": URLS, "etcd_options": {"ca_file": "ca.pem"}}, "has no TLS"),
        ({"etcd": URLS, "etcd_options": {"user": "u"}}, "give both user and password_file"),
        ({"etcd": URLS, "etcd_options": {"lease": 3}}, "etcd_options: unknown key 'lease'"),
        ({"etcd_options": {"lease_s": 3}}, "etcd_options: needs etcd"),
        ({"etcd": URLS, "standbys": [{"agent_port": 7401}]}, "standbys: 0: agent_port: .* taken"),
        ({"etcd": URLS, "standbys": [{"address": "a:1"}]}, "standbys: 0: address: a:1 has a port"),
    ],
)
def test_a_site_that_cannot_work_is_refused(tmp_path, site, cause):
    with pytest.raises(ezsegway.InputError, match=cause):
        ezsegway.init(ADD.network, tmp_path / "s", site=site)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ca_file": "none.pem"}, "none.pem: No such file"),
        ({"ca_file": "controller.json"}, "expected a PEM certificate"),
        ({"user": "u", "password_file": "controller.json"}, "chmod 600"),
    ],
)
def test_a_controller_does_not_start_with_a_file_that_it_cannot_use(cli, tmp_path, options, cause):
    site = {"etcd": ["https://127.0.0.1:1"], "etcd_options": options}
    config = ezsegway.init(ADD.network, tmp_path / "s", site=site).controller
    config.chmod(0o644)
    outcome = cli("controller", config)
    assert (outcome.code, cause in outcome.err) == (2, True), outcome.err


@needs_etcd
@pytest.mark.needs("openssl")
def test_with_tls_and_a_login_the_standby_takes_over_with_the_store_and_the_members(tmp_path):
    cert, key, password = (tmp_path / name for name in ("cert.pem", "key.pem", "password"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /O=test"
    outputs = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key]
    subprocess.run(["openssl", *request.split(), *outputs], check=True, capture_output=True)
    password.write_text("secret\n")
    password.chmod(0o600)
    flags = [f"--cert-file={cert}", f"--key-file={key}", f"--trusted-ca-file={cert}"]
    flags += ["--client-cert-auth", "--bcrypt-cost=4"]
    files = {"ca_file": cert, "cert_file": cert, "key_file": key, "password_file": password}
    options = {name: str(path) for name, path in files.items()} | {"user": "ezsegway"}
    with Cluster(tmp_path, flags=flags, scheme="https") as etcd:
        own = {"permType": "READWRITE", "key": "L2V6c2Vnd2F5Lw==", "range_end": "L2V6c2Vnd2F5MA=="}
        for name in ("root", "ezsegway"):
            etcd.call("auth/user/add", name=name, password="secret")
            etcd.call("auth/role/add", name=name)
            etcd.call("auth/user/grant", user=name, role=name)
        etcd.call("auth/role/grant", name="ezsegway", perm=own)
        etcd.call("auth/enable")
        site = {"etcd": etcd.urls(), "etcd_options": options}
        with Pair(ADD.network, tmp_path / "service", site) as service:
            assert service.client.apply(ADD).state == "done"
            eventually(lambda: service.role(STANDBY))
            assert (leads(service, CONTROLLER), leads(service, STANDBY)) == (True, False)

            # The standby misses a change, as if it were down on a machine of its own.
            service.stop(STANDBY)
            stale = service.config(STANDBY).read_text()
            with ezsegway.Administrator(service.folder) as admin:
                carol, _ = admin.add_operator("carol")
                admin.revoke_operator("operator")
            service.config(STANDBY).write_text(stale)
            service.processes[CONTROLLER].send_signal(signal.SIGTERM)
            service.start(STANDBY)
            eventually(lambda: service.role(STANDBY) == "leading")
            with ezsegway.Client(carol) as client:
                assert client.apply(MOVE).number == 2
                revoked = ezsegway.Client(service.files.operators["operator"], timeout_s=2)
                with revoked, pytest.raises(PermissionError):
                    revoked.status()
            assert [*json.loads(service.config(STANDBY).read_text())["operators"]] == ["carol"]
            assert not (service.folder / "controller.db").exists()

            password.write_text("wrong")
            service.start(STANDBY)
            eventually(lambda: "invalid user ID or password" in service.log(STANDBY).read_text())


@needs_etcd
def test_a_service_moves_from_sqlite_to_etcd_with_its_history(tmp_path):
    with Cluster(tmp_path) as etcd, Service(ADD.network, tmp_path / "service") as service:
        assert service.client.apply(ADD).state == "done"
        config = json.loads(service.config().read_text())
        service.config().write_text(json.dumps(config | {"etcd": etcd.urls()}))
        service.start()
        assert service.client.apply(MOVE).state == "done"
        service.start()
        assert service.client.rollback().number == 3
        assert service.rules("a") == {("f", 0): ["b"]}
