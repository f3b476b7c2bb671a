import networkx as nx
import numpy as np
import pytest

from pyglue.core.arrays import marks
from pyglue.core.digraph import FEW_EDGES, Digraph, distances, search
from pyglue.logic.traversal import reachable
from pyglue.runtime.work import work_done


@pytest.mark.parametrize("edges", [0, 12, FEW_EDGES - 1, FEW_EDGES, 3 * FEW_EDGES])
@pytest.mark.parametrize("count", [0, 1, 3])
def test_every_search_finds_the_nearest_nodes_first_and_is_charged(edges, count):
    size = edges // 2 + 3
    sources, targets = np.random.default_rng(edges).integers(size, size=(2, edges))
    graph, starts = nx.DiGraph(zip(sources.tolist(), targets.tolist(), strict=True)), np.arange(count)
    graph.add_nodes_from(range(size))
    steps = nx.multi_source_dijkstra_path_length(graph, set(range(count))) if count else {}
    assert distances(sources, targets, marks(starts, size)).tolist() == [steps.get(n, np.inf) for n in range(size)]
    for searching in (
        lambda: search(sources, targets, marks(starts, size)),
        lambda: Digraph.of_edges(sources, targets, size).search(starts)[0],
        lambda: reachable(range(count), graph.successors),
    ):
        before, found = work_done(), searching()
        assert sorted(found) == sorted(steps)
        assert [steps[node] for node in found] == sorted(steps.values())
        assert work_done() > before or not count
