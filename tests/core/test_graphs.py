"""The array algorithms against networkx and dense algebra, on both sides of the size at which scipy takes over."""

import networkx as nx
import numpy as np
import pytest
from flint import fmpq
from scipy.sparse import csgraph

from pyglue.checker import equations
from pyglue.core.arrays import offsets
from pyglue.core.graphs import Graph, LinearSystem, components, expected_visits, ordered_groups
from pyglue.programs.linear import solve_exactly

SIZES = pytest.mark.parametrize("size", [1, 7, 90, 900])


@pytest.fixture(params=["scipy's labels", "shuffled labels"], autouse=True)
def labelling(request, monkeypatch):
    """scipy promises no order of the components."""

    def shuffled(*arguments, original=csgraph.connected_components, **options):
        count, labels = original(*arguments, **options)
        return count, np.random.default_rng(0).permutation(count)[labels]

    if request.param == "shuffled labels":
        monkeypatch.setattr(csgraph, "connected_components", shuffled)


def random_edges(size):
    """Mostly short steps forward, so that components of all sizes arise."""
    random = np.random.default_rng(size)
    sources = np.arange(size).repeat(2)
    steps = np.where(sources < size // 2, random.integers(-3, 4, 2 * size), random.integers(-1, 9, 2 * size))
    return sources, np.clip(sources + steps, 0, size - 1)


@SIZES
def test_components(size):
    sources, targets = random_edges(size)
    labels = components(sources, targets, size)
    expected = nx.strongly_connected_components(nx.DiGraph(zip(sources, targets, strict=True)))
    assert {frozenset(np.flatnonzero(labels == label)) for label in labels} == set(map(frozenset, expected))


@pytest.mark.parametrize(
    ("groups_of", "size"), [(ordered_groups, 7), (ordered_groups, 90), (equations.components, 900)]
)
def test_each_component_comes_after_its_successors(groups_of, size):
    sources, targets = random_edges(size)
    groups = groups_of(sources, targets, size)
    place = {vertex: number for number, group in enumerate(groups) for vertex in group}
    assert all(place[source] >= place[target] for source, target in zip(sources, targets, strict=True))
    assert len(groups) == nx.number_strongly_connected_components(nx.DiGraph(zip(sources, targets, strict=True)))


def test_exact_systems():
    rows = [{int(target): fmpq(1, 3) for target in pair} for pair in random_edges(1100)[1].reshape(-1, 2)]
    values = solve_exactly(rows, [fmpq(1)] * len(rows))
    assert values == [1 + sum(entry * values[column] for column, entry in row.items()) for row in rows]


@SIZES
@pytest.mark.parametrize("transposed", [False, True])
def test_linear_systems(size, transposed):
    sources, targets = random_edges(size)
    matrix, constants = np.zeros((size, size)), np.linspace(1, 2, size)
    np.add.at(matrix, (sources, targets), 0.49)
    solution = LinearSystem(sources, targets, np.full(2 * size, 0.49), size).solve(constants, transposed=transposed)
    assert solution == pytest.approx((matrix.T if transposed else matrix) @ solution + constants)


@SIZES
def test_distances(size):
    sources, targets = random_edges(size)
    graph = Graph(offsets(np.full(size, 2)), np.arange(2 * size + 1), targets, np.ones(2 * size))
    expected = nx.shortest_path_length(nx.DiGraph(zip(sources, targets, strict=True)), target=size - 1)
    distances = graph.distances(np.ones(2 * size, dtype=bool), np.arange(size) == size - 1)
    assert distances.tolist() == [expected.get(state, np.inf) for state in range(size)]


def test_expected_visits_are_finite_in_a_loop_and_zero_where_no_run_gets():
    sources, targets, probabilities = np.array([0, 0, 1, 2]), np.array([0, 1, 1, 0]), np.array([0.75, 0.25, 1, 1])
    transient, recurrent, unreached = expected_visits(sources, targets, probabilities, np.array([True, False, False]))
    assert transient == pytest.approx(4) and 1e6 < recurrent < np.inf and unreached == 0
