"""The syntax trees of PCTL* formulas and queries, as the user wrote them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from functools import singledispatch
from typing import Any

from pyglue.logic.expressions import COMPARISONS


class Comparison(StrEnum):
    LT = "<"
    LE = "<="
    GE = ">="
    GT = ">"

    def holds(self, value: Any, bound: Any) -> bool:
        return bool(COMPARISONS[self](value, bound))

    @property
    def strict(self) -> bool:
        return self in (Comparison.LT, Comparison.GT)

    @property
    def is_lower_bound(self) -> bool:
        return self in (Comparison.GE, Comparison.GT)

    @property
    def complement(self) -> Comparison:
        """The comparison that holds exactly when this one does not."""
        return Comparison({"<": ">=", "<=": ">", ">=": "<", ">": "<="}[self])

    @property
    def mirrored(self) -> Comparison:
        """The comparison with its sides exchanged."""
        return Comparison({"<": ">", "<=": ">=", ">=": "<=", ">": "<"}[self])


@singledispatch
def text_of(syntax: object) -> str:
    """formula_text.py registers the cases, since it needs the classes of this file."""
    raise TypeError(f"not a formula or query: {syntax!r}")


class _Syntax:
    def __str__(self) -> str:
        return text_of(self)


class Formula(_Syntax):
    """A state or path formula. `str` gives text that parses back to it."""


@dataclass(frozen=True)
class Constant(Formula):
    value: bool


@dataclass(frozen=True)
class Atom(Formula):
    """A label, or a condition on the model's variables. `Mdp.states_where` gives its states."""

    text: str
    quoted: bool = True


@dataclass(frozen=True)
class Not(Formula):
    operand: Formula


@dataclass(frozen=True)
class And(Formula):
    operands: tuple[Formula, ...]


@dataclass(frozen=True)
class Or(Formula):
    operands: tuple[Formula, ...]


@dataclass(frozen=True)
class Implies(Formula):
    left: Formula
    right: Formula


@dataclass(frozen=True)
class Iff(Formula):
    left: Formula
    right: Formula


@dataclass(frozen=True)
class Next(Formula):
    """`X`, repeated `steps` times. That is at least once."""

    operand: Formula
    steps: int = 1


@dataclass(frozen=True)
class Eventually(Formula):
    operand: Formula
    steps: int | None = None


@dataclass(frozen=True)
class Always(Formula):
    operand: Formula
    steps: int | None = None


@dataclass(frozen=True)
class Until(Formula):
    left: Formula
    right: Formula
    steps: int | None = None


@dataclass(frozen=True)
class WeakUntil(Formula):
    left: Formula
    right: Formula
    steps: int | None = None


@dataclass(frozen=True)
class Release(Formula):
    left: Formula
    right: Formula
    steps: int | None = None


@dataclass(frozen=True)
class RewardBound(_Syntax):
    """A bound on what a run has earned of a reward since the operator began. `STEPS` bounds its steps."""

    name: str | None
    comparison: Comparison
    bound: Fraction


@dataclass(frozen=True)
class RewardBoundedUntil(Formula):
    """`right` holds at some step at which all the bounds are met, and `left` at every step before that.

    `F` with reward bounds has `true` on the left, and `G a` is the negation of `F !a`.
    """

    left: Formula
    right: Formula
    bounds: tuple[RewardBound, ...]


@dataclass(frozen=True)
class Unpaid(Formula):
    """A formula whose reward bounds are lowered by what the step before has earned. It has no syntax of its own."""

    operand: Formula


@dataclass(frozen=True)
class Probability(Formula):
    comparison: Comparison
    bound: Fraction
    path: Formula

    @property
    def query(self) -> ProbabilityQuery:
        return ProbabilityQuery(self.path)


@dataclass(frozen=True)
class Cumulative(Formula):
    """Inside an R: `C`, `C<=steps` or `Cdiscount=discount`. A discount is above 0 and below 1, and 1 means none."""

    steps: int | None = None
    discount: Fraction = Fraction(1)


@dataclass(frozen=True)
class Instantaneous(Formula):
    """Inside an R: `I=steps`."""

    steps: int


@dataclass(frozen=True)
class Divergence(Formula):
    """Inside an R: the value of `C` if that is infinite, and otherwise 0. It has no syntax of its own."""


@dataclass(frozen=True)
class LongRun(Formula):
    """Inside an R: the mean reward of a step in the long run. A step earns only where the state formula holds.

    So `R [ S ]` has the condition `true`, and `S [ a ]` is the mean of the reward `STEPS` under the condition `a`.
    """

    condition: Formula


Period = Cumulative | Instantaneous | Divergence | LongRun


