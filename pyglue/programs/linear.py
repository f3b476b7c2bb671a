"""Exact solutions of sparse linear systems x[i] = sum of row[j] * x[j]."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from heapq import heapify, heappop, heappush
from typing import Any

from flint import fmpq, fmpq_mat

from pyglue.runtime.work import charge_exact

ONE = -1
"""The column of the constant term."""

Row = dict[int, Any]
_WORTH_SPLITTING = 1000
"""With fewer equations, importing scipy takes longer than solving them all at once."""
_SPARSE_COST = 16
"""A pivot that adds no more entries than this is always worth taking."""


class Elimination:
    """Substitutes the given unknowns away, cheapest first (Markowitz), over any field. It changes the rows."""

    def __init__(self, rows: dict[int, Row], unknowns: Iterable[int]) -> None:
        self.rows = rows
        self.pending = set(unknowns)
        self.solved: list[tuple[int, Row]] = []
        """Each eliminated unknown, in terms of those that were left at the time."""
        self._users: defaultdict[int, set[int]] = defaultdict(set)
        for index, row in rows.items():
            for column in row:
                self._users[column].add(index)
        self._queue = [(self.cost(unknown), unknown) for unknown in self.pending]
        heapify(self._queue)

    def cost(self, unknown: int) -> int:
        """About how many entries eliminating the unknown adds."""
        return (len(self.rows[unknown]) - 1) * (len(self._users[unknown]) - 1)

    def cheapest(self) -> int | None:
        """The next pivot, or None if all that remain have a zero on the diagonal."""
        while self._queue:
            cost, unknown = heappop(self._queue)
            if unknown in self.pending and cost == self.cost(unknown) and self.rows[unknown].get(unknown) != 1:
                return unknown
        return None

    def eliminate(self, unknown: int) -> None:
        row = self.rows.pop(unknown)
        self.pending.remove(unknown)
        for column in row:
            self._users[column].remove(unknown)
        if unknown in row:
            scale = 1 / (1 - row.pop(unknown))
            row = {column: entry * scale for column, entry in row.items()}
        self.solved.append((unknown, row))
        users = self._users.pop(unknown, set())
        for user in users:
            self._substitute(user, unknown, row)
        for touched in self.pending & users.union(row):
            heappush(self._queue, (self.cost(touched), touched))

    def _substitute(self, user: int, unknown: int, row: Row) -> None:
        target = self.rows[user]
        factor = target.pop(unknown)
        for column, entry in row.items():
            if column in target:
                target[column] += factor * entry
            else:
                target[column] = factor * entry
                self._users[column].add(user)


def to_fmpq(number: Fraction) -> fmpq:
    return fmpq(number.numerator, number.denominator)


def to_fraction(number: fmpq) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def solve_exactly(rows: Sequence[Mapping[int, fmpq]], constants: Sequence[fmpq]) -> list[fmpq]:
    """The solution of x = A x + b. Raises ZeroDivisionError unless there is exactly one."""
    values = list(constants)
    for component in _blocks(rows):
        if len(component) > 1:
            _solve_component(component, rows, values)
            continue
        node = component[0]
        row, value = rows[node], values[node]
        for column, entry in row.items():
            if column != node:
                value = value + entry * values[column]
        values[node] = value / (1 - row[node]) if node in row else value
    charge_exact(sum(map(len, rows)), max((value.height_bits() for value in values), default=0))
    return values


def _blocks(rows: Sequence[Mapping[int, fmpq]]) -> list[list[int]]:
    """The strongly connected components, each after those that it depends on; a small system stays whole."""
    if len(rows) >= _WORTH_SPLITTING:
        from pyglue.core.arrays import indices
        from pyglue.core.graphs import ordered_groups

        sources = indices(node for node, row in enumerate(rows) for _ in row)
        return ordered_groups(sources, indices(column for row in rows for column in row), len(rows))
    return [list(range(len(rows)))] if rows else []


def _solve_component(component: list[int], rows: Sequence[Mapping[int, fmpq]], values: list[fmpq]) -> None:
    inner: dict[int, Row] = {node: {} for node in component}
    for node, row in inner.items():
        constant = values[node]
        for column, entry in rows[node].items():
            if column in inner:
                row[column] = entry
            else:
                constant = constant + entry * values[column]
        if constant:
            row[ONE] = constant
    for node, row in reversed(eliminate_all(inner, component)):
        value = row.pop(ONE, fmpq())
        for column, entry in row.items():
            value = value + entry * values[column]
        values[node] = value


def eliminate_all(rows: dict[int, Row], unknowns: Iterable[int]) -> list[tuple[int, Row]]:
    """Remove the unknowns from `rows`, and return each one's row in terms of later and remaining ones."""
    elimination = Elimination(rows, unknowns)
    while (pivot := elimination.cheapest()) is not None:
        # Dense solving wins once a pivot adds an entry for each unknown left.
        if elimination.cost(pivot) > max(_SPARSE_COST, len(elimination.pending)):
            break
        elimination.eliminate(pivot)
    if elimination.pending:
        rows.update(_solve_densely({unknown: rows[unknown] for unknown in elimination.pending}))
        # The new rows mention no pending unknown, so these steps are plain substitutions.
        substitution = Elimination(rows, elimination.pending)
        for unknown in elimination.pending:
            substitution.eliminate(unknown)
        return elimination.solved + substitution.solved
    return elimination.solved


def _solve_densely(rows: dict[int, Row]) -> dict[int, Row]:
    inside = {unknown: place for place, unknown in enumerate(rows)}
    others = {ONE}.union(*rows.values()) - inside.keys()
    outside = {column: place for place, column in enumerate(others)}
    left, right = fmpq_mat(len(inside), len(inside)), fmpq_mat(len(inside), len(outside))
    for place, row in enumerate(rows.values()):
        left[place, place] = 1
        for column, entry in row.items():
            if column in inside:
                left[place, inside[column]] -= entry
            else:
                right[place, outside[column]] = entry
    solution = left.solve(right).tolist()
    return {
        unknown: {column: entry for column, entry in zip(outside, entries, strict=True) if entry}
        for unknown, entries in zip(inside, solution, strict=True)
    }
