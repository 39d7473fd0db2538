"""What `init` makes of a site of BMv2 switches: the program, and a section for the controller."""

import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from deploy.labs import LabError
from deploy.labs.bmv2 import tools
from ezsegway.formats.matches import parse_match
from ezsegway.service.files import ProgramEntry, Site, SwitchEntry
from global_ctl.errors import InputError
from global_ctl.model import Network
from global_ctl.p4 import wire
from global_ctl.p4.runtime.config import NEEDS_EXTRA, Endpoint, Host, P4Config, SwitchConfig, Tls
from global_ctl.phrases import within
from protocol.config_files import ConfigError, check

BMV2 = "bmv2"
_AGENTS_KEYS = "listen", "settle_ms", "handover_ms", "linger_ms", "journal"


class Bmv2Site(NamedTuple):
    config: P4Config
    program: tools.Program


def bmv2_site(site: Site, network: Network, base: Path) -> Bmv2Site | None:
    """None if the site has no such switches. `site` has its defaults written out, and names files
    from `base`. Raises `InputError`."""
    base = base.absolute()
    others = [name for name, entry in site.switches.items() if entry.dataplane != BMV2]
    if len(others) == len(site.switches):
        if site.program:
            raise InputError(f"program: is for the data plane {BMV2}")
        return None
    if others:
        raise InputError(f"switches: {others[0]}: dataplane: {BMV2} switches work with no others")
    if site.vlans != (wire.FIRST_VLAN, wire.FIRST_VLAN + wire.MAX_TAG - 1):
        raise InputError(f"vlans: the P4 program's tags are the ids from {wire.FIRST_VLAN}")
    switches = {}
    for name, entry in site.switches.items():
        with within(f"switches: {name}"):
            switches[name] = _switch(entry, base)
    config = P4Config(tools.JSON, tools.P4INFO, switches, site.arp)
    config.check(network)
    try:
        from global_ctl.p4.runtime.connection import credentials
    except ModuleNotFoundError:
        raise InputError(NEEDS_EXTRA) from None
    for name, switch in switches.items():
        if switch.tls:
            with within(f"switches: {name}: dataplane_options: tls"):
                credentials(switch.tls, base)
    with within("program"):
        return Bmv2Site(config, _program(site.program or ProgramEntry(), base))


def _switch(entry: SwitchEntry, base: Path) -> SwitchConfig:
    for key in _AGENTS_KEYS:
        if getattr(entry, key) != getattr(SwitchEntry(), key):
            raise InputError(f"{key}: is for an agent, and a BMv2 switch has none")
    try:
        given = check(Endpoint, json.loads(json.dumps(entry.dataplane_options or {}, default=str)))
    except ConfigError as error:
        raise InputError(f"dataplane_options: {error}") from None
    hosts = []
    for index, host in enumerate(entry.hosts):
        with within(f"hosts: {index}"):
            hosts.append(Host(host.port, parse_match(host.match)))
    if tls := given.tls:
        tls = Tls(str(base / tls.ca), *(x and str(base / x) for x in (tls.cert, tls.key)))
    return SwitchConfig(given.connect, given.device_id, tls, ports=entry.ports, hosts=tuple(hosts))


def _program(entry: ProgramEntry, base: Path) -> tools.Program:
    # Not at the top: it needs the `p4` extra.
    from global_ctl.p4.runtime.pipeline import Pipeline, read_file

    if bool(entry.compiled) != bool(entry.p4info) or (entry.compiled and entry.source):
        raise InputError("give source, or else both compiled and p4info")
    if entry.compiled and entry.p4info:
        paths = base / entry.compiled, base / entry.p4info
        Pipeline(*paths)
        return tools.Program(read_file(paths[0]), read_file(paths[1]))
    source = base / entry.source if entry.source else tools.SOURCE
    read_file(source)
    if not shutil.which(tools.COMPILER):
        raise InputError(
            f"needs {tools.COMPILER} on the PATH (from {tools.SOURCES[tools.COMPILER]}), or else "
            "the keys compiled and p4info"
        )
    try:
        program = tools.compile_program(source) if entry.source else tools.own_program()
    except LabError as error:
        raise InputError(str(error)) from None
    with TemporaryDirectory() as folder:
        program.save(Path(folder))
        try:
            Pipeline(Path(folder, tools.JSON), Path(folder, tools.P4INFO))
        except InputError:
            raise InputError(f"{source} does not include ez.p4, and apply EzIngress") from None
    return program
