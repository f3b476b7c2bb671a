"""Reward bounds on F, G and U, with known answers."""

import runpy
from fractions import Fraction

import pytest
from command import run
from support import EXAMPLES

import pyglue
from pyglue.core.space import PolicySpace
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.parser import parse_formula
from pyglue.search.search import Search
from pyglue.search.steering.ages import spaces_with_ages
from pyglue.tableau.options import Options

VAN = EXAMPLES / "delivery.nm"
IN_TIME = 'F{"minutes"}<=26 "delivered"'
TOO_FINE = 'F{"minutes"}<=26000 "delivered"'
PROMISE = 'P>=1 [ G ("error" => P>=4/5 [ F{"hours"}<=3 "up" ]) ]'


def workshop():
    """A patch is sure, and a rebuild gives the full system half of the time. To wait costs nothing, and to ask 1/2."""
    half = Fraction(1, 2)
    transitions = {
        "error": {"go": {"broken": 1}},
        "broken": {
            "patch": {"degraded": 1},
            "rebuild": {"full": half, "broken": half},
            "wait": {"broken": 1},
            "ask": {"broken": 1},
        },
        "degraded": {"stay": {"degraded": 1}},
        "full": {"stay": {"full": 1}},
    }
    hours = {"error": {"go": 1}, "broken": {"patch": 1, "rebuild": 1, "wait": 0, "ask": half}}
    labels = {"error": ["error"], "up": ["degraded", "full"], "full": ["full"]}
    return pyglue.mdp_from_dict(transitions, "error", labels, {"hours": hours})


@pytest.mark.parametrize(
    ("path", "most"),
    [
        (IN_TIME, "461/500"),
        ('F{"minutes"}<15 "delivered"', "0"),
        ('F{"minutes"}<=15 "delivered"', "21/50"),
        ('F{"minutes"}<15.1 "delivered"', "21/50"),
        ('F{"minutes"}<=26,{"fuel"}<=2 "delivered"', "84/125"),
        ('!"delivered" U{"fuel"}>=6 "delivered"', "1"),
        ('G{"minutes"}<=26 !"delivered"', "1"),
    ],
)
def test_the_best_chances_of_the_van(path, most):
    result = pyglue.solve(pyglue.load_model(VAN), maximize=f"P=? [ {path} ]", memory="auto")
    assert result.value == result.bound == Fraction(most)


def test_a_cycle_that_costs_nothing_keeps_a_budget_for_ever():
    never_up, over = 'G{"hours"}<=1 !"up"', 'F{"hours"}>1 true'
    result = pyglue.solve(workshop(), f"P>=1 [ ({never_up}) & !({over}) ]")
    assert result.policy.distribution("broken") == {"wait": 1}


def test_ages_count_what_each_action_spends():
    mdp = workshop()
    with Search(PolicySpace.of(mdp, DEFAULT_LIMITS), parse_formula(PROMISE), Options()) as search:
        *_, space = spaces_with_ages(search.root_bounds(), DEFAULT_LIMITS)
    q = space.numbers[space.memory.mode_number('F{"hours"}<=2 "up"'), mdp.state_number("broken")]
    policy = space.policy({space.initial: {0: Fraction(1)}, q: dict.fromkeys([1, 2, 3], Fraction(1, 3))})
    after = {mdp.choices[space.states[q]][a].action: policy.mode_name(m) for a, m in policy.draws[space.pairs[q]]}
    assert after == {"rebuild": 'F{"hours"}<=1 "up"', "wait": 'F{"hours"}<=2 "up"', "ask": 'F{"hours"}<=1.5 "up"'}


@pytest.fixture(scope="module")
def best_under_the_promise():
    return pyglue.solve(workshop(), PROMISE, maximize='P=? [ F "full" ]', memory="auto", gap=Fraction(1, 100))


def test_prices_and_bounties_meet_under_a_promise_with_a_budget(best_under_the_promise):
    result = best_under_the_promise
    assert Fraction(89, 100) <= result.value <= Fraction(9, 10) <= result.bound <= Fraction(91, 100)
    assert pyglue.check(result.policy.mdp, PROMISE, result.policy)


