"""The arguments and flags that several commands take."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from global_ctl.errors import InputError
from global_ctl.options import Options
from global_ctl.strategies import NAMES

Scenarios = Annotated[list[Path], Argument(metavar="SCENARIO...", help="Scenario files.")]
Strategy = Annotated[str, Option(metavar="S", help="One of " + ", ".join(NAMES) + ".")]
Json = Annotated[bool, Option("--json", help="Print one JSON object on a line for each result.")]
Trace = Annotated[Path | None, Option(metavar="DIR", help="Write DIR/<name>.jsonl.")]
Split = Annotated[bool, Option(help="Let a flow be divided between two paths on the way.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="A setting of the strategy.")
]
TimeLimit = Annotated[float, Option(metavar="SECONDS", help="For strategies that run a solver.")]
Seed = Annotated[int, Option(metavar="N", help="One seed gives one result.")]
Jitter = Annotated[
    float, Option(metavar="MS", help="Add up to this to each control message and rule change.")
]
Loss = Annotated[float, Option(metavar="P", help="Drop this share of the switches' datagrams.")]
RuleMs = Annotated[float, Option(metavar="MS", help="What a switch takes for each rule change.")]
Stragglers = Annotated[float, Option(metavar="P", help="The share of the switches that are slow.")]
StragglerMs = Annotated[float, Option(metavar="MS", help="How late a slow switch is.")]
OutOfBand = Annotated[
    bool, Option("--out-of-band", help="Datagrams take a management network, ahead of the data.")
]
QueueMs = Annotated[float, Option(metavar="MS", help="Up to this much unknown delay on a link.")]
LateMs = Annotated[float, Option(metavar="MS", help="How late a confirmed change may be.")]


def options(split: bool, settings: list[str] | None, time_limit: float) -> Options:
    pairs = [text.partition("=") for text in settings or ()]
    for name, equals, _ in pairs:
        if not equals:
            raise InputError(f"--set {name}: expected NAME=VALUE")
    given = {name: value for name, _, value in pairs}
    return Options(split=split, settings=given, time_limit_s=time_limit)
