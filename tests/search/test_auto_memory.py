"""`memory="auto"` on problems with known answers."""

from fractions import Fraction

import pytest
from support import EXAMPLES, load_cases, select_property

import pyglue
from pyglue.questions.memory import AutoMemory
from pyglue.runtime.progress import Progress
from pyglue.tableau.options import Options

PATROL = 'P>=1 [ (G F "a") & (G F "b") ]'


def assert_verdict(mdp, formula, verdict, folder, **settings):
    result = pyglue.solve(mdp, formula, memory="auto", **settings)
    assert (result.verdict, result.proof) == (verdict, "exact")
    if verdict == "unsat":
        assert result.scope == "any memory"
        return
    result.policy.save(folder / "policy.json")
    assert pyglue.check(mdp, formula, pyglue.load_policy(folder / "policy.json", mdp)) is True


@pytest.mark.parametrize("case", load_cases("memory"), ids=lambda case: case["name"])
def test_case(case, tmp_path):
    (tmp_path / "model.lp").write_text(case["model"])
    mdp, deterministic = pyglue.load_model(tmp_path / "model.lp"), "--deterministic" in case["flags"]
    assert_verdict(mdp, case["formula"], case["verdict"], tmp_path, deterministic=deterministic)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wear", "formula", "verdict"),
    [
        # Storm's optima over all policies are 0.93601605 and 0.94609747.
        (10, 'P>=0.93601 [ F ("parcel" & F "home") ]', "sat"),
        (10, 'P>=0.93603 [ F ("parcel" & F "home") ]', "unsat"),
        (10, 'P>=0.94609 [ F<=40 "parcel" ]', "sat"),
        (10, 'P>=0.94611 [ F<=40 "parcel" ]', "unsat"),
        (0, 'P>=0.3 [ (G !"east") & (G F "desk") ] & P>=0.7 [ G F "lab" ]', "sat"),
    ],
)
def test_task(wear, formula, verdict, tmp_path):
    assert_verdict(pyglue.load_model(EXAMPLES / "floor.nm", {"N": 10, "WEAR": wear}), formula, verdict, tmp_path)


def test_an_unsat_says_which_memory_it_is_about():
    mdp = pyglue.load_model(EXAMPLES / "patrol.lp")
    result = pyglue.solve(mdp, PATROL, deterministic=True)
    assert (result.verdict, result.scope, result.reason) == ("unsat", "given memory", 'memory="auto" finds a policy')
    result = pyglue.solve(mdp, 'P>0 [ X "a" ] & P>=1 [ X "b" ]')
    assert (result.verdict, result.scope, result.reason) == ("unsat", "any memory", None)


def test_a_conflict_is_explained_with_any_memory():
    mdp = pyglue.load_model(EXAMPLES / "patrol.lp")
    explanation = pyglue.explain(mdp, f'{PATROL} & P>=1/2 [ F G !"a" ] & P>=1 [ X "a" ]', memory="auto", effort=600)
    assert explanation.core == ['P>=1 [ (G F "a") & (G F "b") ]', 'P>=0.5 [ F G !"a" ]']
    # Without memory no policy patrols with a probability between 0 and 1.
    assert [one.value for one in explanation.conflict.thresholds] == [Fraction(1, 2), 0]
    assert (explanation.remedies.memory, explanation.remedies.any_memory) == ("no", True)


def test_claims_are_about_the_memory_found():
    mdp = pyglue.load_model(EXAMPLES / "patrol.lp", memory="last:2")
    explanation = pyglue.explain(mdp, PATROL, memory="auto", deterministic=True, why_not=("hall", "left"), effort=600)
    modes = explanation.result.policy.memory.modes
    assert len(modes) == 2 and {use.mode for use in explanation.why_not} == set(modes)
    assert "with the memory found" in explanation.html()


def test_a_tradeoff_is_over_all_policies():
    mdp = pyglue.load_model(EXAMPLES / "patrol.lp")
    goals = ("max", 'P=? [ (G F "a") & (G F "b") ]'), ("max", 'P=? [ F G !"a" ]')
    points = pyglue.tradeoff(mdp, *goals, points=3, memory="auto")
    assert [point.values for point in points] == [(1, 0), (Fraction(1, 2), Fraction(1, 2)), (0, 1)]
    assert {point.scope for point in points} == {"any memory"}


def test_answer_sets_belong_to_one_memory():
    with pytest.raises(pyglue.InputError, match="several memories"):
        next(pyglue.answer_sets(pyglue.load_model(EXAMPLES / "patrol.lp"), PATROL, memory="auto"))


@pytest.mark.parametrize("alarm", ["storm", "storm & y=7"])
def test_a_nested_bound_interrupts_the_outer_task(alarm):
    """One of the first controllers wins. The second alarm is over before the shelter is reached."""
    mdp = pyglue.load_model(EXAMPLES / "rover.nm")
    formula = f'P>=1 [ ({alarm} => P>=0.95 [ F<=6 "shelter" ]) U "site" ] & R<=30 [ F "site" ]'
    auto = AutoMemory(mdp, select_property(formula, None), Options(), Progress())
    auto._by_searches = lambda _: pytest.fail("no controller wins")
    assert pyglue.check(mdp, formula, auto.first().policy) is True
