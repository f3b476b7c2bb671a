"""The axes and panels of a map over any variables, and which variables those should be."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import ceil, prod

import numpy as np

from pyglue.core.arrays import Floats, Indices, partition
from pyglue.core.features import Feature
from pyglue.core.spelling import show_scalar
from pyglue.views.maps.grid import runs_down

MOST_PANELS = 8
_MOST_COLUMNS, _MOST_ROWS, _MOST_CELLS = 52, 26, 2000
_MOST_CANDIDATES = 6
_WORTH_A_SPLIT = 0.8
"""A third variable gets panels if it brings the doubt about a cell's answer below this share of what it was."""


@dataclass(frozen=True)
class Axis:
    name: str
    ticks: list[str]
    """The first value of each column, row or panel."""
    places: Indices
    """The column, row or panel of each entry."""
    block: int = 1
    """How many values share a place."""

    @classmethod
    def along(cls, feature: Feature, modes: Indices, states: Indices, most: int) -> "Axis":
        """It runs from the least to the greatest value that the entries have."""
        codes = feature.at(modes, states)
        first, last = int(codes.min()), int(codes.max())
        block = ceil((last - first + 1) / most)
        ticks = [show_scalar(feature.values[code]) for code in range(first, last + 1, block)]
        return cls(feature.name, ticks, (codes - first) // block, block)

    @classmethod
    def flat(cls, entries: int) -> "Axis":
        return cls("", [""], np.zeros(entries, dtype=int))


@dataclass(frozen=True)
class Sheet:
    """Where some entries lie. An entry is a mode and a state, and several may be the same."""

    x: Axis
    y: Axis
    panels: Axis
    hidden: list[str]
    """The further variables in which the entries differ."""
    fixed: list[str]
    """The values that all entries share, as in "x=3"."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.panels.ticks), len(self.y.ticks), len(self.x.ticks)

    @property
    def runs_down(self) -> bool:
        return runs_down(self.y.name)

    @property
    def cells(self) -> Indices:
        return np.asarray(np.ravel_multi_index((self.panels.places, self.y.places, self.x.places), self.shape))


def sheet_of(
    features: Sequence[Feature],
    modes: Indices,
    states: Indices,
    answers: Indices,
    weights: Floats,
    pair: Sequence[Feature] = (),
    panels: Axis | None = None,
) -> Sheet:
    """Unless they are given, the axes and panels are those of the features that tell most about the answers."""

    def doubt(*known: Feature) -> float:
        """The entropy of the answer, given these features. It is rounded, so that noise breaks no tie."""
        columns = [feature.at(modes, states) for feature in known]
        return round(_entropy([*columns, answers], weights) - _entropy(columns, weights), 9)

    def extent(feature: Feature) -> int:
        return int(np.ptp(feature.at(modes, states))) + 1

    varying = [feature for feature in features if extent(feature) > 1]
    candidates = sorted(varying, key=doubt)[:_MOST_CANDIDATES]
    best = min(combinations(candidates, 2), key=lambda two: doubt(*two), default=candidates or features[:1])
    shown = list(pair or best)
    cells = prod(min(extent(feature), _MOST_COLUMNS) for feature in shown)
    room = 0 if panels else min(MOST_PANELS, _MOST_CELLS // cells)
    thirds = [feature for feature in candidates if feature not in shown and extent(feature) <= room]
    third = min(thirds, key=lambda feature: doubt(*shown, feature), default=None)
    if third and doubt(*shown, third) < _WORTH_A_SPLIT * doubt(*shown):
        shown.append(third)
    if not pair:  # A few wide panels are easier to read than many narrow ones.
        shown.sort(key=extent, reverse=True)
    axes = [
        Axis.along(feature, modes, states, most)
        for feature, most in zip(shown, (_MOST_COLUMNS, _MOST_ROWS, MOST_PANELS), strict=False)
    ]
    x, y, split = [*axes, Axis.flat(len(states)), Axis.flat(len(states))][:3]
    fixed = [
        f"{feature.name}={show_scalar(feature.values[feature.at(modes, states)[0]])}"
        for feature in features
        if feature not in varying and len(feature.values) > 1
    ]
    return Sheet(x, y, panels or split, [feature.name for feature in varying if feature not in shown], fixed)


def _entropy(columns: Sequence[Indices], weights: Floats) -> float:
    shares = np.bincount(partition(columns, len(weights))[1], weights) / weights.sum()
    return float(-(shares * np.log(np.maximum(shares, 1e-300))).sum())
