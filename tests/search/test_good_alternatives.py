"""Policies beside the best one, within a share of its value."""

from fractions import Fraction

import pytest

import pyglue

COST = 'R{"cost"}=? [ F "there" ]'


def ways():
    arrival = {"train": Fraction(99, 100), "bus": Fraction(97, 100), "bike": Fraction(9, 10), "taxi": Fraction(1, 2)}
    home = {way: {way: 1} for way in arrival}
    rides = {way: {"ride": {"there": share, "lost": 1 - share}} for way, share in arrival.items()}
    ends = {"there": {"stay": {"there": 1}}, "lost": {"walk": {"there": 1}}}
    cost = {"home": {"train": 100, "bus": 102, "bike": 104, "taxi": 200}}
    return pyglue.mdp_from_dict({"home": home, **rides, **ends}, "home", {"there": ["there"]}, {"cost": cost})


def alternatives(**settings):
    return pyglue.solve(ways(), n=3, select="diverse", **settings)


@pytest.mark.parametrize("deterministic", [False, True])
def test_each_alternative_takes_another_way_within_the_share(deterministic):
    result = alternatives(minimize=COST, within=0.05, deterministic=deterministic)
    assert result.value == result.values[0] == 100 and all(100 < value <= 105 for value in result.values[1:])
    assert [pyglue.check(ways(), COST, policy) for policy in result.policies] == result.values
    used = [set(policy.choices[0, 0]) for policy in result.policies]
    assert len(used) == 3 and not used[0] & used[1] and not (used[0] | used[1]) & used[2]


def test_a_shortage_of_alternatives_is_reported():
    result = alternatives(minimize=COST, within=0.01, deterministic=True)
    assert (result.verdict, result.values) == ("sat", [100]) and "no further policy" in result.reason


def test_alternatives_to_a_probability_stay_within_the_share():
    result = alternatives(maximize='P=? [ F<=2 "there" ]', within=0.1, deterministic=True)
    assert sorted(result.values) == [Fraction(9, 10), Fraction(97, 100), Fraction(99, 100)]


@pytest.mark.parametrize(
    "settings",
    [{"within": 0.05}, {"minimize": COST}, {"minimize": COST, "within": -1}, {"minimize": COST, "within": "x"}],
)
def test_within_needs_an_objective_and_is_a_share(settings):
    with pytest.raises(pyglue.InputError, match="within"):
        alternatives(**settings)
