"""Runs that have too little left to meet a lone bounded until. Deciding them at once can spare most of a product."""

from collections.abc import Sequence

import numpy as np

from pyglue.core.arrays import Floats, Indices, Mask
from pyglue.core.graphs import Graph
from pyglue.logic.closure import Proposition, Unpaid, Until
from pyglue.logic.progression import FAILED, MET
from pyglue.search.bounds.automaton import Automaton
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.states import AutomatonState
from pyglue.tableau.problem import Problem

_MOST_ENTRIES = 10_000_000  # The most that each state can earn in each number of steps is listed up to this size.


class Deadlines:
    def __init__(self, problem: Problem, automaton: Automaton, until: Until, goal: Mask, *, is_wanted: bool) -> None:
        model, budgets = problem.space.mdp.transitions, problem.space.mdp.costs.budgets
        graph = Graph(model.first_choice, model.first_edge, model.targets, np.empty(0))
        self._closure, self._automaton, self._states = problem.closure, automaton, problem.space.states
        self._missed, self._bounds = FAILED if is_wanted else MET, until.remainders
        self._steps = graph.distances(np.ones(len(graph.owner), dtype=bool), goal)
        self._least: dict[int, Floats] = {}
        """For the place of each upper bound: what each state has to spend to get to the goal."""
        self._most: dict[int, Floats] = {}
        """For the place of each lower bound: what each state can earn in each number of steps."""
        for place, (name, is_lower, _) in enumerate(until.remainders, 1):
            if not is_lower:
                self._least[place] = graph.least_costs(budgets.units(name), goal)
            elif until.steps and until.steps * graph.size <= _MOST_ENTRIES:
                self._most[place] = _most_earned(graph, budgets.units(name).astype(float), until.steps)
        self._left: Floats = np.empty((0, 1 + len(until.remainders)))
        """For each state of the automaton the steps and the remainders that it has left, or nan."""

    @classmethod
    def of(cls, problem: Problem, automaton: Automaton, objectives: Sequence[Objective]) -> "Deadlines | None":
        closure = problem.closure
        if len(objectives) != 1 or objectives[0].reward:
            return None
        until = closure[path := closure.beyond(objectives[0].path)[0]]
        if not (
            isinstance(until, Until) and (until.steps or until.remainders) and closure.is_state_formula(until.left)
        ):
            return None
        if not isinstance(closure[until.right], Proposition):
            return None
        return cls(problem, automaton, until, problem.where(until.right), is_wanted=path > 0)

    def applied(self, states: Indices, q: Indices) -> Indices:
        """The automaton's states, with a final one for each that is late in its policy state."""
        if new := self._automaton.states[len(self._left) :]:
            self._left = np.vstack([self._left, list(map(self._left_in, new))])
        steps, at = self._left[states, 0], self._states[q]
        is_late = self._steps[at] > steps
        for place, least in self._least.items():
            is_late |= least[at] > self._left[states, place]
        for place, most in self._most.items():
            is_late |= most[np.nan_to_num(steps).astype(np.int64), at] < self._left[states, place]
        return np.where(is_late, self._automaton.decided(self._missed), states) if is_late.any() else states

    def _left_in(self, state: AutomatonState) -> list[float]:
        """The steps include the one that is about to be taken."""
        steps, units = np.nan, {}
        match [self._closure[formula] for term in state.after[0] for formula in term if not state.asks]:
            case [Until(steps=int(later), remainders=())]:
                steps = later + 1
            case [Unpaid(until)]:
                steps, units = until.steps or np.nan, {one[:2]: one.units for one in until.remainders}
        return [steps, *(units.get(bound[:2], np.nan) for bound in self._bounds)]


def _most_earned(graph: Graph, units: Floats, steps: int) -> Floats:
    most = np.zeros((steps + 1, graph.size))
    for count in range(steps):
        most[count + 1] = graph.greatest(units + np.maximum.reduceat(most[count, graph.target], graph.first_edge[:-1]))
    return most
