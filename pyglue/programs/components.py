"""Strongly connected components, without recursion and without the cost of importing a graph library."""

from collections.abc import Iterable, Iterator, Sequence


def components(successors: Sequence[Iterable[int]], roots: Iterable[int]) -> Iterator[list[int]]:
    """The components that the roots reach, each after all those that it reaches (Tarjan)."""
    finished = len(successors) + 1
    low = [0] * len(successors)  # 0 until visited, then a height on the stack, at last `finished`.
    stack: list[int] = []
    for root in roots:
        if low[root]:
            continue
        stack.append(root)
        low[root] = 1
        path = [(root, 1, iter(successors[root]))]
        while path:
            node, height, pending = path[-1]
            for successor in pending:
                if not low[successor]:
                    stack.append(successor)
                    low[successor] = len(stack)
                    path.append((successor, len(stack), iter(successors[successor])))
                    break
                if low[successor] < low[node]:
                    low[node] = low[successor]
            else:
                path.pop()
                if low[node] == height:
                    component = stack[height - 1 :]
                    del stack[height - 1 :]
                    for member in component:
                        low[member] = finished
                    yield component
                elif low[node] < low[path[-1][0]]:
                    low[path[-1][0]] = low[node]
