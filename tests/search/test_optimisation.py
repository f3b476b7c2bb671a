from fractions import Fraction
from math import inf

import pytest
from support import EXAMPLES, parse_property

import pyglue
from pyglue.core.bisection import simplest_between
from pyglue.core.space import PolicySpace
from pyglue.limits import DEFAULT_LIMITS
from pyglue.questions import bisecting, relaxing
from pyglue.runtime.work import UNLIMITED
from pyglue.search.bounds.goal import GoalBounds
from pyglue.search.request import DEFAULT_GAP
from pyglue.search.search import Search
from pyglue.tableau.options import Options


@pytest.fixture
def leaving():
    return pyglue.mdp_from_dict(
        {"s": {"stay": {"s": 1}, "go": {"t": 1}}, "t": {"stay": {"t": 1}}},
        "s",
        {"a": ["s"], "b": ["t"]},
        {"time": {"s": {"stay": 1, "go": 1}}},
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("way", "query", "formula", "optimum"),
    [
        ("maximize", 'P=? [ (X "a") & (X X "b") ]', "true", Fraction(1, 4)),
        ("maximize", 'P=? [ (X X "a") & (X X X "b") ]', "true", Fraction(4, 27)),
        ("maximize", 'P=? [ X P>=1/2 [ X "a" ] ]', 'P>=1/3 [ X "b" ]', Fraction(2, 3)),
        ("minimize", 'R=? [ F "b" ]', 'P>=1/3 [ X "a" ]', Fraction(3, 2)),
        ("minimize", 'R=? [ F "b" ]', 'P>0 [ G "a" ]', inf),
        ("maximize", 'R{"time"}=? [ F "b" ]', "true", inf),
        ("maximize", 'P=? [ X "a" ]', 'R<=4 [ F "b" ]', Fraction(3, 4)),
    ],
)
def test_an_attained_optimum_is_exact(leaving, way, query, formula, optimum):
    result = pyglue.solve(leaving, formula, **{way: query})
    assert (result.value, result.bound, result.attained, result.proof) == (optimum, optimum, True, "exact")
    assert pyglue.check(leaving, query, result.policy) == optimum


def test_a_supremum_that_is_not_attained(leaving):
    result = pyglue.solve(leaving, 'P>=1 [ F "b" ]', maximize='P=? [ X "a" ]', gap="1/100")
    assert (result.bound, result.attained) == (1, False)
    assert Fraction(99, 100) <= result.value < 1


def test_an_irrational_optimum_is_enclosed(leaving):
    result = pyglue.solve(leaving, 'P<=1/2 [ X X "a" ]', maximize='P=? [ X "a" ]', gap=0.01)
    assert float(result.value) ** 2 <= 0.5 + 1e-12
    assert result.bound**2 >= Fraction(1, 2)
    assert result.bound - Fraction(float(result.value)) <= Fraction(1, 100)
    assert result.attained is None


@pytest.mark.slow
def test_an_unbounded_reward_is_left_open(leaving):
    result = pyglue.solve(leaving, 'P>=1 [ F "b" ]', maximize='R=? [ F "b" ]')
    assert (result.verdict, result.bound, result.attained) == ("sat", inf, None)
    assert "no finite supremum" in result.reason


def test_no_policy_has_no_optimum(leaving):
    result = pyglue.solve(leaving, 'P>=1 [ G "b" ]', maximize='P=? [ X "a" ]')
    assert (result.verdict, result.value, result.bound) == ("unsat", None, None)


def test_the_best_policy_gets_the_smallest_memory(leaving):
    result = pyglue.solve(leaving, maximize='P=? [ (X "a") & (X X "b") ]', find_memory=3)
    assert (result.value, len(result.policy.memory.modes)) == (1, 2)


@pytest.mark.slow
def test_the_tradeoff_of_risk_and_time(leaving):
    points = pyglue.tradeoff(leaving, ("max", 'P=? [ X "a" ]'), ("min", 'R=? [ F "b" ]'), 'P>=1/4 [ X "b" ]', points=4)
    chances, times = zip(*(point.values for point in points), strict=True)
    assert (times[0], times[-1], len(set(times))) == (4, 1, 4) and chances == tuple(1 - 1 / Fraction(k) for k in times)
    assert all(point.optimal for point in points)


def test_simplest_between():
    assert simplest_between(Fraction(3, 10), Fraction(2, 5)) == Fraction(1, 3)
    assert simplest_between(Fraction(-7, 10), Fraction(-3, 5)) == Fraction(-2, 3)


