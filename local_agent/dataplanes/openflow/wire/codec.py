"""os-ken's OpenFlow messages, and the little that differs between versions 1.3 and 1.5."""

import struct
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec
from typing import Any, NamedTuple

OPENFLOW_13, OPENFLOW_15 = 4, 6
HEADER = struct.Struct("!BBHI")
"""Version, type, length and transaction id."""

_INSTRUCTION = struct.Struct("!HH4x")
_NETRONOME, _SELECTION_METHOD = 0x154D, 1


class Bucket(NamedTuple):
    weight: int
    actions: Sequence[Any]


class PackedAction(NamedTuple):
    """An action in its wire form, which can stand among os-ken's."""

    data: bytes

    @property
    def type(self) -> int:
        return int.from_bytes(self.data[:2])


class Codec:
    """It also serves as the `datapath` that os-ken's messages ask for."""

    def __init__(self, version: int) -> None:
        _spare_the_rest_of_os_ken()
        name = f"os_ken.ofproto.ofproto_v1_{version - 1}"
        self.version = version
        self.ofproto: Any = import_module(name)
        self.ofproto_parser: Any = import_module(f"{name}_parser")

    def message(self, kind: str, **fields: Any) -> Any:
        return getattr(self.ofproto_parser, f"OFP{kind}")(self, **fields)

    def pack(self, message: Any) -> bytes:
        message.serialize()
        return bytes(message.buf)

    def pack_actions(self, actions: Sequence[Any]) -> bytes:
        """The instructions of an entry that applies these actions."""
        body = b"".join(map(_pack_action, actions))
        return body and _INSTRUCTION.pack(self.ofproto.OFPIT_APPLY_ACTIONS, 8 + len(body)) + body

    def read_actions(self, instructions: bytes) -> list[Any]:
        """What an entry's first instruction applies. Nothing, if os-ken cannot read it: someone
        else has then changed the entry."""
        try:
            return list(self.ofproto_parser.OFPInstruction.parser(instructions, 0).actions)
        except Exception:  # os-ken's parsers fail in no one way.
            return []

    def parse(self, data: bytes) -> Any:
        return self.ofproto_parser.msg_parser(self, *HEADER.unpack_from(data), data)

    def explain(self, error: bytes) -> str:
        """An error message's code, by its name in the specification."""
        kind, code = struct.unpack_from("!HH", error, HEADER.size)
        name = str(self.ofproto.ofp_error_code_to_str(kind, code)).partition("(")[0]
        return name if name.startswith("OFP") else f"error type {kind}, code {code}"

    def select_group(
        self, command: int, group: int, buckets: list[Bucket], salt: int | None
    ) -> Any:
        """With a `salt`, which takes OpenFlow 1.5, Open vSwitch hashes it with the 5-tuple."""
        parser, ofp = self.ofproto_parser, self.ofproto
        head = {"command": command, "type_": ofp.OFPGT_SELECT, "group_id": group}
        if self.version == OPENFLOW_13:
            plain = [parser.OFPBucket(weight, actions=actions) for weight, actions in buckets]
            return self.message("GroupMod", **head, buckets=plain)
        weigh = parser.OFPGroupBucketPropWeight
        numbered = [
            parser.OFPBucket(number, actions, [weigh(ofp.OFPGBPT_WEIGHT, weight=weight)])
            for number, (weight, actions) in enumerate(buckets)
        ]
        properties = []
        if salt is not None:
            words = struct.unpack("!7I", struct.pack("!4x16sQ", b"dp_hash", salt))
            vendor = {"experimenter": _NETRONOME, "exp_type": _SELECTION_METHOD, "data": words}
            properties.append(parser.OFPGroupPropExperimenter(ofp.OFPGPT_EXPERIMENTER, **vendor))
        return self.message("GroupMod", **head, buckets=numbered, properties=properties)

    def buckets(self, description: bytes) -> list[Bucket]:
        """The buckets of one record of a group description reply."""
        parser = self.ofproto_parser
        if self.version == OPENFLOW_13:
            found = parser.OFPGroupDescStats.parser(description, 0).buckets
            return [Bucket(bucket.weight, bucket.actions) for bucket in found]
        # os-ken's 1.5 parsers read on into the next bucket, so each gets only its own bytes.
        size, start = int.from_bytes(description[8:10]), self.ofproto.OFP_GROUP_DESC_STATS_SIZE
        found = [parser.OFPBucket.parser(x, 0) for x in records(description[start : start + size])]
        return [
            Bucket(sum(getattr(p, "weight", 0) for p in x.properties), x.actions) for x in found
        ]


def _pack_action(action: Any) -> bytes:
    if isinstance(action, PackedAction):
        return action.data
    action.serialize(packed := bytearray(), 0)
    return bytes(packed)


def records(data: bytes) -> Iterator[bytes]:
    """Cut up a run of structures that each begin with their length."""
    start = 0
    while size := int.from_bytes(data[start : start + 2]):
        yield data[start : start + size]
        start += size


def _spare_the_rest_of_os_ken() -> None:
    """Left alone, importing one version's codec imports all five, every packet parser and
    oslo.config, which is most of an agent's start-up time and a third of its memory. The three
    `__init__` modules that do so define nothing that the codec uses, so they are not run."""
    if "os_ken" in sys.modules:
        return
    lazy = "os_ken.lib.packet.packet"
    for name in ("os_ken", "os_ken.ofproto", "os_ken.lib.packet", lazy):
        spec = find_spec(name)
        if not spec or not spec.loader:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        if name == lazy:
            spec.loader = LazyLoader(spec.loader)
        module = sys.modules[name] = module_from_spec(spec)
        if name == lazy:
            spec.loader.exec_module(module)
        parent, _, child = name.rpartition(".")
        if parent:
            setattr(sys.modules[parent], child, module)
