"""Sparse Gaussian elimination on equations x[i] = sum of row[j] * x[j], over any field."""

from collections import defaultdict
from collections.abc import Iterable
from heapq import heapify, heappop, heappush
from typing import Any

ONE = -1
"""The column of the constant term."""

Row = dict[int, Any]


class Elimination:
    """Substitutes the given unknowns away, cheapest first (Markowitz). It changes the rows in place."""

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
