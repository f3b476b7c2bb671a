"""What the parser refuses, and what it says."""

import re

import pytest

from pyglue.errors import InputError, LimitError
from pyglue.limits import Limits
from pyglue.logic.parser import parse_formula, parse_query


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("", "empty"),
        ("F a", "P>=1 [ F a ]"),
        ("P=? [ F a ]", "write a bound"),
        ("Pmax=? [ F a ]", "--maximize"),
        ('R{"t"}min=? [ F a ]', "--minimize"),
        ("Pmax>=0.5 [ F a ]", "Pmax cannot stand here; write P"),
        ("multi(Pmax=? [ F a ], P>0 [ F b ])", "join the bounds with &"),
        ('filter(max, P=? [ F a ], "init")', "a filter cannot stand here"),
        ('P>0 [ F a {"init"} ]', "a filter cannot stand here"),
        ("A [ G a ]", "P>=1"),
        ("E F a", "P>0"),
        ("P>=1.5 [ F a ]", "outside [0,1]"),
        ("P>=-1/2 [ F a ]", "outside [0,1]"),
        ("P>=1/0 [ F a ]", "division by zero"),
        ("P>=0,5 [ F a ]", "0.5"),
        ("P>=50% [ F a ]", "percentage"),
        ("P>=p [ F a ]", "--const p="),
        ("P>=true [ F a ]", "a number is needed"),
        ("P!=1 [ F a ]", "!(P=1 [ F a ])"),
        ("P [ F a ]", "needs a bound"),
        ("P>=1e999999999 [ F a ]", "digits"),
        ("P>=1/9^(9^9) [ F a ]", "digits"),
        ("P>0 [ GF a b ]", "unexpected 'b'"),
        ("P>0 [ GF a & GF b ]", "(GF a) & (GF b)"),
        ("Tmin<=3 [ F a ]", "Tmin cannot stand here; write T"),
        ("R<=1 [ C<=3discount=1/2 ]", "with a discount is not supported"),
        ("R<=1 [ C<=k discount=0.5 ]", "with a discount is not supported"),
        ("multilex(Pmax=? [ F a ], Pmax=? [ F b ])", "lexicographic"),
        ("quantile(max k, P>0.5 [ F<=k a ])", "quantiles"),
        ("P>=sqrt(1/2) [ F a ]", "irrational"),
        ("P>0 [ F!=2 a ]", "a step bound is"),
        ("P>0 [ F[2,1] a ]", "is empty"),
        ("P>0 [ F<=1.5 a ]", "whole number"),
        ('P>0 [ F{"c"}<=2,steps<=1.5 a ]', "whole number"),
        ("P>0 [ F>=3,<=2 a ]", "no step meets"),
        ('P>0 [ F{"c"}<=-1 a ]', "cannot be negative"),
        ('P>0 [ F{"c"}[2,1.5] a ]', "is empty"),
        ('P>0 [ F{"c"}!=2 a ]', "a reward bound is"),
        ('P>0 [ F{"c"} a ]', "a name in quotes and a comparison"),
        ("P>0 [ F<=2,cost<=3 a ]", "on a reward, as in"),
        ('P>0 [ X{"c"}<=2 a ]', "no step bound"),
        ("S>=1.5 [ a ]", "outside [0,1]"),
        ("S>0 [ a & X b ]", "S takes a state formula"),
        ("Smax>0 [ a ]", "Smax cannot stand here; write S"),
        ("R<=1 [ F S>0 [ a ] ]", "cannot hold a P, an R or an S"),
        ("P>0 [ F<0 a ]", "at least 0 steps"),
        ("P>0 [ X<=2 a ]", "no step bound"),
        ("P>0 [ F a", "before a ']'"),
        ('P>0 [ F "a ]', "never closed"),
        ("P>0 [ F 'a' ]", "double quotes"),
        ("P>0 [ (F a)=b ]", "inside a comparison"),
        ("floor(x,y)=1", "one argument"),
        ("R<=1 [ Cdiscount=2 ]", "at most 1"),
        ("R<=1 [ C>=5 ]", "C<=10"),
        ("R<=1 [ F G a ]", "goal of a reward"),
        ("R<=1 [ F P>0 [ F a ] ]", "cannot hold a P"),
    ],
)
def test_advice(text, advice):
    with pytest.raises(InputError, match=re.escape(advice)):
        parse_formula(text)


@pytest.mark.parametrize(
    ("text", "one", "other"),
    [
        ("G F a & G F b", "(G F a) & (G F b)", "G F (a & (G F b))"),
        ("(G a => F b)", "(G a) => (F b)", "G (a => (F b))"),
        ("a U b U c", "(a U b) U c", "a U (b U c)"),
        ("a & F b | c", "a & (F b) | c", "a & F (b | c)"),
        ("!F a & b", "(!F a) & b", "!F (a & b)"),
        ("F a & !G b", "(F a) & (!G b)", "F (a & (!G b))"),
    ],
)
def test_both_readings_are_shown_and_accepted(text, one, other):
    with pytest.raises(InputError, match=re.escape(f"'{one}' or '{other}'")):
        parse_query(f"P=? [ {text} ]")
    assert parse_query(f"P=? [ {one} ]") != parse_query(f"P=? [ {other} ]")


def test_the_place_is_marked():
    with pytest.raises(InputError) as raised:
        parse_formula("a &\n  P>2 [ F b ]", source="-f")
    assert str(raised.value) == "-f:2:5: the probability bound 2 is outside [0,1]\n    P>2 [ F b ]\n      ^"


@pytest.mark.parametrize(
    ("text", "direction", "advice"),
    [
        ("P>0 [ F a ]", None, "a query is needed"),
        ("Pmin=? [ F a ]", None, "--minimize"),
        ("Pmin=? [ F a ]", "max", "contradicts --maximize"),
    ],
)
def test_queries(text, direction, advice):
    with pytest.raises(InputError, match=advice):
        parse_query(text, direction=direction)


def test_the_step_limit_can_be_raised():
    with pytest.raises(LimitError, match="--max-steps"):
        parse_formula("P>0 [ F<=10001 a ]")
    assert parse_formula("P>0 [ F<=10001 a ]", limits=Limits(steps=10001)).path.steps == 10001


@pytest.mark.parametrize("nesting", [100, 10**9])
def test_deep_nesting_is_a_limit(nesting):
    with pytest.raises(LimitError, match="--max-nesting"):
        parse_formula("!" * 3000 + "a", limits=Limits(nesting=nesting))


def test_brackets_alone_do_not_count_as_nesting():
    assert parse_formula("(" * 3000 + "a" + ")" * 3000) == parse_formula("a")
