"""The optimum of one query over all policies, from many states at once."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from math import inf

import numpy as np

from pyglue.core.arrays import NONE, Mask, indices
from pyglue.core.digraph import reached
from pyglue.core.mdp import Mdp
from pyglue.core.space import PolicySpace
from pyglue.limits import Limits
from pyglue.logic.formulas import (
    TRUE,
    Comparison,
    Not,
    Probability,
    ProbabilityQuery,
    Query,
    Reward,
    Verbatim,
    is_co_safe,
)
from pyglue.logic.reward_kinds import kind_of
from pyglue.runtime.work import UNLIMITED
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.parameters import Parameters
from pyglue.search.bounds.product import Product
from pyglue.search.bounds.relaxation import Relaxation
from pyglue.search.bounds.states import TooLargeError
from pyglue.tableau.problem import Problem

_HALF = Fraction(1, 2)


def optima(
    mdp: Mdp, query: Query, states: Sequence[int], limits: Limits, *, maximise: bool
) -> list[Fraction | float] | None:
    """The exact optimum from each of the states, or None if it takes a search to find it."""
    if not (found := _product(mdp, query, states, limits, maximise)):
        return None
    product, objective = found
    if isinstance(query, ProbabilityQuery):
        gains = Relaxation(product, [objective], _all_choices(product)).exact_values(UNLIMITED)
        return gains if maximise else [1 - gain for gain in gains]
    choices = _all_choices(product)
    if maximise and mdp.costs.infinity(query.name, query.goal):
        choices = ~_may_miss_the_goal(product)[product.graph.owner]
    unit = objective.unit if maximise else -objective.unit
    gains = Relaxation(product, [objective], choices).exact_values(UNLIMITED)
    return [gain if gain == inf else gain * unit for gain in gains]


def can_meet(mdp: Mdp, bound: Probability | Reward, states: Sequence[int], limits: Limits) -> list[bool] | None:
    """For each state, whether some policy meets the bound there. The result is None if that takes a search."""
    comparison, maximise = bound.comparison, bound.comparison.is_lower_bound
    needed = bound.bound if maximise else 1 - bound.bound
    if isinstance(bound, Reward) or needed != (0 if comparison.strict else 1):
        values = optima(mdp, bound.query, states, limits, maximise=maximise)
        return None if values is None else [comparison.holds(value, bound.bound) for value in values]
    if not (found := _product(mdp, bound.query, states, limits, maximise)):
        return None
    product, objective = found
    relaxation = Relaxation(product, [replace(objective, threshold=needed)], _all_choices(product))
    possible = relaxation.viable_states if needed else (relaxation.achievable | product.met)[:, 0]
    return list(map(bool, possible[product.starts]))


def _product(
    mdp: Mdp, query: Query, states: Sequence[int], limits: Limits, maximise: bool
) -> tuple[Product, Objective] | None:
    """The query's product, provided that its relaxation is exact and only missing a goal makes a value infinite."""
    if isinstance(query, ProbabilityQuery):
        if not (is_co_safe(query.path) or is_co_safe(Not(query.path))):
            return None
    elif kind_of(query.goal).is_total and mdp.costs.infinity(query.name, query.goal):
        return None
    bound = query.bounded(Comparison.GE if maximise else Comparison.LE, _HALF)
    space = PolicySpace.with_memory(mdp, None, limits)
    problem = Problem(space, TRUE, [bound if mdp.start == "state" else Verbatim(bound)])
    if problem.nested or abs(literal := problem.asked[1]) not in problem.tests:
        return None
    objective = Objective.of(problem, literal)
    try:
        return Product(problem, Parameters(problem), [objective], indices(states), exact=True), objective
    except TooLargeError:
        return None


def _all_choices(product: Product) -> Mask:
    return np.ones(len(product.graph.owner), dtype=bool)


def _may_miss_the_goal(product: Product) -> Mask:
    graph = product.graph
    lingering = (graph.end_components(_all_choices(product))[0] != NONE) & ~product.met[:, 0]
    return reached(graph.target, graph.source, lingering)
