"""An operator's connection to a controller."""

import secrets
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self

from ezsegway.formats.matches import check_overlaps
from ezsegway.formats.messages import within
from ezsegway.formats.saving import scenario_to_dict
from ezsegway.result import Result
from ezsegway.service import files
from ezsegway.service.connection import Connection
from global_ctl.errors import InputError, Refusal
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.service import targets
from global_ctl.service.records import Request, Update, UpdateState, unpack_scenario
from global_ctl.strategies import DEFAULT, one_shot
from protocol.rules import Features

_LONGEST_PAUSE_S = 0.1

Progress = Callable[[Update, str], None]
"""Called with an update and what it is doing, whenever that changes."""


@dataclass(frozen=True)
class ServiceStatus:
    unsettled: str | None
    """Why the controller is not sure what the switches hold; None if it is."""
    flows: int
    switches: int
    absent: list[str]
    """The switches whose agents do not answer."""
    links_down: list[tuple[str, str]]
    withdrawn: list[str]
    """The flows that a failure broke, and that were stopped, since the last update began."""
    updates: list[Update]
    """Those running or queued, or else the latest."""
    warnings: list[str] = field(default_factory=list)
    """A sentence for each fault of the site, such as a miswired port."""


class Client:
    """Methods raise `InputError` for a bad request, `PermissionError` for keys that the controller
    does not take, and `TimeoutError`, with the cause, once it has been silent for `timeout_s`.
    An update goes on without its client."""

    def __init__(
        self,
        config: str | PathLike[str],
        *,
        timeout_s: float = 30.0,
        on_silence: Callable[[str], None] | None = None,
    ) -> None:
        """`config` is an operator's file, or a folder from `init` that has only one operator.
        `on_silence` is told why the controller does not answer, while the client keeps trying."""
        path = _operator_file(Path(config))
        settings = files.read(files.OperatorConfig, path)
        keys = files.read_keys(path, settings.keys)
        self._timeout_s = timeout_s
        with within(f"{path}: controller"):
            self._connection = Connection(settings.controller, keys, timeout_s, on_silence)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def apply(
        self,
        target: Scenario,
        strategy: str = DEFAULT,
        *,
        options: Options | None = None,
        force: bool = False,
        without: Iterable[str] = (),
        wait: bool = True,
        progress: Progress | None = None,
    ) -> Update:
        """Queue an update to the target's `new` paths, and wait for its end.

        It is refused unless its `old` paths are what is in force when its turn comes. With `force`
        they are ignored, and flows that it leaves out are withdrawn. `without` vouches that
        those switches are dead.
        """
        facts = {"target": scenario_to_dict(target), "force": force}
        number = self._queue("apply", strategy, options, without, facts)
        return self.wait(number, progress) if wait else self._look(number)[0]

    def rollback(
        self,
        update: int | None = None,
        strategy: str = DEFAULT,
        *,
        options: Options | None = None,
        wait: bool = True,
        progress: Progress | None = None,
    ) -> Update:
        """Return to the configuration from before an update: by default the last that started,
        which is aborted if it still runs."""
        number = self._queue("rollback", strategy, options, (), {"update": update})
        return self.wait(number, progress) if wait else self._look(number)[0]

    def abort(self, update: int | None = None) -> Update:
        """Stop an update where it stands, which is safe: by default the one whose turn it is."""
        if update is None:
            waiting = [each for each in self.status().updates if not each.state.ended]
            if not waiting:
                raise InputError("no update is running or queued")
            update = waiting[0].number
        return self._look(self._ask("abort", update=update))[0]

    def wait(self, update: int, progress: Progress | None = None) -> Update:
        """Wait for an update to end, through a restart of the controller if need be."""
        said = None
        for pause in _pauses():
            found, doing = self._look(update)
            if doing is None:
                break
            if progress and doing != said:
                progress(found, said := doing)
            time.sleep(pause)
        return found

    def dry_run(
        self,
        target: Scenario,
        strategy: str = DEFAULT,
        *,
        options: Options | None = None,
        force: bool = False,
        without: Iterable[str] = (),
    ) -> Result:
        """The plan that `apply` would make now. Nothing is changed."""
        _warn_if_unsafe(strategy)
        situation = self._situation()
        targets.check_network(target.network, situation.network)
        request = Request(target, strategy, options or Options(), force, tuple(without))
        try:
            prepared = targets.prepare(request, situation, 1, check_overlaps)
        except Refusal as refusal:
            return Result(target, strategy, 0, refusal=refusal)
        return Result(prepared.plan.scenario, strategy, prepared.plan_ms, prepared.plan)

    def current(self) -> Scenario:
        """What is in force, as both `old` and `new`: change `new`, and apply it. This waits
        until no update runs and the controller is sure."""
        situation = self._situation()
        return Scenario("current", situation.network, situation.flows)

    def status(self) -> ServiceStatus:
        raw = self._ask("status", warnings=True)
        raw["updates"] = [_update(each) for each in raw["updates"]]
        raw["links_down"] = [tuple(link) for link in raw["links_down"]]
        return ServiceStatus(**raw)

    def history(self, limit: int = 20) -> list[Update]:
        """The latest updates, oldest first."""
        return [_update(each) for each in self._ask("history", limit=limit)]

    def _queue(
        self,
        ask: str,
        strategy: str,
        options: Options | None,
        without: Iterable[str],
        facts: Mapping[str, Any],
    ) -> int:
        _warn_if_unsafe(strategy)
        how = {"strategy": strategy, "options": _chosen(options), "without": [*without]}
        return int(self._ask(ask, token=secrets.token_hex(16), **how, **facts))

    def _look(self, number: int) -> tuple[Update, str | None]:
        raw = self._ask("update", update=number)
        return _update(raw["update"]), raw["doing"]

    def _situation(self) -> targets.Situation:
        until, pauses = time.monotonic() + self._timeout_s, _pauses()
        while (raw := self._ask("situation"))["unsettled"]:
            if time.monotonic() > until:
                raise TimeoutError(f"the configuration is not settled: {raw['unsettled']}")
            time.sleep(next(pauses))
        now = unpack_scenario(raw["configuration"])
        return targets.Situation(
            now.network,
            now.flows,
            {switch: Features(*each) for switch, each in raw["features"].items()},
            frozenset(raw["needs_matches"]),
            frozenset(map(tuple, raw["down"])),
            frozenset(map(tuple, raw["silent"])),
            frozenset(raw["absent"]),
        )

    def _ask(self, ask: str, **facts: Any) -> Any:
        return self._connection.ask(ask, facts)


def _operator_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    found = sorted(path.glob("operators/*.json"))
    if len(found) != 1:
        raise InputError(f"{path}: has {len(found)} files in operators/; name the one to use")
    return found[0]


def _chosen(options: Options | None) -> dict[str, Any]:
    """Those that are not at their default. An older controller refuses one that it lacks."""
    defaults = asdict(Options())
    return {k: v for k, v in asdict(options or Options()).items() if v != defaults[k]}


def _warn_if_unsafe(strategy: str) -> None:
    if strategy == one_shot.NAME:
        print(f"warning: {strategy} is unsafe: {one_shot.HAZARD}", file=sys.stderr, flush=True)


def _pauses() -> Iterator[float]:
    pause = 0.002
    while True:
        yield (pause := min(1.5 * pause, _LONGEST_PAUSE_S))


def _update(raw: dict[str, Any]) -> Update:
    raw["state"] = UpdateState(raw["state"])
    return Update(**raw)
