"""The outcomes of deciding a program."""

from dataclasses import dataclass

from pyglue.core.numbers import Number
from pyglue.core.proof import Open, Proof


@dataclass(frozen=True)
class Feasible:
    point: tuple[Number, ...]
    """The action probabilities of a solution."""


@dataclass(frozen=True)
class Infeasible:
    proof: Proof
    conflict: tuple[int, ...]
    """The places of constraints that cannot be met together. It lists all if no smaller set is known."""


Decision = Feasible | Infeasible | Open


def status_of(decision: Decision) -> str:
    return {Feasible: "feasible", Infeasible: "infeasible", Open: "unknown"}[type(decision)]
