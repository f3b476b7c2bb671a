"""Which pictures a model and its policies get."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from pyglue.core.chain import unzipped
from pyglue.core.features import Feature
from pyglue.core.mdp import Mdp
from pyglue.core.policy import Policy
from pyglue.logic.formulas import Query
from pyglue.search.promises import Promise
from pyglue.views.comparison import MOST_POLICIES, MOST_ROWS
from pyglue.views.conduct import FEW_LEAVES, Timeline, rule_of_thumb, time_by_action, timeline_of
from pyglue.views.drawing import Drawing, draw, draw_memory
from pyglue.views.export.trees import tree_lines
from pyglue.views.findings import Findings
from pyglue.views.maps.grid import Axes, Grid, grid_of
from pyglue.views.maps.mosaic import Mosaic, Readings, action_mosaic, promise_mosaic, trouble_mosaic
from pyglue.views.maps.palette import Key, Palette
from pyglue.views.maps.picture import Picture
from pyglue.views.maps.remarks import Remarks
from pyglue.views.maps.runs import Runs
from pyglue.views.maps.sheet import MOST_PANELS
from pyglue.views.maps.traffic import has_moves
from pyglue.views.modes import ModeNames, mode_changes
from pyglue.views.templating import TEMPLATES
from pyglue.views.text import short_tree
from pyglue.views.wording import Section

_LONG_TABLE, _MOST_LEAVES, _MOST_PROMISES = 12, 200, 8


class Pictures:
    """A tiny model is drawn as a graph, and a grid with arrows. Any other gets coloured cells and simulated runs.

    The promises are those of the first policy, and `trouble` has the states that break each bound if there is none.
    """

    def __init__(
        self,
        mdp: Mdp,
        policies: Sequence[Policy],
        queries: Sequence[Query] = (),
        axes: Axes = None,
        *,
        promises: Sequence[Promise] = (),
        trouble: Mapping[str, Sequence[int]] = {},
        found: Findings | None = None,
    ) -> None:
        self._mdp, self._queries, self._found, self._trouble = mdp, queries, found, trouble
        self._names = ModeNames(policies[:MOST_POLICIES])
        self.policies = [*map(self._names.shortened, policies[:MOST_POLICIES]), *policies[MOST_POLICIES:]]
        self._first = policies[0] if policies else Policy(mdp, mdp.memory, {})
        self._readings = [Readings.of(promise) for promise in promises[:_MOST_PROMISES] if promise.triggers]
        grid = grid_of(mdp, axes)
        self._grid: Grid | None = grid if grid and has_moves(grid) else None
        self._pair: Sequence[Feature] = (grid.x, grid.y) if grid and (axes or self._grid) else ()

    @cached_property
    def drawing(self) -> Drawing | None:
        found = self._found
        return draw(self._first, found.necessary, found.forbidden) if found else draw(self._first)

    @cached_property
    def arrows(self) -> str:
        if not self._grid:
            return ""
        found = self._found
        remarks = Remarks.of(self._first, found.claims, found.why, found.conflict) if found else None
        picture = Picture(self._grid, self.policies, self._queries, remarks)
        return TEMPLATES.get_template("map.svg").render(map=picture)

    @cached_property
    def actions(self) -> str:
        """The map for actions that are no moves. It frames the states asked about, or else the tight ones."""
        if self._grid or not self.policies:
            return ""
        framed, meaning = [at for one in self._readings for at in one.tight], "a promise is tight"
        if self._found and self._found.why:
            framed, meaning = list(Remarks.of(self._first, None, self._found.why, None).asked), "the state asked about"
        return _svg(action_mosaic(self._runs, self._palette, self._pair, framed, meaning))

    @cached_property
    def map(self) -> str:
        """A graph of the whole model leaves nothing for coloured cells to add, unless their axes were named."""
        return self.arrows or (self.actions if self._pair or not self.drawing else "")

    @cached_property
    def promise_maps(self) -> list[tuple[str, str]]:
        maps = [(one.promise.bound, _svg(promise_mosaic(self.policies[0], one, self._pair))) for one in self._readings]
        return [(bound, svg) for bound, svg in maps if svg]

    @cached_property
    def trouble_maps(self) -> list[tuple[str, str]]:
        """The map of an explanation on a grid has the crosses already."""
        if self._grid and self._found:
            return []
        troubles = list(self._trouble.items())[:_MOST_PROMISES]
        maps = [(bound, _svg(trouble_mosaic(self._mdp, states, self._pair))) for bound, states in troubles]
        return [(bound, svg) for bound, svg in maps if svg]

    @cached_property
    def tree(self) -> list[str]:
        tree = short_tree(self.policies[0], _LONG_TABLE, _MOST_LEAVES) if len(self.policies) == 1 else None
        return tree_lines(tree, briefly=True) if tree else []

    @cached_property
    def rule(self) -> tuple[list[str], float] | None:
        """A short tree in place of one that is too long to take in, and the share of steps that follow it."""
        if len(self.policies) != 1 or not self._shows_runs or 0 < len(self.tree) <= 1.5 * FEW_LEAVES:
            return None
        rule = rule_of_thumb(self._runs[0]) if len(self._first.choices) > _LONG_TABLE else None
        return rule and (tree_lines(rule[0]), rule[1])

    @cached_property
    def shares(self) -> list[tuple[Key, float]]:
        return time_by_action(self._runs[0], self._palette) if self._shows_runs else []

    @cached_property
    def timeline(self) -> Timeline | None:
        if not self._shows_runs:
            return None
        triggers = [at for one in self._readings for at in one.places]
        return timeline_of(self._runs[0], self._palette, self._runs[0].chain.nodes(*unzipped(triggers)))

    @cached_property
    def automaton(self) -> Drawing | None:
        return draw_memory(self.policies[0]) if self.policies else None

    @cached_property
    def memory(self) -> list[Section]:
        names = [Section("Names of modes", (), self._names.header, self._names.rows)] if self._names.rows else []
        if not self.policies or not self.policies[0].memory:
            return names
        changes = mode_changes(self.policies[0], MOST_ROWS)
        title = "Memory" if len(self.policies) == 1 else "Memory of policy 1"
        omitted = [f"{changes.total - MOST_ROWS} more changes are left out."] if changes.total > MOST_ROWS else []
        return [Section(title, [changes.summary, *omitted], changes.header, changes.rows), *names]

    @property
    def _shows_runs(self) -> bool:
        return bool(self.policies) and not self._grid and not self.drawing

    @cached_property
    def _runs(self) -> list[Runs]:
        return [Runs(policy, self._queries) for policy in self.policies[:MOST_PANELS]]

    @cached_property
    def _palette(self) -> Palette:
        return Palette(self._runs)


def _svg(mosaic: Mosaic | None) -> str:
    return TEMPLATES.get_template("mosaic.svg").render(mosaic=mosaic) if mosaic else ""
