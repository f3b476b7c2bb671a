"""Bounties on problems whose answers are known."""

from fractions import Fraction
from pathlib import Path

import pytest

import pyglue
from pyglue.core.space import PolicySpace
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.parser import parse_formula
from pyglue.runtime.work import UNLIMITED, Budget
from pyglue.search.bounds.goal import GoalBounds
from pyglue.search.bounds.refutation import Refutation
from pyglue.search.exhaustive import ExhaustiveSearch
from pyglue.search.restriction import UNRESTRICTED
from pyglue.search.search import Search
from pyglue.tableau.options import Options

EXAMPLES = Path(__file__).parents[2] / "examples"
PUMPS = 'P>=1 [ G (("failA" => P>=0.95 [ F<=8 "okA" ]) & ("failB" => P>=0.95 [ F<=8 "okB" ])) ]'
REPAIR = 'P>=1 [ G ("error" => P>=4/5 [ F<=3 "up" ]) ]'
FORK = {
    "home": {"out": {"fork": 1}, "rest": {"home": 1}},
    "fork": {"left": {"a": 1}, "right": {"b": 1}},
    "a": {"stay": {"a": 1}},
    "b": {"stay": {"b": 1}},
}


def search_for(mdp, formula, watched=()):
    return Search(PolicySpace.of(mdp, DEFAULT_LIMITS), parse_formula(formula), Options(), watched=watched)


def bounds_on(mdp, formula, objective, reached, budget=UNLIMITED):
    with search_for(mdp, formula, [watched := parse_formula(objective)]) as search:
        return list(GoalBounds(search.root_bounds(), watched, Fraction(reached), UNLIMITED).by_bounties(budget))


def at_the_fork(share):
    mdp = pyglue.mdp_from_dict(FORK, "home", {name: [name] for name in FORK})
    return mdp, f'P>=1 [ G ("fork" => P>={share} [ X "a" ] & P>={share} [ X "b" ]) ]'


def test_the_bound_is_the_optimum_where_obligations_cannot_overlap():
    bounds = bounds_on(pyglue.load_model(EXAMPLES / "repair.nm"), REPAIR, 'P>=0.5 [ F "full" ]', 0)
    assert Fraction(9, 10) <= bounds[-1] < 0.9 + 1e-6


def test_there_is_no_bound_without_a_promise_or_without_a_budget():
    mdp = pyglue.load_model(EXAMPLES / "repair.nm")
    assert not bounds_on(mdp, 'P>=1 [ F "up" ]', 'P>=0.5 [ F "full" ]', 0)
    assert not bounds_on(mdp, REPAIR, 'P>=0.5 [ F "full" ]', 0, Budget.of(0))


def test_waiting_for_ever_earns_no_bounty():
    """Only `pay` reaches the goal, and the promise needs it in half of all runs."""
    transitions = {
        "here": {"go": {"idle": 1}},
        "idle": {"wait": {"idle": 1}, "pay": {"goal": 1}},
        "goal": {"stay": {"goal": 1}},
    }
    mdp = pyglue.mdp_from_dict(
        transitions, "here", {"here": ["here"], "goal": ["goal"]}, {"cost": {"idle": {"wait": 0, "pay": 8}}}
    )
    bounds = bounds_on(mdp, 'P>=1 [ G ("here" => P>=1/2 [ F "goal" ]) ]', "R<=1 [ C ]", -8)
    assert -4 <= bounds[-1] < -3.9


@pytest.mark.parametrize("memory", [None, "auto"])
def test_a_cost_that_breaks_the_promises_is_refuted_for_any_memory(memory):
    formula = f'{PUMPS} & R{{"cost"}}<=170 [ Cdiscount=0.99 ]'
    result = pyglue.solve(pyglue.load_model(EXAMPLES / "pumps.nm"), formula, memory=memory)
    assert (result.verdict, result.proof, result.scope) == ("unsat", "exact", "any memory")


@pytest.mark.parametrize(("share", "barred"), [("0.6", [0]), ("0.5", [])])
def test_a_move_towards_promises_in_conflict_is_barred(share, barred):
    with search_for(*at_the_fork(share)) as search:
        refutation = Refutation(search.root_bounds(), UNLIMITED)
    assert not refutation.advance(UNLIMITED)
    assert refutation.barred.nonzero()[0].tolist() == barred


def test_clingo_meets_no_answer_set_with_a_barred_move():
    with search_for(*at_the_fork("0.6")) as search:
        exhaustive = ExhaustiveSearch(search, UNRESTRICTED, UNLIMITED)
        exhaustive.relax()
        exhaustive.try_bounties(UNLIMITED)
        found = list(exhaustive.answer_sets(1000, lambda: False, None, deterministic=False))
    assert [solution and solution.policy.distribution("home") for solution in found] == [{"rest": 1}]


def test_promises_in_conflict_are_refuted_where_their_trigger_must_be_met():
    mdp, formula = at_the_fork("0.6")
    with search_for(mdp, f'{formula} & P>0 [ F "fork" ]') as search:
        root = search.root_bounds()
    assert root.disjuncts and Refutation(root, UNLIMITED).advance(UNLIMITED)
