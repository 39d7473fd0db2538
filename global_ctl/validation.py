"""What every flow must satisfy, whether it comes from a file or from a client."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from global_ctl.errors import InputError
from global_ctl.model import Flow, Network
from global_ctl.names import lookalikes


def check_ends(flow: Flow) -> None:
    ends = dict.fromkeys((route.path[0], route.path[-1]) for route in flow.old + flow.new)
    if not ends:
        raise InputError("old and new are both empty")
    if len(ends) > 1:
        raise InputError("its paths' ends differ: " + " and ".join(f"{a} to {b}" for a, b in ends))


def check_path(path: Sequence[str], waypoints: Sequence[str], network: Network) -> None:
    if len(path) < 2:
        raise InputError("a path needs at least two switches")
    if len(set(path)) < len(path):
        raise InputError(f"the path repeats {Counter(path).most_common(1)[0][0]}")
    for a, b in pairwise(path):
        if b not in network.neighbours.get(a, ()):
            twins = "".join(
                f"; {x} are different switches" for x in lookalikes(network.switches)[:1]
            )
            raise InputError(f"no link {a}-{b}{twins}")
    rest = iter(path)
    for waypoint in waypoints:
        if waypoint not in rest:
            raise InputError(f"the path misses waypoint {waypoint}, or passes it out of order")
