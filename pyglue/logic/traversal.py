"""The search in a graph whose nodes are Python objects, such as formulas. `core/digraph.py` searches arrays."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

from pyglue.runtime.work import Work, charge

Item = TypeVar("Item", bound=Hashable)


def reachable(starts: Iterable[Item], successors: Callable[[Item], Iterable[Item]]) -> list[Item]:
    """The starts and all that they lead to, each once, in breadth-first order."""
    found = list(dict.fromkeys(starts))
    seen = set(found)
    for item in found:
        for successor in successors(item):
            if successor not in seen:
                seen.add(successor)
                found.append(successor)
    charge(Work.TRAVERSAL, len(found))
    return found
