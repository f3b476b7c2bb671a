"""Verdicts and enumerations against brute force."""

from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import ENGINES, bounds_at, deterministic_winners, policy_states, problems, small_mdps, solved
from strategies import policies

from pyglue.checker.checker import Checker
from pyglue.logic.formulas import Comparison


def completions(policy):
    mdp = policy.mdp
    return product(*(policy.choices.get(pair, range(len(mdp.choices[pair[1]]))) for pair in policy_states(mdp)))


@given(problems(), ENGINES)
def test_the_listed_deterministic_policies_partition_the_winners(problem, how):
    mdp, formula = problem
    result = solved(mdp, formula, how, deterministic=True, count=0)
    expected = [one for winner in deterministic_winners(mdp, formula) for one in completions(winner)]
    assert sorted(one for policy in result.policies for one in completions(policy)) == sorted(expected)
    assert (result.verdict, result.proof, result.exhausted) == ("sat" if expected else "unsat", "exact", True)


@pytest.mark.slow
@given(st.data(), small_mdps(5, 16), ENGINES)
def test_a_planted_randomised_policy_is_never_denied(data, mdp, how):
    formula = data.draw(bounds_at(data.draw(policies(mdp)), (Comparison.GE, Comparison.LE), most=2))
    result = solved(mdp, formula, how)
    assert result.verdict != "unsat"
    assert all(Checker(policy).holds(formula) for policy in result.policies)
    assert "checker" not in (result.reason or "")


@pytest.mark.slow
@given(problems(max_states=4, most_policies=8), st.sampled_from(["numeric", "propagator"]))
def test_pruning_changes_no_verdict_and_no_count(problem, how):
    plain, pruned = (solved(*problem, one, count=0) for one in ("plain", how))
    assert plain.exhausted and pruned.exhausted
    assert plain.verdict == pruned.verdict
    assert total_supports(plain) == total_supports(pruned)


def total_supports(result):
    """Which states matter can depend on the probabilities found, so compare what the listed supports cover."""

    def covered(policy):
        sizes = [len(policy.mdp.choices[state]) for _, state in policy_states(policy.mdp)]
        masks = [
            [sum(1 << action for action in policy.choices[pair])] if pair in policy.choices else range(1, 1 << size)
            for pair, size in zip(policy_states(policy.mdp), sizes, strict=True)
        ]
        return product(*masks)

    return {support for policy in result.policies for support in covered(policy)}


@pytest.mark.slow
@given(problems(max_states=4, most_policies=8), st.sampled_from(["scip", "highs"]))
def test_the_back_ends_agree(problem, solver):
    assert solved(*problem, "plain", solver=solver).verdict == solved(*problem, "plain", solver="z3").verdict
