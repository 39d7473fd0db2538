"""What planning may come to, beside an update's plan or its refusal."""

from collections.abc import Iterable
from dataclasses import dataclass

from global_ctl.errors import Refusal
from global_ctl.service.state.edges import Edges
from global_ctl.strategies import Prepared


class TransientRefusal(Refusal):
    """The target needs an agent that does not answer, or a link not yet proven. That may pass."""


class RetiredRuleConflict(Refusal):
    """The lingering rules of these flows must be deleted first."""

    def __init__(self, flows: Iterable[str]) -> None:
        self.flows = frozenset(flows)
        super().__init__(f"the retired rules of flow {min(self.flows)} are in the way")


class EdgesMissing(Refusal):
    """Some first or last switches must first be given these."""

    def __init__(self, edges: Edges) -> None:
        self.edges = edges
        super().__init__("flows need new priorities, or hosts' entries for their tags or VLANs")


@dataclass(frozen=True)
class Preliminary(Prepared):
    """It changes no path. The update is planned again once it has run."""
