"""Whole arrays of floats as the exact numbers that they stand for."""

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from itertools import starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyglue.core.arrays import Column, Floats, Indices, Mask, owners, partition
from pyglue.core.validation import FLOAT_ERROR, LARGEST_DENOMINATOR, SUM_ERROR
from pyglue.errors import InputError

Numbers = NDArray[Any]
_TYPED = 10_000
"""A decimal of four places is likelier meant than a fraction that is as near."""
_MOST_ROUNDINGS = 64


def decimals(numbers: Numbers) -> Column[Fraction]:
    """Each float as the decimal that Python prints for it."""
    values, codes = np.unique(numbers, return_inverse=True)
    texts = map(str, values if values.dtype in (np.float16, np.float32) else (values + 0).tolist())
    return Column([Fraction(*Decimal(text).as_integer_ratio()) for text in texts], codes.astype(np.int32))


def distributions(first: Indices, numbers: Numbers, place: Callable[[int], str]) -> Column[Fraction]:
    """Rows of numbers other than 0, made to sum to exactly 1. `place` names a row that is further off than rounding.

    A row becomes small fractions if those have that sum. Else its reliable digits are scaled.
    """
    row, wide = owners(first), numbers.astype(float)
    for entry in np.flatnonzero(~(wide > 0) | np.isinf(wide))[:1]:
        cause = "negative" if wide[entry] < 0 else "not a number"
        raise InputError(f"{place(row[entry])}: the probability {numbers[entry]!s} is {cause}")
    totals = np.bincount(row, wide, len(first) - 1).astype(float)
    precision = np.finfo(_precision(numbers, totals))
    allowed = np.maximum(float(SUM_ERROR), float(precision.eps) * np.minimum(np.diff(first) + 2, _MOST_ROUNDINGS))
    for wrong in np.flatnonzero(abs(totals - 1) > allowed)[:1]:
        raise InputError(f"{place(wrong)}: the probabilities sum to {totals[wrong]:.10g}, not to 1")
    values, codes = np.unique(wide, return_inverse=True)
    tops, bottoms = (part[codes] for part in _small_fractions(values, max(float(FLOAT_ERROR), float(precision.eps))))
    is_small = _sum_to_one(first, tops, bottoms)
    small, result = is_small[row], np.empty(len(row), dtype=np.int32)
    examples, result[small] = partition([codes[small]], int(small.sum()))
    table = list(map(Fraction, tops[small][examples].tolist(), bottoms[small][examples].tolist()))
    if not is_small.all():
        scaled = _scaled(
            np.diff(first)[~is_small], wide[~small], 15 if precision.bits == 64 else precision.precision + 1
        )
        result[~small] = scaled.codes + len(table)
        table += scaled.table
    return Column(table, result)


def _precision(numbers: Numbers, totals: Floats) -> Any:
    """The type of float that the numbers were rounded to. Converted singles are recognised by their inexact sums."""
    if numbers.dtype in (np.float16, np.float32):
        return numbers.dtype
    is_off = (abs(totals - 1) > float(SUM_ERROR)).any()
    return np.float32 if is_off and (numbers.clip(max=2).astype(np.float32) == numbers).all() else np.float64


def _small_fractions(values: Floats, error: float) -> tuple[Indices, Indices]:
    """The first convergent of each continued fraction that is within the error; 0/1 where none is small."""
    tops, bottoms = np.rint(values * _TYPED), np.full(len(values), float(_TYPED))
    left = np.flatnonzero((abs(tops / _TYPED - values) > error) | (tops == 0))
    tops[left], bottoms[left] = 0, 1
    left = left[values[left] > 0.5 / LARGEST_DENOMINATOR]
    rest, zeros, ones = values[left], np.zeros(len(left)), np.ones(len(left))
    before, last = np.array([zeros, ones]), np.array([ones, zeros])
    while len(left):
        whole = np.floor(rest)
        before, last = last, whole * last + before
        is_small = last[1] <= LARGEST_DENOMINATOR
        fits = is_small & (abs(last[0] / last[1] - values[left]) <= error)
        tops[left[fits]], bottoms[left[fits]] = last[:, fits]
        on = is_small & ~fits & (rest > whole)
        left, rest, before, last = left[on], 1 / (rest - whole)[on], before[:, on], last[:, on]
    return tops.astype(np.int64), bottoms.astype(np.int64)


def _sum_to_one(first: Indices, tops: Indices, bottoms: Indices) -> Mask:
    starts, sizes = first[:-1], np.diff(first)
    common = np.lcm.reduceat(bottoms, starts)
    factors, remainders = np.divmod(common.repeat(sizes), bottoms)
    # The common multiple may have overflowed, so it is tested.
    usable = np.logical_and.reduceat((remainders == 0) & (tops > 0), starts) & (common > 0) & (common < 2**61)
    return np.asarray(usable & (np.add.reduceat(tops * factors, starts) == common))


def _scaled(sizes: Indices, values: Floats, digits: int) -> Column[Fraction]:
    """Each row's values, rounded to so many significant digits, divided by their sum."""
    starts, places = sizes.cumsum() - sizes, digits - 1 - np.floor(np.log10(values)).astype(np.int64)
    # In two steps, since the power of ten for a tiny value is no float.
    rounded = np.rint(values * 10.0 ** (places - (half := places // 2 * (places > 22))) * 10.0**half)
    shifts = np.maximum.reduceat(places, starts).repeat(sizes) - places
    powers = np.array([10**shift for shift in range(shifts.max() + 1)], dtype=object)
    weights = rounded.astype(np.int64).astype(object) * powers[shifts]
    pairs = zip(weights, np.add.reduceat(weights, starts).repeat(sizes), strict=True)
    if 2 * len(np.unique(values[starts])) > len(starts):  # Few rows are alike, so looking for them does not pay.
        return Column(list(starmap(Fraction, pairs)), np.arange(len(values)))
    distinct = Column.of(pairs)
    return Column(list(starmap(Fraction, distinct.table)), distinct.codes)
