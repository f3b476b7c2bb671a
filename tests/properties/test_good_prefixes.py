"""Where a co-safe reward ends, against PRISM's definition, which is evaluated here on words.

PRISM pushes the negations inwards, gives the operand of each X a fresh proposition that holds in all states, and stops
at the first prefix after which every word satisfies the formula. The oracle tries short words whose last letter stays.
"""

from fractions import Fraction
from itertools import product
from math import inf
from random import Random

import pytest
from generated import seeds
from oracle import engine

import pyglue
from pyglue.logic import formulas as f
from pyglue.logic.closure import Closure
from pyglue.logic.parser import parse_query

A, B = f.Atom("a"), f.Atom("b")
LETTERS = ["", "a", "b", "ab"]
LOOKAHEAD = 3


def holds(formula, word, real, at=0, wanted=True):
    """Whether it has the wanted truth. The fresh proposition holds in the first `real` places, and in no later one."""

    def part(operand, place=at, true=True):
        return holds(operand, word, real, place, wanted == true)

    every, some = (all, any) if wanted else (any, all)
    match formula:
        case f.Constant(value):
            return value == wanted
        case f.Atom(name):
            return (name in word[min(at, len(word) - 1)]) == wanted
        case f.Not(operand):
            return part(operand, true=False)
        case f.And(operands) | f.Or(operands):
            return (every if isinstance(formula, f.And) else some)(map(part, operands))
        case f.Implies(left, right):
            return some([part(left, true=False), part(right)])
        case f.Iff(left, right):
            return some(every([part(left, true=true), part(right, true=true)]) for true in (True, False))
        case f.Next(operand, steps):
            return at + steps < real and part(operand, at + steps)
        case f.Eventually(operand, steps):
            return part(f.Until(f.TRUE, operand, steps))
        case f.Always(operand, steps):
            return part(f.Eventually(f.Not(operand), steps), true=False)
        case f.Release(left, right, steps):
            return part(f.Until(f.Not(left), f.Not(right), steps), true=False)
        case f.WeakUntil(left, right, steps):
            return part(f.Or((f.Until(left, right, steps), f.Always(left, steps))))
    last = max(at, len(word)) if formula.steps is None else at + formula.steps
    return some(
        every([part(formula.right, end), *(part(formula.left, place) for place in range(at, end))])
        for end in range(at, last + 1)
    )


def steps_until_good(formula, word):
    """The word's last letter repeats for ever."""
    run = [*word, *[word[-1]] * 6]
    for length in range(1, len(run)):
        if all(holds(formula, [*run[:length], *rest], length) for rest in product(LETTERS, repeat=LOOKAHEAD)):
            return length - 1
    return inf


def line(word, start=0):
    """Each step costs 1. The states that are not reached make the labels independent."""
    letters = [*word, *LETTERS]
    transitions = {state: {"go": {min(state + 1, len(word) - 1): 1}} for state in range(len(letters))}
    labels = {name: {state for state, letter in enumerate(letters) if name in letter} for name in "ab"}
    return pyglue.mdp_from_dict(transitions, start, labels, {"steps": {state: {"go": 1} for state in transitions}})


def goal(random, depth):
    """Each connective has a temporal operand, since PRISM takes a classical part as one condition."""
    if depth == 0:
        return random.choice([A, B, f.Not(A), f.TRUE, f.TRUE, f.FALSE])
    first, second = goal(random, depth - 1), goal(random, random.randrange(depth))
    both, steps = random.sample([first, second], 2), random.choice([None, None, 1])
    options = [f.Next(first), f.Next(first), f.Next(first, 2), f.Eventually(first, steps), f.Until(*both, steps)]
    options += [random.choice([f.Always(first, 1), f.Release(*both, 1), f.WeakUntil(*both, 1)])]
    if depth > 1:
        options += [f.Not(first), f.And(tuple(both)), f.Or(tuple(both)), f.Implies(*both), f.Iff(*both)]
        options += [f.Or((first, f.Not(first)))]
    return random.choice(options)


def require_value(mdp, text, value):
    """Of the checker, of the tableau's program, and of the bounds."""
    assert pyglue.check(mdp, f"R=? [ {text} ]") == value, text
    exactly = f"R={value} [ {text} ]" if value < inf else f"R>100 [ {text} ]"
    for prune in (False, True):
        with engine("numeric" if prune else "plain"):
            assert pyglue.solve(mdp, exactly, prune=prune).verdict == "sat", text
            assert pyglue.solve(mdp, f"!({exactly})", prune=prune).verdict == "unsat", text
    best = pyglue.solve(mdp, minimize=f"R=? [ {text} ]", memory="auto")
    assert best.value == best.bound == value, text


@seeds(quick=12, slow=100)
def test_a_goal_ends_where_prism_ends_it(seed):
    random = Random(seed)
    while not f.is_co_safe(formula := goal(random, random.choice([2, 2, 3]))):
        pass
    words = [random.choices(LETTERS, k=random.randint(1, 4)) for _ in range(3)]
    values = [steps_until_good(formula, word) for word in words]
    for word, value in zip(words, values, strict=True):
        assert pyglue.check(line(word), f"R=? [ {formula} ]") == value, (str(formula), word)
    value, word = min(zip(values, words, strict=True))
    require_value(line(word), str(formula), value)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("X true", 1),
        ("X X true", 2),
        ("!(X false)", 1),
        ('F ("a" & X true)', 2),
        ('(X "a") | (X !"a")', 1),
        ('(X "a") <=> (X "a")', 1),
        ('!"a" | (X true)', 0),
        ('(F "a") | (F !"a")', 0),
        ('(F=3 "b") | (F=3 !"b")', 3),
        ('F=5 "b"', 5),
    ],
)
def test_each_next_takes_its_step(text, value):
    require_value(line(["", "a", "", "b"]), text, value)


def test_the_step_from_an_added_start_is_free():
    mdp = line(["", "a", "", "b"], {0: Fraction(1, 2), 1: Fraction(1, 2)})
    require_value(mdp, 'F ("a" & X true)', Fraction(3, 2))
    require_value(mdp, "F true", 0)


@pytest.mark.parametrize("text", ['F ("a" & (X true))', 'F ("a" & (X "b"))', 'X F "b"'])
def test_a_goal_is_shown_as_it_was_written(text):
    closure = Closure()
    assert str(closure.formula(closure.goal(parse_query(f"R=? [ {text} ]").goal))) == text
