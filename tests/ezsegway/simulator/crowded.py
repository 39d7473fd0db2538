"""Small random updates on full links, with tangles, waypoints and flows on several paths."""

from collections import Counter
from itertools import pairwise
from random import Random

from tests.support import scenario


def crowded(seed):
    random = Random(seed)
    names = "abcdefg"[: random.randint(4, 7)]

    def routing(ends, via):
        def path():
            inner = [x for x in names if x not in ends + via]
            inner = random.sample(inner, random.randint(0, min(3, len(inner)))) + list(via)
            random.shuffle(inner)
            return ends[0] + "".join(inner) + ends[1]

        one, other = path(), path()
        return {one: 0.3, other: 0.7} if one != other and random.random() < 0.2 else {one: 1}

    flows, loads = [], (Counter(), Counter())
    for number in range(random.randint(3, 9)):
        first, last, middle = random.sample(names, 3)
        via, volume = middle * (random.random() < 0.15), random.randint(1, 9)
        sides = [routing(first + last, via), routing(first + last, via)]
        if random.random() < 0.15:
            sides[random.randrange(2)] = {}
        for load, side in zip(loads, sides, strict=True):
            for path, share in side.items():
                load.update({"".join(arc): share * volume for arc in pairwise(path)})
        flows.append((f"f{number}", volume, *sides, {"waypoints": list(via)}))
    most = loads[0] | loads[1]
    room = {"".join(sorted(x)): max(most[x], most[x[::-1]]) + random.choice((0.5, 2)) for x in most}
    return scenario(*flows, delay=lambda a, b: random.randint(1, 12), **room)
