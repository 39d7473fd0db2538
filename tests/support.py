"""Scenarios for tests."""

from itertools import pairwise
from pathlib import Path

import pytest

import ezsegway

ROOT = Path(__file__).parent.parent
CASES = ROOT / "examples" / "cases"
SHARED = ROOT.parent / "shared"
REFUSED_CASES = ["no-safe-order", "target-overloaded"]
FINISHING_CASES = sorted(x.stem for x in CASES.glob("*.json") if x.stem not in REFUSED_CASES)

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the ../shared folder")


def case(name):
    return ezsegway.load_scenario(CASES / f"{name}.json")


def workload(name):
    """One of the ez-Segway authors' updates, such as b4-001. Mark the test `needs_shared`."""
    return ezsegway.load_scenario(SHARED / "workloads" / name[:2] / f"{name}.json")


def document(*flows, capacity=10, delay=1, spare=(), **capacities):
    """A scenario file's content from (id, volume, old, new[, more keys]), with paths as strings
    of one-letter switches. It has the links that they use, and `spare`; `ab=5` sets a capacity.
    A path may be a dict of shares, and `delay` a function of a link's two ends."""
    paths = [p for flow in flows for r in flow[2:4] for p in (r if isinstance(r, dict) else [r])]
    ends = sorted({tuple(sorted(arc)) for path in [*paths, *spare] for arc in pairwise(path)})
    links = [
        {
            "a": a,
            "b": b,
            "capacity_mbps": capacities.get(a + b, capacities.get(b + a, capacity)),
            "delay_ms": delay(a, b) if callable(delay) else delay,
        }
        for a, b in ends
    ]

    def routing(paths):
        if isinstance(paths, dict):
            return [{"path": list(path), "share": share} for path, share in paths.items()]
        return list(paths)

    entries = [
        {"id": name, "volume_mbps": volume, "old": routing(old), "new": routing(new), **dict(*more)}
        for name, volume, old, new, *more in flows
    ]
    return {"format": 1, "name": "test", "network": {"links": links}, "flows": entries}


def scenario(*flows, **keys):
    return ezsegway.scenario_from_dict(document(*flows, **keys))
