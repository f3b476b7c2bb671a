"""The exact solution of x = Ax + b, one strongly connected component at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from heapq import heapify, heappop, heappush
from itertools import count, islice
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpz

from pyglue.core import graphs
from pyglue.core.algebraic import Exact
from pyglue.core.arrays import Indices, indices

_Rows = list[dict[int, Exact]]

_SMALL = 32
"""Up to this many unknowns, choosing pivots costs more than flint's dense solver."""
DENSE = 300
"""Beyond this many unknowns, a dense solve is slower than loading scipy."""
_CHEAP_PIVOT = 12
"""The most entries that eliminating an unknown may update, when a dense method can take the rest."""
_CHEAP_DETERMINANT = 8000
"""In bits."""
_TRUSTED_BITS = 48
"""So many of the 53 bits of a float are taken to be right."""


class Unable(Exception):
    """This way to a number is too coarse or too costly, and the next one should be tried."""


def components(sources: Indices, targets: Indices, size: int) -> Sequence[Sequence[int]]:
    """Groups of unknowns, each after those that it depends on: the strongly connected ones if there are many."""
    return graphs.ordered_groups(sources, targets, size) if size > DENSE else [range(size)]


def solve_component(rows: _Rows, constants: list[Exact], if_cheap: bool = False) -> list[Exact]:
    if len(rows) == 1:
        return [constants[0] / (1 - rows[0][0])] if rows[0] else constants
    system = _Elimination(rows, constants)
    if not all(isinstance(entry, fmpq) for part in (constants, *map(dict.values, rows)) for entry in part):
        system.eliminate(math.inf)
        return system.substitute({})
    if len(rows) > _SMALL:
        system.eliminate(_CHEAP_PIVOT)
    if if_cheap and (len(system.rows) > DENSE or system.bits > _CHEAP_DETERMINANT):
        raise Unable
    if len(system.rows) > DENSE:
        with suppress(Unable):
            return lift(rows, constants)
        system.eliminate(math.inf, keep=DENSE)
    return system.substitute(system.solve_densely())


class _Elimination:
    """Gaussian elimination on sparse rows. Pivots on the diagonal are never 0, because I - A is an M-matrix."""

    def __init__(self, rows: _Rows, constants: list[Exact]) -> None:
        self.rows = {unknown: dict(row) for unknown, row in enumerate(rows)}
        self._constants = list(constants)
        self._eliminated: list[tuple[int, dict[int, Exact]]] = []
        self._users: list[set[int]] = [set() for _ in rows]
        for user, row in enumerate(rows):
            for unknown in row:
                self._users[unknown].add(user)

    @property
    def bits(self) -> int:
        """About the length of the determinant of the rational rows that are left."""
        rows = ([entry for entry in row.values() if isinstance(entry, fmpq)] for row in self.rows.values())
        return sum(max((entry.height_bits() for entry in row), default=0) for row in rows)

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

    def solve_densely(self) -> dict[int, Exact]:
        place = {unknown: index for index, unknown in enumerate(self.rows)}
        matrix = fmpq_mat(len(place), len(place))
        for unknown, row in self.rows.items():
            for other, coefficient in row.items():
                matrix[place[unknown], place[other]] = -coefficient
            matrix[place[unknown], place[unknown]] += 1
        constants = fmpq_mat(len(place), 1, [self._constants[unknown] for unknown in place])
        return dict(zip(place, matrix.solve(constants).entries(), strict=True)) if place else {}

    def substitute(self, values: dict[int, Exact]) -> list[Exact]:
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


