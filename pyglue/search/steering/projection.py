"""Turns schedulers of the product, which remember the automaton's state, into policies, which do not."""

import warnings
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from pyglue.core.arrays import Floats, marks
from pyglue.errors import InputWarning
from pyglue.search.bounds.product import Product
from pyglue.search.bounds.relaxation import Optimum
from pyglue.search.steering import tuning


def project(product: Product, mixture: Sequence[tuple[float, Floats]]) -> Floats:
    """The policy that uses each move as often as a mixture of schedulers does. It may leave states out."""
    parameters = product.parameters
    wished = product.by_move(mixture[0][1])
    if len(mixture) == 1 and np.count_nonzero(wished) == np.count_nonzero(parameters.graph.total(wished)):
        return np.sign(wished)
    visited = np.sum([share * product.move_visits(choices) for share, choices in mixture], axis=0)
    elsewhere = parameters.greatest(wished) * (wished > 0)
    return parameters.overlay(parameters.normalised(visited), elsewhere)


def policy_of(optimum: Optimum) -> Floats:
    return project(optimum.quotient.product, [(1, optimum.choice_weights)])


def sparse_mixture(vertices: Sequence[Optimum], shares: Sequence[Fraction]) -> Floats | None:
    """A scheduler as good as the mixture that randomises in fewer states than there are objectives.

    It is a basic solution of the occupancy-measure LP over the rows that the vertices use.
    """
    import highspy
    from scipy.sparse import csr_array, vstack

    from pyglue.programs.solvers.highs import isolated, new_highs

    mixed = [vertex for vertex, share in zip(vertices, shares, strict=True) if share]
    quotient, relaxation = mixed[0].quotient, mixed[0].relaxation
    if quotient.product.is_countdown and quotient.graph.size > tuning.MOST_COUNTDOWN_STATES_FOR_LP:
        return None  # The LP is slow, and a policy that cannot count steps would randomise widely anyway.
    graph, start = quotient.graph, marks(np.array([quotient.start]), quotient.graph.size)
    used = marks(np.concatenate([vertex.policy for vertex in mixed]), len(graph.owner))
    classes = graph.reachable(used, start)
    rows = np.flatnonzero(used & classes[graph.owner])
    leaving = csr_array((np.ones(len(rows)), (np.arange(len(rows)), graph.owner[rows])), shape=(len(rows), graph.size))
    flow = (leaving - graph.matrix[rows]).T.tocsr()[np.flatnonzero(classes)]
    places = relaxation.weighable
    matrix = vstack([flow, csr_array(quotient.earnings[rows][:, places].T)]).tocsr()
    thresholds = [relaxation.objectives[place].near for place in places]
    lower = np.concatenate([start[classes], thresholds])
    upper = np.concatenate([start[classes], np.full(len(places), np.inf)])
    # The last column is the least slack of the objectives, which is maximised.
    lp = new_highs(simplex_iteration_limit=tuning.MOST_SIMPLEX_ITERATIONS)
    steps: list[Callable[[], object]] = [
        lambda: lp.addVars(len(rows), np.zeros(len(rows)), np.full(len(rows), np.inf)),
        lambda: lp.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data),
        lambda: lp.addCol(
            -1.0, -1.0, 1.0, len(places), np.arange(flow.shape[0], len(lower)), np.full(len(places), -1.0)
        ),
        lambda: isolated(lp.run),
    ]
    if any(step() == highspy.HighsStatus.kError for step in steps):
        warnings.warn("HiGHS failed on an LP, so the policy may randomise more than it needs to", InputWarning, 2)
        return None
    if lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    weights = np.zeros(len(graph.owner))
    weights[rows] = lp.getSolution().col_value[:-1]
    weights[weights < tuning.LEAST_OCCUPANCY] = 0
    unvisited = mixed[0].policy[~graph.owners(weights > 0)]
    weights[unvisited] = 1
    return quotient.realise(weights)
