"""Atoms on a model with one state for each x from 0 to 5."""

import re
from fractions import Fraction

import pytest
from support import parse_property

from pyglue.core.mdp import Choice, Mdp
from pyglue.core.validation import validate
from pyglue.errors import InputError
from pyglue.logic.parser import parse_formula


@pytest.fixture
def mdp():
    return Mdp(
        names=[f"x={x}" for x in range(6)],
        initial=2,
        choices=[(Choice("stay", ((x, Fraction(1)),)),) for x in range(6)],
        labels={"goal": frozenset({4, 5}), "at(1,2)": frozenset({1})},
        rewards={"time": [(Fraction(1),)] * 6},
        variables={"x": range(6), "odd": [x % 2 == 1 for x in range(6)]},
        constants={"N": 3, "tenth": Fraction(1, 10), "on": True},
        formulas={"twice": "(2 * x)", "high": "((twice > N) & !(odd))", "loop": "!loop"},
    )


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ('"goal" | "at(1,2)"', {1, 4, 5}),
        ("goal & odd", {5}),
        ("goal => odd", {0, 1, 2, 3, 5}),
        ("goal <=> odd", {0, 2, 5}),
        ('"init"', {2}),
        ("init | false", {2}),
        ("!on", set()),
        ("high", {2, 4}),
        ("x*tenth = 0.1+0.2", {3}),
        ("x/2 = 1.5", {3}),
        ("floor(x/2) = ceil(x/2)", {0, 2, 4}),
        ("round(x/2) = 1", {1, 2}),
        ("mod(x-7, N) = 0", {1, 4}),
        ("pow(2, -x) >= 1/4", {0, 1, 2}),
        ("min(x, N, 4) = max(x, 1)", {1, 2, 3}),
        ("(x=0 ? 0 : 6/x) = 2", {3}),
        ('odd != "goal"', {1, 3, 4}),
    ],
)
def test_states(mdp, text, states):
    assert mdp.states_where(parse_formula(text)) == states


def test_the_model_may_define_init(mdp):
    mdp.labels = {"init": frozenset({0})}
    assert mdp.states_where(parse_formula('"init"')) == {0}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('P>0 [ F "gaol" ]', 'no label "gaol"; did you mean "goal"?'),
        ('"odd"', "without quotes"),
        ("P=? [ X twise>1 ]", "did you mean twice?"),
        ("x+1", "x+1 is a number"),
        ("odd+1=2", "odd is a condition"),
        ("x=odd", "odd is a condition"),
        ("6/x=2", "in the state x=0: division by zero"),
        ("loop", "in terms of itself"),
        ('R{"tme"}<=1 [ F goal ]', 'did you mean "time"?'),
        ("R=? [ F gaol ]", "did you mean goal?"),
    ],
)
def test_errors(mdp, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        validate(mdp, parse_property(text))


def test_a_model_without_rewards(mdp):
    mdp.rewards = {}
    with pytest.raises(InputError, match="no rewards"):
        validate(mdp, parse_property("R=? [ F goal ]"))
