"""Where a formula relies on a nested bound, and the worst value there."""

import math
from fractions import Fraction

import pctlsynth
import pytest

from pyglue.logic.parser import parse_formula
from pyglue.questions.completions import sole_policy
from pyglue.search.promises import promises

# A run goes through s=0, 1, 2, 3 and stays there. The next step is "ok" with 0.9, 0.5, 0.7 and 0.8.
LINE = """dtmc
formula p = s=0 ? 0.9 : s=1 ? 0.5 : s=2 ? 0.7 : 0.8;
module line
  s : [0..3]; ok : bool;
  [] true -> p : (s'=min(3,s+1)) & (ok'=true) + 1-p : (s'=min(3,s+1)) & (ok'=false);
endmodule
rewards "fuel" true : 1; endrewards
"""


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    (path := tmp_path_factory.mktemp("line") / "line.pm").write_text(LINE)
    policy = sole_policy(pctlsynth.load_model(path))
    return lambda text: promises(policy, parse_formula(text.replace("B", "P>=0.6 [ X ok ]")))


@pytest.mark.parametrize(
    ("formula", "worst", "triggers", "broken"),
    [
        ("P>=1 [ G (s>=2 => B) ]", "0.7", 4, 0),
        ("P>=1 [ G B ]", "0.5", 7, 2),
        ("P>=0.1 [ G (s=1 & !ok | s=3 => B) ]", "0.5", 3, 1),
        ("P<=0 [ F (s>=2 & !B) ]", "0.7", 4, 0),
        ("P>=1 [ G (!B => s=1) ]", "0.7", 5, 0),
        ("P>=1 [ B U s=1 ]", "0.9", 1, 0),
        ("P>=1 [ B W s=1 ]", "0.9", 1, 0),
        ("P>=1 [ s=1 R B ]", "0.5", 3, 2),
        ("P>=1 [ B U<=1 s=3 ]", "0.9", 1, 0),
        ("P>=1 [ G<=1 B ]", "0.5", 3, 2),
        ("P>=1 [ X X B ]", "0.7", 2, 0),
        ("P>=1 [ F (s>0 & B) ]", "0.7", 2, 0),
        ("P>=1 [ F (s=1 & B) ]", "0.5", 2, 2),
        ("P>=1 [ G (B | X s=2) ]", "0.7", 5, 0),
        ("P>=1 [ G (s=2 => X B) ]", "0.8", 2, 0),
        ("S>=1 [ B ]", "0.8", 2, 0),
        ("P>=1 [ G (s>3 => B) ]", None, 0, 0),
        ("P>=1 [ (F s=3) | X B ]", None, 0, 0),
        ("s=0 | P>=1 [ G B ]", None, 0, 0),
    ],
)
def test_the_triggers_follow_the_operators(kept, formula, worst, triggers, broken):
    (promise,) = kept(formula)
    assert promise.bound == "P>=0.6 [ X ok ]"
    assert (promise.worst, promise.triggers, promise.broken) == (worst and Fraction(worst), triggers, broken)


def test_a_bound_that_must_fail_is_shown_as_its_complement(kept):
    holding, failing = kept("P>=1 [ G (s!=1 <=> B) ]")
    assert (holding.is_lower_bound, holding.worst) == (True, Fraction("0.7"))
    assert (failing.is_lower_bound, failing.worst, failing.broken) == (False, Fraction("0.5"), 0)


def test_an_inner_bound_is_triggered_from_the_triggers_of_the_outer(kept):
    outer, inner = kept("P>=1 [ G (s=1 => P>=1 [ X B ]) ]")
    assert (outer.worst, inner.worst) == (1, Fraction("0.7"))
    assert "s=2" in inner.state


def test_how_often_a_bound_is_triggered(kept):
    (passing,), (lasting,) = kept("P>=1 [ G (s<3 & ok => B) ]"), kept("P>=1 [ G (ok => B) ]")
    assert (passing.share, passing.visits) == (0, pytest.approx(1.4))
    assert (lasting.share, lasting.visits) == (pytest.approx(0.8, rel=1e-3), math.inf)


@pytest.mark.parametrize("formula", ["P>=1 [ G (!ok => X B) ]", "P>=1 [ G<=5 P>=1 [ B U ok ] ]"])
def test_no_frequency_is_given_where_only_some_visits_to_a_state_count(kept, formula):
    *_, promise = kept(formula)
    assert promise.triggers and (promise.share, promise.visits) == (None, None)


def test_a_run_triggers_nothing_after_its_goal(kept):
    (promise,) = kept("P>=1 [ (ok => B) U s=3 ]")
    assert (promise.share, promise.visits) == (0, pytest.approx(1.4))


@pytest.mark.parametrize("formula", ["P>=1 [ (ok => B) U s=3 ] & P>=1 [ G C ]", "P>=1 [ (G C) & ((ok => B) U s=3) ]"])
def test_a_promise_that_lasts_longer_changes_no_frequency_of_another(kept, formula):
    found = kept(formula.replace("C", "P>0 [ X ok ]"))
    passing, lasting = sorted(found, key=lambda promise: promise.visits)
    assert (passing.share, passing.visits) == (0, pytest.approx(1.4))
    assert (lasting.share, lasting.visits) == (pytest.approx(1, rel=1e-3), math.inf)


def test_a_promise_that_fails_within_a_budget_is_shown_where_some_runs_may_fail():
    moves = {"s": {"go": {"g": "3/4", "z": "1/4"}}, "g": {"go": {"g": 1}}, "z": {"go": {"z": 1}}}
    mdp = pctlsynth.mdp_from_dict(moves, "s", {"g": ["g"]}, {"r": dict.fromkeys(moves, 1)})
    ((promise,),) = pctlsynth.solve(mdp, 'P>=0.5 [ G{"r"}<=5 P>=0.6 [ F "g" ] ]').nested
    assert (promise.worst, promise.state) == (0, "z")
