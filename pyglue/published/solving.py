"""Decides a program without assuming that its equations have one solution. It runs in a solver worker."""

from collections.abc import Sequence
from fractions import Fraction

import z3

from pyglue.core.program import Program, Term
from pyglue.core.proof import Open, Proof
from pyglue.programs import formats
from pyglue.programs.decision import Decision, Feasible, Infeasible
from pyglue.programs.exact.models import point_of
from pyglue.programs.exact.system import System, check
from pyglue.programs.points import uniform
from pyglue.runtime.work import Budget


def decide_raw(program: Program, seconds: float) -> Decision:
    budget = Budget.of(seconds)
    centre = uniform(program)
    # With the probabilities fixed the program is linear, and the uniform policy is the plainest.
    result = check(list(z3.parse_smt2_string(formats.to_smtlib(_at(program, centre)))), budget, "qflra")
    if isinstance(result, z3.ModelRef):
        return Feasible(centre)
    if program.distributions:
        formulas = list(z3.parse_smt2_string(formats.to_smtlib(program)))
        result = check(formulas, budget)
        if isinstance(result, z3.ModelRef):
            return Feasible(point_of(System([], _probabilities(program), formulas, [], [], [], []), result))
    if result is False:
        return Infeasible(Proof.EXACT, tuple(range(len(program.constraints))))
    return Open(f"it found no answer in {seconds:g} s of work")


def _at(program: Program, point: Sequence[Fraction]) -> Program:
    equations = [
        tuple(Term(factor if action is None else factor * point[action], None, node) for factor, action, node in terms)
        for terms in program.equations
    ]
    return Program([], equations, program.constraints)


def _probabilities(program: Program) -> list[z3.ArithRef]:
    """As formats.py declares them."""
    probabilities = []
    for *free, _ in program.distributions:
        variables = [z3.Real(f"p{action}") for action in free]
        probabilities += [*variables, 1 - z3.Sum(variables)]
    return probabilities
