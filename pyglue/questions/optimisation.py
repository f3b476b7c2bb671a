"""The best policy for a query: a sequence of ordinary problems with ever tighter thresholds."""

import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import count
from math import ceil, floor, inf, log10
from typing import NamedTuple

import numpy as np

from pyglue.core.arrays import Floats, nearest_float
from pyglue.core.numbers import Algebraic, Enclosure, Value
from pyglue.core.proof import End, Open, Proof, Scope
from pyglue.core.space import PolicySpace
from pyglue.logic.formulas import TRUE, And, Comparison, Formula, RewardQuery
from pyglue.logic.reward_kinds import infinite
from pyglue.programs.deciding import Decider, approaches
from pyglue.questions.memory import AutoMemory
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import OUT_OF_BUDGET, UNLIMITED, Budget, OutOfBudgetError
from pyglue.search.accelerator import root_bounds
from pyglue.search.bounds.goal import GoalBounds
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.request import Goal, Request
from pyglue.search.restriction import UNRESTRICTED, Restriction
from pyglue.search.results import Bounded, Event, Finished, Improved, achieved
from pyglue.search.run import TINY, Run
from pyglue.search.search import Search, Solution
from pyglue.search.steering.climbing import Climb
from pyglue.search.timing import steps_taken
from pyglue.tableau.gamma import Gamma

DEFAULT_GAP = Fraction(1, 10**6)
_FIRST_SECONDS = 4
_SECONDS_FOR_A_TREND = 1
_SECONDS_FOR_EXACTNESS = 3
_OPEN_QUESTIONS_IN_A_ROUND = 4
_ENORMOUS = 10**12
_LARGE = 2000
_MOST_FOR_SOLVERS = 30
_MOST_FOR_CLINGO = 200
"""Policy states, beyond which the exhaustive search is unlikely to close a gap."""
_LARGE_PRODUCT = 6000
_STOPPED_SHORT = "the gap closes too slowly, so the search stopped; with --gap it goes on until that is met"
_WIDTH = Fraction(1, 10**9)
Answering = Generator[Event, None, Solution | End]
"""Events, and then the answer to a question."""


class _Effort(NamedTuple):
    """For one question."""

    seconds: float
    complete: bool = False
    """Whether it may use the exhaustive search."""
    rounds: int | None = None
    """Of steering."""


def no_better(goal: Goal, value: Value | Enclosure) -> Fraction | float:
    """The value itself or, if it is irrational or enclosed, the worse end of its interval."""
    return (value.lower if goal.maximise else value.upper) if isinstance(value, Algebraic | Enclosure) else value


def at_least_as_good(goal: Goal, value: Value | Enclosure) -> Formula:
    """A bound on the goal that a policy with this value meets: the tightest, unless the value is irrational."""
    value = no_better(goal, value)
    if isinstance(value, float):
        assert isinstance(goal.query, RewardQuery)
        return infinite(goal.query, 1 if value > 0 else -1) if goal.maximise == (value > 0) else TRUE
    return goal.query.bounded(Comparison.GE if goal.maximise else Comparison.LE, value)


def _size(value: Fraction | float) -> Fraction:
    return max(Fraction(1), abs(value)) if isinstance(value, Fraction) else Fraction(1)


def simplest_between(low: Fraction, high: Fraction) -> Fraction:
    """The fraction with the smallest denominator from `low` to `high`."""
    if ceil(low) <= high:
        return Fraction(ceil(low))
    whole = floor(low)
    return whole + 1 / simplest_between(1 / (high - whole), 1 / (low - whole))


