"""Maps of coloured cells, for any model with variables: its actions, a promise's values, or the place of a conflict."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from pyglue.core.arrays import Floats, Indices, marks, nearest_float
from pyglue.core.chain import unzipped
from pyglue.core.features import Feature, coordinates_of, mode_features
from pyglue.core.mdp import Mdp
from pyglue.core.policy import Policy, PolicyState
from pyglue.core.starts import state_count
from pyglue.search.promises import Promise
from pyglue.views.maps.palette import LIGHT, Key, Palette
from pyglue.views.maps.runs import Runs
from pyglue.views.maps.sheet import Axis, Sheet, sheet_of

_LEAST_PART, _MOST_COLUMNS_WITH_NUMBERS = 0.04, 22
_SHADES = (Key("", "#cc4402", LIGHT), Key("", "#fd9a4c"), Key("", "#fdd0a2"), Key("", "#fff3e6"))
_LEVELS = (0.05, 0.25, 0.6)
"""Where one shade gives way to the next, as a share of the way from a promise's threshold to its best value."""
_LEAST_SPAN = 0.1
"""That way is at least this share of the threshold, so that values which are all tight do not get light shades."""


@dataclass
class Tile:
    parts: list[tuple[Key, float]]
    """Each with its share of the tile's width."""
    tooltip: str
    is_framed: bool = False


