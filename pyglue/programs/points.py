"""Points of a program: their exact node values, and simple rational solutions near approximate ones."""

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from flint import fmpq

from pyglue.core.program import Hint, Point, Program
from pyglue.programs.linear import solve_exactly, to_fmpq, to_fraction
from pyglue.programs.solvers.answer import largest_number

if TYPE_CHECKING:
    from pyglue.programs.floating import FloatProgram

_SCREENED_NODES = 60
"""From this size on, floating point sorts out hopeless points before they are evaluated exactly."""
_PLAIN_DENOMINATOR = 10**4
_TOLERANCE, _NOISE = 1e-9, 1e-14

_DENOMINATORS = (2, 3, 4, 5, 6, 8, 10, 20, 50, 100, *(10**digits for digits in (3, 4, 5, 6, 8, 10, 13, 16)))
_LARGEST_GUESSED_DENOMINATOR = 10**6


def node_values(program: Program, point: Sequence[Fraction] = ()) -> list[Fraction]:
    return [to_fraction(value) for value in _solve(program, point)]


def violated(program: Program, point: Sequence[Fraction] = ()) -> list[int]:
    """The places of the constraints that fail at the point."""
    values = _solve(program, point)
    return [
        place
        for place, (node, comparison, bound) in enumerate(program.constraints)
        if not comparison.holds(values[node], to_fmpq(bound))
    ]


def _solve(program: Program, point: Sequence[Fraction]) -> list[fmpq]:
    probabilities = [to_fmpq(probability) for probability in point]
    zero = fmpq()
    rows, constants = [], []
    for equation in program.equations:
        row: dict[int, fmpq] = {}
        constant = zero
        for coefficient, action, node in equation:
            weight = to_fmpq(coefficient) if action is None else to_fmpq(coefficient) * probabilities[action]
            if node is None:
                constant = constant + weight
            else:
                row[node] = row[node] + weight if node in row else weight
        rows.append(row)
        constants.append(constant)
    return solve_exactly(rows, constants)


def fits_floats(program: Program) -> bool:
    """Whether a few of its numbers can be multiplied without overflow."""
    return largest_number(program) < 10**60


class Candidates:
    """Tries points on one program, none of them twice."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._failed: set[Point] = set()
        self._screen: FloatProgram | None = None
        if len(program.equations) >= _SCREENED_NODES and program.constraints and fits_floats(program):
            from pyglue.programs import floating

            self._screen = floating.FloatProgram(program)

    def near(self, hints: Iterable[Hint]) -> Point | None:
        """The first rounding of a hint that is a solution. Small denominators are tried first."""
        for hint in hints:
            is_exact = all(isinstance(value, Fraction) for value in hint)
            for point in roundings(self._program, hint):
                if self.at(point, is_given=is_exact and point == tuple(hint)) is not None:
                    return point
        return None

    def at(self, point: Point, *, is_given: bool = True) -> Point | None:
        """The point, if it is a solution. `is_given` is false for a point that came from rounding."""
        if point in self._failed or not self._is_promising(point, is_given):
            return None
        if violated(self._program, point):
            self._failed.add(point)
            return None
        return point

    def _is_promising(self, point: Point, is_given: bool) -> bool:
        if self._screen is None:
            return True
        # A long rounding is slow to evaluate and never lands on the boundary, so it has to show some slack.
        may_be_tight = is_given or all(value.denominator <= _PLAIN_DENOMINATOR for value in point)
        try:
            return bool(self._screen.slacks(point).min() > (-_TOLERANCE if may_be_tight else _NOISE))
        except FloatingPointError:
            return True


def is_usable(program: Program, hint: Hint) -> bool:
    return len(hint) == program.action_count and all(map(math.isfinite, hint))


def roundings(program: Program, hint: Hint) -> Iterator[Point]:
    """Roundings of the hint with ever larger denominators, and last the hint itself if it has no zero."""
    groups = list(_normalised(program, hint))
    for denominator in _DENOMINATORS:
        yield tuple(share for group in groups for share in _on_grid(group, denominator))
        if 8 <= denominator <= _LARGEST_GUESSED_DENOMINATOR:
            yield tuple(share for group in groups for share in _by_convergents(group, denominator))
    if all(map(all, groups)):
        yield tuple(share for group in groups for share in group)


def rounded(program: Program, hint: Hint, denominator: int) -> Point:
    """One common denominator keeps the numbers of a later elimination short."""
    return tuple(share for group in _normalised(program, hint) for share in _on_grid(group, denominator))


def _normalised(program: Program, hint: Hint) -> Iterator[list[Fraction]]:
    for group in program.distributions:
        shares = [Fraction(max(hint[action], 0)) for action in group]
        total = sum(shares)
        yield [share / total if total else Fraction(1, len(shares)) for share in shares]


def _on_grid(shares: list[Fraction], denominator: int) -> list[Fraction]:
    denominator = max(denominator, len(shares))
    counts = [max(1, share.numerator * denominator // share.denominator) for share in shares]
    while excess := sum(counts) - denominator:
        step = -1 if excess > 0 else 1
        movable = (place for place, count in enumerate(counts) if count + step > 0)
        counts[max(movable, key=lambda place: step * (float(shares[place]) * denominator - counts[place]))] += step
    return [Fraction(count, denominator) for count in counts]


def _by_convergents(shares: list[Fraction], denominator: int) -> list[Fraction]:
    """Recognises values such as 2/7, which lie on no decimal grid."""
    near = [share.limit_denominator(denominator) or Fraction(1, denominator) for share in shares]
    near[shares.index(max(shares))] += 1 - sum(near)
    return near if min(near) > 0 else _on_grid(shares, denominator)
