"""Monitors that make acceptance exact for all of LTL (Esparza, Křetínský and Sickert, JACM 2020).

A run satisfies a formula exactly if, for some guess of the untils that recur and the releases that persist,

1. from some point on it satisfies its residual, with recurring untils made weak and the others false;
2. each recurring until, with persisting releases made true and the others strong, holds again and again;
3. each persisting release, with the untils changed as in 1, holds from some point on.

These are safety and co-safety formulas, which progression decides. A monitor follows one of them, and when it is
decided raises an alarm and starts again. So the automaton stays deterministic, and a guess is a `Condition`.

An until with reward bounds is guessed through its `unlimited` form. If that recurs, no run puts the until off for ever,
so the until is as good as weak already. Otherwise it is false from some point on.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np

from pyglue.core.arrays import Mask
from pyglue.logic.closure import FALSE, TRUE, And, Closure, Next, Unpaid, Until
from pyglue.logic.progression import FAILED, MET, Progression, Residual
from pyglue.logic.remainders import Remainders
from pyglue.search.bounds.acceptance import Condition
from pyglue.search.bounds.states import AutomatonState, TooLargeError

_MOST_GUESSED = 10  # With more unbounded operators than this, there are too many guesses.
Guessed = frozenset[int]


class Monitors:
    """The monitors of one path formula. Those for condition 1 come first, one for each set of recurring untils."""

    def __init__(self, closure: Closure, progression: Progression, path: int) -> None:
        self._closure, self._progression = closure, progression
        self._safety, self._weakened = cache(self._as_safety), cache(self._weaken)
        untils, releases = self._open_ended([path], 1), self._open_ended([path], -1)
        self._sets: list[Guessed] = []
        self._watched: dict[int, int] = {}
        self._guesses: list[tuple[set[int], set[int]]] = []
        """For each guess: the monitors that may raise only finitely many alarms, and those that must never stop."""
        if not (untils and releases):
            return
        if len(untils) + len(self._open_ended(untils, -1)) > _MOST_GUESSED:
            raise TooLargeError
        self._sets = list(_subsets(untils))
        for place, recurring in enumerate(self._sets):
            for persisting in _subsets(self._open_ended(recurring, -1)):
                strong = frozenset(-release for release in releases - persisting)
                recur = {-self._safety(-until, strong) for until in recurring} - {TRUE}
                cease = {-self._safety(release, recurring) for release in persisting} - {FALSE}
                if FALSE not in recur and TRUE not in cease:
                    self._guesses.append(({place, *map(self._monitor, cease)}, set(map(self._monitor, recur))))
        self._fresh = [progression.residual_of(closure.until(TRUE, formula, None)) for formula in self._watched]

    @property
    def is_needed(self) -> bool:
        """Safety and co-safety formulas need no monitors, since their residuals decide them."""
        return bool(self._sets)

    def start(self, obligation: Residual) -> tuple[Residual, ...]:
        if not self._sets or obligation in (MET, FAILED):
            return ()
        return (*(self._weakened(obligation, recurring) for recurring in self._sets), *self._fresh)

    def read(
        self, monitors: tuple[Residual, ...], literals: frozenset[int], obligation: Residual
    ) -> tuple[tuple[Residual, ...], frozenset[int]]:
        """The monitors after reading a state, and those that raise an alarm. `obligation` is the new residual."""
        fresh = self.start(obligation)
        after = [self._progression.advance(monitor, literals) for monitor in monitors[: len(fresh)]]
        alarms = frozenset(n for n, one in enumerate(after) if one == (FAILED if n < len(self._sets) else MET))
        return tuple(fresh[n] if n in alarms else one for n, one in enumerate(after)), alarms

    def conditions(self, states: Sequence[AutomatonState], place: int) -> list[Condition]:
        @cache
        def alarm(monitor: int) -> Mask:
            return np.array([monitor in state.alarms[place] for state in states])

        pending = np.array([bool(state.monitors[place]) for state in states])
        names = {number: str(self._closure.formula(self._goal(formula))) for formula, number in self._watched.items()}
        found: list[tuple[Mask, set[int]]] = []
        for silent, recurring in sorted(self._guesses, key=lambda guess: (len(guess[1]), len(guess[0]))):
            keep = pending & ~np.any(list(map(alarm, silent)), axis=0)
            if keep[1:].any() and not any(fewer <= recurring and (wider >= keep).all() for wider, fewer in found):
                found.append((keep, recurring))
        return [Condition(keep, tuple((names[n], alarm(n)) for n in sorted(recurring))) for keep, recurring in found]

    def _monitor(self, formula: int) -> int:
        return self._watched.setdefault(self._goal(formula), len(self._sets) + len(self._watched))

    def _goal(self, formula: int) -> int:
        """A simpler formula that recurs just when this one does."""
        match self._closure[formula]:
            case Until(right=operand) as until if formula > 0 and not until.is_early:
                return self._goal(operand)
            case Next():
                return self._goal(self._closure.beyond(formula)[0])
        return formula

    def _open_ended(self, formulas: Iterable[int], sign: int) -> Guessed:
        """The untils without a step bound among the subformulas or, with the sign -1, the releases."""
        closure = self._closure
        cores = [closure[formula] for formula in sorted(closure.parts(formulas)) if formula * sign > 0]
        return frozenset(
            sign * closure.unlimited(replace(core, remainders=unmet))
            for core in cores
            if isinstance(core, Until) and core.steps is None
            for unmet in _stages(core)
        )

    def _weaken(self, obligation: Residual, recurring: Guessed) -> Residual:
        progression = self._progression
        return progression.any(
            progression.all(progression.residual_of(self._safety(f, recurring)) for f in sorted(term))
            for term in obligation
        )

    def _as_safety(self, formula: int, recurring: Guessed) -> int:
        closure, sign = self._closure, 1 if formula > 0 else -1

        def part(operand: int) -> int:
            return sign * self._safety(sign * operand, recurring)

        match closure[formula]:
            case _ if closure.is_state_formula(formula):
                return formula
            case And(left, right):
                return sign * closure.both(part(left), part(right))
            case Next():
                operand, count = closure.beyond(abs(formula))
                return sign * closure.ahead(part(operand), count)
            case Until(left, right, None, ()) if formula > 0:
                weak = -closure.until(-part(right), closure.both(-part(left), -part(right)), None)
                return weak if formula in recurring else FALSE
            case (Until(steps=None) as until) | Unpaid(Until(steps=None) as until) if (
                formula > 0 and closure.unlimited(until) not in recurring
            ):
                return FALSE
            case Until(left, right, steps, remainders):
                return sign * closure.until(part(left), part(right), steps, remainders)
            case Unpaid(Until(left, right, steps, remainders)):
                return sign * closure.unpaid(Until(part(left), part(right), steps, remainders))
        return formula


def _subsets(formulas: Guessed) -> Iterator[Guessed]:
    return (frozenset(some) for size in range(len(formulas) + 1) for some in combinations(sorted(formulas), size))


def _stages(until: Until) -> Iterator[Remainders]:
    """The sets of lower bounds that an until can have yet to meet."""
    lower = [remainder for remainder in until.remainders if remainder.is_lower]
    return (some for size in range(len(lower) + 1) for some in combinations(lower, size))
