"""Outputs hide the state that is added before several initial ones, and lose nothing of how a run begins."""

import csv
import io
import json
from fractions import Fraction

import pytest

import pyglue as ps
from pyglue.core.memory import Memory
from pyglue.logic.formulas import TRUE
from pyglue.search.request import Request
from pyglue.views.pages import result_page
from pyglue.views.text import policy_text

STEPS = """trans((s;t),left,a,1). trans(a,back,s,1). trans((s;t),right,b,1). trans(b,stay,b,1).
label(a,a). label(b,b)."""


@pytest.fixture(params=['init((s;t),"1/2").', "init(s;t)."], ids=["distribution", "each"])
def drawing(request, tmp_path):
    """A policy that draws its first mode."""
    (model := tmp_path / "m.lp").write_text(request.param + STEPS)
    memory = {"modes": ["early", "late"], "start": {"early": "1/7", "late": "6/7"}, "delta": []}
    choices = [
        {"state": state, "mode": mode, "actions": {action: "1"}}
        for state in "st"
        for mode, action in (("early", "left"), ("late", "right"))
    ]
    (path := tmp_path / "p.json").write_text(json.dumps({"format": 2, "memory": memory, "choices": choices}))
    return ps.load_policy(path, ps.load_model(model))


def chain_of(policy, kind, folder):
    (path := folder / f"chain.{kind}").write_text(ps.export_policy(policy, kind))
    return ps.load_model(path)


def test_each_output_has_the_draw_and_no_added_state(drawing):
    result = ps.Result("sat", "exact", policies=[drawing])
    texts = [ps.export_policy(drawing, kind) for kind in ("csv", "dot", "tree")]
    texts += [
        result_page(drawing.mdp, Request(formula=TRUE), result),
        drawing._repr_html_(),
        policy_text(result, Request(formula=TRUE), (), 0),
    ]
    assert "4 decisions" in repr(drawing)
    for text in texts:
        assert "1/7" in text and "6/7" in text
        assert "(start)" not in text and ">start<" not in text


@pytest.mark.parametrize("kind", ["drn", "prism"])
def test_a_chain_draws_the_first_mode(drawing, kind, tmp_path):
    assert "(start)" not in ps.export_policy(drawing, kind)
    chain = chain_of(drawing, kind, tmp_path)
    assert chain.start == ("each" if drawing.mdp.start == "each" else "state")
    soon = 'X "a"' if chain.start == "each" else 'X X "a"'
    assert ps.check(chain, f"P>=1/7 [ {soon} ] & P<=1/7 [ {soon} ]")


@pytest.fixture
def returning():
    """It comes back to the initial state in another mode, and does not begin in the mode that is listed first."""
    mdp = ps.mdp_from_dict({"s": {"go": {"t": 1}, "stay": {"s": 1}}, "t": {"back": {"s": 1}}}, "s")
    return ps.Policy(mdp, Memory(("m", "n"), 1, {(1, 0): 0}), {(0, 0): {0: Fraction(1)}, (1, 0): {1: Fraction(1)}})


def test_csv_tells_the_first_mode(returning):
    assert list(csv.reader(io.StringIO(ps.export_policy(returning, "csv"))))[1] == ["", "", "n", "", "1.0", "'1"]


@pytest.mark.parametrize("kind", ["drn", "prism"])
def test_a_chain_keeps_the_label_init(returning, kind, tmp_path):
    assert '''// "init_" stands for the model's label "init"''' in ps.export_policy(returning, kind)
    assert ps.check(chain_of(returning, kind, tmp_path), 'P=? [ G F "init_" ]') == 1
