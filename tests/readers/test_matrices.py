import pickle
import re
import runpy
from fractions import Fraction
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from scipy import sparse
from support import ROOT

from pyglue import (
    InputError,
    InputWarning,
    check,
    load_policy,
    mdp_from_arrays,
    mdp_from_dict,
    mdp_from_gymnasium,
    solve,
    with_memory,
)

pytestmark = pytest.mark.filterwarnings("error::pyglue.InputWarning")
P = np.array([[[0.9, 0.1, 0], [1 / 3, 1 / 3, 1 / 3], [0, 0, 1]], [[0, 0, 0], [1, 0, 0], [0, 0, 0]]])
THIRDS = dict.fromkeys("012", "1/3")


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        np.ndarray.tolist,
        lambda P: P.astype(np.float32),
        lambda P: P.astype(np.float32).astype(float),
        lambda P: list(map(sparse.csr_matrix, P)),
        lambda P: [sparse.coo_array(one.astype(np.float32)) for one in P],
    ],
)
def test_matrices_in_every_form(form, table):
    expected = {"0": {"0": {"0": "9/10", "1": "1/10"}}, "1": {"0": THIRDS, "1": {"0": "1"}}, "2": {"0": {"2": "1"}}}
    assert table(mdp_from_arrays(form(P))) == expected


@pytest.mark.parametrize(("kind", "error"), [(np.float64, 1e-13), (np.float32, 2e-6)])
def test_any_floats_become_a_distribution_nearby(kind, error):
    weights = np.random.default_rng(0).random((40, 40)).astype(kind) ** 8 + kind(1e-30)
    weights /= weights.sum(axis=1, keepdims=True)
    for row, ((_, successors),) in zip(weights, mdp_from_arrays([weights]).choices, strict=True):
        assert sum(p for _, p in successors) == 1
        assert [float(p) for _, p in successors] == pytest.approx(row, rel=error, abs=0)


def test_a_tiny_probability_stays():
    ((_, successors),) = mdp_from_arrays([[[1, 1e-310], [0, 1]]]).choices[0]
    assert successors[1][1] == Fraction(1, 10**310 + 1)


def test_singles_in_a_dict(table):
    mdp = mdp_from_dict({s: {0: dict.fromkeys(range(3), np.float32(1 / 3))} for s in range(3)}, np.int64(0))
    assert table(mdp)["0"] == {"0": THIRDS}


def test_rewards_by_state_action_and_transition():
    moves = np.arange(18).reshape(2, 3, 3)
    rewards = {
        "state": np.float32([0.1, -2, 0]),
        "action": [[1, -np.inf], [2, 3], [4, np.nan]],
        "matrix": sparse.csr_matrix([[1, 0], [2, 3], [4, 0]]).todense(),
        "dense": moves,
        "sparse": list(map(sparse.csr_array, moves)),
    }
    mdp = mdp_from_arrays(P, rewards)
    assert mdp.reward(None) == [(Fraction(1, 10),), (-2, -2), (0,)]
    assert mdp.reward(None).of_states == [Fraction(1, 10), -2, 0]
    assert mdp.reward("action") == mdp.reward("matrix") == [(1,), (2, 3), (4,)]
    assert mdp.reward("dense") == mdp.reward("sparse") == [(Fraction(1, 10),), (4, 12), (8,)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"P": P * 0.9}, "state 0, action 0: the probabilities sum to 0.9"),
        ({"P": [[[2, -1], [0, 1]]]}, "-1 is negative"),
        ({"P": [[[np.nan]]]}, "not a number"),
        ({"P": P.transpose(1, 0, 2)}, r"P.transpose\(1, 0, 2\)"),
        ({"P": [np.eye(2), np.eye(3)]}, "one size"),
        ({"rewards": [1, 2]}, r"\(3,\) by state"),
        ({"rewards": [1, 2, np.inf]}, "finite"),
        ({"labels": {"a": [3]}}, "label a: there is no state 3"),
        ({"initial": [1, 0, 0]}, "must be floats"),
        ({"initial": [0.5, 0.5]}, "3 probabilities"),
        ({"initial": {0: 0.5}}, "sum to 0.5"),
        ({"initial": {0: "1/3", 1: Fraction(1, 3)}}, "sum to 2/3"),
    ],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(InputError, match=message):
        mdp_from_arrays(**{"P": P} | arguments)


