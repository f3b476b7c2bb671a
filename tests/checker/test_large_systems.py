"""Every way of solving a system gives the same answer, and enclosures never decide a bound wrongly."""

from fractions import Fraction
from random import Random
from unittest.mock import patch

import pytest
from flint import fmpq

from pyglue.checker import equations
from pyglue.checker.checker import Checker
from pyglue.core.mdp import Choice, Mdp
from pyglue.core.policy import Policy
from pyglue.logic.parser import parse_formula, parse_query


def chain(rows, initial, goal):
    choices = [(Choice("go", tuple((target, Fraction(1, len(row))) for target in row)),) for row in rows]
    return Policy(Mdp(list(map(str, range(len(rows)))), initial, choices, {"a": frozenset(goal)}), None, {})


def cylinder(side):
    """A fair walk that stops in the first and last columns. From column 1 it ends in the last with 1/(side-1)."""
    rows = [
        [x * side + y]
        if x in (0, side - 1)
        else [(x - 1) * side + y, (x + 1) * side + y, x * side + (y + 1) % side, x * side + (y - 1) % side]
        for x in range(side)
        for y in range(side)
    ]
    return chain(rows, side, range(side * (side - 1), side * side))


def random_system(size, weights, constants, leak=1):
    random = Random(size)
    rows = []
    for _ in range(size):
        shares = {other: random.randint(1, weights) for other in random.sample(range(size), 4)}
        rows.append({other: fmpq(share, sum(shares.values()) + leak) for other, share in shares.items()})
    return rows, [fmpq(random.randrange(constants), constants) for _ in rows]


def solves(values, rows, constants):
    return values == [
        sum((row[other] * values[other] for other in row), b) for row, b in zip(rows, constants, strict=True)
    ]


def test_a_long_corridor_has_an_exact_value_even_with_a_step_bound():
    rows = [[state + 1, 3001] for state in range(3000)] + [[3000], [3001]]
    checker = Checker(Policy(chain(rows, 0, [3000]).mdp, None, {(0, s): {0: Fraction(1)} for s in range(3002)}))
    values = [checker.value_or_enclosure(parse_query(f"P=? [ F{bound} a ]")) for bound in ("", "<=3000", "<=2999")]
    assert values == [Fraction(1, 2**3000), Fraction(1, 2**3000), 0]


@pytest.mark.parametrize(("steps", "lost"), [(60, 1), (61, 0)])
def test_a_long_step_bound_cuts_off_just_the_longest_path(steps, lost):
    rows = [[state + 1, 61] for state in range(60)] + [[61], [61]]
    assert Checker(chain(rows, 0, [61])).value(parse_query(f"P=? [ F<={steps} a ]")) == 1 - Fraction(lost, 2**60)


def test_a_large_dense_chain_gets_an_enclosure():
    mdp = cylinder(80).mdp
    checker = Checker(Policy(mdp, None, {(0, state): {0: Fraction(1)} for state in range(6400)}))
    found = checker.value_or_enclosure(parse_query("P=? [ F a ]"))
    assert found.lower <= Fraction(1, 79) <= found.upper <= found.lower + Fraction(1, 10**9)


def test_slack_needs_no_exact_solution():
    with patch.object(equations, "lift", side_effect=AssertionError):
        assert Checker(cylinder(41)).holds(parse_formula("P>0.02499999 [ F a ] & P<0.02500001 [ F a ]"))


def test_the_boundary_is_exact_on_a_large_component():
    checker = Checker(cylinder(41))
    assert checker.holds(parse_formula("P=1/40 [ F a ] & P<1/40+1e-30 [ F a ]"))
    assert checker.value(parse_query("P=? [ F a ]")) == Fraction(1, 40)


@pytest.mark.slow
@pytest.mark.parametrize("length", [60, 3000])
def test_a_chain_on_which_floats_fail(length):
    """Two arms that each send the walk back to the start half the time; their ends are equally likely."""
    ends = (2 * length - 1, 2 * length)
    rows = [[1, 2]] + [[state] if state in ends else [0, state + 2] for state in range(1, 2 * length + 1)]
    checker = Checker(chain(rows, 0, ends[:1]))
    assert checker.holds(parse_formula("P>0.49 [ F a ] & P<0.51 [ F a ] & P=1/2 [ F a ]"))


@pytest.mark.parametrize(
    ("weights", "constants"), [(3, 2), (10**4, 7**200), (10**12, 10)], ids=["short", "long b", "long A"]
)
def test_lifting(weights, constants):
    system = random_system(40, weights, constants, leak=weights)
    assert solves(equations.lift(*system), *system)


@pytest.mark.parametrize("weights", [3, 10**20])
@pytest.mark.parametrize("dense", [5, 300])
def test_elimination_and_its_fallbacks(weights, dense):
    system = random_system(50, weights, 10)
    with patch.object(equations, "DENSE", dense):
        assert solves(equations.solve_component(*system), *system)
