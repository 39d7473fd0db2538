"""The auditor against brute force, on random traces.

Every delay and time is a whole number, so one packet sent at each half millisecond, down every
branch, meets all that any packet can.
"""

from collections import Counter
from itertools import combinations, pairwise
from random import Random

import pytest

from ezsegway.auditor import audit, instants, packets
from tests.ezsegway.auditor.traces import trace
from tests.support import scenario

INNER = "bcde"
LAST_MS = 8


def random_update(random):
    def flow(name):
        waypoints = random.sample(INNER, random.choice((0, 0, 1)))

        def path():
            inner = list(dict.fromkeys(waypoints + random.sample(INNER, random.randint(0, 3))))
            return "".join(["a", *random.sample(inner, len(inner)), "z"])

        old, new = random.choice([(path(), path())] * 4 + [("", path()), (path(), "")])
        return name, random.randint(3, 7), old, new, {"waypoints": waypoints}

    links = ["".join(pair) for pair in combinations(f"a{INNER}z", 2)]
    update = scenario(flow("f"), flow("g"), spare=links, delay=lambda a, b: random.randint(0, 3))
    changes = []
    for each in update.flows:
        rules = dict.fromkeys(each.old[0].path[:-1] if each.old else (), "")
        rules |= dict(pairwise(each.new[0].path if each.new else ()))
        changes += [(random.randint(0, LAST_MS), *rule, each.id) for rule in rules.items()]
        for _ in range(random.choice((0, 0, 4))):
            switch, *onward = random.sample("a" + INNER, random.randint(1, 3))
            switch, *onward = (x + random.choice(("", "", "1")) for x in [switch, *onward])
            changes.append((random.randint(0, LAST_MS), switch, " ".join(onward), each.id))
    return update, trace(update, *sorted(changes, key=lambda change: change[0]))


class Sampler:
    def __init__(self, update, changes):
        self.found, self.overloaded = set(), set()
        self._update, self._changes = update, changes
        self._tables = {t: self._table(t) for t in range(-1, LAST_MS + 1)}
        start, looping = self._instant(-1), False
        for t in range(LAST_MS + 1):
            load = self._instant(t)
            looping |= any(kind == "loop" for kind, _ in self.found)
            self.overloaded |= {x for x in load if load[x] > max(10e6, start[x]) + 1}
        # A loop's load has no one right value.
        self.overloaded = None if looping else self.overloaded
        for flow in update.flows:
            for t in range(-25, LAST_MS + 1):
                self._send(flow, "a", 0, t + 0.5)

    def _table(self, t):
        held = (x for x in self._changes if x.t_ms is None or x.t_ms <= t)
        return {(x.rule.flow, x.switch, x.rule.tag): x.rule.hops for x in held}

    def _hops(self, flow, path, tag, t):
        return self._tables[min(max(t // 1, -1), LAST_MS)].get((flow.id, path[-1], tag), ())

    def _instant(self, t):
        load = Counter()

        def walk(flow, path, tag, bps):
            hops = self._hops(flow, path, tag, t)
            if path[-1] in path[:-1]:
                self.found.add(("loop", flow.id))
            elif path[-1] == "z":
                if not set(flow.waypoints) <= set(path):
                    self.found.add(("waypoint", flow.id))
            elif not hops and (len(path) > 1 or (flow.old and flow.new)):
                self.found.add(("black-hole", flow.id))
            else:
                for hop in hops:
                    load[path[-1], hop.to] += bps / len(hops)
                    walk(flow, path + hop.to, hop.tag, bps / len(hops))

        for flow in self._update.flows:
            walk(flow, "a", 0, flow.volume)
        return load

    def _send(self, flow, path, tag, t):
        links = [frozenset(arc) for arc in pairwise(path)]
        hops = self._hops(flow, path, tag, t)
        if len(set(links)) < len(links):
            self.found.add(("in-flight-loop", flow.id))
        elif path[-1] == "z":
            if not set(flow.waypoints) <= set(path):
                self.found.add(("in-flight-waypoint", flow.id))
            if tuple(path) not in [route.path for route in flow.old + flow.new]:
                self.found.add(("mixed-path", flow.id))
        elif not hops and len(path) > 1:
            self.found.add(("in-flight-black-hole", flow.id))
        else:
            for hop in hops:
                delay = self._update.network.delay[path[-1], hop.to]
                self._send(flow, path + hop.to, hop.tag, t + delay)


def up_to_loops(found):
    """What becomes of a packet after it has looped is beside the point."""
    looped = {(kind.startswith("in-"), flow) for kind, flow in found if kind.endswith("loop")}
    return {
        (kind, flow)
        for kind, flow in found
        if kind.endswith("loop") or (kind.startswith(("in-", "mixed")), flow) not in looped
    }


@pytest.mark.parametrize("as_crowds", [False, True])
def test_the_auditor_finds_what_brute_force_finds(as_crowds, full, monkeypatch):
    if as_crowds:
        monkeypatch.setattr(packets, "_SPARE_STEPS", -(10**9))
        monkeypatch.setattr(instants, "_LONG_PATH", 2)
    seen = Counter()
    for seed in range(10_000 if full else 200):
        update, changes = random_update(Random(seed))
        expected = Sampler(update, changes)
        violations = audit(update, changes, finished=False, per_packet=True).violations
        found = {(x.kind.value, x.flow) for x in violations if x.flow}
        assert up_to_loops(found) == up_to_loops(expected.found), seed
        if expected.overloaded is not None:
            assert {x.link for x in violations if x.link} == expected.overloaded, seed
        seen.update({x.kind for x in violations} or ["safe"])
    assert len(seen) == 9, seen
