"""Reward bounds on F, G and U: the tableau against the checker, optima against Storm, verdicts against brute force."""

from dataclasses import replace
from fractions import Fraction
from itertools import product
from random import Random

import pytest
from generated import seeds
from oracle import count_policies, deterministic_winners, solved
from properties.test_calculus import require_the_checkers_values
from strategies import _budgeted_until, _layered_mdp, _literal, _mdp, _policy

import pyglue
from pyglue.checker.checker import Checker
from pyglue.core.memory import Memory
from pyglue.core.space import PolicySpace
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.formulas import (
    STEPS,
    TRUE,
    Always,
    And,
    Atom,
    Comparison,
    Eventually,
    Implies,
    Next,
    Not,
    Or,
    Probability,
    ProbabilityQuery,
    RewardBound,
    Until,
)
from pyglue.search.confirmation import by_the_checker
from pyglue.search.search import Search
from pyglue.tableau.options import Options

TRIES = 30


def some_mdp(random):
    """It has the rewards "cost" and "time", half of which are 0."""
    if random.random() < 0.5:
        return _layered_mdp(random)
    mdp, amounts = _mdp(random, 6, 2, False, False), [Fraction(one) for one in ("0", "0", "0", "1/2", "1", "2")]
    mdp.rewards = {
        name: [tuple(random.choices(amounts, k=len(own))) for own in mdp.choices] for name in ("cost", "time")
    }
    return mdp


def with_two_modes(random, mdp):
    switches = {
        (mode, state): 1 - mode for mode, state in product((0, 1), range(len(mdp.names))) if random.random() < 0.3
    }
    return replace(mdp, memory=Memory(("m0", "m1"), 0, switches))


def some_path(random, depth=2, nested=False):
    """A reward bound, alone or with other operators above, beside or below it."""
    until = _budgeted_until(random, 3)
    if random.random() < 0.15:
        until = replace(until, right=random.choice([Next, Always, Eventually])(until.right))
    path = until if random.random() < 0.6 else Not(until)
    if nested and random.random() < 0.4:
        path = Probability(Comparison.GE, Fraction(random.randint(1, 4), 4), path)
    for _ in range(random.randint(isinstance(path, Probability), depth)):
        other = random.choice([_literal(random), Always(Eventually(_literal(random))), _budgeted_until(random, 1)])
        above = [Next(path), Eventually(path), Always(path), Always(Implies(_literal(random), path)), Not(path)]
        path = random.choice([*above, *above[1:4], And((path, other)), Or((path, other)), Until(other, path)])
    return path


def first_uncertain(draw):
    """Most random probabilities are 0 or 1, which test little. `draw` returns one, and the case that has it."""
    for _ in range(TRIES):
        if 0 < (case := draw())[0] < 1:
            break
    return case


def planted(random, mdp, *, deterministic=False, nested=False):
    policy, path = _policy(random, mdp, deterministic), some_path(random, nested=nested)
    return Checker(policy).value(ProbabilityQuery(path)), policy, path


@seeds(quick=6, slow=30)
def test_every_node_has_the_probability_of_its_formulas(seed):
    random = Random(f"nodes {seed}")
    _, policy, path = first_uncertain(lambda: planted(random, with_two_modes(random, some_mdp(random)), nested=True))
    require_the_checkers_values(policy, path)


def storm_optimum(mdp, until, direction, folder):
    stormpy = pytest.importorskip("stormpy")
    moves = [(state, place, own) for state, enabled in enumerate(mdp.choices) for place, own in enumerate(enabled)]
    lines = ["mdp", "module model", f"s:[0..{len(mdp.names)}] init 0;"]
    for state, place, choice in moves:
        lines.append(f"[a{place}] s={state} -> " + " + ".join(f"{p}:(s'={t})" for t, p in choice.successors) + ";")
    lines.append("endmodule")
    for name, own in mdp.labels.items():
        lines.append(f'label "{name}" = {" | ".join(["false", *(f"s={one}" for one in own)])};')
    for name, own in mdp.rewards.items():
        lines += [f'rewards "{name}"', *(f"[a{place}] s={s} : {own[s][place]};" for s, place, _ in moves), "endrewards"]
    (file := folder / "model.nm").write_text("\n".join(lines))
    program = stormpy.parse_prism_program(str(file))
    properties = stormpy.parse_properties(f"P{direction}=? [ {until} ]", program)
    built = stormpy.build_model[stormpy.Rational](program, properties)
    return Fraction(
        str(stormpy.model_checking(built, properties[0], only_initial_states=True).get_value(built.initial_states[0]))
    )


