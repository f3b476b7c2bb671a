"""What the parser accepts, and how it reads it."""

from fractions import Fraction

import pytest
from support import parse_property

from pyglue.logic import formulas as f
from pyglue.logic.parser import parse_formula, parse_query

A, B = f.Atom("a"), f.Atom("b")


def path(text, **constants):
    return parse_query(f"P=? [ {text} ]", constants).path


def test_nested_formula():
    inner = f.Probability(f.Comparison.GE, Fraction(1, 2), f.Eventually(f.Always(B)))
    expected = f.Probability(f.Comparison.GE, Fraction(4, 5), f.Always(f.Implies(A, inner)))
    assert parse_formula('P>=0.8 [ G ("a" => P>=1/2 [ F G "b" ]) ]') == expected


@pytest.mark.parametrize(
    ("text", "bracketed"),
    [
        ("F a & b", "F (a & b)"),
        ("!F a", "!(F a)"),
        ("a => F b", "a => (F b)"),
        ("a => F b & c", "a => (F (b & c))"),
        ("F a U G b", "(F a) U (G b)"),
        ("a & b W c | d", "(a & b) W (c | d)"),
        ("!a & b | c <=> d => e", "((((!a) & b) | c) <=> d) => e"),
        ("a => b => c", "a => (b => c)"),
        ("!x=1", "!(x=1)"),
        ("F x+y*2<N", "F ((x+(y*2))<N)"),
        ("F<4 a", "F<=3 a"),
        ("a R<=2 b", "(a) R<=2 (b)"),
        ("F<=2 (a | b)", "F<=(2) (a | b)"),
        ("F a // why\n & b", "F (a & b)"),
        ("Fa U Rb", "(Fa) U (Rb)"),
        ("□\u00a0(“a” → ◇ ¬b ∧ x ≠ −1)", 'G ("a" => F (!b & x!=-1))'),
        ("P≥1e−3 [ a ∨ b ↔ c ⇒ x ≤ 2 ]", "P>=0.001 [ a | b <=> c => x<=2 ]"),
    ],
)
def test_reading(text, bracketed):
    assert path(text) == path(bracketed)


@pytest.mark.parametrize(
    ("text", "bound"),
    [("0.1", "1/10"), ("1/3", "1/3"), ("1e-9", "1e-9"), (".5", "1/2"), ("1-p/K", "5/6"), ("pow(p,K)", "1/8")],
)
def test_bounds_are_exact(text, bound):
    assert parse_formula(f"P>{text} [ F a ]", {"p": Fraction(1, 2), "K": 3}).bound == Fraction(bound)


def test_a_bound_may_be_thousands_of_digits_long():
    formula = parse_formula(f"P>=1/1{'0' * 4999}1 [ F a ]")
    assert formula.bound == Fraction(1, 10**5000 + 1)
    assert parse_formula(str(formula)) == formula


def test_step_bound_from_constants():
    assert path('"a" U<=2*K+1 "b"', K=3) == f.Until(A, B, 7)


def test_equality_is_two_bounds():
    assert parse_formula("P=0.5 [ F a ]") == parse_formula("P>=0.5 [ F a ] & P<=0.5 [ F a ]")


@pytest.mark.parametrize(
    ("text", "atom"),
    [
        ('"at(1,2)"', f.Atom("at(1,2)")),
        ('"P ≥ F // ]"', f.Atom("P ≥ F // ]")),
        (r'"say(\"hi\")"', f.Atom('say("hi")')),
        ("goal", f.Atom("goal", quoted=False)),
        ("( s1 == 12 )", f.Atom("s1=12", quoted=False)),
        ("x - (y - 1) < min( N, 2 )", f.Atom("x-(y-1)<min(N,2)", quoted=False)),
        ("(b?x:y) % 2 = 0", f.Atom("mod(b ? x : y,2)=0", quoted=False)),
    ],
)
def test_atoms(text, atom):
    assert parse_formula(text) == atom


def test_rewards():
    assert parse_formula('R{"time"}<=5 [ F "a" ]') == f.Reward(f.Comparison.LE, Fraction(5), "time", A)
    assert parse_property('R=? [ F "a" & "b" ]') == f.RewardQuery(None, f.And((A, B)))


def test_an_optimum_that_agrees_with_the_direction():
    assert parse_query('Pmax=? [ F "a" ]', direction="max") == f.ProbabilityQuery(f.Eventually(A))
    assert parse_query('R{"time"}min=? [ F "a" ]', direction="min") == f.RewardQuery("time", A)


