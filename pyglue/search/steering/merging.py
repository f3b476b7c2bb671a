"""Greedy minimisation of an incompletely specified Mealy machine, by merging compatible modes."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyglue.core.arrays import NONE, Indices, marks, partition
from pyglue.core.digraph import distinct_edges, reached
from pyglue.runtime.work import Budget, Work, charge
from pyglue.search.steering import tuning
from pyglue.search.steering.mealy import MealyMachine

_REMAINDER = re.compile(r"(?:(?<=\}[<>]=)|(?<=,steps[<>]=))([\d./]+(?:e-?\d+)?)")
"""A number in the bounds of an operator such as `F{"cost"}<=40,steps<=9`."""


def merged(machine: MealyMachine) -> MealyMachine:
    """A machine that agrees with this one wherever this has an entry. A merged mode is named after its largest part."""
    table = machine.taking(machine.moves != NONE)
    count, goes_on = len(table.names), table.following != NONE
    alive = reached(table.modes[goes_on], table.following[goes_on], np.arange(count) == 0)
    alive &= marks(np.append(table.modes, 0), count)
    table = table.taking(alive[table.modes])
    table = replace(table, following=np.where(np.append(alive, False)[table.following], table.following, NONE))
    classes, budget = _Classes(table), Budget.of(tuning.MERGING_SECONDS)
    for mode in np.flatnonzero(alive).tolist():
        for earlier in [one for one in classes.rows if one < mode] if mode in classes.rows else ():
            if budget.is_spent or classes.unite(earlier, mode):
                break
    leaders = sorted(classes.rows) or [0]
    number = np.append(np.searchsorted(leaders, [classes.leader(mode) for mode in range(count)]), NONE)
    modes, following = number[table.modes], number[table.following]
    largest = np.lexsort([-np.bincount(table.modes, minlength=count), ~alive])
    names = [
        _name([table.names[mode] for mode in largest[number[largest] == place].tolist()])
        for place in range(len(leaders))
    ]
    if table.space.mdp.start == "state" and (classes.decisions < 0).any():
        names[0] = table.names[0]
    # Of the entries that now coincide, one that names a next mode is kept.
    order = np.argsort(following == NONE, kind="stable")
    kept = order[
        partition([modes[order], table.states[order], np.maximum(-classes.decisions[order], 0)], len(order))[0]
    ]
    table = replace(table, names=_distinct(names), modes=modes, following=following)
    return table.taking(kept)


def _name(parts: list[str]) -> str:
    """The first part's name, with the range of each budget among the parts that read alike: `F{"cost"}<=8..12 "up"`."""
    pieces = _REMAINDER.split(parts[0])
    alike = [own for own in map(_REMAINDER.split, parts) if own[::2] == pieces[::2]]
    for place in range(1, len(pieces), 2):
        with suppress(ValueError, ZeroDivisionError):  # A label may look like a bound.
            numbers = sorted({own[place] for own in alike}, key=Fraction)
            pieces[place] = numbers[0] if len(numbers) == 1 else f"{numbers[0]}..{numbers[-1]}"
    return "".join(pieces)


def _distinct(names: list[str]) -> list[str]:
    seen, distinct = Counter[str](), []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct


class _Classes:
    """A union-find structure over the modes. The least mode of a class is its leader."""

    def __init__(self, table: MealyMachine) -> None:
        self._leaders = list(range(len(table.names)))
        _, first, counts = np.unique(table.keys, return_index=True, return_counts=True)
        self.decisions = np.where(counts.repeat(counts) > 1, -1 - np.arange(len(table.keys)), table.moves)
        """The move of each entry. A random entry gets a negative number of its own, so it agrees with no other."""
        rows = np.array([table.states, self.decisions, table.following])[:, first]
        modes, starts = np.unique(table.modes[first], return_index=True)
        self.rows: dict[int, Indices] = dict(zip(modes.tolist(), np.split(rows, starts[1:], axis=1), strict=False))
        """For each class its policy states, decisions and next modes."""

    def leader(self, mode: int) -> int:
        while self._leaders[mode] != mode:
            mode = self._leaders[mode]
        return mode

    def unite(self, first: int, second: int) -> bool:
        """Merges two modes, and then their next modes in each common state. If any two disagree, it undoes all."""
        before, waiting = (self._leaders.copy(), self.rows.copy()), [(first, second)]
        while waiting:
            first, second = sorted(map(self.leader, waiting.pop()))
            if first == second:
                continue
            one, other = self.rows[first], self.rows.pop(second)
            charge(Work.MODE_MERGE, one.shape[1] + other.shape[1])
            _, here, there = np.intersect1d(one[0], other[0], assume_unique=True, return_indices=True)
            if (one[1, here] != other[1, there]).any():
                self._leaders, self.rows = before
                return False
            both = (one[2, here] != NONE) & (other[2, there] != NONE)
            waiting += zip(*map(list, distinct_edges(one[2, here[both]], other[2, there[both]])), strict=True)
            self.rows[first], self._leaders[second] = np.hstack([one, np.delete(other, there, axis=1)]), first
            self.rows[first][2, here] = np.maximum(one[2, here], other[2, there])
        return True
