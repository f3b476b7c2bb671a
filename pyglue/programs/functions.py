"""The constrained node values as rational functions of the action probabilities."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from pyglue.core.program import Program
from pyglue.programs.linear import ONE, Elimination, Row, to_fmpq
from pyglue.runtime.work import Work, charge

_MOST_NODES, _MOST_ACTIONS, _MOST_TERMS = 40, 24, 60
"""Within these sizes, elimination takes milliseconds and needs no worker."""


class _TooLargeError(Exception):
    pass


@dataclass(frozen=True, eq=False)
class _Quotient:
    """A rational function in lowest terms, with just the operations that elimination needs."""

    numerator: fmpq_mpoly
    denominator: fmpq_mpoly
    most_terms: int

    def _reduced(self, numerator: fmpq_mpoly, denominator: fmpq_mpoly) -> _Quotient:
        charge(Work.POLYNOMIAL, len(numerator) + len(denominator))
        if len(numerator) + len(denominator) > 20 * self.most_terms:
            raise _TooLargeError
        if not denominator.is_one():
            common = numerator.gcd(denominator) * denominator.leading_coefficient()
            numerator, denominator = numerator / common, denominator / common
        if len(numerator) + len(denominator) > self.most_terms:
            raise _TooLargeError
        return _Quotient(numerator, denominator, self.most_terms)

    def __add__(self, other: _Quotient) -> _Quotient:
        common = self.denominator.gcd(other.denominator)
        mine, theirs = self.denominator / common, other.denominator / common
        return self._reduced(self.numerator * theirs + other.numerator * mine, self.denominator * theirs)

    def __mul__(self, other: _Quotient) -> _Quotient:
        return self._reduced(self.numerator * other.numerator, self.denominator * other.denominator)

    def __rsub__(self, other: int) -> _Quotient:
        return self._reduced(other * self.denominator - self.numerator, self.denominator)

    def __rtruediv__(self, other: int) -> _Quotient:
        return self._reduced(other * self.denominator, self.numerator)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, int) and bool(self.numerator == other * self.denominator)


@dataclass(frozen=True)
class Margin:
    """x[node] - threshold of a constraint, over the action variables but the last of each distribution."""

    numerator: fmpq_mpoly
    denominator: fmpq_mpoly
    """Positive wherever all probabilities are."""

    def fixed_sign(self) -> fmpq | None:
        """A number with the margin's sign at every point, if it is plain that there is one."""
        if self.numerator.is_zero():
            return fmpq()
        scale = self.numerator.leading_coefficient() / self.denominator.leading_coefficient()
        if self.numerator == scale * self.denominator:
            return scale
        return self.numerator.leading_coefficient() if self.numerator.is_constant() else None


def margins(program: Program, most_terms: int) -> list[Margin] | None:
    """One for each constraint, or None if a function on the way has more than `most_terms` terms."""
    context = fmpq_mpoly_ctx.get([f"p{action}" for group in program.distributions for action in group[:-1]], "lex")
    try:
        values = _constrained_values(program, context, most_terms)
    except _TooLargeError:
        return None
    if values is None:
        return None
    centre = [fmpq(1, len(group)) for group in program.distributions for _ in group[:-1]]
    result = []
    for value, constraint in zip(values, program.constraints, strict=True):
        # In lowest terms the denominator divides the system's determinant. That is 0 nowhere
        # in the connected set of positive probabilities, so one point tells its sign.
        sign = 1 if value.denominator(*centre) > 0 else -1
        numerator = value.numerator - to_fmpq(constraint.bound) * value.denominator
        result.append(Margin(sign * numerator, sign * value.denominator))
    return result


def _constrained_values(program: Program, context: fmpq_mpoly_ctx, most_terms: int) -> list[_Quotient] | None:
    one, variables = context.constant(1), iter(context.gens())
    probabilities = []
    for group in program.distributions:
        free = [next(variables) for _ in group[:-1]]
        probabilities += [*free, one - sum(free)]
    rows: dict[int, Row] = {}
    for node, equation in enumerate(program.equations):
        row: Row = {}
        for coefficient, action, child in equation:
            column = ONE if child is None else child
            row[column] = row.get(column, 0) + to_fmpq(coefficient) * (one if action is None else probabilities[action])
        rows[node] = {column: _Quotient(entry, one, most_terms) for column, entry in row.items() if entry}
    size = len(program.equations)
    for place, constraint in enumerate(program.constraints, start=size):
        rows[place] = {constraint.node: _Quotient(one, one, most_terms)}
    elimination = Elimination(rows, range(size))
    while (pivot := elimination.cheapest()) is not None:
        elimination.eliminate(pivot)
    if elimination.pending:
        return None
    return [row.get(ONE, _Quotient(0 * one, one, most_terms)) for row in rows.values()]


def settled_constraints(program: Program) -> dict[int, bool]:
    """Maps the place of each constraint that is cheap to settle to whether it holds. The program is presolved."""
    settled = {}
    for place, (node, comparison, threshold) in enumerate(program.constraints):
        equation = program.equations[node]
        if all(term.action is None and term.node is None for term in equation):
            settled[place] = comparison.holds(sum((term.coefficient for term in equation), Fraction()), threshold)
    if program.distributions and len(program.equations) <= _MOST_NODES and program.action_count <= _MOST_ACTIONS:
        for place, margin in enumerate(margins(program, _MOST_TERMS) or ()):
            if (sign := margin.fixed_sign()) is not None:
                settled[place] = program.constraints[place].comparison.holds(sign, 0)
    return settled
