"""The rewards of a model as whole numbers of units, which is how reward bounds are counted."""

from collections.abc import Iterable
from fractions import Fraction
from functools import cache
from math import gcd, lcm, prod

import numpy as np

from pyglue.core.arrays import Column, Indices, indices, partition
from pyglue.core.mdp_data import MdpData
from pyglue.core.numbers import show_value
from pyglue.errors import InputError, LimitError
from pyglue.limits import Limits
from pyglue.logic.formulas import STEPS, Formula, Query, RewardBoundedUntil, children
from pyglue.logic.printing import quote
from pyglue.logic.remainders import Remainder, Spending

_MOST_UNITS = 2**40  # A greater amount exceeds every budget, so it is cut to this.
_COMBINATIONS_PER_STEP = 5  # Several bounds together may have this many times the remainders of one.


class Budgets:
    def __init__(self, mdp: MdpData) -> None:
        self._mdp = mdp
        self._scaled, self._spendings = cache(self._scale), cache(self._classify)

    def __reduce__(self) -> tuple[type["Budgets"], tuple[MdpData]]:
        # The caches cannot be sent to another process.
        return Budgets, (self._mdp,)

    def unit(self, name: str | None) -> Fraction:
        """The greatest number of which all amounts of a reward are multiples."""
        return self._scaled(name)[0]

    def units(self, name: str | None) -> Indices:
        """What each choice earns, in units."""
        return self._scaled(name)[1]

    def spendings(self, names: Iterable[str | None]) -> Column[Spending]:
        """What each choice earns of these rewards. The table has each spending once."""
        return self._spendings(tuple(sorted(set(names), key=repr)))

    def require_countable(self, syntax: Formula | Query, limits: Limits) -> None:
        """Raises LimitError if a reward bound in the formula is too large, or its reward too fine, to count."""
        for child in children(syntax):
            self.require_countable(child, limits)
        if not isinstance(syntax, RewardBoundedUntil):
            return
        remainders = [Remainder.of(bound, self.unit(bound.name)) for bound in syntax.bounds]
        name, _, units = max(remainders, key=lambda one: one.units)
        count = prod(max(one.units, 0) + 1 for one in remainders)
        most_combinations = _COMBINATIONS_PER_STEP * (limits.steps + 1)
        if (excess := max(Fraction(units, limits.steps or 1), Fraction(count, most_combinations))) <= 1:
            return
        if units > limits.steps:
            cause = f"the bound on {_shown(name)} is more than {limits.steps:,} times {show_value(self.unit(name))}"
            cause += ", the unit in which it is counted"
        else:
            cause = f"the bounds leave {count:,} combinations to count, more than {most_combinations:,}"
        advice = "lower the bound"
        if rewards := [one for one in remainders if one.name != STEPS]:
            name = max(rewards, key=lambda one: one.units).name
            coarser = show_value(_round_above(self.unit(name) * excess))
            advice = f"round {_shown(name)} to multiples of {coarser} in the model, {advice}"
        raise LimitError(f"{syntax}: {cause}; {advice}, or raise --max-steps")

    def _scale(self, name: str | None) -> tuple[Fraction, Indices]:
        amounts = self._mdp.reward(name).amounts.compact()
        if min(amounts.table) < 0:
            raise InputError(f"{_shown(name)} can be negative, so it cannot bound an F, G or U")
        numerator = gcd(*(amount.numerator for amount in amounts.table)) or 1
        unit = Fraction(numerator, lcm(*(amount.denominator for amount in amounts.table)))
        return unit, indices(min(amount // unit, _MOST_UNITS) for amount in amounts.table)[amounts.codes]

    def _classify(self, names: tuple[str | None, ...]) -> Column[Spending]:
        ranks = [np.unique(self.units(name), return_inverse=True)[1] for name in names]
        examples, codes = partition(ranks, len(self._mdp.transitions.actions))
        return Column([tuple((name, self.units(name).item(one)) for name in names) for one in examples], codes)


def _shown(name: str | None) -> str:
    return "the reward" if name is None else "the steps" if name == STEPS else f"the reward {quote(name)}"


def _round_above(number: Fraction) -> Fraction:
    """The least of 1, 2 and 5 times a power of ten that is at least the number."""
    power = Fraction(10) ** ((number.numerator.bit_length() - number.denominator.bit_length()) * 30103 // 100000 - 2)
    while 5 * power < number:
        power *= 10
    return next(digit * power for digit in (1, 2, 5) if digit * power >= number)
