"""Where the bounds of a formula stand, and whether the formula wants them to hold or to fail."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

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
)
from pyglue.logic.starts import Start

Bound = Probability | Reward


@dataclass(frozen=True)
class Occurrence:
    bound: Bound
    sign: int
    """1 if its truth can only help the formula, -1 if it can only harm it, and 0 under `<=>`."""
    is_nested: bool
    within: Callable[[Formula], Formula]
    """Returns the whole formula, with the given formula in place of the bound."""

    @property
    def wanted(self) -> Bound:
        """The bound or its complement, whichever helps the formula."""
        return self.bound if self.sign >= 0 else complement(self.bound)

    def relaxed(self, threshold: Fraction) -> Formula:
        return self.within(replace(self.bound, bound=threshold))

    def reworded(self, wanted: Bound) -> Formula:
        """The whole formula, rewritten so that it demands `wanted` in place of this occurrence."""
        return self.within(wanted if self.sign >= 0 else complement(wanted))

    def demanding(self, wanted: Formula) -> Formula:
        """Like `reworded`, but `wanted` may be any formula."""
        return self.within(wanted if self.sign >= 0 else Not(wanted))

    def dropped(self) -> Formula:
        """The whole formula, with the bound replaced by the truth value that helps."""
        return self.within(Constant(self.sign >= 0))


def complement(bound: Bound) -> Bound:
    return replace(bound, comparison=bound.comparison.complement)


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


def occurrences(
    formula: Formula, sign: int = 1, is_nested: bool = False, within: Callable[[Formula], Formula] = lambda whole: whole
) -> Iterator[Occurrence]:
    if isinstance(formula, Bound):
        yield Occurrence(formula, sign, is_nested, within)
        sign, is_nested = sign if formula.comparison.is_lower_bound else -sign, True
    for place, child in enumerate(children(formula)):
        negates = isinstance(formula, Not) or (isinstance(formula, Implies) and place == 0)
        own = 0 if isinstance(formula, Iff) else -sign if negates else sign
        yield from occurrences(child, own, is_nested, partial(_with_child, within, formula, place))


def _with_child(within: Callable[[Formula], Formula], parent: Any, place: int, child: Formula) -> Formula:
    if isinstance(parent, And | Or):
        return within(type(parent)((*parent.operands[:place], child, *parent.operands[place + 1 :])))
    name = [name for name, part in vars(parent).items() if isinstance(part, Formula)][place]
    return within(replace(parent, **{name: child}))
