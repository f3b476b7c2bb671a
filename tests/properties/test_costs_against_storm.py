"""The optima of `memory="auto"` for each form of R, alone and beside a probability bound, against Storm's.

Storm gets plain totals and goals only. What a form has to remember is built into its model, by the form's definition.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from itertools import count
from math import isinf
from random import Random
from typing import NamedTuple

import pytest
from generated import seeded, sparse
from storm import prism_text, storm_value

import pyglue

OVER = "over"
UNDISCOUNTED = ["co-safe", "total", "cumulative", "instantaneous"]


class Form(NamedTuple):
    text: str
    first: object
    after: Callable
    """From a phase and the labels of the state that is entered, the distribution of the next phase."""
    counts: Callable
    """Whether a step in a phase earns its reward."""
    length: Fraction | None = None
    """The expected number of steps that count, if it is the same for all policies."""


def form_of(kind, random):
    steps, discount = random.choice([1, 2, 3, 5, 24]), random.choice([Fraction(1, 2), Fraction(9, 10)])

    def countdown(left, _):
        return {OVER if left in (0, OVER) else left - 1: 1}

    def in_turn(phase, labels):
        phase = 1 if phase == 0 and "a" in labels else phase
        return {OVER if "end" in labels or (phase == 1 and "b" in labels) else phase: 1}

    def toss(phase, _):
        return {0: {1: 1}, 1: {1: discount, OVER: 1 - discount}, OVER: {OVER: 1}}[phase]

    def goes_on(phase):
        return phase != OVER

    return {
        "co-safe": Form('(F ("a" & F "b")) | F "end"', 0, in_turn, goes_on),
        "total": Form("C", 0, lambda *_: {0: 1}, goes_on),
        "cumulative": Form(f"C<={steps}", steps, countdown, goes_on, steps),
        "instantaneous": Form(f"I={steps}", steps + 1, countdown, lambda left: left == 0, 1),
        "discounted": Form(f"Cdiscount={float(discount)}", 0, toss, goes_on, 1 / (1 - discount)),
    }[kind]


def unrolled(model, earned, form):
    """For Storm: its states are a state and a phase."""

    def entering(phase, state):
        labels = {name for name, states in model.labels.items() if state in states}
        return {(state, following): share for following, share in form.after(phase, labels).items()}

    transitions, rewards, waiting = {}, {}, list(entering(form.first, 0))
    for pair in waiting:
        if pair not in transitions:
            state, phase = pair
            transitions[pair] = {
                action: {to: p * q for target, p in successors.items() for to, q in entering(phase, target).items()}
                for action, successors in model.transitions[state].items()
            }
            rewards[pair] = {action: form.counts(phase) * earned(state, action) for action in transitions[pair]}
            waiting += [target for successors in transitions[pair].values() for target in successors]
    labels = {name: [pair for pair in transitions if pair[0] in states] for name, states in model.labels.items()}
    return prism_text(transitions, labels | {OVER: [pair for pair in transitions if pair[1] == OVER]}, {}, rewards)


class Problem:
    """Storm takes no negative reward, so for it they are negated or shifted. Traps earn nothing."""

    def __init__(self, kind, seed, folder):
        self.random = random = Random(f"{kind} {seed}")
        form, model = form_of(kind, random), sparse(random, random.randint(6, 14))
        signs = random.choice([[1], *[[-1]] * (kind != "co-safe"), *[[1, -1]] * bool(form.length)])

        def amount(state):
            return random.choice(signs) * random.choice([0, 0, 1, 2, 5]) * (state not in model.labels["end"])

        own = {state: amount(state) for state in model.transitions}
        extra = {state: {action: amount(state) for action in actions} for state, actions in model.transitions.items()}
        (file := folder.getbasetemp() / "costs.nm").write_text(prism_text(model.transitions, model.labels, own, extra))
        self.mdp, self.query, self.maximise = pyglue.load_model(file), f"R=? [ {form.text} ]", random.random() < 0.5
        self._sign, shift = (1, 10) if form.length else (signs[0], 0)

        def earned(state, action):
            return self._sign * (own[state] + (kind != "instantaneous") * extra[state][action]) + shift

        self._offset, self._path = shift * (form.length or 0), "C" if kind == "total" else f'F "{OVER}"'
        self.storm = partial(storm_value, unrolled(model, earned, form), folder=folder)

    def storms_optimum(self, maximise, bound=None):
        query = f"R{'max' if maximise == (self._sign > 0) else 'min'}=? [ {self._path} ]"
        return self._sign * self.storm(f"multi({query}, {bound})" if bound else query) - self._offset

    def solve(self, formula="true"):
        goal = {"maximize" if self.maximise else "minimize": self.query}
        return pyglue.solve(self.mdp, formula, memory="auto", **goal)


@pytest.mark.parametrize("kind", [*UNDISCOUNTED, "discounted"])
@seeded
def test_the_optimum_is_storms(tmp_path_factory, kind, seed):
    problem = Problem(kind, seed, tmp_path_factory)
    optimum, result = problem.storms_optimum(problem.maximise), problem.solve()
    assert (result.value, result.bound, result.attained, result.scope) == (optimum, optimum, True, "any memory")
    assert pyglue.check(problem.mdp, problem.query, result.policy) == optimum
    if not isinf(optimum):
        beyond = problem.query.replace("=?", f"{'>' if problem.maximise else '<'}{optimum}", 1)
        result = pyglue.solve(problem.mdp, beyond, memory="auto")
        assert (result.verdict, result.proof, result.scope) == ("unsat", "exact", "any memory")


@pytest.mark.slow
@pytest.mark.parametrize("kind", UNDISCOUNTED)
@seeded
def test_the_optimum_beside_a_probability_is_storms(tmp_path_factory, kind, seed):
    for attempt in count():  # Storm's multi() takes no reward that can be infinite.
        problem = Problem(kind, f"{seed} {attempt}", tmp_path_factory)
        least, most = (problem.storm(f'P{way}=? [ F "a" ]') for way in ("min", "max"))
        if most - least > 0.05 and not any(isinf(problem.storms_optimum(way)) for way in (False, True)):
            break
    threshold = round(float(least + (most - least) * Fraction(problem.random.randint(1, 9), 10)), 3)
    bound = f'P{problem.random.choice("<>")}={threshold} [ F "a" ]'
    result = problem.solve(bound)
    assert (result.bound, result.attained, result.scope) == (result.value, True, "any memory")
    assert float(result.value) == pytest.approx(float(problem.storms_optimum(problem.maximise, bound)), abs=1e-3)
    assert pyglue.check(problem.mdp, bound, result.policy)
    assert pyglue.check(problem.mdp, problem.query, result.policy) == result.value
