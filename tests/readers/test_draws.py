"""Policies that draw their next mode: the file, and everything that takes a policy."""

import csv
import json
from fractions import Fraction
from pathlib import Path

import pytest
from pygraphviz import AGraph
from support import EXAMPLES

import pyglue
from pyglue.readers.policy_file import policy_from_json
from pyglue.views.export.formats import POLICY_FORMATS

FIXTURE = Path(__file__).parent / "fixtures" / "policy-format-2.json"
MDP = pyglue.load_model(EXAMPLES / "patrol.lp")
SETTLES = 'P>=1/4 [ G !"b" ] & P>=1/2 [ F G !"a" ]'


def changed(change):
    document = json.loads(FIXTURE.read_text())
    change(document, document["choices"][0]["draws"])
    return policy_from_json(document, MDP)


@pytest.fixture
def policy():
    return pyglue.load_policy(FIXTURE, MDP)


def test_the_file_is_read_and_written_as_it_stands(policy):
    assert policy.to_text() == FIXTURE.read_text()
    assert pyglue.check(MDP, 'P=? [ G F "a" ]', policy) == Fraction(1, 3)
    assert policy.distribution("hall") == {"left": Fraction(1, 2), "right": Fraction(1, 2)}


def test_format_1_is_written_where_nothing_is_drawn():
    assert changed(lambda document, _: document["choices"][0].pop("draws")).to_json()["format"] == 1


def test_a_coin_for_the_mode_alone_is_not_deterministic():
    def always_left(document, draws):
        document["choices"][0]["actions"] = {"left": "1"}
        draws[1:] = [draws[1] | {"probability": "2/3"}]

    assert not changed(always_left).is_deterministic


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda document, _: document.update(format=1), 'needs "format": 2'),
        (lambda document, _: document["choices"][0].update(draws={}), "as a list"),
        (lambda _, draws: draws.clear(), "sum"),
        (lambda _, draws: draws.pop(), "sum"),
        (lambda _, draws: draws.append(draws[0]), "drawn twice"),
        (lambda _, draws: draws.append(3), '"action" must be given'),
        (lambda _, draws: draws[0].update(action="lft"), "no action lft; did you mean left"),
        (lambda _, draws: draws[0].update(next="G F c"), "no mode G F c"),
        (lambda _, draws: draws[0].update(probability="-1/3"), "negative"),
        (lambda _, draws: draws[0].pop("probability"), 'needs a "probability"'),
        (lambda _, draws: draws[0].update(action="right"), "add up to its probability"),
        (lambda d, _: d["memory"]["delta"].append({"mode": "start", "state": "hall", "next": 'G F "a"'}), "both"),
    ],
)
def test_faults_are_named_with_their_place(change, message):
    with pytest.raises(pyglue.InputError, match=f"choice 1: state hall: .*{message}"):
        changed(change)


def test_the_controller_remembers_its_coin(policy):
    runs = [policy.simulate(5, seed=seed) for seed in range(600)]
    assert {(run[0].action, run[2].action, run[4].action) for run in runs} == {
        ("left", "left", "left"),
        ("left", "right", "right"),
        ("right", "right", "right"),
    }
    assert 160 < sum(run[4].mode == 'G F "a"' for run in runs) < 240


def test_every_completion_is_checked():
    partial = changed(lambda document, _: document["choices"].pop())
    assert pyglue.check(MDP, 'P>=1/3 [ G !"b" ]', partial) is True
    assert pyglue.check(MDP, 'P>=2/3 [ G F "b" ]', partial) is False


@pytest.mark.parametrize("kind", ["drn", "prism"])
def test_storm_agrees_with_the_exported_chain(policy, kind, tmp_path):
    stormpy = pytest.importorskip("stormpy")
    (path := tmp_path / f"chain.{kind}").write_text(POLICY_FORMATS[kind](policy))
    if kind == "drn":
        model, query = stormpy.build_model_from_drn[stormpy.Rational](path), stormpy.parse_property('P=? [ F "b" ]')
    else:
        query = stormpy.parse_property('P=? [ F "b" ]', program := stormpy.parse_prism_program(path))
        model = stormpy.build_model[stormpy.Rational](program, query)
    result = stormpy.model_checking(model, query, environment=stormpy.environments.exact())
    assert str(result[model.initial_states[0]]).split()[0] == "2/3"


def test_csv_and_dot_list_each_draw(policy):
    rows = list(csv.reader(POLICY_FORMATS["csv"](policy).splitlines()))
    assert [row[2:4] + row[5:] for row in rows[1:4]] == [
        ['G F "a"', "left", "'1/3"],
        ['G F "b"', "left", "'1/6"],
        ['G F "b"', "right", "'1/2"],
    ]
    graph = AGraph(string=POLICY_FORMATS["dot"](policy))
    assert sorted(edge.attr["label"] for edge in graph.out_edges("n0")) == ["left: 1/3", "left: 1/6", "right: 1/2"]


def test_a_scheduler_holds_a_draw_only_if_the_action_tells_the_mode(policy):
    with pytest.raises(pyglue.InputError, match="export prism or drn"):
        POLICY_FORMATS["scheduler"](policy)

    def told(_, draws):
        draws[:2] = [draws[0] | {"probability": "1/2"}]

    first = json.loads(POLICY_FORMATS["scheduler"](changed(told)))[0]
    assert [(one["labels"], one["memory-updates"][0]["m'"]) for one in first["c"]] == [(["left"], 1), (["right"], 2)]


@pytest.mark.slow
def test_it_is_explained(policy):
    explanation = pyglue.explain(MDP, SETTLES, policy, why_not=("start", "hall", "right"), effort=600)
    assert (explanation.holds, explanation.verdict, explanation.derivation.lines[0].value) == (True, "sat", 1)
    # The two modes may swap their tasks.
    answers = {use.action: answer.possible for use, answer in explanation.why_not.items()}
    assert answers == {'right, then mode G F "a"': "yes", 'right, then mode G F "b"': "yes"}
    assert "left 1/6, then mode G F &#34;b&#34;" in explanation.html()
