"""The effort is counted work, and the pieces that explanations share."""

import time
from itertools import islice
from math import exp

import pytest
from support import EXAMPLES

from pyglue import explain, load_model, solve
from pyglue.questions.explanation.paths import likeliest_paths
from pyglue.runtime.work import work_done


@pytest.mark.parametrize(
    "formula", ['P>=0.9 [ F "far" ]', 'P>=1 [ F "far" ] & P>=0.9 [ F<=3 "far" ]', 'P>=1 [ G P>=0.9 [ F<=3 "far" ] ]']
)
def test_a_small_effort_gives_the_same_findings_under_a_fast_clock(formula, monkeypatch):
    def findings():
        found = explain(load_model(EXAMPLES / "holes.nm", constants={"N": 4}), formula, effort=0.1)
        assert found.claims or found.conflict
        return found.claims, found.conflict, found.remedies

    usual = findings()
    for clock in (time.monotonic, time.perf_counter, time.process_time):
        monkeypatch.setattr(time, clock.__name__, lambda clock=clock: 8 * clock())
    monkeypatch.setattr("pyglue.runtime.work.monotonic", time.monotonic)
    assert findings() == usual


def test_paths_come_likeliest_first_from_an_endless_graph_and_are_charged():
    before = work_done()
    paths = list(islice(likeliest_paths([0], lambda node: [(0, node + 1, 0.8), (1, node + 2, 0.7)]), 5))
    assert [exp(-path.length) for path in paths] == pytest.approx([1, 0.8, 0.7, 0.56, 0.49])
    assert [(prefix.last_edge, prefix.end) for prefix in paths[-1].prefixes()[1:]] == [(1, 2), (1, 4)]
    assert work_done() > before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "repairs"),
    [
        ('P>=0.9 [ F "a" ] & P>=1/2 [ F "b" ] | P>=0.9 [ F "b" ] & P>=3/4 [ F "a" ]', 4),
        ('(P>=0.9 [ F "a" ] <=> P>=1/2 [ F "b" ]) & P>=0.6 [ F "b" ]', 3),
        ('!(P>=0.9 [ F "a" ] => P<1/2 [ F "b" ])', 2),
    ],
)
def test_bounds_under_any_connective_get_repairs_that_can_be_met(formula, repairs):
    mdp = load_model(EXAMPLES / "fork.lp")
    found = [one.formula for one in explain(mdp, formula, effort=600).conflict.thresholds if one.formula]
    assert len(found) == repairs and all(solve(mdp, one).verdict == "sat" for one in found)
