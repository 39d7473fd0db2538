"""Random sets of overlapping matches, against a switch that tries every rule on every packet."""

from contextlib import suppress
from itertools import groupby, pairwise, product
from random import Random

import pytest

import ezsegway
from ezsegway.auditor import Fault, audit
from protocol.rules import Hop, Rule, RuleChange
from tests.support import scenario

SWITCHES = "abcde"
VALUES = {
    "ipv4_dst": ["10.0.0.0/8", "10.1.0.0/16", "10.1.2.0/24", "10.2.0.0/16"],
    "udp_dst": [53],
    "vlan_vid": [7],
    "in_port": [1, 2],
}
SAMPLES = {
    "eth_type": [0x0800],
    "ip_proto": [17],
    "ipv4_dst": [0x0A010203, 0x0A010909, 0x0A020909, 0x0A090909, 0x0B000000],
    "udp_dst": [53, 54],
    "vlan_vid": [0, 7],
    "in_port": [1, 2, 3],
}
PACKETS = [dict(zip(SAMPLES, values, strict=True)) for values in product(*SAMPLES.values())]


def random_update(random, *, moving=True):
    def path(first, last):
        others = [x for x in SWITCHES if x not in (first, last)]
        return first + "".join(random.sample(others, random.randrange(4))) + last

    flows, update = [], None
    for number in range(7):
        first = random.choice("aabc")
        last = random.choice(SWITCHES.replace(first, ""))
        old, new = path(first, last), path(first, last)
        if moving:
            spread = {new: 0.5, old: 0.5} if new != old else new
            old, new = random.choice([(old, new)] * 3 + [("", new), (old, ""), (old, spread)])
        match = {k: random.choice(x) for k, x in VALUES.items() if random.random() < 0.3}
        match = {"ipv4_dst": random.choice(VALUES["ipv4_dst"])} | match
        keys = {"match": match, "priority": random.choice([0, 0, 1, 2])}
        flow = f"f{number}", 1, old, new if moving else old, keys
        with suppress(ezsegway.InputError):  # An overlap that nothing decides.
            update = scenario(*flows, flow, delay=lambda a, b: 1 + ord(a) * ord(b) % 7)
            flows.append(flow)
    return update


def fitting(flow, ignored=()):
    """The numbers of the packets that satisfy the flow's match."""
    fields = {"vlan_vid": (0, 0xFFF)} | {name: rest for name, *rest in flow.match}
    return {
        number
        for number, packet in enumerate(PACKETS)
        if all(packet[k] & mask == value for k, (value, mask) in fields.items() if k not in ignored)
    }


def misrouted(update, trace):
    """Each flow and switch at which, at some instant, another flow's rule fits its packet."""
    flows, rules, found = {flow.id: flow for flow in update.flows}, {}, set()
    own = {name: fitting(flow) for name, flow in flows.items()}
    untagged = {name: fitting(flow, ["in_port"]) for name, flow in flows.items()}
    tagged = {name: fitting(flow, ["in_port", "vlan_vid"]) for name, flow in flows.items()}

    def follow(name, packets, switch, tag, entering):
        for other, _, _ in (x for x in rules if x[1:] == (switch, tag) and x[0] != name):
            has_port = any(field.name == "in_port" for field in flows[other].match)
            if (flows[other].ends[0], 0) == (switch, tag) and (entering or has_port):
                continue
            if packets & (tagged if tag else untagged)[other]:
                found.add((name, switch))
        for hop in rules.get((name, switch, tag), ()):
            follow(name, packets, hop.to, hop.tag, False)

    for _, changes in groupby(trace, key=lambda change: change.t_ms):
        rules |= {(rule.flow, switch, rule.tag): rule.hops for _, switch, rule in changes}
        rules = {place: hops for place, hops in rules.items() if hops}
        for switch in SWITCHES:
            sending = [x for x in flows if flows[x].ends[0] == switch and (x, switch, 0) in rules]
            left = set(range(len(PACKETS)))
            for name in sorted(sending, key=lambda x: (-flows[x].priority, len(own[x]))):
                follow(name, own[name] & left, switch, 0, True)
                left -= own[name]
    return found


@pytest.mark.parametrize("strategy", [x for x in ezsegway.STRATEGIES if x != "one-shot"])
def test_no_strategy_lets_a_rule_take_another_flows_packets(strategy, full):
    for seed in range(500 if full else 12):
        update = random_update(Random(seed))
        conditions = ezsegway.Conditions(seed=seed, jitter_ms=0 if strategy == "time-aware" else 5)
        result = ezsegway.simulate(update, strategy, conditions=conditions)
        assert result.status == "done", (seed, result.to_dict())
        assert not misrouted(update, result.run.changes), seed


def test_the_auditor_finds_what_the_classifier_does_under_random_tags():
    faulty = 0
    for seed in range(100):
        random = Random(seed)
        update, trace = random_update(random, moving=False), []
        for flow in update.flows:
            first, *rest = flow.old[0].path
            nodes = [(first, 0), *((switch, random.randrange(6)) for switch in rest)]
            for (switch, tag), onward in pairwise(nodes):
                trace.append(RuleChange(None, switch, Rule(flow.id, tag, (Hop(*onward, 1),))))
        violations = audit(update, trace).violations
        found = {(x.flow, x.switch) for x in violations if x.kind is Fault.FOREIGN_RULE}
        assert found == misrouted(update, trace), seed
        faulty += bool(found)
    assert 20 < faulty < 90
