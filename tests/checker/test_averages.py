"""Long-run averages on chains whose values can be worked out by hand."""

from fractions import Fraction

import pytest

from pyglue.checker.arithmetic import Exactly, Floats
from pyglue.checker.checker import Checker
from pyglue.core.mdp import Choice, Mdp
from pyglue.core.numbers import Algebraic, Enclosure
from pyglue.core.policy import Policy
from pyglue.logic.parser import parse_formula, parse_query

ONE, HALF, THIRD = Fraction(1), Fraction(1, 2), Fraction(1, 3)
SHARE = parse_query("S=? [ a ]")


def chain(rows, a):
    choices = [(Choice("go", tuple(row.items())),) for row in rows]
    return Policy(Mdp(list(map(str, range(len(rows)))), 0, choices, {"a": frozenset(a)}), None, {})


def walk(size, up, start=0):
    return [{start + max(s - 1, 0): 1 - up, start + min(s + 1, size - 1): up} for s in range(size)]


def assert_narrowly_enclosed(policy, expected):
    found = Checker(policy).value_or_enclosure(SHARE, if_cheap=True)
    assert isinstance(found, Enclosure)
    assert (
        expected * Fraction("0.99999999") <= found.lower <= expected <= found.upper <= expected * Fraction("1.00000001")
    )


@pytest.mark.parametrize("is_rising", [True, False])
def test_a_tiny_share_of_a_long_chain_has_significant_digits(is_rising):
    size = 6000
    rare = range(size - 100) if is_rising else range(100, size)
    policy = chain(walk(size, 1 - THIRD if is_rising else THIRD), rare)
    assert_narrowly_enclosed(policy, Fraction(2 ** (size - 100) - 1, 2**size - 1))


def test_two_halves_that_a_run_hardly_ever_changes_between():
    size, leak = 3000, Fraction(1, 10**10)
    rows = walk(size, THIRD) + walk(size, THIRD, size)
    rows[0] = {0: 1 - THIRD - leak, 1: THIRD, size: leak}
    rows[size] = {size: 1 - THIRD - 2 * leak, size + 1: THIRD, 0: 2 * leak}
    assert_narrowly_enclosed(chain(rows, range(size)), 1 - THIRD)


def test_a_long_period():
    assert_narrowly_enclosed(chain([{(s + 1) % 6000: ONE} for s in range(6000)], range(7)), Fraction(7, 6000))


@pytest.mark.parametrize("digits", [9, 17, 40, 400])
def test_a_chain_too_stiff_for_floats_is_decided_all_the_same(digits):
    leak = Fraction(1, 10**digits)
    policy = chain([{0: 1 - leak, 1: leak}, {0: 3 * leak, 1: 1 - 3 * leak}], [1])
    assert Checker(policy).holds(parse_formula("S>0.2499999999999999999 [ a ] & S<=0.25 [ a ] & S<0.2501 [ a ]"))


def test_shares_of_0_and_1_need_no_arithmetic(monkeypatch):
    for arithmetic in (Exactly, Floats):
        monkeypatch.delattr(arithmetic, "gains")
    checker = Checker(chain([{1: HALF, 2: HALF}, {1: ONE}, {3: ONE}, {2: ONE}, {1: ONE}], [1, 2]))
    assert checker.holds(parse_formula("S>0 [ a ] & S<1 [ a ] & P>0 [ X S>=1 [ a ] ] & P>0 [ X S<=0 [ !a ] ]"))
    assert checker.values(SHARE, [(0, 4)]) == {(0, 4): 1}


def test_an_irrational_policy():
    """It stays with the root of 1/2, so it spends 1 / (2 - root) of the time there. That is a root of 7x^2 - 8x + 2."""
    stay, leave = Algebraic((-1, 0, 2), Fraction(0), ONE), Algebraic((1, -4, 2), Fraction(0), ONE)
    back = Choice("back", ((0, ONE),))
    mdp = Mdp(["here", "there"], 0, [(back, Choice("leave", ((1, ONE),))), (back,)], {"a": frozenset([0])})
    checker = Checker(Policy(mdp, None, {(0, 0): {0: stay, 1: leave}}))
    assert checker.value(SHARE).coefficients == (2, -8, 7)
    assert checker.holds(parse_formula("S>0.77345 [ a ] & S<0.77346 [ a ]"))


def test_a_left_out_state_matters_if_it_could_stay_and_earn():
    choices = [(Choice("stay", ((0, ONE),)), Choice("leave", ((1, ONE),))), (Choice("x", ((1, ONE),)),) * 2]
    checker = Checker(Policy(Mdp(["here", "there"], 0, choices, {"a": frozenset([0])}), None, {}))
    assert checker.value(SHARE) == 0
    assert checker.left_out == {(0, 0)}
