"""Traces written out for tests."""

from global_ctl.tables import Tables
from protocol.rules import Hop, Rule, RuleChange


def change(t_ms, switch, onward="", flow="f"):
    """`switch` is "a", or "a1" for its rule with tag 1. `onward` lists hops in the same way, or
    is a dict of their weights."""
    weights = onward if isinstance(onward, dict) else dict.fromkeys(onward.split(), 1)
    hops = tuple(Hop(to[0], int(to[1:] or 0), weight) for to, weight in weights.items())
    return RuleChange(t_ms, switch[0], Rule(flow, int(switch[1:] or 0), hops))


def trace(scenario, *changes):
    """The scenario's old paths, then the changes, each as `change` takes it."""
    start = Tables.before(scenario).in_force(scenario.network.switches)
    return start + [change(*each) for each in changes]
