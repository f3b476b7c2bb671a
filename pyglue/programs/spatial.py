"""Refutes a nonlinear program by spatial branch and bound on McCormick's linear relaxation.

HiGHS only proposes multipliers. The bound that they prove is computed here and weakened by the most that rounding
errors can amount to (Neumaier and Shcherbina, 2004), so a refutation is exact.
"""

from contextlib import suppress
from math import inf

import numpy as np
from highspy import HighsModelStatus, HighsStatus

from pyglue.core.program import Program
from pyglue.core.proof import Open, Proof
from pyglue.programs.decision import Infeasible
from pyglue.programs.floating import Vector
from pyglue.programs.solvers.highs import LinearProgram, LinearRow, isolated
from pyglue.runtime.work import Budget

_ROUNDING = 2.0**-51
_UNDERFLOW = 1e-150
"""This exceeds the total error from numbers that are too small for a float."""
_LARGEST_MULTIPLIER = 1e30
_MET = 1e-9
"""A point whose products are this accurate may be a solution, and no branching will remove it."""
_WORTH_ANOTHER_ROUND = 0.8
"""A box is tightened again, and not split, while tightening shrinks its widths to less than this share."""
_WIDE = 1e3
"""Larger widths count as this one when boxes are compared."""


def refute(program: Program, seconds: float) -> Infeasible | Open:
    budget = Budget.of(seconds)
    relaxation = _Relaxation(program, budget)
    boxes = [relaxation.whole]
    with suppress(FloatingPointError):
        while boxes and not budget.is_spent:
            boxes[-1:] = relaxation.parts(*boxes[-1])
    if boxes:
        return Open("it found no refutation")
    return Infeasible(Proof.EXACT, tuple(range(len(program.constraints))))


class _Relaxation:
    """The columns are the probabilities, the node values, the constant 1, and the products of the first two."""

    def __init__(self, program: Program, budget: Budget) -> None:
        self._budget = budget
        first, one = program.action_count, program.action_count + len(program.equations)
        group_of = {action: group for group in program.distributions for action in group}
        terms = (term for equation in program.equations for term in equation)
        pairs = {
            (group_of[action], first + node) for _, action, node in terms if action is not None and node is not None
        }
        products = [(action, column) for group, column in sorted(pairs) for action in group]
        columns = {pair: column for column, pair in enumerate(products, one + 1)}

        def column_of(action: int | None, node: int | None) -> int:
            if node is None:
                return one if action is None else action
            return first + node if action is None else columns[action, first + node]

        sums = [[(one, -1.0), *((action, 1.0) for action in group)] for group in program.distributions]
        sums += ([(x, -1.0), *((columns[action, x], 1.0) for action in group)] for group, x in sorted(pairs))
        for node, equation in enumerate(program.equations):
            sums.append([(first + node, -1.0), *((column_of(action, x), float(c)) for c, action, x in equation)])
        self._equations: list[LinearRow] = [(row, 0, 0) for row in sums]
        self._products = np.array(products, dtype=int).reshape(-1, 2)
        lower, upper = np.zeros(one + 1), np.ones(one + 1)
        lower[one], upper[[first + node for node in program.rewards]] = 1, inf
        for node, comparison, threshold in program.constraints:
            if comparison.is_lower_bound:
                lower[first + node] = max(lower[first + node], np.nextafter(float(threshold), -inf))
            else:
                upper[first + node] = min(upper[first + node], np.nextafter(float(threshold), inf))
        self.whole = lower, upper

    def parts(self, lower: Vector, upper: Vector) -> list[tuple[Vector, Vector]]:
        """Smaller boxes that hold all the solutions in this one. Raises FloatingPointError where it cannot go on."""
        if (lower > upper).any():
            return []
        if (unbounded := np.isinf(upper)).any():
            # Multipliers prove little over an unbounded box. Without the rewards' lower ends there is an optimum.
            greatest = _greatest_reward(self._over(np.where(unbounded, 0, lower), upper), self._budget)
            if greatest < inf:
                return [(lower, np.where(unbounded, greatest, upper))]
        linear = self._over(lower, upper)
        if _least(linear, np.zeros(len(linear.lower)), self._budget) == inf:
            return []
        point, (p, x) = np.array(linear.highs.getSolution().col_value), self._products.T
        errors = np.abs(point[len(lower) :] - point[p] * point[x])
        if not errors.max(initial=0) > _MET:
            raise FloatingPointError
        before = np.minimum(upper - lower, _WIDE)
        lower, upper = self._tightened(linear, len(lower))
        if (lower > upper).any():
            return []
        widths, factors = np.minimum(upper - lower, _WIDE), np.unique(self._products)
        if np.mean((widths[factors] + _MET) / (before[factors] + _MET)) < _WORTH_ANOTHER_ROUND:
            return [(lower, upper)]
        column = np.bincount(p, (errors + _MET) * widths[p] * widths[x]).argmax()
        middle = (lower[column] + upper[column]) / 2
        is_split = np.arange(len(lower)) == column
        return [(lower, np.where(is_split, middle, upper)), (np.where(is_split, middle, lower), upper)]

    def _over(self, lower: Vector, upper: Vector) -> LinearProgram:
        rows = list(self._equations)
        ends = [[(low, 1), (high, -1)] for low, high in zip(lower.tolist(), upper.tolist(), strict=True)]
        for product, (p, x) in enumerate(self._products.tolist(), len(lower)):
            # (p - a) * (x - b) has a known sign at each corner (a, b) of the box.
            for a, b, sign in ((a, b, s * t) for a, s in ends[p] for b, t in ends[x] if b < inf):
                rows.append(([(product, sign), (p, -sign * b), (x, -sign * a)], -sign * a * b, inf))
        factors = self._products[:, 1]
        return LinearProgram.of(rows, [*lower, *np.zeros(len(factors))], [*upper, *upper[factors]])

    def _tightened(self, linear: LinearProgram, size: int) -> tuple[Vector, Vector]:
        """Minimises and maximises each factor, unless a point on the way has shown that to be useless."""
        ends = np.array([linear.lower[:size], -linear.upper[:size]])
        reached = np.isinf(ends)
        for column in np.unique(self._products):
            for side, sign in enumerate((1.0, -1.0)):
                if not reached[side, column]:
                    costs = sign * (np.arange(len(linear.lower)) == column)
                    ends[side, column] = max(ends[side, column], _least(linear, costs, self._budget))
                    point = np.array(linear.highs.getSolution().col_value[:size])
                    reached |= np.array([point, -point]) <= ends + _MET
        return ends[0], -ends[1]


