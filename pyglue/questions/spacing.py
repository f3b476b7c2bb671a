"""Where the points of a trade-off curve should go: to its corners, or else to where it bends most.

Values are signed here, so that more is always better. A pair holds the values of the two goals.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from heapq import heappop, heappush
from itertools import pairwise
from math import atan2, pi
from typing import NamedTuple

from pyglue.core.bisection import simplest_between
from pyglue.core.space import PolicySpace
from pyglue.logic.formulas import Probability, has_nested_bounds
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import Budget, OutOfBudgetError
from pyglue.search.bounds.goal import objective_of
from pyglue.search.bounds.relaxation import Relaxation
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.request import Goal, Request
from pyglue.search.search import Search

Pair = tuple[Fraction, Fraction]

_SECONDS_FOR_A_CORNER = 10
_LEAST_BULGE = Fraction(1, 10**6)  # In floats, a corner must stand out by this share of the picture's size.
_NEXT_TO = Fraction(1, 1000)  # A threshold next to a point lies about this share of the way to the following one.
_BEND_OF_A_LINE = 0.1  # A stretch that seems straight counts as bending by this angle, since it may hide a step.


class Threshold(NamedTuple):
    """A value that one goal has to reach, while the other is optimised."""

    goal: int
    value: Fraction


def corners(
    space: PolicySpace, request: Request, goals: Sequence[Goal], ends: Sequence[Pair], progress: Progress, exactly: bool
) -> Iterator[Threshold]:
    """The Pareto vertices of the relaxation between the ends, those that most change the picture first.

    They only say where to look. There are none if the relaxation knows too little of the problem.
    """
    if not request.options.prune or has_nested_bounds(request.formula) or space.mdp.start == "each":
        return
    with suppress(TooLargeError, OutOfBudgetError):
        with progress.phase("bounds"):
            best_for = _weighted_optima(space, request, goals, progress, exactly)
        width, height = _size(ends)
        stretches, found = [(ends[0], ends[1])], list[tuple[Fraction, Pair, Pair, Pair]]()
        while best_for:
            for one, other in stretches:
                # These weights rate both ends of the stretch alike, so a better vertex lies beyond their chord.
                weights = other[1] - one[1], one[0] - other[0]
                with progress.phase("bounds"):
                    vertex = best_for(weights)
                if vertex and other[0] < vertex[0] < one[0] and one[1] < vertex[1] < other[1]:
                    gain = weights[0] * (vertex[0] - one[0]) + weights[1] * (vertex[1] - one[1])
                    bulge = gain / max(weights[0] * width, weights[1] * height)
                    if bulge > (0 if exactly else _LEAST_BULGE):
                        heappush(found, (-bulge, one, vertex, other))
            if not found:
                return
            _, one, vertex, other = heappop(found)
            yield Threshold(1, vertex[1])
            stretches = [(one, vertex), (vertex, other)]


def _weighted_optima(
    space: PolicySpace, request: Request, goals: Sequence[Goal], progress: Progress, exactly: bool
) -> Callable[[Pair], Pair | None] | None:
    """A function from weights to the values of the relaxation's best scheduler, if just the goals can be weighed."""
    watched, options = [goal.watched for goal in goals], replace(request.options, rules=None)
    with Search(space, request.formula, options, progress, watched) as search:
        root = search.root_bounds(budget=Budget.of(_SECONDS_FOR_A_CORNER))
    if len(root.disjuncts) != 1:
        return None
    own = [objective_of(root.products.problem, bound) for bound in watched]
    product = root.products.joint(objectives := [*own, *root.disjuncts[0].objectives])
    relaxation = Relaxation(product, objectives, root.allowed[product.parameter])
    if relaxation.hopeless or relaxation.weighable != [0, 1]:
        return None
    # The relaxation makes a probability small by making that of the negation large.
    shifts = [int(isinstance(bound, Probability) and not bound.comparison.is_lower_bound) for bound in watched]

    def best_for(weights: Pair) -> Pair | None:
        scaled = [weight * objective.unit for weight, objective in zip(weights, own, strict=True)]
        spread = (*(weight / sum(scaled) for weight in scaled), *(Fraction(0) for _ in objectives[2:]))
        budget = Budget.of(_SECONDS_FOR_A_CORNER)
        vertex = relaxation.exact_optimum(spread, budget) if exactly else relaxation.optimum(spread)
        if vertex.cycle is not None:
            return None
        first, second = (vertex.point[place] * own[place].unit - shifts[place] for place in (0, 1))
        return first, second

    return best_for


def evenly(low: Fraction, step: Fraction, count: int) -> Iterator[Threshold]:
    for place in range(1, count + 1):
        yield Threshold(1, _near(low + place * step, abs(step) / 20))


def bends(curve: Callable[[], list[Pair]]) -> Iterator[Threshold]:
    """Thresholds that halve the stretch in which the most may be hidden. `curve` gives the points so far, in order.

    A stretch is halved along its shorter side, which leads towards a knee. If that finds nothing new, its other half
    is searched at one go.
    """
    tried: dict[tuple[Pair, Pair], int] = {}
    while len(points := curve()) > 1:
        width, height = _size(points)
        stretches = list(pairwise(points))
        sides = [((one[0] - other[0]) / width, (other[1] - one[1]) / height) for one, other in stretches]
        # Beyond its ends the curve goes on along the axes.
        angles = [pi / 2, *(atan2(up, across) for across, up in sides), 0]
        turns = [abs(after - before) for before, after in pairwise(angles)]
        worth = {
            place: float(across * up) * (_BEND_OF_A_LINE + turns[place] + turns[place + 1])
            for place, (across, up) in enumerate(sides)
            if tried.get(stretches[place], 0) < 2
        }
        if not worth:
            return
        place = max(worth, key=worth.__getitem__)
        stretch, goal = stretches[place], int(sides[place][1] <= sides[place][0])
        low, high = sorted(end[goal] for end in stretch)
        distance = (high - low) * (_NEXT_TO if stretch in tried else Fraction(1, 2))
        tried[stretch] = tried.get(stretch, 0) + 1
        yield Threshold(goal, _near(low + distance, distance / 10))


def _size(points: Sequence[Pair]) -> Pair:
    return points[0][0] - points[-1][0], points[-1][1] - points[0][1]


def _near(value: Fraction, leeway: Fraction) -> Fraction:
    return simplest_between(value - leeway, value + leeway)
