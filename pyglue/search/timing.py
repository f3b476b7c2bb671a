"""How many steps a solution takes."""

from contextlib import suppress

import numpy as np

from pyglue.core.policy import Steps
from pyglue.search.bounds.objectives import Objective, strongest
from pyglue.search.bounds.relaxation import Relaxation
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.search import Search, Solution
from pyglue.search.steering.estimate import Estimator
from pyglue.search.steering.pace import steps_of

_MOST_BOUNDS = 8  # Steps are not counted for a formula with more outermost bounds than this.


def timed(search: Search, solution: Solution) -> Relaxation | None:
    """Sets the solution's `steps`, for the outermost bounds that it meets, and gives their relaxation."""
    problem, products = search.problem, search.products
    literals = sorted(literal for literal in problem.closure.parts([problem.root]) if abs(literal) in problem.tests)
    if not 0 < len(literals) <= _MOST_BOUNDS:
        return None
    start = solution.policy.start_mode, search.space.mdp.initial
    with search.progress.phase("timing"), suppress(TooLargeError):
        met = tuple(
            literal for literal in literals if solution.checker.truths(problem.closure.formula(literal), [start])[start]
        )
        if objectives := strongest(Objective.of(problem, literal) for literal in met):
            product, parameters = products.joint(objectives), products.parameters
            if not product.eager.any():
                return None
            if met not in search.relaxations:
                search.relaxations[met] = Relaxation(product, objectives, np.ones(len(product.parameter), dtype=bool))
            policy = parameters.overlay(solution.weights, parameters.normalised(np.ones(parameters.moves)))
            solution.steps = steps_of(search.relaxations[met], Estimator(products, [])(policy).weights)
            return search.relaxations[met]
    return None


def steps_taken(search: Search, solution: Solution) -> Steps | None:
    if solution.steps is None:
        timed(search, solution)
    return solution.steps
