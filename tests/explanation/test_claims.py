"""A claim says no more than was proved."""

import json
from fractions import Fraction

import pctlsynth
import pytest
from command import run, run_json

from pyglue.core.proof import Open, Proof, Scope
from pyglue.search.results import Bounded, Finished, Improved, Result

FORK = "init(s). trans(s,left,a,1). trans(a,back,s,1). trans(s,right,b,1). trans(b,stay,b,1). label(a,a). label(b,b)."
BOTH = 'P=? [ (F "a") & (F "b") ]'


@pytest.fixture
def fork(tmp_path):
    (tmp_path / "fork.lp").write_text(FORK)
    return tmp_path / "fork.lp"


@pytest.mark.slow
def test_never_attained_is_about_the_given_memory(fork):
    _, result = run_json("solve", fork, "--maximize", BOTH)
    assert (result["bound"], result["attained"], result["scope"]) == ("1", False, "given memory")


def test_an_optimum_names_the_kind_of_policy(fork):
    done = run("solve", fork, "--maximize", BOTH, "--deterministic")
    assert "= 0, which is optimal among deterministic policies without memory" in done.stdout


def test_a_numerical_bound_leaves_sat_exact(fork):
    result, policy = Result(), pctlsynth.solve(pctlsynth.load_model(fork)).policy
    half = Fraction(1, 2)
    for event in (Improved(policy, half), Bounded(half, Proof.NUMERICAL, Scope.GIVEN_MEMORY, True), Finished(Open())):
        result.record(event)
    assert "sat (exact)" in repr(result)
    assert result.bound_proof == "numerical"


def test_undecided_completions_are_unknown(fork, monkeypatch):
    monkeypatch.setattr("pyglue.search.run.Run.first", lambda self: Open("the effort ran out"))
    mdp = pctlsynth.load_model(fork)
    policy, formula = pctlsynth.Policy(mdp, None, {}), 'P>=1 [ F ("a" | "b") ]'
    with pytest.raises(pctlsynth.LimitError, match="undecided"):
        pctlsynth.check(mdp, formula, policy)
    explanation = pctlsynth.explain(mdp, formula, policy)
    assert explanation.holds is None
    assert "other choices there are undecided: the effort ran out" in explanation.html()


@pytest.mark.parametrize("command", ["check", "explain"])
def test_an_irrational_policy_that_leaves_states_out_is_unknown(command, tmp_path):
    (tmp_path / "m.lp").write_text(FORK + "trans(a,over,b,1).")
    left = {"polynomial": ["-1", "0", "2"], "interval": ["7/10", "71/100"]}
    right = {"polynomial": ["1", "-4", "2"], "interval": ["29/100", "3/10"]}
    choice = {"state": "s", "mode": None, "actions": {"left": left, "right": right}}
    (tmp_path / "p.json").write_text(json.dumps({"format": 1, "memory": None, "choices": [choice]}))
    done = run(command, tmp_path / "m.lp", "-f", 'P>=1 [ F "b" ]', "--policy", tmp_path / "p.json")
    assert done.returncode == 3, done.stderr
    assert "irrational" in done.stdout


def chain(chance, amount):
    moves = {"s": {"go": {"t": 1}}, "t": {"go": {"g": chance, "z": 1 - chance}}, "g": {"go": {"g": 1}}}
    return pctlsynth.mdp_from_dict(
        moves | {"z": {"go": {"z": 1}}}, initial="s", labels={"g": ["g"]}, rewards={"r": {"t": amount}}
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chance", "amount", "inner", "best"),
    [
        (Fraction(1, 2), "3e-9", "R>=4e-9 [ C<=2 ]", Fraction("3e-9")),
        (Fraction(1, 2), "3e12", "R<=1 [ C<=2 ]", Fraction("3e12")),
        (Fraction(1, 10**12), 1, 'P>=0.5 [ F "g" ]', Fraction(1, 10**12)),
    ],
)
def test_a_nested_threshold_is_repaired_at_any_scale(chance, amount, inner, best):
    thresholds = pctlsynth.explain(chain(chance, amount), f"P>=1 [ X {inner} ]").conflict.thresholds
    (nested,) = (one for one in thresholds if one.inside)
    assert not nested.hopeless
    assert abs(nested.value - best) <= best / 100


@pytest.mark.parametrize("inner", ['R<=5 [ F "g" ]', 'P>=0.5 [ "g" ]', "R>=1 [ I=1 ]"])
def test_hopeless_where_no_threshold_helps(inner):
    thresholds = pctlsynth.explain(chain(Fraction(1, 2), 1), f"P>=1 [ X {inner} ]").conflict.thresholds
    assert [one.hopeless for one in thresholds if one.inside] == [True]


def test_a_bound_is_repaired_where_it_is_asked():
    moves = {"s": {"go": {"z": 1}}, "t": {"go": {"a": "1/2", "z": "1/2"}}, "a": {"go": {"a": 1}}, "z": {"go": {"z": 1}}}
    mdp = pctlsynth.mdp_from_dict(moves, initial=["s", "t"], labels={"a": ["a"], "near": ["t"]})
    (threshold,) = pctlsynth.explain(mdp, '"near" => P>=0.9 [ F "a" ]').conflict.thresholds
    assert (threshold.repaired, threshold.hopeless, threshold.scope) == ('P>=0.5 [ F "a" ]', False, "any memory")


def test_a_given_policy_with_draws_that_fix_the_next_mode(fork, tmp_path):
    draws = [{"action": action, "next": "later", "probability": "1/2"} for action in ("left", "right")]
    choices = [
        {"state": "s", "mode": "first", "actions": {"left": "1/2", "right": "1/2"}, "draws": draws},
        {"state": "s", "mode": "later", "actions": {"right": "1"}},
    ]
    memory = {"modes": ["first", "later"], "start": "first", "delta": []}
    (tmp_path / "p.json").write_text(json.dumps({"format": 2, "memory": memory, "choices": choices}))
    policy = pctlsynth.load_policy(tmp_path / "p.json", mdp := pctlsynth.load_model(fork))
    explanation = pctlsynth.explain(mdp, 'P>=0.5 [ (F "a") & (F "b") ]', policy)
    assert explanation.holds
    assert ("s", "first", "left") in explanation.necessary