@dataclass(frozen=True)
class Verbatim(Formula):
    """A formula about the added start state itself; see starts.py. It has no syntax of its own."""

    operand: Formula


@dataclass(frozen=True)
class Reward(Formula):
    """`R{"name"}~bound [ ... ]`.

    A classical goal stands for `F goal`. Any other is the whole of the brackets: a co-safe path formula without P or R,
    or a `Period`. So `R [ "a" ]` has the goal `F<=0 "a"`.
    """

    comparison: Comparison
    bound: Fraction
    name: str | None
    goal: Formula

    @property
    def query(self) -> RewardQuery:
        return RewardQuery(self.name, self.goal)


@dataclass(frozen=True)
class ProbabilityQuery(_Syntax):
    path: Formula

    def bounded(self, comparison: Comparison, bound: Fraction) -> Probability:
        return Probability(comparison, bound, self.path)


@dataclass(frozen=True)
class RewardQuery(_Syntax):
    name: str | None
    goal: Formula

    def bounded(self, comparison: Comparison, bound: Fraction) -> Reward:
        return Reward(comparison, bound, self.name, self.goal)


Query = ProbabilityQuery | RewardQuery
Connective = Not | And | Or | Implies | Iff
TRUE, FALSE = Constant(True), Constant(False)
STEPS = "\0steps"
"""The reward that `T` speaks of: 1 for each step. No file can hold this name."""


def children(syntax: Formula | Query) -> tuple[Formula, ...]:
    if isinstance(syntax, And | Or):
        return syntax.operands
    return tuple([part for part in vars(syntax).values() if isinstance(part, Formula)])


def mapped(formula: Formula, change: Callable[[Formula], Formula]) -> Formula:
    """The same operator with each of its children changed."""
    if isinstance(formula, And | Or):
        return type(formula)(tuple(map(change, formula.operands)))
    return type(formula)(*(change(part) if isinstance(part, Formula) else part for part in vars(formula).values()))


def is_classical(formula: Formula) -> bool:
    """Whether the formula is made of atoms and Boolean connectives only."""
    return isinstance(formula, Constant | Atom | Connective) and all(map(is_classical, children(formula)))


def is_state_formula(formula: Formula) -> bool:
    """Whether every temporal operator in it stands inside a P or an R."""
    if isinstance(formula, Connective):
        return all(map(is_state_formula, children(formula)))
    return isinstance(formula, Constant | Atom | Probability | Reward)


def path_of(goal: Formula) -> Formula:
    """What stands between the brackets of an R with this goal."""
    return Eventually(goal) if is_classical(goal) else goal


def is_co_safe(formula: Formula, positive: bool = True) -> bool:
    """Whether no unbounded G, W or R is left once the negations are pushed inwards."""
    match formula:
        case Probability() | Reward():
            return True
        case Not(operand):
            return is_co_safe(operand, not positive)
        case Implies(left, right):
            return is_co_safe(left, not positive) and is_co_safe(right, positive)
        case Iff(left, right):
            return all(is_co_safe(side, sign) for side in (left, right) for sign in (True, False))
        case Eventually(steps=None) | Until(steps=None) | RewardBoundedUntil() if not positive:
            return False
        case Always(steps=None) | WeakUntil(steps=None) | Release(steps=None) if positive:
            return False
    return all(is_co_safe(child, positive) for child in children(formula))


def conjuncts(formula: Formula) -> list[Formula]:
    """The requirements that a formula lists with `&`."""
    if isinstance(formula, And):
        return [conjunct for operand in formula.operands for conjunct in conjuncts(operand)]
    return [formula]


def outermost_bounds(formula: Formula | Query) -> list[Probability | Reward]:
    """The P- and R-formulas that stand inside no other, without repeats."""
    if isinstance(formula, Probability | Reward):
        return [formula]
    return list(dict.fromkeys(bound for child in children(formula) for bound in outermost_bounds(child)))


def reward_bounds(formula: Formula) -> list[RewardBound]:
    """The reward bounds of all the temporal operators in it."""
    own = formula.bounds if isinstance(formula, RewardBoundedUntil) else ()
    return [*own, *(bound for child in children(formula) for bound in reward_bounds(child))]


def has_averages(syntax: Formula | Query) -> bool:
    return isinstance(syntax, LongRun) or any(map(has_averages, children(syntax)))


def is_share(bound: Probability | Reward) -> bool:
    """Whether it is a P or an S. These bound a share of the runs or of the steps, which lies from 0 to 1."""
    return isinstance(bound, Probability) or (bound.name == STEPS and isinstance(bound.goal, LongRun))


def has_nested_bounds(formula: Formula) -> bool:
    return any(outermost_bounds(part) for bound in outermost_bounds(formula) for part in children(bound))
