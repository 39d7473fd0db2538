"""A switch that is only a table. With a `state` file it outlives its agent, as a switch would.

Its `dataplane_options` are the fields of `Features`.
"""

import asyncio
import json
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from pathlib import Path

from local_agent.config import AgentConfig
from local_agent.dataplanes import SwitchError
from protocol.config_files import ConfigError
from protocol.rules import Delivery, Features, Hop, Match, PolicyEntry, Rule, RuleKey

STATE_FORMAT = 1


class MemorySwitch:
    frames = None
    policy_entries = None

    def __init__(self, features: Features, state: Path | None = None) -> None:
        self.features = features
        self.rules: dict[RuleKey, Rule] = {}
        self._state = state
        if state and state.exists():
            self._load(state)

    async def read(self, matches: Mapping[str, Match]) -> list[Rule]:
        return list(self.rules.values())

    async def find_drift(self) -> str | None:
        return None

    async def set_up_edges(self, levels: Mapping[str, int], deliveries: Sequence[Delivery]) -> None:
        """It has no packets to tell apart."""

    async def write_policy(self, policy: Sequence[PolicyEntry]) -> int:
        raise SwitchError("a switch in memory cannot hold a policy")

    async def link_change(self) -> tuple[str, bool]:
        never: asyncio.Future[tuple[str, bool]] = asyncio.Future()
        return await never

    async def apply(self, rules: Sequence[Rule], matches: Mapping[str, Match]) -> None:
        try:
            for rule in rules:
                self.put(rule)
        finally:
            if self._state:
                self._save(self._state)

    def put(self, rule: Rule) -> None:
        key = rule.flow, rule.tag
        if not rule.hops:
            self.rules.pop(key, None)
        elif key in self.rules or len(self.rules) != self.features.table_size:
            self.rules[key] = rule
        else:
            raise SwitchError("the table is full")

    def _load(self, state: Path) -> None:
        try:
            content = json.loads(state.read_bytes())
            if content["format"] != STATE_FORMAT:
                raise ValueError
            for flow, tag, hops in content["rules"]:
                self.rules[flow, tag] = Rule(flow, tag, tuple(Hop(*hop) for hop in hops))
        except (ValueError, TypeError, KeyError):
            raise ConfigError(f"{state}: not a switch's state of format {STATE_FORMAT}") from None

    def _save(self, state: Path) -> None:
        draft = state.with_name(state.name + ".new")
        try:
            draft.write_text(json.dumps({"format": STATE_FORMAT, "rules": [*self.rules.values()]}))
            draft.replace(state)
        except OSError as error:
            raise SwitchError(f"{state}: {error.strerror}") from None


def features_of(config: AgentConfig) -> Features:
    for key, value in config.dataplane_options.items():
        if key not in Features._fields or type(value) is not int or value < (key == "weight_steps"):
            known = ", ".join(Features._fields)
            raise ConfigError(f"dataplane_options: {key}: expected a count for one of {known}")
    return Features(**config.dataplane_options)


@asynccontextmanager
async def connect(config: AgentConfig) -> AsyncIterator[MemorySwitch]:
    yield MemorySwitch(features_of(config), Path(config.state) if config.state else None)
