"""The parts of states that are Python objects, and costs on the edges of a graph."""

from dataclasses import dataclass, field
from enum import Enum
from fractions import Fraction
from typing import NamedTuple

import networkx as nx
import pytest

import pyglue
from pyglue.core.features import coordinates_of


class Mode(Enum):
    ON = 1
    OFF = 2


class Pair(NamedTuple):
    level: int
    mode: Mode


@dataclass(frozen=True)
class Tank:
    at: tuple
    heat: float
    is_open: bool


def line(*states, initial=None):
    steps = {state: {"go": {following: 1}} for state, following in zip(states, [*states[1:], states[-1]], strict=True)}
    return pyglue.mdp_from_dict(steps, initial or states[0])


@pytest.mark.parametrize(
    ("states", "names", "second"),
    [
        ([(1, "a"), (2, "b")], ["state[0]", "state[1]"], 'state[0]=2 & state[1]="b"'),
        ([Pair(0, Mode.ON), Pair(3, Mode.OFF)], ["level", "mode"], 'level>2 & mode!="ON"'),
        (
            [Tank((0, 0), 0.1, False), Tank((0, 1), 0.3, True)],
            ["at[0]", "at[1]", "heat", "is_open"],
            "at[1]=1 & heat=0.3 & is_open",
        ),
        ([(0, ()), (1, ("a", "b"))], ["state[0]", "state[1]"], 'state[1]="(a,b)"'),
        (["start", (1, 2)], ["state[0]", "state[1]"], "state[0]>=0"),
    ],
)
def test_parts_are_variables(states, names, second):
    mdp = line(*states)
    assert [feature.name for feature in coordinates_of(mdp)] == names
    assert pyglue.check(mdp, f"!({second}) & P>=1 [ X ({second}) ]")
    assert pyglue.check(line(*states, initial=states), f"P>=1 [ F ({second}) ]")


@pytest.mark.parametrize(
    ("condition", "message"),
    [('mode="OF"', 'no state has mode="OF".*"OFF"'), ("mode<2", 'holds text.*mode="ON"'), ("levle>1", "level")],
)
def test_a_misused_part_is_named(condition, message):
    with pytest.raises(pyglue.InputError, match=message):
        pyglue.check(line(Pair(0, Mode.ON), Pair(3, Mode.OFF)), f"P>=1 [ F {condition} ]")


def test_odd_fields_do_no_harm():
    @dataclass(frozen=True)
    class Odd:
        init: int
        absent: None = None
        unset: int = field(init=False, compare=False, repr=False)

    assert pyglue.check(line(Odd(0), Odd(10**400)), "init & !(absent=0) & !(unset=0)")


def test_a_map_takes_the_fields_of_a_named_tuple_by_their_places_too():
    policy = pyglue.solve(line(Pair(0, Mode.ON), Pair(3, Mode.OFF)), "P>=1 [ F level=3 ]").policy
    by_places, by_names = (
        pyglue.export_policy(policy, "map", map=axes) for axes in ("state[0],state[1]", "level,mode")
    )
    assert by_places == by_names


def roads():
    graph = nx.MultiDiGraph()
    graph.add_edge("home", "work", action="walk", minutes=30)
    graph.add_edge("home", "work", action="bus", probability=0.9, minutes=10)
    graph.add_edge("home", "home", action="bus", probability=0.1, minutes=5)
    graph.add_edge("work", "work", action="stay")
    graph.nodes["work"]["labels"] = "there"
    return graph


def test_costs_come_from_an_edge_attribute():
    mdp = pyglue.mdp_from_networkx(roads(), "home", costs="minutes")
    assert pyglue.solve(mdp, minimize='R{"minutes"}=? [ F "there" ]').value == Fraction(95, 9)


def test_a_missing_or_bad_cost_is_named():
    with pytest.raises(pyglue.InputError, match=r"no edge has the attribute minute.*minutes"):
        pyglue.mdp_from_networkx(roads(), "home", costs="minute")
    (graph := roads()).add_edge("work", "home", action="back", minutes="soon")
    with pytest.raises(pyglue.InputError, match="state work, action back: minutes"):
        pyglue.mdp_from_networkx(graph, "home", costs="minutes")
