"""PRISM property files."""

import re
from fractions import Fraction

import pytest
from support import select_property

from pyglue.errors import InputError, LimitError
from pyglue.limits import Limits
from pyglue.logic.parser import Interpreter
from pyglue.logic.queries import read_property


def parse_property(text):
    return read_property(text, Interpreter({}, Limits()))


FILE = """// A comment; with "quotes
const int T;
const double p = 1/(T+1);  // depends on T
const low = -2
formula near = x<T | x=low;
label "goal" = near
  & "safe";

"reach": P>=p [ F<=T "goal" ];
"always" : A [ G "goal" ]
// The next one has no name.
P>0 [ F "a;b" ]
  & P<1 [
    G safe ]
"best": Pmax=? [ F x>p ];
"""


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("reach", 'P>=1/3 [ F<=2 (x<2 | x=-2) & "safe" ]'),
        ("1", 'P>=1/3 [ F<=2 (x<2 | x=-2) & "safe" ]'),
        ("3", 'P>0 [ F "a;b" ] & P<1 [ G safe ]'),
        ("best", "Pmax=? [ F x>1/3 ]"),
    ],
)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_selection(name, expected, newline):
    assert select_property(FILE.replace("\n", newline), name, {"T": 2}) == parse_property(expected)


def test_the_only_property_needs_no_name_and_unused_constants_no_value():
    assert select_property("const int T;\nP>=K/4 [ F a ]", None, {"K": 1}) == parse_property("P>=1/4 [ F a ]")


def test_several_properties_are_listed():
    with pytest.raises(InputError, match=r'(?s)--prop.*1  "reach".*2  "always".*3  P>0.*4  "best"'):
        select_property(FILE, None, {})


@pytest.mark.parametrize(
    ("text", "name", "constants", "message"),
    [
        (FILE, "always", {}, "f.pctl:10:12: the quantifier A"),
        (FILE, "reach", {}, "f.pctl:2:1: T has no value; give it with --const T="),
        (FILE, "reach", {"T": Fraction(1, 2)}, "T is declared int"),
        (FILE, "reach", {"T": 2, "p": 1}, "p is defined here"),
        (FILE, "5", {}, 'no property named "5"'),
        ('"a": x; "a": y', "a", {}, 'several properties named "a"'),
        ("// nothing", None, {}, "holds no property"),
        ("formula a = b; formula b = !a; a", None, {}, "in terms of itself"),
        ("const K = 1; const K = 2; a", None, {}, "f.pctl:1:14: K is declared twice"),
        ("label goal = x=1; a", None, {}, 'label "goal" = x=3;'),
    ],
)
def test_errors(text, name, constants, message):
    with pytest.raises(InputError, match=re.escape(message)):
        select_property(text, name, constants, source="f.pctl")


def test_definitions_that_double_are_a_limit():
    text = "formula f0 = a;" + "".join(f"formula f{level + 1} = f{level} & f{level};" for level in range(60)) + "f60"
    with pytest.raises(LimitError, match="definitions add"):
        select_property(text, None, {})


def test_constants_of_the_old_style():
    text = "prob p = 1/r;\nconst rate r = 4;\nP>=p [ F rate ]"
    assert select_property(text, None) == parse_property("P>=1/4 [ F rate ]")
