"""Where the parts of a formula stand, and whether the formula wants them to hold or to fail."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

from pyglue.core.mdp import Mdp
from pyglue.logic.formulas import (
    And,
    Constant,
    Formula,
    Iff,
    Implies,
    Not,
    Or,
    Probability,
    Reward,
    children,
    is_share,
)
from pyglue.logic.starts import Start

Bound = Probability | Reward
Place = tuple[int, ...]
"""The way from a formula to one of its parts: the number of the child that is taken at each level."""


@dataclass(frozen=True)
class Occurrence:
    bound: Bound
    sign: int
    """1 if its truth can only help the formula, -1 if it can only harm it, and 0 under `<=>`."""
    is_nested: bool
    whole: Formula
    place: Place

    @property
    def wanted(self) -> Bound:
        """The bound or its complement, whichever helps the formula."""
        return self.bound if self.sign >= 0 else complement(self.bound)

    def within(self, part: Formula) -> Formula:
        """The whole formula, with the part in place of the bound."""
        return changed_at(self.whole, self.place, lambda _: part)

    def relaxed(self, threshold: Fraction) -> Formula:
        return self.within(replace(self.bound, bound=threshold))

    def reworded(self, wanted: Bound) -> Formula:
        """The whole formula, rewritten so that it demands `wanted` in place of this occurrence."""
        return self.within(wanted if self.sign >= 0 else complement(wanted))

    def dropped(self) -> Formula:
        """The whole formula, with the bound replaced by the truth value that helps."""
        return self.within(Constant(self.sign >= 0))


def complement(bound: Bound) -> Bound:
    return replace(bound, comparison=bound.comparison.complement)


def is_vacuous(bound: Bound, mdp: Mdp) -> bool:
    """Whether every possible value meets the bound."""
    if isinstance(bound, Probability) or is_share(bound):
        return bound.comparison.holds(0, bound.bound) and bound.comparison.holds(1, bound.bound)
    is_met_by_0 = bound.comparison.is_lower_bound and bound.comparison.holds(0, bound.bound)
    return is_met_by_0 and not mdp.costs.can_be_negative(bound.name, bound.goal)


def is_conditional(requirement: Formula, start: Start) -> bool:
    """Whether its outermost bounds may be asked in only some of the initial states, which makes them nested ones."""
    while isinstance(requirement, Not):
        requirement = requirement.operand
    return start == "each" and not isinstance(requirement, Bound)


def all_bounds(formula: Formula) -> list[Bound]:
    """Lists each bound of the formula once, and the outermost ones first."""
    return list(dict.fromkeys(one.bound for one in sorted(occurrences(formula), key=lambda one: one.is_nested)))


def conjunction_with(requirements: Sequence[Formula], member: Formula, changed: Formula) -> Formula:
    """The conjunction of the requirements, with `changed` in place of `member`."""
    parts = tuple(changed if one is member else one for one in requirements)
    return And(parts) if len(parts) > 1 else changed


def demands(formula: Formula) -> Iterator[Occurrence]:
    """Yields the outermost bounds. One under `<=>` comes twice, since it may have to hold or to fail."""
    for one in occurrences(formula):
        if not one.is_nested:
            yield from [one] if one.sign else [replace(one, sign=1), replace(one, sign=-1)]


def occurrences(formula: Formula) -> Iterator[Occurrence]:
    return (one.bound for one in parts(formula) if one.bound and isinstance(one.formula, Bound))


class Part(NamedTuple):
    formula: Formula
    sign: int
    place: Place
    bound: Occurrence | None
    """The part itself if it is a bound, or else the innermost bound around it."""


def parts(whole: Formula) -> Iterator[Part]:
    """Yields each subformula before those inside it."""

    def below(formula: Formula, sign: int, place: Place, bound: Occurrence | None) -> Iterator[Part]:
        if isinstance(formula, Bound):
            bound = Occurrence(formula, sign, bound is not None, whole, place)
        yield Part(formula, sign, place, bound)
        is_upper_bound = isinstance(formula, Bound) and not formula.comparison.is_lower_bound
        for number, child in enumerate(children(formula)):
            negates = is_upper_bound or isinstance(formula, Not) or (isinstance(formula, Implies) and number == 0)
            own = 0 if isinstance(formula, Iff) else -sign if negates else sign
            yield from below(child, own, (*place, number), bound)

    return below(whole, 1, (), None)


def changed_at(formula: Any, place: Place, change: Callable[[Formula], Formula]) -> Formula:
    if not place:
        return change(formula)
    number = place[0]
    child = changed_at(children(formula)[number], place[1:], change)
    if isinstance(formula, And | Or):
        return type(formula)((*formula.operands[:number], child, *formula.operands[number + 1 :]))
    name = [name for name, part in vars(formula).items() if isinstance(part, Formula)][number]
    changed: Formula = replace(formula, **{name: child})
    return changed
