"""Numbers in a PRISM file that are no plain fractions: roots, and floats that a script has printed."""

from fractions import Fraction

import pytest

from pyglue import export_policy, solve
from pyglue.errors import InputError, InputWarning
from pyglue.logic.parser import parse_formula

COUNTER = "const double r = pow(2, 0.5); module m x : [0..9]; [] {} -> (x'=min(x+1,9)); [] true -> true; endmodule"


@pytest.mark.parametrize(
    ("condition", "values"),
    [
        ("pow(x,0.5) >= 2.5", {7, 8, 9}),
        ("sqrt(x) * sqrt(x) = x & x^(1/2) = 2", {4}),
        ("sqrt(x) = 2*r", {8}),
        ("sqrt(x) + r = sqrt(18)", {8}),
        ("sqrt(x) != r & x < 4", {0, 1, 3}),
        ("1 - sqrt(x) > -r/2", {0, 1, 2}),
        ("pow(x,1/3) = 2 | pow(x,1.5) = 27", {8, 9}),
        ("pow(x+1,-0.5) = 1/r", {1}),
        ("pow(2,x/2) < 3", {0, 1, 2, 3}),
        ("sqrt(sqrt(x)) = r", {4}),
        ("floor(sqrt(x)) = 2 & ceil(-sqrt(x)) = -2", {4, 5, 6, 7, 8}),
        ("round(sqrt(x)) = 2", {3, 4, 5, 6}),
        ("max(sqrt(x), r, 1) = (x>5 ? 3 : r)", {0, 1, 2, 9}),
        ("sqrt(10^40 + x) > 10^20", set(range(1, 10))),
        ("floor(sqrt(10^40 - x)) = 10^20", {0}),
    ],
)
def test_roots_compare_exactly(load, condition, values):
    mdp = load("m.nm", COUNTER.format("true") + f' label "it" = {condition};')
    assert mdp.labels["it"] == mdp.states_where(parse_formula(condition)) == values


def test_a_root_in_a_guard(load):
    assert len(load("m.nm", COUNTER.format("sqrt(x) <= r")).names) == 4


def spinning(load, *shares, **constants):
    branches = " + ".join(f"{share} : (x'={target})" for target, share in enumerate(shares))
    head = "const double third = 0.3333333333333333; " + "".join(f"const double {name};" for name in constants)
    mdp = load("m.nm", f"{head} module m x : [0..3]; [] true -> {branches}; endmodule", constants)
    return [probability for _, probability in mdp.choices[0][0].successors]


@pytest.mark.parametrize(
    ("shares", "meant"),
    [
        (["0.3333333333333333"] * 3, ["1/3"] * 3),
        (["third", "1/3", "p"], ["1/3"] * 3),
        (["0.1", "0.2", "0.7000000000000001"], ["1/10", "1/5", "7/10"]),
        (["2*third", "third"], ["2/3", "1/3"]),
        (["(x=0 ? third : 0.5)", "(x=0 ? 0.6666666666666666 : 0.5)"], ["1/3", "2/3"]),
        (["1/2", "0.49999999999"], ["1/2", "1/2"]),
    ],
)
def test_printed_floats_are_repaired(load, shares, meant):
    with pytest.warns(InputWarning, match="rounded probabilities were made exact"):
        assert spinning(load, *shares, p=repr(1 / 3)) == list(map(Fraction, meant))


@pytest.mark.parametrize("shares", [["0.333"] * 3, ["1/2", "4999999999/10000000000"], ["third", "0.6"]])
def test_other_sums_stay_wrong(load, shares):
    with pytest.raises(InputError, match="sum to"):
        spinning(load, *shares)


def test_a_sum_of_one_is_left_alone(load):
    assert spinning(load, "third", "1-third")[0] == Fraction("0.3333333333333333")


def test_an_exported_root_is_a_power(load):
    mdp = load("m.nm", "formula far = sqrt(sqrt(x)+(1)) > 1;" + COUNTER.format("true"))
    assert "formula far = pow(pow(x,0.5)+(1),0.5) > 1;" in export_policy(solve(mdp).policy, "prism")
