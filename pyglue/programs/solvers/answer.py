"""What a numeric solver is, what it can take, and what it can say."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, Protocol

from pyglue.core.program import Program

ENOUGH_SLACK = 1e-3
"""Solvers stop here, since rounding needs no more room."""
CLEAR_SLACK = 2e-5
"""Less than this may be nothing but a solver's tolerance."""
REFUTING_SLACK = -1e-4
"""A program counts as numerically infeasible only if it stays so with its constraints loosened by this much."""
SOLVER_RANGE = 10**15
"""From here on, solvers refuse a coefficient or take it for infinite."""

Verdict = Literal["feasible", "infeasible", "borderline", "gave up"]


@dataclass(frozen=True)
class Answer:
    """What a solver claims. It has not been verified."""

    verdict: Verdict
    point: tuple[float, ...] = ()
    """The best action probabilities that it found, if any."""
    reason: str = ""
    """Why it gave up."""
    local: bool = False
    """Whether "infeasible" rests on a local search, and so refutes nothing."""

    @classmethod
    def at(cls, point: tuple[float, ...], slack: float, *, optimal: bool) -> "Answer":
        """The answer of a solver that maximised the slack and stopped at this point."""
        if slack >= CLEAR_SLACK:
            return cls("feasible", point)
        return cls("borderline", point) if optimal else cls("gave up", point, "it stopped before the optimum")


class Failure(Answer):
    """It stands for the answer of a solver that raised an exception, crashed, or returned no `Answer`."""


class Solver(Protocol):
    """What `solver=` takes. A class that is given by name is made without arguments, anew for each program."""

    def solve(self, program: Program, seconds: float) -> Answer:
        """Decide the program within about so many seconds."""


def is_linear(program: Program) -> bool:
    return all(term.action is None or term.node is None for equation in program.equations for term in equation)


def largest_number(program: Program) -> Fraction:
    numbers = [term.coefficient for equation in program.equations for term in equation]
    return max(map(abs, [*numbers, *(constraint.bound for constraint in program.constraints)]), default=Fraction())
