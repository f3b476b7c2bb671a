"""The shapes of a map, in units of one cell."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import cycle, groupby, pairwise, starmap
from math import ceil, cos, pi, sin

import numpy as np

from pyglue.core.arrays import Indices, Mask, indices, marks, partition
from pyglue.core.features import Feature, mode_features
from pyglue.core.policy import Policy, PolicyState
from pyglue.core.spelling import show_scalar
from pyglue.core.starts import initial_states
from pyglue.logic.formulas import Query
from pyglue.views.maps.grid import Grid
from pyglue.views.maps.remarks import Remarks
from pyglue.views.maps.sheet import MOST_PANELS
from pyglue.views.maps.traffic import STAYS, Traffic, headings

Case = dict[Feature, int]
"""What the states of a panel have in common."""
_SMALLEST_MARK, _INSET = 9, 2
_WIDTH, _LARGEST_CELL, _SMALLEST_CELL, _MARGIN = 900, 44, 13, 40
_LEVELS = (0.004, 0.04, 0.15, 0.4, 0.8)
"""A share of the visits to a typical cell of the route. The busiest cell is no measure, as a run may idle there."""
_COLOURS = ("#17753c", "#8e44ad", "#b8860b", "#c2185b", "#00838f", "#795548", "#6b7d00", "#b3261e")
_TRAP_COLOURS = ("#39424e", "#17753c", "#8e44ad", "#795548")
_FEW_CELLS, _VAST, _MOST_STROKES = 4, 0.25, 24_000


@dataclass(frozen=True)
class Region:
    name: str
    colour: str
    fill: str = ""
    outline: str = ""
    is_solid: bool = False
    letters: Sequence[tuple[int, int, int]] = ()
    """A column, a row, and how many letters stand there already."""
    is_vast: bool = False
    """Its outline is dotted, or it would pass for a wall."""


@dataclass
class Panel:
    title: str
    shades: list[str] = field(default_factory=list)
    arrows: str = ""
    random: str = ""
    rings: str = ""
    dots: str = ""
    """The cells whose other states or modes have different arrows."""
    route: str = ""
    starts: str = ""
    necessary: str = ""
    forbidden: str = ""
    asked: str = ""
    failing: str = ""
    lost: str = ""
    """Where the failing run ends."""


class Picture:
    """One policy gets a panel for each mode, and several get one each. On a large grid an arrow stands for a block."""

    def __init__(
        self, grid: Grid, policies: Sequence[Policy], queries: Sequence[Query] = (), remarks: Remarks | None = None
    ) -> None:
        """The remarks are about the first policy."""
        self.grid, (self.height, self.width) = grid, grid.shape
        traffics = [Traffic(grid, policy, queries) for policy in policies[:MOST_PANELS]]
        self.merged: list[str] = []
        """What the states of one cell may differ in."""
        parts = [
            (f"policy {number}" if len(traffics) > 1 else title, traffic, nodes, case, remarks if number == 1 else None)
            for number, traffic in enumerate(traffics, 1)
            for title, nodes, case in self._split(traffic, is_alone=len(traffics) == 1)
        ]
        self.across = max(len(parts), 1) if len(parts) < 4 else 2 if len(parts) == 4 else 3
        room = min(_WIDTH / self.across - _MARGIN, 560)
        self.scale = min(room / max(grid.shape), _LARGEST_CELL)
        self.block = 1 if self.scale >= 0.7 * _SMALLEST_CELL else ceil(1.4 * _SMALLEST_CELL / self.scale)
        self.panels = [self._panel(*part) for part in parts] or [Panel("", starts=self._starts())]
        broken = dict.fromkeys(
            self._middle(state) for state in (remarks.breaches if remarks else ()) if grid.is_shown[state]
        )
        self.breaches = "" if policies else "".join(_cross(*middle, 0.2) for middle in broken)
        self.void = _filled(~grid.where(grid.is_shown))
        right, below = grid.walls()
        are_few = right.sum() + below.sum() < min(right.size + below.size, _MOST_STROKES) / 3
        self.walls = _lines(below, right, 1) if are_few else ""
        self.undrawn: list[str] = []
        self.regions = list(self._regions())

    def ticks(self, axis: Feature, count: int) -> list[tuple[float, str]]:
        strides = (digit * 10**power for power in range(8) for digit in (1, 2, 5))
        places = range(0, count, next(stride for stride in strides if stride * self.scale >= 24))
        is_flipped = axis is self.grid.y and not self.grid.runs_down
        return [(count - p - 0.5 if is_flipped else p + 0.5, show_scalar(axis.values[p])[:6]) for p in places]

    def _split(self, traffic: Traffic, is_alone: bool) -> Iterator[tuple[str, Indices, Case]]:
        """Splits the states into panels by the mode and the further variables, as long as the panels stay few."""
        chain, grid = traffic.chain, self.grid
        nodes = np.flatnonzero(grid.is_shown[chain.states] & (traffic.visits > 0) & ~traffic.is_end)
        modes, states = chain.modes[nodes], chain.states[nodes]
        chosen: list[Feature] = []
        for feature in [*mode_features(traffic.policy.memory), *grid.others]:
            if len(np.unique(feature.at(modes, states))) > 1:
                first, _ = partition([one.at(modes, states) for one in (*chosen, feature)], len(nodes))
                if is_alone and len(first) <= (MOST_PANELS if feature.source == "mode" else 4):
                    chosen.append(feature)
                elif feature.name not in self.merged:
                    self.merged.append(feature.name)
        if not chosen:
            yield "", np.flatnonzero(grid.is_shown[chain.states]), {}
            return
        first, group = partition([one.at(modes, states) for one in chosen], len(nodes))
        for place in np.sort(first).tolist():
            case = {one: int(one.at(modes, states)[place]) for one in chosen}
            values = [(one, one.values[code]) for one, code in case.items()]
            words = [f"mode {v}" if one.source == "mode" else f"{one.name}={show_scalar(v)}" for one, v in values]
            yield ", ".join(words), nodes[group == group[place]], case

    def _panel(self, title: str, traffic: Traffic, nodes: Indices, case: Case, remarks: Remarks | None) -> Panel:
        grid, block, visits = self.grid, self.block, traffic.visits
        shape = ceil(self.height / block), ceil(self.width / block)
        states = traffic.chain.states
        blocks = grid.rows[states] // block * shape[1] + grid.x.codes[states] // block
        often = np.bincount(blocks[nodes], visits[nodes], shape[0] * shape[1]).reshape(shape)
        is_inside, route = marks(nodes, len(states)), traffic.route()
        on_route = [often.flat[blocks[node]] for node in route if is_inside[node] and visits[node] > 0]
        levels = np.searchsorted(_LEVELS, often / (np.median(on_route) if len(on_route) else often.max() or 1))
        panel = Panel(title, [_filled(levels == level + 1) for level in range(len(_LEVELS))])

        acting = nodes[~traffic.is_end[nodes]]
        acting = acting[np.argsort(-visits[acting], kind="stable")]
        _, first, inverse = np.unique(blocks[acting], return_index=True, return_inverse=True)
        dissent = traffic.conduct[acting] != traffic.conduct[acting[first]][inverse]
        varies = marks(inverse[dissent & (visits[acting] > 0)], len(first)) & (block == 1)
        for node, has_others in zip(acting[first].tolist(), varies.tolist(), strict=True):
            row, column = divmod(int(blocks[node]), shape[1])
            _add_choice(panel, traffic, node, column + 0.5, row + 0.5)
            if has_others:
                panel.dots += f"M{column + 0.84:g} {row + 0.84:g}h0"

        route = [node for node in route if grid.cells[states[node]] >= 0]
        steps = [(node, after) for node, after in pairwise(route) if is_inside[node]]
        last = None
        for node, after in steps:
            if node != last:
                panel.route += f"M{self._centre(states[node])}"
            panel.route += f"L{self._centre(states[after])}"
            last = after
        start = np.array([0]) if grid.mdp.start == "state" else traffic.chain.successors(np.array([0]))
        panel.starts = self._starts() if is_inside[start].any() else ""
        if remarks:
            self._remark(panel, remarks, case, set(traffic.chain.pairs(acting[first])))
        return panel

    def _remark(self, panel: Panel, remarks: Remarks, case: Case, drawn: set[PolicyState]) -> None:
        """Where a cell stands for several cases, only the claims about the one that is `drawn` are marked."""
        grid = self.grid

        def belongs(place: PolicyState) -> bool:
            is_the_case = all(one.codes[place[one.source != "mode"]] == code for one, code in case.items())
            return is_the_case and bool(grid.cells[place[1]] >= 0)

        def marked(uses: Sequence[tuple[PolicyState, int]]) -> Iterator[tuple[float, float, int]]:
            uses = [use for use in uses if self.block == 1 and belongs(use[0]) and (use[0] in drawn or not self.merged)]
            for ((_, state), _), heading in zip(uses, headings(grid, indices(use[1] for use in uses)), strict=True):
                yield *self._middle(state), int(heading)

        panel.necessary = "".join(
            _ring(x, y) if heading == STAYS else _arrow(x, y, heading, -0.27, 0.27)
            for x, y, heading in marked(remarks.necessary)
        )
        panel.forbidden = "".join(starmap(_bar, marked(remarks.forbidden)))
        size = max(0.56, _SMALLEST_MARK / self.scale)
        panel.asked = "".join(_ring(*self._middle(place[1]), size) for place in remarks.asked if belongs(place))
        # A trap that is not shown may have any coordinates.
        run = [place for place in remarks.failing if grid.is_shown[place[1]]]
        steps = [(place[1], after[1]) for place, after in pairwise(run) if belongs(place)]
        panel.failing = "".join(f"M{self._centre(state)}L{self._centre(after)}" for state, after in steps)
        if run and belongs(run[max(len(run) - 2, 0)]):
            panel.lost = _cross(*self._middle(run[-1][1]), size / 2.5)

    def _middle(self, state: int) -> tuple[float, float]:
        return self.grid.x.codes[state] + 0.5, self.grid.rows[state] + 0.5

    def _centre(self, state: int) -> str:
        return "{:g} {:g}".format(*self._middle(state))

    def _starts(self) -> str:
        placed = (state for state in initial_states(self.grid.mdp) if self.grid.cells[state] >= 0)
        return "".join(f"M{centre}h0" for centre in list(dict.fromkeys(map(self._centre, placed)))[:400])

    def _regions(self) -> Iterator[Region]:
        grid, colours, dark = self.grid, iter(_COLOURS), cycle(_TRAP_COLOURS)
        traps, room = grid.where(grid.is_trap), _MOST_STROKES // len(self.panels)
        unnamed, framed = traps.copy(), Counter[tuple[int, int]]()
        sizes = {label: np.count_nonzero(grid.mdp.label(label)) for label in grid.mdp.labels if label != "init"}
        for name in sorted(filter(sizes.get, sizes), key=sizes.__getitem__):
            cells = grid.where(grid.mdp.label(name))
            is_few, is_solid = bool(cells.sum() <= _FEW_CELLS), bool(traps[cells].all())
            fill = _filled(cells)
            if not fill or fill.count("h") > room:
                self.undrawn.append(name)
            elif is_solid and not is_few:
                if unnamed[cells].any():
                    yield Region(name, next(dark), fill, is_solid=True)
                else:
                    self.undrawn.append(name)
                unnamed &= ~cells
            elif not (colour := next(colours, "")):
                self.undrawn.append(name)
            elif is_few:
                letters = [(column, row) for row, column in np.argwhere(cells).tolist()]
                unnamed &= ~cells
                frames = "".join(_frame(*cell, min((framed[cell] + 1) * _INSET / self.scale, 0.3)) for cell in letters)
                fill = fill if is_solid else ""
                yield Region(name, colour, fill, frames, letters=[(*cell, framed[cell]) for cell in letters])
                framed.update(letters)
            else:
                outline = _outline(cells) if self.block == 1 else ""
                yield Region(name, colour, fill if self.block > 1 else "", outline, is_vast=bool(cells.mean() > _VAST))
        if 0 < (fill := _filled(unnamed)).count("h") <= room:
            yield Region("no way out", "#8a929e", fill, is_solid=True)


def _add_choice(panel: Panel, traffic: Traffic, node: int, x: float, y: float) -> None:
    own = slice(*traffic.chain.first_action[node : node + 2])
    shares = np.bincount(traffic.headings[own], traffic.shares[own])
    for heading in np.flatnonzero(shares).tolist():
        if traffic.is_random[node]:
            panel.random += _ring(x, y) if heading == STAYS else _arrow(x, y, heading, 0, 0.16 + 0.32 * shares[heading])
        elif heading == STAYS:
            panel.rings += _ring(x, y)
        else:
            panel.arrows += _arrow(x, y, heading, -0.27, 0.27)


def _point(x: float, y: float, heading: int, along: float, aside: float = 0) -> str:
    dx, dy = cos(heading * pi / 4), sin(heading * pi / 4)
    return f"{round(x + along * dx - aside * dy, 2):g} {round(y + along * dy + aside * dx, 2):g}"


def _ring(x: float, y: float, radius: float = 0.16) -> str:
    return f"M{x - radius:g} {y:g}a{radius:.3g} {radius:.3g} 0 1 0 0-.01"


def _frame(column: int, row: int, inset: float) -> str:
    """The outline lies inside the cell, where those of other labels do not hide it."""
    side = f"{1 - 2 * inset:.2f}"
    return f"M{column + inset:.2f} {row + inset:.2f}h{side}v{side}h-{side}z"


def _cross(x: float, y: float, reach: float) -> str:
    return "".join(f"M{_point(x, y, way, -1.4 * reach)}L{_point(x, y, way, 1.4 * reach)}" for way in (1, 3))


def _bar(x: float, y: float, heading: int) -> str:
    """Draws a bar across the exit of the cell. An action that stays gets a short bar in a corner."""
    heading, along, reach = (3, 0.45, 0.12) if heading == STAYS else (heading, 0.4, 0.24)
    return f"M{_point(x, y, heading, along, -reach)}L{_point(x, y, heading, along, reach)}"


def _arrow(x: float, y: float, heading: int, tail: float, tip: float) -> str:
    at, barb = partial(_point, x, y, heading), 0.07 + 0.18 * (tip - tail)
    return f"M{at(tail)}L{at(tip)}M{at(tip - barb, barb * 0.8)}L{at(tip)} {at(tip - barb, -barb * 0.8)}"


def _runs(cells: Mask) -> Iterator[tuple[int, int, int]]:
    """The row, first column and length of each stretch."""
    rows, columns = np.diff(cells.astype(np.int8), prepend=0, append=0).nonzero()
    return zip(rows[::2].tolist(), columns[::2].tolist(), (columns[1::2] - columns[::2]).tolist(), strict=True)


def _filled(cells: Mask) -> str:
    """Draws the cells as lines that are one cell wide, which takes a third of the text that rectangles would."""
    parts = []
    for row, runs in groupby(_runs(cells), key=lambda run: run[0]):
        parts.append(f"M0 {row}.5")
        end = 0
        for _, column, length in runs:
            parts.append(f"m{column - end} 0h{length}")
            end = column + length
    return "".join(parts)


def _lines(level: Mask, upright: Mask, offset: int) -> str:
    return "".join(
        [f"M{column} {row + offset}h{length}" for row, column, length in _runs(level)]
        + [f"M{column + offset} {row}v{length}" for column, row, length in _runs(upright.T)]
    )


def _outline(cells: Mask) -> str:
    level, upright = (np.diff(cells, axis=axis, prepend=False, append=False) for axis in (0, 1))
    return _lines(level, upright, 0)
