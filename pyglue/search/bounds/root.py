"""The relaxation before any guess. It rules out the truths of nested bounds that no policy attains, and may refute."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pyglue.core.arrays import Mask, marks, nearest_float
from pyglue.runtime.work import Budget
from pyglue.search.bounds.objectives import Objective, alternatives, strongest
from pyglue.search.bounds.pareto import ParetoApproximation, approximate
from pyglue.search.bounds.product import Products
from pyglue.search.bounds.relaxation import Optimum, Relaxation
from pyglue.search.bounds.states import TooLargeError

_MOST_JOINT_OBJECTIVES = 8  # A disjunct with more objectives than this is relaxed one objective at a time.
_MOST_DISJUNCTS = 16  # More disjuncts than this are replaced by the bounds that they all share.
_MOST_ROUNDS = 8  # Ruling out nested bounds and barring moves alternate at most this many times.
_MOST_MOVES_FOR_ROUNDS = 20_000  # A problem with more moves gets only one such round.


def best_for(products: Products, objective: Objective, allowed: Mask) -> Optimum | None:
    """The optimum of one objective from each start of its product; None where there is no finite one."""
    try:
        product = products.single(objective)
    except TooLargeError:
        return None
    relaxation = Relaxation(product, [objective.weighed], allowed[product.parameter])
    return relaxation.optimum((Fraction(1),)) if relaxation.weighable and relaxation.viable.any() else None


def out_of_reach(optimum: Optimum, objective: Objective) -> Mask:
    """For each start: whether the threshold is proved to be missed."""
    starts = optimum.relaxation.product.starts
    if not objective.is_missed_below(optimum.estimates).any():  # Then it is not worth verifying the estimates.
        return np.zeros(len(starts), dtype=bool)
    return objective.is_missed_below(optimum.upper[starts])


@dataclass
class Disjunct:
    """One way of satisfying the formula's Boolean top level that the relaxation has not refuted."""

    objectives: list[Objective]
    approximations: list[tuple[Relaxation, ParetoApproximation]]
    """There is one for all objectives together or, if that product is too large, one for each."""

    @property
    def joint(self) -> tuple[Relaxation, ParetoApproximation] | None:
        return next((pair for pair in self.approximations if len(pair[0].objectives) == len(self.objectives)), None)


