"""The stages of an optimisation that can close any gap, given time: branch and bound, and bisection."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from itertools import count
from math import inf

from pyglue.core.bisection import Bisection, Endpoint, simplest_between
from pyglue.core.proof import Open, Proof, Scope
from pyglue.logic.formulas import RewardQuery
from pyglue.questions.narrowing import (
    MOST_STATES_FOR_BISECTION,
    SECONDS_FOR_A_QUESTION,
    SECONDS_FOR_EXACTNESS,
    STOPPED_SHORT,
    Narrowing,
    Stage,
)
from pyglue.questions.relaxing import bound_exactly_if_cheap
from pyglue.runtime.work import OUT_OF_BUDGET, UNLIMITED, Budget, seconds_since, work_done
from pyglue.search.search import Solution
from pyglue.search.steering.incumbent import Incumbent

_SECONDS_FOR_A_TREND = 2
"""Branch and bound first gets this much work to show how quickly it closes the gap."""
_OPEN_QUESTIONS_IN_A_ROUND = 4  # A round of bisection ends after this many undecided questions.
_ENORMOUS = 10**12
_UNBOUNDED = f"the value passes {_ENORMOUS:.0e} times the largest reward, and may have no finite supremum"


def branch_while_it_pays(state: Narrowing) -> Stage:
    """Runs branch and bound, with twice the work in each round. Small flat problems leave this to the bisection."""
    interval = state.interval
    is_small = state.is_small and not state.relaxation_is_loose
    is_left_to_bisection = is_small and not (state.relaxed and state.relaxed.branches_on_truths)
    if state.has_stopped or not _can_branch(state) or is_left_to_bisection:
        return
    relaxed_high, seconds = interval.high, _SECONDS_FOR_A_TREND * (1 if state.relaxation_is_loose else 3)
    while (width := interval.width) > interval.positive_gap:
        yield from _branch(state, seconds)
        if state.closes_too_slowly(width):
            break
        seconds *= 2
    if interval.is_closed and interval.high < relaxed_high:
        if not state.relaxation_is_loose:
            yield from _try_a_simple_fraction(state, state.steering_budget(), is_provable=is_small)
        state.has_stopped = True
    elif interval.width > interval.positive_gap and interval.asked_gap is None and not is_small:
        if interval.high == relaxed_high and not state.relaxation_is_loose:
            # No box has lowered the bound, so a policy may well attain it.
            state.demands.ask_for(interval.high - interval.gap / 2, state.steering_budget(), prompt=state.prompt)
            yield
        if not interval.is_closed:
            state.stop(STOPPED_SHORT)


def _branch(state: Narrowing, seconds: float) -> Stage:
    """One tree of boxes serves the whole optimisation. Its policies are confirmed in batches."""
    relaxed, interval, deterministic = state.relaxed, state.interval, state.demands.options.deterministic
    goes_on = _can_branch(state)
    while relaxed and goes_on and seconds > 0 and interval.width > interval.positive_gap:
        best = Incumbent(relaxed, Fraction(interval.low), interval.positive_gap / 100, deterministic=deterministic)
        start, batch = work_done(), state.budget.at_most(min(seconds, max(0.5, state.seconds_so_far / 10)))
        with state.progress.phase("branching"):
            high, margin = interval.high, interval.positive_gap * 9 / 10
            for high, policy in relaxed.branch(best.reached + margin, deterministic=deterministic):
                state.progress.count("boxes")
                if policy is not None:
                    best.consider(policy)
                if batch.is_spent or (best.policy is not None and high - best.reached <= margin):
                    break
        seconds, goes_on = seconds - seconds_since(start), batch.is_spent or best.policy is not None
        if best.policy is not None:
            budget = state.budget.at_most(SECONDS_FOR_A_QUESTION)
            state.demands.ask_near(best.policy, best.reached, budget, "branch and bound")
        if high < interval.high:
            interval.add_bound(interval.rounded_up(Fraction(high)), Proof.EXACT, Scope.GIVEN_MEMORY)
        yield


def bisect_in_rounds(state: Narrowing) -> Stage:
    """Each round gives its questions more work, so that a hard one does not hold up the easy improvements."""
    if state.has_stopped:
        return
    interval, demands, relaxed = state.interval, state.demands, state.relaxed
    if state.relaxation_is_loose:
        yield from bound_exactly_if_cheap(state)
    is_out_of_reach = bool(relaxed and relaxed.mixes_discounts and demands.options.any_memory)
    is_hard = is_out_of_reach or len(state.space) > max(MOST_STATES_FOR_BISECTION.values())
    may_stop = is_hard and interval.asked_gap is None
    first_seconds = max(SECONDS_FOR_A_QUESTION, 3 * state.seconds_so_far)
    if may_stop and state.relaxation_is_loose and state.rests_on_prices:
        state.stop(STOPPED_SHORT)  # Each question would only be put to the prices again.
        return
    for number in count():
        width, seconds, demands.needs_more_work = interval.width, first_seconds * 4 ** max(number - 1, 0), False

        def budget(seconds: float = seconds, exhaustive: bool = number > 0) -> Budget:
            return replace(state.budget.at_most(seconds), exhaustive=exhaustive)

        if interval.low < interval.high < inf and not interval.high_is_missed and not interval.is_rough:
            demands.ask_for(interval.high, budget(), prompt=state.prompt)
            yield
        if number == 0 and state.bound_is_approached and not interval.is_closed:
            demands.ask_for(interval.high - interval.positive_gap / 2, budget())
            yield
        if number > 0 or not state.is_tiny:
            yield from _branch(state, 4 * seconds)
        yield from _bisect(state, budget, Budget.of(2 * seconds) if may_stop else UNLIMITED)
        if interval.is_closed:
            yield from _try_a_simple_fraction(state, budget())
        elif _may_be_unbounded(state):
            state.stop(_UNBOUNDED)
        elif may_stop and state.closes_too_slowly(width) and state.seconds_so_far > 2 * SECONDS_FOR_A_QUESTION:
            state.stop(STOPPED_SHORT)
        elif demands.needs_more_work and state.budget.exhaustive:
            continue
        return


def _bisect(state: Narrowing, budget: Callable[[], Budget], whole_round: Budget) -> Stage:
    """`budget` gives each question its budget. An undecided threshold caps the later ones, but is no bound."""
    interval, demands = state.interval, state.demands

    def between(low: Endpoint, limit: Endpoint) -> Fraction | None:
        if (limit != inf and limit - low <= interval.gap) or _may_be_unbounded(state):
            return None
        low = Fraction(low)
        width = 2 * (low * low + 1) if limit == inf else Fraction(limit) - low
        return simplest_between(low + width / 3, low + 2 * width / 3)

    bisection, open_questions = Bisection(interval.low, interval.high, between), 0
    for threshold in bisection:
        if whole_round.is_spent:
            demands.reason, demands.needs_more_work = OUT_OF_BUDGET, True
            return
        # The best policy may be optimal already, and then one question ends the search.
        if isinstance(interval.value, Fraction) and not interval.is_rough:
            is_open = isinstance(demands.ask_for_more(budget()), Open)
            yield
            if is_open or interval.is_closed:
                return
        found = demands.ask_for(threshold, budget()) if interval.low < threshold else None
        yield
        open_questions += isinstance(found, Open)
        if open_questions == _OPEN_QUESTIONS_IN_A_ROUND:
            return
        # Where the value is only enclosed, `low` may lie just below a threshold that has been met.
        bisection.met = max(interval.low, threshold) if isinstance(found, Solution) else interval.low


def _try_a_simple_fraction(state: Narrowing, budget: Budget, *, is_provable: bool = False) -> Stage:
    """Within the gap there may be an exact optimum with a small denominator, which is worth two more questions.

    If it `is_provable`, clingo gets a short while to show that no policy beats that fraction.
    """
    interval, demands = state.interval, state.demands
    if interval.width and isinstance(interval.value, Fraction) and not interval.is_rough:
        simplest = simplest_between(Fraction(interval.low), Fraction(interval.high))
        if interval.low < simplest < interval.high:
            demands.ask_for(simplest, budget)
        if interval.low >= simplest:
            budget = state.budget.at_most(SECONDS_FOR_EXACTNESS) if is_provable else budget
            demands.ask_for_more(budget)
        yield


def _can_branch(state: Narrowing) -> bool:
    is_allowed = state.budget.exhaustive and not state.demands.options.any_memory
    return is_allowed and bool(state.relaxed and state.relaxed.can_branch)


def _may_be_unbounded(state: Narrowing) -> bool:
    """A randomised policy can stay in a rewarding cycle ever longer. Deterministic policies are finitely many."""
    query, interval = state.goal.query, state.interval
    if not isinstance(query, RewardQuery) or state.demands.options.deterministic or interval.high < inf:
        return False
    return interval.low > _ENORMOUS * max(map(abs, state.space.mdp.reward(query.name).amounts.table))
