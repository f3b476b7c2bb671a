"""Schedulers for nested bounds, composed of one for the outer bounds and one for each nested P-formula (a subgoal)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyglue.core.arrays import NONE, Indices, entries, indices, partition
from pyglue.core.exploring import explore
from pyglue.logic.closure import And, Closure, Next, Until
from pyglue.runtime.work import Budget
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.relaxation import Relaxation
from pyglue.search.bounds.root import Disjunct, RootBounds
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.steering import tuning
from pyglue.search.steering.extraction import Extraction, extract
from pyglue.search.steering.mealy import MealyMachine, disjoint_union
from pyglue.search.steering.promptness import TimedRelaxation, unhurried_steps


def compositions(root: RootBounds, disjunct: Disjunct, budget: Budget, *, deadlines: bool) -> Iterator[MealyMachine]:
    """Yields machines that pursue each subgoal, either at once or when the outer scheduler has nothing to do.

    Without `deadlines` the schedulers ignore step bounds and budgets and minimise steps, so they need not count.
    """
    problem, objectives = root.products.problem, disjunct.objectives
    parts = problem.closure.parts([objective.path for objective in objectives], into_tests=True)
    literals = sorted(literal for literal in parts if abs(literal) in problem.nested)
    if not objectives or len(literals) > tuning.MOST_SUBGOALS:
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
        relaxations = [_relaxation(root, own, everywhere=place > 0) for place, own in enumerate(goals)]
        timed = [TimedRelaxation(one, one.viable, optimum) for one, optimum in zip(relaxations, near, strict=True)]
        if any(one.is_hopeless for one in timed):
            return
        steps = max(unhurried_steps(relaxations[0]), tuning.FEWEST_PROMPT_STEPS)
        for worth in tuning.SUCCESS_WORTHS:
            schedulers: list[Extraction] = []
            for place, one in enumerate(timed):
                budget.check()
                vertex = one.optimum([worth * steps] * len(relaxations[place].weighable))
                # The subgoals can lead the outer scheduler anywhere.
                schedulers.append(extract(vertex, everywhere=place == 0 and bool(literals)))
            if literals:
                yield from (_Composition(schedulers, literals, urgent=urgent).machine() for urgent in (False, True))
            else:
                yield schedulers[0].machine


def _without_deadlines(closure: Closure, formula: int) -> int:
    """The formula without the step bounds and reward bounds of the untils that have to hold."""
    sign = 1 if formula > 0 else -1
    match closure[formula]:
        case And(left, right):
            return sign * closure.both(*(sign * _without_deadlines(closure, sign * part) for part in (left, right)))
        case Until(left, right, steps, remainders):
            left, right = (sign * _without_deadlines(closure, sign * part) for part in (left, right))
            return closure.until(left, right, None) if formula > 0 else -closure.until(left, right, steps, remainders)
        case Next():
            operand, count = closure.beyond(formula)
            return sign * closure.ahead(sign * _without_deadlines(closure, operand), count)
    return formula


def _relaxation(root: RootBounds, objectives: Sequence[Objective], *, everywhere: bool) -> Relaxation:
    product = root.products.joint(objectives, everywhere=everywhere)
    return Relaxation(product, objectives, root.allowed[product.parameter])


class _Composition:
    """A mode has three parts: the outer machine's mode, the set of waiting subgoals, and the active subgoal's mode.

    A key packs these and a policy state into one number, with modes raised by 1 so that NONE fits. Arrays over the
    entries of all machines have one more element at the end, which is neutral, and which the index NONE selects.
    """

    def __init__(self, schedulers: Sequence[Extraction], literals: Sequence[int], *, urgent: bool) -> None:
        """The outer scheduler comes first. If the subgoals are `urgent`, they interrupt it even when it is busy."""
        self._table, self._first = disjoint_union([scheduler.machine for scheduler in schedulers])
        self._urgent, self._space, names = urgent, self._table.space, self._table.names
        self._moves, self._following = np.append(self._table.moves, NONE), np.append(self._table.following, NONE)
        self._outer = schedulers[0]
        self._busy = np.concatenate([*(scheduler.busy for scheduler in schedulers), [False]])
        self._relies_on = np.concatenate([*(_bits(scheduler, literals) for scheduler in schedulers), [0]])
        self._bit = np.append(np.repeat([0, *(1 << n for n in range(len(literals)))], np.diff(self._first)), 0)
        self._shape = len(names) + 1, 1 << len(literals), len(names) + 1, len(self._space)

    def machine(self) -> MealyMachine:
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
        table = MealyMachine(
            self._space, names, modes[: len(keys)], keys % size, chosen, modes[len(keys) :], np.ones(len(keys))
        )
        return table.taking(table.keys.argsort())

    def _step(self, keys: Indices) -> tuple[Indices, Indices]:
        """The move for each key, and the next key with 0 in place of the policy state."""
        outer_mode, waiting, mode, q = np.unravel_index(keys, self._shape)
        outer, own = self._table.entry(outer_mode - 1, q), self._table.entry(mode := mode - 1, q)
        waiting = waiting | self._relies_on[outer] | self._relies_on[own]
        free = ~self._busy[outer] | self._urgent
        # An active subgoal that the outer scheduler interrupts has to wait again.
        waiting |= np.where(free | (self._moves[own] == NONE), 0, self._bit[mode])
        own = np.where(free & (self._moves[own] != NONE), own, NONE)
        waiting &= ~np.where(own != NONE, self._bit[mode], 0)
        # While no subgoal is busy, the next one that waits becomes active.
        for start in self._first[1:-1].tolist():
            due = free & ~self._busy[own] & (waiting & self._bit[start] != 0)
            entry = self._table.entry(np.full(len(q), start), q)
            waiting = np.where(due, waiting & ~self._bit[start] | self._relies_on[entry], waiting)
            own = np.where(due & (self._moves[entry] != NONE), entry, own)
        chosen, following = self._moves[np.where(own != NONE, own, outer)], self._following[outer]
        # The outer scheduler has to pay for a subgoal's move, and not for the one that it would have taken.
        is_overruled = (own != NONE) & (self._moves[outer] != NONE)
        places = (chosen - self._space.moves.first_choice[q])[is_overruled]
        following[is_overruled] = self._outer.mode_after[self._outer.first_move[outer[is_overruled]] + places]
        after = following + 1, waiting, self._following[own] + 1, np.zeros_like(q)
        return chosen, np.ravel_multi_index(after, self._shape)


def _bits(scheduler: Extraction, literals: Sequence[int]) -> Indices:
    """For each entry the set of subgoals that it takes to be true, as bits."""
    bits = np.zeros(len(scheduler.busy), dtype=np.int64)
    for answers in scheduler.answers:
        for place, literal in enumerate(literals):
            bits[answers == literal] |= 1 << place
    return bits
