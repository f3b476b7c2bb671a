"""Which cell of a map each state lies in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import inf

import numpy as np

from pyglue.core.arrays import Indices, Mask, marks
from pyglue.core.controller import NumberedMdp
from pyglue.core.features import Feature, coordinates_of
from pyglue.core.mdp import Mdp
from pyglue.core.spelling import nearest
from pyglue.core.starts import state_count
from pyglue.errors import InputError

Axes = str | Sequence[str] | None
"""Two names, perhaps as "X,Y"; None to have them guessed."""
_USUAL_NAMES = (("x", "y"), ("col", "row"), ("column", "row"))
_MOST_CELLS = 4_000_000
_LOCAL = 0.6
"""On a grid, at least this share of the changes of a coordinate are by one."""


@dataclass(frozen=True)
class Grid:
    mdp: Mdp
    x: Feature
    y: Feature
    others: list[Feature]

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return _extent(self.y), _extent(self.x)

    @property
    def runs_down(self) -> bool:
        return runs_down(self.y.name)

    @cached_property
    def rows(self) -> Indices:
        """The row of each state, counted from the top."""
        return self.y.codes if self.runs_down else self.shape[0] - 1 - self.y.codes

    @cached_property
    def cells(self) -> Indices:
        """The number of each state's cell, counted row by row. It is -1 if the state has no coordinates."""
        is_placed = (self.x.codes < self.shape[1]) & (self.y.codes < self.shape[0])
        is_placed[state_count(self.mdp) :] = False
        return np.where(is_placed, self.rows.astype(np.int64) * self.shape[1] + self.x.codes, -1)

    @cached_property
    def is_trap(self) -> Mask:
        return traps(self.mdp)

    @cached_property
    def is_shown(self) -> Mask:
        """A trap that shares its cell with other states, as a broken robot does, says nothing about that cell.

        Nor does a state that nothing leads to, such as the face of a cliff.
        """
        model = self.mdp.transitions
        is_entered = marks(np.append(model.targets[model.sources != model.targets], self.mdp.initial), len(model))
        is_placed = (self.cells >= 0) & (is_entered | self.is_trap)
        is_open = marks(self.cells[is_placed & ~self.is_trap], self.shape[0] * self.shape[1])
        return is_placed & ~(self.is_trap & is_open[self.cells])

    def where(self, states: Mask) -> Mask:
        """By row and column, the cells most of whose states are among these."""
        votes = np.bincount(self.cells[self.is_shown], np.where(states, 1, -1)[self.is_shown], np.prod(self.shape))
        return (votes > 0).reshape(self.shape)

    def walls(self) -> tuple[Mask, Mask]:
        """The cells with a wall to their right, and those with one below: no step joins them with that neighbour."""
        model, is_open = self.mdp.transitions, self.where(~self.is_trap)
        kept = self.is_shown[model.sources] & self.is_shown[model.targets]
        one, other = self.cells[model.sources[kept]], self.cells[model.targets[kept]]
        right, below = (
            ~marks(np.minimum(one, other)[abs(one - other) == stride], is_open.size).reshape(self.shape)
            for stride in (1, self.shape[1])
        )
        return right[:, :-1] & is_open[:, :-1] & is_open[:, 1:], below[:-1] & is_open[:-1] & is_open[1:]


def grid_of(mdp: Mdp, axes: Axes = None) -> Grid | None:
    """None if no axes are given, and no two variables move as coordinates do."""
    features = _rows_and_columns(mdp) if isinstance(mdp, NumberedMdp) else coordinates_of(mdp)
    pair = _guess(mdp, features) if axes is None else _named(features, axes)
    if pair is None:
        return None
    if (cells := _extent(pair[0]) * _extent(pair[1])) > _MOST_CELLS:
        if axes is None:
            return None
        raise InputError(f"--map: that map would have {cells} cells, and at most {_MOST_CELLS} can be drawn")
    return Grid(mdp, *pair, [feature for feature in features if feature not in pair])


def require_map(mdp: Mdp, axes: Axes) -> None:
    if not grid_of(mdp, axes) and not coordinates_of(mdp):
        raise InputError("a map needs variables, or names such as (3,4), and the model's states have none; export dot")


