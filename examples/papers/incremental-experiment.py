"""Run the experiment of Incremental Consistent Updates, and print its figures as two tables.

With a folder as its argument, it writes the three scenarios there instead.
"""

import sys
from pathlib import Path

from load_balancer import TOPOLOGIES, load_balancer

import ezsegway


def notes(scenario, **settings):
    options = ezsegway.Options(settings={name: str(x) for name, x in settings.items()})
    result = ezsegway.plan(scenario, "incremental", options=options)
    return result.plan.notes if result.plan else sys.exit(result.reason)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main():
    row("overhead, %", *(f"K = {k}" for k in (1, 2, 4, 6)))
    for topology in TOPOLOGIES:
        scenario = load_balancer(topology)
        row(topology, *(notes(scenario, rounds=k)["overhead_percent"] for k in (1, 2, 4, 6)))
    print()
    row("5% cap", "fewest rounds", "Zipf exponent", "round 1, %", "round 3, %", "rounds")
    for topology in TOPOLOGIES:
        fewest = notes(load_balancer(topology), cap=5)["rounds"]
        for zipf in (1, 1.25, 1.5):
            found = notes(load_balancer(topology, zipf=zipf), cap=5, objective="traffic")
            moved = found["traffic_moved_percent"]
            row(topology, fewest, zipf, moved[0], moved[:3][-1], found["rounds"])


def save(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for scenario in map(load_balancer, TOPOLOGIES):
        ezsegway.save_scenario(scenario, folder / f"{scenario.name}.json")


if __name__ == "__main__":
    save(Path(sys.argv[1])) if sys.argv[1:] else main()
