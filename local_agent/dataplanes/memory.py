"""A switch that is only a table in the agent's memory."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager

from local_agent.config import AgentConfig
from protocol.rules import Features, Match, Rule, RuleKey


class MemorySwitch:
    features = Features()

    def __init__(self) -> None:
        self.rules: dict[RuleKey, Rule] = {}

    async def read(self, matches: Mapping[str, Match]) -> list[Rule]:
        return list(self.rules.values())

    async def link_change(self) -> tuple[str, bool]:
        never: asyncio.Future[tuple[str, bool]] = asyncio.Future()
        return await never

    async def apply(self, rules: Sequence[Rule], matches: Mapping[str, Match]) -> None:
        for rule in rules:
            if rule.hops:
                self.rules[rule.flow, rule.tag] = rule
            else:
                self.rules.pop((rule.flow, rule.tag), None)


@asynccontextmanager
async def connect(config: AgentConfig) -> AsyncIterator[MemorySwitch]:
    yield MemorySwitch()
