"""Reward bounds by hand, and against plain LTL on a chain whose states say what the last step cost."""

from dataclasses import replace
from fractions import Fraction
from itertools import count

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from strategies import budgeted_untils, layered_mdps, path_formulas, policies

from pyglue import check, solve
from pyglue.checker import tally
from pyglue.checker.checker import Checker
from pyglue.core.mdp import Choice, Mdp
from pyglue.core.memory import Memory
from pyglue.core.policy import Policy
from pyglue.errors import LimitError
from pyglue.logic import formulas as f
from pyglue.logic.parser import parse_formula, parse_query

NAMES = ("cost", "time", f.STEPS)
_MOST_UNTILS = 8
"""A longer unrolling takes seconds to check."""


def with_costs_as_labels(policy):
    """A state is a state of the model and the amounts of the step into it. Each tuple of amounts is a label."""
    mdp = policy.mdp

    def steps(state):
        for action, share in policy.choices[0, state].items():
            amounts = (mdp.rewards["cost"][state][action], mdp.rewards["time"][state][action], 1)
            yield from (((target, amounts), share * p) for target, p in mdp.choices[state][action].successors)

    states = [(0, None), *dict.fromkeys(pair for state in range(len(mdp.names)) for pair, _ in steps(state))]
    choices = []
    for state, _ in states:
        row = dict.fromkeys((states.index(pair) for pair, _ in steps(state)), 0)
        for pair, probability in steps(state):
            row[states.index(pair)] += probability
        choices.append((Choice("go", tuple(row.items())),))
    labels = {name: frozenset(i for i, (s, _) in enumerate(states) if s in mdp.labels[name]) for name in "ab"}
    costs = list(dict.fromkeys(amounts for _, amounts in states[1:]))
    labels |= {str(amounts): frozenset(i for i, (_, c) in enumerate(states) if c == amounts) for amounts in costs}
    return Policy(Mdp(list(map(str, states)), 0, choices, labels), None, {}), costs


def unrolled(formula, costs):
    """The same formula without reward bounds. Steps that leave the bounds as they are become a plain until."""
    if not isinstance(formula, f.RewardBoundedUntil):
        return f.mapped(formula, lambda part: unrolled(part, costs))
    left, right = unrolled(formula.left, costs), unrolled(formula.right, costs)

    def after(bound, amounts):
        if bound.comparison.is_lower_bound and bound.comparison.holds(0, bound.bound):
            return bound
        return replace(bound, bound=bound.bound - amounts[NAMES.index(bound.name)])

    sizes = count()

    def until(bounds):
        unmet = [bound for bound in bounds if not bound.comparison.holds(0, bound.bound)]
        if any(not bound.comparison.is_lower_bound for bound in unmet):
            return f.FALSE
        assume(next(sizes) < _MOST_UNTILS)
        steps = {}
        for amounts in costs:
            steps.setdefault(tuple(after(bound, amounts) for bound in bounds), []).append(f.Atom(str(amounts)))
        free = f.Next(f.Or(tuple(steps.pop(bounds, [f.FALSE]))))
        paid = f.Or((f.FALSE, *(f.And((f.Or(tuple(labels)), until(rest))) for rest, labels in steps.items())))
        return f.Until(f.And((left, free)), f.Or((f.FALSE if unmet else right, f.And((left, f.Next(paid))))))

    return until(formula.bounds)


SHAPES = [
    lambda one, other: one,
    lambda one, other: f.Always(one),
    lambda one, other: f.Always(f.Implies(f.Atom("a"), one)),
    lambda one, other: f.Eventually(f.Always(f.Not(one))),
    lambda one, other: f.Until(other, one),
    lambda one, other: f.Until(one, other, 2),
    lambda one, other: f.And((one, other)),
    lambda one, other: f.Iff(one, other),
    lambda one, other: f.Iff(one, f.Next(one)),
    lambda one, other: f.Or((f.Next(one), f.Not(other))),
    lambda one, other: replace(one, left=f.Or((one.left, other))),
    lambda one, other: f.Eventually(f.Probability(f.Comparison.GE, Fraction(1, 3), one)),
]


@settings(max_examples=3 * settings().max_examples)
@given(
    st.sampled_from(SHAPES), layered_mdps().flatmap(policies), budgeted_untils(2), path_formulas(1) | budgeted_untils(1)
)
def test_against_unrolling(shape, policy, one, other):
    path = shape(one, other)
    plain, costs = with_costs_as_labels(policy)
    expected = Checker(plain).value(f.ProbabilityQuery(unrolled(path, costs)))
    assert Checker(policy).value(f.ProbabilityQuery(path)) == expected
    for gap in (Fraction(1, 10**11), Fraction(-1, 10**11)):
        assert Checker(policy).holds(f.Probability(f.Comparison.GT, expected + gap, path)) == (gap < 0)


