"""What the stages of an optimisation share: the interval that they narrow, the budget and the problem's traits."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from pyglue.core.proof import Scope
from pyglue.core.space import PolicySpace
from pyglue.questions.demands import Demands
from pyglue.questions.interval import Interval
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import Budget, seconds_since, work_done
from pyglue.search.bounds.goal import GoalBounds
from pyglue.search.request import Goal, Request
from pyglue.search.restriction import Restriction
from pyglue.search.run import TINY
from pyglue.search.search import Search

Stage = Iterator[None]
"""A stage yields whenever the interval may have changed, so that the user hears of it at once."""

SECONDS_FOR_A_QUESTION = 4
"""The least work that a question gets. Later ones get more, in proportion to the work done so far."""
SECONDS_FOR_EXACTNESS = 3  # The relaxation's exact optimum gets this much work, unless the gap is 0.
MOST_STATES_FOR_BISECTION = {False: 30, True: 200}
"""The key says whether policies are deterministic. With more policy states, bisection seldom closes a gap."""
STOPPED_SHORT = "the search stopped when it made little more progress"


@dataclass
class Narrowing:
    space: PolicySpace
    request: Request
    goal: Goal
    restriction: Restriction
    interval: Interval
    demands: Demands
    progress: Progress
    budget: Budget
    prompt: bool
    """Whether the best policy should also take few steps."""
    wants_bound: bool
    """Whether a close bound is worth its work even if it will not prove the policy optimal."""
    started: int = field(default_factory=work_done)
    relaxed: GoalBounds | None = None
    relaxed_optimum: Fraction | None = None
    """The exact optimum of `relaxed`, once it is known."""
    search: Search | None = None
    """The search whose bounds `relaxed` are. It has `goal.watched` in place of the objective."""
    scope_of_relaxation: Scope = Scope.GIVEN_MEMORY
    has_stopped: bool = False
    """Whether a stage has found that narrowing the interval any further is not worth it."""

    def stop(self, reason: str) -> None:
        self.demands.reason, self.has_stopped, self.prompt = reason, True, False

    def closes_too_slowly(self, width_before: Fraction | float) -> bool:
        """Whether a round, which has had more work than all before it, has left over a third of the gap."""
        return self.interval.width > max(width_before / 3, self.interval.positive_gap)

    def steering_budget(self) -> Budget:
        return self.budget.at_most(max(SECONDS_FOR_A_QUESTION, self.seconds_so_far)).steering_only()

    @property
    def seconds_so_far(self) -> float:
        return seconds_since(self.started)

    @property
    def rests_on_prices(self) -> bool:
        """Whether the best policy is that of the prices, and the bound is too far off for a scheduler to help."""
        return self.interval.best is self.demands.priced and not self.interval.is_closed

    @property
    def is_nested(self) -> bool:
        return bool(self.relaxed and self.relaxed.products.problem.nested)

    @property
    def is_tiny(self) -> bool:
        return len(self.space.choices) <= TINY

    @property
    def relaxation_is_loose(self) -> bool:
        """Whether the schedulers can count steps, or see when a discounted reward ends, which policies cannot."""
        if not self.relaxed or self.is_tiny or self.demands.options.any_memory:
            return False
        return self.relaxed.is_countdown or self.relaxed.mixes_discounts

    @property
    def is_small(self) -> bool:
        """Whether bisection is likely to close the gap."""
        return len(self.space) <= MOST_STATES_FOR_BISECTION[bool(self.demands.options.deterministic)]

    @property
    def bound_is_approached(self) -> bool:
        """Whether the bound is the exact optimum of a relaxation whose schedulers the policies can imitate."""
        options = self.demands.options
        if not (self.relaxed and options.any_memory) or options.deterministic or options.rules or self.restriction:
            return False
        return self.relaxed.is_approached and self.interval.high == self.relaxed_optimum
