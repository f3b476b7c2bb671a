"""Upper bounds on a query, among the policies that satisfy a formula."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from math import inf

from pyglue.core.arrays import Floats
from pyglue.logic.formulas import Probability, Reward
from pyglue.logic.reward_kinds import kind_of
from pyglue.logic.starts import started
from pyglue.runtime.work import Budget, OutOfBudgetError
from pyglue.search.bounds.branching import Branching
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.pareto import ParetoApproximation, approximate, upper_bound
from pyglue.search.bounds.product import Product
from pyglue.search.bounds.relaxation import Relaxation
from pyglue.search.bounds.root import RootBounds, best_for
from pyglue.search.bounds.starts import each_start, in_each_start
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.bounds.sweeps import upper_bounds
from pyglue.search.bounds.truths import NestedBounds
from pyglue.tableau.problem import Problem

_ROOM = Fraction(1, 10**6)  # The threshold of the objective lies this fraction below the value that is reached.


def objective_of(problem: Problem, watched: Probability | Reward) -> Objective:
    """Raises TooLargeError if the query has no relaxation."""
    start = problem.space.mdp.start
    asked = watched if start == "each" else started(watched, start)
    if abs(literal := problem.closure.add(asked)) not in problem.tests:
        raise TooLargeError
    if isinstance(asked, Probability) and problem.closure.is_state_formula(problem.closure.add(asked.path)):
        raise TooLargeError
    return replace(Objective.of(problem, literal), strict=False)


class GoalBounds:
    """Values are signed so that more is better. They are negated unless `watched` is a lower bound."""

    def __init__(self, root: RootBounds, watched: Probability | Reward, reached: Fraction, budget: Budget) -> None:
        """`reached` is the value of a known policy. Raises TooLargeError if the query has no relaxation."""
        self._is_for_each = root.products.problem.space.mdp.start == "each"
        self.root, self.products = root, root.products
        self._shift = int(isinstance(watched, Probability) and not watched.comparison.is_lower_bound)
        self.objective = objective_of(root.products.problem, watched)
        self._reached = self.gain(reached)
        # A threshold that is all but optimal would be decided in fractions, however large the model is.
        self.objective = replace(self.objective, threshold=self._reached - _ROOM * (1 + abs(self._reached)))
        pairs = (root.relax([self.objective, *(one.objectives if one.joint else ())], budget) for one in root.disjuncts)
        candidates = [self._in_the_worst_start(budget)] if self._is_for_each else pairs
        self.relaxed = [(relaxation, pareto) for relaxation, pareto in candidates if not pareto.refuted]
        self._first = list(self.relaxed)
        self._branchings: list[Branching] = []

    def upper(self, budget: Budget, *, exactly: bool) -> Fraction | None:
        """The relaxation's bound, which holds for any memory, or None if it has none. Each call builds on the last."""
        bounds = [self.objective.threshold]  # The relaxations leave out the policies below it.
        for place, (relaxation, pareto) in enumerate(self.relaxed):
            if (found := upper_bound(relaxation, pareto, budget, exactly=exactly)) is None:
                return None
            bounds.append(found[0])
            self.relaxed[place] = relaxation, found[1]
        return self.value(max(bounds))

    def by_bounties(self, budget: Budget) -> Iterator[Fraction]:
        """Ever tighter bounds that put bounties on the nested bounds. They hold wherever `upper` does.

        It ends when they have settled or the budget is spent. There is none if no nested bound can have a bounty.
        """
        bounds: list[Fraction | float] = []
        running: dict[int, Iterator[Fraction | float]] = {}
        with suppress(OutOfBudgetError):
            for relaxation, pareto in self._with_promises(budget):
                if not (found := upper_bound(relaxation, pareto, budget, exactly=False)):
                    return
                running[len(bounds)] = upper_bounds(self.root, relaxation, found[1].vertices[-1].weights)
                bounds.append(found[0])
            # Only the disjunct with the greatest bound is worth a sweep.
            while bounds and (high := max(bounds)) > self._reached and not budget.is_spent:
                if (bound := next(running[place := bounds.index(high)], None)) is None:
                    return
                bounds[place] = min(bound, high)
                if max(bounds) < high:
                    yield self.value(Fraction(max(self.objective.threshold, *bounds)))

    def _with_promises(self, budget: Budget) -> list[tuple[Relaxation, ParetoApproximation]]:
        if not self.root.inner:
            return []
        if not self._is_for_each:
            return self.relaxed
        found = [in_each_start(self.root, disjunct, [self.objective]) for disjunct in self.root.disjuncts]
        pairs = [(relaxation, approximate(relaxation, budget)) for relaxation in found if relaxation]
        return [pair for pair in pairs if not pair[1].refuted] if all(found) else []

    @property
    def size(self) -> int:
        """The number of states of the largest product."""
        return max((relaxation.product.graph.size for relaxation, _ in self.relaxed), default=0)

    @property
    def is_acyclic(self) -> bool:
        """Whether a long step bound has taken the cycles out of each quotient."""
        return all(not one.hopeless and one.quotient.is_countdown and one.quotient.layers for one, _ in self.relaxed)

    @property
    def takes_time(self) -> bool:
        """Whether some obligation takes steps to fulfil, so that a policy can be slow."""
        return any(relaxation.product.eager.any() for relaxation, _ in self.relaxed)

    @property
    def is_countdown(self) -> bool:
        return any(relaxation.product.is_countdown for relaxation, _ in self.relaxed)

    @property
    def mixes_discounts(self) -> bool:
        """Whether objectives have different discounts, which makes the bound loose.

        The product models a discount as a random end of that objective. A scheduler sees the end, and a policy cannot.
        """
        return any(
            len({kind_of(one.reward.goal).discount if one.reward else 1 for one in relaxation.objectives}) > 1
            for relaxation, _ in self.relaxed
        )

    @property
    def mixes_averages(self) -> bool:
        """Whether a long-run average is weighed against another objective."""
        return any(relaxation.has_averages and len(relaxation.weighable) > 1 for relaxation, _ in self.relaxed)

    @property
    def is_approached(self) -> bool:
        """Whether policies with ever more memory, or ever rarer detours, come as close to `upper` as one likes."""
        return (
            all(
                relaxation.product.is_exact
                and all(place in relaxation.weighable or one.sure for place, one in enumerate(relaxation.objectives))
                and (relaxation.weighable == [0] or not pareto.tight)
                and all(ending.is_exact for ending in relaxation.endings)
                for relaxation, pareto in self._first
            )
            and all(one.joint for one in self.root.disjuncts)
            and not (self.mixes_discounts or self._is_for_each)
        )

    @property
    def can_branch(self) -> bool:
        return (
            bool(self.relaxed)
            and not self._is_for_each
            and all(0 in one.weighable and Branching.suits(one) for one, _ in self.relaxed)
        )

    @property
    def branches_on_truths(self) -> bool:
        """Whether branch and bound sees the nested bounds, which it does on small problems."""
        return self.can_branch and NestedBounds.suit(self.products.problem)

    def branch(self, cutoff: Fraction, *, deterministic: bool) -> Iterator[tuple[Fraction | float, Floats | None]]:
        """Yields after each box an upper bound for the given memory, at least `cutoff`, and perhaps a policy."""
        if not self._branchings:
            allowed = self.root.allowed
            self._branchings = [
                Branching(r, allowed, deterministic=deterministic, maximising=True) for r, _ in self.relaxed
            ]
        for branching in self._branchings:
            branching.cutoff = max(branching.cutoff, self.gain(cutoff))
        running = {branching: branching.steps() for branching in self._branchings}
        while running:
            best = max(running, key=lambda branching: branching.upper)
            try:
                policy = next(running[best])
            except StopIteration:
                policy = None
                del running[best]
            bound = max(max(branching.upper, branching.cutoff) for branching in self._branchings)
            yield (self.value(Fraction(bound)) if bound < inf else inf), policy

    def value(self, gain: Fraction) -> Fraction:
        return gain * self.objective.unit - self._shift

    def _in_the_worst_start(self, budget: Budget) -> tuple[Relaxation, ParetoApproximation]:
        """The optimum from any one initial state is an upper bound, so this takes the state where it is least."""
        root, starts = self.root, each_start(self.products.problem.space)
        if starts is None or not (optimum := best_for(self.products, self.objective, root.allowed)):
            raise TooLargeError
        worst = starts[[optimum.estimates[starts].argmin()]]
        product = Product(self.products.problem, self.products.parameters, [self.objective], worst, exact=False)
        relaxation = Relaxation(product, [self.objective], root.allowed[product.parameter])
        return relaxation, approximate(relaxation, budget)

    def gain(self, value: Fraction) -> Fraction:
        return (value + self._shift) / self.objective.unit
