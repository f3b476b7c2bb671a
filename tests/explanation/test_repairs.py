"""Repairs are short, say something, and can be met."""

from fractions import Fraction

import pytest
from support import EXAMPLES

from pyglue import load_model, mdp_from_dict, solve
from pyglue.api import explain
from pyglue.logic.parser import parse_formula
from pyglue.questions.explanation.polarity import occurrences
from pyglue.search.results import Result
from pyglue.views.repairs import limit
from pyglue.views.wording import lead_sections, problem_sections, sections_text


def repairs(model, formula, constants=None, **options):
    mdp = load_model(EXAMPLES / model, constants=constants or {})
    explanation = explain(mdp, formula, **{"effort": 600, **options})
    for one in explanation.conflict.thresholds:
        assert not one.formula or solve(mdp, one.formula).verdict == "sat"
    return explanation.conflict.thresholds, sections_text(problem_sections(explanation), 0)


def test_a_repair_is_a_short_decimal_on_the_safe_side():
    formula = 'P>=0.95 [ F "delivered" ] & R{"minutes"}<=7 [ F ("delivered" | "sunk") ]'
    (safe, quick), _ = repairs("robot.nm", formula)
    assert (safe.value, safe.repaired) == (Fraction(12500, 13951), 'P>=0.895 [ F "delivered" ]')
    assert (quick.value, quick.formula) == (Fraction(47023, 6000), formula.replace("<=7", "<=7.84"))


def test_a_near_miss_gets_the_digits_that_it_needs():
    (first, _), _ = repairs("fork.lp", 'P>=0.666667 [ F "a" ] & P>=1/3 [ F "b" ]')
    assert first.repaired == 'P>=0.66666666 [ F "a" ]'


@pytest.mark.parametrize("demand", ['P>0 [ F "a" ]', 'P>=0.5 [ F "a" ]', 'P<1 [ G !"a" ]', '!P>0.5 [ G !"a" ]'])
def test_no_repair_asks_for_nothing(demand):
    (one, _), text = repairs("fork.lp", f'{demand} & P>=1 [ F "b" ]')
    assert (one.repaired, one.hopeless) == (None, True) and "No other threshold helps" in text


def test_a_nested_threshold_is_relaxed_and_its_states_are_named():
    (outer, inner), text = repairs("temperature.lp", 'P>=0.6 [ G ("above30" => P>=0.9 [ F G "below24" ]) ]')
    assert outer.hopeless and inner.formula == 'P>=0.6 [ G ("above30" => P>=0.6 [ F G "below24" ]) ]'
    assert Fraction(6, 10) < inner.bound < Fraction(61, 100)
    found = [(one.state, one.value, one.unavoidable) for one in inner.states]
    assert found == [("broken", 0, True), ("hot", Fraction(3, 5), True)] and "no policy meets it here" in text


def test_a_state_that_no_threshold_excuses_is_named():
    formula = 'P>=1 [ G P>=0.5 [ F "below24" ] ]'
    (_, inner), text = repairs("temperature.lp", formula)
    assert (inner.hopeless, [one.state for one in inner.states]) == (True, ["broken"])
    assert "No policy meets it in 1 state: broken" in text


def test_what_the_verdict_refutes_is_not_left_open():
    (one,), text = repairs("paper.lp", 'P>=0.9 [ F G "a" ]', effort=1e-9)
    assert (one.value, one.bound) == (None, Fraction(9, 10))
    assert "Fewer" not in text and "No memory would help" in text


def test_the_sign_of_a_nested_bound_follows_the_operators_around_it():
    formula = parse_formula('P<0.5 [ (P>0.1 [ X "a" ] => P>0.2 [ X "a" ]) U (P>0.3 [ X "a" ] <=> "b") ]')
    assert [one.sign for one in occurrences(formula)] == [1, 1, -1, 0]
    assert all(one.within(one.bound) == formula for one in occurrences(formula))


