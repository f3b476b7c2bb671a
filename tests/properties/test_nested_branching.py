"""Branch and bound on nested bounds, against planted policies, a grid of policies, and z3."""

from fractions import Fraction
from itertools import islice, product
from math import inf
from random import Random

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from oracle import dense_mdps, deterministic_winners, policy_states, small_mdps, solved
from strategies import policies

import pyglue
from pyglue.checker.checker import Checker
from pyglue.core.policy import Policy
from pyglue.core.space import PolicySpace
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.formulas import And, Comparison
from pyglue.logic.parser import parse_formula, parse_query
from pyglue.runtime.work import UNLIMITED
from pyglue.search.bounds.branching import Branching
from pyglue.search.bounds.goal import GoalBounds
from pyglue.search.search import Search
from pyglue.tableau.options import Options

INNER = [
    'P{} [ F<=2 "b" ]',
    'P{} [ F "b" ]',
    'P{} [ X "b" ]',
    'P{} [ "a" U "b" ]',
    'P{} [ G F "b" ]',
    'P{} [ F<=2 P>=1/2 [ X "b" ] ]',
    'P{} [ G P<2/3 [ F<=2 "a" ] ]',
    'R{{"cost"}}{} [ F "b" ]',
    'R{{"cost"}}{} [ C<=3 ]',
]
OUTER = ['G ("a" => {})', "G {}", 'F ("a" & {})', "G F {}", '{} U "b"', 'X ({0} <=> "a")', "G<=3 {}"]
GOALS = ['P=? [ F "b" ]', 'P=? [ F<=3 "a" ]', 'P=? [ G "a" ]', 'R{"cost"}=? [ C<=4 ]', 'R{"cost"}=? [ F "b" ]']


@st.composite
def planted(draw, mdps, deterministic=False):
    """A policy, and a nested formula whose thresholds are its own values, so that it only just wins."""
    policy, random = draw(policies(draw(mdps), deterministic)), Random(draw(st.integers(0, 2**64)))
    checker, bounds = Checker(policy), []
    for _ in range(random.choice([1, 1, 2])):
        inner, sign = random.choice(INNER), random.choice([">=", "<=", ">=", "<=", ">", "<"])
        values = checker.values(parse_query(inner.format("=?")), policy_states(policy.mdp)).values()
        assume(telling := sorted(v for v in values if 0 < v < (inf if inner[0] == "R" else 1)))
        path = random.choice(OUTER).format(inner.format(f"{sign}{random.choice(telling)}"))
        value = checker.value(parse_query(f"P=? [ {path} ]"))
        bounds.append(f"P{'<=' if value == 0 else '>='}{value} [ {path} ]")
    return policy, parse_formula(" & ".join(bounds))


def relaxed(mdp, formula, watched=()):
    with Search(PolicySpace.of(mdp, DEFAULT_LIMITS), formula, Options(), watched=watched) as search:
        return search.root_bounds()


def grid(mdp, steps):
    def distributions(state):
        counts = (c for c in product(range(steps + 1), repeat=len(mdp.choices[state])) if sum(c) == steps)
        return [{action: Fraction(n, steps) for action, n in enumerate(c) if n} for c in counts]

    pairs = policy_states(mdp)
    for choices in product(*(distributions(state) for _, state in pairs)):
        yield Policy(mdp, mdp.memory, dict(zip(pairs, choices, strict=True)))


@given(st.data(), st.booleans())
def test_a_planted_policy_stays_in_an_open_box(data, deterministic):
    policy, formula = data.draw(planted(dense_mdps() | small_mdps(8, 10**6), deterministic))
    root, checker = relaxed(policy.mdp, formula), Checker(policy)
    problem, parameters = root.products.problem, root.products.parameters
    space, weights = problem.space, np.zeros(parameters.count)
    for q, pair in enumerate(space.pairs):
        for action, share in policy.choices[pair].items():
            weights[space.number(q, action)] = share
    for test in problem.nested:
        true = checker.truths_at(problem.closure.formula(test), space.modes, space.states)
        weights[parameters.of_guesses(test)], weights[parameters.of_guesses(-test)] = true, ~true
    (disjunct,) = root.disjuncts
    assume(disjunct.joint and root.allowed[weights > 0].all())
    branching, shares = (
        Branching(disjunct.joint[0], root.allowed, deterministic=deterministic),
        weights[: parameters.moves],
    )
    for _ in islice(branching.steps(), 40):
        boxes = [entry[-1].box for entry in (*branching._open, *branching._waiting)]
        assert branching._undivided >= 0 or any(
            (box.lower <= shares).all() and (shares <= box.upper).all() and box.allowed[weights > 0].all()
            for box in boxes
        )
    assert all(shares[absent].any() for absent in branching.refuted)


@pytest.mark.slow
@given(planted(small_mdps(5, 16, memory=False)), st.sampled_from(GOALS), st.booleans())
def test_no_policy_on_a_grid_beats_the_bound(problem, goal, maximise):
    (policy, formula), query, sign = problem, parse_query(goal), 1 if maximise else -1
    winners = filter(lambda checker: checker.holds(formula), map(Checker, [policy, *grid(policy.mdp, 2)]))
    assume(values := [sign * value for winner in winners if (value := winner.value(query)) < inf])
    watched = parse_formula(goal.replace("=?", ">=1/2" if maximise else "<=1/2"))
    nearly = max(values) - Fraction(1, 10**7)
    bounds = GoalBounds(relaxed(policy.mdp, formula, [watched]), watched, min(values), UNLIMITED)
    assume(bounds.can_branch)
    assert all(high >= max(values) for high, _ in islice(bounds.branch(nearly, deterministic=False), 40))


@pytest.mark.slow
@given(st.data(), st.booleans())
def test_branching_on_truths_changes_no_verdict(data, deterministic):
    policy, formula = data.draw(planted(small_mdps(4, 8, memory=False)))
    # Asking for a little more than the planted policy has makes both verdicts likely.
    query = parse_query(data.draw(st.sampled_from(GOALS[:3])))
    more = min(Checker(policy).value(query) + Fraction(1, 20), Fraction(1))
    formula = And((formula, query.bounded(Comparison.GE, more)))
    branched = solved(policy.mdp, formula, "branching", deterministic=deterministic).verdict
    if deterministic:
        assert branched == ("sat" if deterministic_winners(policy.mdp, formula) else "unsat")
    else:
        assert {branched, solved(policy.mdp, formula, "plain").verdict} != {"sat", "unsat"}


def test_a_promise_lowers_the_bound_to_the_optimum():
    """Rebuilding with probability b is up within two tries with 1 - b²/4, and ends in the full system with b/(2-b)."""
    moves = {
        "error": {"go": {"repair": 1}},
        "repair": {"patch": {"up": 1}, "rebuild": {"full": "1/2", "repair": "1/2"}},
    }
    moves |= {state: {"stay": {state: 1}} for state in ("up", "full")}
    mdp = pyglue.mdp_from_dict(moves, "error", {"error": ["error"], "up": ["up", "full"], "full": ["full"]})
    formula, watched = (
        parse_formula('P>=1 [ G ("error" => P>=21/25 [ F<=3 "up" ]) ]'),
        parse_formula('P>=1/2 [ F "full" ]'),
    )
    bounds = GoalBounds(relaxed(mdp, formula, [watched]), watched, Fraction(0), UNLIMITED)
    *_, (high, _) = islice(bounds.branch(Fraction(2, 3) - Fraction(1, 10**6), deterministic=False), 60)
    assert Fraction(2, 3) <= high < Fraction(2, 3) + Fraction(1, 10**6)
