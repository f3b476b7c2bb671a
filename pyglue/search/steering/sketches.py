"""Sketches, which are decision trees under construction, and the changes to them that a table of gains suggests.

The table has a row for each policy state with a choice, and a column for each decision that a leaf may hold.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from pyglue.core.arrays import Floats, Indices
from pyglue.core.learning import Branch, Gain, Learner, Test
from pyglue.search.steering import tuning


class Fork(NamedTuple):
    test: Test
    yes: "Sketch"
    no: "Sketch"


Sketch: TypeAlias = Fork | int
"""A leaf is a column of the table."""
Path = tuple[bool, ...]


def leaves(sketch: Sketch) -> int:
    return leaves(sketch.yes) + leaves(sketch.no) if isinstance(sketch, Fork) else 1


def replaced(sketch: Sketch, path: Path, part: Sketch) -> Sketch:
    if not path:
        return part
    assert isinstance(sketch, Fork)
    if path[0]:
        return sketch._replace(yes=replaced(sketch.yes, path[1:], part))
    return sketch._replace(no=replaced(sketch.no, path[1:], part))


class Sketcher(Learner):
    """Fits sketches to a table of gains, and suggests local changes to them."""

    def decisions(self, sketch: Sketch, rows: Indices | None = None) -> Indices:
        """The column that the sketch gives each row."""
        chosen = np.zeros(len(self.rows), dtype=np.int64)
        for _, part, own in self._parts(sketch, self.rows if rows is None else rows):
            if not isinstance(part, Fork):
                chosen[own] = part
        return chosen if rows is None else chosen[rows]

    def tidied(self, sketch: Sketch, rows: Indices) -> Sketch:
        """The same decisions in these rows, without the tests that change none of them."""
        if not isinstance(sketch, Fork):
            return sketch
        yes, no = self.divided(sketch.test, rows)
        fork = Fork(sketch.test, self.tidied(sketch.yes, yes), self.tidied(sketch.no, no))
        for kept, other, own in ((fork.yes, fork.no, no), (fork.no, fork.yes, yes)):
            if np.array_equal(self.decisions(kept, own), self.decisions(other, own)):
                return kept
        return fork

    def fitted(self, gains: Floats, most: int) -> Sketch:
        """A greedy tree with at most `most` leaves."""
        nodes = self.grow(lambda rows: Gain(gains[rows]), most)[0]

        def below(place: int) -> Sketch:
            node = nodes[place]
            return Fork(node.test, below(node.yes), below(node.no)) if isinstance(node, Branch) else node

        return below(0)

    def changes(self, sketch: Sketch, gains: Floats, *, may_grow: bool) -> list[Sketch]:
        """Trees that differ in one leaf or one test, the most promising first."""
        found: list[tuple[float, Path, Sketch]] = []
        for path, part, rows in self._parts(sketch, self.rows):
            present = gains[rows, self.decisions(part, rows)].sum()
            if isinstance(part, Fork):
                sides = np.column_stack([gains[rows, self.decisions(side, rows)] for side in (part.yes, part.no)])
                for gain, test, yes, no in self.splits(Gain(sides), rows):
                    if yes != no:
                        ordered = (part.no, part.yes) if yes else (part.yes, part.no)
                        found.append((gain - present, path, Fork(test, *ordered)))
                continue
            totals = gains[rows].sum(axis=0)
            found.append((totals.max() - present, path, int(totals.argmax())))
            if may_grow:
                splits = self.splits(Gain(gains[rows]), rows)
                found += [(gain - present, path, Fork(test, yes, no)) for gain, test, yes, no in splits]
        found.sort(key=lambda change: -change[0])
        return [replaced(sketch, path, part) for gain, path, part in found if gain > tuning.LEAST_TREE_GAIN]

    def prunings(self, sketch: Sketch, gains: Floats) -> list[Sketch]:
        """The trees in which one fork is replaced by one of its sides, the least harmful first."""
        found: list[tuple[float, Path, Sketch]] = []
        for path, part, rows in self._parts(sketch, self.rows):
            if isinstance(part, Fork):
                present = gains[rows, self.decisions(part, rows)].sum()
                for side in (part.yes, part.no):
                    loss = present - gains[rows, self.decisions(side, rows)].sum()
                    found.append((loss / (leaves(part) - leaves(side)), path, side))
        found.sort(key=lambda pruning: pruning[0])
        return [replaced(sketch, path, side) for _, path, side in found]

    def _parts(self, sketch: Sketch, rows: Indices, path: Path = ()) -> Iterator[tuple[Path, Sketch, Indices]]:
        yield path, sketch, rows
        if isinstance(sketch, Fork):
            yes, no = self.divided(sketch.test, rows)
            yield from self._parts(sketch.yes, yes, (*path, True))
            yield from self._parts(sketch.no, no, (*path, False))