class Optimisation:
    """Values are signed here, so that more is always better."""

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
        self._known = () if request.options.any_memory else known
        self._prompt, self._is_prompt = prompt and request.options.prune, False
        assert request.goal
        self._space, self._goal, self._progress, self._budget = space, request.goal, progress, budget
        self._restriction, self._is_tiny = restriction, len(space.choices) <= TINY
        self._asked = self._formula = request.formula
        # The value has to hold for the policy as printed, so it must leave no reachable state out.
        self._options = replace(request.options, whole=True)
        self._decider = Decider(request.options.solver, request.options.solver_seconds)
        self._asked_gap = request.gap
        self._sign = 1 if self._goal.maximise else -1
        query = self._goal.query
        self.best: Solution | None = None
        self._value: Value | Enclosure = -inf
        self._low: Fraction | float = -inf
        self._high: Fraction | float = Fraction(self._goal.maximise)
        if isinstance(query, RewardQuery) and (
            self._goal.maximise or space.mdp.costs.can_be_negative(query.name, query.goal)
        ):
            self._high = inf
        self._bounds: GoalBounds | None = None
        self._high_is_missed, self._gave_up_exactness = False, roughly
        self._bounds_any_memory = False
        self._high_for_any_memory = self._high
        self._exact_high = self._high
        """What is left if a policy beats a numerical `_high`."""
        self._proof, self._reason, self._impatient = Proof.EXACT, "", False
        self._started = time.monotonic()
        self._effort = _Effort(_FIRST_SECONDS)

    def events(self) -> Iterator[Event]:
        with self._decider:
            yield from self._events()

    def _search_for(self, demand: Formula) -> Search:
        return Search(self._space, And((self._formula, demand)), self._options, self._progress, (), self._decider)

    def _events(self) -> Iterator[Event]:
        found = yield from self._ask(TRUE, self._budget)
        if not isinstance(found, Solution):
            yield Finished(found, self._options.scope)
            return
        yield self._bounded()
        try:
            if isinstance(self._goal.query, RewardQuery):
                yield from self._settle_infinity(self._goal.query)
            if self._low < self._high and self._low != -inf:
                yield from self._bound_by_relaxation()
                yield from self._narrow()
            can_dawdle = not self._bounds or (self._bounds.takes_time and not self._is_handicapped)
            if self._prompt and not self._is_prompt and can_dawdle and isinstance(self._low, Fraction):
                reason, self._effort = self._reason, _Effort(max(_FIRST_SECONDS, self._elapsed))
                yield from self._ask_for(self._low, prompt=True)
                self._reason = reason
        except OutOfBudgetError:
            self._reason = OUT_OF_BUDGET
        optimal = self._low == self._high
        yield self._bounded(True if optimal else False if self._is_supremum() else None)
        assert self.best
        yield achieved(self.best.checker, self._asked, self._progress, self.best.steps)
        yield Finished(Open("" if optimal or self._high - self._low <= self._gap else self._reason))

    def _settle_infinity(self, query: RewardQuery) -> Iterator[Event]:
        """A policy that may miss the goal, or earn for ever, has an infinite value: the best there is, or the worst."""
        if not (sign := self._space.mdp.costs.infinity(query.name, query.goal)):
            return
        missing = infinite(query, sign)
        reaching = replace(missing, comparison=missing.comparison.complement)
        if sign == self._sign and self._low != inf:
            if isinstance((yield from self._ask(missing, self._budget)), Open):
                raise OutOfBudgetError
            if self._space.mdp.start != "each":
                self._formula = And((self._formula, reaching))
        elif self._low == -inf and isinstance((yield from self._ask(reaching, self._budget)), Proof):
            self._high = -inf

    def _bound_by_relaxation(self) -> Iterator[Event]:
        """Floats go first, since the exact optimum may have thousands of digits."""
        if not self._options.prune:
            return
        watched = self._goal.query.bounded(Comparison.GE if self._goal.maximise else Comparison.LE, Fraction(1, 2))
        # What the user's rules exclude for one memory, they may allow for another.
        options = replace(self._options, rules=None) if self._options.any_memory else self._options
        with Search(self._space, self._formula, options, self._progress, [watched], self._decider) as search:
            root = root_bounds(search, self._restriction, self._budget)
            self._bounds_any_memory = not search.impossible_moves and self._formula is self._asked
        with self._progress.phase("bounds"):
            try:
                self._bounds = bounds = GoalBounds(root, watched, Fraction(self._low), self._budget)
            except TooLargeError:
                return
            is_tiny = self._is_tiny and bounds.size <= _LARGE
            near = None if is_tiny else bounds.upper(self._budget, exactly=False)
        if near is None:
            yield from self._bound_exactly(bounds, inf)
            if not is_tiny and not self._is_handicapped and self._high < inf:
                yield from self._ask_at_a_glance(self._high - self._is_rough * self._tolerance(self._high) / 2)
            return
        yield self._relaxed_high(self._rounded_up(near))
        if self._is_handicapped:
            return
        nearly = self._high - self._tolerance(self._high) / 2
        if self._is_large:
            yield from self._ask_at_a_glance(nearly)
        yield from self._bound_exactly_if_cheap()
        if not self._is_large:
            yield from self._ask_at_a_glance(nearly if self._is_rough else self._high)

    def _bound_exactly_if_cheap(self) -> Iterator[Event]:
        if self._bounds and not self._is_rough:
            seconds = _SECONDS_FOR_EXACTNESS / (4 if self._is_large else 1) if self._gap else inf
            yield from self._bound_exactly(self._bounds, seconds)

    def _bound_exactly(self, bounds: GoalBounds, seconds: float) -> Iterator[Event]:
        try:
            with self._progress.phase("bounds"):
                bound = bounds.upper(self._at_most(seconds), exactly=True)
        except OutOfBudgetError:
            self._budget.check()
            self._gave_up_exactness = True
        else:
            yield from [] if bound is None else [self._relaxed_high(bound)]

    def _relaxed_high(self, high: Fraction) -> Bounded:
        if self._bounds_any_memory:
            self._high_for_any_memory = min(high, self._high_for_any_memory)
        return self._lower_high(high, Proof.EXACT, missed=False)

    def _ask_at_a_glance(self, threshold: Fraction | float) -> Iterator[Event]:
        """Only what the relaxation suggests is tried."""
        if threshold > self._low:
            self._effort = _Effort(max(2 * _FIRST_SECONDS, 5 * self._elapsed), rounds=1)
            yield from self._ask_for(threshold, prompt=self._prompt)

    def _new_climb(self, bounds: GoalBounds) -> Climb:
        return Climb(bounds, Fraction(self._low), self._step / 100, deterministic=self._options.deterministic)

    def _confirm(self, climb: Climb, seconds: float) -> Iterator[Event]:
        if climb.best is not None:
            effort, self._known, self._effort = self._effort, [climb.best], _Effort(max(_FIRST_SECONDS, seconds))
            # Slack saves exact arithmetic, but a randomised policy spends it on plainer probabilities.
            is_deterministic = set(climb.best.tolist()) <= {0, 1}
            slack = self._tolerance(self._low) / 4 if is_deterministic else self._step / 200
            yield from self._ask_for(max(self._low, -self._rounded_up(slack - climb.reached)))
            self._effort = effort

    def _climb(self, seconds: float) -> Iterator[Event]:
        """A good policy in the given space, whether or not the bound can be met."""
        bounds, is_free = self._bounds, not (self._options.rules or self._restriction)
        if not bounds or not self.best or not is_free or self._space.mdp.start == "each" or self._high == inf:
            return
        if self._options.any_memory and not bounds.products.problem.nested:
            return  # The relaxation's own controllers do better.
        start = self.best.weights if self.best.space is self._space else np.zeros(len(self._space.choices))
        try:
            climb = self._new_climb(bounds)
        except TooLargeError:
            return
        with self._progress.phase("steering"), suppress(OutOfBudgetError, TooLargeError):
            climb.towards(Fraction(self._high), self._step, start, self._at_most(seconds))
        yield from self._confirm(climb, seconds)

    def _branch(self, seconds: float) -> Iterator[Event]:
        """One branch and bound for the whole optimisation. Its policies are confirmed in batches."""
        bounds, left = self._bounds, seconds
        if not bounds or not self._can_branch:
            return
        parameters, deterministic, goes_on = bounds.products.parameters, self._options.deterministic, True
        while goes_on and left > 0 and self._high - self._low > (gap := self._step):
            high, climb = self._high, self._new_climb(bounds)
            start, turn, goes_on = time.monotonic(), min(left, max(0.5, self._elapsed / 10)), False
            with self._progress.phase("branching"):
                for high, policy in bounds.branch(climb.reached + gap * 9 / 10, deterministic=deterministic):
                    self._budget.check()
                    self._progress.count("boxes")
                    for one in [] if policy is None else [parameters.greatest(policy), *[policy][deterministic:]]:
                        climb.consider(one)
                    is_closed = high - climb.reached <= gap * 9 / 10 and climb.best is not None
                    if goes_on := is_closed or time.monotonic() > start + turn:
                        break
            left -= time.monotonic() - start
            yield from self._confirm(climb, seconds / 4)
            goes_on |= climb.best is not None
            if high < self._high:
                yield self._lower_high(self._rounded_up(Fraction(high)), Proof.EXACT, missed=False)

    def _at_most(self, seconds: float) -> Budget:
        return Budget.of(min(seconds, self._budget.remaining))

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def _can_branch(self) -> bool:
        return bool(
            self._bounds and not self._options.any_memory and self._budget.exhaustive and self._bounds.can_branch
        )

    @property
    def _is_large(self) -> bool:
        bounds = self._bounds
        has_large_product = bool(bounds and bounds.size > _LARGE_PRODUCT * (5 if bounds.is_acyclic else 1))
        return (len(self._space) > _LARGE or has_large_product) and self._asked_gap != 0

    @property
    def _is_rough(self) -> bool:
        """Whether exact numbers are too long to aim for."""
        return self._gave_up_exactness or isinstance(self._value, Enclosure)

    @property
    def _is_handicapped(self) -> bool:
        """Whether the relaxation counts steps or sees a coin, and the policies asked about cannot."""
        if not self._bounds or self._is_tiny or self._options.any_memory:
            return False
        return self._bounds.is_countdown or self._bounds.mixes_discounts

    @property
    def _step(self) -> Fraction:
        """The gap, or something smaller than any that matters if that is 0."""
        return self._gap or self._tolerance(self._low) / 100

    def _rounded_up(self, value: Fraction) -> Fraction:
        """To a decimal with a few more places than the gap has."""
        tolerance = self._tolerance(value)
        step = Fraction(10) ** (floor(log10(tolerance.numerator) - log10(tolerance.denominator)) - 4)
        return ceil(value / step) * step

    def _tolerance(self, value: Fraction | float) -> Fraction:
        """The gap that is allowed where values are only enclosed."""
        return self._asked_gap or DEFAULT_GAP * _size(value)

    @property
    def _gap(self) -> Fraction:
        if self._is_rough:
            return self._tolerance(self._low)
        if self._asked_gap is not None:
            return self._asked_gap
        return Fraction(0) if self._options.deterministic else DEFAULT_GAP

    @property
    def _may_be_unbounded(self) -> bool:
        """Randomised policies can circle ever longer. Deterministic ones are finitely many."""
        if not isinstance(query := self._goal.query, RewardQuery) or self._options.deterministic or self._high < inf:
            return False
        return self._low > _ENORMOUS * max(map(abs, self._space.mdp.reward(query.name).amounts.table))

    def _narrow(self) -> Iterator[Event]:
        """A good policy comes first. Unless a gap was asked for, a search that is hopelessly slow is stopped."""
        seconds = max(_FIRST_SECONDS, 3 * self._elapsed)
        if not self._is_tiny and self._high - self._low > self._gap:
            yield from self._climb(seconds / 3 + 2)
        most = _MOST_FOR_CLINGO if self._options.deterministic else _MOST_FOR_SOLVERS
        if self._can_branch and (self._is_handicapped or len(self._space) > most):
            relaxed = self._high
            if not (yield from self._closes_in()) and self._asked_gap is None:
                if self._high == relaxed and not self._is_handicapped:
                    self._effort = _Effort(seconds)
                    yield from self._ask_for(self._high - self._gap / 2, prompt=self._prompt)
                if self._high - self._low > self._gap:
                    self._reason, self._prompt = _STOPPED_SHORT, False
                    return
            if self._high < relaxed and self._high - self._low <= self._gap:
                yield from () if self._is_handicapped else self._try_plain_optimum()
                return
        if self._is_handicapped:
            yield from self._bound_exactly_if_cheap()
        yield from self._in_rounds(seconds)

    def _in_rounds(self, seconds: float) -> Iterator[Event]:
        """Of growing effort, so that a hard question does not hold up the easy improvements."""
        is_loose = bool(self._bounds and self._bounds.mixes_discounts and self._options.any_memory)
        may_stop = self._asked_gap is None and (is_loose or len(self._space) > _MOST_FOR_CLINGO)
        for number in count():
            before = self._high - self._low
            self._impatient, self._effort = False, _Effort(seconds * 4 ** max(number - 1, 0), number > 0)
            if self._low < self._high < inf and not self._high_is_missed and not self._is_rough:
                yield from self._ask_for(self._high, prompt=self._prompt)
            if number > 0 or not self._is_tiny:
                yield from self._branch(4 * self._effort.seconds)
            yield from self._bisect(Budget.of(2 * self._effort.seconds) if may_stop else UNLIMITED)
            if self._high - self._low <= self._gap:
                yield from self._try_plain_optimum()
                return
            if self._may_be_unbounded:
                self._reason = (
                    f"the value passes {_ENORMOUS:.0e} times the largest reward, and may have no finite supremum"
                )
                return
            if may_stop and self._high - self._low > before / 3 and self._elapsed > 2 * _FIRST_SECONDS:
                self._reason, self._prompt = _STOPPED_SHORT, False
                return
            if not self._impatient or not self._budget.exhaustive:
                return

    def _closes_in(self) -> Generator[Event, None, bool]:
        """Branch and bound, for as long as twice the time leaves a third of the gap. Whether it closes that."""
        seconds = _SECONDS_FOR_A_TREND * (1 if self._is_handicapped else 3)
        while (before := self._high - self._low) > self._step:
            yield from self._branch(seconds := 2 * seconds)
            if self._high - self._low > max(before / 3, self._step):
                return False
        return True

    def _bisect(self, turn: Budget) -> Iterator[Event]:
        """A threshold that stays open bounds this round's questions, but not the optimum."""
        open_thresholds: list[Fraction | float] = []
        while len(open_thresholds) < _OPEN_QUESTIONS_IN_A_ROUND:
            if min([self._high, *open_thresholds]) - self._low <= self._gap:
                return
            if turn.remaining <= 0:
                self._reason, self._impatient = OUT_OF_BUDGET, True
                return
            is_rational = isinstance(self._value, Fraction) and not self._is_rough
            if is_rational and isinstance((yield from self._ask_for(self._low, strict=True)), Open):
                return
            low, top = Fraction(self._low), min([self._high, *open_thresholds])
            if top - low <= self._gap or self._may_be_unbounded:
                return
            width = 2 * (low * low + 1) if top == inf else Fraction(top) - low
            middle = simplest_between(low + width / 3, low + 2 * width / 3)
            if isinstance((yield from self._ask_for(middle)), Open):
                open_thresholds.append(middle)

    def _try_plain_optimum(self) -> Iterator[Event]:
        """An optimum with a small denominator is worth two more questions."""
        if self._low < self._high and isinstance(self._value, Fraction) and not self._is_rough:
            plain = simplest_between(Fraction(self._low), Fraction(self._high))
            if plain == self._low or (plain < self._high and isinstance((yield from self._ask_for(plain)), Solution)):
                yield from self._ask_for(self._low, strict=True)

    def _ask_for(self, threshold: Fraction | float, *, strict: bool = False, prompt: bool = False) -> Answering:
        self._budget.check()
        (seconds, complete, _), threshold = self._effort, Fraction(threshold)
        comparison = Comparison.GT if strict else Comparison.GE
        bound = self._goal.query.bounded(
            comparison if self._goal.maximise else comparison.mirrored, self._sign * threshold
        )
        found = yield from self._ask(bound, replace(self._at_most(seconds), exhaustive=complete), prompt)
        if isinstance(found, Proof):
            yield self._lower_high(threshold, found, missed=not strict)
        return found

    def _ask(self, demand: Formula, budget: Budget, prompt: bool = False) -> Answering:
        solution = self._first(demand, budget, prompt)
        if isinstance(solution, Proof):
            self._proof &= solution
            return solution
        if isinstance(solution, Open):
            self._reason, self._impatient = solution.reason, self._impatient or solution.out_of_budget
            return solution
        with self._progress.phase("checking"):
            checker, query, least = solution.checker, self._goal.query, self._goal.maximise
            width = min(_WIDTH, self._tolerance(self._low) / _size(self._low) / 8)
            value = (
                checker.value(query, least=least)
                if self._asked_gap == 0
                else checker.value_or_enclosure(query, width, least=least, if_cheap=self._gave_up_exactness)
            )
        if self.best and self._sign * no_better(self._goal, value) < self._low:
            return solution
        self.best, self._value, self._is_prompt = solution, value, prompt
        self._low = self._sign * no_better(self._goal, self._value)
        if self._low > self._high or (self._low == self._high and self._high_is_missed):
            self._high, self._high_is_missed = self._exact_high, False
            yield self._bounded()
        self._show()
        yield Improved(solution.policy, self._value)
        return solution

    def _first(self, demand: Formula, budget: Budget, prompt: bool) -> Solution | End:
        if self._options.any_memory and not self._known:
            formula = And((self._formula, demand))
            return AutoMemory(self._space.mdp, formula, self._options, self._progress, budget, self._decider).first()
        with self._search_for(demand) as search:
            known, self._known = self._known or ([self.best.weights] if self.best and not prompt else []), ()
            found = Run(search, self._restriction, budget, known, prompt=prompt, rounds=self._effort.rounds).first()
            if prompt and isinstance(found, Solution):
                steps_taken(search, found)
            # What holds without memory is no proof for all.
            return Open() if self._options.any_memory and isinstance(found, Proof) else found

    def _lower_high(self, high: Fraction, proof: Proof, *, missed: bool) -> Bounded:
        if proof is Proof.EXACT:
            self._exact_high = min(self._exact_high, high)
        if high <= self._high:
            self._high, self._high_is_missed = high, missed
        self._show()
        return self._bounded()

    def _bounded(self, attained: bool | None = None) -> Bounded:
        # That no policy attains the bound is only ever shown for the given memory.
        holds_for_any = self._high == self._high_for_any_memory and attained is not False
        scope = Scope.ANY_MEMORY if holds_for_any else self._options.scope
        return Bounded(self._sign * self._high, self._proof, scope, attained)

    def _is_supremum(self) -> bool:
        """Whether policies with the best one's support come arbitrarily close to a bound that none reaches."""
        assert self.best
        if not self._high_is_missed or self.best.policy.is_deterministic or self._options.any_memory:
            return False
        goal = self._goal
        bound = self._sign * Fraction(self._high)
        near = at_least_as_good(goal, self._sign * Fraction(self._low))
        with self._search_for(near) as search:
            solution = Run(search, self._restriction, Budget.of(_FIRST_SECONDS), known=[self.best.weights]).first()
        if not isinstance(solution, Solution) or not solution.answer:
            return False
        literal, gamma = search.problem.add(near), Gamma(solution.answer)
        if (guess := (self._space.initial, literal)) not in gamma.guesses or guess in gamma.presupposed:
            return False
        place, constraints = gamma.guesses.index(guess), list(gamma.program.constraints)
        # Rule P¬ may have turned the query into its complement.
        turned = constraints[place].comparison.is_lower_bound != goal.maximise
        constraints.append(constraints[place]._replace(bound=1 - bound if turned else bound))
        return approaches(replace(gamma.program, constraints=constraints), len(constraints) - 1, _FIRST_SECONDS)

    def _show(self) -> None:
        ends = sorted(nearest_float(self._sign * end) for end in (self._low, self._high))
        self._progress.statistics.bounds = {str(self._goal): f"{ends[0]:.6g} to {ends[1]:.6g}"}
