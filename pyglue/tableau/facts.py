"""The facts about policy states that asp/input.lp describes."""

from collections.abc import Iterator, Mapping

import numpy as np

from pyglue.core.arrays import Indices, Mask, entries, indices, marks, owners, partition
from pyglue.core.costs import signs
from pyglue.core.digraph import distinct_edges, reached
from pyglue.core.graphs import components
from pyglue.errors import LimitError
from pyglue.limits import Limits
from pyglue.logic.closure import Next, RewardTest, Unpaid, Until
from pyglue.logic.reward_kinds import kind_of
from pyglue.tableau.deadlines import deadline_facts
from pyglue.tableau.expansion import Expansion
from pyglue.tableau.problem import ROOT, Problem

Truths = Mapping[int, Mask]
"""For P-formulas, and for their negations, the policy states in which they are taken to be true."""
_MOST_CLASSES = 64


class Facts:
    """Only what the tableau can reach is written. With `given` moves, that is under one proposed support."""

    def __init__(self, problem: Problem, *, whole: bool, given: Mask | None = None) -> None:
        self._problem, self._whole, self._given = problem, whole, given
        space = problem.space
        self._used = np.ones(len(space.choices), dtype=bool) if given is None else given
        self._initial = marks(indices([space.initial]), len(space))
        sources, targets = space.edges(self._used)
        self.acting = reached(sources, targets, self._initial) if whole else np.zeros(len(space), dtype=bool)
        """The policy states in which the tableau may ask for an action."""
        self._regions: dict[int, Mask] = {}
        nested = {abs(test.path) for test in problem.nested.values()}
        # Outer scopes have greater numbers, and say where the scopes inside them can start.
        for scope in sorted(problem.views, reverse=True):
            changing = ~problem.steady(scope)
            starts, onward = self.testing if scope in nested else self._initial, changing[sources]
            self._regions[scope] = reached(sources[onward], targets[onward], starts)
            self.acting |= self._regions[scope] & changing
        self.representative: Indices = np.arange(len(space))
        self._deadlines: list[str] = []
        self._quotient: tuple[Indices, Indices] | None = None

    @property
    def testing(self) -> Mask:
        """The policy states in which the tableau may ask for a P-formula."""
        return self.acting | self._initial

    def lump(self, presumed: Truths) -> None:
        """Write one state for each class of the given support's stutter bisimulation, if the formula allows.

        Without X, step bounds and reward bounds, which nodes are positive is the same throughout a class.
        See docs/internals/calculus.md#additions.
        """
        problem, space = self._problem, self._problem.space
        cores = [problem.closure[formula] for formula in problem.closure.below([problem.root])]
        if any(
            isinstance(core, Next | Unpaid) or (isinstance(core, Until) and core.steps is not None) for core in cores
        ):
            return
        sources, targets = space.edges(self._used & self.acting[space.moves.owner])
        views = [view[space.states] for view in problem.views.values()]
        seen = marks(targets, len(space))
        _, colours = partition([self._initial, self.acting, seen, *views, *presumed.values()], len(space))
        examples, classes = partition([_stutter_classes(sources, targets, colours)], len(space))
        self.representative = examples[classes]
        self._quotient = distinct_edges(self.representative[sources], self.representative[targets])

    def cut_short(self, expansion: Expansion) -> None:
        """Leaves the nodes unexpanded that cannot meet a deadline. No program can then be read from the answer set."""
        written = marks(self._written(np.any([self._initial, *self._regions.values()], axis=0)), len(self.acting))
        self._deadlines = list(deadline_facts(self._problem, expansion.sets, written))

    def require_few_nodes(self, expansion: Expansion, limits: Limits) -> None:
        problem = self._problem
        letters = indices(letter for letter, _ in (*expansion.leaves, *expansion.poised, *expansion.tests))
        sets = np.bincount(letters, minlength=len(problem.letters))
        nodes = sum(int(sets[letters].sum()) for _, _, letters in self._views())
        if nodes > limits.nodes:
            raise LimitError(f"the tableau may have {nodes} nodes, more than {limits.nodes}; raise --max-nodes")

    def lines(self, presumed: Truths) -> Iterator[str]:
        problem, space = self._problem, self._problem.space
        yield f"initial({space.initial}). view({space.initial},{ROOT},{problem.root_letter})."
        for number, test in problem.tests.items():
            kind = "reward" if isinstance(test, RewardTest) else "qualitative" if test.qualitative else "quantitative"
            yield f"{kind}({number})."
        yield from self._deadlines
        if self._whole:
            yield "whole."
        if space.guesses_modes and self._given is None:
            yield f"ordered({len(space)})."
        for scope, states, letters in self._views():
            yield from _facts("view", states, np.full(len(states), scope), letters)
        for literal, true in presumed.items():
            states = self._written(true & self.testing)
            yield from _facts("presumed", states, np.full(len(states), literal))
        if self._quotient:
            acting, (sources, targets) = self._written(self.acting), self._quotient
            yield from _facts("given", acting, np.zeros_like(acting))
            yield from _facts("succ", sources, np.zeros_like(sources), targets)
            return
        moves = np.flatnonzero(self._used & self.acting[space.moves.owner])
        states = space.moves.owner[moves]
        places, is_option = moves - space.moves.first_choice[states], space.moves.counts[states] > 1
        is_option &= self._given is None
        yield from _facts("option", states[is_option], places[is_option])
        yield from _facts("given", states[~is_option], places[~is_option])
        edges, first = entries(space.moves.first_edge, moves)
        yield from _facts("succ", states[owners(first)], places[owners(first)], space.moves.targets[edges])
        if problem.closure.counted([problem.root]):
            yield from _facts("spends", states, places, problem.spendings.codes[moves])
        if space.guesses_modes:
            yield from _facts("target", states, places, space.next_modes(moves))
        yield from self._reward_lines(moves, states, places)

    def _reward_lines(self, moves: Indices, states: Indices, places: Indices) -> Iterator[str]:
        """The input of total.lp and average.lp. Each move comes with its policy state and its place there."""
        problem, space = self._problem, self._problem.space

        def about_moves(name: str, chosen: Mask, literal: int) -> Iterator[str]:
            return _facts(name, states[chosen], places[chosen], np.full(chosen.sum(), literal))

        for number, test in problem.tests.items():
            if isinstance(test, RewardTest) and kind_of(test.goal).is_total:
                if sign := space.mdp.costs.infinity(test.name, test.goal):
                    pays = signs(space.rewards(test.name, test.goal))[moves] != 0
                    yield f"total({sign * number})."
                    yield from about_moves("pays", pays, sign * number)
                if kind_of(test.goal).ignores_finite_sums:
                    yield f"finite({-number if not test.comparison.holds(0, test.bound) else number})."
        for number, test in problem.averages.items():
            amounts = space.rewards(test.name, test.goal).take(moves)
            yield f"strict_average({number if test.comparison.strict else -number})."
            for sign in (1, -1):
                yield f"average_bound({sign * number})."
                if sign * test.bound < 0:
                    yield f"zero_favours({sign * number})."
                favours = np.array([sign * (amount - test.bound) > 0 for amount in amounts.table], bool)[amounts.codes]
                yield from about_moves("move_favours", favours, sign * number)

    def _written(self, states: Mask) -> Indices:
        return np.flatnonzero(marks(self.representative[states], len(states)))

    def _views(self) -> Iterator[tuple[int, Indices, Indices]]:
        for scope, region in self._regions.items():
            states = self._written(region)
            yield scope, states, self._problem.views[scope][self._problem.space.states[states]]


def _facts(predicate: str, *columns: Indices) -> Iterator[str]:
    return map(f"{predicate}({','.join(['{}'] * len(columns))}).".format, *(column.tolist() for column in columns))


def _stutter_classes(sources: Indices, targets: Indices, colours: Indices) -> Indices:
    """Classes of one colour whose members can all reach the same other classes without leaving their own."""
    inert = colours[sources] == colours[targets]
    examples, component = partition([components(sources[inert], targets[inert], len(colours))], len(colours))
    sources, targets = distinct_edges(component[sources], component[targets])
    classes, count = colours[examples], 0
    while count < (count := int(classes.max()) + 1):
        if count > _MOST_CLASSES:
            return component  # Finer than need be, but refining takes one search for each class.
        inert = classes[sources] == classes[targets]
        exits, entered, inside = sources[~inert], classes[targets[~inert]], (targets[inert], sources[inert])
        signatures = [reached(*inside, marks(exits[entered == one], len(classes))) for one in np.unique(entered)]
        _, classes = partition([classes, *signatures], len(classes))
    return classes[component]
