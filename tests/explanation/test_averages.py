"""Long-run averages in explanations and in the exported stages, on a machine that can work, idle and break."""

from fractions import Fraction

import pytest
from command import run

from pyglue import load_model, solve
from pyglue.api import explain
from pyglue.core.policy import Policy
from pyglue.views.wording import lead_sections, sections_text

MACHINE = """mdp
module machine
  s : [0..4] init 0;
  [buy] s=0 -> 1/2 : true + 1/2 : (s'=1);
  [rent] s=0 -> (s'=3);
  [work] s=1 -> 3/4 : true + 1/4 : (s'=2);
  [idle] s=1 -> true;
  [fix] s=2 -> (s'=1);
  [wait] s=2 -> 1/2 : true + 1/2 : (s'=1);
  [use] s=3 -> (s'=4);
  [give] s=4 -> (s'=3);
endmodule
label "up" = s=1 | s=3;
rewards "cost" [work] true : -2; [idle] true : 1; [fix] true : 5; [wait] true : 1; [use] true : 1; endrewards
"""
CHEAP = 'R{"cost"}<=-0.65 [ S ]'


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "machine.nm").write_text(MACHINE)
    return path


@pytest.fixture
def machine(path):
    return load_model(path)


@pytest.fixture
def working(machine):
    """It buys, works and fixes."""
    return Policy(machine, None, {(0, state): {0: Fraction(1)} for state in range(5)})


def test_actions_are_judged_by_the_average_if_they_are_always_taken(machine, working):
    explanation = explain(machine, CHEAP, policy=working, why="s=2")
    fix, wait = explanation.why[0].actions
    assert fix.values == wait.values == fix.lasting_values == {CHEAP: Fraction(-3, 5)}
    assert wait.lasting_values == {CHEAP: -1}
    assert "if always taken here, wait (-1) is better than" in sections_text(lead_sections(explanation), 0)


def test_a_bound_inside_an_average_is_shown_where_it_recurs(machine, working):
    explanation = explain(machine, 'S>=0.1 [ P>=0.8 [ X "up" ] ]', policy=working)
    outer, inner = explanation.account.subformulas
    assert [reading.value for reading in outer.readings] == [Fraction(1, 5)]
    assert {reading.state: reading.value for reading in inner.readings} == {"s=1": Fraction(3, 4), "s=2": 1}
    lines = explanation.derivation.lines
    assert [(line.state, line.value) for line in lines if line.via == "in the long run"] == [("s=1", 0), ("s=2", 1)]


def test_conflicting_averages_are_repaired(machine):
    up, cost = explain(machine, f'S>=0.9 [ "up" ] & {CHEAP}', effort=600).conflict.thresholds
    assert (up.value, up.repaired) == (Fraction(47, 60), 'S>=0.783 [ "up" ]')
    assert (cost.value, cost.repaired) == (Fraction(1, 5), 'R{"cost"}<=0.2 [ S ]')


@pytest.mark.parametrize("demand", ['S<=0.9 [ "up" ]', 'P>=1 [ X S<=0.9 [ "up" ] ]'])
def test_no_repair_asks_for_a_share_of_at_most_1(machine, demand):
    thresholds = explain(machine, f'{demand} & P>=1 [ F G "up" ]', deterministic=True, effort=2).conflict.thresholds
    (share,) = (one for one in thresholds if one.requirement == 'S<=0.9 [ "up" ]')
    assert (share.repaired, share.hopeless) == (None, True)


def test_a_bound_inside_an_average_is_repaired(machine):
    formula = 'S>=0.9 [ P>=0.9 [ X "up" ] ] & S>=0.1 [ s=2 ]'
    thresholds = explain(machine, formula, deterministic=True, effort=2).conflict.thresholds
    repairs = [one.formula for one in thresholds if one.inside]
    assert repairs == [formula.replace("P>=0.9", "P>=0.75")]


def test_the_program_has_the_stationary_equations(path, tmp_path):
    run("export", "program", path, "-f", f'S>=0.7 [ "up" ] & {CHEAP}', "-o", output := tmp_path / "program.txt")
    lines = [line.strip() for line in output.read_text().splitlines()]
    assert "share(s=1) = 1 - share(s=2)" in lines and 'mean(s=0: "up") >= 7/10' in lines
    assert 'mean(s=0: 1/7 * (R{"cost"} + 2)) <= 27/140' in lines


@pytest.mark.slow
def test_a_limit_that_no_policy_attains_is_told_in_the_units_of_the_reward(machine):
    result = solve(machine, "S>0 [ s=2 ]", maximize='R{"cost"}=? [ S ]')
    assert (result.bound, result.attained) == (1, False)
