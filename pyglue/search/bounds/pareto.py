"""Several objectives at once: the occupancy-measure LP, solved by generating its vertices.

Each vertex is the optimum of a weighted sum. A small exact LP over the known vertices picks the next
weights, until those weights refute the thresholds or a mixture of the vertices meets them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from flint import fmpq

from pyglue.core.arrays import nearest_float
from pyglue.programs.linear import to_fraction
from pyglue.runtime.work import Budget, charge_exact
from pyglue.search.bounds.relaxation import ExactOptimum, Optimum, Relaxation, Weights, weighted

_MOST_VERTICES = 60
_LARGEST_WEIGHT = Fraction(10**12)
_LARGE = 20_000
"""On more states than this, a lone objective is only improved until it passes its threshold."""
_TOLERANCE = Fraction(1, 10**9)


@dataclass
class ParetoApproximation:
    refuted: bool = False
    vertices: list[Optimum] = field(default_factory=list)
    """The last has the weights under which the thresholds are hardest to meet."""
    shares: list[Fraction] = field(default_factory=list)
    """The mixture of the vertices with the most slack."""
    tight: ExactOptimum | None = None
    """An optimum that every winning policy has to equal."""


def approximate(relaxation: Relaxation, budget: Budget) -> ParetoApproximation:
    """Whether a controller of the relaxation can meet all thresholds."""
    if relaxation.hopeless:
        return ParetoApproximation(refuted=True)
    places, objectives = relaxation.weighable, relaxation.objectives
    if not places:
        return ParetoApproximation(vertices=[relaxation.optimum(_spread(relaxation, []))], shares=[Fraction(1)])
    thresholds = [objective.threshold for objective in objectives]
    tolerances = [_TOLERANCE * max(Fraction(1), abs(threshold)) for threshold in thresholds]
    weights = _spread(relaxation, [Fraction(1, len(places))] * len(places))
    vertices: list[Optimum] = []
    exact, enough = False, np.inf
    if len(places) == 1 and relaxation.product.graph.size > _LARGE:
        enough = objectives[places[0]].near + 2 * nearest_float(tolerances[places[0]])
    for _ in range(_MOST_VERTICES):
        budget.check()
        vertex = relaxation.exact_optimum(weights, budget) if exact else relaxation.optimum(weights, enough)
        vertices.append(vertex)
        most = weighted(vertex.weights, vertex.point) - vertex.needed
        if exact:
            if most < 0 or (most == 0 and any(w and o.strict for w, o in zip(weights, objectives, strict=True))):
                return ParetoApproximation(refuted=True, vertices=vertices)
        elif vertex.falls_short():
            return ParetoApproximation(refuted=True, vertices=vertices)
        slacks = _slacks(vertices, thresholds, places)
        least, hardest = minimax(slacks, preferred=[objectives[place].strict for place in places])
        if exact and (least > 0 or (least == most == 0 and _spread(relaxation, hardest) == weights)):
            break
        tolerance = weighted(_spread(relaxation, hardest), tolerances)
        if not exact and most - least <= tolerance + max(least, Fraction(0)) / 8:
            if least > tolerance:
                break
            # Floats cannot tell. Start again from the vertices that matter, in rationals.
            shares = best_mixture(slacks)[1] if len(places) > 1 else [Fraction(0)] * len(vertices)
            pairs = zip(vertices, shares, strict=True)
            vertices = [relaxation.exact_optimum(v.weights, budget) for v, share in pairs if share]
            exact = True
            if vertices:
                hardest = minimax(_slacks(vertices, thresholds, places))[1]
        weights = _spread(relaxation, hardest)
    slacks = _slacks(vertices, thresholds, places)
    tight = vertex if isinstance(vertex, ExactOptimum) and most == 0 else None
    return ParetoApproximation(vertices=vertices, shares=best_mixture(slacks)[1] if vertices else [], tight=tight)


def upper_bound(
    relaxation: Relaxation, known: ParetoApproximation, budget: Budget, *, exactly: bool
) -> tuple[Fraction, ParetoApproximation] | None:
    """An upper bound on the first objective among controllers that meet the other thresholds, and the best mixture.

    It is None if no bound is found. `known` is of the same relaxation, with a first threshold that can be met.
    `exactly` asks for the least bound.
    """
    places = relaxation.weighable
    if 0 not in places:
        return None
    thresholds = [Fraction(0), *(objective.threshold for objective in relaxation.objectives[1:])]
    vertices = [
        v if isinstance(v, ExactOptimum) or not exactly else relaxation.exact_optimum(v.weights, budget)
        for v, share in zip(known.vertices, known.shares, strict=True)
        if share and len(places) > 1
    ]
    weights, bounds = _spread(relaxation, [Fraction(place == 0) for place in places]), list[Fraction]()
    if exactly and vertices:
        weights = _spread(relaxation, minimax(_slacks(vertices, thresholds, places), cap=_LARGEST_WEIGHT)[1])
    for _ in range(_MOST_VERTICES):
        budget.check()
        vertex = relaxation.exact_optimum(weights, budget) if exactly else relaxation.optimum(weights)
        vertices.append(vertex)
        most = weighted(vertex.weights, vertex.point) if exactly else vertex.upper[relaxation.product.starts[0]].item()
        if most < np.inf:  # Floats may fail for these weights and do for the next.
            bounds.append(Fraction(most) - weighted(vertex.weights, thresholds))
        slacks = _slacks(vertices, thresholds, places)
        least, multipliers = minimax(slacks, cap=_LARGEST_WEIGHT)
        if least >= (min(bounds) if exactly else weighted(tuple(weights[p] for p in places), slacks[-1]) - _TOLERANCE):
            break
        weights = _spread(relaxation, multipliers)
    shares = best_mixture([[first - least, *others] for first, *others in slacks])[1]
    return (min(bounds), ParetoApproximation(vertices=vertices, shares=shares)) if bounds else None


def minimax(
    rows: Sequence[Sequence[Fraction]], *, preferred: Sequence[bool] = (), cap: Fraction | None = None
) -> tuple[Fraction, list[Fraction]]:
    """Weights for the columns that make the greatest weighted row least, and that row's value.

    The weights sum to 1 or, with a `cap` on the others, have a first one of 1. Ties go to the `preferred` columns.
    """
    others, top, shared = range(1, len(rows[0])), max(row[0] for row in rows), int(cap is None)
    # The unknowns are the other weights, and how far the greatest row lies below `top`.
    limits: list[list[Fraction | int]] = [[*(r[j] - shared * r[0] for j in others), 1, top - r[0]] for r in rows]
    if cap is None:
        limits.append([*(1 for _ in others), 0, 1])
    else:
        limits += [[*(int(j == k) for j in others), 0, cap] for k in others]
    liking = [preferred[j] - shared * preferred[0] if preferred else 0 for j in others]
    *weights, drop = _simplex(limits, [[*(0 for _ in others), 1], [*liking, 0]])
    return top - drop, [Fraction(1) - shared * sum(weights), *weights]


def _simplex(limits: Sequence[Sequence[Fraction | int]], goals: Sequence[Sequence[int]]) -> list[Fraction]:
    """Maximises the goals, in their order, over a bounded A x <= b with x, b >= 0. Each limit is a row of A, then b."""
    size, count = len(goals[0]), len(limits)
    table = [[fmpq(x.numerator, x.denominator) for x in row] for row in (*limits, *([*goal, 0] for goal in goals))]
    columns, basis = list(range(size)), list(range(size, size + count))
    while gaining := [j for j in range(size) if [goal[j] for goal in table[count:]] > [0] * len(goals)]:
        j = min(gaining, key=columns.__getitem__)  # Bland's rule
        *_, i = min((table[i][-1] / table[i][j], basis[i], i) for i in range(count) if table[i][j] > 0)
        charge_exact(len(table) * (size + 1), table[i][j].height_bits())
        pivot, table[i][j] = table[i][j], fmpq(1)
        table[i] = [entry / pivot for entry in table[i]]
        for row in table[:i] + table[i + 1 :]:
            factor, row[j] = row[j], fmpq(0)
            row[:] = [entry - factor * other for entry, other in zip(row, table[i], strict=True)]
        columns[j], basis[i] = basis[i], columns[j]
    return [to_fraction(table[basis.index(j)][-1]) if j in basis else Fraction(0) for j in range(size)]


def _slacks(vertices: Sequence[Optimum], thresholds: Sequence[Fraction], places: Sequence[int]) -> list[list[Fraction]]:
    return [[vertex.point[place] - thresholds[place] for place in places] for vertex in vertices]


def best_mixture(slacks: Sequence[Sequence[Fraction]]) -> tuple[Fraction, list[Fraction]]:
    """The greatest least slack of a mixture of the rows, and the shares in that mixture."""
    value, shares = minimax([[-entry for entry in column] for column in zip(*slacks, strict=True)])
    return -value, shares


def _spread(relaxation: Relaxation, weights: Sequence[Fraction]) -> Weights:
    given = dict(zip(relaxation.weighable, weights, strict=True))
    return tuple(given.get(place, Fraction(0)) for place in range(len(relaxation.objectives)))
