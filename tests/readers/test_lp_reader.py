import subprocess
import sys
from contextlib import suppress
from fractions import Fraction

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pyglue.errors import InputError, InputWarning, LimitError
from pyglue.limits import Limits
from pyglue.readers import asp_facts
from pyglue.readers.loading import load_model

LOOP = "init(s). trans(s,a,s,1).\n"


def test_every_spelling_of_a_probability(load, table):
    text = """init(s). trans(s,a,s,"0.25"). trans(s,a,t,"1/4"). trans(s,a,u,(1,2)). trans(s,a,v,0).
        trans((t;u;v),b,s,1)."""
    mdp = load("m.lp", text)
    assert table(mdp)["s"] == {"a": {"s": "1/4", "t": "1/4", "u": "1/2"}}
    assert mdp.names == ["s", "t", "u", "v"]


def test_names_are_any_terms_in_natural_order(load):
    mdp = load("m.lp", 'init(10). trans((10;2;"a,)é";f(g(h(i(1,2))))),go(1,"%"),2,1). label(2,"hot"). ap(cold).')
    assert mdp.names == ["2", "10", '"a,)é"', "f(g(h(i(1,2))))"]
    assert mdp.choices[3][0].action == 'go(1,"%")'
    assert mdp.labels == {"cold": frozenset(), "hot": {0}}


def test_rewards_add_up(load):
    mdp = load("m.lp", LOOP + 'trans(s,b,s,1). reward(cost,s,1). reward(cost,s,b,"0.5"). reward(s,(1,3)).')
    assert mdp.rewards == {"": [(Fraction(1, 3),) * 2], "cost": [(1, Fraction(3, 2))]}


def test_constants(load, table):
    text = '#const n=1. #const p="1/2". init(1). trans(1..n,a,1,p). trans(1..n,a,n,"3/4").'
    assert table(load("m.lp", text, {"n": 2, "p": "0.25"}))["2"] == {"a": {"1": "1/4", "2": "3/4"}}
    with pytest.raises(InputError, match="no constant nn; did you mean n"):
        load("m.lp", text, {"nn": 2})


def test_includes_are_relative_and_errors_name_their_file(write):
    main = write("dossier é/M.LP", '#include "part.lp". % #include "absent.lp".\ninit(s).')
    write("dossier é/part.lp", '\ufeff#include "M.LP". %* é %* nested *% *%\ntrans(s,a,s,“1”).')
    assert load_model(main).names == ["s"]
    write("dossier é/part.lp", "\n\ntrans(s,a,,1).")
    with pytest.raises(InputError, match=r"part\.lp:3:11: syntax error"):
        load_model(main)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('init(s). trans(s,a,(s;t;u),"0.333").', "state s, action a: .* sum to 999/1000.* 1/3"),
        ("init(s). trans(s,a,s,2). trans(s,a,t,-1).", "state s, action a: the probability -1 is negative"),
        (LOOP + 'trans(s,a,s,"1").', "successor s is given more than one probability"),
        ("init(s). trans(s,a,s,1/2).", "integer division"),
        ("init(s).\ntrans(s,a,s,0.5).", "m.lp:2:.*in quotes"),
        ("init(s). trans(s,a,s,half).", "'half' is not a number"),
        ("init(s). trans(s,a,s,(1,4294967297)).", "32-bit"),
        (LOOP + "trans(s,b,s).", "m.lp:2: trans/3 .* trans/4"),
        (LOOP + "label(t,a).", "has the state t"),
        (LOOP + "label(S,a).", "m.lp:2:1: unsafe"),
        (LOOP + "label(s,é).", "m.lp:2: 'é'"),
        (LOOP + "reward(r,s,b,1).", "no action b"),
        (LOOP + "{label(s,a)}.", r"several answer sets \(they differ in label\(s,a\)"),
        (LOOP + ":- init(s).", "no answer set"),
        (LOOP + "%* open", "m.lp:2: .* never closed"),
        (LOOP + '#include "absent.lp".', "m.lp:2: .*absent.lp does not exist"),
        ("", "no initial state"),
    ],
)
def test_bad_models(load, text, message):
    with pytest.raises(InputError, match=message):
        load("m.lp", text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lable(s,a).", "lable/2 .* did you mean label/2"),
        ("label(s,a) :- missing.", "m.lp:2:.* missing"),
        ("trans(s,b,t,1).", "no action is enabled in state t"),
    ],
)
def test_suspicious_models(load, text, message):
    with pytest.warns(InputWarning, match=message):
        assert all(load("m.lp", LOOP + text).choices)


@pytest.mark.filterwarnings("error")
def test_helper_predicates_may_share_a_name_with_ours(load):
    assert load("m.lp", "init(s). trans(s,a,s). trans(S,A,T,1) :- trans(S,A,T). #show trans/3.").names == ["s"]


def test_limits(load, monkeypatch):
    monkeypatch.setattr(asp_facts, "_RULES_IN_ANY_MODEL", 1000)
    with pytest.raises(LimitError, match=r"more than 5 states.*--max-states"):
        load("m.lp", "init(1). trans(1..6,a,1,1).", limits=Limits(states=5))
    with pytest.raises(LimitError, match="may never end"):
        load("m.lp", "init(0). init(S+1) :- init(S).", limits=Limits(states=5))


def test_no_heavy_library_is_imported(write):
    script = "import sys, pyglue.readers.loading as m; m.load_model(sys.argv[1]); print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script, write("m.lp", LOOP)], text=True)
    assert not {"scipy", "stormpy", "networkx"} & set(output.split())


@pytest.mark.filterwarnings("ignore::pyglue.errors.InputWarning")
@settings(max_examples=200, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.lists(st.sampled_from([*'"%*\\\n(),.;é“”1 ', "%*", "*%", "#include", "label(s,", "trans(s,b,", "X+Y", ":-"])))
def test_any_text_gives_a_model_or_an_input_error(load, pieces):
    with suppress(InputError):
        mdp = load("m.lp", LOOP + "".join(pieces))
        assert all(sum(p for _, p in choice.successors) == 1 for own in mdp.choices for choice in own)
