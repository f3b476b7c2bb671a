"""Hypothesis strategies for small problems over the labels a and b.

Left to itself Hypothesis favours degenerate models, in which nearly every value is 0 or 1. So the strategies draw
a seed and build from that. A failing example is small from the start, and is not shrunk further.
"""

from fractions import Fraction
from random import Random

from hypothesis import strategies as st

from pyglue.core.mdp import Choice, Mdp
from pyglue.core.memory import Memory
from pyglue.core.policy import Policy
from pyglue.logic.formulas import (
    FALSE,
    STEPS,
    TRUE,
    Always,
    And,
    Atom,
    Comparison,
    Eventually,
    Iff,
    Implies,
    Next,
    Not,
    Or,
    Probability,
    Release,
    RewardBound,
    RewardBoundedUntil,
    Until,
    WeakUntil,
)

BOUNDS = [Fraction(bound) for bound in ("0", "1", "1/2", "1/2", "1/3", "2/3", "1/4", "3/4", "1/10", "9/10")]


def mdps(max_states=4, max_actions=2, memory=False, rewards=False):
    """With `memory`, half of them have two modes. With `rewards`, all have the reward "cost"."""
    return _seeded(_mdp, max_states, max_actions, memory, rewards)


def chains(max_states=4, memory=False, rewards=False):
    return mdps(max_states, 1, memory, rewards)


def layered_mdps():
    """With a few transient states, up to five closed sets, some of them periodic, and the rewards "cost" and "time".

    Half of the rewards are 0, so many cycles cost nothing.
    """
    return _seeded(_layered_mdp)


def path_formulas(depth=2, nested=True):
    """With at most `depth` operators above a literal. `nested` allows P inside."""
    return _seeded(_temporal, depth, nested)


def budgeted_untils(most):
    """With up to three bounds on the rewards of `layered_mdps` and on the steps, none of them above `most`."""
    return _seeded(_budgeted_until, most)


def state_formulas(depth=2, nested=True):
    """One bound on a path formula of that depth, or a Boolean combination of two."""
    return _seeded(_state, depth, nested)


def policies(mdp, deterministic=False):
    """With a choice in every mode and state."""
    return _seeded(_policy, mdp, deterministic)


@st.composite
def _seeded(draw, build, *arguments):
    return build(Random(f"{build.__name__} {draw(st.integers(0, 2**64))}"), *arguments)


def _distribution(random, targets):
    weights = [random.randint(1, 3) for _ in targets]
    return {target: Fraction(weight, sum(weights)) for target, weight in zip(targets, weights, strict=True)}


def _mdp(random, max_states, max_actions, memory, rewards):
    size = max(random.randint(1, max_states) for _ in range(4))
    states = range(size)
    # Traps that differ in their labels are what makes long-run properties uncertain.
    traps = states[size - min(size - 1, random.choice([0, 1, 2, 2, 2])) :]

    def choice(state, action):
        targets = random.sample(states, min(size, random.choice([1, 2, 2, 3, 3] if state else [2, 2, 3, 3, 4])))
        if state in traps:
            targets = [state]
        return Choice(f"act{action}", tuple(_distribution(random, targets).items()))

    def count(state):
        return 1 if state in traps else max(random.randint(1, max_actions) for _ in range(2))

    choices = [tuple(choice(state, action) for action in range(count(state))) for state in states]
    kinds = random.sample(["", "a", "b", "ab"], 4) + random.choices(["", "a", "b", "ab"], k=size)
    labels = {label: frozenset(state for state in states if label in kinds[size - 1 - state]) for label in "ab"}
    mdp = Mdp([f"s{state}" for state in states], 0, choices, labels)
    if rewards:
        mdp.rewards = {"cost": [tuple(Fraction(random.randint(0, 6), 2) for _ in enabled) for enabled in choices]}
    if memory and random.random() < 0.5:
        switches = {(mode, state): 1 - mode for mode in (0, 1) for state in states if random.random() < 0.5}
        mdp.memory = Memory(("m0", "m1"), random.randint(0, 1), switches)
    return mdp


