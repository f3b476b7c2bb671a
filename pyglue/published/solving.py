"""Decides a program without assuming that its equations have one solution. It runs in a solver worker."""

import z3

from pyglue.core.program import Program, uniform
from pyglue.core.proof import Open, Proof
from pyglue.programs.decision import Decision, Feasible, Infeasible
from pyglue.programs.exact.models import point_of
from pyglue.programs.exact.system import check, parsed
from pyglue.programs.presolving import substituted
from pyglue.runtime.work import Budget


def decide_raw(program: Program, seconds: float) -> Decision:
    budget = Budget.of(seconds)
    centre = uniform(program)
    # With the probabilities fixed the program is linear, and the uniform policy is the simplest.
    at_centre = Program([], substituted(program, dict(enumerate(centre))), program.constraints)
    result = check(parsed(at_centre), budget, "qflra")
    if isinstance(result, z3.ModelRef):
        return Feasible(centre)
    if program.distributions:
        result = check(parsed(program), budget)
        if isinstance(result, z3.ModelRef):
            return Feasible(point_of(_probabilities(program), result))
    if result is False:
        return Infeasible(Proof.EXACT, tuple(range(len(program.constraints))))
    return Open(f"it found no answer in {seconds:g} s of work")


def _probabilities(program: Program) -> list[z3.ArithRef]:
    """The action probabilities as z3 terms, under the names that formats.py declares."""
    probabilities = []
    for *free, _ in program.distributions:
        variables = [z3.Real(f"p{action}") for action in free]
        probabilities += [*variables, 1 - z3.Sum(variables)]
    return probabilities
