"""`memory="auto"` against Storm's optimum over all policies, and against planted policies with memory."""

import os
from fractions import Fraction
from random import Random

import pytest
from generated import LITERALS, distribution, path, seeded, sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from properties.test_optima_against_storm import storm_maximum
from properties.test_planted import bound_near

import pyglue
from pyglue.core.memory import Memory
from pyglue.core.policy import marginal

SHAPES = ("X {}", "F {}", "G {}", "{} U {}", "{} & {}", "{} | {}", "!{}", "G F {}", "F G {}")
AMPLE_SECONDS = 120


def ltl(random, depth):
    """The formula, and the same for Storm, with the step bounds written out."""
    if depth == 0:
        return (literal := random.choice(LITERALS)), literal
    first, second = ltl(random, depth - 1), ltl(random, random.randrange(depth))
    if random.random() < 0.85:
        shape = f"({random.choice(SHAPES)})"
        return shape.format(first[0], second[0]), shape.format(first[1], second[1])
    steps, (operator, step) = (
        random.randint(1, 3),
        random.choice([("F", "({0} | (X {2}))"), ("G", "({0} & (X {2}))"), ("U", "({0} | ({1} & (X {2})))")]),
    )
    unrolled = first[1]
    for _ in range(steps):
        unrolled = step.format(first[1], second[1], unrolled)
    return f"({second[0] if operator == 'U' else ''} {operator}<={steps} {first[0]})", unrolled


@pytest.mark.slow
@settings(max_examples=settings().max_examples if "PCTLSYNTH_EXAMPLES" in os.environ else 12)
@given(seed=st.integers(0, 2**32))
def test_the_optimum_is_storms(tmp_path_factory, seed):
    random = Random(seed)
    maximise = random.random() < 0.5
    for _ in range(4):  # Most random optima are 0 or 1, which test little.
        model, (formula, for_storm) = sparse(random, random.randint(4, 12)), ltl(random, random.choice([1, 2, 2, 3, 3]))
        most = storm_maximum(model, for_storm if maximise else f"!{for_storm}", tmp_path_factory)
        if 0 < most < 1:
            break
    mdp, query, optimum = pyglue.mdp_from_dict(*model), f"P=? [ {formula} ]", most if maximise else 1 - most
    result = pyglue.solve(mdp, memory="auto", **{"maximize" if maximise else "minimize": query})
    assert (result.value, result.bound, result.attained, result.scope) == (optimum, optimum, True, "any memory")
    assert pyglue.check(mdp, query, result.policy) == optimum
    sign, past = (">", optimum + Fraction(1, 10**12)) if maximise else ("<", optimum - Fraction(1, 10**12))
    assert pyglue.solve(mdp, f"P{sign}={optimum} [ {formula} ]", memory="auto").verdict == "sat"
    beyond = f"{sign}={past}" if 0 <= past <= 1 and random.random() < 0.5 else f"{sign}{optimum}"
    result = pyglue.solve(mdp, f"P{beyond} [ {formula} ]", memory="auto")
    assert (result.verdict, result.proof, result.scope) == ("unsat", "exact", "any memory")


def planted(random):
    """A policy with a few modes, half of the time with a coin for the mode at its start."""
    mdp, modes = pyglue.mdp_from_dict(*sparse(random, random.randint(5, 14))), range(random.randint(2, 3))
    pairs = [(mode, state) for mode in modes for state in range(len(mdp.names))]
    delta = {pair: random.choice(modes) for pair in pairs[1:] if random.random() < 0.25}
    choices = {pair: {random.randrange(len(mdp.choices[pair[1]])): Fraction(1)} for pair in pairs}
    draws = {}
    if random.random() < 0.5:
        draws[0, 0] = distribution(random, [(random.randrange(len(mdp.choices[0])), mode) for mode in modes])
        choices[0, 0] = marginal(draws[0, 0])
    return pyglue.Policy(mdp, Memory(tuple(f"m{mode}" for mode in modes), 0, delta), choices, draws)


def flat_bound(random, policy, kinds=("path", "path", "steps", "reward")):
    match random.choice(kinds):
        case "path":
            return bound_near(random, policy, "P", path(random, random.randint(1, 2), SHAPES))
        case "steps":
            return bound_near(random, policy, "P", f"F<={random.randint(1, 6)} {random.choice(LITERALS)}")
        case "reward":
            return bound_near(random, policy, 'R{"cost"}', f'F ("end" | {random.choice(["false", *LITERALS])})')


@seeded
def test_bounds_that_a_policy_with_memory_meets_are_met(seed):
    policy = planted(random := Random(seed))
    formula = " & ".join(flat_bound(random, policy) for _ in range(random.randint(2, 3)))
    result = pyglue.solve(policy.mdp, formula, memory="auto", time_limit=AMPLE_SECONDS)
    assert result.verdict == "sat", result.reason
    assert pyglue.check(policy.mdp, formula, result.policy)


@seeded
def test_nested_bounds_that_a_policy_with_memory_meets_are_not_refuted(seed):
    policy = planted(random := Random(seed))
    inner = flat_bound(random, policy, ("path", "steps"))
    shape = random.choice(["F ({} & {})", "G ({} => {})", "{} U {}"])
    nested = bound_near(random, policy, "P", shape.format(random.choice(LITERALS), inner))
    formula = f"{nested} & {flat_bound(random, policy)}"
    result = pyglue.solve(policy.mdp, formula, memory="auto", time_limit=2)
    assert result.verdict != "unsat"
    assert result.policy is None or pyglue.check(policy.mdp, formula, result.policy)
