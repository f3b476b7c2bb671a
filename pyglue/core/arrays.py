"""The array types and operations that models, policies, products and chains share.

Nested lists are held in compressed sparse rows: group g has the entries from `first[g]` up to `first[g + 1]`.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import count
from typing import Any, Self, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Indices = NDArray[np.signedinteger[Any]]
Floats = NDArray[np.float64]
NONE = -1

T = TypeVar("T")


def indices(numbers: Iterable[int]) -> Indices:
    return np.fromiter(numbers, dtype=np.int64)


def marks(places: Indices, size: int) -> Mask:
    mask = np.zeros(size, dtype=bool)
    mask[places] = True
    return mask


def offsets(sizes: Indices) -> Indices:
    """`first` for groups of these sizes."""
    first = np.zeros(len(sizes) + 1, dtype=np.int64)
    sizes.cumsum(out=first[1:])
    return first


def owners(first: Indices) -> Indices:
    """The group of each entry."""
    return np.arange(len(first) - 1).repeat(first[1:] - first[:-1])


def entries(first: Indices, groups: Indices) -> tuple[Indices, Indices]:
    """The entries of some groups, in their order, and `first` for that selection."""
    starts = first[groups]
    sizes = first[groups + 1] - starts
    selected = offsets(sizes)
    return (starts - selected[:-1]).repeat(sizes) + np.arange(selected[-1]), selected


def distinct(keys: Indices, bound: int) -> tuple[Indices, Indices]:
    """The distinct keys, which are natural numbers below the bound, and the place of each key among them."""
    if bound > 4 * len(keys) + 1000:
        return np.unique(keys, return_inverse=True)
    present = marks(keys, bound)
    return np.flatnonzero(present), (present.cumsum() - 1)[keys]


def partition(columns: Iterable[Indices | Mask], size: int) -> tuple[Indices, Indices]:
    """The classes of entries that agree in all columns: the first member of each, and the class of each entry."""
    keys, bound = np.zeros(size, dtype=np.int64), 1
    for column in columns:
        if bound * (count := int(column.max(initial=0)) + 1) >= 2**62:
            keys, bound = np.unique(keys, return_inverse=True)[1], size
        keys, bound = keys * count + column, bound * count
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


class ArrayView(Sequence[T]):
    """Arrays that read like a list."""

    def _item(self, place: int) -> T:
        raise NotImplementedError

    @overload
    def __getitem__(self, place: int) -> T: ...
    @overload
    def __getitem__(self, place: slice) -> list[T]: ...
    def __getitem__(self, place: int | slice) -> T | list[T]:
        places = range(len(self))[place]
        return self._item(places) if isinstance(places, int) else list(map(self._item, places))

    def __iter__(self) -> Iterator[T]:
        return map(self._item, range(len(self)))

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Sequence) and list(self) == list(other))

    def __repr__(self) -> str:
        return repr(self[:20]) + ("..." if len(self) > 20 else "")


class Column(ArrayView[T]):
    """A long sequence of few distinct values: each entry is a code, which is a place in the table."""

    def __init__(self, table: Sequence[T], codes: Indices) -> None:
        self.table, self.codes = table, codes

    @classmethod
    def of(cls, values: Iterable[T]) -> Self:
        if isinstance(values, cls):
            return values
        table: dict[T, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(table.__getitem__, values), dtype=np.int32)
        return cls(list(table), codes)

    def take(self, places: Indices | Mask) -> "Column[T]":
        return Column(self.table, self.codes[places])

    def compact(self) -> "Column[T]":
        """The same sequence, with a table that has no unused value."""
        used = marks(self.codes, len(self.table))
        codes = (used.cumsum(dtype=np.int32) - 1)[self.codes]
        return Column([self.table[code] for code in np.flatnonzero(used).tolist()], codes)

    @cached_property
    def floats(self) -> Floats:
        """The nearest floats. Numbers beyond their range become 0 or infinite."""
        return np.array([nearest_float(value) for value in self.table], dtype=float)[self.codes]

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator[T]:
        return map(self.table.__getitem__, self.codes.tolist())

    def _item(self, place: int) -> T:
        return self.table[self.codes.item(place)]


def nearest_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return np.inf if number > 0 else -np.inf
