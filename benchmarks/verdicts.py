"""Printing each measurement beside its target."""

import sys
from typing import NoReturn


class Verdicts:
    def __init__(self) -> None:
        self._missed = 0

    def at_most(self, what: str, measured: float, target: float | None) -> None:
        line = f"{what:<48}{measured:>12,.5g}"
        if target is not None:
            met = measured <= target
            self._missed += not met
            line += f"   at most {target:<10,.5g}{'ok' if met else 'MISSED'}"
        print(line, flush=True)

    def exit(self) -> NoReturn:
        sys.exit(1 if self._missed else 0)
