"""Deciding when to look for a repair, or for a return from one."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise

from global_ctl.errors import InputError
from global_ctl.model import Arc, Route
from global_ctl.phrases import listed
from global_ctl.service.repair.choice import Choice, choose_repair, choose_return
from global_ctl.service.repair.damping import Damping
from global_ctl.service.repair.settings import RepairSettings
from global_ctl.service.state.view import View
from global_ctl.service.storage.store import Store
from global_ctl.validation import check_path
from protocol.timers import earliest

_FIRST_PAUSE_MS = 1000.0
_LONGEST_PAUSE_MS = 60_000.0


class Repairs:
    """It looks once in each situation, and pauses after a repair that did not finish."""

    def __init__(self, settings: RepairSettings, view: View, store: Store) -> None:
        self.unsaved: Mapping[str, str] = {}
        """The flows that are left on a failed link, each with the reason."""
        self._revert, self._view, self._store = settings.revert, view, store
        self._damping = Damping(settings.hold_s * 1000, settings.max_hold_s * 1000)
        self._failed: frozenset[Arc] = frozenset()
        self._observed: object = None
        self._repair_due = self._return_due = True
        self._now = self._pause_ms = 0.0
        self._paused_until: float | None = None

    @property
    def deadline(self) -> float | None:
        return earliest(self._damping.deadline, self._paused_until)

    def observe(self, now: float) -> None:
        view, self._now = self._view, now
        news, deadline = (view.epoch, view.phase, view.link_reports), self.deadline
        if news == self._observed and (deadline is None or now < deadline):
            return
        failed = view.peers.down | view.peers.silent
        if failed != self._failed:
            self._pause_ms, self._paused_until = 0, None
        elif self._paused_until is not None and now >= self._paused_until:
            self._paused_until = None
        self._observed, self._failed = news, failed
        self._damping.observe(failed, now)
        self.look_again()

    def look_again(self) -> None:
        self._repair_due = self._return_due = True

    def on_repair_ended(self, done: bool) -> None:
        """The first that fails is tried again at once: most often a second link has failed."""
        if done:
            self._pause_ms = 0
        else:
            self._paused_until = self._now + self._pause_ms
            self._pause_ms = min(2 * self._pause_ms or _FIRST_PAUSE_MS, _LONGEST_PAUSE_MS)

    def take_work(self, idle: bool) -> Callable[[], Choice] | None:
        """Ask only while the view is in step and no update runs. `idle`: none is queued either."""
        view = self._view
        if self._repair_due and not any(view.flows.usage.routes[arc] for arc in self._failed):
            self._repair_due, self.unsaved = False, {}
        if self._paused_until is not None:
            return None
        if self._repair_due:
            self._repair_due = False
            return partial(choose_repair, view.state(), self._damping.held)
        if self._return_due and self._revert and idle:
            self._return_due = False
            if homes := self._open_homes():
                return partial(choose_return, view.state(), homes)
        return None

    def _open_homes(self) -> dict[str, tuple[Route, ...]]:
        view, homes = self._view, {}
        shut = self._failed | self._damping.held
        for home in self._store.homes():
            paths = [route.path for route in home.old]
            try:
                # Since it left, the flow may have gained a waypoint, or the network lost a link.
                for path in paths:
                    check_path(path, view.flows.by_id[home.id].waypoints, view.network)
            except InputError:
                continue
            if all(shut.isdisjoint(pairwise(path)) for path in paths):
                homes[home.id] = home.old
        return homes


def cannot_save(unsaved: Mapping[str, str]) -> list[str]:
    """A sentence for each reason."""
    by_reason: dict[str, list[str]] = defaultdict(list)
    for flow, reason in unsaved.items():
        by_reason[reason].append(flow)
    return [
        f"cannot save {'flows' if flows[1:] else 'flow'} {listed(flows)}: {reason}"
        for reason, flows in by_reason.items()
    ]
