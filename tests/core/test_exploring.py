"""Deep and narrow graphs are searched with few array operations, and with the same result."""

import numpy as np
import pctlsynth
import pytest

from pyglue.core.arrays import indices, offsets
from pyglue.core.exploring import explore, explore_pairs
from pyglue.core.graphs import Graph
from pyglue.runtime.work import seconds_since, work_done
from pyglue.search.bounds.iteration import certify

SIZE = 3001
SHAPES = {
    "chain": lambda mode, state: [(mode, state + 1), (mode, state)],
    "backwards": lambda mode, state: [(mode, (state - 1) % SIZE)],
    "cycling modes": lambda mode, state: [((mode + 1) % 3, state + 1), (mode, state // 2)],
    "countdown": lambda mode, state: [(mode + 1, state + 1)],
    "scattered": lambda mode, state: [(mode, (state + 1237) % SIZE)],
    "wide in the middle": lambda mode, state: [(mode, state + step + 1) for step in range(500 if state == 999 else 1)],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_looking_ahead_changes_no_number_and_wastes_little(shape):
    asked, admitted = [], []

    def edges(keys):
        asked.append(len(keys))
        rows = [[m * SIZE + s for m, s in SHAPES[shape](*divmod(key, SIZE)) if s < SIZE] for key in keys.tolist()]
        return indices(target for row in rows for target in row), offsets(indices(map(len, rows)))

    keys, places = explore_pairs(indices([0]), edges, SIZE, admitted.append)
    assert admitted[-1] == len(keys) >= SIZE
    assert sum(asked) <= 17 * len(keys)
    assert len(asked) < 400 or shape == "countdown"
    expected_keys, expected_places = explore(indices([0]), lambda level: edges(level)[0])
    assert (keys.tolist(), places.tolist()) == (expected_keys.tolist(), expected_places.tolist())


@pytest.mark.parametrize("fan", [0, 200])
def test_a_long_walk_that_must_end_has_one_end_component(fan):
    """The states of the fan lead to the middle of the walk, so many states are peeled there at once."""
    rows = [[max(state - 1, 0), state + 1] for state in range(SIZE)] + [[SIZE]] + [[SIZE // 2]] * fan
    rows[0] += range(SIZE + 1, SIZE + 1 + fan)
    targets = indices(target for row in rows for target in row)
    graph = Graph(np.arange(len(rows) + 1), offsets(indices(map(len, rows))), targets, np.ones(len(targets)))
    before = work_done()
    assert np.flatnonzero(graph.end_components(np.ones(len(rows), dtype=bool))[1]).tolist() == [SIZE]
    assert seconds_since(before) < 0.05


def test_a_deep_chain_gets_its_exact_optimum_and_a_close_bound_in_floats(monkeypatch):
    """A run takes 300,100 steps, over which the room for rounding adds up."""
    excesses = []

    def noting(quotient, weights, policy, values):
        certificate = certify(quotient, weights, policy, values)
        excesses.append((certificate[0] - values).max())
        return certificate

    monkeypatch.setattr("pyglue.search.bounds.relaxation.certify", noting)
    model = {s: {"walk": {s + 1: "0.01", s: "0.99"}, "crawl": {s + 1: "0.001", s: "0.999"}} for s in range(SIZE)}
    mdp = pctlsynth.mdp_from_dict({**model, SIZE: {"stay": {SIZE: 1}}}, 0, labels={"end": [SIZE]})
    assert pctlsynth.solve(mdp, minimize='T=? [ F "end" ]').value == 100 * SIZE
    assert 0 < max(excesses) < 1e-7 * 100 * SIZE


@pytest.mark.parametrize("spacing", [1, 10**12])
def test_a_wide_level_is_numbered_in_the_order_of_its_edges(spacing):
    targets = np.random.default_rng(0).integers(0, 5000, 30_000) * spacing
    keys, places = explore(indices([7 * spacing]), lambda level: targets)
    assert keys.tolist() == list(dict.fromkeys([7 * spacing, *targets.tolist()]))
    assert keys[places].tolist() == [7 * spacing, *targets.tolist(), *targets.tolist()]
