"""The facts that spare the tableau of a large proposal the nodes which are too far from the goal of a bounded until."""

from collections.abc import Iterator

import numpy as np

from pyglue.core.arrays import Mask
from pyglue.core.graphs import Graph
from pyglue.logic.closure import Proposition, RewardTest, Until
from pyglue.logic.formulas import STEPS
from pyglue.tableau.problem import Problem
from pyglue.tableau.sets import FormulaSets


def deadline_facts(problem: Problem, sets: FormulaSets, written: Mask) -> Iterator[str]:
    """`due` and `far` of asp/input.lp. One bound of one until is taken for each set."""
    closure, goals = problem.closure, dict[tuple[int, str | None], int]()
    # A reward depends on what the policy does even where its goal is surely met.
    collecting = {abs(test.path) for test in problem.tests.values() if isinstance(test, RewardTest)}
    for number, members in enumerate(sets.members):
        bounds = (
            (core.right, name, units)
            for member in sorted(members)
            if member > 0
            and isinstance(core := closure[member], Until)
            and isinstance(closure[core.right], Proposition)
            for name, is_lower, units in (*core.remainders, (STEPS, False, core.steps))
            if not is_lower and units is not None
        )
        if sets.scopes[number] not in collecting and (bound := next(bounds, None)):
            yield f"due({number},{goals.setdefault(bound[:2], len(goals))},{bound[2]})."
    mdp, model = problem.space.mdp, problem.space.mdp.transitions
    graph = Graph(model.first_choice, model.first_edge, model.targets, np.empty(0))
    for (right, name), goal in goals.items():
        needed = graph.least_costs(mdp.costs.budgets.units(name), problem.where(right))[problem.space.states]
        # clingo's numbers have 32 bits, and no bound comes near that.
        for q in np.flatnonzero(written & (needed < 2**31)).tolist():
            yield f"far({q},{goal},{int(needed[q])})."
