"""The numbers in a formula that a repair may change: thresholds, deadlines and budgets."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from pyglue.core.mdp import Mdp
from pyglue.logic.formulas import (
    FALSE,
    STEPS,
    TRUE,
    Always,
    Comparison,
    Eventually,
    Formula,
    Not,
    Release,
    Reward,
    RewardBoundedUntil,
    Until,
    WeakUntil,
    children,
    is_share,
)
from pyglue.logic.reward_kinds import infinite
from pyglue.questions.explanation.decimals import decimal_between, shortest_between
from pyglue.questions.explanation.findings import Kind
from pyglue.questions.explanation.polarity import Bound, Occurrence, Place, changed_at, complement, is_vacuous, parts

_STRIDE = 1000  # Each of the ever milder thresholds is milder than the last by this factor.
_STRIDES = 200
_DOUBLINGS = 6  # A deadline or a budget is doubled at most this often.
_Timed = Eventually | Always | Until | WeakUntil | Release


@dataclass(frozen=True, eq=False)
class Dial(ABC):
    """A number such that whoever meets the formula still does when the number is turned the `milder` way."""

    kind: Kind
    occurrence: Occurrence
    """The innermost bound that the number belongs to."""
    place: Place
    written: Fraction
    milder: int
    """1 if a greater number asks for less, and -1 if a smaller one does."""
    end: Fraction | None
    """The end of the scale in that direction, if it has one."""

    def turned(self, formula: Formula, value: Fraction | None) -> Formula:
        """With None, the result follows from the formula with any value that a repair could have."""
        return changed_at(formula, self.place, lambda part: self._with(part, value))

    def reworded(self, repaired: Formula) -> str:
        """The dial's bound as the repaired formula wants it, with the changes of all the dials in that bound."""
        for number in self.occurrence.place:
            repaired = children(repaired)[number]
        assert isinstance(repaired, Bound)
        return str(repaired if self.occurrence.sign > 0 else complement(repaired))

    @abstractmethod
    def _with(self, part: Formula, value: Fraction | None) -> Formula: ...

    @abstractmethod
    def milder_values(self) -> Iterator[Fraction]: ...

    @abstractmethod
    def between(self, one: Fraction, other: Fraction) -> Fraction | None:
        """The next value of a bisection. None if the two are close enough."""


@dataclass(frozen=True, eq=False)
class _Threshold(Dial):
    may_be_infinite: bool
    """Whether a policy can have an infinite value that fails every threshold."""

    def _with(self, part: Formula, value: Fraction | None) -> Formula:
        assert isinstance(part, Bound)
        if value is not None:
            return replace(part, bound=value)
        mildest: Formula = TRUE
        if self.end is not None:
            mildest = replace(part, comparison=Comparison.LT if self.milder > 0 else Comparison.GT, bound=self.end)
        elif isinstance(part, Reward) and self.may_be_infinite:
            mildest = Not(infinite(part.query, self.milder))
        return mildest if self.occurrence.sign > 0 else Not(mildest)

    def milder_values(self) -> Iterator[Fraction]:
        """A policy has finitely many states, so one that meets the mildest formula meets some threshold."""
        for factor in (_STRIDE**power for power in range(1, _STRIDES)):
            if self.end is None:
                yield self.written + self.milder * (abs(self.written) or 1) * factor
            else:
                yield shortest_between(*sorted((self.end, self.end + (self.written - self.end) / factor)))

    def between(self, one: Fraction, other: Fraction) -> Fraction | None:
        return decimal_between(one, other, is_probability=is_share(self.occurrence.bound))


@dataclass(frozen=True, eq=False)
class _Horizon(Dial):
    """The bound of a temporal operator on the steps or on a reward."""

    unit: Fraction
    number: int = 0
    """Which of the operator's reward bounds it is."""

    def _with(self, part: Formula, value: Fraction | None) -> Formula:
        value = self.end if value is None else value
        if isinstance(part, _Timed):
            return replace(part, steps=None if value is None else int(value))
        if not isinstance(part, RewardBoundedUntil):
            return part  # Another dial of this operator has made it false.
        if value is None and part.bounds[self.number].comparison.is_lower_bound:
            return FALSE  # The more a run has to spend first, the fewer runs do.
        own = () if value is None else (replace(part.bounds[self.number], bound=value),)
        bounds = (*part.bounds[: self.number], *own, *part.bounds[self.number + 1 :])
        return replace(part, bounds=bounds) if bounds else Until(part.left, part.right)

    def milder_values(self) -> Iterator[Fraction]:
        if self.end is not None:
            return iter([self.end])
        units = max(self.written // self.unit, 1)
        return (units * 2**power * self.unit for power in range(1, _DOUBLINGS + 1))

    def between(self, one: Fraction, other: Fraction) -> Fraction | None:
        middle = round((one + other) / 2 / self.unit) * self.unit
        return middle if min(one, other) < middle < max(one, other) else None


def dials(formula: Formula, mdp: Mdp) -> Iterator[Dial]:
    """Yields each dial before those inside its operator. Under `<=>` there is none, since no way is milder there."""
    for part, sign, place, bound in parts(formula):
        if not (bound and sign):
            continue
        if isinstance(part, Bound):
            yield _threshold(bound, mdp)
        elif not is_share(bound.bound):
            continue  # Inside an R, a later goal may change the value either way.
        elif isinstance(part, _Timed) and part.steps is not None:
            milder = sign if isinstance(part, Eventually | Until) else -sign
            steps, unit = Fraction(part.steps), Fraction(1)
            yield _Horizon("deadline", bound, place, steps, milder, _end(milder, steps, unit), unit)
        elif isinstance(part, RewardBoundedUntil):
            for number, own in enumerate(part.bounds):
                milder = -sign if own.comparison.is_lower_bound else sign
                kind: Kind = "deadline" if own.name == STEPS else "budget"
                unit = mdp.costs.budgets.unit(own.name)
                end = _end(milder, own.bound, 2 * unit if own.comparison is Comparison.LT else unit)
                yield _Horizon(kind, bound, place, own.bound, milder, end, unit, number)


def _end(milder: int, written: Fraction, least: Fraction) -> Fraction | None:
    """A horizon shrinks no further than `least`, since one that allows nothing, as in `G<=0`, is of no use."""
    return min(written, least) if milder < 0 else None


def _threshold(occurrence: Occurrence, mdp: Mdp) -> Dial:
    wanted = occurrence.wanted
    milder, end, may_be_infinite = -1 if wanted.comparison.is_lower_bound else 1, None, False
    if is_share(wanted):
        end = Fraction(milder > 0)
    elif isinstance(wanted, Reward):
        end = Fraction(0) if milder < 0 and is_vacuous(replace(wanted, bound=Fraction(-1)), mdp) else None
        may_be_infinite = mdp.costs.infinity(wanted.name, wanted.goal) == milder
    return _Threshold("threshold", occurrence, occurrence.place, wanted.bound, milder, end, may_be_infinite)
