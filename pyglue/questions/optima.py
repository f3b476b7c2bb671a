"""The optimum of one query over all policies, from one product and without a policy to show for it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from math import inf

import numpy as np

from pyglue.checker.equations import DENSE, Unable
from pyglue.core.arrays import NONE, Mask, indices, marks
from pyglue.core.derived import with_labels
from pyglue.core.digraph import reached
from pyglue.core.graphs import Graph
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Enclosure
from pyglue.core.space import PolicySpace
from pyglue.limits import Limits
from pyglue.logic.formulas import (
    TRUE,
    Atom,
    Comparison,
    Eventually,
    Formula,
    Not,
    Probability,
    ProbabilityQuery,
    Query,
    Reward,
    RewardQuery,
    Until,
    Verbatim,
    is_classical,
    is_co_safe,
)
from pyglue.logic.reward_kinds import kind_of
from pyglue.runtime.work import UNLIMITED, Budget, OutOfBudgetError
from pyglue.search.bounds.iteration import relative_bounds, rounding_error
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.parameters import Parameters
from pyglue.search.bounds.product import Product
from pyglue.search.bounds.relaxation import Relaxation
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.request import DEFAULT_GAP
from pyglue.tableau.problem import Problem

_HALF = Fraction(1, 2)
_SECONDS_FOR_EXACTNESS = 4  # After this much work on fractions, an interval will do.
_SMALL_MODEL = 3000  # Up to this many states, even costly equations are solved exactly, within the budget.
_DIGITS = 15  # The ends of an interval are rounded outwards to this many digits.
_UNDECIDED, _SURE = '"undecided"', '"sure"'
"""Labels that no formula can name, as they have quotes in them."""


def optima(
    mdp: Mdp, query: Query, states: Sequence[int], limits: Limits, *, maximise: bool
) -> list[Fraction | float] | None:
    """The exact optimum from each of the states, or None if it takes a search to find it."""
    if not (relaxation := _relaxation(mdp, query, states, limits, maximise)):
        return None
    return [_value(gain, relaxation.objectives[0], maximise) for gain in relaxation.exact_values(UNLIMITED)]


def optimum(
    mdp: Mdp, query: Query, limits: Limits, *, maximise: bool, exactly: bool
) -> Fraction | float | Enclosure | None:
    """The optimum from the model's one start, or None if it takes a search to find it.

    Unless it is wanted `exactly`, a verified interval stands for a value that would be slow to compute.
    """
    if mdp.start != "state" or (isinstance(query, RewardQuery) and kind_of(query.goal).is_average):
        return None
    if decided := _zeros_and_ones(mdp, query, maximise):
        zeros, ones = decided
        if zeros[mdp.initial] or ones[mdp.initial]:
            return Fraction(bool(ones[mdp.initial]))
        # The product has one state for all the zeros, and one for all the ones.
        mdp = with_labels(mdp, {_UNDECIDED: ~zeros & ~ones, _SURE: ones})
        query = ProbabilityQuery(Until(Atom(_UNDECIDED), Atom(_SURE)))
    if not (relaxation := _relaxation(mdp, query, [mdp.initial], limits, maximise)):
        return None
    objective = relaxation.objectives[0]
    if exactly:
        return _value(relaxation.exact_values(UNLIMITED)[0], objective, maximise)
    gain = _cheap_gain(relaxation, _SMALL_MODEL if len(mdp.names) <= _SMALL_MODEL else DENSE)
    return _enclosure(relaxation, maximise) if gain is None else _value(gain, objective, maximise)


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


def _zeros_and_ones(mdp: Mdp, query: Query, maximise: bool) -> tuple[Mask, Mask] | None:
    """The states in which the optimum is 0, and those in which it is 1, if the query is plain reachability."""
    match query:
        case ProbabilityQuery(Eventually(right) as path) if path == Eventually(right):
            left: Formula = TRUE
        case ProbabilityQuery(Until(left, right) as path) if path == Until(left, right):
            pass
        case _:
            return None
    if not (is_classical(left) and is_classical(right)):
        return None
    model, goal = mdp.transitions, mdp.atoms.where(right)
    graph = Graph(model.first_choice, model.first_edge, model.targets, np.empty(0))
    going_on = mdp.atoms.where(left) & ~goal
    if not maximise:
        # The least probability is 1 minus the greatest of failing, or of getting to where a run can go on for ever.
        goal = (~going_on & ~goal) | graph.owners(graph.peeled(graph.staying_in(going_on)))
    going_on &= ~goal
    edges = going_on[graph.source]
    sure = possible = reached(graph.target[edges], graph.source[edges], goal)
    if not possible.all():
        stopped = Graph(graph.first_choice, graph.first_edge, np.where(edges, graph.target, graph.source), np.empty(0))
        sure = stopped.owners(stopped.almost_sure(stopped.staying_in(possible), goal))
    return (~possible, sure) if maximise else (sure, ~possible)


def _relaxation(mdp: Mdp, query: Query, states: Sequence[int], limits: Limits, maximise: bool) -> Relaxation | None:
    if not (found := _product(mdp, query, states, limits, maximise)):
        return None
    product, objective = found
    if isinstance(query, RewardQuery) and maximise and mdp.costs.infinity(query.name, query.goal):
        return Relaxation(product, [objective], ~_may_miss_the_goal(product)[product.graph.owner])
    return Relaxation(product, [objective], _all_choices(product))


def _value(gain: Fraction | float, objective: Objective, maximise: bool) -> Fraction | float:
    """The query's value where the objective, which is always made large, has this one."""
    if gain == inf:
        return gain
    if objective.reward:
        return gain * (objective.unit if maximise else -objective.unit)
    return gain if maximise else 1 - gain


