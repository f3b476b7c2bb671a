"""The search for likeliest paths, in a graph that is only built as far as the search gets."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from heapq import heappop, heappush
from itertools import count
from math import log
from typing import Generic, NamedTuple, TypeVar

from pyglue.runtime.work import Work, charge

Node = TypeVar("Node", bound=Hashable)


class Path(NamedTuple, Generic[Node]):
    end: Node
    length: float
    """The negated logarithm of the path's probability."""
    last_edge: int = -1
    before: "Path[Node] | None" = None
    """The path without its last edge."""

    def prefixes(self) -> "list[Path[Node]]":
        """One for each node, from the start to the end."""
        found = [self]
        while before := found[-1].before:
            found.append(before)
        return found[::-1]


def likeliest_paths(
    starts: Iterable[Node], edges: Callable[[Node], Iterable[tuple[int, Node, float]]]
) -> Iterator[Path[Node]]:
    """Dijkstra's algorithm. It yields the likeliest path to each node, and the likelier of these paths first.

    `edges` gives the number, the target and the probability of each edge that leaves a node.
    """
    order, seen = count(), set[Node]()
    waiting = [(0.0, next(order), Path(start, 0.0)) for start in starts]
    while waiting:
        length, _, path = heappop(waiting)
        if path.end in seen:
            continue
        seen.add(path.end)
        yield path
        leaving = list(edges(path.end))
        charge(Work.PATH_SEARCH, len(leaving))
        for edge, target, probability in leaving:
            if target not in seen:
                longer = length - log(min(probability, 1) or 1e-300)
                heappush(waiting, (longer, next(order), Path(target, longer, edge, path)))