class RootBounds:
    def __init__(self, products: Products, allowed: Mask, required: Mask, budget: Budget) -> None:
        """`required` marks moves that a policy has to use wherever it gets the chance."""
        self.products, self.allowed, self.required = products, allowed.copy(), required
        problem, self._effort = products.problem, 8 if products.thorough else 1
        self.inner: dict[int, Optimum] = {}
        """The relaxation's optimum for each nested P-formula, and for its negation if the formula needs that."""
        literals = problem.closure.parts(problem.asked, into_tests=True)
        nested = sorted((literal for literal in literals if abs(literal) in problem.nested), key=abs)
        for rounds_left in reversed(range(_MOST_ROUNDS if products.parameters.moves < _MOST_MOVES_FOR_ROUNDS else 1)):
            for literal in nested:
                budget.check()
                objective = Objective.of(problem, literal)
                if optimum := best_for(products, objective, self.allowed):
                    self.inner[literal] = optimum
                    self.allowed[products.parameters.of_guesses(literal)] &= ~out_of_reach(optimum, objective)
            ways = alternatives(problem, _MOST_DISJUNCTS * self._effort)
            found = (
                self._disjunct(strongest(Objective.of(problem, literal) for literal in way), budget) for way in ways
            )
            self.disjuncts = [disjunct for disjunct in found if disjunct]
            if not (nested and rounds_left and self.disjuncts and self._bar_ruinous_moves()):
                break

    def barrable(self, ruinous: Sequence[Mask]) -> Mask:
        """The moves that may be barred, given for each disjunct those that none of its winners takes.

        A state that would be left without a move is one that no winner reaches. It keeps its moves, since clingo may
        prescribe one there.
        """
        parameters = self.products.parameters
        allowed = self.allowed[: parameters.moves]
        barred = np.all(ruinous, axis=0) & allowed & ~self.required[: parameters.moves]
        return np.asarray(barred & parameters.graph.owners(allowed & ~barred)[parameters.owner])

    def _bar_ruinous_moves(self) -> bool:
        """Bars the moves that always break a bound of probability 1, which may rule out more nested bounds."""
        nothing = np.zeros(self.products.parameters.moves, dtype=bool)
        ruinous = self.barrable([ruinous_moves(one.joint[0]) if one.joint else nothing for one in self.disjuncts])
        self.allowed[: len(ruinous)] &= ~ruinous
        return bool(ruinous.any())

    def describe(self) -> dict[str, str]:
        """For each bound of the formula the most favourable value that was met, for the progress line."""
        closure, found = self.products.problem.closure, {}
        for relaxation, result in (pair for disjunct in self.disjuncts[:1] for pair in disjunct.approximations[:3]):
            for place in relaxation.weighable if result.vertices else ():
                objective = relaxation.objectives[place]
                best = nearest_float(objective.unit * max(vertex.point[place] for vertex in result.vertices))
                value = best if objective.literal > 0 else 0 - best if objective.sign else 1 - best
                found[str(closure.formula(objective.literal))] = f"{value:.6g}"
        return found

    def relax(self, objectives: Sequence[Objective], budget: Budget) -> tuple[Relaxation, ParetoApproximation]:
        product = self.products.joint(objectives)
        required = self.required[product.parameter] if self.required.any() else None
        relaxation = Relaxation(product, objectives, self.allowed[product.parameter], required)
        result = approximate(relaxation, budget)
        if result.tight and required is not None and (required & relaxation.viable & ~result.tight.lossless).any():
            relaxation = Relaxation(product, objectives, result.tight.lossless, required)
            result = approximate(relaxation, budget)
        # An average may be optimal only in the limit of ever rarer detours, which no finite memory attains.
        while (tight := result.tight) and (relaxation.inside & relaxation.lasting & ~tight.lasting).any():
            relaxation = Relaxation(product, objectives, relaxation.choices, required, lasting=tight.lasting)
            result = approximate(relaxation, budget)
        return relaxation, result

    def _disjunct(self, objectives: list[Objective], budget: Budget) -> Disjunct | None:
        approximations = []
        if 0 < len(objectives) <= _MOST_JOINT_OBJECTIVES * self._effort:
            with suppress(TooLargeError):
                approximations.append(self.relax(objectives, budget))
        for objective in [] if approximations else objectives:
            with suppress(TooLargeError):
                approximations.append(self.relax([objective], budget))
        return None if any(result.refuted for _, result in approximations) else Disjunct(objectives, approximations)


def ruinous_moves(relaxation: Relaxation) -> Mask:
    """The moves that are viable in no product state, except those that can be taken after all formulas are decided."""
    product, space = relaxation.product, relaxation.product.problem.space
    graph, moves, final = product.graph, product.parameters.moves, product.final
    edges = np.flatnonzero(relaxation.viable[graph.edge_choice] & final[graph.target] & ~final[graph.source])
    choices = graph.edge_choice[edges]
    acts = (parameter := product.parameter[choices]) < moves
    entered = space.moves.targets[(space.moves.first_edge[parameter * acts] + edges - graph.first_edge[choices])[acts]]
    left = np.concatenate(
        [
            entered,
            product.policy_state[graph.owner[choices[~acts]]],
            [space.initial] if final[product.starts[0]] else [],
        ]
    )
    beyond = marks(space.reached(np.ones(moves, dtype=bool), marks(left.astype(np.int64), len(space))), len(space))
    viable = marks(product.parameter[relaxation.viable], product.parameters.count)[:moves]
    return np.asarray(~viable & ~beyond[space.moves.owner])
