"""Target routings, worked out so that nobody has to type paths."""

from global_ctl.targets.rebalancing import rebalance
from global_ctl.targets.rerouting import reroute
from global_ctl.targets.target import Target, settled

__all__ = ["Target", "rebalance", "reroute", "settled"]
