"""What is in force, and what has failed, as a planner is given it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from global_ctl.model import Arc, Flow, Network
from global_ctl.planning.tags.claims import RetiredRules
from global_ctl.service.state.edges import Edges
from global_ctl.service.state.policy import PolicyInForce
from protocol.rules import Features


@dataclass(frozen=True)
class NetworkState:
    network: Network
    flows: tuple[Flow, ...]
    """In force, on their `old` routes."""
    features: Mapping[str, Features] = field(default_factory=dict)
    needs_matches: frozenset[str] = frozenset()
    down: frozenset[Arc] = frozenset()
    """Failed links, in both directions."""
    silent: frozenset[Arc] = frozenset()
    """Links across which two live agents cannot hear each other, in both directions."""
    absent: frozenset[str] = frozenset()
    unproven: frozenset[Arc] = frozenset()
    """No hello has shown that these lead where they should."""
    miswired: Mapping[Arc, str] = field(default_factory=dict)
    """What is wrong with those of `down` that lead elsewhere."""
    retired: Mapping[str, RetiredRules] | None = None
    """By flow; None if no switch lets a rule linger."""
    edges: Edges | None = None
    """What the switches have been given; None if none looks at headers."""
    background: Mapping[Arc, int] | None = None
    """Unless None, `flows` are only some of those in force, and this is the load of the others.
    `features` then give the room that those leave."""
    policy: PolicyInForce | None = None
    policy_holders: frozenset[str] = frozenset()
    """The switches that can hold a policy."""
