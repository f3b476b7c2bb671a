"""The syntax trees of PCTL* formulas and queries, as the user wrote them, and their text."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from typing import Any

from pyglue.logic.expressions import COMPARISONS
from pyglue.logic.numerals import show_numeral
from pyglue.logic.printing import Shown, above, quote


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


class _Syntax:
    def __str__(self) -> str:
        return _shown(self)[0]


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
class RewardBound:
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
        case Eventually(steps=None) | Until(steps=None) if not positive:
            return False
        case Always(steps=None) | WeakUntil(steps=None) | Release(steps=None) if positive:
            return False
    return all(is_co_safe(child, positive) for child in children(formula))


def conjuncts(formula: Formula) -> list[Formula]:
    """The requirements that a formula lists with `&`."""
    if isinstance(formula, And):
        return [conjunct for operand in formula.operands for conjunct in conjuncts(operand)]
    return [formula]


def outermost_bounds(formula: Formula) -> list[Probability | Reward]:
    """The P- and R-formulas that stand inside no other, without repeats."""
    if isinstance(formula, Probability | Reward):
        return [formula]
    return list(dict.fromkeys(bound for child in children(formula) for bound in outermost_bounds(child)))


def has_nested_bounds(formula: Formula) -> bool:
    return any(outermost_bounds(part) for bound in outermost_bounds(formula) for part in children(bound))


_LETTER: dict[type, str] = {Next: "X", Eventually: "F", Always: "G", Until: "U", WeakUntil: "W", Release: "R"}


def _shown(syntax: object) -> Shown:
    """The text has the brackets that are needed for PRISM's precedences and a textbook's to agree."""
    match syntax:
        case Constant(value):
            return str(value).lower(), "primary"
        case Atom(text, quoted=True):
            return quote(text), "primary"
        case Atom(text):
            return text, "primary" if re.fullmatch(r"[\w']+", text) else "?" if "?" in text else "="
        case Not(operand):
            return "!" + above("&" if isinstance(operand, Not) else "minus", _shown(operand)), "!"
        case And() | Or() if written := _with_interval(syntax):
            return written, "U"
        case And(operands) | Or(operands):
            symbol, empty = ("&", "true") if isinstance(syntax, And) else ("|", "false")
            return f" {symbol} ".join(above(symbol, _shown(part)) for part in operands) or empty, symbol
        case Implies(left, right) | Iff(left, right):
            symbol = "=>" if isinstance(syntax, Implies) else "<=>"
            return f"{above('<=>', _shown(left))} {symbol} {above('<=>', _shown(right))}", symbol
        case Next(Eventually(operand, length) | Always(operand, length) as inner, steps) if steps > 1:
            return f"{_LETTER[type(inner)]}{_interval(steps, length)} {_after_prefix(operand)}", "F"
        case Next(operand, steps):
            return f"{'X' if steps == 1 else f'F={steps}'} {_after_prefix(operand)}", "F"
        case Eventually(operand) | Always(operand):
            return f"{_temporal(syntax)} {_after_prefix(operand)}", "F"
        case Until(left, right) | WeakUntil(left, right) | Release(left, right):
            return f"{_tight(left)} {_temporal(syntax)} {_tight(right)}", "U"
        case Probability(comparison, bound, path):
            return f"P{comparison}{show_numeral(bound)} [ {path} ]", "primary"
        case ProbabilityQuery(path):
            return f"P=? [ {path} ]", "primary"
        case Reward(comparison, bound, name, LongRun(condition)) if name == STEPS:
            return f"S{comparison}{show_numeral(bound)} [ {condition} ]", "primary"
        case RewardQuery(name, LongRun(condition)) if name == STEPS:
            return f"S=? [ {condition} ]", "primary"
        case LongRun():
            return "S", "primary"
        case Reward(comparison, bound, name, goal):
            return f"{_reward(name)}{comparison}{show_numeral(bound)} [ {_collected(goal)} ]", "primary"
        case RewardQuery(name, goal):
            return f"{_reward(name)}=? [ {_collected(goal)} ]", "primary"
        case Cumulative(steps, discount):
            limit = "" if steps is None else f"<={steps}"
            return f"C{limit}" + ("" if discount == 1 else f"discount={show_numeral(discount)}"), "primary"
        case Divergence():
            return "C, if infinite", "primary"
        case Verbatim(operand):
            return _shown(operand)
        case Instantaneous(steps):
            return f"I={steps}", "primary"
    raise TypeError(f"not a formula or query: {syntax!r}")


def _with_interval(syntax: And | Or) -> str | None:
    """The U, R or W that the parser has written out as what holds before an interval, and what holds from its start."""
    kind: type[Until | WeakUntil | Release]
    match syntax:
        case And((Always(left, int(last)), Next(then, first))):
            kind = Until
        case Or((Eventually(Implies(left, right), int(last)), Next(WeakUntil() as then, first))) if then.right == right:
            kind = WeakUntil
        case Or((Eventually(left, int(last)), Next(then, first))):
            kind = Release
        case _:
            return None
    letter = _LETTER[kind]
    if first != last + 1:
        return None
    if isinstance(then, kind) and then.left == left:
        return f"{_tight(left)} {letter}{_interval(first, then.steps)} {_tight(then.right)}"
    return None if letter == "W" else f"{_tight(left)} {letter}={first} {_tight(then)}"


def _collected(goal: Formula) -> str:
    return f"F {_tight(goal)}" if is_classical(goal) else str(goal)


def _interval(first: int, length: int | None) -> str:
    return f">={first}" if length is None else f"[{first},{first + length}]"


def _temporal(syntax: object) -> str:
    steps = getattr(syntax, "steps", None)
    return _LETTER[type(syntax)] + ("" if steps is None else f"<={steps}")


def _after_prefix(operand: object) -> str:
    return str(operand) if isinstance(operand, Next | Eventually | Always) else _tight(operand)


def _tight(operand: object) -> str:
    text = above("&", _shown(operand))
    # After a step bound, a leading minus would read as a subtraction.
    return f"({text})" if text.startswith("-") else text


def _reward(name: str | None) -> str:
    return "R" if name is None else "T" if name == STEPS else f"R{{{quote(name)}}}"
