"""Long-run averages in the calculus: programs against the checker, and verdicts and counts against brute force."""

from dataclasses import replace
from fractions import Fraction
from itertools import product
from random import Random

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracle import ENGINES, count_policies, deterministic_winners, policy_states, small_mdps, solved, uniform_policies
from strategies import layered_mdps, path_formulas, policies, state_formulas

from pyglue import mdp_from_dict
from pyglue.checker.checker import Checker
from pyglue.core.mdp import Choice, Mdp
from pyglue.core.policy import Policy
from pyglue.core.space import PolicySpace
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic import formulas as f
from pyglue.logic.formulas import STEPS, TRUE, And, Comparison, LongRun, Not, RewardQuery
from pyglue.logic.parser import parse_formula
from pyglue.programs.decision import Infeasible
from pyglue.programs.points import node_values, violated
from pyglue.programs.presolving import presolve
from pyglue.programs.spatial import refute
from pyglue.search.confirmation import truths_under
from pyglue.search.search import Search
from pyglue.tableau.answer import Cone
from pyglue.tableau.gamma import Gamma
from pyglue.tableau.options import Options

FEWER = settings(max_examples=max(settings().max_examples // 2, 1))
COST = RewardQuery("cost", LongRun(TRUE))
WEAK = (Comparison.GE, Comparison.LE)


@st.composite
def models(draw, most_policies=32, starts=("state", "state", "distribution", "each")):
    """With many bottom components or large ones, rewards of either sign or both, and perhaps an added start state."""
    mdp, random = draw(small_mdps(5, most_policies) | layered_mdps()), Random(draw(st.integers(0, 2**64)))
    start, size, choices = draw(st.sampled_from(starts)), len(mdp.choices), list(mdp.choices)
    while count_policies(replace(mdp, choices=choices, rewards={})) > most_policies:
        choices[state] = choices[state := random.randrange(size)][:1]
    assume(size > 1)
    amounts = random.choice([[0, 0, 1, 2, 5], [0, 0, -1, -3], [0, 1, -1, 4, -2], [1, 2]])
    cost = [tuple(Fraction(random.choice(amounts)) for _ in own) for own in choices]
    if start != "state":
        first, second = random.sample(range(size), 2)
        choices.append((Choice("start", ((first, Fraction(1, 3)), (second, Fraction(2, 3)))),))
        cost.append((Fraction(0),))
    names, initial = [f"s{state}" for state in range(len(choices))], 0 if start == "state" else size
    return Mdp(names, initial, choices, dict(mdp.labels), {"cost": cost}, memory=mdp.memory, start=start)


def share_of(condition):
    return RewardQuery(STEPS, LongRun(condition))


@st.composite
def averages(draw):
    """A mean cost, or a share of the steps, whose condition may have a P or another average in it."""
    inner = COST.bounded(draw(st.sampled_from(Comparison)), Fraction(draw(st.integers(-1, 3)), 2))
    literal = draw(path_formulas(0))
    conditions = [
        literal,
        literal,
        draw(state_formulas(1)),
        f.Or((literal, draw(state_formulas(1)))),
        And((literal, inner)),
    ]
    return draw(st.sampled_from([COST, COST, COST, *map(share_of, conditions)]))


@st.composite
def bounds_at(draw, policy, comparisons=tuple(Comparison)):
    """One or two bounds whose thresholds are the policy's own values. An average may stand inside a P."""
    checker, bounds = Checker(policy), []
    for place in range(draw(st.integers(1, 2))):
        query, kind = draw(averages()), draw(st.sampled_from(["plain", "plain", "inside", "path"]))
        if kind == "inside":
            value = draw(st.sampled_from(sorted(checker.values(query, policy.choices).values())))
            operator = draw(st.sampled_from([f.Eventually, f.Always, f.Next]))
            query = f.ProbabilityQuery(operator(query.bounded(draw(st.sampled_from(Comparison)), value)))
        elif kind == "path" and place:
            query = f.ProbabilityQuery(draw(path_formulas(2, nested=False)))
        comparison = draw(st.sampled_from(comparisons))
        bounds.append(query.bounded(comparison, checker.value(query, least=comparison.is_lower_bound)))
    return And((TRUE, *bounds))


def answers_of(policy, formula, *, presuming=True, lumped=False):
    space = PolicySpace.of(policy.mdp, DEFAULT_LIMITS)
    with Search(space, formula, Options()) as search:
        facts = search.facts(space.used(dict(enumerate(map(policy.choices.get, space.pairs)))))
        truths = truths_under(search, Checker(policy), facts) if presuming else {}
        if lumped:
            facts.lump(truths)
        tableau = search.ground(facts, truths)
        with tableau.solving([]) as handle:
            return list(map(tableau.read, handle))


def point_of(gamma, policy):
    pairs = gamma.answer.problem.space.pairs
    return [policy.choices[pairs[q]][move] for q, move in sorted(gamma.variables, key=gamma.variables.get)]


@pytest.mark.slow
@given(st.data(), models(10**4))
def test_every_mean_has_the_value_of_the_checker(data, mdp):
    policy = data.draw(policies(mdp))
    formula = data.draw(bounds_at(policy, WEAK))
    (answer,) = answers_of(policy, formula)
    gamma, problem, checker = Gamma(answer), answer.problem, Checker(policy)
    values = node_values(gamma.program, point := point_of(gamma, policy))
    assert violated(gamma.program, point) == []
    assert all(0 <= value <= 1 for value in values)
    for guess, constraint in zip(gamma.guesses, gamma.program.constraints, strict=True):
        if abs(guess[1]) in problem.averages:
            query, pair = problem.closure.formula(guess[1]).query, problem.space.pairs[guess[0]]
            assert values[constraint.node] == gamma.threshold(guess, checker.values(query, [pair])[pair])
    presolved = presolve(gamma.program)
    assert violated(presolved.program, presolved.project(point)) == []
    assert not (gamma.guesses and isinstance(refute(gamma.program, 0.05), Infeasible))
    assert len(answers_of(policy, formula, lumped=True)) == 1


@FEWER
@given(st.data(), models(10**4, ["state"]), st.sampled_from(Comparison), st.integers(-2, 6))
def test_a_support_has_a_solved_program_just_when_its_policy_wins(data, mdp, comparison, quarters):
    policy, condition = data.draw(policies(mdp)), data.draw(path_formulas(0))
    bound = data.draw(st.sampled_from([COST, share_of(condition)])).bounded(comparison, Fraction(quarters, 4))
    for formula in bound, Not(bound):
        gammas = map(Gamma, answers_of(policy, formula, presuming=False))
        is_solved = any(not violated(gamma.program, point_of(gamma, policy)) for gamma in gammas)
        assert is_solved == Checker(policy).holds(formula)


@pytest.mark.slow
@given(st.data(), models(), ENGINES)
def test_the_listed_deterministic_policies_partition_the_winners(data, mdp, how):
    def completions(policy):
        return product(*(policy.choices.get(pair, range(len(mdp.choices[pair[1]]))) for pair in policy_states(mdp)))

    formula = data.draw(bounds_at(data.draw(policies(mdp, deterministic=True))))
    result = solved(mdp, formula, how, deterministic=True, count=0)
    expected = [one for winner in deterministic_winners(mdp, formula) for one in completions(winner)]
    assert sorted(one for policy in result.policies for one in completions(policy)) == sorted(expected)
    assert (result.verdict, result.proof, result.exhausted) == ("sat" if expected else "unsat", "exact", True)


@FEWER
@given(st.data(), models(8), ENGINES)
def test_a_planted_randomised_policy_is_never_denied(data, mdp, how):
    formula = data.draw(bounds_at(data.draw(policies(mdp)), WEAK))
    result = solved(mdp, formula, how)
    assert result.verdict != "unsat"
    assert all(Checker(policy).holds(formula) for policy in result.policies)
    assert "checker" not in (result.reason or "")


@FEWER
@given(st.data(), models(8), st.sampled_from(["numeric", "propagator"]))
def test_pruning_loses_no_support(data, mdp, how):
    def covered(result):
        return [
            any(
                all(total.choices[pair].keys() == own.keys() for pair, own in one.choices.items())
                for one in result.policies
            )
            for total in totals
        ]

    formula, totals = data.draw(bounds_at(data.draw(policies(mdp)))), list(uniform_policies(mdp, 3))
    plain, pruned = (solved(mdp, formula, one, count=0) for one in ("plain", how))
    assert plain.exhausted and pruned.exhausted
    assert covered(plain) == covered(pruned)
    assert all(
        is_covered or not Checker(total).holds(formula)
        for total, is_covered in zip(totals, covered(plain), strict=True)
    )


@pytest.mark.slow
@FEWER
@given(st.data(), models(8), st.sampled_from(["scip", "highs"]))
def test_the_back_ends_agree(data, mdp, solver):
    formula = data.draw(bounds_at(data.draw(policies(mdp))))
    assert solved(mdp, formula, "plain", solver=solver).verdict == solved(mdp, formula, "plain", solver="z3").verdict


def test_a_nogood_has_the_guesses_of_the_condition_where_it_recurs():
    transitions = {"in": {"go": {"x": 1}}, "x": {"go": {"x": "1/2", "y": "1/2"}}, "y": {"go": {"x": 1}}}
    mdp = mdp_from_dict(transitions, "in", {"a": ["x"]})
    policy = Policy(mdp, None, {(0, state): {0: Fraction(1)} for state in range(3)})
    (answer,) = answers_of(policy, parse_formula('S>=0.3 [ P>=0.7 [ X "a" ] ]'))
    (average,), (inner,) = answer.problem.averages, answer.problem.nested
    start, x, y = map(mdp.names.index, ("in", "x", "y"))
    assert answer.cone([(start, average)]) == Cone({start, x, y}, {(start, average), (x, -inner), (y, inner)})
