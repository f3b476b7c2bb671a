"""The relaxation must never cut off a real policy."""

from fractions import Fraction
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import bounds_at, dense_mdps, queries, small_mdps
from scipy.optimize import linprog
from strategies import policies

from pyglue.checker.checker import Checker
from pyglue.core.space import PolicySpace
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.formulas import Comparison
from pyglue.search.bounds.columns import minimax
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.product import Products
from pyglue.search.bounds.root import best_for
from pyglue.search.restriction import Restriction
from pyglue.search.search import Search
from pyglue.tableau.options import Options
from pyglue.tableau.problem import Problem


@given(st.data(), small_mdps(7, 1000), queries(3), st.randoms(use_true_random=False))
def test_a_bound_holds_for_every_policy_that_avoids_its_reasons(data, mdp, query, random):
    space = PolicySpace.of(mdp, DEFAULT_LIMITS)
    problem = Problem(space, query.bounded(Comparison.GE, Fraction(1, 2)))
    products, policy = Products(problem), data.draw(policies(mdp))
    parameters, checker = products.parameters, Checker(policy)
    used = space.weights({q: policy.choices[pair] for q, pair in enumerate(space.pairs)}) > 0
    opened = np.ones(parameters.count, dtype=bool)
    opened[: parameters.moves] = [random.random() < (0.8 if one else 0.3) for one in used]
    for literal in (sign * test for test in problem.tests for sign in (1, -1)):
        objective = Objective.of(problem, literal)
        if optimum := best_for(products, objective, parameters.reopened(opened)):
            start = optimum.quotient.product.starts[products.start(objective, space.initial)]
            if not np.any(used[optimum.reasons(start)]):
                value = checker.value(problem.closure.formula(literal).query)
                gain = value if literal > 0 else -value if objective.sign else 1 - value
                assert gain == -inf or gain / objective.unit <= optimum.upper[start].item()


@given(st.data(), dense_mdps(), st.booleans())
def test_the_root_never_refutes_the_values_of_a_real_policy(data, mdp, deterministic):
    policy = data.draw(policies(mdp, deterministic))
    formula = data.draw(bounds_at(policy, (Comparison.GE, Comparison.LE), most=4))
    space = PolicySpace.of(mdp, DEFAULT_LIMITS)
    used = [(q, move) for q, pair in enumerate(space.pairs) for move in policy.choices[pair]]
    restriction = Restriction(required=frozenset(data.draw(st.lists(st.sampled_from(used), max_size=2))))
    with Search(space, formula, Options(deterministic=deterministic)) as search:
        assert search.root_bounds(restriction).disjuncts


@given(st.integers(0, 2**32), st.sampled_from([None, Fraction(5)]))
def test_the_exact_minimax_agrees_with_scipy(seed, cap):
    random = np.random.default_rng(seed)
    rows = random.integers(-3, 4, random.integers(1, 6, 2))
    count = rows.shape[1]
    value, weights = minimax([list(map(Fraction, row)) for row in rows.tolist()], cap=cap)
    total = [1] + [cap is None] * (count - 1)
    ranges = [(0, float(cap or 1))] * count + [(None, None)]
    lp = linprog([0] * count + [1], np.c_[rows, -np.ones(len(rows))], np.zeros(len(rows)), [[*total, 0]], [1], ranges)
    assert float(value) == pytest.approx(lp.fun) and value == max(rows @ weights)
    assert min(weights) >= 0 and np.dot(total, weights) == 1
