"""Optima, memories, selections and users' rules against brute force."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from oracle import (
    ENGINES,
    deterministic_winners,
    problems,
    queries,
    reached_support,
    small_mdps,
    solved,
    uniform_policies,
)
from strategies import path_formulas, policies

from pyglue.checker.checker import Checker
from pyglue.core.memory import Memory
from pyglue.logic.formulas import TRUE, And, Comparison, Probability, ProbabilityQuery
from pyglue.search.request import Goal

QUALITATIVE = st.lists(
    st.builds(
        lambda bound, path: Probability(bound[0], Fraction(bound[1]), path),
        st.sampled_from([(Comparison.GT, 0), (Comparison.LT, 1), (Comparison.GE, 1)]),
        path_formulas(2, nested=False),
    ),
    min_size=1,
    max_size=3,
).map(lambda bounds: And(tuple(bounds)))


@pytest.mark.slow
@given(problems(most_policies=32), st.booleans(), queries(), st.booleans(), ENGINES)
def test_the_deterministic_optimum_is_the_best_value_of_a_winner(problem, constrained, query, maximise, how):
    mdp, formula = problem[0], problem[1] if constrained else TRUE
    values = [Checker(policy).value(query) for policy in deterministic_winners(mdp, formula)]
    result = solved(mdp, formula, how, deterministic=True, goal=Goal(query, maximise))
    assert result.verdict == ("sat" if values else "unsat")
    if values:
        assert result.value == result.bound == (max if maximise else min)(values)


@given(st.data(), small_mdps(4, 8), path_formulas(2), st.booleans())
def test_no_policy_beats_the_bound_of_a_randomised_optimum(data, mdp, path, maximise):
    query, gap = ProbabilityQuery(path), Fraction(1, 20)
    value = Checker(data.draw(policies(mdp))).value(query)
    result = solved(mdp, TRUE, goal=Goal(query, maximise), gap=gap)
    assert value <= result.bound if maximise else value >= result.bound
    assert abs(float(result.bound) - float(result.value)) <= gap + 1e-12


@pytest.mark.slow
@given(st.data(), small_mdps(3, 4, memory=False), path_formulas(3), st.booleans(), ENGINES)
def test_the_memory_found_is_the_smallest(data, mdp, path, maximise, how):
    query, pairs = ProbabilityQuery(path), list(product((0, 1), range(len(mdp.choices))))
    memories = [
        Memory(("m0", "m1"), 0, dict(zip(pairs, after, strict=True))) for after in product((0, 1), repeat=len(pairs))
    ]
    values = {
        modes: {Checker(policy).value(query) for m in options for policy in uniform_policies(replace(mdp, memory=m), 1)}
        for modes, options in {1: [None], 2: [m for m in memories if any(m.delta[0, s] for _, s in pairs)]}.items()
    }
    bound = (max if maximise else min)(values[1] | values[2])
    comparison = data.draw(st.sampled_from([Comparison.GE, Comparison.GE, Comparison.GT]))
    comparison = comparison if maximise else comparison.mirrored
    enough = [modes for modes in values if any(comparison.holds(value, bound) for value in values[modes])]
    result = solved(mdp, query.bounded(comparison, bound), how, deterministic=True, most_modes=2)
    assert [len(policy.memory.modes) for policy in result.policies] == enough[:1]
    assert result.verdict != "unknown"


@given(small_mdps(5, 9), QUALITATIVE, st.sampled_from(["minimal", "permissive"]), ENGINES)
def test_minimal_and_permissive_supports(mdp, formula, selection, how):
    supports = {reached_support(policy) for policy in uniform_policies(mdp, 3) if Checker(policy).holds(formula)}
    beats = frozenset.__lt__ if selection == "minimal" else frozenset.__gt__
    expected = {support for support in supports if not any(beats(other, support) for other in supports)}
    result = solved(mdp, formula, how, selection=selection, count=0)
    assert result.exhausted
    assert sorted(map(sorted, map(reached_support, result.policies))) == sorted(map(sorted, expected))


@pytest.mark.slow
@given(problems(most_policies=32), ENGINES)
def test_diverse_policies_are_distinct_winners_and_as_many_as_exist(problem, how):
    supports = set(map(reached_support, deterministic_winners(*problem)))
    result = solved(*problem, how, deterministic=True, selection="diverse", count=3)
    chosen = list(map(reached_support, result.policies))
    assert len(set(chosen)) == len(chosen) == min(3, len(supports))
    assert set(chosen) <= supports


@pytest.mark.slow
@given(problems(most_policies=32, memory=False), ENGINES)
def test_rules_filter_and_rank_the_winners(problem, how):
    mdp, formula = problem
    assume(len(mdp.choices) > 2 and len(mdp.choices[0]) > 1)
    rules = ":- use(s1,act1). observe((s0;s2),o) :- enabled(s2,act1). #minimize { 1,S : use(S,act1) }."

    def allowed(support):
        actions = {state: action for (_, state), action in support}
        return actions.get(1) != 1 and actions.get(2, actions[0]) == actions[0]

    def cost(support):
        return sum(action == 1 for _, action in support)

    expected = set(filter(allowed, map(reached_support, deterministic_winners(mdp, formula))))
    listed = list(map(reached_support, solved(mdp, formula, how, deterministic=True, rules=rules, count=0).policies))
    assert set(listed) == expected
    assert list(map(cost, listed)) == sorted(map(cost, expected))
