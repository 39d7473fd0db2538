from itertools import pairwise

import ezsegway
from ezsegway.auditor import instants, merged_paths, packets


def swapped_pairs(count):
    """One flow, whose new path takes each pair of inner switches the other way round."""
    old = list(map(str, range(count + 2)))
    new = [old[0], *(old[i + 1 if i % 2 else i - 1] for i in range(1, count + 1)), old[-1]]
    ends = sorted({tuple(sorted(arc)) for path in (old, new) for arc in pairwise(path)})
    links = [
        {"a": a, "b": b, "capacity_mbps": 1, "delay_ms": 1 + i % 7 / 8}
        for i, (a, b) in enumerate(ends)
    ]
    flow = {"id": "f", "volume_mbps": 1, "old": old, "new": new}
    return ezsegway.scenario_from_dict({"network": {"links": links}, "flows": [flow]})


def test_the_audit_of_many_small_tangles_takes_linear_work(monkeypatch):
    monkeypatch.setattr(packets, "_SPARE_STEPS", -(10**9))
    calls = []
    for owner, name in (merged_paths.MergedPaths, "_forward"), (instants.Instants, "_add_load"):
        original = getattr(owner, name)

        def counted(*args, real=original):
            calls[-1] += 1
            return real(*args)

        monkeypatch.setattr(owner, name, counted)
    for count in (50, 150):
        calls.append(0)
        assert ezsegway.simulate(swapped_pairs(count)).status == "done"
    assert calls[1] < 4 * calls[0]
