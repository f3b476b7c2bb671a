"""Greedy learning of decision trees, as in CART. A criterion says what makes a good split."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple, Protocol

import numpy as np

from pyglue.core.arrays import Floats, Indices, Mask, distinct
from pyglue.core.features import Feature
from pyglue.runtime.work import Work, charge

_MOST_CLASSES = 16


@dataclass(frozen=True, eq=False)
class Test:
    feature: Feature
    passing: Indices
    """The places among the feature's values that pass. For ordered values, only the greatest is given."""
    failing: Indices
    """The other places that occurred where the test was learnt. For ordered values, only the least is given."""

    def passes(self, codes: Indices) -> Mask:
        return codes <= self.passing[0] if self.feature.is_ordered else np.isin(codes, self.passing)


class Branch(NamedTuple):
    test: Test
    yes: int
    no: int


class Split(NamedTuple):
    worth: float
    test: Test
    yes: int
    no: int
    """`yes` and `no` are the columns with the greatest sums on each side."""


class Criterion(Protocol):
    """Judges the splits of the rows at one node. It gives each row some numbers, which are summed over each side."""

    label: int
    """The best answer for these rows, if the node stays a leaf."""
    is_pure: bool
    """Whether no split can be of use."""

    def sums(self, groups: Indices, count: int) -> Floats:
        """A line of sums for each group of the rows."""

    def order(self, sums: Floats) -> Indices:
        """An order for the values of an unordered feature in which a good split is a cut."""

    def worth(self, yes: Floats, no: Floats) -> Floats:
        """The worth of each split, given the sums on its two sides."""

    def priority(self, split: Split) -> float:
        """The leaf with the highest priority is split first, and among equals the oldest."""


class Impurity:
    """The criterion for a tree that has to give each row its class."""

    def __init__(self, classes: Indices, measure: Callable[[Floats], Floats]) -> None:
        self.label, self.is_pure, self._measure = int(classes[0]), bool((classes == classes[0]).all()), measure
        if not self.is_pure:
            # The classes are renumbered with the commonest first, and the rare ones count as one.
            ranks = np.argsort(np.argsort(-np.bincount(classes), kind="stable"))
            self._classes = np.minimum(ranks, _MOST_CLASSES - 1)[classes]
            self._width = int(self._classes.max()) + 1

    def sums(self, groups: Indices, count: int) -> Floats:
        cells = groups * self._width + self._classes
        return np.bincount(cells, minlength=count * self._width).reshape(count, -1).astype(float)

    def order(self, sums: Floats) -> Indices:
        return np.lexsort((sums.argmax(axis=1), -sums[:, 0] / sums.sum(axis=1)))

    def worth(self, yes: Floats, no: Floats) -> Floats:
        return -np.round(self._measure(yes) + self._measure(no), 6)

    def priority(self, _: Split) -> float:
        return 0


def entropy(counts: Floats) -> Floats:
    total = counts.sum(axis=1)
    return np.asarray(total * np.log(total) - (counts * np.log(np.maximum(counts, 1))).sum(axis=1))


def gini(counts: Floats) -> Floats:
    total = counts.sum(axis=1)
    return np.asarray(total - (counts**2).sum(axis=1) / total)


class Gain:
    """The criterion for a tree that earns `gains[row, column]` by giving a row that column, and should earn much."""

    def __init__(self, gains: Floats) -> None:
        self._gains, self._totals = gains, gains.sum(axis=0)
        self.label, self.is_pure = int(self._totals.argmax()), False

    def sums(self, groups: Indices, count: int) -> Floats:
        return np.column_stack([np.bincount(groups, column, count) for column in self._gains.T])

    def order(self, sums: Floats) -> Indices:
        return np.argsort(sums.max(axis=1) - sums[:, self.label], kind="stable")

    def worth(self, yes: Floats, no: Floats) -> Floats:
        return np.asarray(yes.max(axis=1) + no.max(axis=1))

    def priority(self, split: Split) -> float:
        return float(split.worth - self._totals[self.label])


class Learner:
    """Learns trees over a table that has a row for each of some pairs of a mode and a state."""

    def __init__(self, features: Sequence[Feature], modes: Indices, states: Indices) -> None:
        self._columns = {feature: feature.at(modes, states) for feature in features}
        self.rows: Indices = np.arange(len(states))

    def grow(
        self, criterion_for: Callable[[Indices], Criterion], most_leaves: int, most_values: float = inf
    ) -> tuple[list[Branch | int], bool]:
        """The nodes of a tree, and whether all its leaves are pure.

        `most_values` limits how many values of features are read.
        """
        nodes: list[Branch | int] = []
        splittable: list[tuple[float, int, Test, Indices]] = []
        new_leaves, is_stuck = [self.rows], False
        while True:
            for rows in new_leaves:
                criterion = criterion_for(rows)
                nodes.append(criterion.label)
                if not criterion.is_pure:
                    most_values -= len(rows) * len(self._columns)
                    if best := max(self.splits(criterion, rows), key=lambda split: split.worth, default=None):
                        heappush(splittable, (-criterion.priority(best), len(nodes) - 1, best.test, rows))
                    else:
                        is_stuck = True
            if not splittable or (len(nodes) + 1) // 2 >= most_leaves or most_values < 0:
                return nodes, not splittable and not is_stuck
            _, place, test, rows = heappop(splittable)
            nodes[place], new_leaves = Branch(test, len(nodes), len(nodes) + 1), list(self.divided(test, rows))

    def divided(self, test: Test, rows: Indices) -> tuple[Indices, Indices]:
        passes = test.passes(self._columns[test.feature][rows])
        return rows[passes], rows[~passes]

    def splits(self, criterion: Criterion, rows: Indices) -> Iterator[Split]:
        """The best split by each feature that varies among the rows. Of equally good cuts it takes the middle one."""
        for feature, column in self._columns.items():
            charge(Work.TREE_SPLIT, len(rows))
            values, groups = distinct(column[rows], len(feature.values))
            if len(values) < 2:
                continue
            sums = criterion.sums(groups, len(values))
            if not feature.is_ordered:
                order = criterion.order(sums)
                values, sums = values[order], sums[order]
            below = sums.cumsum(axis=0)
            yes, no = below[:-1], below[-1] - below[:-1]
            worth = criterion.worth(yes, no)
            ties = np.flatnonzero(~(worth < worth.max()))
            cut = int(ties[len(ties) // 2])
            if feature.is_ordered:
                test = Test(feature, values[cut : cut + 1], values[cut + 1 : cut + 2])
            else:
                test = Test(feature, np.sort(values[: cut + 1]), np.sort(values[cut + 1 :]))
            yield Split(float(worth[cut]), test, int(yes[cut].argmax()), int(no[cut].argmax()))
