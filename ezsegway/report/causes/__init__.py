"""The critical path: the chain of causes that made an update take as long as it did."""

from ezsegway.report.causes.inferred import from_trace
from ezsegway.report.causes.observed import from_messages
from ezsegway.report.causes.steps import Delay, Step, kind_of

__all__ = ["Delay", "Step", "from_messages", "from_trace", "kind_of"]
