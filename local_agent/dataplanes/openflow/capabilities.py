"""Finding out what a switch can do."""

import logging
from contextlib import suppress
from typing import Any, NamedTuple

from local_agent.dataplanes import SwitchError
from local_agent.dataplanes.openflow.settings import Settings
from local_agent.dataplanes.openflow.wire.codec import OPENFLOW_15
from local_agent.dataplanes.openflow.wire.connection import Connection, Unsupported
from protocol.rules import Features

HASH_SLOTS = 256
"""The most parts into which Open vSwitch divides a select group's traffic."""
_ASSUMED_STEPS = 16
"""OpenFlow has no way to ask how finely a switch honours weights."""

_log = logging.getLogger(__name__)


class Capabilities(NamedTuple):
    features: Features
    """`table_size` and `max_groups` are the whole switch's, others' entries included."""
    open_vswitch: bool
    salt: int | None
    """For `dp_hash`, where the switch offers it. It differs between switches, or a second split
    of one flow would see only the packets that hashed one way at the first."""


async def discover_capabilities(connection: Connection, settings: Settings) -> Capabilities:
    codec = connection.codec
    (about,) = await connection.bodies(codec.message("DescStatsRequest"))
    open_vswitch = b"Open vSwitch" in about.hw_desc or b"Nicira" in about.mfr_desc
    dp_hash = open_vswitch and codec.version == OPENFLOW_15
    if open_vswitch and not dp_hash:
        _log.warning("without OpenFlow 1.5, Open vSwitch's splits ignore UDP ports")
    max_groups, weighted = await _select_groups(connection)
    steps = 1 if not weighted else HASH_SLOTS if open_vswitch else _ASSUMED_STEPS
    table_size, tags = await _table(connection, settings.table)
    first, last = settings.vlans
    max_tag = Features().max_tag * tags if settings.max_tag is None else settings.max_tag
    max_tag = min(max_tag, last - first + 1)
    features = Features(settings.weight_steps or steps, max_tag, table_size, max_groups, first)
    salt = connection.datapath_id * 0x9E3779B97F4A7C15 >> 32 & 0xFFFFFFFF
    return Capabilities(features, open_vswitch, salt if dp_hash else None)


async def _select_groups(connection: Connection) -> tuple[int, bool]:
    """How many the switch holds, and whether they take weights."""
    ofp = connection.codec.ofproto
    with suppress(Unsupported):
        (groups,) = await connection.bodies(connection.codec.message("GroupFeaturesStatsRequest"))
        if groups.types >> ofp.OFPGT_SELECT & 1 and (most := groups.max_groups[ofp.OFPGT_SELECT]):
            return most, bool(groups.capabilities & ofp.OFPGFC_SELECT_WEIGHT)
    return 0, False


async def _table(connection: Connection, table: int) -> tuple[int | None, bool]:
    """The table's size, and whether it can match, push, set and pop VLAN tags. A switch that
    will not say is taken to have no limit, and tags: it can still refuse a rule."""
    codec, ofp = connection.codec, connection.codec.ofproto
    try:
        records = await connection.records(codec.message("TableFeaturesStatsRequest"))
    except Unsupported:
        return None, True
    # Parsing all of Open vSwitch's 254 tables would take longer than the rest of the start.
    record = next((x for x in records if x[2] == table), None)
    if not record:
        raise SwitchError(f"the switch has no table {table}")
    found = codec.ofproto_parser.OFPTableFeaturesStats.parser(record, 0)

    def offers(kind: int, *wanted: Any) -> bool:
        lists = [x for x in found.properties if x.type == kind]
        ids = {i.type for x in lists for i in getattr(x, "oxm_ids", getattr(x, "action_ids", ()))}
        return not lists or ids.issuperset(wanted)

    tags = (
        offers(ofp.OFPTFPT_MATCH, "vlan_vid")
        and offers(ofp.OFPTFPT_APPLY_SETFIELD, "vlan_vid")
        and offers(ofp.OFPTFPT_APPLY_ACTIONS, ofp.OFPAT_PUSH_VLAN, ofp.OFPAT_POP_VLAN)
    )
    return found.max_entries, tags