def trips(cost=Fraction(3, 2)):
    """Waiting at home is free, and so is the way back. A trip costs 3/2, and arrives or ends at home again."""
    half = Fraction(1, 2)
    home = (Choice("wait", ((0, Fraction(1)),)), Choice("go", ((0, half), (1, half))))
    away = (Choice("back", ((0, half), (2, half))),)
    end = (Choice("rest", ((2, Fraction(1)),)), Choice("sleep", ((2, Fraction(1)),)))
    rewards = {"cost": [(Fraction(0), cost), (Fraction(0),), (Fraction(0), Fraction(0))]}
    labels = {"home": frozenset([0]), "away": frozenset([1])}
    return Mdp(["home", "away", "end"], 0, [home, away, end], labels, rewards=rewards)


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ('F{"cost"}<=3 "away"', "3/4"),
        ('F{"cost"}<3 "away"', "1/2"),
        ('F{"cost"}<=2.99 "away"', "1/2"),
        ('F{"cost"}<=0 "home"', "1"),
        ('F{"cost"}<0 "home"', "0"),
        ('F{"cost"}>0 "away"', "1"),
        ('"home" U{"cost"}>3 "away"', "1/4"),
        ('"home" U{"cost"}=3 "away"', "1/4"),
        ('F{"cost"}<=3,steps<=1 "away"', "1/4"),
        ('G{"cost"}<=3 "home"', "1/4"),
        ('G ("home" => F{"cost"}<=3 "away")', "3/5"),
        ('G ("home" => F{"cost"}<0 "away")', "0"),
        ('G ("home" => P>=0.75 [ F{"cost"}<=3 "away" ])', "1"),
        ('G ("home" => P>0.75 [ F{"cost"}<=3 "away" ])', "0"),
    ],
)
def test_values_by_hand(path, expected):
    assert Checker(Policy(trips(), None, {})).value(parse_query(f"P=? [ {path} ]")) == Fraction(expected)


def test_a_long_lower_bound_under_another_operator():
    """Each trip ends the run with 1/4, and the last one arrives. So 200 trips are needed."""
    checker = Checker(Policy(trips(), None, {}))
    assert checker.value(parse_query('P=? [ F F{"cost"}>=300 "away" ]')) == Fraction(3, 4) ** 199


def test_only_the_sums_that_go_with_a_mode_are_built(monkeypatch):
    monkeypatch.setattr(tally, "_MOST_NODES", 1000)
    modes = 100
    memory = Memory(tuple(map(str, range(modes))), 0, {(mode, 0): mode + 1 for mode in range(modes - 1)})
    policy = Policy(trips(), memory, {(mode, 0): {1: Fraction(1)} for mode in range(modes)})
    assert Checker(policy).value(parse_query('P=? [ F{"cost"}<=150 "away" ]')) == 1 - Fraction(1, 2**100)


def test_a_budget_that_is_too_fine_is_refused(monkeypatch):
    mdp = trips(Fraction(1, 10**6))
    with pytest.raises(LimitError, match='round the reward "cost"'):
        check(mdp, 'P=? [ F{"cost"}<=3 "away" ]', Policy(mdp, None, {}))
    assert 'round the reward "cost"' in solve(mdp, maximize='P=? [ F{"cost"}<=3 "away" ]').reason
    monkeypatch.setattr(tally, "_MOST_NODES", 1000)
    for path in ('F{"cost"}<=3 "away"', 'F{"cost"}<=1e30 "away"', 'G F{"cost"}<=3 "away"', 'G F{"cost"}>=3 "away"'):
        with pytest.raises(LimitError, match="round the rewards"):
            Checker(Policy(mdp, None, {})).value(parse_query(f"P=? [ {path} ]"))


def test_states_beyond_the_budget_do_not_matter():
    checker = Checker(Policy(trips(), None, {(0, 0): {1: Fraction(1)}}))
    assert checker.holds(parse_formula('P<=0 [ F{"cost"}<=3,steps<=2 false ] & P>0 [ F{"cost"}<=30 "away" ]'))
    assert checker.left_out == set()
    assert checker.holds(parse_formula('P<=0 [ F{"cost"}<=3,steps<=3 false ]'))
    assert checker.left_out == {(0, 2)}
