"""A program as a floating-point solver sees it. This runs in a worker."""

from dataclasses import replace
from fractions import Fraction

import z3

from pyglue.core.program import Constraint, Program
from pyglue.logic.formulas import Comparison
from pyglue.programs.decision import Infeasible
from pyglue.programs.exact.system import check
from pyglue.programs.formats import to_smtlib
from pyglue.programs.points import fits_floats
from pyglue.programs.spatial import refute
from pyglue.runtime.work import Budget

TOLERANCE = Fraction(1, 10**6)


def is_clearly_infeasible(program: Program, seconds: float) -> bool:
    """True only if proved: there is no solution even with probabilities of 0, and each threshold a little looser."""
    budget = Budget.of(seconds)
    loose = replace(program, constraints=list(map(_loosened, program.constraints)))
    if fits_floats(loose) and isinstance(refute(loose, seconds / 2), Infeasible):
        return True
    return check(list(z3.parse_smt2_string(to_smtlib(loose, with_zeros=True))), budget) is False


def _loosened(constraint: Constraint) -> Constraint:
    node, comparison, threshold = constraint
    room = TOLERANCE * max(Fraction(1), abs(threshold))
    if comparison.is_lower_bound:
        return Constraint(node, Comparison.GE, threshold - room)
    return Constraint(node, Comparison.LE, threshold + room)
