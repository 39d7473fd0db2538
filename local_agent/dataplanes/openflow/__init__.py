"""A switch that speaks OpenFlow 1.3, or 1.5 where it can.

Its modules, from the wire upward:

    settings     `dataplane_options`
    wire         the connection and its messages
    capabilities what the switch can do
    ports        which ports are up, and where they lead
    in_band      the agents' frames on the links
    pipeline     rules as flow entries and groups, and back
    groups       the agent's select groups
    drops        where a deleted rule may still be cached
    entries      the agent's flow entries
    standing     the entries that belong to no flow
    policy       the entries of a policy
    switch       the `DataPlane`
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from local_agent.config import AgentConfig
from local_agent.dataplanes.openflow.capabilities import discover_capabilities
from local_agent.dataplanes.openflow.drops import CachedDrops
from local_agent.dataplanes.openflow.groups import Groups
from local_agent.dataplanes.openflow.in_band import InBand
from local_agent.dataplanes.openflow.pipeline import Pipeline
from local_agent.dataplanes.openflow.ports import Ports
from local_agent.dataplanes.openflow.settings import Settings
from local_agent.dataplanes.openflow.standing import Standing
from local_agent.dataplanes.openflow.switch import OpenFlowSwitch
from local_agent.dataplanes.openflow.wire.transport import open_connection


@asynccontextmanager
async def connect(config: AgentConfig) -> AsyncIterator[OpenFlowSwitch]:
    """Raises `ConfigError` before it tries the switch, and `SwitchError` after."""
    settings = Settings.of(config)
    async with open_connection(settings) as connection:
        capabilities = await discover_capabilities(connection, settings)
        ports = Ports(connection, config)
        await ports.watch()
        pipeline = Pipeline(connection.codec, settings, capabilities, ports)
        standing = Standing(connection.codec, pipeline, ports, config.hosts)
        frames = None
        if settings.frames:
            frames = InBand(connection, ports, pipeline.standing_cookie, settings.arp)
        async with Groups(connection, pipeline, config.timing.linger_ms) as groups:
            drops = CachedDrops(config.settle_ms)
            switch = OpenFlowSwitch(connection, pipeline, groups, ports, standing, drops, frames)
            await switch.take_over(capabilities)
            yield switch
