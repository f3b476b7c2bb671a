"""Mid-size and stiff models, and formulas as text, for tests that use the public API alone."""

import os
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import pytest
from hypothesis import settings

import pyglue

LITERALS = ['"a"', '"b"', '(!"a")', '(!"b")', '("a" & !"b")', '("a" | "b")']


def seeds(quick, slow):
    """Runs a test once for each seed: so many always, and so many more under the mark `slow`.

    PCTLSYNTH_EXAMPLES scales the slow ones, and PCTLSYNTH_SEED picks others.
    """
    first = 10**6 * int(os.environ.get("PCTLSYNTH_SEED", "0"))
    more = range(first + quick, first + quick + slow * settings().max_examples // 20)
    marked = [pytest.param(seed, marks=pytest.mark.slow) for seed in more]
    return pytest.mark.parametrize("seed", [*range(first, first + quick), *marked])


seeded = seeds(quick=2, slow=4)


class Model(NamedTuple):
    """The arguments of mdp_from_dict. The states are 0, 1, and so on."""

    transitions: dict
    initial: int
    labels: dict
    rewards: dict


def distribution(random, outcomes, stiff=False):
    weights = dict.fromkeys(outcomes, 0)
    for outcome in outcomes:
        weights[outcome] += Fraction(random.randint(1, 4), 10 ** random.choice([0, 0, 6, 9, 12]) if stiff else 1)
    return {outcome: weight / sum(weights.values()) for outcome, weight in weights.items()}


def sparse(random, size, stiff=False):
    def choices():
        actions = "xyz"[: random.choice([1, 2, 2, 3])]
        return {
            one: distribution(random, random.choices(range(size), k=random.randint(2, 3)), stiff) for one in actions
        }

    return _finished(random, {state: choices() for state in range(size)}, stiff)


def grid(random, side):
    slip = Fraction(1, random.choice([5, 10, 100]))

    def move(x, y, right, down):
        successors = {}
        for (dx, dy), share in (((right, down), 1 - 2 * slip), ((down, right), slip), ((-down, -right), slip)):
            target = min(max(x + dx, 0), side - 1) * side + min(max(y + dy, 0), side - 1)
            successors[target] = successors.get(target, 0) + share
        return successors

    ways = {"east": (1, 0), "west": (-1, 0), "south": (0, 1), "north": (0, -1)}
    cells = product(range(side), repeat=2)
    return _finished(random, {x * side + y: {name: move(x, y, *ways[name]) for name in ways} for x, y in cells}, False)


def _finished(random, transitions, stiff):
    """Traps that differ in their labels keep the probabilities off 0 and 1."""
    others = range(1, len(transitions))
    traps = random.sample(others, max(3, len(others) // 6))
    transitions |= {trap: {"stay": {trap: Fraction(1)}} for trap in traps}
    labels = {
        label: {own, *random.sample(others, len(others) // 4)} - {traps[2]}
        for label, own in zip("ab", traps, strict=False)
    }
    costs = {
        state: {action: random.randint(0, 5) * Fraction(10) ** (stiff * random.randint(-12, 15)) for action in actions}
        for state, actions in transitions.items()
    }
    return Model(transitions, 0, labels | {"end": set(traps)}, {"cost": costs})


def some_policy(random, mdp, deterministic, stiff=False):
    def choose(count):
        places = random.sample(range(count), 1 if deterministic else random.randint(1, count))
        return distribution(random, places, stiff)

    return pyglue.Policy(mdp, None, {(0, state): choose(len(enabled)) for state, enabled in enumerate(mdp.choices)})


def path(random, depth, shapes=("X {}", "F {}", "G {}", "{} U {}", "{} & {}", "{} | {}")):
    """Storm reads it too."""
    if depth == 0:
        return random.choice(LITERALS)
    parts = path(random, depth - 1, shapes), path(random, random.randrange(depth), shapes)
    return f"({random.choice(shapes).format(*parts)})"
