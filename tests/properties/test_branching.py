"""Branch and bound against brute force, and against planted policies."""

from fractions import Fraction
from itertools import islice
from math import inf

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from oracle import bounds_at, dense_mdps, deterministic_winners, queries, small_mdps, solved, uniform_policies
from strategies import policies
from support import EXAMPLES

import pyglue
from pyglue.checker.checker import Checker
from pyglue.core.space import PolicySpace
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.formulas import TRUE, Comparison
from pyglue.logic.parser import parse_formula
from pyglue.search.bounds.branching import Branching
from pyglue.search.request import Goal
from pyglue.search.search import Search
from pyglue.tableau.options import Options

WEAK = (Comparison.GE, Comparison.LE)


@pytest.mark.slow
@given(st.data(), dense_mdps() | small_mdps(8, 10**6), st.booleans())
def test_the_box_of_a_planted_policy_is_never_dropped(data, mdp, deterministic):
    policy, space = data.draw(policies(mdp, deterministic)), PolicySpace.of(mdp, DEFAULT_LIMITS)
    used = space.used(dict(enumerate(map(policy.choices.get, space.pairs))))
    with Search(space, data.draw(bounds_at(policy, WEAK)), Options()) as search:
        root = search.root_bounds()
    disjunct, *others = root.disjuncts
    assume(not others and disjunct.joint and disjunct.joint[0].weighable)
    branching = Branching(disjunct.joint[0], root.allowed, deterministic=deterministic)
    list(islice(branching.steps(), 40))
    assert branching.upper >= 0
    assert all(np.any(used & absent) for absent in branching.refuted) or not root.allowed[: len(used)][used].all()


@pytest.mark.slow
@given(st.data(), small_mdps())
def test_branching_changes_no_verdict_and_no_count(data, mdp):
    formula = data.draw(bounds_at(data.draw(policies(mdp, deterministic=True))))
    branched, plain = (solved(mdp, formula, how, deterministic=True, count=0) for how in ("branching", "plain"))
    assert branched.verdict == ("sat" if deterministic_winners(mdp, formula) else "unsat")
    assert sorted(map(pyglue.Policy.to_text, branched.policies)) == sorted(map(pyglue.Policy.to_text, plain.policies))


@pytest.mark.slow
@given(small_mdps(), queries(), st.booleans())
def test_branching_changes_no_optimum(mdp, query, maximise):
    best = (max if maximise else min)(Checker(policy).value(query) for policy in uniform_policies(mdp, 1))
    result = solved(mdp, TRUE, "branching", deterministic=True, goal=Goal(query, maximise))
    assert (result.value, result.bound) == (best, best) or best == result.value == inf


@pytest.mark.slow
@pytest.mark.parametrize("deterministic", [True, False])
def test_a_deadline_without_memory(deterministic):
    lake = pyglue.load_model(EXAMPLES / "lake.nm")
    result = pyglue.solve(lake, maximize='P=? [ F<=100 "goal" ]', deterministic=deterministic)
    assert Fraction("0.740164") < result.value <= result.bound < Fraction("0.740167")
    assert result.scope == "given memory" and (result.attained or not deterministic)


@pytest.mark.parametrize(("threshold", "deterministic"), [("0.52172", True), ("0.58105", False)])
def test_fetching_without_memory_is_refuted(threshold, deterministic):
    floor = pyglue.load_model(EXAMPLES / "floor.nm", {"N": 4, "WEAR": 100})
    result = pyglue.solve(floor, f'P>={threshold} [ F ("parcel" & F "home") ]', deterministic=deterministic)
    assert (result.verdict, result.proof, result.scope) == ("unsat", "exact", "given memory")


def test_settled_bounds_bar_moves_and_so_settle_more():
    """Only `risk` makes the inner bound of s true, and it leads to a state where the other one is false."""
    moves = {"s": {"risk": {"pit": "1/10", "g": "9/10"}, "safe": {"h": "1/2", "g": "1/2"}}}
    moves |= {"pit": {"on": {"end": 1}}} | {state: {"stay": {state: 1}} for state in ("g", "h", "end")}
    mdp = pyglue.mdp_from_dict(moves, "s", {"g": ["g"], "s": ["s"], "pit": ["pit"]})
    formula = parse_formula('P>=1 [ G (("s" => P>=0.8 [ F "g" ]) & ("pit" => P>=0.5 [ F "g" ])) ]')
    with Search(PolicySpace.of(mdp, DEFAULT_LIMITS), formula, Options()) as search:
        assert not search.root_bounds().disjuncts
