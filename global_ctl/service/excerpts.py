"""Planning with only the flows that an update concerns, so that its cost follows the change.

The others count by what they take of links and tables. A plan that is found so holds for the whole
network. A refusal may not, and would not name every flow, so it is asked again of the whole.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from global_ctl.model import Arc, Scenario, loads
from global_ctl.service.state.configuration import Configuration
from global_ctl.service.storage.differences import asks_nothing
from global_ctl.service.storage.records import Request

_STRATEGIES = ("segway", "paper", "centralized", "two-phase", "one-shot")
"""These know the flows that stay only by `Scenario.start_load` and `Scenario.target_load`."""


@dataclass(frozen=True)
class Excerpt(Scenario):
    """Some of a network's flows."""

    background: Mapping[Arc, int] = field(default_factory=dict)
    """The load of the others."""

    @cached_property
    def _loads(self) -> tuple[dict[Arc, int], dict[Arc, int]]:
        base = {arc: self.background.get(arc, 0) for arc in self.network.capacity}
        return (
            loads((route for flow in self.flows for route in flow.old), base),
            loads((route for flow in self.flows for route in flow.new), base),
        )


def narrowed(request: Request, in_force: Configuration, failures: bool) -> Request | None:
    """A partial request to the same effect, if there is one that an excerpt will do for.
    With `failures`, a whole target must be checked for flows that stay on failed links."""
    target = request.target
    if request.strategy not in _STRATEGIES or target.sections or request.options.table_size:
        return None
    if request.partial:
        return request
    rest = dict(in_force.by_id)
    flows = [x for x in target.flows if not asks_nothing(x, rest.pop(x.id, None), request.force)]
    flows += [replace(flow, new=()) for flow in rest.values()]
    if failures or (rest and not request.force) or 2 * len(flows) > len(in_force):
        return None
    return replace(request, target=replace(target, flows=tuple(flows)), partial=True)
