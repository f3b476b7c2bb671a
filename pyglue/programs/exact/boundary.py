"""Looks for a solution without slack of a large program: z3 solves for a few distributions, the rest are rounded."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyglue.core.program import Hint, Program
from pyglue.core.proof import Open
from pyglue.programs.decision import Decision, Feasible
from pyglue.programs.exact.solving import decide_exactly
from pyglue.programs.floating import FloatProgram
from pyglue.programs.points import rounded
from pyglue.programs.presolving import presolve
from pyglue.runtime.work import Budget

_DENOMINATORS = (10, 600, 6 * 10**6)
_TIGHT_SLACK = 1e-3


def solve_near(program: Program, hints: Sequence[Hint], from_afar: bool, seconds: float) -> Decision:
    """It never refutes, because a failure may be due to the rounded values.

    Unless `from_afar` is set, it gives up at once if no hint is nearly a solution.
    """
    budget = Budget.of(seconds)
    floats = FloatProgram(program)
    inside = [rounded(program, hint, _DENOMINATORS[-1]) for hint in hints]
    hint = max(inside, key=lambda point: floats.slacks(point).min())
    if not from_afar and floats.slacks(hint).min() < -_TIGHT_SLACK:
        return Open("no point near a solution is known")
    for free in _free_distributions(program, floats, hint):
        for point in dict.fromkeys(rounded(program, hint, denominator) for denominator in _DENOMINATORS):
            if budget.is_spent:
                break
            fixed = {action: point[action] for group in program.distributions if group not in free for action in group}
            smaller = presolve(program, fixed)
            decision = decide_exactly(smaller.program, budget.remaining / 4)
            if isinstance(decision, Feasible):
                return Feasible(smaller.lift(decision.point, point))
    return Open("it found no solution near the best point")


def _free_distributions(program: Program, floats: FloatProgram, hint: Hint) -> Iterator[list[tuple[int, ...]]]:
    """Yields the distributions with the most effect on the tight constraints: first singly, then in groups."""
    point = np.array(hint, dtype=float)
    reach = dict.fromkeys(program.distributions, 0.0)
    slacks = floats.slacks(point)
    for place in np.argsort(slacks)[: max(1, min(8, int((slacks < _TIGHT_SLACK).sum())))]:
        gradient = floats.gradient(point, (np.arange(len(slacks)) == place).astype(float))
        for group in reach:
            shares, slopes = point[list(group)], gradient[list(group)]
            reach[group] += float(shares @ np.abs(slopes - shares @ slopes))
    ranked = sorted(reach, key=reach.__getitem__, reverse=True)
    yield from ([group] for group in ranked[:2])
    yield from (ranked[:size] for size in (2, 3, 4) if size < len(ranked))
