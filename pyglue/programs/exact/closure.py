"""Tells whether a program is infeasible by more than a floating-point solver's tolerance. This runs in a worker."""

from dataclasses import replace
from fractions import Fraction

from pyglue.core.program import Constraint, Program
from pyglue.logic.formulas import Comparison
from pyglue.programs.decision import Infeasible
from pyglue.programs.exact.system import check, parsed
from pyglue.programs.points import fits_floats
from pyglue.programs.spatial import refute
from pyglue.runtime.work import Budget

TOLERANCE = Fraction(1, 10**6)


def is_clearly_infeasible(program: Program, seconds: float) -> bool:
    """Whether it is proved that no solution exists, even with probabilities of 0 and slightly looser thresholds."""
    budget = Budget.of(seconds)
    loose = replace(program, constraints=list(map(_loosened, program.constraints)))
    if fits_floats(loose) and isinstance(refute(loose, seconds / 2), Infeasible):
        return True
    return check(parsed(loose, with_zeros=True), budget) is False


def _loosened(constraint: Constraint) -> Constraint:
    node, comparison, threshold = constraint
    room = TOLERANCE * max(Fraction(1), abs(threshold))
    if comparison.is_lower_bound:
        return Constraint(node, Comparison.GE, threshold - room)
    return Constraint(node, Comparison.LE, threshold + room)
