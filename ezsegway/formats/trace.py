"""The trace file: JSON Lines, one line for each rule at the moment it takes effect."""

import json
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from protocol.rules import RuleChange

TRACE_FORMAT = 1


def write_trace(changes: Iterable[RuleChange], path: str | PathLike[str]) -> None:
    """Every line must be a rule, so the first one also carries the format's version."""
    version = {"format": TRACE_FORMAT}
    with Path(path).open("w", encoding="utf-8") as file:
        for t_ms, switch, (flow, tag, hops) in changes:
            total = sum(hop.weight for hop in hops)
            onward = [{"to": hop.to, "share": hop.weight / total, "tag": hop.tag} for hop in hops]
            line = {"t_ms": t_ms, "switch": switch, "flow": flow, "tag": tag, "next": onward}
            file.write(json.dumps(line | version) + "\n")
            version = {}
