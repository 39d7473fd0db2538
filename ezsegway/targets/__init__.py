"""Target routings, worked out so that nobody has to type paths."""

from ezsegway.targets.rebalancing import rebalance
from ezsegway.targets.rerouting import reroute
from ezsegway.targets.target import Target, settled

__all__ = ["Target", "rebalance", "reroute", "settled"]