def test_a_loose_repair_is_called_so_and_memory_gives_a_close_one(monkeypatch):
    def first_winner(questions, formula, goal, limit, budget, at_most):
        return Result(value=Fraction(1, 4), policies=[])

    monkeypatch.setattr("pyglue.questions.explanation.thresholds._best", first_winner)
    steps = {"s": {"go": {"t": "1/2", "end": "1/2"}}, "t": {"left": {"a": 1}, "right": {"b": 1}}}
    steps |= {"a": {"go": {"t": 1}}, "b": {"go": {"end": 1}}, "end": {"go": {"end": 1}}}
    mdp = mdp_from_dict(steps, "s", labels={"a": ["a"], "b": ["b"]})
    explanation = explain(mdp, 'P>=0.9 [ F ("a" & F "b") ]', effort=600)
    (one,) = explanation.conflict.thresholds
    assert (one.with_memory, one.bound) == ('P>=0.5 [ F ("a" & (F "b")) ]', Fraction(1, 2))
    assert "may be loose" in sections_text(problem_sections(explanation), 0)


def test_memory_is_named_first_where_it_is_the_remedy():
    mdp = load_model(EXAMPLES / "patrol.lp")
    explanation = explain(mdp, 'P>=1 [ (G F "a") & (G F "b") ]', deterministic=True, effort=600)
    assert "Memory would help" in sections_text(lead_sections(explanation), 0)
    assert "would help" not in sections_text(problem_sections(explanation), 0)


@pytest.fixture
def retries():
    """Each try costs 3 and succeeds half of the time."""
    steps = {"s": {"try": {"s": "1/2", "done": "1/2"}}, "done": {"stay": {"done": 1}}}
    return mdp_from_dict(steps, "s", labels={"done": ["done"]}, rewards={"cost": {"s": 3}})


@pytest.mark.parametrize(
    ("formula", "kind", "old", "new"),
    [
        ('P>=0.9 [ F<=2 "done" ]', "deadline", "<=2", "<=4"),
        ('P>=0.9 [ F<=0 "done" ]', "deadline", "<=0", "<=4"),
        ('P<=0.1 [ G<=2 !"done" ]', "deadline", "<=2", "<=4"),
        ('!P<0.9 [ F<=2 "done" ]', "deadline", "<=2", "<=4"),
        ('P>=0.2 [ G<=7 !"done" ]', "deadline", "<=7", "<=2"),
        ('P<=0.8 [ F<=7 "done" ]', "deadline", "<=7", "<=2"),
        ('P>=1 [ G P>=0.9 [ F<=2 "done" ] ]', "deadline", "<=2", "<=4"),
        ('P<=0 [ F P<0.9 [ F<=2 "done" ] ]', "deadline", "<=2", "<=4"),
        ('P>=0.9 [ F{"cost"}<=4 "done" ]', "budget", "<=4", "<=12"),
        ('P>=1 [ G P>=0.9 [ F{"cost"}<=4 "done" ] ]', "budget", "<=4", "<=12"),
        ('P>=0.2 [ G{"cost"}<=30 !"done" ]', "budget", "<=30", "<=6"),
        ('P>=0.2 [ F{"cost"}>=30 !"done" ]', "budget", ">=30", ">=6"),
        ('P<=0.2 [ F{"cost"}>=3 !"done" ]', "budget", ">=3", ">=9"),
    ],
)
def test_a_deadline_or_a_budget_moves_the_way_that_helps(retries, formula, kind, old, new):
    (one,) = (one for one in explain(retries, formula, effort=600).conflict.thresholds if one.kind == kind)
    assert parse_formula(one.formula) == parse_formula(formula.replace(old, new))
    assert one.suffices and not one.is_loose


def test_a_deadline_that_only_infinity_would_meet_is_neither_offered_nor_called_hopeless(retries):
    _, deadline = (explanation := explain(retries, 'P>=1 [ F<=2 "done" ]', effort=600)).conflict.thresholds
    assert (deadline.repaired, deadline.hopeless, deadline.bound) == (None, False, 128)
    assert "a deadline of 128 cannot be met" in str(explanation) and "effort" not in str(explanation)


def test_a_bound_with_two_deadlines_is_not_called_hopeless_beside_its_repair(retries):
    text = str(explain(retries, 'P>=0.9 [ (F<=1 "done") & (F<=9 "done") ]', effort=600))
    assert '(F<=4 "done") & (F<=9 "done")' in text and "No other deadline" not in text


