"""The place of the trouble after `unsat`."""

import pytest

import pyglue
from pyglue.logic.parser import parse_formula
from pyglue.questions.explanation.trouble import lost_triggers
from pyglue.search.request import Request


@pytest.mark.parametrize(("goal", "is_blamed"), [('"alarm"', True), ('("ok" & "alarm")', False)])
def test_a_promise_is_not_blamed_if_the_rest_fails_without_it(goal, is_blamed):
    ways = ["risky", "safe"]
    moves = {"start": {way: {way: 1} for way in ways}, **{way: {"stay": {way: 1}} for way in ways}}
    mdp = pyglue.mdp_from_dict(moves, "start", {"alarm": ["risky"], "ok": ["safe"]})
    formula = parse_formula(f'P>=1 [ G ("alarm" => P>=0.9 [ F<=2 "ok" ]) ] & P>=0.5 [ F {goal} ]')
    assert bool(lost_triggers(mdp, Request(formula=formula))) == is_blamed
