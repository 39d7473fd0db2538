"""Every way in which a new path can visit the inner switches of an old one."""

from itertools import permutations
from random import Random

import pytest

import ezsegway
from global_ctl.strategies import prepare
from global_ctl.tables import Tables
from local_agent.actions import ApplyRules, SendDatagram
from local_agent.agent import Agent
from protocol.codec import decode, encode
from protocol.rules import RuleChange
from tests.support import scenario

INNER = "123456"


def spaced(path, extras, random):
    """The path with switches of its own in some of its gaps."""
    gaps = (extra * random.randint(0, 1) for extra in extras)
    return "".join(switch + next(gaps) for switch in path[:-1]) + path[-1]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shared", range(len(INNER) + 1))
def test_every_order_of_shared_switches_is_safe(shared, seed):
    random = Random(seed)
    for order in permutations(INNER[:shared]):
        old, new = f"s{INNER[:shared]}t", f"s{''.join(order)}t"
        if seed:
            old, new = spaced(old, "abcdefg", random), spaced(new, "ABCDEFG", random)
        made = scenario(("f", 10, old, new), delay=lambda a, b: random.choice([0.1, 1, 7, 40]))
        conditions = ezsegway.Conditions(seed, jitter_ms=[0, 1, 10, 100][seed], loss=seed / 20)
        result = ezsegway.simulate(made, conditions=conditions)
        assert (result.status, result.violations) == ("done", ()), (old, new)


def deliver(made, choices):
    """Deliver the pending messages that `choices` picks, each as soon as its link allows. Returns
    how many are still pending, the trace, and the driver."""
    network, tables = made.network, Tables.before(made)
    agents = {s: Agent(s, network.neighbours[s], tables.rules(s)) for s in network.switches}
    driver = prepare(made, "segway", ezsegway.Options()).driver
    trace, now = tables.in_force(agents), 0
    pending = [(0, switch, Agent.on_command, encode(x)) for switch, x in driver.poll(0)]
    for choice in choices:
        arrival, switch, handler, data = pending.pop(choice)
        agent, now = agents[switch], max(arrival, now + 0.001)
        handler(agent, data, now)
        while actions := agent.poll(now):
            for action in actions:
                if isinstance(action, ApplyRules):
                    trace += [RuleChange(now, switch, rule) for rule in action.rules]
                    agent.on_applied(action.batch, now)
                elif not isinstance(action, SendDatagram):
                    driver.on_report(switch, decode(action.data), now)
                elif decode(action.data).signals:
                    arrival = now + network.delay[switch, action.neighbour]
                    pending.append((arrival, action.neighbour, Agent.on_datagram, action.data))
    return len(pending), trace, driver


@pytest.mark.parametrize(
    ("old", "new"),
    [("sat", "sAt"), ("s1t", "sA1t"), ("sa1t", "s1At"), ("s12t", "s21t"), ("s1a2t", "s21t")]
    + [("s123t", f"s{order}t") for order in ("132", "213", "231", "312", "321")],
)
def test_every_order_of_delivery_is_safe(old, new):
    made = scenario(("f", 10, old, new), delay=lambda a, b: (ord(a) * 7 + ord(b)) % 5 / 2 + 0.5)
    stack, orders = [()], 0
    while stack:
        choices = stack.pop()
        pending, trace, driver = deliver(made, choices)
        stack += [(*choices, choice) for choice in range(pending)]
        if not pending:
            orders += 1
            assert driver.finished, choices
            assert ezsegway.audit(made, trace).violations == (), choices
    assert orders > 1
