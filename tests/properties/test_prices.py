"""An optimisation under promises encloses the optimum: its policy keeps them, and no planted policy beats its bound."""

from fractions import Fraction
from random import Random

import pytest
from generated import seeds
from promises import FORMS, planted

import pyglue
from pyglue.checker.checker import Checker
from pyglue.logic.parser import parse_formula

CLOSE = 0.02


@pytest.mark.parametrize("form", FORMS)
@seeds(quick=1, slow=3)
def test_the_optimum_with_any_memory_encloses_a_planted_policy(form, seed):
    random = Random(f"optimum {form} {seed}")
    formula, goal, policy = next(filter(None, iter(lambda: planted(random, **FORMS[form]) or (), None)))
    objective = {"maximize" if goal.sign > 0 else "minimize": f"{goal.operator}=? [ {goal.body} ]"}
    result = pyglue.solve(policy.mdp, formula, memory="auto", gap=Fraction(1, 100), time_limit=20, **objective)
    assert result.verdict != "unsat", formula
    if result.policy:
        assert Checker(result.policy).holds(parse_formula(formula))
        assert goal.sign * result.bound >= goal.of(Checker(policy)), (formula, objective)