def test_a_state_without_actions_stays():
    with pytest.warns(InputWarning, match="no action is enabled in state 1"):
        mdp = mdp_from_arrays([[[0, 1], [0, 0]]], labels={"end": np.array([False, True])})
    assert check(mdp, 'P>=1 [ X G "end" ]')


def test_an_episode_ends_in_an_absorbing_state(table):
    one = np.int64(1)
    steps = {
        0: {0: [(0.25, one, 4, False), (0.25, one, 0, False), (0.5, one, -8, np.True_)], one: [(1.0, 2, 1, True)]},
        1: {0: [(1.0, 0, 0, False), (0.0, 2, 9, False)]},
        2: {0: [(1.0, 0, 5, False)]},
    }
    mdp = mdp_from_gymnasium(SimpleNamespace(P=steps, initial_state_distrib=[1, 0, 0]), {"one": [one]})
    assert table(mdp) == {
        "0": {"0": {"1": "1/2", "end(1)": "1/2"}, "1": {"2": "1"}},
        "1": {"0": {"0": "1"}},
        "2": {"0": {"2": "1"}},
        "end(1)": {"0": {"end(1)": "1"}},
    }
    assert (mdp.labels["one"], mdp.reward(None)) == ({1, 3}, [(-3, 1), (0,), (0,), (0,)])


@pytest.mark.parametrize("memory", [None, "seen:corner"])
def test_a_controller_plays_in_integers(memory, tmp_path):
    env = gymnasium.make("FrozenLake-v1", desc=["SFF", "SHF", "FFG"], is_slippery=False)
    mdp = mdp_from_gymnasium(env, {"corner": [2], "goal": [8]})
    mdp = with_memory(mdp, memory) if memory else mdp
    found = solve(mdp, 'P>=1 [ F ("corner" & F "goal") ]', deterministic=True).policy
    found.save(tmp_path / "p.json")
    for policy in found, load_policy(tmp_path / "p.json", mdp), pickle.loads(pickle.dumps(found)):
        for seed in range(4):
            act, seen = policy.controller(np.int64(seed)), [env.reset(seed=seed)[0]]
            for _ in range(20):
                action = act(np.int64(seen[-1]))
                assert type(action) is int
                seen.append(env.step(action)[0])
            assert 2 in seen and seen[-1] == 8
    with pytest.raises(InputError, match="first part"):
        act(env.reset())


def test_a_controller_warns_once_off_the_model_and_only_while_it_matters(tmp_path):
    stay, advance = np.eye(5), np.eye(5)[[1, 2, 3, 2, 0]]
    mdp = mdp_from_arrays([stay, advance], labels={"goal": [2]})
    solve(mdp, 'P>=1 [ F "goal" ]', deterministic=True).policy.save(tmp_path / "p.json")
    act = load_policy(tmp_path / "p.json", mdp).controller()
    assert [act(state) for state in (0, 1, 2, 4)][:2] == [1, 1]
    act.reset()
    with pytest.warns(InputWarning, match="does not list the state 4") as warned:
        [act(state) for state in (0, 4, 4, 0, 4)]
    assert [warning.filename for warning in warned] == [__file__]


@pytest.mark.slow
def test_the_example_wins_its_games(capsys):
    runpy.run_path(ROOT / "examples" / "gymnasium_tasks.py")
    lake, taxi, cliff = map(float, re.findall(r"played (\S+)", capsys.readouterr().out))
    assert lake > 0.42 and taxi > 7 and cliff == -13
