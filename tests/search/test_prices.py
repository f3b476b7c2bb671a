"""Optima under promises, on a server whose outages and backlogs must be short."""

from fractions import Fraction
from functools import cache
from pathlib import Path

import pytest

import pyglue

EXAMPLES = Path(__file__).parents[2] / "examples"
OUTAGES = '("outage" => P>=0.9 [ F<=4 !"outage" ])'
PROMISE = f"P>=1 [ G {OUTAGES} ]"
COST = 'R{"cost"}=? [ Cdiscount=0.95 ]'


@cache
def server():
    return pyglue.load_model(EXAMPLES / "server.nm", {"N": 6})


@cache
def cheapest(**settings):
    result = pyglue.solve(server(), PROMISE, minimize=COST, **settings)
    assert pyglue.check(server(), PROMISE, result.policy)
    return result


def cost_of(result):
    return float(result.value)


def test_the_policy_is_plain_and_the_bound_holds_for_any_memory():
    result = cheapest()
    assert result.scope == "any memory" and result.bound <= cost_of(result)
    shares = [share for choice in result.policy.choices.values() for share in choice.values() if share < 1]
    assert 0 < len(shares) <= 2 * 14 and all(share.denominator <= 10_000 for share in shares)


@pytest.mark.slow
def test_a_deterministic_policy_is_no_cheaper():
    result = cheapest(deterministic=True)
    assert result.policy.is_deterministic and cost_of(result) >= cost_of(cheapest())


@pytest.mark.slow
def test_the_ages_of_obligations_close_the_gap():
    result = cheapest(memory="auto")
    assert result.bound <= cost_of(result) <= min(cost_of(cheapest()), 1.01 * result.bound)
    assert all("outage" in mode for mode in result.policy.memory.modes[1:])


def test_thresholds_agree_with_the_value_and_the_bound():
    def verdict(threshold):
        return pyglue.solve(server(), f"{PROMISE} & {COST.replace('=?', f'<={threshold:.3f}')}").verdict

    assert verdict(1.01 * cost_of(cheapest())) == "sat"
    assert verdict(0.99 * cheapest().bound) == "unsat"


@pytest.mark.slow
def test_states_that_look_alike_get_the_same_decision():
    policy = cheapest(rules="observe(S,down) :- enabled(S,page).").policy
    pagers = [state for state, choices in enumerate(server().choices) if len(choices) == 2]
    decisions = [policy.choices[0, state] for state in pagers if (0, state) in policy.choices]
    assert len(decisions) > 1 and all(one == decisions[0] for one in decisions)


def test_a_policy_keeps_away_from_where_a_promise_has_no_chance():
    """The bound is missed there by almost nothing, and no small change of the policy raises the probability."""
    formula = 'P>=1 [ (storm => P>0 [ F<=5 "shelter" ]) U "site" ]'
    assert pyglue.solve(pyglue.load_model(EXAMPLES / "rover.nm"), formula).verdict == "sat"


@pytest.mark.slow
def test_any_memory_is_no_worse_than_none_where_the_first_policy_never_arrives():
    crossing, promise = pyglue.load_model(EXAMPLES / "crossing.nm"), 'P>=1 [ G ("kerb" => P<=0.07 [ F<=5 "crash" ]) ]'
    without, found = (
        pyglue.solve(crossing, promise, minimize='R{"time"}=? [ F "done" ]', memory=memory) for memory in (None, "auto")
    )
    assert cost_of(found) <= cost_of(without) < 1.01 * found.bound


def test_a_tiny_optimum_is_proved_where_the_bounties_stay_above_it():
    unit = pyglue.load_model(EXAMPLES / "temperature.lp")
    result = pyglue.solve(unit, maximize='P=? [ G P>=0.5 [ F "below24" ] ]')
    assert result.value == result.bound == Fraction(3, 5)


@pytest.mark.slow
def test_rules_do_not_cost_the_memory():
    result = pyglue.solve(server(), PROMISE, minimize=COST, memory="auto", rules="unused(1).")
    assert cost_of(result) < 1.05 * cost_of(cheapest(memory="auto")) < cost_of(cheapest())


@pytest.mark.slow
def test_an_optimisation_for_several_starts_stops_by_itself(tmp_path):
    text = (EXAMPLES / "server.nm").read_text().replace(" init 0", "").replace(" init false", "")
    (path := tmp_path / "two.nm").write_text(text + "init backlog<=1 & wear=0 & !down endinit")
    result = pyglue.solve(model := pyglue.load_model(path, {"N": 6}), PROMISE, minimize=COST)
    assert pyglue.check(model, PROMISE, result.policy)
    assert result.bound <= cost_of(result) < 1.2 * cost_of(cheapest())


@pytest.mark.slow
def test_every_point_of_a_trade_off_keeps_the_promise():
    downtime = 'P=? [ F<=10 "outage" ]'
    points = pyglue.tradeoff(server(), ("min", COST), ("min", downtime), PROMISE, points=3)
    assert len(points) >= 2 and all(pyglue.check(server(), PROMISE, point.policy) for point in points)
    assert min(float(point.values[0]) for point in points) <= 1.01 * cost_of(cheapest())


def test_summing_the_visits_does_as_well_as_factorising(monkeypatch):
    factorised = cost_of(cheapest())
    monkeypatch.setattr("pyglue.search.steering.tuning.MOST_FILL_IN", 0)
    monkeypatch.setattr("pyglue.search.steering.tuning.MOST_STATES_WITHOUT_LAG", 0)
    assert cost_of(pyglue.solve(server(), PROMISE, minimize=COST)) == pytest.approx(factorised, rel=0.01)


@pytest.mark.slow
def test_prices_take_a_goal_that_has_to_persist_and_has_nothing_to_visit():
    moves = {0: {"stay": {0: 1}, "go": {1: 1}}, 1: {"stay": {1: 1}, "go": {0: 1}}}
    mdp = pyglue.mdp_from_dict(moves, 0, {"a": [1]}, {"cost": {0: {"stay": 0, "go": 2}, 1: {"stay": 1, "go": 3}}})
    formula, query = 'P>=1 [ F G "a" ]', 'R{"cost"}=? [ Cdiscount=0.5 ]'
    result = pyglue.solve(mdp, formula, minimize=query, memory="auto", gap=Fraction(1, 10))
    assert result.bound == 0 < result.value <= Fraction(1, 10) and pyglue.check(mdp, formula, result.policy)
