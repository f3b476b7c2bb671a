"""The trade-off between two goals: the best value of the first for a series of thresholds on the second."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from math import inf

from pyglue.checker.checker import Checker
from pyglue.core.bisection import simplest_between
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Enclosure, Value
from pyglue.core.policy import Policy
from pyglue.core.proof import Open, Proof, Scope
from pyglue.core.space import PolicySpace
from pyglue.errors import InputError
from pyglue.logic.formulas import TRUE, And, Formula, RewardQuery, has_nested_bounds, outermost_bounds
from pyglue.questions.optimisation import Optimisation
from pyglue.questions.stages import space_of
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import Budget
from pyglue.search.request import Goal, Request, at_least_as_good, no_better
from pyglue.search.results import Finished, Result

_SECONDS_FOR_AN_OPTIMUM = 20
_MOST_BITS = 2000
"""If the model's size suggests exact values of more bits than this, the curve is computed approximately."""
_SLACK = Fraction(1, 10**7)  # An approximate curve loosens each threshold by about this fraction.


@dataclass(frozen=True)
class TradeoffPoint:
    """A policy on the curve, with its values for the two objectives."""

    policy: Policy
    values: tuple[Value | Enclosure, Value | Enclosure]
    optimal: bool
    """Whether it is proved exactly that no policy is better for one goal and as good for the other."""
    proof: Proof | None = None
    """The kind of that proof, which may also be numerical. None if there is none."""
    scope: Scope | None = None
    """The policies that the proof is about."""


def front(points: Sequence[TradeoffPoint], goals: Sequence[Goal]) -> list[TradeoffPoint]:
    """The points that no other one beats, best for the first goal first."""

    def merits(point: TradeoffPoint) -> list[Fraction | float]:
        return [(1 if g.maximise else -1) * no_better(g, value) for g, value in zip(goals, point.values, strict=True)]

    kept: list[TradeoffPoint] = []
    for point in sorted(points, key=lambda point: (merits(point), point.optimal), reverse=True):
        if not kept or merits(point)[1] > merits(kept[-1])[1]:
            kept.append(point)
    return kept


def _loosened(goal: Goal, value: Value | Enclosure) -> Fraction | float:
    """A slightly worse value, whose slack lets floats do the work. Probabilities of 0 and 1 need none."""
    if isinstance(exact := no_better(goal, value), float) or exact in (0, 1):
        return exact
    slack = _SLACK * abs(exact) * (-1 if goal.maximise else 1)
    loose = simplest_between(*sorted([exact + slack, exact + 2 * slack]))
    return loose if isinstance(goal.query, RewardQuery) else min(loose, Fraction(1))


def trace(
    mdp: Mdp, request: Request, goals: Sequence[Goal], points: int, progress: Progress
) -> Iterator[TradeoffPoint | Finished]:
    """The two ends of the curve, then points evenly between them."""
    if len(goals) != 2 or points < 2:
        raise InputError("a trade-off needs two objectives (--maximize or --minimize twice) and at least 2 points")
    options = request.options
    for goal in goals:
        mdp.costs.budgets.require_countable(goal.query, options.limits)
    space = PolicySpace.with_memory(mdp, None, options.limits) if options.any_memory else space_of(mdp, request)

    bits = max(share.denominator for share in mdp.transitions.probabilities.table).bit_length()
    roughly = len(space) * (bits - 1) > _MOST_BITS and request.gap != 0 and not options.deterministic

    def optimise(formula: Formula, goal: Goal) -> Result:
        result, asked, budget = (
            Result(),
            replace(request, formula=formula, goal=goal),
            Budget.of(_SECONDS_FOR_AN_OPTIMUM),
        )
        for event in Optimisation(space, asked, progress, budget, roughly=roughly).events():
            result.record(event)
        return result

    def point_from(
        result: Result, formula: Formula, first: Goal, second: Goal, is_strict: bool = False
    ) -> TradeoffPoint:
        """Of the policies that are that good for the first goal, the best for the second.

        `is_strict` says that the second goal cannot gain unless the first loses, so it need not be optimised.
        """
        assert result.policy and result.value is not None
        value = _loosened(first, result.value) if roughly else result.value
        then = result if is_strict else optimise(And((formula, at_least_as_good(first, value))), second)
        checker = Checker(policy := then.policy or result.policy)
        is_proved = result.attained and then.attained and value == result.value and not (is_strict and roughly)
        proof = Proof(str(result.proof)) & Proof(str(then.proof)) if is_proved else None
        measure = checker.value if request.gap == 0 else partial(checker.value_or_enclosure, if_cheap=roughly)
        scope = result.scope & then.scope if proof and result.scope and then.scope else None
        values = measure(goals[0].query, least=goals[0].maximise), measure(goals[1].query, least=goals[1].maximise)
        return TradeoffPoint(policy, values, proof is Proof.EXACT, proof, scope)

    ends: list[TradeoffPoint] = []
    for first, second in (goals, reversed(goals)):
        if not (result := optimise(request.formula, first)).policy:
            yield Finished(Open(result.reason or "") if ends else result.end, result.scope or options.scope)
            return
        ends.append(point := point_from(result, request.formula, first, second))
        yield point
    low, high = sorted(no_better(goals[1], end.values[1]) for end in ends)
    if low == -inf and isinstance(high, Fraction):
        low = high - (points - 1) * max(abs(high), Fraction(1))
    if isinstance(low, Fraction) and low < high:
        # Between a finite reward and an infinite one there is no even spacing; go by multiples.
        step = (high - low) / (points - 1) if isinstance(high, Fraction) else max(abs(low), Fraction(1))
        # Mixing the policies of two points gives the line between them, so between the ends there is no flat part.
        is_convex = request.formula == TRUE and not options.deterministic and not options.rules and mdp.start != "each"
        is_convex &= not any(outermost_bounds(goal.query) for goal in goals)
        is_convex &= not any(isinstance(value, float) for end in ends for value in end.values)
        is_convex &= roughly or all(end.scope is Scope.ANY_MEMORY and end.optimal for end in ends)
        for place in range(1, points - 1):
            threshold = simplest_between(low + (place - Fraction(1, 20)) * step, low + (place + Fraction(1, 20)) * step)
            formula = And((request.formula, at_least_as_good(goals[1], threshold)))
            if (result := optimise(formula, goals[0])).policy:
                is_strict = is_convex and result.scope is Scope.ANY_MEMORY and not result.reason
                # Prices spend all the slack that the threshold leaves, so a second optimisation would gain nothing.
                is_strict |= roughly and bool(result.reason) and has_nested_bounds(formula)
                yield point_from(result, formula, goals[0], goals[1], is_strict)
    yield Finished(Open())