def test_an_action_would_not_do_with_a_repair_that_ends_only_one_conflict():
    steps = {"s": {"safe": {"a": 1}, "slow": {"t": 1}}, "t": {"go": {"a": 1}}, "a": {"stay": {"a": 1}}}
    mdp = mdp_from_dict(steps, "s", labels={"a": ["a"], "t": ["t"]})
    alone, both = (
        sections_text(lead_sections(explain(mdp, formula, why_not=("s", "slow"), deterministic=True, effort=600)), 0)
        for formula in ('P>=1 [ F<=1 "a" ]', 'P>=1 [ F<=1 "a" ] & P>=1 [ G !"t" ]')
    )
    assert "It would do with" in alone and "would break" in both and "It would do with" not in both


def test_a_deadline_and_a_budget_of_one_operator_move_together(retries):
    *alone, both = explain(retries, 'P>=0.9 [ F{"cost"}<=4,steps<=2 "done" ]', effort=600).conflict.thresholds
    assert [one.hopeless for one in alone] == [False, True, True]
    assert parse_formula(both.formula) == parse_formula('P>=0.9 [ F{"cost"}<=12,steps<=4 "done" ]')
    assert both.repaired == both.formula and {one.repaired for one in both.parts} == {both.formula}


def test_a_printed_explanation_names_keywords_and_not_flags(retries):
    text = str(explain(retries, 'P>=1 [ F<=2 "done" ]', effort=1e-9))
    assert "effort=" in text and "--" not in text


def test_a_printed_table_that_is_cut_names_no_flag():
    steps = {s: {"go": {min(s + 1, 9): "1/2", 9: "1/2"} if s < 8 else {9: 1}} for s in range(10)}
    text = str(explain(mdp_from_dict(steps, 0, labels={"end": [9]}), 'P>=1 [ G P>=0.9 [ X "end" ] ]', effort=600))
    assert "3 more rows" in text and "--" not in text


def test_a_deadline_is_not_shortened_to_nothing(retries):
    _, deadline = explain(retries, 'P>=0.9 [ G<=5 !"done" ]', effort=600).conflict.thresholds
    assert (deadline.repaired, deadline.hopeless, deadline.bound) == (None, True, 1)


def test_two_thresholds_share_the_loss_where_neither_helps_alone():
    steps = {"s": {"left": {"a": "0.8", "z": "0.2"}, "right": {"b": "0.8", "z": "0.2"}}}
    mdp = mdp_from_dict(steps | {end: {"stay": {end: 1}} for end in "abz"}, "s", labels={end: [end] for end in "abz"})
    explanation = explain(mdp, 'P>=0.9 [ F "a" ] & P>=0.9 [ F "b" ] & P>=0.1 [ F "z" ]', effort=600)
    *alone, both = explanation.conflict.thresholds
    assert not any(one.suffices for one in alone) and solve(mdp, both.formula).verdict == "sat"
    assert [float(one.value) for one in both.parts] == pytest.approx([0.4, 0.4], abs=0.005)
    assert both.formula.endswith('P>=0.1 [ F "z" ]') and both.parts[1].repaired in str(explanation)


def test_two_promises_are_repaired_together(retries):
    formula = 'P>=1 [ G (P>=0.9 [ F<=1 "done" ] & P>=0.95 [ F<=2 "done" ]) ]'
    explanation = explain(retries, formula, effort=600)
    assert str(explanation).count("No other threshold or deadline helps") == 1
    found = [one.formula for one in explanation.conflict.thresholds if one.parts]
    thresholds, deadlines = (list(occurrences(parse_formula(one))) for one in found)
    assert [float(one.bound.bound) for one in thresholds] == pytest.approx([1, 0.5, 0.75], abs=0.003)
    assert [one.bound.path.steps for one in deadlines] == [None, 4, 5]


def test_a_threshold_of_1_that_fails_is_not_called_a_limit_to_get_above():
    (one,), _ = repairs("paper.lp", 'P>=1 [ F G "a" ]', effort=1e-9)
    assert limit(one) == "1 cannot be met"


def test_a_conflict_that_bounties_prove_is_about_any_memory():
    formula = 'P>=1 [ G ("error" => P>=4/5 [ F<=3 "up" ]) ] & P>=0.91 [ F "full" ]'
    explanation = explain(load_model(EXAMPLES / "repair.nm"), formula, effort=1)
    assert explanation.conflict.scope == "any memory"
    assert "This is proved for policies with any memory." in str(explanation)
