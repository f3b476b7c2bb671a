"""Exact solutions of large systems x = Ax + b, one strongly connected component after another.

The states of a model with symmetric parts, or with steps that only pass the time, have few distinct values among them.
Floats guess which unknowns are equal. The guess counts only if its solution satisfies every equation exactly.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from pyglue.checker.equations import Unable, components, solve_component
from pyglue.core import graphs
from pyglue.core.arrays import Column, Floats, Indices, entries, marks, owners, partition
from pyglue.core.digraph import search
from pyglue.runtime.work import Work, charge, charge_exact

CHEAP_UNKNOWNS = 200_000
CHEAP_COMPONENT = 5_000
CHEAP_BITS = 20_000
_CHEAP_WORK = 400_000_000
"""The most for the length of a fraction in bits times the entries that are left. Fractions seldom get shorter."""
_MANY_ROWS = 5_000
"""With fewer rows, looking for equal ones does not pay."""
_LONG_ROW = 32
"""A row with more entries is not compared with others."""
_SAME_VALUE = 1e-14
"""Floats that differ by less than this fraction are guessed to stand for one number."""


class System(NamedTuple):
    """Each row is a constant plus a weighted sum of unknowns. It may have no entry, or several in one column."""

    first: Indices
    columns: Indices
    weights: Column[Any]
    constants: Column[Any]

    def take(self, rows: Indices) -> "System":
        edges, first = entries(self.first, rows)
        return System(first, self.columns[edges], self.weights.take(edges), self.constants.take(rows))

    def excess(self, values: Column[Any], over: Indices) -> Column[Any]:
        """By how much each row exceeds the unknown that `over` names for it. Equal rows are computed once."""
        examples, kind = self._alike(values.codes, values.codes[over])
        part = self.take(examples)
        sums, has_entries = objects(part.constants) - objects(values.take(over[examples])), np.diff(part.first) > 0
        terms = objects(part.weights) * objects(values.take(part.columns))
        sums[has_entries] += np.add.reduceat(terms, part.first[:-1][has_entries])
        return Column(sums.tolist(), kind)

    def solution(self, if_cheap: bool, near: Floats | None = None) -> Column[Any]:
        """Row i gives unknown i, and powers of A tend to 0. `near` is the solution in floats, if that is known.

        With `if_cheap`, a system that would take long raises `Unable`.
        """
        if if_cheap and near is None:
            self._require_small()  # This gives up before floats have solved a large component in vain.
        numbers = (*self.weights.table, *self.constants.table)
        if len(self.constants) >= _MANY_ROWS and all(isinstance(number, fmpq) for number in numbers):
            with suppress(Unable, ZeroDivisionError):
                return self._lumped(near)
        return Column(self._by_components(if_cheap), np.arange(len(self.constants)))

    def _lumped(self, near: Floats | None) -> Column[Any]:
        """Solves one equation for each group of unknowns that seem equal, and then checks all the others."""
        size, sources, weights = len(self.constants), owners(self.first), self.weights.floats
        if near is None:
            near = graphs.LinearSystem(sources, self.columns, weights, size).solve(self.constants.floats)
        if not np.isfinite(near).all():
            raise Unable
        ordered = np.unique(near)
        least = ordered[np.diff(ordered, prepend=-np.inf) > _SAME_VALUE * np.abs(ordered)]
        if 2 * len(least) > size:
            raise Unable
        group = least.searchsorted(near, side="right") - 1
        # The member that is nearest to an exit speaks for its group, so the smaller system has no closed cycle.
        nearest = search(self.columns, sources, np.bincount(sources, weights, size) < 1 - 1e-9)
        speakers = np.zeros(len(least), dtype=np.int64)
        speakers[group[nearest[::-1]]] = nearest[::-1]
        part = self.take(speakers)
        values = Column(part._replace(columns=group[part.columns])._by_components(if_cheap=True), group)
        if any(self.excess(values, np.arange(size)).table):
            raise Unable
        return values

    def _require_small(self) -> None:
        count = np.count_nonzero(np.diff(self.first))
        if count > CHEAP_UNKNOWNS:
            raise Unable
        if count > CHEAP_COMPONENT:
            labels = graphs.components(owners(self.first), self.columns, len(self.constants))
            if np.bincount(labels).max() > CHEAP_COMPONENT:
                raise Unable

    def _by_components(self, if_cheap: bool) -> list[Any]:
        if if_cheap:
            self._require_small()
        unknowns = np.flatnonzero(np.diff(self.first))
        groups = components(*self._among(unknowns), len(unknowns)) if len(unknowns) else []
        first, columns, rows = self.first.tolist(), self.columns.tolist(), unknowns.tolist()
        weights, values = list(self.weights), list(self.constants)
        entries_left = len(columns)
        for group in groups:
            number = {rows[member]: place for place, member in enumerate(group)}
            equations: list[dict[int, Any]] = [{} for _ in group]
            for unknown, row in zip(number, equations, strict=True):
                for entry in range(first[unknown], first[unknown + 1]):
                    if (place := number.get(columns[entry])) is None:
                        values[unknown] += weights[entry] * values[columns[entry]]
                    else:
                        row[place] = row[place] + weights[entry] if place in row else weights[entry]
            constants = [values[unknown] for unknown in number]
            most_bits = min(CHEAP_BITS, _CHEAP_WORK // entries_left)
            if if_cheap and any(isinstance(b, fmpq) and b.height_bits() > most_bits for b in constants):
                raise Unable
            entries_left -= sum(first[unknown + 1] - first[unknown] for unknown in number)
            for unknown, value in zip(number, solve_component(equations, constants, if_cheap), strict=True):
                values[unknown] = value
        bits = max((value.height_bits() for value in values if isinstance(value, fmpq)), default=0)
        charge_exact(len(columns), bits)
        return values

    def _among(self, unknowns: Indices) -> tuple[Indices, Indices]:
        """The rows and columns of the entries between the unknowns that have entries, as places among those."""
        is_unknown = marks(unknowns, len(self.constants))
        place, inside = is_unknown.cumsum() - 1, is_unknown[self.columns]
        return place[owners(self.first)[inside]], place[self.columns[inside]]

    def _alike(self, codes: Indices, kind: Indices) -> tuple[Indices, Indices]:
        """Splits kinds of rows by their constants, their weights and the codes of their columns, as `partition`."""
        lengths, rows = np.diff(self.first), np.arange(len(kind))
        if len(rows) <= _MANY_ROWS:
            return rows, rows
        charge(Work.GRAPH_SEARCH, len(self.columns))
        kind = partition([kind, self.constants.codes, np.where(lengths > _LONG_ROW, rows + 1, 0)], len(rows))[1]
        for place in range(min(lengths.max(), _LONG_ROW)):
            edges = self.first[rows := rows[lengths[rows] > place]] + place
            finer = partition([kind[rows], self.weights.codes[edges], codes[self.columns[edges]]], len(rows))[1]
            kind[rows] = kind.max() + 1 + finer
        return partition([kind], len(kind))


def objects(column: Column[Any]) -> Any:
    """The numbers as an array, for arithmetic on all of them at once."""
    return np.fromiter(column.table, dtype=object, count=len(column.table))[column.codes]
