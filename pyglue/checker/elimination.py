"""One strongly connected system x = Ax + b, by the method that suits its size and fill-in."""

import math
from heapq import heapify, heappop, heappush

from flint import fmpq, fmpq_mat

from pyglue.checker.precision import Precision, Real

Rows = list[dict[int, Real]]

_SMALL = 32
"""Up to this many unknowns, choosing pivots costs more than flint's dense solver."""
_DENSE = 300
"""Beyond this many unknowns, a dense solve is slower than loading scipy."""
_CHEAP_PIVOT = 12
"""The most entries that eliminating an unknown may update, when a dense method can take the rest."""
_LARGE = 5_000
_LONG_BITS = 20_000


def solve_component(rows: Rows, constants: list[Real], precision: Precision) -> list[Real]:
    precision.give_up_if(len(rows) > _LARGE or _is_long(constants[0]))
    if len(rows) == 1:
        return [constants[0] / (1 - rows[0][0])] if rows[0] else constants
    if not precision.exact and len(rows) > _DENSE:
        from pyglue.checker.floats import enclose

        return enclose(rows, constants)
    rational = all(isinstance(entry, fmpq) for part in (constants, *map(dict.values, rows)) for entry in part)
    system = _Elimination(rows, constants)
    if not rational:
        system.eliminate(math.inf)
        return system.substitute({})
    if len(rows) > _SMALL:
        system.eliminate(_CHEAP_PIVOT)
    if len(system.rows) > _DENSE:
        precision.give_up_if(True)
        from pyglue.checker.lifting import lift

        if (solution := lift(rows, constants)) is not None:
            return solution
        system.eliminate(math.inf, keep=_DENSE)
    return system.substitute(system.solve_densely())


def _is_long(number: Real) -> bool:
    return isinstance(number, fmpq) and number.height_bits() > _LONG_BITS


class _Elimination:
    """Gaussian elimination on sparse rows. Pivots on the diagonal are never 0, because I - A is an M-matrix."""

    def __init__(self, rows: Rows, constants: list[Real]) -> None:
        self.rows = {unknown: dict(row) for unknown, row in enumerate(rows)}
        self._constants = list(constants)
        self._eliminated: list[tuple[int, dict[int, Real]]] = []
        self._users: list[set[int]] = [set() for _ in rows]
        for user, row in enumerate(rows):
            for unknown in row:
                self._users[unknown].add(user)

    def eliminate(self, dearest: float, keep: int = 0) -> None:
        """Cheapest first (Markowitz's rule), until the next costs more than `dearest` or `keep` are left."""
        queue = [(self._cost(unknown), unknown) for unknown in self.rows]
        heapify(queue)
        while len(self.rows) > keep:
            cost, unknown = heappop(queue)
            if unknown not in self.rows or cost != self._cost(unknown):
                continue
            if cost > dearest:
                return
            for neighbour in self._pivot(unknown):
                heappush(queue, (self._cost(neighbour), neighbour))

    def solve_densely(self) -> dict[int, Real]:
        place = {unknown: index for index, unknown in enumerate(self.rows)}
        matrix = fmpq_mat(len(place), len(place))
        for unknown, row in self.rows.items():
            for other, coefficient in row.items():
                matrix[place[unknown], place[other]] = -coefficient
            matrix[place[unknown], place[unknown]] += 1
        constants = fmpq_mat(len(place), 1, [self._constants[unknown] for unknown in place])
        return dict(zip(place, matrix.solve(constants).entries(), strict=True)) if place else {}

    def substitute(self, values: dict[int, Real]) -> list[Real]:
        """The whole solution, from the values of the unknowns that are left."""
        for unknown, row in reversed(self._eliminated):
            terms = (coefficient * values[other] for other, coefficient in row.items())
            values[unknown] = sum(terms, self._constants[unknown])
        return [values[unknown] for unknown in range(len(values))]

    def _cost(self, unknown: int) -> int:
        loops = unknown in self.rows[unknown]
        return (len(self.rows[unknown]) - loops) * (len(self._users[unknown]) - loops)

    def _pivot(self, unknown: int) -> set[int]:
        """Remove an unknown from all rows, and return those whose cost has changed."""
        row, users, constants = self.rows.pop(unknown), self._users[unknown], self._constants
        if unknown in row:
            users.remove(unknown)
            scale = 1 / (1 - row.pop(unknown))
            row = {other: coefficient * scale for other, coefficient in row.items()}
            constants[unknown] = constants[unknown] * scale
        for user in users:
            target = self.rows[user]
            factor = target.pop(unknown)
            constants[user] = constants[user] + factor * constants[unknown]
            for other, coefficient in row.items():
                target[other] = target[other] + factor * coefficient if other in target else factor * coefficient
        for other in row:
            self._users[other].remove(unknown)
            self._users[other] |= users
        self._eliminated.append((unknown, row))
        return users.union(row)
