"""Bounds at and near the values of a policy are never refuted, on models too large or too stiff for brute force."""

from fractions import Fraction
from math import inf
from random import Random

import pytest
from generated import LITERALS, grid, path, seeds, some_policy, sparse

import pyglue

SECONDS = 2
TRIES, FOUND = 12, 3
MODELS = {
    "grid": lambda random: grid(random, random.randint(4, 14)),
    "sparse": lambda random: sparse(random, random.randint(20, 200)),
    "stiff": lambda random: sparse(random, random.choice([4, 5, 6, 8, 12, 30]), stiff=True),
}


def bound_near(random, policy, operator, body):
    """A bound that the policy meets in the initial state, exactly or only just."""
    value = pyglue.check(policy.mdp, f"{operator}=? [ {body} ]", policy)
    if value == inf:
        return f"{operator}>={10 ** random.randint(0, 20)} [ {body} ]"
    side = random.choice([-1, 1])
    threshold = value * (1 + side * random.choice([0, 0, Fraction(1, 10**12), Fraction(1, 10**6), Fraction(1, 50)]))
    threshold = min(threshold, 1) if operator == "P" else threshold
    strict = threshold != value and random.random() < 0.5
    return f"{operator}{'<' if side > 0 else '>'}{'' if strict else '='}{threshold} [ {body} ]"


def requirement(random, policy):
    literal = random.choice(LITERALS)
    match random.choice(["path", "path", "steps", "nested", "reward"]):
        case "path":
            return bound_near(random, policy, "P", path(random, random.randint(1, 2)))
        case "steps":
            return bound_near(random, policy, "P", f"F<={random.randint(1, 6)} {literal}")
        case "nested":
            inner = bound_near(random, policy, "P", path(random, 1))
            shape = random.choice(["F ({} & {})", "G ({} => {})", "{} U {}"])
            return bound_near(random, policy, "P", shape.format(literal, inner))
        case "reward":
            return bound_near(random, policy, 'R{"cost"}', f'F ("end" | {random.choice(["false", literal])})')


def is_found(random, kind):
    """Whether the search finds a policy in time for a problem that has one. It must not refute it."""
    mdp, deterministic = pyglue.mdp_from_dict(*MODELS[kind](random)), random.random() < 0.5
    planted = some_policy(random, mdp, deterministic, stiff=kind == "stiff")
    formula = " & ".join(requirement(random, planted) for _ in range(random.randint(1, 3)))
    assert pyglue.check(mdp, formula, planted)
    result = pyglue.solve(mdp, formula, deterministic=deterministic, time_limit=SECONDS)
    assert result.verdict != "unsat", formula
    if result.verdict == "unknown":
        assert "died" not in result.reason, formula
        return False
    assert pyglue.check(mdp, formula, result.policy), formula
    return True


@pytest.mark.parametrize("kind", MODELS)
@seeds(quick=1, slow=2)
def test_a_planted_policy_is_never_refuted(kind, seed):
    """A search that runs out of time shows nothing, so problems are drawn until enough of them have been solved."""
    random, found = Random(f"{kind} {seed}"), 0
    for _ in range(TRIES):
        found += is_found(random, kind)
        if found == FOUND:
            return
    pytest.fail(f"only {found} of {TRIES} searches found a policy")
