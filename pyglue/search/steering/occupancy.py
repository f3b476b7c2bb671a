"""Where a policy spends its time, in floats."""

import numpy as np

from pyglue.core.arrays import Floats, marks
from pyglue.core.graphs import Graph, expected_visits
from pyglue.search.bounds.product import Products
from pyglue.search.bounds.root import Disjunct


def visits(products: Products, disjunct: Disjunct, weights: Floats, stop: float) -> Floats:
    """The expected visits to each policy state while a bound can still be met, or in the whole run if none can be.

    `weights` has an entry for each parameter. The run ends after each step with probability `stop`, so that the
    caller decides how far ahead to look.
    """
    parameters, space = products.parameters, products.problem.space
    parts: list[Floats] = []
    for relaxation, _ in disjunct.approximations:
        product = relaxation.product
        start = marks(product.starts[:1], product.graph.size)
        often = expected_visits(*product.graph.chain(weights[product.parameter]), start, 1 - stop)
        often *= product.graph.owners(product.parameter < parameters.moves) & relaxation.achievable.any(axis=1)
        parts.append(np.bincount(product.policy_state, often, len(space)).astype(float))
    if np.any(parts):
        return np.asarray(np.sum(parts, axis=0))
    moves = space.moves
    graph = Graph(moves.first_choice, moves.first_edge, moves.targets, moves.probabilities.floats)
    return expected_visits(*graph.chain(weights[: parameters.moves]), np.arange(graph.size) == space.initial, 1 - stop)