def optimum(mdp, path, direction):
    """That of `memory="auto"`, which a policy attains."""
    result = pyglue.solve(mdp, memory="auto", **{f"{direction}imize": (query := f"P=? [ {path} ]")})
    assert (result.bound, result.attained, result.scope) == (result.value, True, "any memory")
    assert pyglue.check(mdp, query, result.policy) == result.value
    return result.value


@seeds(quick=5, slow=30)
def test_the_optimum_is_storms(tmp_path, seed):
    random = Random(f"storm {seed}")
    direction, literals = random.choice(["max", "min"]), [Atom("a"), Atom("b"), Not(Atom("a")), Not(Atom("b"))]

    def draw():
        mdp, until = some_mdp(random), _budgeted_until(random, 4)
        # Storm takes a lower bound only on an F, and no upper bound that nothing meets.
        lefts = [TRUE] if any(one.comparison.is_lower_bound for one in until.bounds) else [TRUE, *literals]
        until = replace(until, left=random.choice(lefts), right=random.choice(literals))
        bounds = [replace(one, bound=one.bound or 1) if one.comparison == "<" else one for one in until.bounds]
        if all(one.name == STEPS for one in bounds):
            bounds.append(RewardBound("time", Comparison.LE, Fraction(random.randint(0, 6))))
        until = replace(until, bounds=tuple(bounds))
        return storm_optimum(mdp, until, direction, tmp_path), mdp, until

    expected, mdp, until = first_uncertain(draw)
    assert optimum(mdp, until, direction) == expected


@seeds(quick=4, slow=20)
def test_beside_other_operators_the_optimum_is_attained_and_no_policy_beats_it(seed):
    random = Random(f"ltl {seed}")
    value, policy, path = first_uncertain(
        lambda: planted(random, with_two_modes(random, some_mdp(random)), deterministic=True)
    )
    mdp = replace(policy.mdp, memory=None)
    assert optimum(mdp, path, "min") <= value <= optimum(mdp, path, "max")


@pytest.mark.parametrize("how", ["plain", "numeric"])
@seeds(quick=2, slow=15)
def test_with_a_given_memory_the_verdict_is_that_of_brute_force(seed, how):
    random = Random(f"given {seed}")

    def draw():
        mdps = (random.choice([mdp := some_mdp(random), with_two_modes(random, mdp)]) for _ in range(1000))
        return planted(
            random, next(one for one in mdps if 2 <= count_policies(one) <= 32), deterministic=True, nested=True
        )

    value, policy, path = first_uncertain(draw)
    for comparison in Comparison:
        formula = Probability(comparison, value, path)
        result = solved(policy.mdp, formula, how, deterministic=True)
        expected = "sat" if any(True for _ in deterministic_winners(policy.mdp, formula)) else "unsat"
        assert (result.verdict, result.proof) == (expected, "exact"), formula


@seeds(quick=4, slow=20)
def test_a_large_policy_is_confirmed_without_the_nodes_that_are_late(seed):
    random = Random(f"late {seed}")
    value, policy, path = first_uncertain(lambda: planted(random, some_mdp(random), deterministic=True, nested=True))
    space = PolicySpace.of(policy.mdp, DEFAULT_LIMITS)
    weights = space.weights({state: shares for (_, state), shares in policy.choices.items()})
    for comparison in (Comparison.GE, Comparison.LE):
        with Search(space, Probability(comparison, value, path), Options()) as search:
            assert by_the_checker(search, search.facts(weights > 0), weights, None)


@seeds(quick=2, slow=15)
def test_a_promise_that_a_policy_with_memory_keeps_is_not_refuted(seed):
    random = Random(f"promise {seed}")

    def draw():
        mdp = with_two_modes(random, some_mdp(random))
        checker, query = Checker(_policy(random, mdp, True)), ProbabilityQuery(_budgeted_until(random, 3))
        values = checker.values(query, [pair for pair in checker.reachable() if pair[1] in mdp.labels["a"]])
        return min(values.values(), default=0), mdp, query, checker

    least, mdp, query, checker = first_uncertain(draw)
    promise = Always(Implies(Atom("a"), query.bounded(Comparison.GE, least)))
    goal = ProbabilityQuery(_budgeted_until(random, 3))
    formula = f"P>=1 [ {promise} ] & {goal.bounded(Comparison.GE, checker.value(goal))}"
    result = pyglue.solve(mdp := replace(mdp, memory=None), formula, memory="auto", time_limit=5)
    assert result.verdict != "unsat"
    assert result.policy is None or pyglue.check(mdp, formula, result.policy)
