"""Maps, the memory's automaton, and what a notebook shows."""

import csv
import re
from dataclasses import replace
from fractions import Fraction
from xml.etree import ElementTree

import numpy as np
import pytest
from command import run
from support import EXAMPLES

from pyglue import InputError, Policy, explain, export_policy, load_model, mdp_from_arrays, mdp_from_dict, solve
from pyglue.core.memory import Memory
from pyglue.logic.parser import parse_formula, parse_query
from pyglue.search.request import Request
from pyglue.views.drawing import draw, draw_memory
from pyglue.views.export.formats import POLICY_FORMATS
from pyglue.views.maps.grid import grid_of
from pyglue.views.maps.picture import Picture
from pyglue.views.maps.traffic import STAYS, Traffic
from pyglue.views.pages import result_page
from pyglue.views.text import alternatives_text, policy_text

# The names mislead on purpose.
MOVES = {"west": (1, 0), "south": (0, 1), "east": (-1, 0), "north": (0, -1), "go": (0, 0)}
RIGHT, UP = 0, 6
ANY = Request(formula=parse_formula("true"))


def room(size, label="goal"):
    def actions(x, y):
        ahead = {name: (x + dx, y + dy) for name, (dx, dy) in MOVES.items()}
        return {name: {to if min(to) >= 0 and max(to) < size else (x, y): 1} for name, to in ahead.items()}

    states = {(x, y): actions(x, y) for x in range(size) for y in range(size)}
    return mdp_from_dict(states, (0, 0), labels={label: [(size - 1, size - 1)]})


def taking(mdp, decisions, memory=None, modes=1):
    """The actions of each state are equally likely."""
    choices = {}
    for name, actions in decisions.items():
        state = mdp.state_number(name)
        places = [place for place, choice in enumerate(mdp.choices[state]) if choice.action in actions.split()]
        choices |= {(mode, state): dict.fromkeys(places, Fraction(1, len(places))) for mode in range(modes)}
    return Policy(mdp, memory, choices)


def along_the_edge(size):
    return {(x, 0): "west" for x in range(size - 1)} | {(size - 1, y): "south" for y in range(size - 1)}


def test_arrows_visits_and_route_follow_the_steps():
    mdp = room(3)
    traffic = Traffic(grid_of(mdp), taking(mdp, along_the_edge(3) | {(1, 0): "west go"}))
    route = traffic.route()
    assert mdp.names_of(traffic.chain.states[route]) == ["(0,0)", "(1,0)", "(2,0)", "(2,1)", "(2,2)"]
    assert traffic.conduct[route[:4]].tolist() == [1 << RIGHT, 1 << RIGHT | 1 << STAYS, 1 << UP, 1 << UP]
    assert traffic.is_random[route[:4]].tolist() == [False, True, False, False]
    assert traffic.visits[route] == pytest.approx([1, 2, 1, 1, 1], abs=1e-3)


def test_a_patrol_closes_its_route_and_a_goal_ends_it():
    mdp = room(2)
    policy = taking(mdp, {(0, 0): "west", (1, 0): "south", (1, 1): "east", (0, 1): "north"})
    grid, once, often = grid_of(mdp, "state[0],state[1]"), *map(parse_query, ['P=? [ F "goal" ]', 'P=? [ G F "goal" ]'])
    assert Traffic(grid, policy).route() == Traffic(grid, policy, [once, often]).route() == [0, 1, 2, 3, 0]
    assert Traffic(grid, policy, [once]).route() == Traffic(grid, replace(policy, purpose=(once,))).route() == [0, 1, 2]


def test_axes_are_guessed_or_named():
    mdp = room(3)
    assert (grid_of(mdp).x.name, grid_of(mdp, "state[1], state[0]").x.name) == ("state[0]", "state[1]")
    assert grid_of(load_model(EXAMPLES / "paper.lp")) is None
    for axes, message in [("state[0]", "two different"), ("state[0],z", "no variable z")]:
        with pytest.raises(InputError, match=message):
            grid_of(mdp, axes)


