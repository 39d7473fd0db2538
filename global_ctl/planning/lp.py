"""Linear and mixed-integer programs, solved by HiGHS. It is imported only when one is solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from math import inf


class Outcome(Enum):
    OPTIMAL = auto()
    FEASIBLE = auto()
    """A limit was reached, and the values are the best found."""
    INFEASIBLE = auto()
    UNKNOWN = auto()
    """A limit was reached with nothing found."""


@dataclass(frozen=True)
class Solution:
    outcome: Outcome
    values: Sequence[float] = ()
    """By variable; empty if nothing was found."""
    objective: float = inf


class Program:
    """Minimises the total cost of its variables."""

    def __init__(self) -> None:
        self._columns: list[tuple[float, float, float, bool]] = []
        self._lows: list[float] = []
        self._highs: list[float] = []
        self._starts = [0]
        self._indices: list[int] = []
        self._factors: list[float] = []

    def variable(
        self, low: float = 0, high: float = inf, cost: float = 0, integer: bool = False
    ) -> int:
        self._columns.append((low, high, cost, integer))
        return len(self._columns) - 1

    def constrain(self, terms: Mapping[int, float], low: float = -inf, high: float = inf) -> None:
        """Bound a sum of variables, each with its factor."""
        self._lows.append(low)
        self._highs.append(high)
        self._indices.extend(terms)
        self._factors.extend(terms.values())
        self._starts.append(len(self._indices))

    def solve(self, **options: float | str | bool) -> Solution:
        """`options` are those of HiGHS, such as `time_limit` and `simplex_iteration_limit`."""
        if not self._columns:
            holds = all(low <= 0 <= high for low, high in zip(self._lows, self._highs, strict=True))
            return Solution(Outcome.OPTIMAL, (), 0) if holds else Solution(Outcome.INFEASIBLE)
        import highspy

        model = highspy.HighsLp()
        model.num_col_, model.num_row_ = len(self._columns), len(self._lows)
        lows, highs, costs, integers = map(list, zip(*self._columns, strict=True))
        model.col_lower_, model.col_upper_, model.col_cost_ = lows, highs, costs
        model.row_lower_, model.row_upper_ = self._lows, self._highs
        matrix = model.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_, matrix.index_, matrix.value_ = self._starts, self._indices, self._factors
        if any(integers):
            kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
            model.integrality_ = [kinds[integer] for integer in integers]
        solver = highspy.Highs()
        for name, value in {"output_flag": False, "threads": 1, **options}.items():
            solver.setOptionValue(name, value)
        solver.passModel(model)
        solver.run()
        status, info = solver.getModelStatus(), solver.getInfo()
        if status == highspy.HighsModelStatus.kInfeasible:
            return Solution(Outcome.INFEASIBLE)
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Solution(Outcome.UNKNOWN)
        best = status == highspy.HighsModelStatus.kOptimal
        values, objective = list(solver.getSolution().col_value), info.objective_function_value
        return Solution(Outcome.OPTIMAL if best else Outcome.FEASIBLE, values, objective)
