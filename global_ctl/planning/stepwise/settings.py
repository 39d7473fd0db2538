"""Checking the strategies' settings."""

from global_ctl.errors import InputError


def at_least_one(**settings: int) -> None:
    for name, value in settings.items():
        if value < 1:
            raise InputError(f"setting {name.replace('_', '-')}: must be at least 1")