def test_a_long_conjunction_is_flat():
    formula = parse_formula(" & ".join(f'P>0 [ F "c{number}" ]' for number in range(426)))
    assert [operand.path.operand.text for operand in formula.operands] == [f"c{number}" for number in range(426)]


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ('GF "a"', 'G F "a"'),
        ("FG!a", "F G !a"),
        ("XXX(a | b)", "X X X (a | b)"),
        ("(GF a) => (FG x=1)", "(G F a) => (F G x=1)"),
        ("GF<=2 a", "G F<=2 a"),
        ("XF[1,2] P>0 [ GF a ]", "X F[1,2] P>0 [ G F a ]"),
        ('GF "GF" & XX', 'G F ("GF" & (XX))'),
        ("XX GF", "X X (GF)"),
        ("F GF<=2", "F (GF<=2)"),
        ("F<=XX FG a", "F<=2 F G a"),
        ("Fsteps<=3 a", "F<=3 a"),
        ("F steps<3 steps<3", "F<3 (steps<3)"),
        ("a Usteps[1,T] b", "a U[1,4] b"),
        ("GFsteps<=T a", "G F<=4 a"),
        ("G^{steps<=3} a", "G<=3 a"),
        ("Ftime>=1 a", "F>=1 a"),
        ("T<=3 U[1,2] T<=T [ F a ]", "(T<=3) U[1,2] (T<=4 [ F a ])"),
    ],
)
def test_operators_that_look_like_names(text, plain):
    formula = parse_formula(f"P>0 [ {text} ]", {"XX": 2, "T": 4})
    assert formula == parse_formula(f"P>0 [ {plain} ]") == parse_formula(str(formula))


def test_long_run_averages():
    assert parse_query('S=? [ "a" ]') == parse_query('LRA=? [ "a" ]') == f.RewardQuery(f.STEPS, f.LongRun(A))
    assert parse_query('LRAmin=? [ "a" ]', direction="min") == parse_query('Smax=? [ "a" ]', direction="max")
    assert parse_formula('S=? [ "a" ] > 1/2') == f.Reward(f.Comparison.GT, Fraction(1, 2), f.STEPS, f.LongRun(A))
    for word in ("S", "LRA"):
        assert parse_query(f'R{{"c"}}=? [ {word} ]') == f.RewardQuery("c", f.LongRun(f.TRUE))


def test_reward_bounds():
    written = [("c", "<=", "5/2"), (None, ">", "0"), (f.STEPS, "<", "3")]
    bounds = tuple(f.RewardBound(name, f.Comparison(sign), Fraction(amount)) for name, sign, amount in written)
    assert path('"a" U{"c"}<=K/2,rew>0,steps<3 "b"', K=5) == f.RewardBoundedUntil(A, B, bounds)


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ('F{"c"}<=4 a', 'true U{"c"}<=4 a'),
        ('G{"c"}<=4 a', '!(F{"c"}<=4 !a)'),
        ('a R{"c"}>4 b', '!(!a U{"c"}>4 !b)'),
        ('a W{"c"}>4 b', '!((a & !b) U{"c"}>4 (!a & !b))'),
        ('F{"c"}[1,2.5] a', 'F{"c"}>=1,{"c"}<=5/2 a'),
        ('F{"c"}=2 a', 'F{"c"}[2,2] a'),
        ('GFrew{"c"}≤4 a', 'G F{"c"}<=4 a'),
        ('a U^{rew{"c"}<=4,time>1} b', 'a U{"c"}<=4,>1 b'),
        ('F{steps<=2,{"c"}<4} a', 'Fsteps<=2,{"c"}<4 a'),
        ("Frew<=4 a", "F^{rew<=4} a"),
        ("a U steps>=2,steps<6,<=9 b", "a U[2,5] b"),
        ("F steps<=20 steps>3", "F<=20 (steps>3)"),
    ],
)
def test_spellings_of_reward_bounds(text, plain):
    assert path(text) == path(plain)


def test_the_words_of_averages_and_reward_bounds_can_be_names():
    text = 'S>=S [ LRA>1 & P>0 [ Smax U{"c"}<=steps,steps<=rew rew<S ] ]'
    formula = parse_formula(text, {"S": Fraction(1, 2), "steps": 3, "rew": 4})
    assert str(formula) == 'S>=0.5 [ LRA>1 & P>0 [ Smax U{"c"}<=3,steps<=4 rew<S ] ]'
