"""The stage of an optimisation that takes its bound from the relaxation, and tries to attain it."""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from math import inf

from pyglue.core.arrays import Floats
from pyglue.core.proof import Proof, Scope
from pyglue.logic.formulas import RewardQuery
from pyglue.logic.reward_kinds import kind_of
from pyglue.questions.interval import best_conceivable
from pyglue.questions.narrowing import SECONDS_FOR_A_QUESTION, SECONDS_FOR_EXACTNESS, Narrowing, Stage
from pyglue.runtime.work import OutOfBudgetError
from pyglue.search.bounds.goal import GoalBounds
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.search import Search
from pyglue.search.steering.projection import policy_of

_MOST_STATES_FOR_EXACTNESS = 2000  # With more states, a policy within the gap is sought before the exact optimum.
_MOST_STATES_FOR_EXACT_MIXTURES = 50
"""An exact average has digits in proportion to the states, and the optimum under other bounds multiplies several."""
_MOST_PRODUCT_STATES_FOR_EXACTNESS = {False: 6000, True: 30_000}
"""The key says whether the product is acyclic. Beyond these sizes the exact optimum is seldom short enough."""


def relax(state: Narrowing) -> Stage:
    """Takes the optimum of the relaxation as the bound, and asks whether its own scheduler attains that."""
    if not (relaxed := state.relaxed or _new_relaxation(state, state.interval.low)):
        return
    state.relaxed, interval = relaxed, state.interval
    if relaxed.mixes_averages and len(state.space) > _MOST_STATES_FOR_EXACT_MIXTURES and interval.asked_gap != 0:
        interval.does_without_exactness = True
    # Floats go first, since the exact optimum may have thousands of digits.
    is_tiny = state.is_tiny and relaxed.size <= _MOST_STATES_FOR_EXACTNESS
    with state.progress.phase("bounds"):
        near = None if is_tiny else relaxed.upper(state.budget, exactly=False)
    if near is None:
        yield from _bound_exactly(state, inf)
    else:
        interval.add_bound(interval.rounded_up(near), Proof.EXACT, state.scope_of_relaxation)
        yield
    if not (is_tiny or state.is_nested):
        yield from attain_the_relaxed_optimum(state, is_exact=near is None)


def best_average(state: Narrowing) -> list[Floats]:
    """For a long-run average the relaxation comes before the first policy, and gives one to try.

    An arbitrary policy may take astronomically long to settle, and then only fractions can evaluate it.
    """
    goal = state.goal
    if isinstance(goal.query, RewardQuery) and kind_of(goal.query.goal).is_average:
        worst = -best_conceivable(state.space.mdp, replace(goal, maximise=not goal.maximise))
        with suppress(OutOfBudgetError):
            state.relaxed = _new_relaxation(state, worst)
    if not state.relaxed or state.is_nested:
        return []
    return [policy_of(pareto.vertices[-1]) for _, pareto in state.relaxed.relaxed]


def attain_the_relaxed_optimum(state: Narrowing, *, is_exact: bool) -> Stage:
    interval = state.interval
    if state.relaxation_is_loose or interval.high == inf:
        return
    nearly = interval.high - interval.tolerance(interval.high) / 2
    # Without cycles the exact optimum comes quickly or not at all, and knowing it saves asking twice.
    is_policy_first = _is_large(state) and not (state.relaxed and state.relaxed.is_acyclic)
    if is_policy_first:
        yield from _try_the_relaxed_optimum(state, nearly)
    if not is_exact:
        yield from bound_exactly_if_cheap(state)
    if not is_policy_first:
        yield from _try_the_relaxed_optimum(state, nearly if interval.is_rough else interval.high)


def _new_relaxation(state: Narrowing, reached: Fraction | float) -> GoalBounds | None:
    demands, options = state.demands, state.demands.options
    if not options.prune:
        return None
    watched = state.goal.watched
    # What the user's rules exclude for one memory, they may allow for another.
    options = replace(options, rules=None) if options.any_memory else options
    with Search(state.space, demands.formula, options, state.progress, [watched], demands.decider) as search:
        root = search.root_bounds(state.restriction, state.budget)
        if not search.impossible_moves and demands.formula is state.request.formula:
            state.scope_of_relaxation = Scope.ANY_MEMORY
    with state.progress.phase("bounds"), suppress(TooLargeError):
        relaxed = GoalBounds(root, watched, Fraction(reached), state.budget)
        state.search = search
        return relaxed
    return None


def bound_exactly_if_cheap(state: Narrowing) -> Stage:
    if not state.interval.is_rough:
        seconds = SECONDS_FOR_EXACTNESS / 4 if _is_large(state) else SECONDS_FOR_EXACTNESS
        yield from _bound_exactly(state, seconds if state.interval.gap else inf)


def _bound_exactly(state: Narrowing, seconds: float) -> Stage:
    assert state.relaxed
    try:
        with state.progress.phase("bounds"):
            if (high := state.relaxed.upper(state.budget.at_most(seconds), exactly=True)) is not None:
                state.relaxed_optimum = high
                state.interval.add_bound(high, Proof.EXACT, state.scope_of_relaxation)
    except OutOfBudgetError:
        state.interval.does_without_exactness = True
    yield


def _try_the_relaxed_optimum(state: Narrowing, threshold: Fraction | float) -> Stage:
    if threshold > state.interval.low:
        budget = state.budget.at_most(max(2 * SECONDS_FOR_A_QUESTION, 5 * state.seconds_so_far))
        state.demands.ask_for(threshold, budget.steering_only(), prompt=state.prompt, rounds=1)
        yield


def _is_large(state: Narrowing) -> bool:
    """Whether a policy within the gap should be sought before the exact optimum."""
    assert state.relaxed
    is_product_large = state.relaxed.size > _MOST_PRODUCT_STATES_FOR_EXACTNESS[state.relaxed.is_acyclic]
    return (is_product_large or len(state.space) > _MOST_STATES_FOR_EXACTNESS) and state.interval.asked_gap != 0
