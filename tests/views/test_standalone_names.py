"""Whatever things are called, the exported controller takes their names as text."""

import ast
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from pyglue import Policy, export_policy, mdp_from_dict, solve
from pyglue.core.mdp import ValuationNames
from pyglue.core.memory import Memory

NAMES = [
    'a""""b',
    '"""; marker = 1; """',
    "'''",
    "line\nmarker = 1",
    "return\rmarker = 1",
    "ends in \\",
    "\\N{",
    "x=1,y=2",
    " padded ",
    "$functions {0} %s",
    "\0\x0c\u2028\ud800é",
    "(.*",
    np.str_("numpy"),
]


def controller_of(policy):
    source, module = export_policy(policy, "python"), {}
    assert not any(isinstance(node, ast.Name) and node.id == "marker" for node in ast.walk(ast.parse(source)))
    exec(source.encode(), module)
    return module["Controller"](), module["EXAMPLE_STATE"]


def swing(name):
    """In each of two states, the action of this name leads to the other."""
    steps = {s: {"stay": {s: 1}, name: {t: 1}} for s, t in ((name, "t"), ("t", name))}
    return mdp_from_dict(steps, name, {"g": ["t"]})


def alternating(mdp, name):
    """It swings in the mode of this name, and then stays."""
    choices = {(mode, state): {1 - mode: Fraction(1)} for mode in (0, 1) for state in (0, 1)}
    return Policy(mdp, Memory((name, "other"), 0, {(0, 1): 1}), choices)


@pytest.mark.parametrize("name", NAMES, ids=ascii)
def test_states_actions_and_modes(name):
    act, example = controller_of(alternating(swing(name), name))
    assert (example, act.mode) == (name, name)
    assert [act(name), act("t"), act(name), act.mode] == [name, name, "stay", "other"]


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize("name", NAMES, ids=ascii)
def test_variables(name, as_table, monkeypatch):
    if as_table:
        monkeypatch.setattr("pyglue.views.export.standalone.MOST_LEAVES", 1)
    variables = {name: [Fraction(-1, 2), Fraction(3)], "x": [1, 1], "y": [False, True]}
    mdp = replace(swing(name), names=ValuationNames(variables, 2), variables=variables)
    act, example = controller_of(alternating(mdp, name))
    assert example == {name: Fraction(-1, 2), "x": 1, "y": False}
    assert [act(example), act(mdp.names[1]), act(mdp.names[0])] == [name, name, "stay"]


def test_modes_that_are_named_by_a_formula():
    label = "''' \\ $x"
    steps = {"s": {"l": {"a": 1}, "r": {"b": 1}}, "a": {"back": {"s": 1}}, "b": {"back": {"s": 1}}}
    mdp = mdp_from_dict(steps, "s", {label: ["a"], label + "b": ["b"]})
    policy = solve(mdp, f'P>=1 [ (G F "{label}") & (G F "{label}b") ]', memory="auto", deterministic=True).policy
    assert any("'''" in mode for mode in policy.memory.modes)
    act, _ = controller_of(policy)
    assert all((act.mode, act(state)) == (mode, action) for state, mode, action in policy.simulate(8))
