"""An optimisation under promises is held to brute force, and to a planted policy that may have memory."""

from fractions import Fraction
from random import Random

import pytest
from generated import seeds
from promises import FORMS, deterministic_policies, planted

from pyglue.checker.checker import Checker
from pyglue.core.space import PolicySpace
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.parser import parse_formula
from pyglue.questions.optimisation import Optimisation
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import Budget
from pyglue.search.request import Goal, Request
from pyglue.search.results import Result
from pyglue.tableau.options import Options

GAP = Fraction(1, 100)


def problem_that_needs_no_memory(random, form):
    """A planted problem, and the best value of a deterministic policy without memory."""
    while True:
        if not (problem := planted(random, **FORMS[form])):
            continue
        formula, goal, policy = problem
        checkers = map(Checker, deterministic_policies(policy.mdp))
        if values := [goal.of(one) for one in checkers if one.holds(parse_formula(formula))]:
            return parse_formula(formula), goal, policy, max(values)


@pytest.mark.parametrize("form", FORMS)
@seeds(quick=0, slow=3)
def test_value_and_bound_enclose_the_policies_that_are_known(form, seed):
    formula, goal, policy, plain = problem_that_needs_no_memory(Random(f"optimum {form} {seed}"), form)
    request = Request(formula=formula, options=Options(any_memory=True), goal=Goal(goal.query, goal.sign > 0), gap=GAP)
    result = Result()
    for event in Optimisation(PolicySpace.of(policy.mdp, DEFAULT_LIMITS), request, Progress(), Budget.of(2)).events():
        result.record(event)
    found = Checker(result.policy)
    assert found.holds(formula)
    assert plain - GAP <= goal.of(found) <= goal.sign * result.bound >= goal.of(Checker(policy))
