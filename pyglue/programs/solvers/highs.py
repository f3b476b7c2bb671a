"""HiGHS, for linear programs. It is called directly, because Pyomo ignores the status by which it refuses a row."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from math import inf
from typing import NamedTuple, TypeVar

import highspy
import numpy as np
from numpy.typing import ArrayLike

from pyglue.core.arrays import Floats, Indices, indices, offsets, owners
from pyglue.core.program import Program
from pyglue.errors import InputWarning
from pyglue.programs.solvers.answer import ENOUGH_SLACK, REFUTING_SLACK, Answer, is_linear
from pyglue.runtime.work import UNLIMITED, Budget, Work, charge

Outcome = TypeVar("Outcome")
LinearRow = tuple[Sequence[tuple[int, float]], float, float]
"""Columns with their coefficients, and the least and greatest value of the sum."""
_MOST_ENTRIES_IN_AN_ITERATION = 10_000
"""In a large sparse matrix, a simplex iteration touches only a part of the entries."""


class Highs:
    def __init__(self, timed: bool = True) -> None:
        self._timed = timed

    def solve(self, program: Program, seconds: float) -> Answer:
        """Solves the model of `to_pyomo`. The columns are the probabilities, the node values and the least slack."""
        if not is_linear(program):
            return Answer("gave up", reason="the program is not linear")
        first, slack = program.action_count, program.action_count + len(program.equations)
        rows: list[LinearRow] = []
        for group in program.distributions:
            rows.append(([(action, 1) for action in group], 1, 1))
            rows += (([(action, len(group)), (slack, -1)], 0, inf) for action in group)
        for node, equation in enumerate(program.equations):
            constant = float(sum(c for c, action, child in equation if action is None and child is None))
            terms = [(action, -float(c)) for c, action, _ in equation if action is not None]
            terms += [(first + child, -float(c)) for c, _, child in equation if child is not None]
            rows.append(([(first + node, 1), *terms], constant, constant))
        for node, comparison, threshold in program.constraints:
            sign, value = 1 if comparison.is_lower_bound else -1, float(threshold)
            rows.append(([(first + node, sign), (slack, -max(1, abs(value)))], sign * value, inf))
        upper = [inf if column - first in program.rewards else 1 for column in range(slack)]
        linear = LinearProgram.of(rows, [0] * slack + [REFUTING_SLACK], [*upper, ENOUGH_SLACK])
        if self._timed:
            _accepted(linear.highs.setOptionValue("time_limit", float(seconds)))
        status = linear.minimise([0] * slack + [-1], UNLIMITED if self._timed else Budget.of(seconds))
        if status == highspy.HighsModelStatus.kInfeasible:
            return Answer("infeasible")
        if status != highspy.HighsModelStatus.kOptimal:
            return Answer("gave up", reason=f"it found no point ({linear.highs.modelStatusToString(status)})")
        values = linear.highs.getSolution().col_value
        return Answer.at(tuple(values[:first]), values[slack], optimal=True)


class Rows(NamedTuple):
    """A sparse matrix with the fields of scipy's, whose import takes longer than a small problem does."""

    data: Floats
    indices: Indices
    indptr: Indices


class LinearProgram:
    """Raises FloatingPointError if HiGHS refuses it."""

    def __init__(self, matrix: Rows, least: ArrayLike, greatest: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """The sparse matrix times the point lies from `least` to `greatest`, and the point from `lower` to `upper`."""
        charge(Work.EQUATION, count := len(matrix.indptr) - 1)
        self.lower, self.upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
        self.least, self.greatest = np.array(least, dtype=float), np.array(greatest, dtype=float)
        self.matrix = matrix
        """If a row names a column twice, the two entries are kept apart here, so that no sum is rounded."""
        width = len(self.lower)
        cells, places = np.unique(owners(matrix.indptr) * width + matrix.indices, return_inverse=True)
        starts, sums = cells.searchsorted(np.arange(count) * width), np.bincount(places, matrix.data)
        # Presolving would lose the certificate of infeasibility, and the basis for the next objective.
        self.highs = highs = new_highs(presolve="off")
        _accepted(highs.addVars(len(self.lower), self.lower, self.upper))
        _accepted(highs.addRows(count, self.least, self.greatest, len(cells), starts, cells % width, sums))

    @classmethod
    def of(cls, rows: Sequence[LinearRow], lower: Sequence[float], upper: Sequence[float]) -> "LinearProgram":
        columns, entries = zip(*(term for terms, _, _ in rows for term in terms), strict=True)
        starts = offsets(indices(len(terms) for terms, _, _ in rows))
        matrix = Rows(np.array(entries, dtype=float), indices(columns), starts)
        return cls(matrix, [least for _, least, _ in rows], [greatest for _, _, greatest in rows], lower, upper)

    def best_point(self, costs: ArrayLike, budget: Budget) -> Floats | None:
        """A basic solution of the least cost, as far as floats can tell. None if HiGHS finds none."""
        if (status := self.minimise(costs, budget)) == highspy.HighsModelStatus.kSolveError:
            warnings.warn("HiGHS failed on an LP, so the policy may be worse or randomise more", InputWarning, 2)
        return np.array(self.highs.getSolution().col_value) if status == highspy.HighsModelStatus.kOptimal else None

    def minimise(self, costs: ArrayLike, budget: Budget) -> highspy.HighsModelStatus:
        columns = np.arange(len(self.lower), dtype=np.int32)
        _accepted(self.highs.changeColsCost(len(columns), columns, np.asarray(costs, dtype=float)))
        entries = min(len(self.matrix.data), _MOST_ENTRIES_IN_AN_ITERATION)
        _accepted(self.highs.setOptionValue("simplex_iteration_limit", budget.affords(Work.SIMPLEX, entries)))
        failed = isolated(self.highs.run) == highspy.HighsStatus.kError
        charge(Work.SIMPLEX, entries * max(self.highs.getInfo().simplex_iteration_count, 0))
        return highspy.HighsModelStatus.kSolveError if failed else self.highs.getModelStatus()


def new_highs(**options: str | float) -> highspy.Highs:
    """A silent solver on one thread. Call whatever may solve through `isolated`."""
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "threads": 1, **options}.items():
        _accepted(highs.setOptionValue(option, value))
    return highs


def isolated(solve: Callable[[], Outcome]) -> Outcome:
    """Calls HiGHS from a new thread, so that our runs and the user's do not meet.

    The first run in a thread fixes how many workers HiGHS has there, and a later one that asks otherwise fails.
    """
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(solve).result()


def _accepted(status: highspy.HighsStatus) -> None:
    """A warning is accepted: it only says that HiGHS has dropped tiny entries."""
    if status == highspy.HighsStatus.kError:
        raise FloatingPointError("HiGHS refuses the program's numbers")
