"""What an agent asks of whoever drives it."""

from dataclasses import dataclass

from protocol.rules import Delivery, Match, PolicyEntry, Rule, RuleKey


@dataclass(frozen=True, slots=True)
class SendDatagram:
    neighbour: str
    data: bytes


@dataclass(frozen=True, slots=True)
class ApplyRules:
    """Apply these under one barrier, then call `Agent.on_applied` or `Agent.on_rejected`."""

    batch: int
    rules: tuple[Rule, ...]
    matches: dict[str, Match]
    """The header fields of the flows in `rules`, where the controller gave them."""


@dataclass(frozen=True, slots=True)
class SendReport:
    """An encoded message for the controller."""

    data: bytes


@dataclass(frozen=True, slots=True)
class ReadRules:
    """Read the switch's rules, then call `Session.on_read`."""

    epoch: int
    matches: dict[str, Match]


@dataclass(frozen=True, slots=True)
class NoteRetired:
    """These rules are out of use from now on. The switch keeps them for a while."""

    keys: tuple[RuleKey, ...]


@dataclass(frozen=True, slots=True)
class SendOverLink:
    """Send this over the link itself, whichever way the datagrams go."""

    neighbour: str
    data: bytes


@dataclass(frozen=True, slots=True)
class SendSearch:
    """Send this by every port that could lead to a neighbour whose port is not configured."""

    data: bytes


@dataclass(frozen=True, slots=True)
class SendToHost:
    port: int
    frame: bytes


@dataclass(frozen=True, slots=True)
class TakePort:
    """This port leads to the neighbour."""

    neighbour: str
    port: int


@dataclass(frozen=True, slots=True)
class CheckSwitch:
    """See that the switch still holds the agent's rules, then call `Session.on_checked`."""


@dataclass(frozen=True, slots=True)
class SetUpEdges:
    """Give the switch these, then call `Session.on_set_up`."""

    epoch: int
    levels: dict[str, int]
    deliveries: tuple[Delivery, ...]
    policy: tuple[PolicyEntry, ...]


@dataclass(frozen=True, slots=True)
class WritePolicy:
    """Make these the policy's entries, then call `Session.on_policy_written`."""

    epoch: int
    update: int
    stage: int
    policy: tuple[PolicyEntry, ...]


Action = SendDatagram | ApplyRules | SendReport | NoteRetired
LinkAction = SendOverLink | SendSearch | SendToHost | TakePort | CheckSwitch
SessionAction = Action | LinkAction | ReadRules | SetUpEdges | WritePolicy
