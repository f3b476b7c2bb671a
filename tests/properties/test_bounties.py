"""Bounties never cut off a real policy, whatever its memory.

A tiny model gets all its deterministic policies without memory, and some drawn ones with memory. Each threshold is put
at the value of one that is hard to beat, so that a bound which is a little too tight does cut it off.
"""

from fractions import Fraction
from random import Random

import numpy as np
import pytest
from generated import seeds
from promises import FORMS, planted

from pyglue.checker.checker import Checker
from pyglue.core.space import PolicySpace
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.parser import parse_formula
from pyglue.runtime.work import UNLIMITED, Budget
from pyglue.search.bounds.goal import GoalBounds
from pyglue.search.bounds.refutation import Refutation
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.search import Search
from pyglue.tableau.options import Options

TRIES = 400


def root_of(mdp, formula, watched=()):
    space = PolicySpace.of(mdp, DEFAULT_LIMITS)
    with Search(space, parse_formula(formula), Options(), watched=watched) as search:
        return search.root_bounds()


def is_tightened(formula, goal, policy):
    """Holds the bound and the refutation to the policy. Returns whether the bound is below the relaxation's."""
    mdp, best = policy.mdp, Checker(policy)
    value, watched = goal.of(best), parse_formula(goal.at_least(Fraction(1, 2)))
    if mdp.start == "each" or goal.operator == "P" or goal.sign < 0 or "F" not in goal.body:
        root = root_of(mdp, formula, [watched])
    else:  # The optimiser rules infinite values out first.
        root = root_of(mdp, f"{formula} & P>=1 [ {goal.body} ]", [watched])
    try:
        bounds = GoalBounds(root, watched, value - 1, UNLIMITED)
    except TooLargeError:  # The objective has no relaxation.
        return False
    relaxed, found = bounds.upper(UNLIMITED, exactly=False), list(bounds.by_bounties(Budget.of(0.3)))
    assert found == sorted(found, reverse=True) and all(bound >= value for bound in found[-1:]), (formula, watched)

    root = root_of(mdp, asked := f"{formula} & {goal.at_least(value)}")
    refutation = Refutation(root, UNLIMITED)
    assert not refutation.advance(Budget.of(0.3)), asked
    space = root.products.problem.space
    for mode, state in best.reachable():
        q = int(np.flatnonzero(space.states == state)[0])
        assert not any(refutation.barred[space.number(q, move)] for move in policy.choices[mode, state]), asked
    return bool(found) and found[-1] < relaxed - Fraction(1, 1000)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@seeds(quick=1, slow=5)
def test_no_policy_with_memory_beats_the_bound(form, seed):
    """A bound that is only the relaxation's shows nothing, so problems are drawn until the bounties have mattered."""
    random = Random(f"{form} {seed}")
    problems = (planted(random, **FORMS[form]) for _ in range(TRIES))
    assert any(is_tightened(*problem) for problem in problems if problem)
