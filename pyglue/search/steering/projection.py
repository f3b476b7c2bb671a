"""Turns schedulers of the product, which remember the automaton's state, into policies, which do not."""

from collections.abc import Sequence

import numpy as np

from pyglue.core.arrays import Floats
from pyglue.search.bounds.product import Product
from pyglue.search.bounds.relaxation import Optimum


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
