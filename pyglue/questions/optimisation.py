"""The schedule of an optimisation. `Optimisation._stages` is the table in docs/internals/search.md#optimising.

Values are signed as in `Interval`, so that more is always better.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import count
from math import inf

from pyglue.core.arrays import Floats
from pyglue.core.bisection import Bisection, Endpoint, simplest_between
from pyglue.core.proof import Open, Proof, Scope
from pyglue.core.space import PolicySpace
from pyglue.logic.formulas import TRUE, And, Comparison, RewardQuery
from pyglue.logic.reward_kinds import infinite
from pyglue.questions.demands import Demands
from pyglue.questions.interval import Interval
from pyglue.questions.pricing import Pricing
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import OUT_OF_BUDGET, UNLIMITED, Budget, OutOfBudgetError, seconds_since, work_done
from pyglue.search.bounds.goal import GoalBounds
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.request import Request
from pyglue.search.restriction import UNRESTRICTED, Restriction
from pyglue.search.results import Event, Finished, Undecided, achieved
from pyglue.search.run import TINY
from pyglue.search.search import Search, Solution
from pyglue.search.steering.incumbent import Incumbent

Stage = Iterator[None]
"""A stage yields whenever the interval may have changed, so that the user hears of it at once."""

_SECONDS_FOR_A_QUESTION = 4
"""The least work that a question gets. Later ones get more, in proportion to the work done so far."""
_SECONDS_FOR_EXACTNESS = 3  # The relaxation's exact optimum gets this much work, unless the gap is 0.
_SECONDS_FOR_A_TREND = 2
"""Branch and bound first gets this much work to show how quickly it closes the gap."""
_OPEN_QUESTIONS_IN_A_ROUND = 4  # A round of bisection ends after this many undecided questions.
_MOST_STATES_FOR_EXACTNESS = 2000  # With more states, a policy within the gap is sought before the exact optimum.
_MOST_PRODUCT_STATES_FOR_EXACTNESS = {False: 6000, True: 30_000}
"""The key says whether the product is acyclic. Beyond these sizes the exact optimum is seldom short enough."""
_MOST_STATES_FOR_BISECTION = {False: 30, True: 200}
"""The key says whether policies are deterministic. With more policy states, bisection seldom closes a gap."""
_SECONDS_FOR_A_QUICK_PROOF = 1
_SECONDS_FOR_BOUNTIES = 12  # Unless a gap is asked for, the bound of nested formulas gets this much work.
_SECONDS_FOR_AGES = 10  # Larger memories get this much work, and as much again as was done before.
_NEARLY_ATTAINED = 0.001
"""If prices come within this share of the relaxation's optimum, the nested bounds may cost nothing at all."""
_ENORMOUS = 10**12
_UNBOUNDED = f"the value passes {_ENORMOUS:.0e} times the largest reward, and may have no finite supremum"
_STOPPED_SHORT = "the gap closes too slowly, so the search stopped; with --gap it goes on until that is met"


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
        """`known` and `prompt` are as for a `Run`. `roughly` does without the exact optimum from the start."""
        assert request.goal
        self._space, self._request, self._goal, self._progress = space, request, request.goal, progress
        self._budget, self._restriction, self._started = budget, restriction, work_done()
        self._known, self._prompt = () if request.options.any_memory else known, prompt and request.options.prune
        self.interval = Interval(space.mdp, request.goal, request, progress, roughly=roughly)
        self._demands = Demands(space, request, restriction, self.interval, progress)
        self._relaxed: GoalBounds | None = None
        self._pricing: Callable[[], Pricing] | None = None
        self._scope_of_relaxation = Scope.GIVEN_MEMORY
        self._has_stopped = False
        """Whether a stage has found that narrowing the interval any further is not worth it."""

    def events(self) -> Iterator[Event]:
        interval, demands = self.interval, self._demands
        with demands.decider:
            is_plain = self._request.options.any_memory or not self._request.options.prune
            found = Open() if is_plain else demands.ask(TRUE, self._budget.steering_only(), self._known, rounds=1)
            if isinstance(found, Open):
                yield Undecided()
                found = demands.ask(TRUE, self._budget, self._known)
            if not isinstance(found, Solution):
                yield Finished(found, demands.options.scope)
                return
            yield from (*interval.news(), interval.bounded())
            try:
                for _ in self._stages():
                    yield from interval.news()
                    self._budget.check()
            except OutOfBudgetError:
                demands.reason = OUT_OF_BUDGET
            yield from (*interval.news(), interval.bounded(self._is_attained()))
        assert interval.best
        yield achieved(interval.best.checker, self._request.formula, self._progress, interval.best.steps)
        yield Finished(Open("" if interval.is_closed else demands.reason))

    def _stages(self) -> Stage:
        interval = self.interval
        yield from self._settle_infinite_values()
        if interval.width and interval.low != -inf:
            yield from self._relax()
            yield from self._price()
            yield from self._branch_while_it_pays()
            yield from self._bisect_in_rounds()
        yield from self._make_prompt()

    def _settle_infinite_values(self) -> Stage:
        """A policy that may miss the goal, or earn for ever, has an infinite value: the best there is, or the worst."""
        query, interval, demands = self._goal.query, self.interval, self._demands
        if not isinstance(query, RewardQuery) or not (sign := self._space.mdp.costs.infinity(query.name, query.goal)):
            return
        is_infinite = infinite(query, sign)
        is_finite = replace(is_infinite, comparison=is_infinite.comparison.complement)
        if sign == interval.sign and interval.low != inf:
            if isinstance(demands.ask(is_infinite, self._budget), Open):
                raise OutOfBudgetError
            if self._space.mdp.start != "each":
                demands.formula = And((demands.formula, is_finite))
        elif interval.low == -inf and isinstance(proof := demands.ask(is_finite, self._budget), Proof):
            interval.add_bound(-inf, proof, Scope.GIVEN_MEMORY)
        yield

    def _relax(self) -> Stage:
        """Takes the optimum of the relaxation as the bound, and asks whether its own scheduler attains that."""
        if not (relaxed := self._new_relaxation()):
            return
        self._relaxed, interval = relaxed, self.interval
        # Floats go first, since the exact optimum may have thousands of digits.
        is_tiny = self._is_tiny and relaxed.size <= _MOST_STATES_FOR_EXACTNESS
        with self._progress.phase("bounds"):
            near = None if is_tiny else relaxed.upper(self._budget, exactly=False)
        if near is None:
            yield from self._bound_exactly(inf)
        else:
            interval.add_bound(interval.rounded_up(near), Proof.EXACT, self._scope_of_relaxation)
            yield
        if not (is_tiny or self._is_nested):
            yield from self._attain_the_relaxed_optimum(is_exact=near is None)

    def _attain_the_relaxed_optimum(self, *, is_exact: bool) -> Stage:
        interval = self.interval
        if self._relaxation_is_loose or interval.high == inf:
            return
        nearly = interval.high - interval.tolerance(interval.high) / 2
        if self._is_large:
            yield from self._try_the_relaxed_optimum(nearly)
        if not is_exact:
            yield from self._bound_exactly_if_cheap()
        if not self._is_large:
            yield from self._try_the_relaxed_optimum(nearly if interval.is_rough else interval.high)

    def _new_relaxation(self) -> GoalBounds | None:
        demands, options = self._demands, self._demands.options
        if not options.prune:
            return None
        watched = self._goal.query.bounded(Comparison.GE if self._goal.maximise else Comparison.LE, Fraction(1, 2))
        # What the user's rules exclude for one memory, they may allow for another.
        options = replace(options, rules=None) if options.any_memory else options
        with Search(self._space, demands.formula, options, self._progress, [watched], demands.decider) as search:
            root = search.root_bounds(self._restriction, self._budget)
            if not search.impossible_moves and demands.formula is self._request.formula:
                self._scope_of_relaxation = Scope.ANY_MEMORY
        with self._progress.phase("bounds"), suppress(TooLargeError):
            relaxed = GoalBounds(root, watched, Fraction(self.interval.low), self._budget)
            self._pricing = lambda: Pricing(search, watched, relaxed, demands, self.interval)
            return relaxed
        return None

    def _bound_exactly_if_cheap(self) -> Stage:
        if not self.interval.is_rough:
            seconds = _SECONDS_FOR_EXACTNESS / 4 if self._is_large else _SECONDS_FOR_EXACTNESS
            yield from self._bound_exactly(seconds if self.interval.gap else inf)

    def _bound_exactly(self, seconds: float) -> Stage:
        assert self._relaxed
        try:
            with self._progress.phase("bounds"):
                if (high := self._relaxed.upper(self._budget.at_most(seconds), exactly=True)) is not None:
                    self.interval.add_bound(high, Proof.EXACT, self._scope_of_relaxation)
        except OutOfBudgetError:
            self.interval.does_without_exactness = True
        yield

    def _try_the_relaxed_optimum(self, threshold: Fraction | float) -> Stage:
        if threshold > self.interval.low:
            budget = self._budget.at_most(max(2 * _SECONDS_FOR_A_QUESTION, 5 * self._seconds_so_far))
            self._demands.ask_for(threshold, budget.steering_only(), prompt=self._prompt, rounds=1)
            yield

    def _price(self) -> Stage:
        """Prices give a good policy and, under nested bounds, a bound near it."""
        interval, options, relaxed = self.interval, self._demands.options, self._relaxed
        if not (relaxed and self._pricing) or interval.is_closed:
            return
        if self._space.mdp.start == "each":  # Prices cannot optimise the worst of several starts.
            yield from self._bound_by_bounties(relaxed)
            yield from self._attain_the_relaxed_optimum(is_exact=False) if self._is_nested else ()
            return
        if not self._is_nested and (self._is_tiny or options.any_memory or interval.high == inf):
            return  # The exhaustive search, or the relaxation's own schedulers, do better.
        pricing, was_rough = self._pricing(), interval.does_without_exactness
        pricing.with_given_memory(self._budget)
        yield
        if not self._is_nested:
            return
        if interval.width <= _NEARLY_ATTAINED * max(abs(float(interval.low)), 1) and not self._is_tiny:
            interval.does_without_exactness = was_rough
            yield from self._attain_the_relaxed_optimum(is_exact=False)
        if self._is_tiny and not options.any_memory and not interval.is_closed and isinstance(interval.value, Fraction):
            # The policy is often optimal already, and clingo may prove that sooner than any bound comes near it.
            self._demands.ask_for(interval.low, self._budget.at_most(_SECONDS_FOR_A_QUICK_PROOF), strict=True)
            yield
        yield from self._bound_by_bounties(relaxed)
        if options.any_memory and not (options.rules or self._restriction):
            yield from pricing.with_ages(self._budget.at_most(_SECONDS_FOR_AGES + self._seconds_so_far))
        is_small = len(self._space) <= _MOST_STATES_FOR_BISECTION[bool(options.deterministic)]
        if interval.asked_gap is None and not interval.is_closed and not is_small:
            self._stop(_STOPPED_SHORT)

    def _bound_by_bounties(self, relaxed: GoalBounds) -> Stage:
        interval = self.interval
        bounds = relaxed.by_bounties(self._budget.at_most(_SECONDS_FOR_BOUNTIES if interval.asked_gap is None else inf))
        while not interval.is_closed:
            with self._progress.phase("bounds"):
                if (high := next(bounds, None)) is None:
                    return
            interval.add_bound(interval.rounded_up(high), Proof.EXACT, self._scope_of_relaxation)
            yield

    def _branch_while_it_pays(self) -> Stage:
        """Runs branch and bound, with twice the work in each round. Small flat problems leave this to the bisection."""
        interval, deterministic = self.interval, bool(self._demands.options.deterministic)
        is_small = len(self._space) <= _MOST_STATES_FOR_BISECTION[deterministic] and not self._relaxation_is_loose
        is_left_to_bisection = is_small and not (self._relaxed and self._relaxed.branches_on_truths)
        if self._has_stopped or not self._can_branch or is_left_to_bisection:
            return
        relaxed_high, seconds = interval.high, _SECONDS_FOR_A_TREND * (1 if self._relaxation_is_loose else 3)
        while (width := interval.width) > interval.positive_gap:
            yield from self._branch(seconds)
            if self._closes_too_slowly(width):
                break
            seconds *= 2
        if interval.is_closed and interval.high < relaxed_high:
            if not self._relaxation_is_loose:
                yield from self._try_a_simple_fraction(self._steering_budget(), is_provable=is_small)
            self._has_stopped = True
        elif interval.width > interval.positive_gap and interval.asked_gap is None and not is_small:
            if interval.high == relaxed_high and not self._relaxation_is_loose:
                # No box has lowered the bound, so a policy may well attain it.
                self._demands.ask_for(interval.high - interval.gap / 2, self._steering_budget(), prompt=self._prompt)
                yield
            if not interval.is_closed:
                self._stop(_STOPPED_SHORT)

    def _branch(self, seconds: float) -> Stage:
        """One tree of boxes serves the whole optimisation. Its policies are confirmed in batches."""
        relaxed, interval, deterministic = self._relaxed, self.interval, self._demands.options.deterministic
        goes_on = self._can_branch
        while relaxed and goes_on and seconds > 0 and interval.width > interval.positive_gap:
            best = Incumbent(relaxed, Fraction(interval.low), interval.positive_gap / 100, deterministic=deterministic)
            start, batch = work_done(), self._budget.at_most(min(seconds, max(0.5, self._seconds_so_far / 10)))
            with self._progress.phase("branching"):
                high, margin = interval.high, interval.positive_gap * 9 / 10
                for high, policy in relaxed.branch(best.reached + margin, deterministic=deterministic):
                    self._progress.count("boxes")
                    if policy is not None:
                        best.consider(policy)
                    if batch.is_spent or (best.policy is not None and high - best.reached <= margin):
                        break
            seconds, goes_on = seconds - seconds_since(start), batch.is_spent or best.policy is not None
            if best.policy is not None:
                budget = self._budget.at_most(_SECONDS_FOR_A_QUESTION)
                self._demands.ask_near(best.policy, best.reached, budget, "branch and bound")
            if high < interval.high:
                interval.add_bound(interval.rounded_up(Fraction(high)), Proof.EXACT, Scope.GIVEN_MEMORY)
            yield

    def _bisect_in_rounds(self) -> Stage:
        """Each round gives its questions more work, so that a hard one does not hold up the easy improvements."""
        if self._has_stopped:
            return
        interval, demands, relaxed = self.interval, self._demands, self._relaxed
        if self._relaxation_is_loose:
            yield from self._bound_exactly_if_cheap()
        is_out_of_reach = bool(relaxed and relaxed.mixes_discounts and demands.options.any_memory)
        is_hard = is_out_of_reach or len(self._space) > max(_MOST_STATES_FOR_BISECTION.values())
        may_stop, first_seconds = is_hard and interval.asked_gap is None, self._seconds_for_a_question
        if may_stop and self._relaxation_is_loose and self._rests_on_prices:
            self._stop(_STOPPED_SHORT)  # Each question would only be put to the prices again.
            return
        for number in count():
            width, seconds, demands.needs_more_work = interval.width, first_seconds * 4 ** max(number - 1, 0), False

            def budget(seconds: float = seconds, exhaustive: bool = number > 0) -> Budget:
                return replace(self._budget.at_most(seconds), exhaustive=exhaustive)

            if interval.low < interval.high < inf and not interval.high_is_missed and not interval.is_rough:
                demands.ask_for(interval.high, budget(), prompt=self._prompt)
                yield
            if number > 0 or not self._is_tiny:
                yield from self._branch(4 * seconds)
            yield from self._bisect(budget, Budget.of(2 * seconds) if may_stop else UNLIMITED)
            if interval.is_closed:
                yield from self._try_a_simple_fraction(budget())
            elif self._may_be_unbounded:
                self._stop(_UNBOUNDED)
            elif may_stop and self._closes_too_slowly(width) and self._seconds_so_far > 2 * _SECONDS_FOR_A_QUESTION:
                self._stop(_STOPPED_SHORT)
            elif demands.needs_more_work and self._budget.exhaustive:
                continue
            return

    def _bisect(self, budget: Callable[[], Budget], whole_round: Budget) -> Stage:
        """`budget` gives each question its budget. An undecided threshold caps the later ones, but is no bound."""
        interval, demands = self.interval, self._demands

        def between(low: Endpoint, limit: Endpoint) -> Fraction | None:
            if (limit != inf and limit - low <= interval.gap) or self._may_be_unbounded:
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
                is_open = isinstance(demands.ask_for(interval.low, budget(), strict=True), Open)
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

    def _try_a_simple_fraction(self, budget: Budget, *, is_provable: bool = False) -> Stage:
        """Within the gap there may be an exact optimum with a small denominator, which is worth two more questions.

        If it `is_provable`, clingo gets a short while to show that no policy beats that fraction.
        """
        interval, demands = self.interval, self._demands
        if interval.width and isinstance(interval.value, Fraction) and not interval.is_rough:
            simplest = simplest_between(Fraction(interval.low), Fraction(interval.high))
            if interval.low < simplest < interval.high:
                demands.ask_for(simplest, budget)
            if interval.low >= simplest:
                budget = self._budget.at_most(_SECONDS_FOR_EXACTNESS) if is_provable else budget
                demands.ask_for(interval.low, budget, strict=True)
            yield

    def _make_prompt(self) -> Stage:
        """Asks once more for the best value, and this time for a policy that takes few steps."""
        demands, relaxed, low = self._demands, self._relaxed, self.interval.low
        can_dawdle = not relaxed or (relaxed.takes_time and not self._relaxation_is_loose)
        if (
            self._prompt
            and can_dawdle
            and not (demands.best_is_prompt or self._rests_on_prices)
            and isinstance(low, Fraction)
        ):
            reason = demands.reason
            demands.ask_for(low, self._steering_budget(), prompt=True)
            demands.reason = reason
            yield

    def _is_attained(self) -> bool | None:
        if not self.interval.width:
            return True
        is_supremum = self.interval.high_is_missed and self._demands.approach_the_bound(_SECONDS_FOR_A_QUESTION)
        return False if is_supremum else None

    def _stop(self, reason: str) -> None:
        self._demands.reason, self._has_stopped, self._prompt = reason, True, False

    def _closes_too_slowly(self, width_before: Fraction | float) -> bool:
        """Whether a round, which has had more work than all before it, has left over a third of the gap."""
        return self.interval.width > max(width_before / 3, self.interval.positive_gap)

    def _steering_budget(self) -> Budget:
        return self._budget.at_most(max(_SECONDS_FOR_A_QUESTION, self._seconds_so_far)).steering_only()

    @property
    def _seconds_so_far(self) -> float:
        return seconds_since(self._started)

    @property
    def _seconds_for_a_question(self) -> float:
        return max(_SECONDS_FOR_A_QUESTION, 3 * self._seconds_so_far)

    @property
    def _rests_on_prices(self) -> bool:
        """Whether the best policy is that of the prices, and the bound is too far off for a scheduler to help."""
        return self.interval.best is self._demands.priced and not self.interval.is_closed

    @property
    def _is_nested(self) -> bool:
        return bool(self._relaxed and self._relaxed.products.problem.nested)

    @property
    def _is_tiny(self) -> bool:
        return len(self._space.choices) <= TINY

    @property
    def _is_large(self) -> bool:
        """Whether a policy within the gap should be sought before the exact optimum."""
        assert self._relaxed
        is_product_large = self._relaxed.size > _MOST_PRODUCT_STATES_FOR_EXACTNESS[self._relaxed.is_acyclic]
        return (is_product_large or len(self._space) > _MOST_STATES_FOR_EXACTNESS) and self.interval.asked_gap != 0

    @property
    def _can_branch(self) -> bool:
        is_allowed = self._budget.exhaustive and not self._demands.options.any_memory
        if self._demands.options.rules and self._is_nested:
            return False  # Boxes ignore the rules, so they could not close the gap.
        return is_allowed and bool(self._relaxed and self._relaxed.can_branch)

    @property
    def _relaxation_is_loose(self) -> bool:
        """Whether the schedulers can count steps, or see when a discounted reward ends, which policies cannot."""
        if not self._relaxed or self._is_tiny or self._demands.options.any_memory:
            return False
        return self._relaxed.is_countdown or self._relaxed.mixes_discounts

    @property
    def _may_be_unbounded(self) -> bool:
        """A randomised policy can stay in a rewarding cycle ever longer. Deterministic policies are finitely many."""
        query, interval = self._goal.query, self.interval
        if not isinstance(query, RewardQuery) or self._demands.options.deterministic or interval.high < inf:
            return False
        return interval.low > _ENORMOUS * max(map(abs, self._space.mdp.reward(query.name).amounts.table))
