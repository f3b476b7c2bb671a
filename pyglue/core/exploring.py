"""Breadth-first search in a graph that is only built during the search. Its nodes are integer keys."""

from collections import defaultdict
from collections.abc import Callable
from itertools import count, islice, pairwise

import numpy as np

from pyglue.core.arrays import Indices, distinct
from pyglue.core.digraph import NARROW
from pyglue.runtime.work import Work, charge

Edges = tuple[Indices, Indices]
"""The targets of the edges of some nodes, and `first` for them."""
_Keys = Indices | list[int]
_SHALLOW = 200
"""So many narrow levels are searched before any node is expanded in advance."""
_BLOCK = 256
"""Nodes that are expanded in advance come in blocks of so many consecutive states."""
_ALLOWANCE = 16
"""How many nodes may be expanded in advance for each node of a narrow level. This bounds the work that is wasted."""
_MOST_KEPT = 100_000
"""Beyond so many, the nodes that were expanded in advance and never needed are forgotten."""
_WIDE = 10_000
"""In a level with fewer edges, finding the repeated keys costs more than it saves."""


def explore(starts: Indices, successors: Callable[[Indices], Indices]) -> tuple[Indices, Indices]:
    """Searches a level at a time. `successors` gives the targets of a level's edges.

    Returns the keys in the order found, and the place among them of each start and then of each edge's target.
    """
    return _search(starts, lambda level: _charged(successors(np.array(level, dtype=np.int64))))


def explore_pairs(
    starts: Indices, edges: Callable[[Indices], Edges], size: int, admit: Callable[[int], None] | None = None
) -> tuple[Indices, Indices]:
    """As `explore`, but quick in a deep and narrow graph too. A key is `mode * size + state`, for any kind of mode.

    `edges` may be asked about any state together with a mode that was found, and more than once.
    `admit` is told how many nodes have been found, and may raise an error.
    """
    return _search(starts, _Lookahead(edges, size).successors, admit)


def _search(
    starts: Indices, successors: Callable[[list[int]], _Keys], admit: Callable[[int], None] | None = None
) -> tuple[Indices, Indices]:
    numbers: dict[int, int] = defaultdict(count().__next__)
    places: list[Indices] = []
    keys: _Keys = _charged(starts)
    while True:
        known = len(numbers)
        places.append(_looked_up(keys, numbers))
        if len(numbers) == known:
            return np.fromiter(numbers, np.int64, known), np.concatenate(places)
        if admit:
            admit(len(numbers))
        keys = successors(list(islice(reversed(numbers), len(numbers) - known))[::-1])


def _looked_up(keys: _Keys, numbers: dict[int, int]) -> Indices:
    """The number of each key. A wide level has most keys several times, and only the first is looked up."""
    if isinstance(keys, list):
        return np.fromiter(map(numbers.__getitem__, keys), np.int32, len(keys))
    if len(keys) < _WIDE:
        return _looked_up(keys.tolist(), numbers)
    different, codes = distinct(keys - keys.min(), int(np.ptp(keys)) + 1)
    first = np.full(len(different), len(keys))
    np.minimum.at(first, codes, np.arange(len(keys)))
    first, found = np.sort(first), np.empty(len(different), np.int32)
    found[codes[first]] = _looked_up(keys[first].tolist(), numbers)
    return found[codes]


def _charged(targets: Indices) -> Indices:
    charge(Work.EXPLORATION, len(targets))
    return targets


class _Lookahead:
    """Expands the nodes of a narrow level together with those that the next levels are likely to have.

    These have the same mode and a state with a nearby number, since models number their states as they meet them.
    """

    def __init__(self, edges: Callable[[Indices], Edges], size: int) -> None:
        self._edges, self._size = edges, size
        self._targets: dict[int, tuple[int, ...]] = {}
        self._narrow_levels = self._allowance = 0

    def successors(self, level: list[int]) -> _Keys:
        if len(self._targets) > _MOST_KEPT:
            self._targets.clear()
        if len(level) <= NARROW:
            self._narrow_levels += 1
            self._allowance += _ALLOWANCE * len(level)
            if self._narrow_levels > _SHALLOW and self._look_ahead([key for key in level if key not in self._targets]):
                charge(Work.TRAVERSAL, len(level))
                return [target for key in level for target in self._targets.pop(key)]
        return _charged(self._edges(np.array(level, dtype=np.int64))[0])

    def _look_ahead(self, missing: list[int]) -> bool:
        """Whether the targets of these nodes are now known."""
        if not missing:
            return True
        blocks = sorted({key - key % self._size % _BLOCK for key in missing})
        if len(blocks) * _BLOCK > self._allowance:
            return False
        self._allowance -= len(blocks) * _BLOCK
        keys = np.concatenate([key + np.arange(min(_BLOCK, self._size - key % self._size)) for key in blocks])
        targets, first = self._edges(keys)
        found = tuple(_charged(targets).tolist())
        self._targets.update(zip(keys.tolist(), (found[a:b] for a, b in pairwise(first.tolist())), strict=True))
        return True
