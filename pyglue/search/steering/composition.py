"""Policies for nested bounds, made of the best controller for each subgoal, one after the other."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyglue.core.arrays import NONE, Indices, entries, explore, indices, offsets, partition
from pyglue.logic.closure import And, Closure, Next, Until
from pyglue.runtime.work import Budget
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.relaxation import Optimum, Relaxation
from pyglue.search.bounds.root import Disjunct, RootBounds
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.steering.controller import Controller, Reading
from pyglue.search.steering.promptness import TimedRelaxation, unhurried_steps

_PRICES = (1e2, 1e5)
"""How many times the shortest way a certain success is worth: first few, which gives prompt controllers, then many."""
_MOST_SUBGOALS = 12


def compositions(root: RootBounds, disjunct: Disjunct, budget: Budget, *, deadlines: bool) -> Iterator[Controller]:
    """Each nested P that the outer bounds rely on gets a turn: once they need no more effort, or else at once.

    Without `deadlines` the controllers just hurry, and so need no modes to count the steps.
    """
    problem, objectives = root.products.problem, disjunct.objectives
    parts = problem.closure.parts([objective.path for objective in objectives], into_tests=True)
    literals = sorted(literal for literal in parts if abs(literal) in problem.nested)
    if not objectives or len(literals) > _MOST_SUBGOALS:
        return
    with suppress(TooLargeError):
        goals = [list(objectives), *([replace(Objective.of(problem, one), threshold=Fraction(0))] for one in literals)]
        if not deadlines:
            relaxed = [
                [
                    replace(o, path=_without_deadlines(problem.closure, o.path), scope=o.scope or abs(o.path))
                    for o in own
                ]
                for own in goals
            ]
            if [o.path for own in relaxed for o in own] == [o.path for own in goals for o in own]:
                return
            goals = relaxed
        near = [
            next(reversed(disjunct.joint[1].vertices), None) if disjunct.joint else None,
            *map(root.inner.get, literals),
        ]
        clocks = [_clock(root, own, near[place], everywhere=place > 0) for place, own in enumerate(goals)]
        way = max(unhurried_steps(clocks[0][1]), 10)
        for price in _PRICES if not any(clock.is_hopeless for clock, _ in clocks) else ():
            readings: list[Reading] = []
            for clock, relaxation in clocks:
                budget.check()
                readings.append(
                    Reading(
                        clock.optimum([price * way] * len(relaxation.weighable)),
                        everywhere=bool(literals) and not readings,
                    )
                )
            if not literals:
                yield readings[0].controller
            for urgent in (False, True) if literals else ():
                yield _Turns(readings, literals, urgent=urgent).controller()


def _without_deadlines(closure: Closure, formula: int) -> int:
    """Without the step bounds of what has to happen."""
    sign = 1 if formula > 0 else -1
    match closure[formula]:
        case And(left, right):
            return sign * closure.both(*(sign * _without_deadlines(closure, sign * part) for part in (left, right)))
        case Until(left, right, steps):
            left, right = (sign * _without_deadlines(closure, sign * part) for part in (left, right))
            return sign * closure.until(left, right, None if formula > 0 else steps)
        case Next():
            operand, count = closure.beyond(formula)
            return sign * closure.ahead(sign * _without_deadlines(closure, operand), count)
    return formula


def _clock(
    root: RootBounds, objectives: Sequence[Objective], near: Optimum | None, *, everywhere: bool
) -> tuple[TimedRelaxation, Relaxation]:
    product = root.products.joint(objectives, everywhere=everywhere)
    relaxation = Relaxation(product, objectives, root.allowed[product.parameter])
    return TimedRelaxation(relaxation, relaxation.viable, near), relaxation


class _Turns:
    """A mode is that of the outer controller, the subgoals that wait, and the mode of the one that has the turn.

    The entries of all controllers stand in one table, whose last entry says nothing.
    """

    def __init__(self, readings: Sequence[Reading], literals: Sequence[int], *, urgent: bool) -> None:
        """If the subgoals are `urgent`, they interrupt the outer controller, as an alarm does."""
        self._urgent = urgent
        parts = [reading.controller for reading in readings]
        self._space, self._first = parts[0].space, offsets(indices(len(part.names) for part in parts))
        shifted = [
            (
                part.modes + offset,
                part.states,
                part.moves,
                np.where(part.following == NONE, NONE, part.following + offset),
                part.shares,
            )
            for part, offset in zip(parts, self._first.tolist(), strict=False)
        ]
        names = [name for part in parts for name in part.names]
        self._table = Controller(self._space, names, *map(np.concatenate, zip(*shifted, strict=True)))
        self._moves, self._following = np.append(self._table.moves, NONE), np.append(self._table.following, NONE)
        self._busy = np.concatenate([*(reading.busy for reading in readings), [False]])
        self._relies_on = np.concatenate([*(_bits(reading, literals) for reading in readings), [0]])
        self._bit = np.append(np.repeat([0, *(1 << n for n in range(len(literals)))], np.diff(self._first)), 0)
        self._shape = len(names) + 1, 1 << len(literals), len(names) + 1, len(self._space)

    def controller(self) -> Controller:
        moves, size = self._space.moves, len(self._space)

        def successors(keys: Indices) -> Indices:
            chosen, following = self._step(keys)
            edges, first = entries(moves.first_edge, chosen[chosen != NONE])
            return np.asarray(following[chosen != NONE].repeat(np.diff(first)) + moves.targets[edges])

        start = int(np.ravel_multi_index((1, 0, 0, self._space.initial), self._shape))
        keys = explore(indices([start]), successors)[0]
        chosen, following = self._step(keys)
        # The start must stay mode 0.
        packed = np.concatenate([keys // size, following // size])
        examples, modes = partition([packed != start // size, packed], len(packed))
        outer, _, inner, _ = np.unravel_index(packed[examples] * size, self._shape)
        names = [[*self._table.names, "done"][mode - 1] for mode in np.where(inner > 0, inner, outer).tolist()]
        table = Controller(
            self._space, names, modes[: len(keys)], keys % size, chosen, modes[len(keys) :], np.ones(len(keys))
        )
        return table.taking(table.keys.argsort())

    def _step(self, keys: Indices) -> tuple[Indices, Indices]:
        """The move for each key, and the key that follows, but for its policy state."""
        outer_mode, waiting, mode, q = np.unravel_index(keys, self._shape)
        outer, own = self._table.entry(outer_mode - 1, q), self._table.entry(mode := mode - 1, q)
        waiting = waiting | self._relies_on[outer] | self._relies_on[own]
        free = ~self._busy[outer] | self._urgent
        waiting |= np.where(free | (self._moves[own] == NONE), 0, self._bit[mode])
        own = np.where(free & (self._moves[own] != NONE), own, NONE)
        waiting &= ~np.where(own != NONE, self._bit[mode], 0)
        for start in self._first[1:-1].tolist():
            due = free & ~self._busy[own] & (waiting & self._bit[start] != 0)
            entry = self._table.entry(np.full(len(q), start), q)
            waiting = np.where(due, waiting & ~self._bit[start] | self._relies_on[entry], waiting)
            own = np.where(due & (self._moves[entry] != NONE), entry, own)
        after = self._following[outer] + 1, waiting, self._following[own] + 1, np.zeros_like(q)
        return self._moves[np.where(own != NONE, own, outer)], np.ravel_multi_index(after, self._shape)


def _bits(reading: Reading, literals: Sequence[int]) -> Indices:
    bits = np.zeros(len(reading.busy), dtype=np.int64)
    for answers in reading.answers:
        for place, literal in enumerate(literals):
            bits[answers == literal] |= 1 << place
    return bits
