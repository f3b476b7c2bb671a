"""A model that is restarted or copied answers as the model that was written that way does."""

from fractions import Fraction

import pctlsynth
import pytest
from command import run

from pyglue.core.derived import Mixture, flattened, restarted
from pyglue.core.space import PolicySpace
from pyglue.limits import Limits

FORK = {
    "s": {"left": {"a": 1}, "right": {"b": 1}},
    "t": {"left": {"a": 1}, "right": {"b": 1}},
    "before": {"enter": {"s": 1}},
    "a": {"back": {"s": 1}},
    "b": {"stay": {"b": 1}},
}
LABELS = {"a": ["a", "before"], "b": ["b"], "s": ["s"], "t": ["t"]}
BOTH = '(F "a") & (F "b")'
DRAWN = """{"format": 2, "memory": {"modes": ["early", "late"], "start": {"early": "1/7", "late": "6/7"}, "delta": []},
"choices": [{"state": "s", "mode": "early", "actions": {"left": "1"}},
{"state": "t", "mode": "early", "actions": {"left": "1"}}, {"state": "s", "mode": "late", "actions": {"right": "1"}},
{"state": "t", "mode": "late", "actions": {"right": "1"}}]}"""
STARTS = [["s", "t"], {"s": "1/3", "t": "2/3"}]


def fork(initial, labels=LABELS):
    return pctlsynth.mdp_from_dict(FORK, initial=initial, labels=labels, rewards={"toll": {"s": 2}})


@pytest.mark.parametrize("memory", ["seen:a", "last:1"])
@pytest.mark.parametrize("initial", ["before", ["before", "t"]])
def test_a_filter_starts_the_memory_afresh(initial, memory):
    formula = f"P>=1 [ {BOTH} ]"
    filtered, written = (
        pctlsynth.solve(pctlsynth.with_memory(fork(start), memory), asked, deterministic=True, n=0)
        for start, asked in [(initial, f'filter(state, {formula}, "s")'), ("s", formula)]
    )
    assert filtered.verdict == "sat"
    assert sorted(one.to_text() for one in filtered.policies) == sorted(one.to_text() for one in written.policies)


@pytest.mark.parametrize("initial", STARTS)
@pytest.mark.parametrize("asked", ['filter(state, {}, "s")', 'filter(min, {}, "init")'])
def test_a_filter_enters_a_state_in_the_first_mode(initial, asked):
    mdp = fork(initial)
    policy = pctlsynth.solve(mdp, f"P>=1 [ {BOTH} ]", memory="auto").policy
    assert pctlsynth.check(mdp, asked.format(f"P=? [ {BOTH} ]"), policy) == 1


@pytest.mark.parametrize("initial", STARTS)
@pytest.mark.parametrize("asked", ['filter(state, {}, "s")', 'filter(max, {}, "init")'])
def test_a_filter_weighs_a_drawn_first_mode(initial, asked, tmp_path):
    (tmp_path / "p.json").write_text(DRAWN)
    policy = pctlsynth.load_policy(tmp_path / "p.json", mdp := fork(initial))
    assert pctlsynth.check(mdp, asked.format('P=? [ F "b" ]'), policy) == Fraction(6, 7)


def test_a_policy_is_checked_on_the_model_that_is_given():
    mdp = fork(["s", "t"])
    policy = pctlsynth.solve(mdp, 'filter(state, P>=1 [ X "b" ], "s")', deterministic=True).policy
    assert pctlsynth.check(mdp, 'filter(state, P>=1 [ X "b" ], "s")', policy) is True
    assert pctlsynth.check(mdp, 'P>=1 [ X "b" ]', policy) is False
    assert pctlsynth.check(fork("s", {"b": ["a"]}), 'P>=1 [ X "b" ]', policy) is False


def test_a_restart_drops_the_added_state_and_keeps_the_rest():
    mdp = fork(["s", "t"])
    moved = restarted(mdp, mdp.state_number("a"))
    assert sorted(moved.names) == sorted(FORK)
    assert {moved.names[state] for state in moved.labels["init"]} == {"s", "t"}
    assert pctlsynth.check(moved, "Rmin=? [ C<=2 ]") == 2


def test_a_mixture_has_the_mean_reward_and_keeps_init():
    mdp = pctlsynth.mdp_from_dict(FORK, initial="s", labels=LABELS, rewards={"toll": {"s": {"left": 8}}})
    space = PolicySpace.of(mdp, Limits())
    flat = flattened(space, {mdp.initial: [Mixture("coin", {0: Fraction(1, 4), 1: Fraction(3, 4)})]})
    assert pctlsynth.check(flat, "Rmax=? [ C<=1 ]") == 2
    assert pctlsynth.check(flat, 'Pmax=? [ X X "init" ]') == Fraction(1, 4)


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ('"t" => Pmax>0 [ X X "s" ]', True),
        ('"t" => Pmin>0 [ X "a" ]', False),
        ('"s" | Pmax>=1 [ "t" ]', True),
        ('!(Pmax>=1 [ "t" ])', False),
        ('("s" ? 1 : 0) + Pmax=? [ "t" ]', 1),
    ],
)
def test_connectives_apply_in_each_initial_state(asked, expected):
    assert pctlsynth.check(fork(["s", "t"]), asked) == expected


def test_multi_without_a_choice_does_not_hold():
    line = pctlsynth.mdp_from_dict({"s": {"on": {"t": 1}}, "t": {"on": {"t": 1}}}, initial="s", labels={"t": ["t"]})
    assert pctlsynth.check(line, 'multi(Pmax=? [ F "t" ], P>=0.5 [ G !"t" ])') is False


def test_the_outline_does_not_judge_cycles(tmp_path):
    (tmp_path / "m.nm").write_text(
        "mdp module m x : [0..1]; [go] x=0 -> (x'=1); [stay] x=1 -> true; endmodule rewards x=0 : -1; endrewards"
    )
    done = run("check", tmp_path / "m.nm", "-f", "Rmin=? [ F x=1 ]")
    assert (done.returncode, done.stdout.split()[-1]) == (0, "-1")


def test_why_sees_init_on_the_copy_of_a_state():
    why = pctlsynth.explain(fork("s"), 'P>=1 [ "init" U "b" ]', why="s").why[0]
    assert {one.action: list(one.values.values()) for one in why.actions} == {"left": [0], "right": [1]}


@pytest.mark.parametrize("initial", STARTS)
def test_no_explanation_names_the_added_state(initial, tmp_path):
    (tmp_path / "p.json").write_text(DRAWN)
    policy = pctlsynth.load_policy(tmp_path / "p.json", mdp := fork(initial))
    explanation = pctlsynth.explain(mdp, 'P>0 [ X ("a" | "b") ]', policy)
    assert explanation.holds
    assert "(start)" not in repr((explanation.account.subformulas, explanation.claims, explanation.derivation))
