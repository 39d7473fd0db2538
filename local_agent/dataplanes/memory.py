"""A switch that is only a table in the agent's memory."""

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager

from local_agent.config import AgentConfig
from protocol.rules import Match, Rule, RuleKey


class MemorySwitch:
    def __init__(self) -> None:
        self.rules: dict[RuleKey, Rule] = {}

    async def apply(self, rules: Sequence[Rule], matches: Mapping[str, Match]) -> None:
        for rule in rules:
            if rule.hops:
                self.rules[rule.flow, rule.tag] = rule
            else:
                self.rules.pop((rule.flow, rule.tag), None)


@asynccontextmanager
async def connect(config: AgentConfig) -> AsyncIterator[MemorySwitch]:
    yield MemorySwitch()
