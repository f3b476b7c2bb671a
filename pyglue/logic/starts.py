"""Several initial states: a formula about them is one about the added state that leads to them."""

from dataclasses import replace
from fractions import Fraction
from typing import Literal

from pyglue.logic.formulas import (
    And,
    Comparison,
    Connective,
    Constant,
    Formula,
    LongRun,
    Next,
    Not,
    Probability,
    ProbabilityQuery,
    Query,
    Reward,
    Verbatim,
    is_classical,
    mapped,
    path_of,
)

Start = Literal["state", "distribution", "each"]


def started(formula: Formula, start: Start) -> Formula:
    """What has to hold in `Mdp.initial` for the formula to hold at the start."""
    if start == "state":
        return formula
    match formula:
        case Constant():
            return formula
        case Verbatim(operand):
            return operand
        case _ if not isinstance(formula, And) and (start == "each" or is_classical(formula)):
            return Probability(Comparison.GE, Fraction(1), Next(formula))
        case Probability(comparison, bound) | Reward(comparison, bound):
            return weighed(formula.query).bounded(comparison, bound)
        case _ if isinstance(formula, Connective):
            return mapped(formula, lambda part: started(part, start))
    raise TypeError(f"not a state formula: {formula!r}")


def weighed(query: Query) -> Query:
    """The query whose value is the mean of this one's a step later, given that the step earns nothing."""
    if isinstance(query, ProbabilityQuery):
        return ProbabilityQuery(Next(query.path))
    return query if isinstance(query.goal, LongRun) else replace(query, goal=Next(path_of(query.goal)))


def failing(formula: Formula, start: Start) -> Formula:
    """What holds at the start just when the formula does not. With "each", `!formula` asks for more."""
    return Not(formula) if start == "state" else Verbatim(Not(started(formula, start)))
