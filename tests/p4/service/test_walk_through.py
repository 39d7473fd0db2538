"""The steps of docs/p4.md, run as written."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from deploy.labs.emulation.isolation import isolated
from tests.p4.service.testbed import needs_grpc
from tests.support import ROOT

PAGE = (ROOT / "docs/p4.md").read_text()
SECTION = PAGE.partition("## On your own BMv2")[2].partition("\n## ")[0]
STEPS = "\n".join(re.findall(r"```sh\n(.*?)```", SECTION, re.DOTALL))
(ROUTER,) = re.findall(r"```yaml\n(program: .*?)```", PAGE, re.DOTALL)

TCP = """
ip netns exec h4 python -c "
import socket
peer, _ = socket.create_server(('', 80)).accept()
print('received', len(peer.makefile('rb').read()))" & server=$!
until ip netns exec h1 python -c "
import socket
socket.create_connection(('10.0.0.4', 80), 30).sendall(bytes(50000))"; do sleep 0.2; done
wait $server
"""
CERTIFICATES = """
for who in switch client; do
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=$who \
        -addext subjectAltName=IP:127.0.0.1 -keyout $who.key -out $who.pem
done
"""


def run(script, edit_site=str):
    def inside():
        folder = Path(tempfile.mkdtemp())
        shutil.copytree(ROOT / "examples/p4", folder / "examples/p4")
        site = folder / "examples/p4/site.yaml"
        site.write_text(edit_site(site.read_text()))
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        # `ip netns` keeps its names in /run.
        command = ["bash", "-ec", f"mount -t tmpfs tmpfs /run\n{script}"]
        # Not a pipe, which the background jobs would hold open.
        with (folder / "out").open("w") as out:
            env = os.environ | {"PATH": path}
            done = subprocess.run(command, cwd=folder, env=env, stdout=out, stderr=out)
        text = (folder / "out").read_text()
        logs = "".join((folder / x).read_text()[-2000:] for x in ("controller.log", "s1.log"))
        assert (done.returncode, " 0% packet loss" in text) == (0, True), text + logs
        return text

    return isolated(inside)


@needs_grpc
def test_ordinary_hosts_ping_through_an_update_and_then_use_tcp_and_ipv6():
    ipv6 = """
    for n in 1 4; do ip -n h$n address add fd00::$n/64 dev h$n nodad; done
    ezsegway drain s2
    sed 's/ipv4_dst: 10.0.0./ipv6_dst: fd00::/; s/id: /id: six-/' examples/p4/move.yaml > six.yaml
    ezsegway apply six.yaml --force
    ip netns exec h1 ping -c 1 -s 3000 -W 30 fd00::4
    """

    def with_ipv6_hosts(site):
        return re.sub(r"10.0.0.(\d)}}", r"\g<0>, {port: 1, match: {ipv6_dst: 'fd00::\1'}}", site)

    out = run(STEPS + TCP + ipv6, with_ipv6_hosts)
    assert ("ttl=64" in out, "received 50000" in out, "bytes from fd00::4" in out) == (True,) * 3


@needs_grpc
def test_the_example_router_is_updated_and_lowers_the_ttl():
    out = run(STEPS + TCP, lambda site: site + ROUTER)
    assert ("ttl=61" in out, "received 50000" in out) == (True, True)


@needs_grpc
def test_the_connections_can_use_tls_with_client_certificates():
    flags = (
        "--grpc-server-ssl --grpc-server-cert switch.pem --grpc-server-key switch.key "
        "--grpc-server-cacert client.pem --grpc-server-with-client-auth --cpu-port"
    )
    tls = "tls: {ca: ../../switch.pem, cert: ../../client.pem, key: ../../client.key}, device_id"
    script = CERTIFICATES + STEPS.replace("--cpu-port", flags)
    assert "ttl=64" in run(script, lambda site: site.replace("device_id", tls))
