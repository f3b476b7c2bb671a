"""Whether a scheduler of the relaxation can meet several thresholds at once, and how large one objective can be.

Both questions are answered by column generation. The thresholds are refuted only by a weighted sum of the objectives
whose verified or exact optimum is less than the same weighted sum of the thresholds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from pyglue.core.arrays import nearest_float
from pyglue.runtime.work import Budget
from pyglue.search.bounds.columns import ColumnGeneration
from pyglue.search.bounds.relaxation import SURCHARGE, ExactOptimum, Optimum, Relaxation, Weights, weighted

_MOST_VERTICES = 60  # Column generation stops after this many Pareto vertices.
_LARGEST_WEIGHT = Fraction(10**12)  # This caps the Lagrange multipliers in `upper_bound`.
_MOST_STATES_OPTIMISED = 20_000
"""On more states than this, a lone objective is only improved until it passes its threshold."""
_TOLERANCE = Fraction(1, 10**9)  # Floats are not trusted to tell the sign of a smaller slack than this.


@dataclass
class ParetoApproximation:
    refuted: bool = False
    vertices: list[Optimum] = field(default_factory=list)
    """The last vertex is for the weights under which the thresholds are hardest to meet."""
    shares: list[Fraction] = field(default_factory=list)
    """The mixture of the vertices with the most slack."""
    tight: ExactOptimum | None = None
    """An optimum that only just meets the thresholds, if there is one. Every winner is then optimal too."""


def approximate(relaxation: Relaxation, budget: Budget) -> ParetoApproximation:
    """Decides whether a scheduler can meet all thresholds: in floats, and in rationals if floats cannot tell."""
    if relaxation.hopeless:
        return ParetoApproximation(refuted=True)
    places, objectives = relaxation.weighable, relaxation.objectives
    if not places:
        return ParetoApproximation(vertices=[relaxation.optimum(_spread(relaxation, []))], shares=[Fraction(1)])
    thresholds = [objective.threshold for objective in objectives]
    tolerances = [_tolerance(relaxation) * max(Fraction(1), abs(threshold)) for threshold in thresholds]
    enough = np.inf
    if len(places) == 1 and relaxation.product.graph.size > _MOST_STATES_OPTIMISED:
        enough = objectives[places[0]].near + 2 * nearest_float(tolerances[places[0]])

    def best_for(weights: list[Fraction]) -> Optimum:
        return relaxation.optimum(_spread(relaxation, weights), enough)

    master = ColumnGeneration(_slacks(places, thresholds), preferred=[objectives[place].strict for place in places])
    for vertex in master.generate(best_for, [Fraction(1, len(places))] * len(places), _MOST_VERTICES, budget):
        if vertex.falls_short():
            return ParetoApproximation(refuted=True, vertices=master.vertices)
        tolerance = weighted(_spread(relaxation, master.multipliers), tolerances)
        # The best slack need only be known to within an eighth of its size, since its sign is what matters.
        if vertex.surplus - master.value <= tolerance + max(master.value, Fraction(0)) / 8:
            if master.value <= tolerance:
                return _decide_exactly(relaxation, master, budget)
            break
    return ParetoApproximation(vertices=master.vertices, shares=master.shares())


def _decide_exactly(relaxation: Relaxation, rounded: ColumnGeneration[Optimum], budget: Budget) -> ParetoApproximation:
    """Starts again in rationals, from the vertices of the best mixture that floats found."""
    places, objectives = relaxation.weighable, relaxation.objectives
    mixed = [vertex for vertex, share in zip(rounded.vertices, rounded.shares(), strict=True) if share]
    known = [relaxation.exact_optimum(vertex.weights, budget) for vertex in mixed] if len(places) > 1 else []
    slacks = _slacks(places, [objective.threshold for objective in objectives])
    master = ColumnGeneration[Optimum](slacks, known, preferred=[objectives[place].strict for place in places])

    def best_for(weights: list[Fraction]) -> Optimum:
        return relaxation.exact_optimum(_spread(relaxation, weights), budget)

    for vertex in master.generate(best_for, (master if known else rounded).multipliers, _MOST_VERTICES, budget):
        is_strict = any(weight and one.strict for weight, one in zip(vertex.weights, objectives, strict=True))
        if vertex.cycle is not None:
            continue
        if vertex.surplus < 0 or (vertex.surplus == 0 and is_strict):
            return ParetoApproximation(refuted=True, vertices=master.vertices)
        has_converged = vertex.surplus == master.value and _spread(relaxation, master.multipliers) == vertex.weights
        if master.value > 0 or has_converged:
            break
    tight = vertex if isinstance(vertex, ExactOptimum) and vertex.surplus == 0 and vertex.cycle is None else None
    return ParetoApproximation(vertices=master.vertices, shares=master.shares(), tight=tight)


def upper_bound(
    relaxation: Relaxation, known: ParetoApproximation, budget: Budget, *, exactly: bool
) -> tuple[Fraction, ParetoApproximation] | None:
    """An upper bound on the first objective among schedulers that meet the other thresholds, and the best mixture.

    The result is None if no bound is found. `known` belongs to the same relaxation, with a first threshold that can
    be met. `exactly` asks for the least bound.
    """
    places = relaxation.weighable
    if 0 not in places:
        return None
    thresholds = [Fraction(0), *(objective.threshold for objective in relaxation.objectives[1:])]
    mixed = [
        v if isinstance(v, ExactOptimum) or not exactly else relaxation.exact_optimum(v.weights, budget)
        for v, share in zip(known.vertices, known.shares, strict=True)
        if share and len(places) > 1
    ]

    def best_for(weights: list[Fraction]) -> Optimum:
        spread = _spread(relaxation, weights)
        return relaxation.exact_optimum(spread, budget) if exactly else relaxation.optimum(spread)

    master, bounds = ColumnGeneration(_slacks(places, thresholds), mixed, cap=_LARGEST_WEIGHT), list[Fraction]()
    first_weights = master.multipliers if exactly and mixed else [Fraction(place == 0) for place in places]
    for vertex in master.generate(best_for, first_weights, _MOST_VERTICES, budget):
        if vertex.cycle is not None:
            continue
        achieved, needed = weighted(vertex.weights, vertex.point), weighted(vertex.weights, thresholds)
        most = achieved if exactly else vertex.upper[relaxation.product.starts[0]].item()
        own = vertex.weights[0]  # This is 1, unless it has a surcharge.
        if most < np.inf:  # Floats may fail for these weights and succeed for the next.
            bounds.append((Fraction(most) - needed) / own)
        if master.value >= (min(bounds) if exactly else (achieved - needed) / own - _tolerance(relaxation)):
            break
    return (min(bounds), ParetoApproximation(vertices=master.vertices, shares=master.shares())) if bounds else None


def _tolerance(relaxation: Relaxation) -> Fraction:
    return 4 * SURCHARGE if relaxation.cycles else _TOLERANCE


def _slacks(places: Sequence[int], thresholds: Sequence[Fraction]) -> Callable[[Optimum], list[Fraction]]:
    return lambda vertex: [vertex.point[place] - thresholds[place] for place in places]


def _spread(relaxation: Relaxation, weights: Sequence[Fraction]) -> Weights:
    """Extends weights for the weighable objectives to all objectives, with zeros."""
    given = dict(zip(relaxation.weighable, weights, strict=True))
    return tuple(given.get(place, Fraction(0)) for place in range(len(relaxation.objectives)))
