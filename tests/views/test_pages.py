"""The HTML pages, as a parser and as a browser see them."""

import os
import shutil
import subprocess
from fractions import Fraction
from itertools import combinations
from math import inf

import pytest
from command import run
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from markup import HOSTILE, Page
from strategies import mdps, policies
from support import EXAMPLES

from pyglue import Mdp, Policy, Result, TradeoffPoint, explain, load_model, solve
from pyglue.core.mdp import Choice
from pyglue.core.memory import Memory
from pyglue.logic.parser import parse_formula, parse_query
from pyglue.search.request import Goal, Request
from pyglue.views.chart import chart_of
from pyglue.views.drawing import draw
from pyglue.views.pages import result_page, tradeoff_page

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def hostile_page():
    def to(state):
        return Choice(f"{HOSTILE} {state}", ((state, Fraction(1)),))

    mdp = Mdp(
        names=[f"{HOSTILE} {state}" for state in range(3)],
        initial=0,
        choices=[(to(1), to(2)), (to(1),), (to(2),)],
        labels={"a": frozenset([1]), HOSTILE: frozenset([0, 2])},
        memory=Memory((HOSTILE,), 0),
    )
    return explain(mdp, 'P>=1 [ F "a" ]', effort=600).html()


def test_names_stay_text(hostile_page):
    page = Page(hostile_page)
    assert page.is_inert() and f"{HOSTILE} 1" in page.text
    assert hostile_page.count("<details") == hostile_page.count("</details>") > 0


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_a_browser_shows_the_whole_page(hostile_page, tmp_path):
    (file := tmp_path / "page.html").write_text(hostile_page, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    done = subprocess.run([CHROMIUM, *flags, "--dump-dom", file.as_uri()], capture_output=True, timeout=120, check=True)
    page = Page(done.stdout.decode())
    assert page.is_inert() and f"{HOSTILE} 1" in page.text
    assert page.count("g", "state") == 3 and page.count("text", "forbidden") == 1 and page.count("details") > 0


def test_alternatives_stand_side_by_side():
    mdp, formula = load_model(EXAMPLES / "fork.lp"), 'P>0 [ F "a" ]'
    page = Page(result_page(mdp, Request(formula=parse_formula(formula)), solve(mdp, formula, n=0)))
    assert "policy 2" in page.text and formula in page.text and page.count("td", "differs") == 1


def test_a_problem_without_a_policy_shows_its_core():
    page = Page(explain(load_model(EXAMPLES / "paper.lp"), 'P>0.5 [ F G "a" ]', effort=600).html())
    assert page.count("h1", "unsat") == 1 and 'P>=0.5 [ F G "a" ]' in page.text


def test_a_large_model_gets_runs_in_place_of_a_graph():
    size, rare = 10_000, Fraction(1, 100)
    choices = [
        (Choice("on", (((s + 1) % size, 1 - rare), ((s + 5000) % size, rare))), Choice("stay", ((s, Fraction(1)),)))
        for s in range(size)
    ]
    mdp = Mdp([f"s{s}" for s in range(size)], 0, choices, {})
    policy = Policy(mdp, None, {(0, s): {0: Fraction(1)} for s in range(size)})
    html = result_page(mdp, Request(formula=parse_formula("true")), Result("sat", "exact", policies=[policy]))
    assert len(html) < 100_000 and "9800 less likely states are left out" in html
    assert draw(policy) is None and Page(html).count("g", "run") == 3


@settings(max_examples=max(settings().max_examples // 4, 1))
@given(mdps(max_states=8, max_actions=3, memory=True), st.data())
def test_boxes_keep_apart_and_inside_the_drawing(mdp, data):
    assume(drawing := draw(data.draw(policies(mdp))))
    (width, height), sizes = drawing.layout.size, [state.size for state in drawing.states]
    boxes = list(zip(drawing.layout.centres, sizes, strict=True))
    assert all(w / 2 - 1 < x < width - w / 2 + 1 and h / 2 - 1 < -y < height - h / 2 + 1 for (x, y), (w, h) in boxes)
    for (one, its_size), (other, other_size) in combinations(boxes, 2):
        assert any(abs(one[axis] - other[axis]) > (its_size[axis] + other_size[axis]) / 2 for axis in (0, 1))
    assert len(drawing.layout.arrows) == len(drawing.arrows)


def test_drawing_prints_nothing():
    done = run("solve", EXAMPLES / "paper.lp", "-f", "true", "--html", "/dev/stdout")
    assert (done.returncode, done.stderr, Page(done.stdout).count("svg")) == (0, "", 1)


def test_a_tradeoff_charts_its_finite_points():
    mdp = load_model(EXAMPLES / "fork.lp")
    policy, goals = Policy(mdp, None, {}), [Goal(parse_query(f'P=? [ F "{label}" ]'), True) for label in "ab"]
    values = [(Fraction(1), inf), (Fraction(1, 2), Fraction(3)), (Fraction(0), Fraction(1))]
    points = [TradeoffPoint(policy, pair, optimal=pair[0] > 0) for pair in values]
    result = Result("sat", "exact", policies=[policy] * 3)
    page = Page(tradeoff_page(mdp, Request(formula=parse_formula("true")), result, goals, points))
    assert (page.count("circle", "proved"), page.count("circle", "unproved")) == (1, 1) and "infinite" in page.text
    high, low = chart_of(points).dots
    assert high.x > low.x and high.y < low.y
    assert len(chart_of(points[2:]).dots) == 1 and chart_of(points[:1]) is None


def test_a_value_beyond_floats_is_left_out_of_the_chart():
    points = [TradeoffPoint(None, (Fraction(1, 2), value), True) for value in (Fraction(10**400), Fraction(3))]
    assert [dot.number for dot in chart_of(points).dots] == [2]