def _layered_mdp(random):
    size = transient = random.randint(1, 4)
    ahead = []
    for length in random.choices([1, 2, 3, 4], k=random.randint(1, 5)):
        cycle, size = range(size, size + length), size + length
        is_periodic = random.random() < 0.4
        ahead += [[cycle[(place + 1) % length]] if is_periodic else cycle for place in range(length)]
    ahead = [[*range(transient), *range(size)]] * transient + ahead

    def choice(action, targets):
        drawn = sorted(set(random.choices(targets, k=3)))
        return Choice(f"act{action}", tuple(_distribution(random, drawn).items()))

    choices = [tuple(choice(action, targets) for action in range(random.randint(1, 2))) for targets in ahead]
    labels = {label: frozenset(random.sample(range(size), size // 2)) for label in "ab"}
    mdp = Mdp([f"s{state}" for state in range(size)], 0, choices, labels)
    mdp.rewards = {
        name: [tuple(Fraction(random.choice([0, 0, 0, 1, 2, 3]), unit) for _ in enabled) for enabled in choices]
        for name, unit in (("cost", 2), ("time", 1))
    }
    return mdp


def _policy(random, mdp, deterministic):
    def choose(enabled):
        count = 1 if deterministic else random.randint(1, len(enabled))
        return _distribution(random, random.sample(range(len(enabled)), count))

    modes = range(len(mdp.memory.modes) if mdp.memory else 1)
    choices = {(mode, state): choose(enabled) for mode in modes for state, enabled in enumerate(mdp.choices)}
    return Policy(mdp, mdp.memory, choices)


def _literal(random):
    if random.random() < 0.04:
        return random.choice([TRUE, FALSE])
    atom = Atom(random.choice("ab"))
    return random.choice(
        [atom, atom, Not(atom), Not(atom), And((Atom("a"), Not(Atom("b")))), Iff(Atom("a"), Atom("b"))]
    )


def _budgeted_until(random, most):
    def bound():
        name = random.choice(["cost", "cost", "time", "time", STEPS])
        comparison = random.choice([*Comparison, Comparison.LE, Comparison.LE])
        parts = 1 if name == STEPS else random.choice([1, 2, 3])
        return RewardBound(name, comparison, Fraction(max(random.choices(range(most * parts + 1), k=2)), parts))

    left = random.choice([TRUE, TRUE, Or((_literal(random), _literal(random)))])
    return RewardBoundedUntil(left, _literal(random), tuple(bound() for _ in range(random.choice([1, 1, 2, 2, 3]))))


def _boolean(random, left, right):
    both = (left, right)
    return random.choice([And(both), And(both), Or(both), Or(both), Implies(*both), Iff(*both), Not(And(both))])


def _temporal(random, depth, nested):
    if depth == 0:
        return _literal(random)
    first, second = _path(random, depth - 1, nested), _path(random, random.randrange(depth), nested)
    steps = random.randint(0, 3) if random.random() < 0.2 else None
    if depth > 1 and random.random() < 0.25:
        return _boolean(random, _temporal(random, depth - 1, nested), second)
    operator = random.choice([Next, Next, Eventually, Eventually, Always, Always, Until, Until, WeakUntil, Release])
    if operator is Next:
        return Next(first)
    if operator in (Eventually, Always):
        return operator(first, steps)
    return operator(*random.sample([first, second], 2), steps)


def _path(random, depth, nested):
    if depth and nested and random.random() < 0.25:
        return _bound(random, depth, nested)
    return _temporal(random, depth, nested)


def _bound(random, depth, nested):
    bound = random.choice(BOUNDS)
    informative = [comparison for comparison in Comparison if comparison.holds(0, bound) != comparison.holds(1, bound)]
    comparison = random.choice(informative if random.random() < 0.95 else list(Comparison))
    return Probability(comparison, bound, _temporal(random, depth, nested))


def _state(random, depth, nested):
    first = _bound(random, depth, nested)
    if random.random() < 0.5:
        return first
    second = _bound(random, random.randint(min(1, depth), depth), nested)
    return And((first, second)) if random.random() < 0.5 else _boolean(random, first, second)
