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
    return pyglue.load_model(EXAMPLES / "server.nm")


@cache
def cheapest(**settings):
    result = pyglue.solve(server(), PROMISE, minimize=COST, **settings)
    assert pyglue.check(server(), result.policy, PROMISE)
    return result


def cost_of(result):
    return float(result.value)


def test_the_policy_is_plain_and_near_a_bound_for_any_memory():
    result = cheapest()
    assert result.scope == "any memory" and result.bound <= cost_of(result) <= 1.1 * result.bound
    shares = [share for choice in result.policy.choices.values() for share in choice.values() if share < 1]
    assert 0 < len(shares) <= 2 * 14 and all(share.denominator <= 10_000 for share in shares)


def test_a_deterministic_policy_is_no_cheaper():
    result = cheapest(deterministic=True)
    assert result.policy.is_deterministic and cost_of(result) >= cost_of(cheapest())


def test_the_ages_of_obligations_close_the_gap():
    result = cheapest(memory="auto")
    assert result.bound <= cost_of(result) <= min(cost_of(cheapest()), 1.01 * result.bound)
    assert all("outage" in mode for mode in result.policy.memory.modes[1:])


@pytest.mark.parametrize(("factor", "verdict"), [(Fraction(101, 100), "sat"), (Fraction(85, 100), "unsat")])
def test_a_threshold_agrees_with_the_optimum(factor, verdict):
    threshold = round(Fraction(cost_of(cheapest())) * factor, 3)
    assert pyglue.solve(server(), f"{PROMISE} & {COST.replace('=?', f'<={threshold}')}").verdict == verdict


def test_states_that_look_alike_get_the_same_decision():
    rules = "observe(S,down) :- enabled(S,page)."
    policy = cheapest(rules=rules).policy
    pagers = [state for state, choices in enumerate(server().choices) if len(choices) == 2]
    assert len({tuple(sorted(policy.choices[0, state].items())) for state in pagers if (0, state) in policy.choices}) == 1
