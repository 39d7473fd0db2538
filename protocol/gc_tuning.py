"""Python's cycle collector, in a daemon that makes very many small objects at a time."""

import gc

_ALLOCATIONS = 200_000


def collect_seldom() -> None:
    """By default it walks the whole heap again and again in the middle of a large update, which
    takes a third of the update's time. Call this once the daemon's modules are loaded."""
    gc.freeze()
    gc.set_threshold(_ALLOCATIONS)
