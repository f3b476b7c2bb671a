"""The place of the trouble after `unsat`."""

import pytest

import pyglue
from pyglue.logic.parser import parse_formula
from pyglue.questions.explanation.trouble import lost_triggers
from pyglue.search.request import Request


@pytest.mark.parametrize(("ways", "is_blamed"), [(["risky"], True), (["risky", "safe"], False)])
def test_a_promise_is_blamed_only_if_it_cannot_be_kept(ways, is_blamed):
    moves = {"start": {way: {way: 1} for way in ways}, "risky": {"stay": {"risky": 1}}, "safe": {"stay": {"safe": 1}}}
    mdp = pyglue.mdp_from_dict(moves, "start", {"alarm": ["risky"], "ok": ["safe"]})
    formula = parse_formula('P>=1 [ G ("alarm" => P>=0.9 [ F<=2 "ok" ]) ] & P>=0.5 [ F ("ok" & "alarm") ]')
    assert bool(lost_triggers(mdp, Request(formula=formula))) == is_blamed
