"""The questions of an optimisation. Each asks for a policy that satisfies the formula and one more demand."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from math import inf

from pyglue.core.arrays import Floats
from pyglue.core.proof import End, Open, Proof, Scope
from pyglue.core.space import PolicySpace
from pyglue.logic.formulas import And, Comparison, Formula, has_nested_bounds
from pyglue.programs.deciding import Decider, approaches
from pyglue.questions.interval import Interval
from pyglue.questions.memory import NO_MEMORY_FOUND, AutoMemory
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import Budget
from pyglue.search.confirmation import by_the_checker
from pyglue.search.request import Goal, Request, at_least_as_good
from pyglue.search.restriction import Restriction
from pyglue.search.run import Run
from pyglue.search.search import Search, Solution
from pyglue.search.timing import steps_taken
from pyglue.tableau.gamma import Gamma

_MOST_STATES_FOR_EXACT_VALUES = 200
_ERROR_OF_PRICED_VALUES = Fraction(1, 10**5)
"""Prices evaluate runs that may stop early, so their values are off by up to about this share."""


class Demands:
    """Asks the questions, and records each policy or proof in the interval around the optimum."""

    def __init__(
        self, space: PolicySpace, request: Request, restriction: Restriction, interval: Interval, progress: Progress
    ) -> None:
        assert request.goal
        self._space, self._restriction, self._interval, self._progress = space, restriction, interval, progress
        self._goal: Goal = request.goal
        self.formula = request.formula
        # The value has to hold for the policy as printed, so it must leave no reachable state out.
        self.options = replace(request.options, whole=True)
        self.decider = Decider(request.options.solver, request.options.solver_seconds)
        self.reason = ""
        """The reason why the latest undecided question was not decided."""
        self.needs_more_work = False
        """Whether a question has run out of its budget since this was last reset."""
        self.best_is_prompt = False
        self.priced: Solution | None = None
        """The best policy that was adopted from the prices."""

    def ask(
        self,
        demand: Formula,
        budget: Budget,
        known: Sequence[Floats] = (),
        *,
        prompt: bool = False,
        rounds: int | None = None,
        found_by: str = "",
    ) -> Solution | End:
        """`known`, `prompt` and `rounds` are as for a `Run`. `found_by` names the method behind the known policy."""
        found = self._search(And((self.formula, demand)), budget, known, prompt, rounds)
        if isinstance(found, Solution):
            found.found_by = found_by or found.found_by
            self._interval.add_policy(found)
            self.best_is_prompt = prompt if self._interval.best is found else self.best_is_prompt
        elif isinstance(found, Proof):
            self._interval.proof &= found
        else:
            self.reason = found.reason.replace(NO_MEMORY_FOUND, NO_MEMORY_FOUND.replace("a policy", "a better policy"))
            self.needs_more_work |= found.out_of_budget
        return found

    def ask_for(
        self,
        threshold: Fraction | float,
        budget: Budget,
        known: Sequence[Floats] = (),
        *,
        strict: bool = False,
        prompt: bool = False,
        rounds: int | None = None,
        found_by: str = "",
    ) -> Solution | End:
        """Asks for a signed value of at least the threshold or, if `strict`, of more."""
        interval, comparison = self._interval, Comparison.GT if strict else Comparison.GE
        comparison = comparison if self._goal.maximise else comparison.mirrored
        demand = self._goal.query.bounded(comparison, interval.sign * Fraction(threshold))
        found = self.ask(demand, budget, known, prompt=prompt, rounds=rounds, found_by=found_by)
        if isinstance(found, Proof):
            interval.add_bound(Fraction(threshold), found, Scope.GIVEN_MEMORY, missed=not strict)
        return found

    def ask_for_more(self, budget: Budget) -> Solution | End:
        """Asks for any policy that beats the best one. A refutation proves that one optimal."""
        return self.ask_for(self._interval.low, budget, strict=True)

    def ask_near(self, policy: Floats, value: Fraction, budget: Budget, found_by: str) -> bool:
        """Asks for the value that a policy has in floats, with that policy as the first try."""
        interval = self._interval
        # Slack saves exact arithmetic. A randomised policy gets less, since rounding it would use the slack up.
        is_deterministic = set(policy.tolist()) <= {0, 1}
        slack = interval.tolerance(interval.low) / 4 if is_deterministic else interval.positive_gap / 200
        threshold = max(interval.low, -interval.rounded_up(slack - value))
        found = self.ask_for(threshold, budget.steering_only(), [policy], rounds=1, found_by=found_by)
        return isinstance(found, Solution)

    def adopt(self, space: PolicySpace, policy: Floats, denominator: int, value: Fraction, budget: Budget) -> bool:
        """Confirms a policy of the prices, whose probabilities are fractions of this denominator, as it is."""
        options, formula = replace(self.options, any_memory=False), self.formula
        solution: Solution | End | None
        if is_restricted := bool(options.rules or self._restriction):
            # The prices know nothing of rules and restrictions, so the policy is only the first try for its value.
            least = -self._interval.rounded_up(abs(value) * _ERROR_OF_PRICED_VALUES - value)
            formula = And((formula, at_least_as_good(self._goal, self._interval.sign * least)))
        with Search(space, formula, options, self._progress, decider=self.decider) as search:
            if is_restricted:
                solution = Run(search, self._restriction, budget.steering_only(), [policy], rounds=1).first()
            else:
                solution = by_the_checker(search, search.facts(policy > 0), policy, denominator)
        if isinstance(solution, Solution):
            # The exact value of such a policy has thousands of digits unless the model is small.
            self._interval.does_without_exactness |= len(space) > _MOST_STATES_FOR_EXACT_VALUES
            solution.found_by = "prices"
            self._interval.add_policy(solution)
            if self._interval.best is solution:
                self.best_is_prompt, self.priced = False, solution
        return isinstance(solution, Solution)

    def approach_the_bound(self, seconds: float) -> bool:
        """Whether it is proved that policies with the best one's support come arbitrarily close to `high`."""
        interval, goal, best = self._interval, self._goal, self._interval.best
        if not best or best.policy.is_deterministic or self.options.any_memory:
            return False
        near = at_least_as_good(goal, interval.sign * Fraction(interval.low))
        with self._new_search(And((self.formula, near))) as search:
            solution = Run(search, self._restriction, Budget.of(seconds), [best.weights]).first()
        if not isinstance(solution, Solution) or not solution.answer:
            return False
        guess, gamma = (self._space.initial, search.problem.add(near)), Gamma(solution.answer)
        if guess not in gamma.guesses or guess in gamma.presupposed:
            return False
        own, bound = gamma.program.constraints[gamma.guesses.index(guess)], interval.sign * Fraction(interval.high)
        # Rule P¬ may have turned the query into its complement.
        is_complement = own.comparison.is_lower_bound != goal.maximise
        limit = own._replace(bound=gamma.threshold(guess, 1 - bound if is_complement else bound))
        constraints = [*gamma.program.constraints, limit]
        return approaches(replace(gamma.program, constraints=constraints), len(constraints) - 1, seconds)

    def _search(
        self, formula: Formula, budget: Budget, known: Sequence[Floats], prompt: bool, rounds: int | None
    ) -> Solution | End:
        if self.options.any_memory and not known:
            auto = AutoMemory(self._space.mdp, formula, self.options, self._progress, budget, self.decider)
            # Under a promise the optimisation starts without memory, so that memory can only improve on that.
            return auto.first(memoryless_first=self._interval.low == -inf and has_nested_bounds(formula))
        if not known and not prompt and self._interval.best:
            known = [self._interval.best.weights]
        with self._new_search(formula) as search:
            found = Run(search, self._restriction, budget, known, prompt=prompt, rounds=rounds).first()
            if prompt and isinstance(found, Solution):
                steps_taken(search, found)
        # The space has no memory here, so a refutation in it says nothing of other memories.
        return Open() if self.options.any_memory and isinstance(found, Proof) else found

    def _new_search(self, formula: Formula) -> Search:
        return Search(self._space, formula, self.options, self._progress, decider=self.decider)
