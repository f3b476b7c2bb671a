"""Whatever the text, it is read in a way that prints and parses back, or refused with our own error and a place."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import state_formulas
from support import parse_property, select_property

from pyglue.errors import PctlsynthError
from pyglue.logic.queries import parts

WORDS = """
    P R Pmax Rmin S A X F G U W ( ) [ ] { } < <= > >= = != =? ? : ! & | => <=> + - * / ^ % , ; " “ ” ¬ ◇ // "a" a x K
    0 1 0.5 1e999999999 1e-400 true min( pow( mod( floor( multi( const int double label formula
    LRA Smin steps rew {"c"} {"c"}<=2 ,steps>1
"""
words = st.sampled_from([*WORDS.split(), "\n", ""])
FILE = 'const int K ; const double p = 1 / K ; formula f = x < K ; label "a" = f ; R { "c" } <= p [ F "a" ] ;'


@st.composite
def damaged(draw, texts):
    tokens = draw(texts).split()
    for _ in range(draw(st.integers(0, 3))):
        place = draw(st.integers(0, len(tokens)))
        tokens[place : place + draw(st.integers(0, 1))] = [draw(words)]
    return " ".join(tokens)


formulas = state_formulas(2).map(lambda formula: re.sub(r"[()]|[<>]=?(?=\d)", r" \g<0> ", str(formula)))
texts = st.one_of(st.text(), st.lists(words).map(" ".join), damaged(formulas), damaged(st.just(FILE)))


def assert_read_or_refused(read):
    try:
        syntax = read()
    except PctlsynthError as error:
        assert str(error).startswith("input:")
    else:
        for part in list(parts(syntax)) or [syntax]:
            assert parse_property(str(part)) == part


@pytest.mark.slow
@given(st.lists(texts, min_size=5, max_size=5))
def test_formulas(batch):
    for text in batch:
        assert_read_or_refused(lambda text=text: parse_property(text, {"K": 2}, source="input"))


@given(st.lists(texts, min_size=5, max_size=5))
def test_property_files(batch):
    for text in batch:
        assert_read_or_refused(lambda text=text: select_property(text, "1", {"K": 2}, source="input"))
