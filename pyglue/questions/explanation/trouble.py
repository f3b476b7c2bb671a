"""The states in which no policy at all meets a nested bound."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyglue.core.mdp import Mdp
from pyglue.core.policy import Policy
from pyglue.core.space import PolicySpace
from pyglue.errors import LimitError
from pyglue.logic.formulas import TRUE, And, Formula, conjuncts, has_nested_bounds
from pyglue.questions.explanation.polarity import Bound, occurrences
from pyglue.runtime.progress import Progress
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.root import best_for, out_of_reach
from pyglue.search.promises import promises
from pyglue.search.request import Request
from pyglue.search.search import Search
from pyglue.tableau.options import Options


def lost_states(mdp: Mdp, formula: Formula, bound: Bound, options: Options, progress: Progress) -> dict[int, float]:
    """The states in which no policy meets this bound of the formula, each with a score that is lowest for the worst."""
    with suppress(LimitError):
        space = PolicySpace.with_memory(mdp, None, options.limits)
        with Search(space, And((TRUE, formula)), replace(options, rules=None), progress) as search:
            problem, products = search.problem, search.products
            if abs(literal := problem.closure.add(bound)) in problem.nested:
                objective = Objective.of(problem, literal)
                if optimum := best_for(products, objective, np.ones(products.parameters.count, dtype=bool)):
                    lost = np.flatnonzero(out_of_reach(optimum, objective))
                    return dict(zip(lost.tolist(), optimum.estimates[lost].tolist(), strict=True))
    return {}


def lost_triggers(mdp: Mdp, request: Request) -> dict[str, list[int]]:
    """For each nested bound that has any, the lost states in which some run triggers it, the worst first.

    There are none if the relaxation refutes the requirements that have no nested bound.
    """
    formula, found = request.formula, {}
    flat = And((TRUE, *(one for one in conjuncts(formula) if not has_nested_bounds(one))))
    if _is_hopeless(mdp, flat, request.options):
        return {}
    nested = {str(one.wanted): one.wanted for one in occurrences(formula) if one.is_nested and one.sign}
    with suppress(LimitError):
        # The policy that leaves every choice open goes wherever any policy does.
        for promise in promises(Policy(mdp, None, {}), formula):
            if promise.broken and promise.bound in nested:
                lost = lost_states(mdp, formula, nested[promise.bound], request.options, Progress())
                if states := [state for _, state in promise.values if state in lost]:
                    found[promise.bound] = sorted(states, key=lost.__getitem__)
    return found


def _is_hopeless(mdp: Mdp, requirement: Formula, options: Options) -> bool:
    with suppress(LimitError):
        space = PolicySpace.with_memory(mdp, None, options.limits)
        with Search(space, requirement, replace(options, rules=None), Progress()) as search:
            return not search.root_bounds().disjuncts
    return False
