"""The daemons' logs: one JSON object on a line of standard error for each event."""

import json
import logging
from datetime import UTC, datetime

_logger = logging.getLogger("ezsegway")
_logger.addHandler(logging.NullHandler())


def log(event: str, *, warn: bool = False, **facts: object) -> None:
    _logger.log(logging.WARNING if warn else logging.INFO, event, extra={"facts": facts})


def log_to_stderr(**always: object) -> None:
    """Send this process's logs to standard error, each with the facts in `always`."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines(always))
    logging.basicConfig(level=logging.INFO, handlers=[handler])


class _JsonLines(logging.Formatter):
    def __init__(self, always: dict[str, object]) -> None:
        super().__init__()
        self._always = always

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "event": record.getMessage()}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line | self._always | getattr(record, "facts", {}), default=str)
