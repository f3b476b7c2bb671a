"""What the nested bounds say about a box of branch and bound.

A truth that no policy in the box attains is ruled out. A nested bound whose opposite is ruled out in a state is a
requirement there, like an outer bound. The cuts of all requirements bound the box together, shrink it, and suggest a
policy. What that policy falls short of tells where to split.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from math import inf

import numpy as np

from pyglue.core.arrays import Floats, Mask, nearest_float
from pyglue.search.bounds.boxes import GRID, Box, Narrowing
from pyglue.search.bounds.cuts import Cut, best_policy, combined, grid_policy, maximum, tightened
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.product import Products
from pyglue.search.bounds.relaxation import Relaxation
from pyglue.search.bounds.requirements import LARGEST, NOISE, Requirement
from pyglue.search.bounds.states import TooLargeError
from pyglue.tableau.problem import Problem

Split = tuple[int, float]
"""A move and the probability at which its interval is split, or a truth and any number."""

_MOST_MOVES = 200  # With more moves, so many boxes are needed that nested bounds are left to the other methods.
_MOST_CHOICES = 20_000  # A nested bound whose product has more choices than this keeps its truths open.
_TIE = 1e-11  # A policy that misses a requirement by less than this counts as meeting it.


@dataclass(frozen=True)
class JointBound:
    box: Box
    """The part of the box that may hold a winner."""
    slack: Fraction
    """When maximising, no winner beats the first requirement by more. Otherwise it only ranks the boxes."""
    policy: Floats
    split: Split | None


class NestedBounds:
    def __init__(self, problem: Problem, allowed: Mask, *, deterministic: bool, maximising: bool) -> None:
        products, self._deterministic, self._maximising = Products(problem), deterministic, maximising
        self._parameters = products.parameters
        self._bounds: dict[Narrowing, Objective] = {}
        """The innermost come first."""
        for objective in _relied_on(problem):
            with suppress(TooLargeError):
                product = products.single(objective)
                if len(product.parameter) <= _MOST_CHOICES:
                    relaxation = Relaxation(product, [objective.weighed], allowed[product.parameter])
                    if relaxation.weighable:
                        self._bounds[Narrowing(relaxation)] = objective
        self._latest = {narrowing: np.zeros(narrowing.root.product.graph.size) for narrowing in self._bounds}
        """Policy iteration starts from the values of the latest box."""

    @staticmethod
    def suit(problem: Problem) -> bool:
        return len(problem.space.choices) <= _MOST_MOVES and not problem.qualitative and bool(_relied_on(problem))

    def settled(self, box: Box) -> tuple[Box, list[Requirement]] | None:
        """The box without the truths that are out of reach, and what its truths require. It is None if empty."""
        requirements = []
        for narrowing, objective in self._bounds.items():
            own, opposite = self._truths(objective)
            starts, boxed = narrowing.root.product.starts, narrowing.within(box)
            optimum = boxed.optimum(box, np.ones(1), self._latest[narrowing]) if boxed else None
            missed = ~boxed.relaxation.viable_states[starts] if boxed else np.ones(len(starts), dtype=bool)
            if optimum:
                self._latest[narrowing] = optimum.values
                missed |= objective.is_missed_below(optimum.values[starts])
            box = box.without(own.start + np.flatnonzero(missed))
            if not (box.allowed[own] | box.allowed[opposite]).all():
                return None
            if boxed and optimum:
                held = starts[~box.allowed[opposite]].tolist()
                requirements += [Requirement(narrowing, box, boxed, optimum, s, objective.threshold) for s in held]
        return box, requirements

    def examine(
        self, box: Box, outer: Sequence[Requirement], inner: Sequence[Requirement], mean: Floats
    ) -> JointBound | None:
        """The result is None if no policy in the box meets all requirements.

        `mean` is the mean policy of the outer relaxation. When maximising, the first requirement has the objective.
        """
        parameters, requirements = self._parameters, [*outer, *inner]
        # Bounds of probability 1 have no weight, and no slack that could be maximised.
        weighed = [one for one in requirements if one.optimum.weights.any()] or requirements
        cuts, ruinous = [one.cut for one in weighed], np.any([one.ruinous for one in requirements], axis=0)
        if not (smaller := self._tightened(replace(box, upper=box.upper * ~ruinous), cuts)):
            return None
        best, multipliers = best_policy(parameters, smaller, cuts, maximising=self._maximising)
        together = combined(cuts, multipliers)
        slack = maximum(parameters, smaller, together)[0]
        if not (smallest := self._tightened(smaller, [together])):
            return None
        is_cut = parameters.total(np.abs([cut.slopes for cut in cuts]).sum(axis=0)) > 0
        policy = grid_policy(parameters, smaller, np.where(is_cut, best, mean))
        broken, values = self._tried(box, policy)
        blame, errors = self._errors(box, requirements, policy, values, slack)
        split = self._doubtful_truth(box, requirements, policy, broken) or self._worst_move(smallest, blame, policy)
        if self._maximising and slack > errors[0] and max(errors[1:], default=0) > _TIE:
            # A policy that clears the other cuts by twice their errors is likely to win.
            margins = [0, *(2 * error + NOISE for error in errors[1:])]
            cautious = [one.cut.less(margin) for one, margin in zip(requirements, margins, strict=True)]
            policy = np.where(is_cut, best_policy(parameters, smaller, cautious, maximising=True)[0], policy)
        return JointBound(smallest, Fraction(slack), policy, split)

    def _truths(self, objective: Objective) -> tuple[slice, slice]:
        return self._parameters.of_guesses(objective.literal), self._parameters.of_guesses(-objective.literal)

    def _tightened(self, box: Box, cuts: Sequence[Cut]) -> Box | None:
        parameters, box = self._parameters, box.fitted(self._parameters)
        for cut in cuts:
            if box.is_empty or not (smaller := tightened(parameters, box, cut)):
                return None
            box = smaller
            if self._deterministic:
                box = replace(box, lower=np.ceil(box.lower), upper=np.floor(box.upper)).fitted(parameters)
        return None if box.is_empty else box

    def _tried(self, box: Box, policy: Floats) -> tuple[Mask, dict[Narrowing, Floats]]:
        """The open truths that a policy breaks, and its values for each nested bound."""
        broken, values = np.zeros(self._parameters.count, dtype=bool), {}
        for narrowing, objective in self._bounds.items():
            own, opposite = self._truths(objective)
            values[narrowing] = _values(narrowing, box, policy, np.ones(1), self._latest[narrowing])
            is_met = objective.is_met_by(values[narrowing][narrowing.root.product.starts])
            broken[own] = box.allowed[own] & box.allowed[opposite] & ~is_met
            box = box.without(np.flatnonzero(broken))
        return broken, values

    def _errors(
        self,
        box: Box,
        requirements: Sequence[Requirement],
        policy: Floats,
        values: dict[Narrowing, Floats],
        slack: float,
    ) -> tuple[Floats, list[float]]:
        """How much each move is to blame for the cuts' errors at a policy, and those errors."""
        blame, errors = np.zeros(self._parameters.moves), []
        for one in requirements:
            if (own := values.get(one.narrowing)) is None:
                own = _values(one.narrowing, box, policy, one.optimum.weights, one.optimum.values)
            reached = own[one.start] - nearest_float(one.needed)
            errors.append(error := min(max(one.cut.at(policy) - reached, 0), one.cut.size + 1))
            # An error matters by the share of it that is a shortfall, or by its share of the objective's slack.
            if self._maximising and one is requirements[0]:
                stake = error / max(slack, GRID) if error > _TIE else 0
            else:
                stake = -reached / max(error, GRID) if reached < -_TIE else 0
            if stake:
                blame += min(stake, 1) * one.blame(policy, own)
        return blame, errors

    def _doubtful_truth(
        self, box: Box, requirements: Sequence[Requirement], policy: Floats, broken: Mask
    ) -> Split | None:
        is_open = np.zeros(self._parameters.count, dtype=bool)
        for own, opposite in map(self._truths, self._bounds.values()):
            is_open[own] = box.allowed[own] & box.allowed[opposite]
        asking = [one for one in requirements if is_open[one.narrowing.root.product.parameter].any()]
        reliance = is_open * sum(one.reliance(policy, broken) for one in asking)
        return (int(reliance.argmax()), 0.0) if reliance.any() else None

    def _worst_move(self, box: Box, blame: Floats, policy: Floats) -> Split | None:
        if self._deterministic:
            blame = blame + policy * (1 - policy)
        move = int((blame := blame * (box.upper - box.lower > 4 * GRID)).argmax())
        return (move, round((box.lower[move] + box.upper[move]) / 2 / GRID) * GRID) if blame[move] > 0 else None


def _values(narrowing: Narrowing, box: Box, policy: Floats, weights: Floats, near: Floats) -> Floats:
    """A policy's weighted value in each product state, if it may choose among the truths of the box."""
    point = Box(policy, policy, box.allowed)
    if (boxed := narrowing.within(point)) and (optimum := boxed.optimum(point, weights, near)):
        return np.where(boxed.relaxation.viable_states, optimum.values, -inf)
    return np.full(len(near), -inf)


def _relied_on(problem: Problem) -> list[Objective]:
    """The nested bounds that can help the formula, innermost first, except `P>0`, which floats never rule out."""
    literals = problem.closure.parts(problem.asked, into_tests=True)
    nested = [Objective.of(problem, f) for f in sorted(literals, key=lambda f: (abs(f), f)) if abs(f) in problem.nested]
    return [one for one in nested if (one.sign or one.threshold > 0) and abs(one.threshold) <= LARGEST]
