"""The schedule of an optimisation. `_stages` is the table in docs/internals/search.md#optimising.

Values are signed as in `Interval`, so that more is always better.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from math import inf

from pyglue.core.arrays import Floats
from pyglue.core.proof import End, Open, Proof, Scope
from pyglue.core.space import PolicySpace
from pyglue.logic.formulas import TRUE, And, RewardQuery
from pyglue.logic.reward_kinds import infinite
from pyglue.questions.bisecting import bisect_in_rounds, branch_while_it_pays
from pyglue.questions.demands import Demands
from pyglue.questions.interval import Interval
from pyglue.questions.narrowing import SECONDS_FOR_A_QUESTION, Narrowing, Stage
from pyglue.questions.pricing import price
from pyglue.questions.relaxing import best_average, relax
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import OUT_OF_BUDGET, UNLIMITED, Budget, OutOfBudgetError
from pyglue.search.request import Request
from pyglue.search.restriction import UNRESTRICTED, Restriction
from pyglue.search.results import Event, Finished, Undecided, achieved
from pyglue.search.search import Solution


class Optimisation:
    def __init__(
        self,
        space: PolicySpace,
        request: Request,
        progress: Progress,
        budget: Budget = UNLIMITED,
        restriction: Restriction = UNRESTRICTED,
        *,
        known: Sequence[Floats] = (),
        prompt: bool = False,
        roughly: bool = False,
    ) -> None:
        """`known` and `prompt` are as for a `Run`. `roughly` does without an exact optimum and without bounties."""
        assert request.goal
        self.interval = interval = Interval(space.mdp, request.goal, request, progress, roughly=roughly)
        demands, prompt = Demands(space, request, restriction, interval, progress), prompt and request.options.prune
        self._state = Narrowing(
            space, request, request.goal, restriction, interval, demands, progress, budget, prompt, not roughly
        )
        self._known = () if request.options.any_memory else known

    def events(self) -> Iterator[Event]:
        state, interval, demands = self._state, self._state.interval, self._state.demands
        with demands.decider:
            is_plain = state.request.options.any_memory or not state.request.options.prune
            known = [*self._known, *best_average(state)]
            if is_plain and not known:
                found: Solution | End = Open()
            else:
                found = demands.ask(TRUE, state.budget.steering_only(), known, rounds=1)
            if isinstance(found, Open):
                yield Undecided()
                found = demands.ask(TRUE, state.budget, self._known)
            if not isinstance(found, Solution):
                yield Finished(found, demands.options.scope)
                return
            yield from (*interval.news(), interval.bounded())
            try:
                for _ in _stages(state):
                    yield from interval.news()
                    state.budget.check()
            except OutOfBudgetError:
                demands.reason = OUT_OF_BUDGET
            yield from (*interval.news(), interval.bounded(_is_attained(state)))
        assert interval.best
        yield achieved(interval.best.checker, state.request.formula, state.progress, interval.best.steps)
        yield Finished(Open("" if interval.is_closed else demands.reason))


def _stages(state: Narrowing) -> Stage:
    interval = state.interval
    yield from _settle_infinite_values(state)
    if interval.width and interval.low != -inf:
        yield from relax(state)
        yield from price(state)
        yield from branch_while_it_pays(state)
        yield from bisect_in_rounds(state)
    yield from _make_prompt(state)


def _settle_infinite_values(state: Narrowing) -> Stage:
    """A policy that may miss the goal, or earn for ever, has an infinite value: the best there is, or the worst."""
    query, interval, demands = state.goal.query, state.interval, state.demands
    if not isinstance(query, RewardQuery) or not (sign := state.space.mdp.costs.infinity(query.name, query.goal)):
        return
    is_infinite = infinite(query, sign)
    is_finite = replace(is_infinite, comparison=is_infinite.comparison.complement)
    if sign == interval.sign and interval.low != inf:
        if isinstance(demands.ask(is_infinite, state.budget), Open):
            raise OutOfBudgetError
        if state.space.mdp.start != "each":
            demands.formula = And((demands.formula, is_finite))
    elif interval.low == -inf and isinstance(proof := demands.ask(is_finite, state.budget), Proof):
        interval.add_bound(-inf, proof, Scope.GIVEN_MEMORY)
    yield


def _make_prompt(state: Narrowing) -> Stage:
    """Asks once more for the best value, and this time for a policy that takes few steps."""
    demands, relaxed, low = state.demands, state.relaxed, state.interval.low
    can_dawdle = not relaxed or (relaxed.takes_time and not state.relaxation_is_loose)
    if (
        state.prompt
        and can_dawdle
        and not (demands.best_is_prompt or state.rests_on_prices)
        and isinstance(low, Fraction)
    ):
        reason = demands.reason
        demands.ask_for(low, state.steering_budget(), prompt=True)
        demands.reason = reason
        yield


def _is_attained(state: Narrowing) -> bool | None:
    if not state.interval.width:
        return True
    if not state.interval.high_is_missed:
        return None
    is_supremum = state.bound_is_approached or state.demands.approach_the_bound(SECONDS_FOR_A_QUESTION)
    return False if is_supremum else None
