"""The two ways in which a request ends before anything is changed."""

from collections.abc import Mapping
from typing import Any


class InputError(ValueError):
    """Bad input or usage. The text names the file, the place and the cause."""


class Refusal(Exception):
    """No safe plan was found. `details` says the same for programs, in JSON's types."""

    def __init__(self, reason: str, details: Mapping[str, Any] | None = None) -> None:
        super().__init__(reason)
        self.details = dict(details or {})
