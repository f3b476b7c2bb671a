"""The states that a run must stay in, and those that it must revisit, to satisfy a formula within an end component.

The conditions are necessary, which keeps the bounds sound. They are also sufficient for safety, co-safety
and Boolean combinations of `G F` and `F G` over state formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from pyglue.core.arrays import Mask
from pyglue.logic.closure import FALSE, And, Closure, Next, Unpaid, Until
from pyglue.logic.progression import MET, Term
from pyglue.search.bounds.states import AutomatonState

_MOST_WAYS = 32  # A conjunct is ignored if it would give more acceptance conditions than this.
_Way = tuple[frozenset[int], frozenset[int]]
"""The formulas that hold from some point on, and those that hold again and again."""
_ANYHOW: list[_Way] = [(frozenset(), frozenset())]


@dataclass(frozen=True)
class Condition:
    """An acceptance condition: the run stays in the automaton states `keep`, and revisits each set in `visit`."""

    keep: Mask
    visit: tuple[tuple[str, Mask], ...]
    """Each mask comes with the text of the formula that holds there."""


def conditions(closure: Closure, states: Sequence[AutomatonState], place: int) -> list[Condition]:
    """The conditions under which a run satisfies the path formula at `place`, though no finite prefix does."""
    acceptance = _Acceptance(closure)
    asking = np.array([state.asks != 0 for state in states])

    @cache
    def possible(formula: int) -> Mask:
        return np.array([not state.asks and acceptance.possible(formula, state.literals) for state in states])

    by_way: dict[_Way, Mask] = {}
    for number, state in enumerate(states):
        if not state.asks and state.after[place] != MET:
            for way in (way for term in state.after[place] for way in acceptance.ways(term)):
                by_way.setdefault(way, np.zeros(len(states), dtype=bool))[number] = True
    return [
        Condition(
            np.all([np.ones_like(asking), *map(possible, keep)], axis=0) | asking,
            (("", having), *((str(closure.formula(f)), possible(f)) for f in sorted(visit))),
        )
        for (keep, visit), having in by_way.items()
    ]


def _both(*factors: list[_Way]) -> list[_Way]:
    result = _ANYHOW
    for factor in factors:
        combined = {(a | c, b | d) for (a, b), (c, d) in product(result, factor) if FALSE not in a | b | c | d}
        # Dropping a factor only weakens the condition.
        result = (
            sorted(combined, key=lambda way: (sorted(way[0]), sorted(way[1])))
            if len(combined) <= _MOST_WAYS
            else result
        )
    return result


class _Acceptance:
    def __init__(self, closure: Closure) -> None:
        self._closure = closure
        self._recurs, self._persists = cache(self._recurring), cache(self._persisting)
        self._is_open_ended = cache(self._open_ended)

    def ways(self, term: Term) -> list[_Way]:
        """The ways to satisfy a term in the limit. A co-safe term has none, since a finite prefix would meet it."""
        return _both(*map(self._recurs, sorted(term))) if any(map(self._is_open_ended, term)) else []

    def possible(self, formula: int, literals: frozenset[int]) -> bool:
        """Whether the literals of one state leave the formula a chance."""
        match self._closure[formula]:
            case And(left, right) if formula > 0:
                return self.possible(left, literals) and self.possible(right, literals)
            case And(left, right):
                return self.possible(-left, literals) or self.possible(-right, literals)
            case Until(left, right) if formula > 0:
                return self.possible(left, literals) or self.possible(right, literals)
            case Until(_, right) as until:
                return until.is_early or self.possible(-right, literals)
        return -formula not in literals

    def _open_ended(self, formula: int) -> bool:
        sign = 1 if formula > 0 else -1
        match self._closure[formula]:
            case Until(steps=None) | Unpaid(Until(steps=None)) if formula < 0:
                return True
            case And(left, right) | Until(left, right) | Unpaid(Until(left, right)):
                return self._is_open_ended(sign * left) or self._is_open_ended(sign * right)
            case Next():
                return self._is_open_ended(self._closure.beyond(formula)[0])
        return False

    def _recurring(self, formula: int) -> list[_Way]:
        """The ways in which a formula can hold infinitely often."""
        now: list[_Way] = [(frozenset(), frozenset([formula]))]
        match self._closure[formula]:
            case _ if self._closure.is_state_formula(formula):
                return now
            case And(left, right) if formula > 0:
                return _both(now, self._recurs(left), self._recurs(right))
            case And(left, right):
                return self._recurs(-left) + self._recurs(-right)
            case Until(left, right, None, ()) if formula < 0:
                return self._persists(-right) + _both(self._recurs(-left), self._recurs(-right))
            case Next():
                return self._recurs(self._closure.beyond(formula)[0])
            case Until(_, right) | Unpaid(Until(_, right)) if formula > 0:
                return self._recurs(right)
            case Until(_, right) as until if not until.is_early:
                return self._recurs(-right)
        return _ANYHOW

    def _persisting(self, formula: int) -> list[_Way]:
        """The ways in which a formula can hold from some point on."""
        always: list[_Way] = [(frozenset([formula]), frozenset())]
        match self._closure[formula]:
            case _ if self._closure.is_state_formula(formula):
                return always
            case And(left, right) if formula > 0:
                return _both(self._persists(left), self._persists(right))
            case And(left, right):
                alternating = _both(always, self._recurs(-left), self._recurs(-right))
                return self._persists(-left) + self._persists(-right) + alternating
            case Until(_, right) if formula > 0:
                return _both(always, self._recurs(right))
            case Next():
                return self._persists(self._closure.beyond(formula)[0])
            case Until(_, right) as until if not until.is_early:
                return self._persists(-right)
        return always