def test_the_command_takes_the_axes(tmp_path):
    command = ["solve", EXAMPLES / "warehouse.lp", "-c", "n=4", "-f", "true", "--html", page := tmp_path / "page.html"]
    refused = run(*command, "--map", "x,y")
    assert (refused.returncode, refused.stdout) == (2, "") and "no variable x" in refused.stderr
    assert run(*command, "--map", "state[1],state[0]").returncode == 0
    assert "A map over state[1] and state[0]" in page.read_text(encoding="utf-8")


def test_numbered_cells_give_their_rows():
    steps = np.zeros((2, 12, 12))
    for state in range(12):
        for action, (dx, dy) in enumerate([(1, 1), (-1, -1)]):
            row, column = divmod(state, 4)
            steps[action, state, row * 4 + min(max(column + dx, 0), 3)] += 0.5
            steps[action, state, min(max(row + dy, 0), 2) * 4 + column] += 0.5
    grid = grid_of(mdp_from_arrays(steps, initial=[0, 1]))
    assert grid.shape == (3, 4) and grid.cells.tolist() == [*range(12), -1]


def test_a_broken_robot_marks_no_cell_and_the_wall_has_two_doors():
    pytest.importorskip("stormpy")
    mdp = load_model(EXAMPLES / "floor.nm", constants={"N": 6, "WEAR": 10})
    grid = grid_of(mdp)
    right, below = grid.walls()
    assert (grid.x.name, grid.y.name, below.any()) == ("x", "y", False)
    assert np.argwhere(right).tolist() == [[0, 2], [2, 2], [3, 2], [5, 2]]
    assert not grid.where(mdp.label("broken")).any() and grid.where(mdp.label("home"))[5, 0]


@pytest.mark.parametrize(("modes", "panels", "merged"), [(3, 3, []), (20, 1, ["mode"])])
def test_few_modes_get_a_panel_each(modes, panels, merged):
    mdp = room(12)
    delta = {(mode, state): mode + 1 for mode in range(modes - 1) for state in range(144)}
    policy = taking(mdp, along_the_edge(12), Memory(tuple(map(str, range(modes))), 0, delta), modes)
    picture = Picture(grid_of(mdp), [policy])
    assert (len(picture.panels), picture.merged) == (panels, merged)
    assert [state.title for state in draw_memory(policy).states] == list(map(str, range(min(modes, 8))))


def test_a_large_map_is_small_and_names_stay_text():
    mdp = room(70, label="<b>&")
    svg = export_policy(taking(mdp, {(x, y): "west south" for x in range(70) for y in range(70)}), "map")
    texts = list(ElementTree.fromstring(svg).itertext())
    assert len(svg) < 200_000 and "<b>&" in texts and "An arrow stands for the busiest of 3 × 3 cells." in texts


def test_a_long_column_is_folded():
    mdp = mdp_from_dict({f"step {s}": {"on": {f"step {min(s + 1, 23)}": 1}} for s in range(24)}, "step 0")
    width, height = draw(Policy(mdp, None, {})).layout.size
    assert width < 1000 and height < 700


def test_tables_are_sorted_and_a_long_one_gives_way_to_a_tree():
    mdp = room(12)
    result = solve(mdp, "true")
    result.policies = [policy := taking(mdp, dict(reversed(along_the_edge(12).items())))]
    names = [f"({x},{y})" for x, y in along_the_edge(12)]
    assert [line.split()[0] for line in policy_text(result, ANY, (), 0).splitlines()[2:]] == names
    assert "decision tree" in policy_text(result, ANY, (), 10) and 'id="tree"' in result_page(mdp, ANY, result)
    header, *rows = csv.reader(POLICY_FORMATS["csv"](policy).splitlines())
    assert header[4:] == ["state[0]", "state[1]"]
    assert [tuple(map(int, row[4:])) for row in rows] == list(along_the_edge(12))

    result.policies = [replace(policy, memory=Memory(("x" * 50,), 0))]
    assert policy_text(result, ANY, (), 0).count("x" * 50) == 1


