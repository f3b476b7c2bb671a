"""Whatever names hold, each output has the structure that it has with plain ones."""

import csv
import io
import json
from dataclasses import replace
from fractions import Fraction
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from command import run
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pygraphviz import AGraph

import pyglue as ps
from pyglue.core.memory import Memory
from pyglue.logic.formulas import TRUE
from pyglue.search.request import Request
from pyglue.views.pages import result_page
from pyglue.views.text import policy_text

PIECES = [
    *"\n\r\t\0\x1b\x7f\x85\u2028\u202e\ud800\uffff\"'\\#%&<>;,:$ é=",
    *("//", "/*", "-->", "]]>", "</pre>", "<script>", "&lt;", "\\N", "{{ 1 }}", "\nelse: ", "\nstate 0 init", "module"),
]
AWKWARD = st.lists(st.sampled_from(PIECES), min_size=1, max_size=4).map("".join)


def policy_with(text):
    """It walks on a square of four cells, and each name of any kind ends in the text."""
    a, b, c, d = (f"s{number}{text}" for number in range(4))
    east, north = f"e{text}", f"n{text}"
    steps = {a: {east: {b: 1}, north: {c: 1}}, b: {east: {b: 1}, north: {d: 1}}, c: {east: {d: 1}, north: {c: 1}}}
    mdp = ps.mdp_from_dict(steps | {d: {east: {d: 1}}}, a, {f"g{text}": [d]}, {f"r{text}": {a: {east: 3}}})
    mdp = replace(mdp, variables={f"x{text}": [0, 1, 0, 1], f"y{text}": [0, 0, 1, 1]})
    choices = {(0, 0): {0: Fraction(1, 3), 1: Fraction(2, 3)}, (1, 1): {1: Fraction(1)}, (1, 2): {0: Fraction(1)}}
    return ps.Policy(mdp, Memory((f"a{text}", f"b{text}"), 0, {(0, 0): 1}), choices)


def tags(page):
    """Without the lines of text in pictures, which depend on the lengths of names."""
    found, parser = set(), HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.update((tag, name) for name, _ in [("", ""), *attributes])
    parser.feed(page)
    return found


def is_printable(text):
    return text.replace("\n", "").replace("\t", "").isprintable()


def line_count(text):
    return sum(not line.startswith("//") for line in text.splitlines())


@settings(max_examples=max(settings().max_examples // 10, 5))
@given(AWKWARD)
@example("".join(PIECES))
def test_names_stay_text(tmp_path_factory, text):
    plain, policy = policy_with(""), policy_with(text)
    for kind in ("tree", "dot", "prism", "drn"):
        written = ps.export_policy(policy, kind)
        assert is_printable(written)
        assert line_count(written) == line_count(ps.export_policy(plain, kind))
    graph = AGraph(string=ps.export_policy(policy, "dot"))
    assert (len(graph.nodes()), len(graph.edges())) == (5, 6)
    for kind in ("prism", "drn"):
        (path := tmp_path_factory.mktemp("chain") / f"chain.{kind}").write_text(ps.export_policy(policy, kind))
        assert ps.check(ps.load_model(path), "R=? [ C<=2 ]") == 1
    rows = list(csv.reader(io.StringIO(ps.export_policy(policy, "csv"), newline="")))
    assert list(map(len, rows)) == [8] * 5
    assert json.loads(ps.export_policy(policy, "scheduler"))[0]["c"][0]["labels"] == [f"e{text}"]
    policy.save(path)
    assert ps.load_policy(path, policy.mdp).memory == policy.memory
    picture = ps.export_policy(policy, "map", map=list(policy.mdp.variables))
    assert ElementTree.fromstring(picture).tag.endswith("svg")
    for show in (page_of, ps.Policy._repr_html_):
        assert is_printable(page := show(policy))
        assert tags(page) <= tags(show(plain)) | {("td", "class"), ("td", ""), ("details", ""), ("summary", "")}
    assert is_printable(policy_text(ps.Result(policies=[policy]), Request(formula=TRUE), (), 0))


def page_of(policy):
    return result_page(
        policy.mdp, Request(formula=TRUE), ps.Result("sat", "exact", policies=[policy]), list(policy.mdp.variables)
    )


def test_a_tree_quotes_what_looks_like_its_own_words():
    assert "'e, # with 1/2' with 1/3" in ps.export_policy(policy_with(", # with 1/2"), "tree")


@pytest.mark.parametrize("name", ["module", "init", "true", "min"])
def test_a_keyword_names_no_variable_in_prism(tmp_path, name):
    policy = policy_with("")
    policy = replace(policy, mdp=replace(policy.mdp, variables={name: [0, 1, 2, 3]}))
    (path := tmp_path / "chain.prism").write_text(ps.export_policy(policy, "prism"))
    assert ps.check(ps.load_model(path), f"P=? [ X {name}_=1 ]") == Fraction(1, 3)


def test_no_control_character_reaches_the_terminal(tmp_path):
    (model := tmp_path / "m\x1b[2J.lp").write_text('init(s). trans(s,"a\x1b[2J",s,1). trans(s,b,t,1). trans(t,b,t,1).')
    for arguments in (["explain", model, "-f", 'P>=1 [ G "init" ]'], ["solve", f"{model}x", "-f", "true"]):
        done = run(*arguments)
        assert is_printable(shown := done.stdout + done.stderr)
        assert r"\x1b[2J" in shown
