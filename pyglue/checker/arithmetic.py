"""The kinds of number that the checker computes in. No number is negative, except the result of `minus`."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpz
from numpy.typing import NDArray

from pyglue.checker.bias import Recurrence
from pyglue.checker.equations import DENSE, Unable
from pyglue.checker.systems import CHEAP_BITS, CHEAP_COMPONENT, CHEAP_UNKNOWNS, System, objects
from pyglue.core.algebraic import Irrational, interval, to_exact
from pyglue.core.arrays import Column, Indices, Mask, distinct, indices, marks, owners
from pyglue.core.chain import Chain
from pyglue.core.graphs import LinearSystem
from pyglue.core.numbers import Algebraic
from pyglue.runtime.work import Work, charge, charge_exact

Numbers = NDArray[Any]
"""A column for each number. It has one row if it is exact, and otherwise two: a lower and an upper bound."""
Results = Iterator[Callable[[Indices], Numbers]]
"""For each step in turn, a way to read some entries of its vector."""

_BITS = np.array([fmpq(0), fmpq(1)], dtype=object)
_CHEAP_UPDATES = 2_000_000
WIDE_FLOATS = [np.longdouble] if np.finfo(np.longdouble).nmant in (63, 112) else []
"""Where the machine has an IEEE format that is wider than double."""

_INPUT_BITS = 63
_OTHER_ROUNDINGS = 8
"""In units of `_epsilon`: 1.5 for each of three inputs, and 0.5 for each of three products and three to widen."""
_OUTWARDS = np.array([[-1], [1]])
_LEAST_MARGIN = 1e-290
_MANY_ENTRIES = 100_000
_MOST_BIASES = 60


class Rows(NamedTuple):
    """A matrix whose entries are the probabilities of some edges of the chain. No row is empty."""

    first: Indices
    edges: Indices
    columns: Indices
    discount: Fraction = Fraction(1)
    """A factor of all entries."""

    @property
    def size(self) -> int:
        return len(self.first) - 1

    def square(self) -> tuple[Indices, Indices, Indices]:
        """The edges, rows and columns of the entries whose column is also a row."""
        inside = self.columns < self.size
        return self.edges[inside], owners(self.first)[inside], self.columns[inside]


class Exactly:
    """Rational or algebraic numbers. With `if_cheap`, an operation that would take long raises `Unable`."""

    kind: Any = object

    def __init__(self, chain: Chain, if_cheap: bool) -> None:
        self._chain, self._if_cheap = chain, if_cheap

    def numbers(self, column: Column[Any]) -> Numbers:
        table = np.empty(len(column.table), dtype=object)
        for code in np.bincount(column.codes).nonzero()[0].tolist():
            table[code] = to_exact(column.table[code])
        return table[None, column.codes]

    def indicator(self, mask: Mask) -> Numbers:
        return _BITS[None, mask.astype(np.intp)]

    def sums(self, terms: Numbers, first: Indices) -> Numbers:
        return np.add.reduceat(terms, first[:-1], axis=1)

    def plus(self, left: Numbers, right: Numbers) -> Numbers:
        return np.asarray(left + right)

    def minus(self, left: Numbers, right: Numbers) -> Numbers:
        return np.asarray(left - right)

    def times(self, rows: Rows, vector: Numbers) -> Numbers:
        self._give_up_if(len(rows.edges) > _CHEAP_UPDATES)
        return self.sums(self._weights(rows) * vector[:, rows.columns], rows.first)

    def solve(self, rows: Rows, vector: Numbers) -> Numbers:
        """The x with x = Ax + b. The vector is b, then the values of the columns beyond x. Powers of A tend to 0."""
        self._give_up_if(rows.size > CHEAP_UNKNOWNS)
        first = np.append(rows.first, np.full(vector.shape[1] - rows.size, rows.first[-1]))
        system = System(first, rows.columns, self._coded_weights(rows), _coded(vector[0]))
        return np.asarray(objects(system.solution(self._if_cheap))[None, : rows.size])

    def gains(self, rows: Rows, rewards: Numbers, first: Indices) -> Numbers:
        """The mean reward of a step in each bottom component. These are the ranges of rows that `first` gives.

        It is the expected reward between two visits to a node, divided by the expected steps. Any node would do, but
        the busiest one gives the equations that are best conditioned.
        """
        self._give_up_if(rows.size > CHEAP_UNKNOWNS or np.diff(first).max() > CHEAP_COMPONENT)
        weights = self._chain.shares.floats[self._chain.action] * self._chain.probabilities.floats
        homes = Recurrence(owners(rows.first), rows.columns, weights[rows.edges], first).busiest
        # An edge into such a node leads to one more column instead, whose value is 0.
        rounds = rows._replace(columns=np.where(marks(homes, rows.size)[rows.columns], rows.size, rows.columns))
        earned = self.solve(rounds, np.append(rewards, _BITS[None, :1], axis=1))
        steps = self.solve(rounds, self.indicator(np.arange(rows.size + 1) < rows.size))
        return np.asarray(earned[:, homes] / steps[:, homes])

    def iterate(self, rows: Rows, vector: Numbers, counts: list[int], stay: bool) -> Results:
        """Multiply once for each count, by that many rows. The entries beyond the rows stay, or else become 0."""
        self._give_up_if(sum(counts) > _CHEAP_UPDATES)
        # Sums of integers need no gcd, so all numbers are kept times a common denominator.
        (weights, scale), (vector, denominator) = _integers(self._weights(rows)), _integers(vector)
        self._give_up_if(sum(counts) * len(counts) * scale.bit_length() > _CHEAP_UPDATES * CHEAP_BITS)
        for count in counts:
            end = rows.first[count]
            ahead = self.sums(weights[:, :end] * vector[:, rows.columns[:end]], rows.first[: count + 1])
            vector[:, rows.size :] *= scale if stay else 0
            vector[:, :count] = ahead
            denominator *= scale
            # Integers need no gcd, so they count for less than fractions.
            charge_exact(int(end) // 4, denominator.bit_length() // 8)
            yield lambda places: vector[:, places] * fmpq(1, denominator)  # noqa: B023

    def _weights(self, rows: Rows) -> Numbers:
        return np.asarray(objects(self._coded_weights(rows))[None])

    def _coded_weights(self, rows: Rows) -> Column[Any]:
        shares, probabilities = self._chain.shares, self._chain.probabilities
        count = len(probabilities.table)
        keys = shares.codes[self._chain.action[rows.edges]].astype(np.int64) * count + probabilities.codes[rows.edges]
        pairs, codes = distinct(keys, len(shares.table) * count)
        weights = self.numbers(Column(shares.table, pairs // count))
        weights *= self.numbers(Column(probabilities.table, pairs % count))
        return Column((weights if rows.discount == 1 else weights * to_exact(rows.discount))[0].tolist(), codes)

    def _give_up_if(self, costly: bool) -> None:
        if costly and self._if_cheap:
            raise Unable


class Floats:
    """The same operations on lower and upper bounds. Each result is widened by more than its rounding errors.

    No number is negative, so a sum of n products is off by a few more than n roundings of the result itself, plus what
    underflow loses. An overflow, and an input so large or small that a product of two could leave the range, becomes
    NaN, which spreads to every result that depends on it and decides nothing.
    """

    def __init__(self, chain: Chain, kind: Any) -> None:
        self._chain, self.kind, self._format = chain, kind, np.finfo(kind)
        self._epsilon = kind(max(self._format.eps, 2.0 ** (1 - _INPUT_BITS)))
        self._underflow = _OUTWARDS * (self._format.tiny * 2**40)

    def numbers(self, column: Column[Any]) -> Numbers:
        return self._widened(self._nearest(column), 1)

    def indicator(self, mask: Mask) -> Numbers:
        return np.array([mask, mask], dtype=self.kind)

    def sums(self, terms: Numbers, first: Indices) -> Numbers:
        return self._widened(np.add.reduceat(terms, first[:-1], axis=1), first[1:] - first[:-1])

    def plus(self, left: Numbers, right: Numbers) -> Numbers:
        return self._widened(left + right, 2)

    def minus(self, left: Numbers, right: Numbers) -> Numbers:
        """The result may be negative, and is only fit to be compared."""
        return np.asarray(np.nextafter(left - right[::-1], (_OUTWARDS * np.inf).astype(self.kind)))

    def times(self, rows: Rows, vector: Numbers) -> Numbers:
        return self._widened(self._product(rows)(vector), rows.first[1:] - rows.first[:-1])

    def solve(self, rows: Rows, vector: Numbers) -> Numbers:
        """The inverse of I - A has no negative entry, so l <= Al + b and u >= Au + b prove l <= x <= u."""
        product, inverse, terms = self._product(rows), self._inverse(rows), rows.first[1:] - rows.first[:-1] + 1
        constants, vector = vector[:, : rows.size], vector.copy()

        def image(guess: Numbers) -> Numbers:
            vector[:, : rows.size] = guess
            return self._widened(product(vector) + constants, terms)

        guess = np.zeros_like(constants)
        after = image(guess)
        scale = after.max()
        least = scale * _LEAST_MARGIN + 1024 * self._underflow[1]
        # Each round aims past the fixed point by a margin, which the next rounding must not use up.
        for margin in (0, 2, 8, 64, 1024):
            defect = after - guess + _OUTWARDS * (margin * self._epsilon * guess + least)
            guess = np.maximum(guess + inverse((defect / scale).astype(float).T).T * scale, 0)
            after = image(guess)
            if np.isfinite(guess).all() and (guess[0] <= after[0]).all() and (guess[1] >= after[1]).all():
                return np.asarray(guess)
        raise Unable

    def gains(self, rows: Rows, rewards: Numbers, first: Indices) -> Numbers:
        """A gain lies between the least and the greatest reward of its component.

        For any h, adding the expected change of h in a step to each reward leaves the gain as it is. If h is the bias,
        it makes the rewards equal. So each round levels them further, with a guess at the bias of what is left.
        """
        weights, sources, starts = self._weights[rows.edges], owners(rows.first), rows.first[:-1]
        recurrence = Recurrence(sources, rows.columns, weights.astype(float), first)
        roundings = (np.diff(rows.first) + _OTHER_ROUNDINGS) * self._epsilon
        lower = upper = width = np.full(len(first) - 1, np.nan, dtype=self.kind)
        for _ in range(_MOST_BIASES):
            least, most = np.minimum.reduceat(rewards[0], first[:-1]), np.maximum.reduceat(rewards[1], first[:-1])
            lower, upper = np.fmax(lower, least), np.fmin(upper, most)
            if not np.isfinite(most - least).all() or (most - least >= 0.9 * width).all():
                break
            width = most - least
            bias = recurrence.bias(rewards.astype(float)).astype(self.kind)
            # Terms of both signs are summed here, so the rounding errors are relative to their absolute values.
            changes = weights * (bias[:, rows.columns] - bias[:, sources])
            errors = roundings * (abs(rewards) + np.add.reduceat(abs(changes), starts, axis=1))
            rewards = rewards + np.add.reduceat(changes, starts, axis=1) + (_OUTWARDS * errors + self._underflow)
            charge(Work.MATRIX_PRODUCT, 8 * len(weights))
        return np.array([lower, upper])

    def iterate(self, rows: Rows, vector: Numbers, counts: list[int], stay: bool) -> Results:
        product, vector = self._product(rows), vector.copy()
        roundings = int(np.diff(rows.first).max(initial=0)) + _OTHER_ROUNDINGS
        for step in range(1, len(counts) + 1):
            vector[:, : rows.size] = product(vector)
            charge(Work.MATRIX_PRODUCT, 2 * len(rows.edges))
            if not stay:
                vector[:, rows.size :] = 0
            yield lambda places: self._widened(vector[:, places], step * roundings)  # noqa: B023

    @cached_property
    def _weights(self) -> NDArray[Any]:
        shares = self._nearest(self._chain.shares)[self._chain.action]
        return np.asarray(shares * self._nearest(self._chain.probabilities))

    def _nearest(self, column: Column[Any]) -> NDArray[Any]:
        digits, exponents = [], []
        for number in column.table:
            if isinstance(number, Algebraic):
                number = interval(to_exact(number), 25)[0]
            above, below = int(number.numerator), int(number.denominator)
            shift = _INPUT_BITS - above.bit_length() + below.bit_length()
            digits.append((above << shift) // below if shift > 0 else above // (below << -shift))
            exponents.append(-shift)
        powers = indices(exponents)
        table = np.ldexp(np.array(digits, dtype=np.uint64).astype(self.kind), powers.astype(np.int32))
        table[abs(powers + _INPUT_BITS) > self._format.maxexp // 2 - 8] = np.nan
        return np.asarray(table[column.codes])

    def _widened(self, values: Numbers, terms: Indices | int) -> Numbers:
        bounds: Numbers = values * (1 + _OUTWARDS * ((terms + _OTHER_ROUNDINGS) * self._epsilon)) + self._underflow
        bounds[bounds == np.inf] = np.nan
        return np.asarray(np.maximum(bounds, 0))

    def _product(self, rows: Rows) -> Callable[[Numbers], Numbers]:
        """Multiplication by the matrix. The caller has to widen the result by its rounding errors."""
        if rows.discount != 1:
            plain, factor = (
                self._product(rows._replace(discount=Fraction(1))),
                self._nearest(Column.of([rows.discount])),
            )
            return lambda vector: plain(vector) * factor
        weights, starts = self._weights[rows.edges], rows.first[:-1]
        if len(weights) < _MANY_ENTRIES:
            return lambda vector: np.add.reduceat(weights * vector.take(rows.columns, axis=1), starts, axis=1)
        from scipy.sparse import csr_array

        matrix = csr_array((weights, rows.columns, rows.first))
        return lambda vector: np.array([matrix @ bound[: matrix.shape[1]] for bound in vector])

    def _inverse(self, rows: Rows) -> Callable[[Any], Any]:
        """Multiplication by an approximate inverse of I - A. `solve` verifies the result, so errors do no harm."""
        edges, sources, targets = rows.square()
        weights = self._weights[edges].astype(float) * float(rows.discount)
        if rows.size > DENSE:
            return LinearSystem(sources, targets, weights, rows.size).solve
        matrix = np.eye(rows.size)
        np.subtract.at(matrix, (sources, targets), weights)
        with suppress(np.linalg.LinAlgError):
            return np.linalg.inv(matrix).__matmul__
        raise Unable


Arithmetic = Exactly | Floats


def _coded(numbers: Numbers) -> Column[Any]:
    """Equal rationals share a code. Their parts are compared, since that is much quicker than to hash a fraction."""
    places, codes = np.flatnonzero(numbers), np.zeros(len(numbers), dtype=np.int64)
    keys = Column.of((n.p, n.q) if isinstance(n, fmpq) else place for place, n in enumerate(numbers[places].tolist()))
    codes[places] = 1 + keys.codes
    return Column([fmpq(0), *numbers[places[np.unique(keys.codes, return_index=True)[1]]]], codes)


def _integers(numbers: Numbers) -> tuple[Numbers, fmpz]:
    """The numbers times a common denominator, and that. Irrational ones have none."""
    if any(isinstance(number, Irrational) for number in numbers[0]):
        return numbers.copy(), fmpz(1)
    common = fmpz(math.lcm(*{int(number.q) for number in numbers[0]}))
    return np.array([[(number * common).p for number in numbers[0]]], dtype=object), common
