"""Writing the configuration and keys of a controller, its agents and its operators."""

import json
import re
import tempfile
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

from ezsegway.formats.matches import parse_match
from ezsegway.formats.saving import scenario_to_dict
from ezsegway.service import files, site_checks
from ezsegway.service.bmv2_site import BMV2, Bmv2Site, bmv2_site
from ezsegway.service.files import ControllerEntry, OperatorConfig, Site, SwitchEntry
from global_ctl.errors import InputError
from global_ctl.model import Network, Scenario
from global_ctl.phrases import within
from global_ctl.service.config import ControllerConfig
from global_ctl.service.etcd.settings import EtcdOptions, parse_members
from global_ctl.service.repair.settings import RepairSettings
from local_agent import dataplanes
from local_agent.config import AgentConfig, AttachedHost, Neighbour
from protocol.config_files import ConfigError, check
from protocol.security.keys import Keys, endpoint, link_keys, new_key

BASE_PORT = 7400
_FIRST_UDP_PORT = 10
"""Above the base port."""
_PLANES = ", ".join([*dataplanes.names(), BMV2])
_PORT_KEYS = "agent_port", "operator_port", "metrics_port"
_OPENFLOW_PORT = 6653
_P4RUNTIME_PORT = 9559
_OPENFLOW_SETTLE_MS = 20.0
"""Open vSwitch confirms a change up to this long before its caches follow."""
_OPENFLOW_HANDOVER_MS = 4.0
"""Unless it is busy, they follow within this."""
_VLANS = 3840, 4094
"""Reserved for tags. One masked match covers the range."""


@dataclass(frozen=True)
class ServiceFiles:
    """The configuration files. Each has its key file beside it."""

    controller: Path
    agents: dict[str, Path]
    operators: dict[str, Path]
    standbys: tuple[Path, ...] = ()
    """They share the controller's key file."""


