"""Changing the operators, switches and links of a running service."""

import json
from collections.abc import Iterable, Mapping
from math import isfinite
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec

from ezsegway.formats.limits import MAX_AMOUNT
from ezsegway.service import provision
from ezsegway.service.agent_files import AgentFiles
from ezsegway.service.client import Client
from global_ctl.errors import InputError
from global_ctl.phrases import suggestion, within
from global_ctl.service import requests
from global_ctl.service.config import LinkEntry, Members
from protocol.config_files import replace_file
from protocol.security.keys import Keys, new_key

SiteSource = str | PathLike[str] | Mapping[str, Any] | None


class Administrator(Client):
    """A `Client` that also changes who and what belongs to the service, while it runs.

    Its operator's file must be in the folder from `init`, which it keeps up to date. Each method
    returns the files that it wrote for agents and operators, which are to be copied to them."""

    def add_operator(self, name: str) -> list[Path]:
        """Make a key that the controller admits at once."""
        members = self._members()
        if name in members.operators or not name:
            raise InputError(f"{name} is an operator already" if name else "the name is empty")
        path = provision.free_path(self._path.parent, name)
        keys = Keys(new_key(), self._keys.controller)
        # First, so that the controller never admits a key that no one has.
        keys.save(key_path := path.with_suffix(".key"))
        content = self._settings.model_dump(exclude_defaults=True) | {"keys": key_path.name}
        path.write_text(json.dumps(content, indent=2) + "\n")
        try:
            self._change(members, operators=members.operators | {name: keys.public.hex()})
        except InputError:
            path.unlink()
            key_path.unlink()
            raise
        return [path, key_path]

    def revoke_operator(self, name: str) -> list[Path]:
        """Shut out its key, also on connections that are open. Its files stay, and are useless."""
        members = self._members()
        if name not in members.operators:
            raise InputError(f"unknown operator {name}{suggestion(name, members.operators)}")
        self._change(members, operators=_without(members.operators, name))
        return []

    def add_link(
        self, a: str, b: str, capacity_mbps: float, delay_ms: float = 0, *, site: SiteSource = None
    ) -> list[Path]:
        """`site` is a site file or its content, of which only the two new `ports` are read."""
        members = self._members()
        _check_switches(members, [a, b])
        if a == b or (a, b) in members.network.build().capacity:
            raise InputError(f"link {a}-{b} exists, or joins a switch to itself")
        return self._add(members, [_link(a, b, capacity_mbps, delay_ms)], site)

    def add_switch(
        self,
        name: str,
        neighbours: Iterable[str],
        capacity_mbps: float,
        delay_ms: float = 0,
        *,
        site: SiteSource = None,
    ) -> list[Path]:
        """With a link to each neighbour. Of `site`, the switch's own entry is read, and the
        neighbours' `ports` toward it. Its agent is then to be started."""
        members, others = self._members(), list(dict.fromkeys(neighbours))
        if name in members.agents:
            raise InputError(f"switch {name} exists")
        if not (name and others):
            raise InputError("a switch needs a name and a neighbour")
        _check_switches(members, others)
        return self._add(members, [_link(name, x, capacity_mbps, delay_ms) for x in others], site)

    def remove_link(self, a: str, b: str) -> list[Path]:
        """No flow may use it."""
        members = self._members()
        _check_switches(members, [a, b])
        if (a, b) not in members.network.build().capacity:
            raise InputError(f"there is no link {a}-{b}")
        with within(f"link {a}-{b}"):
            return self._remove(members, [x for x in members.network.links if _ends(x) != {a, b}])

    def remove_switch(self, name: str) -> list[Path]:
        """With its links, which no flow may use. Its key is shut out, and its files are deleted."""
        members = self._members()
        _check_switches(members, [name])
        with within(f"switch {name}"):
            links = [link for link in members.network.links if name not in _ends(link)]
            return self._remove(members, links, name)

    def _add(self, members: Members, links: list[LinkEntry], site: SiteSource) -> list[Path]:
        network = members.network.changed(links=members.network.links + links)
        agents = AgentFiles(self._folder, members.agents)
        added = agents.extend(network.build(), site, self._settings.controller)
        self._change(members, network=network, agents=members.agents | added)
        return agents.save()

    def _remove(self, members: Members, links: list[LinkEntry], switch: str = "") -> list[Path]:
        old, left = members.network, _without(members.agents, switch)
        if alone := left.keys() - {end for link in links for end in _ends(link)}:
            raise InputError(f"{min(alone)} would have no link; remove that switch first")
        network = old.changed(
            links=links,
            controller=None if str(old.controller) == switch else old.controller,
            positions=old.positions and _without(old.positions, switch),
        )
        agents = AgentFiles(self._folder, members.agents)
        agents.shrink(network.build())
        self._change(members, network=network, agents=left)
        return agents.save()

    @property
    def _folder(self) -> Path:
        return self._path.absolute().parent.parent

    def _members(self) -> Members:
        return msgspec.convert(self._ask(requests.GetMembers()), Members)

    def _change(self, members: Members, **changes: Any) -> None:
        members = members.changed(generation=members.generation + 1, **changes)
        self._once_settled(requests.SetMembers(members))
        # Each controller rewrites the file that it runs from. These are the copies.
        for path in (*self._folder.glob("controller.json"), *self._folder.glob("standby-*.json")):
            try:
                content = json.loads(path.read_bytes())
                if content.get("generation", 0) < members.generation:
                    content |= msgspec.to_builtins(members)
                    replace_file(path, json.dumps(content, indent=2) + "\n")
            except (OSError, ValueError, TypeError, AttributeError):
                # The change is made, and the agents' files must still be written.
                continue


def _without(mapping: Mapping[str, Any], name: str) -> dict[str, Any]:
    return {key: value for key, value in mapping.items() if key != name}


def _ends(link: LinkEntry) -> set[str]:
    return {str(link.a), str(link.b)}


def _link(a: str, b: str, capacity_mbps: float, delay_ms: float) -> LinkEntry:
    for what, amount in (("capacity", capacity_mbps), ("delay", delay_ms)):
        if not (isfinite(amount) and 0 <= amount <= MAX_AMOUNT):
            raise InputError(f"the {what} must be from 0 to {MAX_AMOUNT:g}")
    return LinkEntry(a, b, capacity_mbps, delay_ms)


def _check_switches(members: Members, names: Iterable[str]) -> None:
    for name in names:
        if name not in members.agents:
            raise InputError(f"unknown switch {name}{suggestion(name, members.agents)}")
