"""The core operators of the closure. An operand is the signed number of a formula."""

from dataclasses import dataclass
from fractions import Fraction

from pyglue.logic import formulas as syntax
from pyglue.logic.formulas import Comparison, Formula
from pyglue.logic.remainders import Remainders

TRUE, FALSE = 1, -1
TICK = syntax.Cumulative(0)
"""A proposition that holds in every state. It is never simplified away, so `G<=k TICK` takes k steps to be met."""


@dataclass(frozen=True)
class Proposition:
    """A whole classical formula: the model is asked for its truth."""

    formula: Formula


@dataclass(frozen=True)
class Coin:
    """It is false with this probability, anew at each step. A reward that ends when it is true is discounted."""

    discount: Fraction


@dataclass(frozen=True)
class And:
    left: int
    right: int


@dataclass(frozen=True)
class Next:
    operand: int


@dataclass(frozen=True)
class Until:
    left: int
    right: int
    steps: int | None = None
    remainders: Remainders = ()
    """What is left of its reward bounds."""

    @property
    def is_early(self) -> bool:
        """Whether a lower bound has yet to be met, so that `right` does not count in this state."""
        return any(remainder.is_lower for remainder in self.remainders)

    @property
    def size(self) -> int:
        """All that it has left to count. This falls in every step that changes the until."""
        return (self.steps or 0) + sum(remainder.units for remainder in self.remainders)

    def after_step(self, remainders: Remainders = ()) -> "Until":
        """What is left of it one step later, given what is left of its reward bounds."""
        return Until(self.left, self.right, self.steps and self.steps - 1, remainders)


@dataclass(frozen=True)
class Unpaid:
    """An until with reward bounds that is put off. The step that leads on has yet to be taken from its bounds."""

    until: Until


@dataclass(frozen=True)
class Test:
    """A lower bound on the probability of `path`. An upper bound is the negation of one."""

    comparison: Comparison
    bound: Fraction
    path: int

    @property
    def qualitative(self) -> bool:
        return self.bound == 0


@dataclass(frozen=True)
class RewardTest(Test):
    """A lower bound on the reward that is collected until the first good prefix of `-path`.

    So `path` makes the reward infinite. `goal` is as in the syntax.
    """

    name: str | None
    goal: Formula

    @property
    def qualitative(self) -> bool:
        return False


Core = Proposition | Coin | And | Next | Until | Unpaid | Test
