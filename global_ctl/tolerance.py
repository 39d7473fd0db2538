"""How far rounding may take a link over its limit."""


def tolerance(capacity: int) -> int:
    """In bits per second: 200, and 2 more for each Gbit/s. A link below 1 Mbit/s has less.

    Each volume is rounded to a whole bit per second, and each share to about one part in a
    billion. So a solver's routing that fills a link exactly may seem to overfill it.
    """
    return min(200, capacity // 5000) + capacity // 500_000_000


def allowance(capacity: int) -> int:
    """The half of the tolerance that a plan may book. The other half is for the difference between
    its whole bits per second and the exact shares that its rules carry."""
    return tolerance(capacity) // 2