def _least(linear: LinearProgram, costs: Vector, budget: Budget) -> float:
    """A proved lower bound on the cost of a feasible point. It is infinite if there is proved to be none."""
    status = linear.minimise(costs, budget)
    if status == HighsModelStatus.kInfeasible:
        outcome, exists, ray = isolated(linear.highs.getDualRay)
        is_proved = outcome == HighsStatus.kOk and exists and _proved(linear, 0 * costs, np.array(ray)) > 0
        return inf if is_proved else -inf
    if status != HighsModelStatus.kOptimal:
        raise FloatingPointError
    return _proved(linear, costs, np.array(linear.highs.getSolution().row_dual))


def _greatest_reward(linear: LinearProgram, budget: Budget) -> float:
    """A number above the sum of the unbounded columns. Doubled costs keep their reduced costs clear of 0."""
    costs = -1.0 * np.isinf(linear.upper)
    if linear.minimise(2 * costs, budget) != HighsModelStatus.kOptimal:
        return inf
    return -_proved(linear, costs, np.array(linear.highs.getSolution().row_dual))


def _proved(linear: LinearProgram, costs: Vector, multipliers: Vector) -> float:
    """By weak duality any multipliers y give c v = y A v + (c - y A) v, and the box bounds the last term."""
    if not (np.abs(multipliers) < _LARGEST_MULTIPLIER).all():
        return -inf
    sides: Vector = np.where(multipliers > 0, linear.least, linear.greatest)
    multipliers = multipliers * np.isfinite(sides)
    sides[np.isinf(sides)] = 0
    # No result passes through more roundings than this, those of the coefficients included.
    error = _ROUNDING * (len(linear.matrix.data) + len(costs) + 10)
    columns, factors = linear.matrix.indices, np.repeat(multipliers, np.diff(linear.matrix.indptr))
    summands = linear.matrix.data * factors
    margins = error * np.abs(summands) + _UNDERFLOW * (factors != 0)
    # No column is negative, so it is safe to round its reduced cost down.
    reduced = costs - error * np.abs(costs) - np.bincount(columns, summands + margins, len(costs))
    parts = np.concatenate([multipliers * sides, reduced * np.where(reduced < 0, linear.upper, linear.lower)])
    return float(parts.sum() - error * np.abs(parts).sum() - _UNDERFLOW)
