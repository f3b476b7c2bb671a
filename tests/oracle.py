"""Brute force over policies, and problems whose thresholds sit where mistakes show."""

from contextlib import ExitStack, contextmanager
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, product
from math import inf, prod
from random import Random
from unittest.mock import patch

from hypothesis import assume
from hypothesis import strategies as st
from strategies import mdps, path_formulas, policies, state_formulas

from pyglue.checker.checker import Checker
from pyglue.core.mdp import Choice, Mdp
from pyglue.core.policy import Policy
from pyglue.logic.formulas import Always, And, Atom, Comparison, Eventually, Or, ProbabilityQuery, RewardQuery
from pyglue.questions.synthesis import synthesise
from pyglue.runtime.progress import Progress
from pyglue.search.request import Request
from pyglue.search.results import Result
from pyglue.tableau.options import Options

ENGINES = st.sampled_from(["default", "plain", "numeric", "propagator", "large", "branching"])


def policy_states(mdp):
    return list(product(range(len(mdp.memory.modes) if mdp.memory else 1), range(len(mdp.choices))))


def count_policies(mdp):
    return prod(len(mdp.choices[state]) for _, state in policy_states(mdp))


def uniform_policies(mdp, most_actions):
    """One total policy for each support."""

    def supports(state):
        places = range(len(mdp.choices[state]))
        return [dict.fromkeys(s, Fraction(1, n)) for n in range(1, most_actions + 1) for s in combinations(places, n)]

    pairs = policy_states(mdp)
    for choices in product(*(supports(state) for _, state in pairs)):
        yield Policy(mdp, mdp.memory, dict(zip(pairs, choices, strict=True)))


def deterministic_winners(mdp, formula):
    return [policy for policy in uniform_policies(mdp, 1) if Checker(policy).holds(formula)]


def reached_support(policy):
    """The pairs of a reachable policy state with a choice and an action used there."""
    pairs = [pair for pair in Checker(policy).reachable() if len(policy.mdp.choices[pair[1]]) > 1]
    return frozenset((pair, action) for pair in pairs for action in policy.choices[pair])


@contextmanager
def engine(name):
    """Small problems rarely get as far as the numeric code, or past steering, unless they are made to."""
    with ExitStack() as stack:
        if name in ("numeric", "propagator", "large", "branching"):
            stack.enter_context(patch.multiple("pyglue.search.run", TINY=0, _MANY_BOUNDS=inf))
        if name == "large":
            stack.enter_context(patch("pyglue.search.loop.MOST_EXACT_STATES", 0))
        if name == "branching":
            stack.enter_context(patch("pyglue.questions.narrowing.TINY", 0))
            stack.enter_context(patch("pyglue.search.loop._MOST_FOR_Z3", 0))
            stack.enter_context(patch("pyglue.search.run._LEAST_SECONDS_IN_A_ROW", 0.02))
        if name in ("propagator", "branching"):
            stack.enter_context(patch("pyglue.search.rounds.Steering.rounds", lambda *_, **__: iter(())))
        yield


def solved(mdp, formula, how="default", *, deterministic=False, solver="auto", rules=(), **request):
    options = Options.of(deterministic=deterministic, solver=solver, rules=rules, prune=how != "plain")
    result = Result()
    with engine(how):
        for event in synthesise(mdp, Request(formula=formula, options=options, **request), Progress(), values=False):
            result.record(event)
    return result


@st.composite
def dense_mdps(draw, max_states=8):
    """Few traps and many sure moves, so that large end components are the rule."""
    random = Random(draw(st.integers(0, 2**64)))
    size = random.randint(3, max_states)

    def choice(action):
        targets = random.sample(range(size), random.choice([1, 1, 2]))
        return Choice(f"act{action}", tuple((target, Fraction(1, len(targets))) for target in targets))

    choices = [tuple(map(choice, range(random.choice([1, 2, 2, 3])))) for _ in range(size)]
    labels = {label: frozenset(state for state in range(size) if random.random() < 0.4) for label in "ab"}
    cost = [tuple(Fraction(random.choice([0, 0, 1, 2])) for _ in enabled) for enabled in choices]
    return Mdp([f"s{state}" for state in range(size)], 0, choices, labels, {"cost": cost})


@st.composite
def small_mdps(draw, max_states=6, most_policies=64, memory=True):
    with_traps = mdps(max_states, draw(st.sampled_from([2, 2, 3])), memory=memory, rewards=True)
    mdp = draw(with_traps | dense_mdps(max_states))
    if count_policies(mdp) > most_policies:
        mdp = replace(mdp, memory=None)
    assume(1 < count_policies(mdp) <= most_policies)
    return mdp


@st.composite
def queries(draw, depth=2):
    if draw(st.sampled_from(range(6))) == 5:
        return RewardQuery("cost", draw(st.sampled_from([Atom("a"), Or((Atom("a"), Atom("b")))])))
    if draw(st.booleans()):
        return ProbabilityQuery(draw(path_formulas(depth)))
    inner, literal = draw(state_formulas(1)), draw(path_formulas(0))
    shapes = [Always(Or((literal, inner))), Eventually(And((literal, inner))), Eventually(literal), Always(inner)]
    return ProbabilityQuery(draw(st.sampled_from([*shapes, Eventually(Always(literal)), Always(Eventually(inner))])))


@st.composite
def bounds_at(draw, policy, comparisons=tuple(Comparison), most=3):
    """A conjunction of bounds whose thresholds are the policy's own values."""
    checker, bounds = Checker(policy), []
    for query in draw(st.lists(queries(), min_size=1, max_size=most)):
        value = checker.value(query)
        informative = [c for c in comparisons if value not in (0, 1) or c.holds(0, value) != c.holds(1, value)]
        bounds.append(
            query.bounded(Comparison.GE, Fraction(5))
            if value == inf
            else query.bounded(draw(st.sampled_from(informative)), value)
        )
    return And(tuple(bounds))


@st.composite
def problems(draw, **sizes):
    mdp = draw(small_mdps(**sizes))
    if draw(st.booleans()):
        return mdp, draw(state_formulas(draw(st.sampled_from([2, 2, 3]))))
    return mdp, draw(bounds_at(draw(policies(mdp, deterministic=True))))