def _cheap_gain(relaxation: Relaxation, most_unknowns: int) -> Fraction | float | None:
    """The exact optimum within a budget. With more unknowns than given, only cheap equations are solved."""
    if relaxation.hopeless:
        return inf
    # The floats are needed in any case, so the budget begins after them.
    # States of one value share an equation, and backward induction skips the choices that lose by itself.
    if not relaxation.quotient.layers and len(np.unique(relaxation.lone_optimum.values)) > most_unknowns:
        relaxation = _without_losing_choices(relaxation)
    is_large = len(relaxation.lone_optimum.values) > most_unknowns
    with suppress(Unable, OutOfBudgetError):
        return relaxation.exact_values(Budget.of(_SECONDS_FOR_EXACTNESS), if_cheap=is_large)[0]
    return None


def _without_losing_choices(relaxation: Relaxation) -> Relaxation:
    """The part that the start reaches by choices which verified bounds cannot rule out, if that is much smaller."""
    product, near = relaxation.product, relaxation.lone_optimum
    graph, starts = product.graph, marks(product.starts, product.graph.size)
    if 2 * graph.reachable(near.choice_weights > 0, starts).sum() > graph.size:
        return relaxation
    if not np.isfinite(upper := np.where(relaxation.viable_states, near.upper, 0)).all():
        return relaxation
    rewards = np.nan_to_num(relaxation.rewards[:, 0])
    margin = rounding_error(graph, 1, 1 + np.abs(rewards).max() + np.abs(upper).max())
    choices = relaxation.viable & ~(rewards + graph.expected(upper) + margin < near.lower[graph.owner])
    if 2 * (seen := graph.reachable(choices, starts)).sum() > graph.size:
        return relaxation
    return Relaxation(product, relaxation.objectives, choices & seen[graph.owner])


def _enclosure(relaxation: Relaxation, maximise: bool) -> Enclosure | None:
    """The verified bounds as short decimals, if they are as close as those that a search would stop at."""
    near, objective, start = relaxation.lone_optimum, relaxation.objectives[0], relaxation.product.starts[0]
    gains = near.lower[start].item(), near.upper[start].item()
    if not np.isfinite(gains).all():
        return None
    lower, upper = sorted(Fraction(_value(Fraction(gain), objective, maximise)) for gain in gains)
    if not objective.reward:
        lower, upper = max(lower, Fraction(0)), min(upper, Fraction(1))
    if upper - lower > DEFAULT_GAP * abs(lower) and (closer := _ends_of_a_small_value(relaxation, maximise)):
        lower, upper = max(lower, closer[0]), min(upper, closer[1])
    if upper - lower > DEFAULT_GAP * max(Fraction(1), abs(lower)):
        return None
    return Enclosure(_rounded(lower, ROUND_FLOOR), _rounded(upper, ROUND_CEILING))


def _ends_of_a_small_value(relaxation: Relaxation, maximise: bool) -> list[Fraction] | None:
    """Bounds that are close in proportion to the value. They take another policy iteration."""
    quotient, objective = relaxation.quotient, relaxation.objectives[0]
    earning, unit = quotient.earnings[:, 0], objective.unit if objective.reward else 1
    if not (objective.reward or maximise):
        # The gain is 1 minus the probability, which floats would round to 1. Each run has one ending to take 1 from.
        earning = earning - (quotient.ending != NONE)
    if not (bounds := relative_bounds(quotient, earning, relaxation.lone_optimum.policy)):
        return None
    return sorted(Fraction(each[quotient.start].item()) * (unit if maximise else -unit) for each in bounds)


def _rounded(number: Fraction, rounding: str) -> Fraction:
    return Fraction(Context(_DIGITS, rounding).divide(number.numerator, number.denominator))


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
