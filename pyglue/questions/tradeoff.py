"""The trade-off between two goals: the best value of one for a series of thresholds on the other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import islice

from pyglue.checker.checker import Checker
from pyglue.core.bisection import simplest_between
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Enclosure, Value
from pyglue.core.policy import Policy
from pyglue.core.proof import Open, Proof, Scope
from pyglue.core.space import PolicySpace
from pyglue.errors import InputError
from pyglue.logic.formulas import TRUE, And, Formula, RewardQuery, has_nested_bounds, outermost_bounds
from pyglue.questions.given import weights_of
from pyglue.questions.optimisation import Optimisation
from pyglue.questions.spacing import Pair, Threshold, bends, corners, evenly
from pyglue.questions.stages import space_of
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import Budget
from pyglue.search.request import Goal, Request, at_least_as_good, no_better
from pyglue.search.results import Finished, Result

_SECONDS_FOR_AN_OPTIMUM = 20
_TRIES_FOR_A_POINT = 3  # A threshold may lead to a point that is known already.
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
    merits = partial(_merits, goals)
    kept: list[TradeoffPoint] = []
    for point in sorted(points, key=lambda point: (merits(point), point.optimal), reverse=True):
        if not kept or merits(point)[1] > merits(kept[-1])[1]:
            kept.append(point)
    return kept


def _merits(goals: Sequence[Goal], point: TradeoffPoint) -> list[Fraction | float]:
    return [_signed(goal, no_better(goal, value)) for goal, value in zip(goals, point.values, strict=True)]


def _signed(goal: Goal, value: Fraction | float) -> Fraction | float:
    """Turns a value into one of which more is better, and back."""
    return value if goal.maximise else -value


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
    """The two ends of the curve, then the points between them that tell the most."""
    if len(goals) != 2 or points < 2:
        raise InputError("a trade-off needs two objectives (--maximize or --minimize twice) and at least 2 points")
    return _Curve(mdp, request, goals, progress).trace(points)


class _Curve:
    def __init__(self, mdp: Mdp, request: Request, goals: Sequence[Goal], progress: Progress) -> None:
        self._request, self._goals, self._progress, options = request, goals, progress, request.options
        self._space = (
            PolicySpace.with_memory(mdp, None, options.limits) if options.any_memory else space_of(mdp, request)
        )
        bits = max(share.denominator for share in mdp.transitions.probabilities.table).bit_length()
        self._roughly = len(self._space) * (bits - 1) > _MOST_BITS and request.gap != 0 and not options.deterministic
        self._points: list[TradeoffPoint] = []

    def trace(self, count: int) -> Iterator[TradeoffPoint | Finished]:
        request, goals = self._request, self._goals
        for first, second in (goals, reversed(goals)):
            if not (result := self._optimise(request.formula, first)).policy:
                end = Open(result.reason or "") if self._points else result.end
                yield Finished(end, result.scope or request.options.scope)
                return
            yield self._point(result, request.formula, first, second, is_strict=self._rests_on_prices(result))
        is_convex = self._is_convex()
        for place, value in islice(self._thresholds(count - 2, is_convex), _TRIES_FOR_A_POINT * (count - 2)):
            bounded, free = goals[place], goals[1 - place]
            formula = And((request.formula, at_least_as_good(bounded, _signed(bounded, value))))
            nearest_first = sorted(self._points, key=lambda point: _merits(goals, point)[place])
            known = [point.policy for point in nearest_first if _merits(goals, point)[place] >= value][:1]
            if (result := self._optimise(formula, free, known)).policy:
                is_strict = is_convex and result.scope is Scope.ANY_MEMORY and not result.reason
                yield self._point(result, formula, free, bounded, is_strict=is_strict or self._rests_on_prices(result))
            if len(front(self._points, goals)) >= count:
                break
        yield Finished(Open())

    def _thresholds(self, count: int, is_convex: bool) -> Iterator[Threshold]:
        second = self._goals[1]
        low, high = sorted(_merits(self._goals, end)[1] for end in self._points)
        if isinstance(low, float) != isinstance(high, float):
            # Between a finite reward and an infinite one there is no middle; go by multiples.
            finite = Fraction(high if isinstance(low, float) else low)
            yield from evenly(finite, max(abs(finite), Fraction(1)) * (-1 if finite == high else 1), count)
            return
        if isinstance(low, float) or low == high:
            return
        ends, has_corners = self._finite_front(), False
        if len(ends) == 2:
            for corner in corners(self._space, self._request, self._goals, ends, self._progress, not self._roughly):
                loose = _signed(second, _loosened(second, _signed(second, corner.value)))
                yield Threshold(1, Fraction(loose)) if self._roughly else corner
                has_corners = True
        if len(ends) < 2 or (is_convex and not has_corners):
            yield from evenly(low, (Fraction(high) - low) / (count + 1), count)
        elif not (is_convex and all(point.scope is Scope.ANY_MEMORY for point in self._points)):
            yield from bends(self._finite_front)

    def _finite_front(self) -> list[Pair]:
        pairs = (_merits(self._goals, point) for point in front(self._points, self._goals))
        return [(one, other) for one, other in pairs if isinstance(one, Fraction) and isinstance(other, Fraction)]

    def _is_convex(self) -> bool:
        """Whether mixing the policies of two points gives the line between them. Then the curve has no flat part."""
        options, ends = self._request.options, self._points
        return (
            self._request.formula == TRUE
            and not (options.deterministic or options.rules or self._space.mdp.start == "each")
            and not any(outermost_bounds(goal.query) for goal in self._goals)
            and not any(isinstance(value, float) for end in ends for value in end.values)
            and (self._roughly or all(end.scope is Scope.ANY_MEMORY and end.optimal for end in ends))
        )

    def _rests_on_prices(self, result: Result) -> bool:
        """Prices spend all the slack that they are left, so a second optimisation would gain nothing."""
        return self._roughly and bool(result.reason) and has_nested_bounds(self._request.formula)

    def _optimise(self, formula: Formula, goal: Goal, known: Sequence[Policy] = ()) -> Result:
        result, asked = Result(), replace(self._request, formula=formula, goal=goal)
        space, budget = self._space, Budget.of(_SECONDS_FOR_AN_OPTIMUM)
        tries = weights_of(known, space)
        for event in Optimisation(space, asked, self._progress, budget, known=tries, roughly=self._roughly).events():
            result.record(event)
        return result

    def _point(self, result: Result, formula: Formula, first: Goal, second: Goal, *, is_strict: bool) -> TradeoffPoint:
        """Adds, of the policies that are that good for the first goal, the best for the second.

        `is_strict` says that the second goal cannot gain unless the first loses, so it need not be optimised.
        """
        assert result.policy and result.value is not None
        goals, roughly = self._goals, self._roughly
        value = _loosened(first, result.value) if roughly else result.value
        then = result if is_strict else self._optimise(And((formula, at_least_as_good(first, value))), second)
        checker = Checker(policy := then.policy or result.policy)
        is_proved = result.attained and then.attained and value == result.value and not (is_strict and roughly)
        proof = Proof(str(result.proof)) & Proof(str(then.proof)) if is_proved else None
        measure = checker.value if self._request.gap == 0 else partial(checker.value_or_enclosure, if_cheap=roughly)
        scope = result.scope & then.scope if proof and result.scope and then.scope else None
        values = measure(goals[0].query, least=goals[0].maximise), measure(goals[1].query, least=goals[1].maximise)
        self._points.append(point := TradeoffPoint(policy, values, proof is Proof.EXACT, proof, scope))
        return point
