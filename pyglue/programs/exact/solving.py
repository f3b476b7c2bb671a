"""Puts questions about a program to z3. It runs in a worker, since neither elimination nor z3 stops reliably."""

import z3

from pyglue.core.program import Program
from pyglue.core.proof import Open, Proof
from pyglue.programs.decision import Decision, Feasible, Infeasible
from pyglue.programs.exact.models import plainest_point
from pyglue.programs.exact.system import check, to_system
from pyglue.programs.solvers.answer import is_linear
from pyglue.runtime.work import Budget

_POLISH_SECONDS = 2.0
_CONFLICT_SECONDS = 0.05


def decide_exactly(program: Program, seconds: float) -> Decision:
    budget = Budget.of(seconds)
    system = to_system(program)
    if system.loosened and check(system.domain + system.loosened, budget.share(3)) is False:
        return _infeasible(system.domain, system.loosened, budget, "qfnra-nlsat")
    constraints = system.constraints()
    tactic = "qflra" if is_linear(program) else "qfnra-nlsat"
    # nlsat is quick or hopeless more often than slow, so a third of the work goes to another order of the variables.
    for shuffled, parts in [(False, 1.0)] if is_linear(program) else [(False, 1.5), (True, 1.0)]:
        result = check(system.domain + constraints, budget.share(parts), tactic, shuffled=shuffled)
        if isinstance(result, z3.ModelRef):
            return Feasible(plainest_point(system, result, budget.at_most(_POLISH_SECONDS)))
        if result is False:
            return _infeasible(system.domain, constraints, budget, tactic)
    return Open(f"it found no answer in {seconds:g} s of work")


def _infeasible(domain: list[z3.BoolRef], constraints: list[z3.BoolRef], budget: Budget, tactic: str) -> Decision:
    """Drops constraints, in ever smaller batches, for as long as the rest stay infeasible and the budget lasts."""
    budget = budget.at_most(_CONFLICT_SECONDS)
    conflict = list(range(len(constraints)))
    batch = len(conflict)
    while (batch := batch // 2) and not budget.is_spent:
        for dropped in [set(conflict[first : first + batch]) for first in range(0, len(conflict), batch)]:
            rest = [place for place in conflict if place not in dropped]
            if rest and check(domain + [constraints[place] for place in rest], budget, tactic) is False:
                conflict = rest
    return Infeasible(Proof.EXACT, tuple(conflict))


def has_no_gap(program: Program, constraint: int, seconds: float) -> bool:
    """Whether it is proved that the constraint's node comes arbitrarily close to its threshold."""
    budget = Budget.of(seconds)
    system = to_system(program)
    others = [formula for place, formula in enumerate(system.constraints()) if place != constraint]
    gap = z3.Real("gap")
    margin, allowed = system.numerators[constraint], gap * system.denominators[constraint]
    never_close = z3.Not(z3.And(*system.domain, *others, margin < allowed, -margin < allowed))
    if system.variables:
        never_close = z3.ForAll(system.variables, never_close)
    return check([gap > 0, never_close], budget, "nlqsat") is False