@dataclass
class Mosaic:
    sheet: Sheet
    tiles: dict[int, Tile]
    """By the number of the cell."""
    keys: Sequence[Key]
    frame: str = ""
    """What a frame around a tile means."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Readings:
    """The values of a nested bound in the modes and states that rely on it."""

    promise: Promise
    places: list[PolicyState]
    values: Floats

    @classmethod
    def of(cls, promise: Promise) -> "Readings":
        return cls(promise, list(promise.values), np.array([*promise.values.values()]))

    def short(self, estimate: float) -> str:
        """Three digits, with a sign if they would make it look certain, or make a broken promise look kept."""
        text, threshold = f"{estimate:.3g}", nearest_float(self.promise.threshold)
        error, is_lower = float(text) - estimate, self.promise.is_lower_bound
        looks_kept = estimate < threshold <= float(text) if is_lower else estimate > threshold >= float(text)
        if abs(error) > 1e-9 * abs(estimate) and (text == "1" or looks_kept):
            return f"{'<' if error > 0 else '>'}{text}"
        return text

    @property
    def slacks(self) -> Floats:
        """How far each value is on the safe side of the threshold."""
        excess = self.values - nearest_float(self.promise.threshold)
        return excess if self.promise.is_lower_bound else -excess

    @property
    def levels(self) -> Indices:
        """The shade of each value. The tight ones have 0."""
        least = _LEAST_SPAN * abs(nearest_float(self.promise.threshold))
        span = self.slacks.max(where=np.isfinite(self.slacks), initial=least)
        return np.searchsorted(span * np.array(_LEVELS), self.slacks)

    @property
    def tight(self) -> list[PolicyState]:
        return list(compress(self.places, self.levels == 0))


def action_mosaic(
    all_runs: Sequence[Runs], palette: Palette, pair: Sequence[Feature], framed: Sequence[PolicyState], frame: str
) -> Mosaic | None:
    """A cell is divided among the actions by their time. Several policies get a panel each; frames go on the first."""
    columns, policy = [], all_runs[0].policy
    for number, runs in enumerate(all_runs):
        nodes, chain = runs.nodes, runs.chain
        is_framed = np.isin(nodes, chain.nodes(*unzipped(list(framed)))) & (number == 0)
        own = chain.modes[nodes], chain.states[nodes], palette.places[runs.actions.codes], runs.time, is_framed
        columns.append([column[runs.time > 0] for column in (*own, np.full(len(nodes), number))])
    modes, states, answers, time, is_framed, numbers = map(np.concatenate, zip(*columns, strict=True))
    if not len(states) or not (features := _features(policy.mdp, pair)):
        return None
    panels = Axis("policy", [str(n + 1) for n in range(len(all_runs))], numbers) if len(all_runs) > 1 else None
    features += [] if panels else mode_features(policy.memory)
    # The root gives a say to the rare states too, such as those after a failure.
    sheet = sheet_of(features, modes, states, answers, np.sqrt(time), pair, panels)
    cells, inverse = np.unique(sheet.cells, return_inverse=True)
    spent = np.zeros((len(cells), len(palette.keys)))
    np.add.at(spent, (inverse, answers), time)
    has_frame = marks(inverse[is_framed], len(cells))
    tiles = {}
    for place, cell in enumerate(cells.tolist()):
        shares = spent[place] / spent[place].sum()
        parts = [(key, share) for key, share in zip(palette.keys, shares.tolist(), strict=True) if share >= _LEAST_PART]
        tooltip = ", ".join(f"{key.name} {share:.0%}" for key, share in parts)
        tiles[cell] = Tile(parts, tooltip, bool(has_frame[place]))
    notes = ["A blank cell is never reached, or the run is over there."]
    if any(len(tile.parts) > 1 for tile in tiles.values()):
        causes = " or ".join(filter(None, [", ".join(sheet.hidden), "chance"]))
        notes.append(f"A split cell shows the actions' shares of the time; {causes} decides.")
    return Mosaic(sheet, tiles, palette.keys, frame if has_frame.any() else "", notes)


def promise_mosaic(policy: Policy, readings: Readings, pair: Sequence[Feature]) -> Mosaic | None:
    """Each cell shows the worst value among its states."""
    if not (features := _features(policy.mdp, pair)):
        return None
    levels, values, (modes, states) = readings.levels, readings.values, unzipped(readings.places)
    features += mode_features(policy.memory)
    sheet = sheet_of(features, modes, states, levels, np.ones(len(states)), pair)
    order = np.argsort(readings.slacks, kind="stable")
    cells, first = np.unique(sheet.cells[order], return_index=True)
    tiles = {}
    for cell, worst in zip(cells.tolist(), order[first].tolist(), strict=True):
        number = readings.short(values[worst]).removeprefix("0") or "0"
        key = replace(_SHADES[levels[worst]], letters=number if sheet.shape[2] <= _MOST_COLUMNS_WITH_NUMBERS else "")
        tiles[cell] = Tile([(key, 1)], f"{values[worst]:.6g} in {policy.mdp.names[states[worst]]}")
    tiles[int(sheet.cells[order[0]])].is_framed = True
    keys = [
        replace(shade, name=" to ".join(dict.fromkeys(map(readings.short, (own.min(), own.max())))))
        for level, shade in enumerate(_SHADES)
        if len(own := values[levels == level])
    ]
    notes = ["Darker is tighter. The promise is not triggered in a blank cell."]
    notes += [f"Wherever it is triggered, {', '.join(sheet.fixed)}."] if sheet.fixed else []
    notes += [f"A cell shows its worst case of {', '.join(sheet.hidden)}."] if sheet.hidden else []
    return Mosaic(sheet, tiles, keys, "the worst", notes)


def trouble_mosaic(mdp: Mdp, troubled: Sequence[int], pair: Sequence[Feature]) -> Mosaic | None:
    """Marks some states among all those of the model."""
    if not troubled or not (features := _features(mdp, pair)):
        return None
    states = np.arange(state_count(mdp))
    is_troubled = np.isin(states, troubled)
    sheet = sheet_of(features, 0 * states, states, is_troubled.astype(int), np.ones(len(states)), pair)
    every, some = Key("in all its states", "#b3261e", LIGHT, "✗"), Key("in some", "#f2b0a9", letters="/")
    none = Key("none found", "#eef1f5")
    sizes, counts = np.bincount(sheet.cells), np.bincount(sheet.cells, is_troubled).astype(int)
    tiles = {}
    for cell in np.flatnonzero(sizes).tolist():
        key = every if counts[cell] == sizes[cell] else some if counts[cell] else none
        tiles[cell] = Tile([(key, 1)], f"{counts[cell]} of {sizes[cell]} states")
    notes = [f"The states of a cell differ in {', '.join(sheet.hidden)}."] if sheet.hidden else []
    return Mosaic(sheet, tiles, [every, some, none], notes=notes)


def _features(mdp: Mdp, pair: Sequence[Feature]) -> list[Feature]:
    """The pair need not be among the variables: those of a numbered grid are worked out from its steps."""
    return [*pair, *(feature for feature in coordinates_of(mdp) if all(feature.name != one.name for one in pair))]