def test_alternatives_get_one_table_and_a_map_each():
    result = solve(mdp := room(3), 'P>=1 [ F "goal" ]', n=2, deterministic=True)
    text = alternatives_text(result, ANY, 40)
    assert [line.split()[:2] for line in text.splitlines()[2:4]] == [["1", "1"], ["2", "1"]]
    assert "--select diverse" in text and result_page(mdp, ANY, result).count('class="panel"') == 2


def test_a_notebook_gets_a_picture_and_a_short_summary():
    mdp, fork = room(3), load_model(EXAMPLES / "fork.lp")
    result, refuted = solve(mdp, 'P>=1 [ F "goal" ]'), solve(fork, "false")
    assert repr(mdp) == "<Mdp: 9 states, 45 choices; labels goal>"
    assert repr(result) == "<Result: sat (exact), found 1 policy>"
    for shown in (mdp, result, result.policy, explain(fork, 'P>=1 [ F "a" ]', effort=600)):
        assert len(repr(shown)) < 120 and "<svg" in shown._repr_html_()
    assert "unsat (exact)" in refuted._repr_html_()


def test_a_map_is_exported_as_a_picture_with_a_size_of_its_own(tmp_path):
    path = tmp_path / "map.svg"
    done = run(
        "export", "map", EXAMPLES / "holes.nm", "-c", "N=5", "-f", 'P>=0.8 [ F "far" ]', "--map", "y,x", "-o", path
    )
    assert done.returncode == 0, done.stderr
    root = ElementTree.parse(path).getroot()
    assert root.get("viewBox") == f"0 0 {root.get('width')} {root.get('height')}"
    assert root.get("aria-label") == "A map over y and x"
    assert {"far", "likeliest route"} <= set(root.itertext())


def test_a_map_needs_coordinates():
    assert "goal" in set(ElementTree.fromstring(export_policy(taking(room(3), along_the_edge(3)), "map")).itertext())
    with pytest.raises(InputError, match="a map needs variables"):
        export_policy(solve(load_model(EXAMPLES / "fork.lp"), 'P>0 [ F "a" ]').policy, "map")


def test_the_map_of_an_explanation_marks_its_findings():
    steps = {(x, y): {"stay": {(x, y): 1}} for x in (0, 1) for y in (0, 1)}
    steps[0, 0] = {"east": {(1, 0): 1}, "north": {(0, 1): 1}}
    steps[1, 0] = {"north": {(1, 1): 1}}
    mdp = mdp_from_dict(steps, (0, 0), labels={"goal": [(1, 1)]})
    page = explain(mdp, 'P>=1 [ F "goal" ]', why="(0,0)", effort=600).html("state[0],state[1]")
    paths = {kind: path for path, kind in re.findall(r'<path d="([^"]*)"[^>]* class="(\w+)"', page)}
    assert paths["must"].startswith("M0.23 1.5L0.77 1.5") and paths["never"] == "M0.26 1.1L0.74 1.1"
    assert paths["failing"] == "M0.5 1.5L0.5 0.5" and paths["asked"].startswith("M-0.06 1.5a")


def test_a_lone_policy_knows_where_its_task_ends():
    policy = solve(room(3), maximize='P=? [ F ("goal" & X !"goal") ]', memory="auto").policy
    traffic = Traffic(grid_of(policy.mdp), policy)
    assert policy.mdp.label("goal")[traffic.chain.states[traffic.route()]].tolist()[-2:] == [True, False]


def test_two_graphs_in_a_notebook_share_no_id():
    cells = [load_model(EXAMPLES / name)._repr_html_() for name in ("fork.lp", "patrol.lp")]
    one, other = (set(re.findall(r' id="([^"]*)"', cell)) for cell in cells)
    assert one and not one & other and set(re.findall(r"url\(#([^)]*)\)", cells[0])) <= one


def test_the_map_of_a_conflict_marks_the_states_that_break_a_nested_bound():
    formula = 'P>=1 [ P>=1 [ X "goal" ] U "goal" ]'
    page = explain(room(2), formula, effort=600).html("state[0],state[1]")
    assert re.search(r'<path d="M0.3 1.3L0.7 1.7M0.7 1.3L0.3 1.7"[^>]* class="breaches"', page)