@pytest.mark.parametrize(
    ("bounds", "advice"),
    [
        ('{"minutes"}<=26000', 'round the reward "minutes" to multiples of 5'),
        ('{"minutes"}<=2600,{"fuel"}<=100', "525,301 combinations"),
    ],
)
def test_a_budget_that_is_too_fine_is_refused_with_what_to_round(bounds, advice):
    result = pyglue.solve(pyglue.load_model(VAN), f'P>=0.9 [ F{bounds} "delivered" ]')
    assert result.verdict == "unknown" and advice in result.reason


@pytest.mark.parametrize(
    "words",
    [
        ["solve", "--maximize", f"P=? [ {TOO_FINE} ]"],
        ["tradeoff", "--maximize", f"P=? [ {TOO_FINE} ]", "--minimize", 'R{"fuel"}=? [ C ]'],
        ["check", "-f", f"Pmax=? [ X Pmax>0.5 [ {TOO_FINE} ] ]"],
        ["check", "-f", f"1 - filter(min, Pmax=? [ {TOO_FINE} ])"],
    ],
)
def test_a_budget_that_is_too_fine_is_refused_wherever_it_stands(words):
    assert 'round the reward "minutes" to multiples of 5' in run(words[0], VAN, *words[1:]).stdout


@pytest.mark.parametrize(("command", "flags"), [("check", []), ("explain", ["--why", "at=4"])])
def test_a_budget_that_is_too_fine_is_refused_for_a_given_policy_too(tmp_path, command, flags):
    pyglue.solve(pyglue.load_model(VAN), 'P>=1 [ F "delivered" ]').policy.save(file := tmp_path / "van.json")
    answer = run(command, VAN, "-f", f"P>=0.9 [ {TOO_FINE} ]", "--policy", file, *flags)
    assert 'round the reward "minutes" to multiples of 5' in answer.stdout


def test_a_budget_that_is_too_fine_costs_an_experiment_no_other_row():
    table = pyglue.experiment(VAN, 'P>=0.8 [ F{"minutes"}<=B "delivered" ]', constants={"B": [26, 26000, 10]})
    assert [row.result.verdict for row in table] == ["sat", "unknown", "unsat"]


def test_the_published_calculus_refuses_a_budget():
    with pytest.raises(pyglue.InputError, match="no rule for a reward bound"):
        pyglue.solve(pyglue.load_model(VAN), f"P>=0.8 [ {IN_TIME} ]", calculus="published")


def test_an_explanation_shows_what_is_left_of_a_budget(tmp_path):
    mdp, formula = pyglue.load_model(VAN), f"P>=0.9 [ {IN_TIME} ]"
    policy = pyglue.solve(mdp, maximize=f"P=? [ {IN_TIME} ]", memory="auto").policy
    lines = {line.formulas: line for line in reversed(pyglue.explain(mdp, formula, policy).derivation.lines)}
    assert (lines[f"{{X pay({IN_TIME})}}"].rule, lines[f"{{{IN_TIME}}}"].value) == (
        "A, X, pay, No-Loop",
        Fraction(461, 500),
    )
    assert lines['{F{"minutes"}<=20 "delivered"}'].via.startswith("ring")
    policy.save(file := tmp_path / "van.json")
    answer = run("explain", VAN, "-f", formula, "--policy", file, "--why", "at=4")
    assert 'Still owed: F{"minutes"}<=16 "delivered"' in answer.stdout


def test_the_exported_controller_counts_what_a_drawn_action_spends(tmp_path, best_under_the_promise):
    policy = best_under_the_promise.policy
    (file := tmp_path / "controller.py").write_text(pyglue.export_policy(policy, "python"))
    exported = runpy.run_path(str(file))["Controller"]
    for seed in range(20):
        own, other = policy.controller(seed), exported(seed)
        states = ["error", *["broken"] * 6]
        assert list(map(own, states)) == list(map(other, states))
    assert policy.memory and not policy.is_deterministic
