"""One message of each kind. `samples/wire-2.hex` holds them as wire version 2 encodes them."""

from protocol.channel import Datagram
from protocol.control import Halt, Links, Ping, Pong, Rates, Relay, Resume, State
from protocol.messages import (
    Done,
    Failed,
    Hello,
    InstallUpdate,
    SetPolicy,
    SetRules,
    Signal,
    SignalType,
    Step,
    Unranked,
    Wait,
)
from protocol.rules import WHOLE, Delivery, Features, Field, Hop, PolicyEntry, Rule

MATCHES = {"f": (Field("udp_dst", 5001, 0xFFFF),)}
RULE = Rule("f", 0, (Hop("b", 0, WHOLE),))
ENTRY = PolicyEntry(240, 2, "b", MATCHES["f"], (Field("ip_dscp", 10, 63),), "c", 240)
JOIN = Step(0, 0, "f", 0, "c", 0, WHOLE, 5, "", False)
LEAVE = Step(0, 0, "f", 0, "b", 0, WHOLE, 5, "", False)
INSTALL = InstallUpdate(7, 0, (JOIN,), (LEAVE,), (), {"c": 5}, MATCHES)
GOOD = Signal(SignalType.GOOD_TO_MOVE, 7, 0, 0, 0)

MESSAGES = (
    INSTALL,
    InstallUpdate(7, 1, (JOIN,), (LEAVE,), (), {"c": 5}, {}, Unranked((2,), (), 150.0)),
    InstallUpdate(7, 2, (JOIN._replace(move=1),), (), (Wait(1, 0, "b"),), {"c": 5}),
    SetRules(8, 0, (RULE,), MATCHES, True, (("g", 1),)),
    SetPolicy(9, 0, (ENTRY,), (ENTRY._replace(tag=241, to=None),)),
    Done(7, 0),
    Failed(7, 0, "the table is full"),
    Hello(),
    Halt(6, MATCHES),
    Links(("b",), ("c",), ("d",), ("d", "e"), {"e": "b"}),
    State(6, 5, (RULE,), Links(), Features(64, 4094, 1000, None), True, (MATCHES["f"],), 9.0),
    Resume(
        6,
        b"nonce",
        (RULE,),
        (("f", 0),),
        MATCHES,
        ("b",),
        (("g", 1),),
        {"f": 2},
        (Delivery(1, None),),
        (ENTRY,),
    ),
    Ping(6, 1),
    Pong(6, True, 1, Links(), {"messages": 3}),
    Relay(6, "b", b"datagram"),
    Rates({"f": 6_000_000}, {"b": 6_001_000}),
    Datagram("c", 1, (4,), (GOOD,)),
)
