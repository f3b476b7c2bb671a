"""The nonlinear program of one answer set, which the paper calls Gamma."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from pyglue.logic.formulas import Comparison

Point = tuple[Fraction, ...]
Hint = Sequence[float | Fraction]


class Term(NamedTuple):
    """coefficient * p[action] * x[node], where a factor of None stands for 1."""

    coefficient: Fraction
    action: int | None
    node: int | None


class Constraint(NamedTuple):
    """x[node] compared with a bound."""

    node: int
    comparison: Comparison
    bound: Fraction


@dataclass(frozen=True)
class Program:
    """Find action probabilities p > 0 whose node values x meet the constraints.

    For every such p the equations have exactly one solution. At p = 0 they may have many.
    A coefficient can be negative, also on a cycle, so iterating the equations need not converge.
    """

    distributions: Sequence[tuple[int, ...]]
    """Groups of two or more action variables that each sum to 1. Together they are 0, 1, ... in order."""
    equations: Sequence[tuple[Term, ...]]
    """x[i] is the sum of equations[i]. The empty sum is a forced 0."""
    constraints: Sequence[Constraint]
    rewards: frozenset[int] = frozenset()
    """The nodes that hold an expected sum of rewards, at least 0. All others lie in [0, 1]."""
    node_name: Callable[[int], str] = "x{}".format
    action_name: Callable[[int], str] = "p{}".format

    @property
    def term_count(self) -> int:
        return sum(map(len, self.equations))

    @property
    def action_count(self) -> int:
        return sum(map(len, self.distributions))


def uniform(program: Program) -> Point:
    return tuple(Fraction(1, len(group)) for group in program.distributions for _ in group)