def by_backward_induction(mdp, label, steps):
    goal = mdp.label(label).tolist()
    values, choices = list(map(Fraction, goal)), list(mdp.choices)
    for _ in range(steps):
        ahead = [max(sum(p * values[t] for t, p in choice.successors) for choice in own) for own in choices]
        values = [1 if is_goal else value for is_goal, value in zip(goal, ahead, strict=True)]
    return values[mdp.initial]


def test_the_optimum_within_a_long_deadline_is_exact():
    mdp = pyglue.load_model(EXAMPLES / "holes.nm", {"N": 12})
    result = pyglue.solve(mdp, maximize='P=? [ F<=26 "far" ]', memory="auto")
    assert (result.value, result.attained) == (by_backward_induction(mdp, "far", 26), True)
    assert 22 < result.steps[0].expected < 26


@pytest.mark.slow
def test_a_deadline_without_memory_ends_with_a_good_policy_and_advice(monkeypatch):
    monkeypatch.setattr(bisecting, "_SECONDS_FOR_A_TREND", 0)
    mdp = pyglue.load_model(EXAMPLES / "holes.nm", {"N": 8})
    result, optimum = pyglue.solve(mdp, maximize='P=? [ F<=18 "far" ]'), by_backward_induction(mdp, "far", 18)
    assert (result.verdict, result.attained, result.policy.memory) == ("sat", None, None)
    assert 0.95 * optimum < result.value < optimum
    assert "little more progress" in result.reason and 'memory="auto"' in result.reason


def test_a_greatest_finite_reward_holds_for_any_memory():
    transitions = {"s": {"slow": {"s": "3/4", "t": "1/4"}, "quick": {"t": 1}}, "t": {"stay": {"t": 1}}}
    mdp = pyglue.mdp_from_dict(transitions, "s", {"b": ["t"]}, {"time": {"s": {"slow": 1, "quick": 1}}})
    result = pyglue.solve(mdp, maximize='R=? [ F "b" ]')
    assert (result.value, result.attained, result.scope) == (4, True, "any memory")


def test_an_optimum_that_memory_beats_says_so(leaving):
    result = pyglue.solve(leaving, maximize='P=? [ (X "a") & (X X "b") ]', deterministic=True)
    assert (result.scope, result.reason) == ("given memory", 'memory="auto" achieves 1')


def test_an_optimum_too_long_to_compute_is_found_within_the_gap(monkeypatch):
    mdp, query = pyglue.load_model(EXAMPLES / "floor.nm", {"N": 5, "WEAR": 10}), 'R=? [ F "parcel" | "broken" ]'
    exact = pyglue.solve(mdp, 'P>=0.9 [ F "parcel" ]', minimize=query)
    monkeypatch.setattr(relaxing, "SECONDS_FOR_EXACTNESS", 0)
    rough = pyglue.solve(mdp, 'P>=0.9 [ F "parcel" ]', minimize=query)
    assert (exact.attained, rough.attained, rough.reason) == (True, None, None)
    assert rough.bound <= exact.value <= rough.value <= rough.bound * (1 + DEFAULT_GAP)


@pytest.mark.parametrize(
    ("formula", "mixes"),
    [("R<=5 [ Cdiscount=0.9 ]", False), ("R<=1.5 [ Cdiscount=0.5 ]", True), ('P>=1/2 [ X "b" ]', True)],
)
def test_the_relaxation_knows_whether_it_mixes_discounts(leaving, formula, mixes):
    """Its bound is loose then, which decides the stages of the optimisation and when they give up."""
    space, watched = PolicySpace.of(leaving, DEFAULT_LIMITS), parse_property("R>=1 [ Cdiscount=0.9 ]")
    with Search(space, parse_property(formula), Options(), watched=[watched]) as search:
        assert GoalBounds(search.root_bounds(), watched, Fraction(1), UNLIMITED).mixes_discounts == mixes


def test_a_bound_below_a_checked_policy_does_not_pass_in_silence(monkeypatch):
    steps = {"s": {"good": {"a": "9/10", "b": "1/10"}, "bad": {"a": "4/5", "b": "1/5"}}}
    mdp = pyglue.mdp_from_dict(steps | {end: {"stay": {end: 1}} for end in "ab"}, "s", {"a": ["a"]})
    monkeypatch.setattr("pyglue.search.bounds.goal.upper_bound", lambda _, known, *__, **___: (Fraction(3, 4), known))
    with pytest.raises(RuntimeError, match="a checked policy beats a bound"):
        pyglue.solve(mdp, maximize='P=? [ F "a" ]')
