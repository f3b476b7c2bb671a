"""Turns schedulers of the product, which remember the automaton's state, into policies, which do not."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from pyglue.core.arrays import Floats, marks
from pyglue.runtime.work import Budget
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
    from scipy.sparse import csr_array, hstack, vstack

    from pyglue.programs.solvers.highs import LinearProgram

    mixed = [vertex for vertex, share in zip(vertices, shares, strict=True) if share]
    quotient, relaxation = mixed[0].quotient, mixed[0].relaxation
    if relaxation.has_averages:
        return None  # Each vertex has its own averages in the rows of the quotient.
    if quotient.product.is_countdown and quotient.graph.size > tuning.MOST_COUNTDOWN_STATES_FOR_LP:
        return None  # The LP is slow, and a policy that cannot count steps would randomise widely anyway.
    graph, start = quotient.graph, marks(np.array([quotient.start]), quotient.graph.size)
    used = marks(np.concatenate([vertex.policy for vertex in mixed]), len(graph.owner))
    for cycle in (vertex.cycle for vertex in mixed if vertex.cycle is not None):
        used |= np.isin(quotient.choice, cycle)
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
    slack = csr_array(-np.append(np.zeros(flow.shape[0]), np.ones(len(places)))[:, None])
    limits = np.append(np.zeros(len(rows)), -1), np.append(np.full(len(rows), np.inf), 1)
    try:
        program = LinearProgram(hstack([matrix, slack], format="csr"), lower, upper, *limits)
    except FloatingPointError:
        return None
    costs = np.append(np.zeros(len(rows)), -1)
    if (solution := program.best_point(costs, Budget.of(tuning.SECONDS_FOR_AN_LP))) is None:
        return None
    weights = np.zeros(len(graph.owner))
    weights[rows] = solution[:-1]
    weights[weights < tuning.LEAST_OCCUPANCY] = 0
    unvisited = mixed[0].policy[~graph.owners(weights > 0)]
    weights[unvisited] = 1
    return quotient.realise(weights)
