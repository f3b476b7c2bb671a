"""`tree=True` and `select="diverse"`."""

from itertools import combinations

import pytest
from command import run_json
from support import EXAMPLES

from pyglue import InputError, Policy, check, load_model, solve
from pyglue.core.tree import tree_of


def own_policy(policy):
    """What the tree says, in each state that the policy lists."""
    tree, mdp, choices = tree_of(policy), policy.mdp, {}
    for mode, state in policy.choices:
        actions, decision = [choice.action for choice in mdp.choices[state]], tree.decide(mode, state)
        if all(one.action in actions for one in decision):
            choices[mode, state] = {actions.index(one.action): one.share for one in decision}
        else:
            choices[mode, state] = {next(actions.index(one) for one in tree.fallback if one in actions): 1}
    return Policy(mdp, policy.memory, choices)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "constants", "formula", "settings", "most"),
    [
        ("holes.nm", {"N": 30}, 'P>=0.9 [ F "far" ]', {}, 12),
        ("battery.nm", {"N": 5, "B": 12}, 'P>=0.9 [ F "far" ]', {"deterministic": True}, 4),
        ("holes.nm", {"N": 8}, 'P>=0.8 [ F ("pickup" & F "drop") ]', {"memory": "auto"}, 6),
        ("holes.nm", {"N": 5}, 'P>=0.8 [ F "far" ]', {"rules": ":- use(_,west). :- use(_,south)."}, 4),
    ],
)
def test_a_small_tree_wins_promptly(model, constants, formula, settings, most):
    mdp = load_model(EXAMPLES / model, constants)
    result, plain = solve(mdp, formula, tree=True, **settings), solve(mdp, formula, **settings)
    (policy,) = result.policies
    assert tree_of(policy).leaves <= most
    assert dict(own_policy(policy).choices) == dict(policy.choices)
    assert check(mdp, formula, own_policy(policy)) is True
    assert result.steps[0].expected <= 1.5 * plain.steps[0].expected
    if "rules" in settings:
        assert not {"west", "south"} & {a for row in policy.to_json()["choices"] for a in row["actions"]}


def test_a_tree_randomises_where_it_must():
    mdp = load_model(EXAMPLES / "holes.nm", {"N": 2})
    policy = solve(mdp, formula := "P>=0.4 [ X x=1 ] & P>=0.4 [ X y=1 ]", tree=True).policy
    assert (tree_of(policy).leaves, policy.is_deterministic) == (1, False)
    assert check(mdp, formula, own_policy(policy)) is True
    assert solve(mdp, formula, tree=True, deterministic=True).verdict == "unsat"


@pytest.mark.parametrize("settings", [{"n": 2}, {"select": "minimal"}, {"prune": False}])
def test_what_a_tree_cannot_be_combined_with(settings):
    with pytest.raises(InputError, match="tree=True"):
        solve(load_model(EXAMPLES / "holes.nm", {"N": 2}), tree=True, **settings)


def test_the_tree_in_json():
    status, result = run_json("solve", EXAMPLES / "holes.nm", "-c", "N=2", "-f", 'P>=1 [ F "pickup" ]', "--tree")
    assert (status, len(result["policies"]), result.get("reason")) == (0, 1, None)
    assert len(result["tree"]["nodes"]) == 2 * result["tree"]["leaves"] - 1


def test_diverse_policies_take_each_door():
    mdp = load_model(EXAMPLES / "floor.nm", {"N": 10, "WEAR": 10})
    result = solve(mdp, 'P>=0.8 [ F "parcel" ]', n=3, select="diverse")
    for door in (2, 9):
        assert any(check(mdp, f'P>=0.75 [ !"east" U x=6 & y={door} ]', policy) for policy in result.policies)
    assert max(steps.expected for steps in result.steps) <= 4 * result.steps[0].expected
    assert all(one.to_json() != other.to_json() for one, other in combinations(result.policies, 2))
    assert len(result.policies) == 3
