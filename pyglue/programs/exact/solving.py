"""Decides a program with z3. It runs in a worker, since neither elimination nor z3 stops reliably."""

import time

import z3

from pyglue.programs.exact.models import plainest_point
from pyglue.programs.exact.system import System, check, to_system
from pyglue.programs.presolving import is_linear
from pyglue.programs.program import Decision, Program

_POLISH_SECONDS = 2.0
_CONFLICT_SECONDS = 0.05


def decide_exactly(program: Program, seconds: float) -> Decision:
    deadline = time.monotonic() + seconds
    system = to_system(program)
    formulas = system.domain + system.constraints()
    # nlsat is quick or hopeless more often than slow, so z3's mix of other methods gets half the time.
    for tactic, spare in [("qflra", 0.0)] if is_linear(program) else [("qfnra-nlsat", seconds / 2), ("qfnra", 0.0)]:
        result = check(formulas, deadline - spare, tactic)
        now = time.monotonic()
        if isinstance(result, z3.ModelRef):
            return Decision("feasible", plainest_point(system, result, min(deadline, now + _POLISH_SECONDS)))
        if result is False:
            return Decision("infeasible", conflict=_conflict(system, min(deadline, now + _CONFLICT_SECONDS), tactic))
    return Decision("unknown", reason=f"it found no answer in {seconds:g} s")


def _conflict(system: System, deadline: float, tactic: str) -> tuple[int, ...]:
    """Drops constraints, in ever smaller batches, for as long as the rest stay infeasible and there is time."""
    constraints = system.constraints()
    conflict = list(range(len(constraints)))
    batch = len(conflict)
    while (batch := batch // 2) and time.monotonic() < deadline:
        for dropped in [set(conflict[first : first + batch]) for first in range(0, len(conflict), batch)]:
            rest = [place for place in conflict if place not in dropped]
            if rest and check(system.domain + [constraints[place] for place in rest], deadline, tactic) is False:
                conflict = rest
    return tuple(conflict)
