"""A reward that depends on an action's outcome is held as its mean, which a reward bound must not hide."""

import json
import warnings

import numpy as np
import pytest

import pyglue


def from_arrays(amounts, _):
    moves = np.array([[[0.5, 0.5], [0, 1]]])
    return pyglue.mdp_from_arrays(moves, rewards=np.array([[amounts, [0, 0]]]), labels={"done": [1]})


def from_explicit_files(amounts, folder):
    lines = [f"0 0 {target} {amount}" for target, amount in enumerate(amounts) if amount]
    (folder / "m.trew").write_text("\n".join([f"2 2 {len(lines)}", *lines]))
    (folder / "m.lab").write_text('0="init" 1="done"\n0: 0\n1: 1\n')
    (folder / "m.tra").write_text("2 2 3\n0 0 0 0.5\n0 0 1 0.5\n1 0 1 1\n")
    return pyglue.load_model(folder / "m.tra")


def from_jani(amounts, folder):
    def edge(guard, *outcomes):
        destinations = [
            {
                "location": "l",
                "probability": {"exp": 1 / len(outcomes)},
                "assignments": [{"ref": name, "value": value} for name, value in outcome.items() if value],
            }
            for outcome in outcomes
        ]
        return {"location": "l", "guard": {"exp": guard}, "destinations": destinations}

    tries = edge({"op": "¬", "exp": "done"}, {"cost": amounts[0]}, {"cost": amounts[1], "done": True})
    edges = [tries, edge("done", {})]
    document = {
        "type": "mdp",
        "variables": [
            {"name": "done", "type": "bool", "initial-value": False},
            {"name": "cost", "type": "real", "transient": True, "initial-value": 0},
        ],
        "automata": [{"name": "A", "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": edges}],
        "system": {"elements": [{"automaton": "A"}]},
    }
    (folder / "m.jani").write_text(json.dumps(document))
    return pyglue.load_model(folder / "m.jani")


@pytest.mark.parametrize("read", [from_arrays, from_explicit_files, from_jani])
@pytest.mark.parametrize("amounts", [(2, 2), (1, 3), (0, 4)])
def test_a_reward_bound_warns_just_if_it_counts_a_mean(read, amounts, tmp_path):
    mdp = read(amounts, tmp_path)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert pyglue.check(mdp, "R=? [ F done ]") == 4
        assert not caught
        assert pyglue.check(mdp, "P=? [ F rew<=4 done ]") == 0.75
    assert any("counts as its mean" in str(one.message) for one in caught) == (amounts != (2, 2))
