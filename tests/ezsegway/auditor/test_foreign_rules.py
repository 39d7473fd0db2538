import pytest

from ezsegway.auditor import audit
from tests.ezsegway.auditor.traces import change
from tests.support import scenario

WIDE, NARROW, APART = "nw_dst=10.0.0.0/8", "nw_dst=10.1.0.0/16", "nw_dst=11.0.0.0/8"


def found(flows, *later):
    """`flows` gives each a match, a path with tags as in "a b1 c", and whether it starts idle."""
    entries, start = [], []
    for name, (match, lane, *idle) in flows.items():
        nodes = lane.split()
        path = [node[0] for node in nodes]
        entries.append((name, 1, "" if idle else path, path, {"match": match}))
        if not idle:
            start += [change(None, *nodes[i : i + 2], name) for i in range(len(nodes) - 1)]
    trace = start + [change(*each) for each in later]
    violations = audit(scenario(*entries, delay=5), trace, finished=False).violations
    return {(x.kind, x.flow, x.switch, x.t_ms) for x in violations if "foreign" in x.kind}


@pytest.mark.parametrize(
    ("f", "g", "victims"),
    [
        ((WIDE, "a b c"), (NARROW, "x b y"), "fb gb"),
        ((WIDE, "a b c"), (APART, "x b y"), ""),
        ((WIDE, "a b c"), (NARROW, "x b1 y"), ""),
        ((WIDE, "a b"), (WIDE, "x b"), ""),
        ((WIDE, "a b"), (NARROW, "a c"), ""),
        ((WIDE, "a b c"), (NARROW, "a b d"), "gb"),
        ((WIDE, "a b"), (NARROW, "x b y"), "fb"),
        ((WIDE, "a b"), (NARROW, "b y"), "fb"),
        ((WIDE, "a b1"), (NARROW, "b y"), ""),
        ((WIDE, "a b c"), (NARROW, "b y"), "fb gb"),
        ((WIDE, "a b"), (f"in_port=1,{WIDE}", "b y"), ""),
        ((WIDE, "a b c"), (f"in_port=1,{WIDE}", "b y"), "gb"),
        (("in_port=1", "a b c"), ("in_port=2", "a b d"), "fb gb"),
        ((WIDE, "a b c"), (f"dl_vlan=5,{WIDE}", "x b y"), ""),
        ((WIDE, "a b1 c"), (f"dl_vlan=5,{WIDE}", "x b1 y"), "fb gb"),
        (("ipv6_dst=::1", "a b c"), ("ipv6_dst=::2", "x b y"), ""),
        (("ipv6_dst=::1", "a b c"), ("ipv6_dst=::/64", "x b y"), "fb gb"),
        ((WIDE, "a b c"), ("", "x b y"), ""),
    ],
    ids=str,
)
def test_rules_at_rest(f, g, victims):
    assert found({"f": f, "g": g}) == {("foreign-rule", *x, 0) for x in victims.split()}


def test_a_rule_that_comes_before_the_last_packet_of_a_withdrawn_flow():
    flows = {"f": (WIDE, "a b"), "g": (WIDE, "x b y", "idle")}
    assert found(flows, (10, "a", ""), (9, "b", "y", "g")) == {("foreign-rule", "f", "b", 9)}
    late = {("in-flight-foreign-rule", "f", "b", 14)}
    assert found(flows, (10, "a", ""), (14, "b", "y", "g")) == late
    assert not found(flows, (10, "a", ""), (15, "b", "y", "g"))


def test_the_wider_flow_gains_the_packets_of_a_withdrawn_one():
    flows = {"f": (WIDE, "a b"), "g": (NARROW, "a b y")}
    assert not found(flows)
    assert {x[:3] for x in found(flows, (10, "a", "", "g"))} == {("foreign-rule", "f", "b")}