def traps(mdp: Mdp) -> Mask:
    """The states that cannot be left."""
    model = mdp.transitions
    return ~marks(model.sources[model.sources != model.targets], len(model))


def is_local(changes: Indices) -> bool:
    return bool(np.count_nonzero(abs(changes) == 1) > _LOCAL * np.count_nonzero(changes))


def runs_down(name: str) -> bool:
    """Whether the axis with this name counts from the top."""
    return "row" in name.lower()


def has_usual_names(one: Feature, other: Feature) -> bool:
    return _are_across_and_up(one, other) or _are_across_and_up(other, one)


def _are_across_and_up(x: Feature, y: Feature) -> bool:
    names = x.name.lower(), y.name.lower()
    return any(across in names[0] and names[0].replace(across, up) == names[1] for across, up in _USUAL_NAMES)


def _extent(feature: Feature) -> int:
    return len(feature.values) - bool(feature.values[-1] == inf)


def _named(features: list[Feature], axes: str | Sequence[str]) -> tuple[Feature, Feature]:
    parts = axes.split(",") if isinstance(axes, str) else axes if isinstance(axes, Sequence) else [axes]
    known = {feature.name: feature for feature in features}
    names = [name if name in known else name.strip() for name in map(str, parts)]
    if all(feature.source == "part" and not feature.name.startswith("state[") for feature in features):
        # The fields of a named tuple can also be named by their places.
        by_place = {f"state[{place}]": name for place, name in enumerate(known)}
        names = [by_place.get(name, name) for name in names]
    if len(names) != 2 or names[0] == names[1]:
        raise InputError(f"--map takes two different variables, as in x,y, not {','.join(names)}")
    for name in names:
        if name not in known:
            raise InputError(f"--map: the model has no variable {name}{nearest(name, known)}")
    return known[names[0]], known[names[1]]


def _guess(mdp: Mdp, features: list[Feature]) -> tuple[Feature, Feature] | None:
    """A coordinate changes alone, and mostly by one. It must both rise and fall, unless it has a usual name."""
    model, walking = mdp.transitions, {}
    kept = ~traps(mdp)[model.targets]
    kept &= model.sources < state_count(mdp)
    sources, targets = model.sources[kept], model.targets[kept]
    for feature in features:
        if feature.is_ordered and not feature.is_boolean:
            change = feature.codes[targets] - feature.codes[sources]
            if is_local(change):
                walking[feature] = np.sign(change).astype(np.int8) * (1 + (abs(change) > 1)).astype(np.int8)
    pairs = [
        (one, other)
        for one, other in combinations(walking, 2)
        if walking[one][walking[other] == 0].any() and walking[other][walking[one] == 0].any()
    ]
    for x, y in (pair for both in pairs for pair in (both, both[::-1])):
        if _are_across_and_up(x, y):
            return x, y
    free = [one for one, change in walking.items() if _extent(one) > 2 and 1 in change and -1 in change]
    pairs = [pair for pair in pairs if all(one in free for one in pair)]
    return max(pairs, key=lambda pair: _extent(pair[0]) * _extent(pair[1]), default=None)


def _rows_and_columns(mdp: NumberedMdp) -> list[Feature]:
    """Grid worlds number their cells row by row, so the two commonest differences of a step give the layout."""
    count, model = state_count(mdp) - len(mdp.ends), mdp.transitions
    numbers = np.array([*range(count), *sorted(mdp.ends, key=mdp.ends.__getitem__), 0])[: len(mdp.names)]
    differences = abs(numbers[model.targets] - numbers[model.sources])[model.sources < count]
    often = np.bincount(differences[differences > 0], minlength=3)
    across, down = sorted(often.argsort(kind="stable")[-2:].tolist())
    if not often[across] or not often[down] or down % across or count % down:
        return []
    column = Feature("column", "part", range(down // across), numbers % down // across)
    row = replace(column, name="row", values=range(count // down), codes=numbers // down)
    return [column, row, replace(column, name="rest", values=range(across), codes=numbers % across)]
