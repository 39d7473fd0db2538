"""The agents' files in a folder from `init`, as links and switches come and go."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ezsegway.service import files, provision, site_checks
from ezsegway.service.files import ControllerEntry, Site, SwitchEntry
from global_ctl.errors import InputError
from global_ctl.model import Network
from global_ctl.phrases import within
from local_agent import dataplanes
from local_agent.config import AgentConfig, Neighbour
from protocol.config_files import ConfigError, replace_file
from protocol.security.keys import Keys, KeysError, new_key


class AgentFiles:
    """Changes are checked as they are made, and nothing is written until `save`."""

    def __init__(self, folder: Path, switches: Iterable[str]) -> None:
        """Raises `InputError` unless the folder has each switch's file."""
        self._folder = folder / "agents"
        self._paths: dict[str, Path] = {}
        self._configs: dict[str, AgentConfig] = {}
        self._keys: dict[str, Keys] = {}
        """Of the agents that have changed."""
        self._removed: list[str] = []
        wanted = set(switches)
        for path in sorted(self._folder.glob("*.json")):
            try:
                config = AgentConfig.load(path)
            except ConfigError as error:
                raise InputError(str(error)) from None
            if config.name in wanted:
                self._paths[config.name], self._configs[config.name] = path, config
        if missing := wanted - self._paths.keys():
            raise InputError(
                f"{self._folder}: no agent's file for {min(missing)}; "
                "links and switches are changed from the folder that init wrote"
            )

    def extend(
        self,
        network: Network,
        site: str | PathLike[str] | Mapping[str, Any] | None,
        operator_endpoint: str,
    ) -> dict[str, str]:
        """Add what the network has more. Returns the public keys of the new agents."""
        place, given = provision.read_site(site)
        new = [name for name in network.switches if name not in self._configs]
        with within(place):
            if unknown := given.switches.keys() - network.neighbours.keys():
                raise InputError(f"switches: unknown switch {min(unknown)}")
            whole = self._site(network, given, new, operator_endpoint)
            for name in new:
                self._create(name, whole, network)
            for link in network.links:
                if (
                    link.b not in self._configs[link.a].neighbours
                    or link.a not in self._configs[link.b].neighbours
                ):
                    self._join(link.a, link.b, link.delay_ms, whole, given)
            site_checks.check_agents(whole, self._configs)
        return {name: self._keys[name].public.hex() for name in new}

    def shrink(self, network: Network) -> None:
        """Remove what the network lacks."""
        for name, config in self._configs.items():
            if name not in network.neighbours:
                self._removed.append(name)
            elif config.neighbours.keys() - (kept := network.neighbours[name]).keys():
                keys = self._load_keys(name)
                links = {other: key for other, key in keys.links.items() if other in kept}
                self._keys[name] = replace(keys, links=links)
                neighbours = {other: x for other, x in config.neighbours.items() if other in kept}
                self._configs[name] = config.changed(neighbours=neighbours)

    def save(self) -> list[Path]:
        written = []
        for name, keys in self._keys.items():
            path, config = self._paths[name], self._configs[name]
            with TemporaryDirectory() as scratch:
                keys.save(Path(scratch, "key"))
                config.save(Path(scratch, "json"))
                secrets, text = (Path(scratch, x).read_text() for x in ("key", "json"))
            if path.exists():
                # Only the neighbours change. Loading has made the other keys' paths absolute.
                content = json.loads(path.read_bytes())
                content["neighbours"] = json.loads(text)["neighbours"]
                replace_file(key_path := Path(config.keys), secrets)
                replace_file(path, json.dumps(content, indent=2) + "\n")
            else:
                keys.save(key_path := path.with_suffix(".key"))
                config.save(path)
            written += [path, key_path]
        for name in self._removed:
            self._paths[name].unlink()
            self._paths[name].with_suffix(".key").unlink(missing_ok=True)
        return written

    def _site(self, network: Network, given: Site, new: list[str], operator_endpoint: str) -> Site:
        """The site as the files have it, with the new switches' entries from `given`."""
        configs, model = self._configs, self._configs[min(self._configs)]
        seen = {n: x.host for config in configs.values() for n, x in config.neighbours.items()}
        switches = {
            name: SwitchEntry.model_construct(
                address=seen.get(name, config.host),
                listen=config.host,
                udp_port=config.udp_port,
                dataplane=config.dataplane,
                dataplane_options={
                    k: v for k, v in config.dataplane_options.items() if k != "vlans"
                },
            )
            for name, config in configs.items()
        }
        for name in new:
            entry = given.switches.get(name, SwitchEntry())
            if (port := entry.udp_port or max(x.udp_port for x in configs.values()) + 1) > 65535:
                raise InputError(f"switches: {name}: needs a udp_port")
            switches[name] = entry.model_copy(update={"udp_port": port})
        address, agent_port = _split(model.controller)
        ports: Any = {"agent_port": agent_port, "operator_port": _split(operator_endpoint)[1]}
        tagging = (x.dataplane_options.get("vlans") for x in configs.values())
        site = Site.model_construct(
            controller=ControllerEntry.model_construct(address=address, **ports),
            switches=switches,
            in_band=model.in_band,
            arp=model.arp or model.dataplane != "openflow",
            vlans=next(filter(None, tagging), None),
        )
        return provision.fill_site(site, network, model.dataplane, provision.BASE_PORT)

    def _create(self, name: str, site: Site, network: Network) -> None:
        model = min(self._configs)
        like, controller = self._configs[model], self._load_keys(model).controller
        path = self._paths[name] = provision.free_path(self._folder, name)
        config = provision.agent_config(name, site, network).changed(
            controller=like.controller, standbys=like.standbys, neighbours={}
        )
        self._configs[name] = provision.with_files(config, site, path.stem)
        self._keys[name] = Keys(new_key(), controller)

    def _join(self, a: str, b: str, delay_ms: float, site: Site, given: Site) -> None:
        shared = new_key()
        for name, other in ((a, b), (b, a)):
            far, port = site.switches[other], given.switches.get(name, SwitchEntry()).ports
            neighbour = Neighbour(far.address, far.udp_port or 0, delay_ms, port.get(other, 0))
            config, keys = self._configs[name], self._load_keys(name)
            self._configs[name] = config.changed(neighbours=config.neighbours | {other: neighbour})
            self._keys[name] = replace(keys, links=keys.links | {other: shared})
            try:
                dataplanes.check(self._configs[name])
            except ConfigError as error:
                raise InputError(f"switches: {name}: {error}") from None

    def _load_keys(self, name: str) -> Keys:
        try:
            return self._keys.get(name) or Keys.load(Path(self._configs[name].keys))
        except KeysError as error:
            raise InputError(str(error)) from None


def _split(endpoint: str) -> tuple[str, int]:
    host, _, port = endpoint.partition("://")[2].rpartition(":")
    return (host.strip("[]"), int(port)) if port.isdigit() else (files.LOOPBACK, 0)
