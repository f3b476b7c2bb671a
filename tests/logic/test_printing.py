"""Printed formulas read well and parse back."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import state_formulas
from support import parse_property

from pyglue.logic import formulas as f
from pyglue.logic.formulas import Atom
from pyglue.logic.parser import parse_formula

OPERATORS = "+ - * / ^ % = != < >= & | => <=>"
expressions = st.recursive(
    st.sampled_from(["x", "y", "2", "0.5", "1e-9", "true", '"a"']),
    lambda inner: st.one_of(
        st.builds(
            "({} {} {})".format,
            inner,
            st.sampled_from(OPERATORS.split()),
            inner,
        ),
        st.builds("({} ? {} : {})".format, inner, inner, inner),
        st.builds("({}({}))".format, st.sampled_from(["-", "!", "floor"]), inner),
    ),
    max_leaves=8,
)
comparisons, shares = st.sampled_from(f.Comparison), st.fractions(0, 1, max_denominator=6)
reward_bounds = st.builds(f.RewardBound, st.sampled_from([None, "c", 'a"}']), comparisons, st.fractions(0, 9))
step_bounds = st.builds(f.RewardBound, st.just(f.STEPS), comparisons, st.integers(1, 9))
budgets = st.builds(lambda one, more: [one, *more], reward_bounds, st.lists(reward_bounds | step_bounds, max_size=2))


def bounds_on(states):
    literals = states | st.builds(f.Not, states)
    untils = st.builds(f.RewardBoundedUntil, literals, literals, budgets.flatmap(st.permutations).map(tuple))
    negated = st.builds(f.Not, untils)
    paths = untils | negated | st.builds(f.Always, untils) | st.builds(f.Until, negated, untils)
    return st.one_of(
        st.builds(f.Probability, comparisons, shares, paths),
        st.builds(f.Reward, comparisons, shares, st.just(f.STEPS), st.builds(f.LongRun, literals)),
        st.builds(f.Reward, comparisons, shares, st.sampled_from([None, "c"]), st.just(f.LongRun(f.TRUE))),
    )


names = st.builds(Atom, st.sampled_from(["S", "LRA>1", "steps<=3", "rew", "-time<2"]), st.just(False))
long_runs_and_budgets = bounds_on(st.recursive(names | st.just(f.TRUE), bounds_on, max_leaves=4))


@pytest.mark.parametrize(
    "text",
    [
        'P>=0.8 [ G ("hot" => P>=1/3 [ F G "cool" ]) ]',
        "P>0 [ (G F a) & (G F b) ]",
        "P<1e-12 [ !a U<=3 (b | c & d) ]",
        "P=? [ F (s1=12 & !(x+y<N)) ]",
        'R{"time"}<=13/120 [ F "done" ]',
        "R=? [ F done ]",
        'S>=0.9 [ "up" | P>0 [ F S<1/3 [ a ] ] ] & R{"cost"}<=2 [ S ]',
        *(f'P=? [ a {letter}{{"c"}}<=2.5,steps>1 b ]' for letter in "UWR"),
        'P=? [ G{"c"}>0 (F rew<3 a) ]',
        *(f"P=? [ a {letter}{steps} b ]" for letter in "UWR" for steps in ("[1,3]", "[2,2]", ">=1", ">=4")),
        "P=? [ (a U=1 b) | (a R=3 (F b)) ]",
    ],
)
def test_tidy_text_is_kept(text):
    assert str(parse_property(text)) == text


@given(state_formulas(4))
def test_formulas_round_trip(formula):
    assert parse_formula(str(formula)) == formula


@given(long_runs_and_budgets)
def test_averages_and_reward_bounds_round_trip(formula):
    assert parse_formula(str(formula)) == formula


@given(expressions)
def test_expressions_round_trip(text):
    formula = parse_formula(f"P>0 [ F<=2 {text} ]")
    assert parse_formula(str(formula)) == formula


@given(st.text(st.characters(exclude_characters="\n")))
def test_labels_round_trip(label):
    assert parse_formula(str(Atom(label))) == Atom(label)
