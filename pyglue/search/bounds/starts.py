"""Relaxations for a model with several initial states, each of which has to satisfy the formula."""

from contextlib import suppress

import numpy as np

from pyglue.core.arrays import Indices, indices
from pyglue.core.space import PolicySpace
from pyglue.logic.closure import Next
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.product import Product
from pyglue.search.bounds.relaxation import Relaxation
from pyglue.search.bounds.root import Disjunct, RootBounds
from pyglue.search.bounds.states import TooLargeError


def each_start(space: PolicySpace) -> Indices | None:
    """The policy states of the initial states, or None if a policy need not meet them all.

    That is so where the memory is sought, since an initial state then has a copy for each mode.
    """
    starts = space.moves.targets[space.moves.leaving(indices([space.initial]))[0]]
    return starts if len(np.unique(space.states[starts])) == len(starts) else None


def in_each_start(root: RootBounds, disjunct: Disjunct, first: list[Objective]) -> Relaxation | None:
    """If each of several initial states has to meet some bounds, their relaxation from all those states at once.

    Seen from the added start state these bounds are nested, and so their promises would lie too deep for a bounty.
    """
    problem = root.products.problem
    space, closure = problem.space, problem.closure
    if space.mdp.start != "each" or (starts := each_start(space)) is None:
        return None
    sure = (one.path for one in disjunct.objectives if not one.reward and one.sure and one.path > 0)
    literals = [core.operand for path in sure if isinstance(core := closure[path], Next)]
    objectives = first + [Objective.of(problem, literal) for literal in literals if abs(literal) in problem.tests]
    with suppress(TooLargeError):
        if objectives:
            product = Product(problem, root.products.parameters, objectives, starts, exact=False)
            return Relaxation(product, objectives, root.allowed[product.parameter])
    return None