def init(
    network: Network,
    folder: str | PathLike[str],
    *,
    site: str | PathLike[str] | Mapping[str, Any] | None = None,
    dataplane: str = "memory",
    base_port: int = BASE_PORT,
    repair: bool = False,
) -> ServiceFiles:
    """Fill a new folder. `site` is a site file or its content; without one, all is on loopback.
    With `repair`, or a site that has that key, the controller routes round failures by itself."""
    folder = Path(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder, and keys are never replaced")
    if not 0 < base_port < 65536 - _FIRST_UDP_PORT - len(network.switches):
        raise InputError(f"the base port {base_port} leaves no room for the agents' ports")
    if dataplane not in (*dataplanes.names(), BMV2):
        raise InputError(f"unknown data plane {dataplane!r}; choose from {_PLANES}")
    place, given = read_site(site)
    if repair and given.repair is None:
        given = given.model_copy(update={"repair": {}})
    with within(place):
        given = fill_site(given, network, dataplane, base_port)
        p4 = bmv2_site(given, network, place.parent if isinstance(place, Path) else Path())
        agents = {} if p4 else {x: agent_config(x, given, network) for x in network.switches}
        site_checks.check_agents(given, agents)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as draft:
        _write(Path(draft, "new"), given, network, agents, p4)
        folder.mkdir(mode=0o700, exist_ok=True)
        for entry in Path(draft, "new").iterdir():
            entry.rename(folder / entry.name)
    return ServiceFiles(
        folder / "controller.json",
        {name: folder / "agents" / f"{stem}.json" for name, stem in _stems(agents).items()},
        {n: folder / "operators" / f"{stem}.json" for n, stem in _stems(given.operators).items()},
        tuple(folder / name for name in _controller_files(given))[1:],
    )


def read_site(site: str | PathLike[str] | Mapping[str, Any] | None) -> tuple[object, Site]:
    """What an error calls the site, and its content."""
    if site is None or isinstance(site, Mapping):
        return "site", files.check(Site, site or {}, "site")
    return Path(site), files.read(Site, Path(site))


def fill_site(site: Site, network: Network, dataplane: str, base_port: int) -> Site:
    """The site with every default written out."""
    if unknown := site.switches.keys() - network.neighbours.keys():
        raise InputError(f"switches: unknown switch {min(unknown)}")
    controllers, ports_taken = [], Counter[str]()
    for own in (site.controller, *site.standbys):
        ports = dict(zip(_PORT_KEYS, count(base_port + ports_taken[own.address]), strict=False))
        ports_taken[own.address] += len(ports)
        controllers.append(own.model_copy(update=ports | own.model_dump(exclude_none=True)))
    _etcd_options(site)
    _repair(site)
    switches, neighbours_on = {}, Counter[str]()
    for index, name in enumerate(network.switches):
        entry = site.switches.get(name, SwitchEntry())
        plane = entry.dataplane or dataplane
        defaults: dict[str, Any] = {"udp_port": base_port + _FIRST_UDP_PORT + index}
        if plane == "openflow":
            port = _OPENFLOW_PORT + neighbours_on[entry.address]
            defaults["dataplane_options"] = {"listen": f"tcp:{files.LOOPBACK}:{port}"}
            defaults["settle_ms"] = _OPENFLOW_SETTLE_MS
            defaults["handover_ms"] = _OPENFLOW_HANDOVER_MS if entry.settle_ms is None else None
        elif plane == BMV2:
            host = f"[{entry.address}]" if ":" in entry.address else entry.address
            port = _P4RUNTIME_PORT + neighbours_on[entry.address]
            options = {"connect": f"grpc:{host}:{port}"} | (entry.dataplane_options or {})
            entry = entry.model_copy(update={"dataplane_options": options})
        neighbours_on[entry.address] += 1
        chosen = {key: value for key, value in entry if value is not None}
        switches[name] = entry.model_copy(update=defaults | chosen | {"dataplane": plane})
    site = site.model_copy(
        update={"controller": controllers[0], "standbys": controllers[1:], "switches": switches}
    )
    site = site.model_copy(update={"in_band": _in_band(site), "vlans": _vlans(site)})
    site_checks.check_addresses(site)
    return site


def _etcd_options(site: Site) -> EtcdOptions:
    if site.standbys and not site.etcd:
        raise InputError("standbys: needs etcd, where the controllers share the store")
    try:
        options = check(EtcdOptions, json.loads(json.dumps(site.etcd_options, default=str)))
    except ConfigError as error:
        raise InputError(f"etcd_options: {error}") from None
    parse_members(site.etcd, options)
    return options


def _repair(site: Site) -> RepairSettings | None:
    if site.repair is None:
        return None
    try:
        return check(RepairSettings, json.loads(json.dumps(site.repair, default=str)))
    except ConfigError as error:
        raise InputError(f"repair: {error}") from None


def _in_band(site: Site) -> bool:
    """Both ends of a link must send their datagrams the same way."""
    planes = {entry.dataplane for entry in site.switches.values()}
    if site.in_band and len(planes) > 1:
        raise InputError("in_band: needs the same data plane on every switch")
    return planes == {"openflow"} if site.in_band is None else site.in_band


def _vlans(site: Site) -> tuple[int, int] | None:
    """None if the site names the highest VLAN id, as `max_tag`, and so has them count from 1."""
    options = {name: entry.dataplane_options or {} for name, entry in site.switches.items()}
    if own := [name for name in options if "vlans" in options[name]]:
        raise InputError(f"switches: {own[0]}: dataplane_options: vlans: is a key of the site")
    if site.vlans and site.vlans[0] > site.vlans[1]:
        raise InputError("vlans: the first id is above the last")
    return site.vlans or (None if any("max_tag" in x for x in options.values()) else _VLANS)


def _host(index: int, host: files.HostEntry) -> AttachedHost:
    with within(f"hosts: {index}"):
        return AttachedHost(host.port, parse_match(host.match))


def agent_config(name: str, site: Site, network: Network) -> AgentConfig:
    entry, delays = site.switches[name], network.neighbours[name]
    with within(f"switches: {name}"):
        if entry.dataplane not in dataplanes.names():
            raise InputError(f"dataplane: choose from {_PLANES}")
        if unknowns := entry.ports.keys() - delays.keys():
            raise InputError(f"ports: {min(unknowns)} is not a neighbour")
        peers = {other: site.switches[other] for other in delays}
        options = dict(entry.dataplane_options or {})
        if entry.dataplane == "openflow" and site.vlans:
            options["vlans"] = list(site.vlans)
        config = AgentConfig(
            name,
            endpoint(site.controller.address, site.controller.agent_port or 0),
            entry.udp_port or 0,
            {
                other: Neighbour(
                    x.address, x.udp_port or 0, delays[other], entry.ports.get(other, 0)
                )
                for other, x in peers.items()
            },
            standbys=tuple(endpoint(x.address, x.agent_port or 0) for x in site.standbys),
            host=site_checks.listen_address(entry),
            hosts=tuple(_host(index, host) for index, host in enumerate(entry.hosts)),
            dataplane=entry.dataplane,
            dataplane_options=options,
            in_band=bool(site.in_band),
            arp=site.arp and entry.dataplane == "openflow",
            settle_ms=entry.settle_ms or 0,
            handover_ms=entry.handover_ms,
            linger_ms=entry.linger_ms,
        )
        try:
            dataplanes.check(config)
        except ConfigError as error:
            raise InputError(str(error)) from None
    return config


def with_files(config: AgentConfig, site: Site, stem: str) -> AgentConfig:
    """With the names of the files beside its own."""
    state = f"{stem}.rules" if config.dataplane == "memory" else None
    journal = f"{stem}.journal" if site.switches[config.name].journal else None
    return config.changed(keys=f"{stem}.key", state=state, journal=journal)


def free_path(folder: Path, name: str) -> Path:
    """For the file of a new agent or operator."""
    used = [path.name.partition(".")[0].lower() for path in folder.iterdir()]
    return folder / f"{_stems([name], used)[name]}.json"


def _controller_files(site: Site) -> dict[str, ControllerEntry]:
    standbys = {f"standby-{number}.json": own for number, own in enumerate(site.standbys, 1)}
    return {"controller.json": site.controller} | standbys


def _stems(names: Iterable[str], used: Iterable[str] = ()) -> dict[str, str]:
    """A file name for each name, which may be any text; apart even where case is ignored."""
    stems: dict[str, str] = {}
    taken = set(used)
    for name in dict.fromkeys(names):
        stem = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:100]
        while stem.lower() in taken:
            stem += f"-{len(stems)}"
        taken.add(stem.lower())
        stems[name] = stem
    return stems


