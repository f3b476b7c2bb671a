"""Optimal long-run averages with known answers, and totals that a cycle earns."""

from fractions import Fraction
from pathlib import Path

import pytest

import pyglue

EXAMPLES = Path(__file__).parents[2] / "examples"
MEAN, TRIPS = 'R{"cost"}=? [ S ]', 'P>=1 [ G F "away" ]'


def walker(cost_away):
    return pyglue.mdp_from_dict(
        {
            "home": {"stay": {"home": 1}, "go": {"road": 1}},
            "road": {"back": {"home": 1}, "go": {"far": 1}},
            "far": {"back": {"home": 1}},
        },
        "home",
        {"away": ["far"]},
        {"cost": {"home": {"stay": 1, "go": 1}, "road": {"back": 1, "go": 1}, "far": {"back": cost_away}}},
    )


def test_an_optimum_that_needs_ever_rarer_trips_is_approached_and_not_attained():
    result = pyglue.solve(walker(2), TRIPS, minimize=MEAN, memory="auto")
    assert (result.bound, result.attained) == (1, False) and 1 < result.value <= 1 + Fraction(1, 10**6)
    assert pyglue.solve(walker(2), f'{TRIPS} & R{{"cost"}}<=1 [ S ]', memory="auto").verdict == "unsat"


def test_a_trip_that_costs_no_more_is_taken_at_the_optimum():
    result = pyglue.solve(walker(1), TRIPS, minimize=MEAN, memory="auto")
    assert (result.value, result.attained) == (1, True)


def test_an_average_is_a_mixture_of_the_end_components():
    mdp = pyglue.mdp_from_dict(
        {
            "start": {"left": {"cheap": 1}, "right": {"up": 1}},
            "cheap": {"stay": {"cheap": 1}},
            "up": {"stay": {"up": 1}},
        },
        "start",
        {"up": ["up"]},
        {"cost": {"up": {"stay": 8}}},
    )
    result = pyglue.solve(mdp, 'S>=1/4 [ "up" ]', minimize=MEAN)
    assert (result.value, result.attained, result.scope) == (2, True, "any memory")


def test_a_cycle_earns_as_much_as_another_total_allows():
    mdp = pyglue.mdp_from_dict(
        {"s": {"work": {"s": 1}, "go": {"g": 1}}, "g": {"stay": {"g": 1}}},
        "s",
        {},
        {"gain": {"s": {"work": 1}}, "time": {"s": {"work": 1, "go": 1}}},
    )
    result = pyglue.solve(mdp, 'R{"time"}<=5 [ C ]', maximize='R{"gain"}=? [ C ]', memory="auto")
    assert (result.value, result.attained, result.scope) == (4, True, "any memory")
    assert pyglue.solve(mdp, 'R{"time"}<=5 [ C ] & R{"gain"}>4 [ C ]', memory="auto").verdict == "unsat"


def test_a_way_out_of_a_cycle_that_is_better_by_a_hair_is_not_overlooked():
    hair = Fraction(1, 10**9)
    mdp = pyglue.mdp_from_dict(
        {"s": {"work": {"s": 1}, "go": {"g": 1}, "stroll": {"g": 1}}, "g": {"stay": {"g": 1}}},
        "s",
        {},
        {"gain": {"s": {"work": 1, "stroll": 1 + hair}}, "time": {"s": {"work": 1, "go": 1, "stroll": 2}}},
    )
    assert pyglue.solve(mdp, 'R{"time"}<=5 [ C ] & R{"gain"}>4 [ C ]', memory="auto").verdict == "sat"
    assert pyglue.solve(mdp, 'R{"time"}<=5 [ C ]', maximize='R{"gain"}=? [ C ]', memory="auto").bound == 4 + hair


@pytest.mark.parametrize("slower", ["go", "stroll"])
def test_the_least_cost_beside_a_cycle_that_earns_is_not_cut_off(slower):
    """The road is long enough for floats to give the first bound, and the two ways differ by a hair."""
    end, hair = 100, Fraction(1, 10**9)
    moves = {state: {"go": {state + 1: 1}, "stroll": {state + 1: 1}} for state in range(end)}
    moves[0]["work"] = {0: 1}
    time = {state: {action: 1 + hair if action == slower else 1 for action in moves[state]} for state in moves}
    rewards = {"gain": {0: {"work": 1, "go": 1, "stroll": 1}}, "time": time}
    mdp = pyglue.mdp_from_dict(moves | {end: {"stay": {end: 1}}}, 0, {}, rewards)
    result = pyglue.solve(mdp, 'R{"gain"}>=1/2 [ C ]', minimize='R{"time"}=? [ C ]', memory="auto")
    assert result.bound == end <= result.value


def test_a_policy_remembers_that_it_has_stopped_earning():
    mdp = pyglue.mdp_from_dict({0: {"work": {0: 1}, "rest": {0: 1}}}, 0, {}, {name: {0: {"work": 1}} for name in "gt"})
    result = pyglue.solve(mdp, 'R{"t"}<=5 [ C ]', maximize='R{"g"}=? [ C ]', memory="auto")
    assert (result.value, result.attained) == (5, True)


@pytest.mark.slow
def test_prices_lower_an_average_under_a_promise():
    server, promise = (
        pyglue.load_model(EXAMPLES / "server.nm", {"N": 6}),
        'P>=1 [ G ("outage" => P>=0.9 [ F<=4 !"outage" ]) ]',
    )
    result, discounted = (
        pyglue.solve(server, promise, minimize=query) for query in (MEAN, 'R{"cost"}=? [ Cdiscount=0.99 ]')
    )
    assert pyglue.check(server, promise, result.policy)
    assert result.bound <= float(result.value) <= 1.005 * float(pyglue.check(server, MEAN, discounted.policy))