def lift(rows: _Rows, constants: Sequence[fmpq]) -> list[fmpq]:
    """Each round solves in floats for some more binary digits of x, and keeps the residual exact in integers.

    Continued fractions then turn the digits into rationals, which count only if they satisfy the equations.
    Unable if the system is too ill-conditioned for floats, or its coefficients are too long for machine words.
    """
    scales = [math.lcm(*(int(coefficient.q) for coefficient in row.values())) for row in rows]
    if max(scales).bit_length() > _TRUSTED_BITS:
        raise Unable
    sources = indices(unknown for unknown, row in enumerate(rows) for _ in row)
    weights = np.array([float(coefficient) for row in rows for coefficient in row.values()])
    solve = graphs.LinearSystem(sources, indices(other for row in rows for other in row), weights, len(rows)).solve
    visits = float(np.abs(solve(np.ones(len(rows)))).max())
    if not visits < 2 ** (_TRUSTED_BITS - 8):
        raise Unable
    width = _TRUSTED_BITS - math.ceil(visits).bit_length()

    # In integers the system is: matrix * (x * common) = right.
    common = math.lcm(*{int(constant.q) for constant in constants})
    right = [int(constant * common * scale) for constant, scale in zip(constants, scales, strict=True)]
    matrix, divisors = _integer_matrix(rows, scales), np.array(scales, dtype=float)
    whole_rounds = -(-max(right).bit_length() // width)
    digits = _digits(matrix, lambda residual: solve(residual / divisors), right, width, whole_rounds)

    # The determinant of an M-matrix is at most the product of its diagonal.
    enough = 2 * (sum(scale.bit_length() for scale in scales) + 2 * _TRUSTED_BITS)
    approximation, bits = _join(list(islice(digits, whole_rounds + 16)), width), 16 * width
    while True:
        if found := _reconstruct(approximation, bits):
            numerators, denominator = found
            if _satisfies(matrix, numerators, [entry * denominator for entry in right]):
                return [fmpq(numerator, denominator * common) for numerator in numerators]
        if bits > enough:
            raise Unable
        rounds = bits // width // 2
        approximation = (approximation << rounds * width) + _join(list(islice(digits, rounds)), width)
        bits += rounds * width


def _integer_matrix(rows: _Rows, scales: Sequence[int]) -> Any:
    from scipy.sparse import csr_array

    entries = [(unknown, unknown, scale) for unknown, scale in enumerate(scales)]
    for unknown, row in enumerate(rows):
        entries += [(unknown, other, -int(coefficient * scales[unknown])) for other, coefficient in row.items()]
    row_numbers, columns, values = zip(*entries, strict=True)
    return csr_array((values, (row_numbers, columns)), dtype=np.int64)


def _digits(matrix: Any, solve: Callable[[Any], Any], right: list[int], width: int, whole_rounds: int) -> Iterator[Any]:
    """Signed digits of the solution in base 2^width, most significant first, as in long division."""
    residual = np.zeros(len(right), dtype=np.int64)
    for position in count(whole_rounds - 1, -1):
        incoming: Any = 0
        if position >= 0:
            incoming = np.array([(entry >> position * width) & (2**width - 1) for entry in right], dtype=np.int64)
        digit = np.rint(solve(residual * 2.0**width + incoming)).astype(np.int64)
        # The terms may wrap around at 64 bits; their small difference is right all the same.
        residual = (residual << width) + incoming - matrix @ digit
        yield digit


def _join(digits: list[Any], width: int) -> Any:
    if len(digits) == 1:
        return digits[0].astype(object)
    half = len(digits) // 2
    return (_join(digits[:-half], width) << half * width) + _join(digits[-half:], width)


def _reconstruct(approximation: Sequence[int], bits: int) -> tuple[list[fmpz], fmpz] | None:
    """Numerators and one denominator for `approximation / 2^bits`, whose last `_TRUSTED_BITS` may be wrong."""
    largest, half = 1 << (bits - _TRUSTED_BITS) // 2 - 1, fmpz(1) << bits - 1
    numerators: list[fmpz] = []
    denominator = fmpz(1)
    for entry in map(fmpz, approximation):
        scaled = entry * denominator
        if abs(scaled - ((scaled + half) >> bits << bits)) > denominator << _TRUSTED_BITS:
            factor = Fraction(int(scaled), 1 << bits).limit_denominator(largest // int(denominator)).denominator
            if factor == 1:
                return None
            numerators = [numerator * factor for numerator in numerators]
            denominator, scaled = denominator * factor, scaled * factor
        numerators.append((scaled + half) >> bits)
    return numerators, denominator


def _satisfies(matrix: Any, solution: Sequence[fmpz], right: Sequence[fmpz]) -> bool:
    values, columns, starts = matrix.data.tolist(), matrix.indices.tolist(), matrix.indptr.tolist()
    return all(
        sum(values[entry] * solution[columns[entry]] for entry in range(starts[row], starts[row + 1])) == expected
        for row, expected in enumerate(right)
    )
