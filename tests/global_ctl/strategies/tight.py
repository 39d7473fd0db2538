"""Random small updates of every ordinary kind, on links that are just wide enough."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from random import Random

from tests.support import scenario

SWITCHES = "abcdefg"


def tight_scenario(seed):
    random = Random(seed)
    flows = [_flow(f"f{n}", random) for n in range(random.randint(2, 9))]
    capacities = Counter()
    for side in (2, 3):
        load = Counter()
        for flow in flows:
            for path, share in flow[side].items():
                load.update(dict.fromkeys(pairwise(path), flow[1] * share))
        for (a, b), mbps in load.items():
            name = min(a + b, b + a)
            capacities[name] = max(capacities[name], mbps)
    slack = random.choice([0, 0, 0.25, 1])
    spare = ["".join(random.sample(SWITCHES, 2)) for _ in range(random.randint(0, 6))]
    made = scenario(
        *flows,
        spare=spare,
        capacity=4,
        delay=lambda a, b: random.randint(1, 9),
        **{name: mbps + slack for name, mbps in capacities.items()},
    )
    return replace(made, flows=tuple(_retagged(flow, random) for flow in made.flows))


def _flow(name, random):
    first, last = random.choice(["ag", "ag", "ag", "bg", "af"])
    waypoint = random.choice(["", "", "", "d"])

    def path():
        others = [x for x in SWITCHES if x not in (first, last, waypoint)]
        inner = [*random.sample(others, random.choice([0, 1, 1, 2, 4])), *waypoint]
        random.shuffle(inner)
        return first + "".join(inner) + last

    def routing():
        paths = list(dict.fromkeys(path() for _ in range(random.choice([1, 1, 1, 2]))))
        return dict(zip(paths, [1] if len(paths) == 1 else [0.25, 0.75], strict=True))

    old, new = routing(), routing()
    old, new = random.choice([(old, new)] * 9 + [({}, new), (old, {}), (old, old)])
    return name, random.choice([0, 1, 2, 3, 4, 4, 4]), old, new, {"waypoints": list(waypoint)}


def _retagged(flow, random):
    """As an earlier update may have left it."""
    shift = random.choice([0, 0, 1, 2])
    old = (x._replace(tags=(0, *(tag + shift for tag in x.tags[1:-1]), 0)) for x in flow.old)
    return replace(flow, old=tuple(old))
