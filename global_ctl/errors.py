"""The errors of the public API."""

from collections.abc import Mapping
from typing import Any


class EzsegwayError(Exception):
    """The base class of every error that ezsegway defines for its users."""


class InputError(EzsegwayError, ValueError):
    """Bad input or usage. The text names the file, the place and the cause."""


class Refusal(EzsegwayError):
    """No safe plan was found. `details` says the same for programs, in JSON's types."""

    def __init__(self, reason: str, details: Mapping[str, Any] | None = None) -> None:
        super().__init__(reason)
        self.details = dict(details or {})


class ControllerTimeoutError(EzsegwayError, TimeoutError):
    """The controller gave no answer in time. The text gives the likely cause."""


class AccessDeniedError(EzsegwayError, PermissionError):
    """The controller does not accept the operator's keys."""
