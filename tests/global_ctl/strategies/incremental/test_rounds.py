from collections import Counter
from itertools import product
from random import Random

import pytest

import ezsegway
from examples.papers.load_balancer import TOPOLOGIES, load_balancer
from global_ctl.errors import Refusal
from global_ctl.strategies.incremental.program import Objective, cost
from global_ctl.strategies.incremental.search import Goal, Search
from global_ctl.strategies.incremental.space import RuleSpace, Unit
from tests.support import CASES, scenario

TEN_FLOWS = scenario(*((f"f{n}", n, "abmcz", "admez") for n in range(1, 11)), capacity=100)
SWAPS = scenario(
    *((f"f{n}", n, *(("abz", "acz") if n % 2 else ("acz", "abz"))) for n in range(1, 21)),
    capacity=1000,
)


def run(made, runner=ezsegway.simulate, time_limit_s=300, table_size=(), **settings):
    given = {name: str(value) for name, value in settings.items()}
    options = ezsegway.Options(
        settings=given, time_limit_s=time_limit_s, table_size=dict(table_size)
    )
    return runner(made, "incremental", options=options)


def most_rules(trace, switch):
    held, most = set(), 0
    for change in (x for x in trace if x.switch == switch):
        (held.add if change.rule.hops else held.discard)(change.rule[:2])
        most = max(most, len(held))
    return most


@pytest.mark.parametrize(("rounds", "percent"), [(1, 100), (2, 50), (5, 20), (6, 20), (99, 10)])
def test_more_rounds_take_less_space(rounds, percent):
    result = run(TEN_FLOWS, rounds=rounds)
    assert (result.status, result.plan.notes["overhead_percent"]) == ("done", percent)
    assert len(result.plan.stages) == 100 // percent
    assert most_rules(result.trace, "m") == 10 + percent // 10


def test_fewest_rounds_under_a_cap():
    result = run(TEN_FLOWS, cap=30)
    assert (result.plan.notes["objective"], len(result.plan.stages)) == ("rounds", 4)
    assert most_rules(result.trace, "m") == 13


def test_most_traffic_earliest():
    notes = run(TEN_FLOWS, cap=30, objective="traffic").plan.notes
    assert notes["traffic_moved_percent"] == [round(100 * x / 55, 2) for x in (27, 45, 54, 55)]


def test_a_table_size_that_two_phase_cannot_meet():
    options = ezsegway.Options(table_size={"b": 12, "c": 12})
    assert ezsegway.plan(SWAPS, "two-phase", options=options).status == "refused"
    result = run(SWAPS, table_size=options.table_size, objective="rounds")
    assert (result.status, len(result.plan.stages)) == ("done", 5)
    assert most_rules(result.trace, "b") == 12


@pytest.mark.parametrize("settings", [{"cap": 5}, {"cap": 30, "rounds": 3}])
def test_a_cap_that_cannot_be_met_is_refused_with_its_switch(settings):
    result = run(TEN_FLOWS, **settings)
    assert (result.status, result.refusal.details["switches"]) == ("refused", ["m"])
    assert "m needs" in result.reason


def test_a_timeout_keeps_a_safe_plan_and_says_so():
    result = run(TEN_FLOWS, time_limit_s=1e-9)
    assert (result.status, "time limit" in result.plan.notes["solver"]) == ("done", True)


@pytest.mark.parametrize("setting", ["rounds=0", "cap=-1", "objective=speed"])
def test_a_bad_setting_is_named(setting, cli):
    path = CASES / "waypoint.json"
    outcome = cli("simulate", path, "--strategy", "incremental", "--set", setting)
    assert (outcome.code, setting.split("=")[0] in outcome.err) == (2, True)


def random_space(random):
    """Six jobs that share rules on three switches."""
    old, new = ([(random.choice("xyz"), n) for n in range(12)] for _ in range(2))
    jobs = [
        Unit(
            random.randint(1, 9),
            *(frozenset(random.sample(rules, 2)) for rules in (new, old)),
            after=frozenset(random.sample(range(j), j > 3)),
        )
        for j in range(6)
    ]
    first, last = (
        Counter(switch for switch, _ in set().union(*rules))
        for rules in ([job.old for job in jobs], [job.new for job in jobs])
    )
    return RuleSpace(jobs, first, first | last)


@pytest.mark.parametrize("objective", Objective)
def test_with_no_gap_the_schedule_is_the_best_of_all(objective, full):
    for seed in range(200 if full else 8):
        space = random_space(Random(seed))
        limits = {} if objective is Objective.OVERHEAD else space.limits(0.4)
        costs = [
            cost(space, objective, list(schedule))
            for schedule in product(range(3), repeat=6)
            if all(schedule[i] <= schedule[j] for j in (4, 5) for i in space.units[j].after)
            and all(n <= limits.get(s, n) for s, n in space.peaks(list(schedule)).items())
        ]
        try:
            found = cost(
                space, objective, Search(space, Goal(objective, 3, limits, 0, 999, 99)).run()
            )
        except Refusal:
            found = None
        assert found == pytest.approx(min(costs, default=None)), seed


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_the_papers_experiment(topology, full):
    if not full and topology != "fat-tree":
        pytest.skip("runs with --full")
    made = load_balancer(topology, zipf=1.5)
    assert (len(made.network.switches), len(made.sections["policy"]["ingress"])) == (24, 576)
    notes = run(made, ezsegway.plan, rounds=6, gap=9).plan.notes
    assert notes["one_round_overhead_percent"] > (95 if topology == "fat-tree" else 75)
    assert (notes["rounds"] <= 6, notes["overhead_percent"] < 10) == (True, True)
    result = run(made, cap=5, objective="traffic")
    first, _, third, *_ = result.plan.notes["traffic_moved_percent"]
    assert (result.status, result.plan.notes["overhead_percent"] <= 5) == ("done", True)
    assert (first >= 80, round(third) >= 99) == (True, True)
