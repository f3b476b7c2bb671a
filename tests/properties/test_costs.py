"""Costs and starts: the checker against the definitions, and all else against the checker."""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import product
from math import isinf
from random import Random

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracle import ENGINES, queries, small_mdps, solved, uniform_policies
from strategies import path_formulas, policies

from pyglue import explain, solve
from pyglue.checker.checker import Checker
from pyglue.core.arrays import Column
from pyglue.core.mdp import Choice, Mdp, Rewards
from pyglue.core.space import PolicySpace
from pyglue.core.validation import validate
from pyglue.errors import InputError
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic import formulas as f
from pyglue.logic.formulas import TRUE, And, Atom, Comparison, Cumulative, Eventually, Instantaneous, Next, RewardQuery
from pyglue.logic.reward_kinds import kind_of
from pyglue.programs.points import violated
from pyglue.questions.synthesis import synthesise
from pyglue.runtime.progress import Progress
from pyglue.search.confirmation import truths_under
from pyglue.search.request import Goal, Request, at_least_as_good
from pyglue.search.results import Result
from pyglue.search.search import Search
from pyglue.tableau.gamma import Gamma
from pyglue.tableau.options import Options

FEWER = settings(max_examples=max(settings().max_examples // 3, 1))
A, B = Atom("a"), Atom("b")
STEPS = st.integers(0, 4)
DISCOUNTED = st.sampled_from([Fraction(1, 2), Fraction(9, 10)]).map(lambda discount: Cumulative(None, discount))
FINITE = STEPS.map(Cumulative) | STEPS.map(Instantaneous) | DISCOUNTED
CO_SAFE = st.sampled_from(
    [A, Eventually(And((A, Eventually(B)))), And((Eventually(A), Eventually(B))), Eventually(Next(A))]
) | path_formulas(2, nested=False).filter(f.is_co_safe)
GOALS = st.sampled_from([FINITE, FINITE, st.just(Cumulative()), CO_SAFE]).flatmap(lambda goals: goals)


@st.composite
def models(draw, starts=("state",), **sizes):
    """Rewards of either sign or both, often 0 in traps, and perhaps an added start state."""
    mdp, random = draw(small_mdps(**sizes)), Random(draw(st.integers(0, 2**64)))
    amounts = random.choice([[0, 0, 1, 2, 5], [0, 0, -1, -3], [0, 1, -1, 4, -2]])
    size, start, choices = len(mdp.choices), draw(st.sampled_from(starts)), list(mdp.choices)
    is_quiet = [random.random() < 0.8 and all(len(c.successors) == 1 for c in own) for own in choices]
    own = [Fraction(0 if quiet else random.choice([0, *amounts])) for quiet in is_quiet]
    rows = [tuple(own[s] + (not is_quiet[s]) * random.choice(amounts) for _ in choices[s]) for s in range(size)]
    assume(size > 1)
    if start != "state":
        first, second = random.sample(range(size), 2)
        choices.append((Choice("start", ((first, Fraction(1, 3)), (second, Fraction(2, 3)))),))
        own, rows = [*own, Fraction(0)], [*rows, (Fraction(0),)]
    rewards = Rewards.of(rows)
    return Mdp(
        [f"s{state}" for state in range(len(choices))],
        0 if start == "state" else size,
        choices,
        dict(mdp.labels),
        {"cost": Rewards(rewards.first_choice, rewards.amounts, Column.of(own))},
        memory=mdp.memory,
        start=start,
    )


ANY_START = models(("state", "state", "distribution", "each"), max_states=5, most_policies=32)


def query_on(data, mdp, goals=GOALS):
    query = RewardQuery("cost", data.draw(goals))
    with suppress(InputError):
        validate(mdp, query)
        return query
    return RewardQuery("cost", data.draw(FINITE))


def bound_met_by(data, policy, query, comparisons=(Comparison.GE, Comparison.LE)):
    """With the policy's own value as the threshold."""
    comparison = data.draw(st.sampled_from(comparisons))
    value = Checker(policy).value(query, least=comparison.is_lower_bound)
    if isinstance(value, float):
        return at_least_as_good(Goal(query, comparison.is_lower_bound), value)
    return query.bounded(comparison, value)


def steps_from(policy, at):
    """The probability, reward and successor of each step."""
    mdp, (mode, state) = policy.mdp, at
    after = policy.memory.after(mode, state) if policy.memory else 0
    for action, share in policy.choices[at].items():
        for target, probability in mdp.choices[state][action].successors:
            yield share * probability, mdp.rewards["cost"][state][action], (after, target)


def by_iteration(policy, first, steps, earns=1, discount=1):
    values = {at: first(at) for at in policy.choices}
    for _ in range(steps):
        values = {
            at: sum(p * (earns * reward + discount * values[to]) for p, reward, to in steps_from(policy, at))
            for at in values
        }
    return values


@FEWER
@given(st.data(), models())
def test_the_checker_follows_the_definitions(data, mdp):
    policy, steps = data.draw(policies(mdp)), data.draw(STEPS)
    checker, own = Checker(policy), mdp.reward("cost").of_states

    def values(goal):
        return checker.values(RewardQuery("cost", goal), policy.choices)

    assert values(Cumulative(steps)) == by_iteration(policy, lambda _: 0, steps)
    assert values(Instantaneous(steps)) == by_iteration(policy, lambda at: own[at[1]], steps, earns=0)
    discounted = values(data.draw(DISCOUNTED.map(lambda goal: replace(goal, discount=Fraction(9, 10)))))
    assert discounted == by_iteration(policy, discounted.get, 1, discount=Fraction(9, 10))
    with suppress(InputError):
        total = values(Cumulative())
        early, late = (by_iteration(policy, lambda _: 0.0, steps) for steps in (150, 300))
        for at, value in total.items():
            growth = late[at] - early[at]
            assert growth * value > 0 if isinf(value) else abs(late[at] - value) <= 10 * abs(growth) + 1e-6


@FEWER
@given(st.data(), models())
def test_floats_never_misjudge_a_bound(data, mdp):
    policy, query = data.draw(policies(mdp)), query_on(data, mdp)
    value = Checker(policy).value(query)
    for comparison, shift in product(Comparison, (0, Fraction(1, 10**17), -Fraction(1, 10**17), 1, -1)):
        bound = shift + (0 if isinf(value) else value)
        assert Checker(policy).holds(query.bounded(comparison, bound)) == comparison.holds(value, bound)


@FEWER
@given(st.data(), models(("distribution", "each")))
def test_a_start_weighs_or_takes_the_worst(data, mdp):
    policy, query = data.draw(policies(mdp)), query_on(data, mdp) if data.draw(st.booleans()) else data.draw(queries())
    assume(
        isinstance(query, f.ProbabilityQuery)
        or not mdp.costs.can_be_negative("cost", A)
        or not kind_of(query.goal).has_goal
    )
    checker, steps = Checker(policy), list(steps_from(policy, (policy.start_mode, mdp.initial)))
    values = checker.values(query, [to for _, _, to in steps])
    weighed = sum(p * values[to] for p, _, to in steps)
    assert checker.value(query, least=True) == (min(values.values()) if mdp.start == "each" else weighed)


@FEWER
@given(st.data(), ANY_START)
def test_the_program_has_the_value_of_the_checker(data, mdp):
    policy, query = data.draw(policies(mdp)), query_on(data, mdp)
    checker, space = Checker(policy), PolicySpace.of(mdp, DEFAULT_LIMITS)
    formula = And(tuple(bound_met_by(data, policy, query, [one]) for one in (Comparison.GE, Comparison.LE)))
    with Search(space, formula, Options()) as search:
        facts = search.facts(space.used(dict(enumerate(map(policy.choices.get, space.pairs)))))
        tableau = search.ground(facts, truths_under(search, checker, facts))
        with tableau.solving([]) as handle:
            (answer,) = map(tableau.read, handle)
    gamma = Gamma(answer)
    point = [policy.choices[space.pairs[q]][move] for q, move in sorted(gamma.variables, key=gamma.variables.get)]
    assert violated(gamma.program, point) == []


@FEWER
@given(st.data(), ANY_START, ENGINES)
def test_deterministic_verdicts_are_those_of_brute_force(data, mdp, how):
    bounds = [
        bound_met_by(data, data.draw(policies(mdp, deterministic=True)), query, tuple(Comparison))
        for query in (query_on(data, mdp), query_on(data, mdp) if data.draw(st.booleans()) else data.draw(queries(1)))
        if isinstance(query, f.ProbabilityQuery) or not kind_of(query.goal).has_goal or is_valid(mdp, query)
    ]
    formula = And((TRUE, *bounds))
    if data.draw(st.sampled_from([False, False, True])):
        formula = f.Probability(
            Comparison.GE, Fraction(1, 2), data.draw(st.sampled_from([Eventually, Next, f.Always]))(formula)
        )
    exists = any(Checker(policy).holds(formula) for policy in uniform_policies(mdp, 1))
    assert solved(mdp, formula, how, deterministic=True).verdict == ("sat" if exists else "unsat")


def is_valid(mdp, query):
    with suppress(InputError):
        return not validate(mdp, query)
    return False


@FEWER
@given(st.data(), ANY_START, ENGINES, st.booleans())
def test_deterministic_optima_are_those_of_brute_force(data, mdp, how, maximise):
    query = query_on(data, mdp)
    values = [Checker(policy).value(query, least=maximise) for policy in uniform_policies(mdp, 1)]
    result = solved(mdp, TRUE, how, deterministic=True, goal=Goal(query, maximise))
    assert result.value == result.bound == (max if maximise else min)(values)


@FEWER
@given(st.data(), models(("state", "distribution"), max_states=4, most_policies=8), ENGINES)
def test_a_planted_policy_is_never_refuted(data, mdp, how):
    policy = data.draw(policies(mdp))
    formula = And(tuple(bound_met_by(data, policy, query_on(data, mdp)) for _ in range(2)))
    assert solved(mdp, formula, how).verdict != "unsat"


def with_any_memory(mdp, goal):
    result = Result()
    for event in synthesise(mdp, Request(formula=TRUE, goal=goal, options=Options(any_memory=True)), Progress()):
        result.record(event)
    return result


@FEWER
@given(st.data(), models(("state", "distribution"), memory=False), st.booleans())
def test_the_optimum_with_any_memory_is_that_of_value_iteration(data, mdp, maximise):
    goal, rewards = data.draw(FINITE), mdp.reward("cost")
    is_instant, discount = isinstance(goal, Instantaneous), float(getattr(goal, "discount", 1))
    values = list(rewards.of_states) if is_instant else [0] * len(mdp.names)
    for _ in range(400 if goal.steps is None else goal.steps):
        values = [
            (max if maximise else min)(
                (not is_instant) * reward + discount * sum(p * values[target] for target, p in choice.successors)
                for choice, reward in zip(choices, rewards[state], strict=True)
            )
            for state, choices in enumerate(mdp.choices)
        ]
    starts = [(0, 1)] if mdp.start == "state" else mdp.choices[mdp.initial][0].successors
    result = with_any_memory(mdp, Goal(RewardQuery("cost", goal), maximise))
    assert result.value == result.bound == pytest.approx(sum(p * values[state] for state, p in starts), abs=1e-9)


@FEWER
@given(st.data(), models(("state", "distribution"), memory=False), st.booleans())
def test_the_optimum_with_any_memory_is_attained_and_needs_none_for_a_total(data, mdp, maximise):
    query = query_on(data, mdp, st.just(Cumulative()) | CO_SAFE)
    best = (max if maximise else min)(Checker(policy).value(query) for policy in uniform_policies(mdp, 1))
    result = with_any_memory(mdp, Goal(query, maximise))
    assert result.value == result.bound
    assert (
        result.value == best
        if kind_of(query.goal).is_total
        else (result.value - best) * (2 * maximise - 1) >= 0 or isinf(best)
    )


@FEWER
@given(st.data(), models(memory=False), st.integers(2, 4), st.integers(0, 2), st.booleans())
def test_a_delay_is_its_chain_of_nexts(data, mdp, steps, length, is_until):
    checker, ahead = Checker(data.draw(policies(mdp))), f.Until(A, B, length)
    guard = f.Always(A, steps - 1) if is_until else Eventually(B, steps - 1)
    chain = ahead
    for _ in range(steps):
        chain = Next(chain)
    connective = And if is_until else f.Or
    short, long = connective((guard, Next(ahead, steps))), connective((guard, chain, guard))
    assert checker.value(f.ProbabilityQuery(short)) == checker.value(f.ProbabilityQuery(long))


def line(rewards):
    """A path whose last state loops. Only the second state has the label a."""
    last = len(rewards) - 1
    choices = [(Choice("go", ((min(state + 1, last), Fraction(1)),)),) for state in range(last + 1)]
    labels = {"a": frozenset([1]), "b": frozenset([last])}
    return Mdp([f"s{s}" for s in range(last + 1)], 0, choices, labels, {"cost": [(Fraction(r),) for r in rewards]})


def test_a_sum_that_may_not_exist_is_refused_with_the_form_to_use():
    with pytest.raises(InputError, match="use C, C<=k or Cdiscount"):
        validate(line([1, 2, -1]), RewardQuery("cost", A))
    validate(line([1, 2, -1]), RewardQuery("cost", Next(Next(Eventually(B)))))
    swinging = replace(line([1, -1]), choices=[(Choice("go", ((1 - state, Fraction(1)),)),) for state in (0, 1)])
    with pytest.raises(InputError, match="use C<=k or Cdiscount"):
        validate(swinging, RewardQuery("cost", Cumulative()))


def test_the_added_step_is_not_counted_or_explained():
    mdp = replace(line([0, 1, 2, 0]), start="distribution")
    explanation = explain(mdp, 'P>=1 [ F "b" ] & R<=1 [ C<=1 ]', effort=600)
    assert explanation.result.achieved == [{'P>=1 [ F "b" ]': 1, "R<=1 [ C<=1 ]": 1}]
    assert solve(mdp, 'P>=1 [ F "b" ]').steps[0].expected == pytest.approx(2)


@pytest.mark.parametrize("goal", ['F "b"', 'F ("a" & F "b")', 'X "a"', "C", "C<=2", "I=2", "Cdiscount=0.5"])
def test_a_reward_that_is_asked_nowhere_is_explained(goal):
    assert explain(line([1, 2, 0]), f'"a" => R<=1 [ {goal} ]', effort=600).holds


def test_a_long_delay_needs_no_recursion():
    formula = f.Probability(Comparison.GE, Fraction(1, 2), Next(Eventually(B, 10), 1200))
    assert solved(line([0, 0, 0]), formula, "numeric").verdict == "sat"
