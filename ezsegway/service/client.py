"""An operator's connection to a controller."""

import os
import secrets
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self

import msgspec

from ezsegway.formats.saving import scenario_to_dict
from ezsegway.formats.scenario import scenario_from_dict
from ezsegway.result import Result
from ezsegway.service import files
from ezsegway.service.connection import Connection
from global_ctl.errors import ControllerTimeoutError, InputError, Refusal
from global_ctl.model import Scenario
from global_ctl.options import Options
from global_ctl.phrases import listed, within
from global_ctl.plan import Plan
from global_ctl.service import requests
from global_ctl.service.storage.records import Update
from global_ctl.strategies import DEFAULT, one_shot

_LONGEST_PAUSE_S = 0.1

Progress = Callable[[Update, str], None]
"""Called with an update and what it is doing, whenever that changes."""


@dataclass(frozen=True)
class ServiceStatus:
    """What the controller is doing, and what has failed."""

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
    unsaved: list[str] = field(default_factory=list)
    """The flows that repair has had to leave on a failed link. `warnings` say why."""


class Client:
    """An operator's connection to a controller.

    Methods raise `InputError` for a bad request, `PermissionError` for keys that the controller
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
        self._path = path = _operator_file(Path(config))
        self._settings = settings = files.read(files.OperatorConfig, path)
        self._keys = keys = files.read_keys(path, settings.keys)
        self._timeout_s = timeout_s
        with within(f"{path}: controller"):
            endpoints = settings.controller, *settings.standbys
            self._connection = Connection(endpoints, keys, timeout_s, on_silence)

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
        partial: bool = False,
        without: Iterable[str] = (),
        old: bool = False,
        wait: bool = True,
        progress: Progress | None = None,
    ) -> Update:
        """Queue an update to the target's `new` paths, and wait for its end.

        It is refused unless its `old` paths are what is in force when its turn comes. With `force`
        they are ignored, and flows that it leaves out are withdrawn. With `partial`, those stay as
        they are. `without` vouches that those switches are dead. With `old`, the target's `old`
        paths and policy are forced instead.
        """
        how = *_how(strategy, options), _target(target), force, tuple(without), partial, old
        number = self._ask(requests.Apply(*how))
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
        number = self._ask(requests.Rollback(*_how(strategy, options), update))
        return self.wait(number, progress) if wait else self._look(number)[0]

    def abort(self, update: int | None = None) -> Update:
        """Stop an update where it stands, which is safe: by default the one whose turn it is."""
        if update is None:
            waiting = [each for each in self.status().updates if not each.state.ended]
            if not waiting:
                raise InputError("no update is running or queued")
            update = waiting[0].number
        return self._look(self._ask(requests.Abort(update)))[0]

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
        partial: bool = False,
        without: Iterable[str] = (),
        old: bool = False,
    ) -> Result:
        """The plan that `apply` would make now. Nothing is changed."""
        ask = requests.DryRun(
            *_how(strategy, options), _target(target), force, tuple(without), partial, old
        )
        self._once_settled(ask)
        pauses = _pauses()
        while not (found := self._ask(requests.DryRunResult(ask.token))):
            time.sleep(next(pauses))
        if "refusal" in found:
            return Result(target, strategy, 0, refusal=Refusal(found["refusal"], found["details"]))
        plan = msgspec.convert(found["plan"], Plan)
        return Result(plan.scenario, strategy, found["plan_ms"], plan)

    def current(self, *, measured: bool = False) -> Scenario:
        """What is in force, as both `old` and `new`: change `new`, and apply it. This waits
        until no update runs and the controller is sure.

        With `measured`, volumes are the rates that the switches have lately counted. A flow with
        none keeps its given volume, and is named on standard error.
        """
        reply = self._once_settled(requests.Current(measured))
        if names := reply["unmeasured"]:
            kept = f"{listed(names)}; the given volume stands"
            print(f"warning: no switch has counted a rate for {kept}", file=sys.stderr, flush=True)
        return msgspec.convert(reply["scenario"], Scenario)

    def status(self) -> ServiceStatus:
        """What the controller is doing, and what has failed."""
        return msgspec.convert(self._ask(requests.Status()), ServiceStatus)

    def history(self, limit: int = 20) -> list[Update]:
        """The latest updates, oldest first."""
        return [_update(each) for each in self._ask(requests.History(limit))]

    def backup(self, path: str | PathLike[str]) -> None:
        """Copy the controller's store, as it is at one instant, to a file that does not exist."""
        content = msgspec.convert(self._ask(requests.Backup()), bytes)
        try:
            _create(Path(path), content)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None

    def _look(self, number: int) -> tuple[Update, str | None]:
        raw = self._ask(requests.Progress(number))
        return _update(raw["update"]), raw["doing"]

    def _once_settled(self, ask: requests.Ask) -> Any:
        until, pauses = time.monotonic() + self._timeout_s, _pauses()
        while (reply := self._ask(ask))["unsettled"]:
            if time.monotonic() > until:
                raise ControllerTimeoutError(
                    f"the configuration is not settled: {reply['unsettled']}"
                )
            time.sleep(next(pauses))
        return reply

    def _ask(self, ask: requests.Ask) -> Any:
        return self._connection.ask(ask)


def _operator_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    found = sorted(path.glob("operators/*.json"))
    if len(found) != 1:
        raise InputError(f"{path}: has {len(found)} files in operators/; name the one to use")
    return found[0]


def _create(path: Path, content: bytes) -> None:
    """Only a new file: one that exists may be a store in use."""
    with path.open("xb") as file:
        try:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        except BaseException:
            path.unlink()
            raise


def _how(strategy: str, options: Options | None) -> tuple[str, str, Options]:
    """A new token, the strategy and the options."""
    if strategy == one_shot.NAME:
        print(f"warning: {strategy} is unsafe: {one_shot.HAZARD}", file=sys.stderr, flush=True)
    return secrets.token_hex(16), strategy, options or Options()


def _target(scenario: Scenario) -> requests.Target:
    """The controller checks the flows. Sections are checked here, as they are in a file."""
    checked = scenario_from_dict(scenario_to_dict(scenario)) if scenario.sections else scenario
    return requests.Target.of(checked)


def _pauses() -> Iterator[float]:
    pause = 0.002
    while True:
        yield (pause := min(1.5 * pause, _LONGEST_PAUSE_S))


def _update(raw: dict[str, Any]) -> Update:
    return msgspec.convert(raw, Update)
