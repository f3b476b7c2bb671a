"""The checker on chains whose values can be worked out by hand."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import budgeted_untils, layered_mdps, mdps, path_formulas, policies, state_formulas

from pyglue.checker.checker import Checker
from pyglue.checker.measures import PathProbability
from pyglue.core.algebraic import from_exact, sums_to_one, to_exact
from pyglue.core.mdp import Choice, Mdp
from pyglue.core.memory import Memory
from pyglue.core.numbers import Algebraic
from pyglue.core.policy import Policy
from pyglue.errors import InputError
from pyglue.logic import formulas as f
from pyglue.logic.parser import parse_formula, parse_query

HALF = Fraction(1, 2)
ROOT_OF_HALF = Algebraic((-1, 0, 2), Fraction(0), Fraction(1))
ROOT_OF_THIRD = Algebraic((-1, 0, 3), Fraction(0), Fraction(1))
REST_OF_HALF = Algebraic((1, -4, 2), Fraction(0), Fraction(1))
REST_OF_THIRD = Algebraic((2, -6, 3), Fraction(0), Fraction(1))


def model(*states, **labels):
    """Each state lists its actions, and each action its equally likely successors. Every step costs 1."""
    choices = [
        tuple(
            Choice(f"act{number}", tuple((target, Fraction(1, len(targets))) for target in targets))
            for number, targets in enumerate(actions)
        )
        for actions in states
    ]
    rewards = {"steps": [(Fraction(1),) * len(actions) for actions in states]}
    labelled = {label: frozenset(where) for label, where in labels.items()}
    return Mdp([f"s{state}" for state in range(len(states))], 0, choices, labelled, rewards)


COIN = model([[0, 1]], [[0, 1]], a=[1], b=[])
FORK = model([[1], [2]], [[1], [0]], [[2]], a=[1], b=[2])


@pytest.mark.parametrize(
    ("query", "value"),
    [
        ("P=? [ F X b ]", 0),
        ("P=? [ F G a ]", 0),
        ("P=? [ G F (a & X a) ]", 1),
        ("P=? [ !a W b ]", 0),
        ("P=? [ (X a) R !a ]", 1),
        ("P=? [ (X a) <=> (X X a) ]", HALF),
        ("P=? [ F<=0 a ]", 0),
        ("P=? [ G<=3 !a ]", Fraction(1, 8)),
        ("P=? [ F<=3000 a ]", 1 - HALF**3000),
        ("P=? [ (F<=40 a) & (G<=10 !a) ]", HALF**10 - HALF**40),
        ("P=? [ F<=2 G<=1 a ]", Fraction(3, 8)),
        ("P=? [ X P>0.9 [ F<=3 a ] ]", HALF),
        (f"P=? [ {'X ' * 99} a ]", HALF),
        (f"P=? [ {' & '.join('(' + 'X ' * n + 'a)' for n in range(1, 31))} ]", HALF**30),
        (f"P=? [ {'G F ' * 49} a ]", 1),
        (f"P=? [ {'X P>0 [ ' * 48} a {']' * 48} ]", 1),
        ("R=? [ F a ]", 2),
        ("R=? [ F !a ]", 0),
        ("R=? [ F b ]", math.inf),
    ],
    ids=lambda part: str(part)[:30],
)
def test_fair_coin(query, value):
    assert Checker(Policy(COIN, None, {})).value(parse_query(query)) == value


def test_reward_bounds():
    checker = Checker(Policy(COIN, None, {}))
    assert checker.holds(parse_formula("R=2 [ F a ] & !R<2 [ F a ] & R>1e9 [ F b ] & !R<=1e9 [ F b ]"))


def test_the_mode_changes_on_leaving_a_state():
    memory = Memory(("before", "after"), 0, {(0, 1): 1})
    choices = {(0, 0): {0: Fraction(1)}, (0, 1): {1: Fraction(1)}, (1, 0): {1: Fraction(1)}}
    checker = Checker(Policy(FORK, memory, choices))
    assert checker.reachable() == [(0, 0), (0, 1), (1, 0), (1, 2)]
    assert checker.values(parse_query("R=? [ F b ]"), [(0, 0), (1, 0)]) == {(0, 0): 3, (1, 0): 1}
    assert checker.truths(parse_formula("P>0 [ F a ]"), [(0, 0), (1, 0)]) == {(0, 0): True, (1, 0): False}


def test_left_out_states_are_uniform_and_reported_once_they_matter():
    checker = Checker(Policy(FORK, None, {(0, 0): {0: Fraction(1)}}))
    assert checker.holds(parse_formula("P>=1 [ F a ] & P>=1 [ X a ] & P<=0 [ F<=1 b ] & P>=1 [ a => G b ]"))
    assert checker.left_out == set()
    assert checker.value(parse_query("P=? [ X X a ]")) == HALF
    assert checker.left_out == {(0, 1)}


def test_a_goal_within_a_goal_ends_what_matters():
    mdp = model([[1]], [[2, 3]], [[0], [2]], [[3]], a=[1], b=[2])
    checker = Checker(Policy(mdp, None, {}))
    assert checker.value(parse_query("P=? [ F (a & F b) ]")) == HALF
    assert checker.left_out == set()


@given(mdps(max_states=6, memory=True).flatmap(lambda mdp: st.tuples(policies(mdp), policies(mdp))), path_formulas(3))
def test_a_value_depends_on_no_state_that_is_not_reported(both, path):
    assert_left_out_suffices(*both, f.ProbabilityQuery(path))


@given(
    layered_mdps().flatmap(lambda mdp: st.tuples(policies(mdp), policies(mdp))),
    budgeted_untils(3),
    path_formulas(0) | state_formulas(1),
)
def test_nor_does_a_budget_or_an_average(both, until, condition):
    for path in (until, f.Always(until), replace(until, left=condition), replace(until, right=condition)):
        assert_left_out_suffices(*both, f.ProbabilityQuery(path))
    for name in (f.STEPS, "cost"):
        assert_left_out_suffices(*both, f.RewardQuery(name, f.LongRun(condition)))


def assert_left_out_suffices(policy, other, query):
    listed = dict(list(policy.choices.items())[1::2])
    checker = Checker(partial := replace(policy, choices=listed))
    value = checker.value(query)
    changed = {**other.choices, **{pair: partial.completed(*pair) for pair in [*listed, *checker.left_out]}}
    assert Checker(replace(policy, choices=changed)).value(query) == value


def test_many_modes_and_a_state_that_the_policy_never_meets():
    memory = Memory(tuple("abcdefgh"), 0, {(5, 0): 6})
    checker = Checker(Policy(FORK, memory, {(0, 0): {1: Fraction(1)}, (6, 1): {0: Fraction(1)}}))
    assert checker.reachable() == [(0, 0), (0, 2)]
    assert checker.values(parse_query("P=? [ X F<=2 a ]"), []) == checker.truths(parse_formula("a"), []) == {}
    truths = checker.truths_at(parse_formula("P=1/2 [ F G a ]"), np.array([5, 0, 5, 6]), np.array([0, 0, 0, 1]))
    assert truths.tolist() == [True, False, True, False]
    assert checker.left_out == {(5, 0)}


def test_a_step_bound_that_no_path_can_use_up():
    checker = Checker(Policy(model([[1, 2]], [[2, 3]], [[2]], [[3]], a=[3]), None, {}))
    assert checker.value(f.ProbabilityQuery(f.Eventually(f.Atom("a"), 10**9))) == Fraction(1, 4)


def test_qualitative_bounds_take_no_arithmetic(monkeypatch):
    monkeypatch.setattr(PathProbability, "_total", None)
    checker = Checker(Policy(model([[0, 1, 2]], [[1]], [[2]], a=[1]), None, {}))
    assert checker.holds(parse_formula("P>0 [ F G a ] & P<1 [ (X !a) & F<=5 a ]"))


@pytest.mark.parametrize("shares", [{0: HALF}, {0: Fraction(1), 1: Fraction(0)}, {0: ROOT_OF_HALF, 1: REST_OF_THIRD}])
def test_a_policy_must_give_distributions(shares):
    with pytest.raises(InputError, match="state s0"):
        Checker(Policy(FORK, None, {(0, 0): shares}))


def test_irrational_policies():
    choices = {(0, 0): {0: ROOT_OF_HALF, 1: REST_OF_HALF}, (0, 1): {0: ROOT_OF_THIRD, 1: REST_OF_THIRD}}
    checker = Checker(Policy(FORK, None, choices))
    value = checker.value(parse_query("P=? [ X X a ]"))
    assert value.coefficients == (-1, 0, 6)
    assert value.lower**2 < Fraction(1, 6) < value.upper**2 < value.lower**2 + Fraction(1, 10**18)
    stay, linger = 0.5**0.5, 3**-0.5
    assert float(checker.value(parse_query("R=? [ F b ]"))) == pytest.approx((1 + stay / (1 - linger)) / (1 - stay))
    assert checker.holds(parse_formula("P>0.29289321881345247 [ F<=2 b ] & P<0.29289321881345248 [ F<=2 b ]"))


def test_an_irrational_policy_with_a_rational_value():
    mdp = model([[0], [1]], [[1]], a=[0])
    checker = Checker(Policy(mdp, None, {(0, 0): {0: ROOT_OF_HALF, 1: REST_OF_HALF}}))
    assert checker.value(parse_query("P=? [ X X a ]")) == HALF
    assert checker.holds(parse_formula("P=1/2 [ G<=2 a ] & !P>1/2 [ X X a ]"))


def test_irrational_policies_in_several_threads():
    policy = Policy(model([[0], [1]], [[1]], a=[0]), None, {(0, 0): {0: ROOT_OF_HALF, 1: REST_OF_HALF}})
    query = parse_query("P=? [ X X a ]")
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: Checker(policy).value(query), range(100))) == {HALF}


def test_irrational_numbers_of_thousands_of_digits():
    tiny = Fraction(1, 10**5000)
    product = from_exact(to_exact(ROOT_OF_HALF) * to_exact(tiny))
    assert product.coefficients == (-1, 0, 2 * 10**10000)
    assert from_exact(to_exact(product) * to_exact(ROOT_OF_HALF)) == tiny / 2


def test_irrational_arithmetic():
    one, other = to_exact(ROOT_OF_HALF), to_exact(ROOT_OF_THIRD)
    assert from_exact((one + other) * (one - other)) == Fraction(1, 6)
    assert from_exact(one + other).coefficients == (1, 0, -60, 0, 36)
    assert 1 / one == 2 * one and one / other * other == one and one != -1 * one
    assert -1 * one < 0 < other < one


def test_sums_to_one():
    assert sums_to_one([ROOT_OF_HALF, REST_OF_HALF])
    assert sums_to_one([HALF, Algebraic((1, -4, 4), HALF, HALF)])
    assert not sums_to_one([ROOT_OF_HALF, Fraction("0.29289321881345247")])


@pytest.mark.parametrize(
    ("coefficients", "lower", "upper"), [((-1, 0, 2), -1, 1), ((-1, 0, 2), 1, 2), ((1, 0, 1), 0, 1), ((0,), 0, 1)]
)
def test_an_interval_must_isolate_one_root(coefficients, lower, upper):
    with pytest.raises(InputError, match="exactly one root"):
        sums_to_one([Algebraic(coefficients, Fraction(lower), Fraction(upper))])


@given(mdps(max_states=6, memory=True).flatmap(policies), path_formulas(3), path_formulas(2))
def test_a_second_formula_splits_the_probability_in_every_state(policy, path, other):
    checker = Checker(policy)
    whole, with_other, without = (
        checker.values(f.ProbabilityQuery(formula), policy.choices)
        for formula in (path, f.And((other, path)), f.And((path, f.Not(other))))
    )
    assert whole == {state: with_other[state] + without[state] for state in whole}