def _write(
    folder: Path,
    site: Site,
    network: Network,
    agents: Mapping[str, AgentConfig],
    p4: Bmv2Site | None,
) -> None:
    controllers, secret = _controller_files(site), new_key()
    public = Keys(secret).public
    links = link_keys((link.a, link.b) for link in network.links)

    def enrol(path: Path, shared: dict[str, bytes]) -> str:
        path.parent.mkdir(parents=True, exist_ok=True)
        keys = Keys(new_key(), public, shared)
        keys.save(path.with_suffix(".key"))
        return keys.public.hex()

    agent_keys, operator_keys = {}, {}
    for name, stem in _stems(agents).items():
        path = folder / "agents" / f"{stem}.json"
        agent_keys[name] = enrol(path, links[name])
        with_files(agents[name], site, stem).save(path)
    for name, stem in _stems(site.operators).items():
        path = folder / "operators" / f"{stem}.json"
        operator_keys[name] = enrol(path, {})
        first, *others = (endpoint(x.address, x.operator_port or 0) for x in controllers.values())
        operator = OperatorConfig(format=1, controller=first, standbys=others, keys=f"{stem}.key")
        _save(operator.model_dump(exclude_defaults=True), path)
    Keys(secret, public).save(folder / "controller.key")
    if p4:
        p4.program.save(folder)
    for name, own in controllers.items():
        config = ControllerConfig(
            format=1,
            listen=site_checks.listen_address(own),
            agent_port=own.agent_port or 0,
            operator_port=own.operator_port or 0,
            metrics_port=own.metrics_port,
            metrics_listen=str(own.metrics_listen) if own.metrics_listen else None,
            keys="controller.key",
            store="controller.db",
            operators=operator_keys,
            agents=agent_keys,
            network=scenario_to_dict(Scenario("", network, ()))["network"],
            etcd=tuple(site.etcd),
            etcd_options=_etcd_options(site),
            keep_updates=site.keep_updates,
            repair=_repair(site),
            p4=p4.config if p4 else None,
        )
        _save(config.to_dict(), folder / name)


def _save(content: Mapping[str, Any], path: Path) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n")
