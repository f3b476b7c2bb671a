"""Printed formulas read well and parse back."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import state_formulas
from support import parse_property

from pyglue.logic.formulas import Atom
from pyglue.logic.parser import parse_formula

OPERATORS = "+ - * / ^ % = != < >= & | => <=>"
expressions = st.recursive(
    st.sampled_from(["x", "y", "2", "0.5", "1e-9", "true", '"a"']),
    lambda inner: st.one_of(
        st.builds(
            "({} {} {})".format,
            inner,
            st.sampled_from(OPERATORS.split()),
            inner,
        ),
        st.builds("({} ? {} : {})".format, inner, inner, inner),
        st.builds("({}({}))".format, st.sampled_from(["-", "!", "floor"]), inner),
    ),
    max_leaves=8,
)


@pytest.mark.parametrize(
    "text",
    [
        'P>=0.8 [ G ("hot" => P>=1/3 [ F G "cool" ]) ]',
        "P>0 [ (G F a) & (G F b) ]",
        "P<1e-12 [ !a U<=3 (b | c & d) ]",
        "P=? [ F (s1=12 & !(x+y<N)) ]",
        'R{"time"}<=13/120 [ F "done" ]',
        "R=? [ F done ]",
        *(f"P=? [ a {letter}{steps} b ]" for letter in "UWR" for steps in ("[1,3]", "[2,2]", ">=1", ">=4")),
        "P=? [ (a U=1 b) | (a R=3 (F b)) ]",
    ],
)
def test_tidy_text_is_kept(text):
    assert str(parse_property(text)) == text


@given(state_formulas(4))
def test_formulas_round_trip(formula):
    assert parse_formula(str(formula)) == formula


@given(expressions)
def test_expressions_round_trip(text):
    formula = parse_formula(f"P>0 [ F<=2 {text} ]")
    assert parse_formula(str(formula)) == formula


@given(st.text(st.characters(exclude_characters="\n")))
def test_labels_round_trip(label):
    assert parse_formula(str(Atom(label))) == Atom(label)
