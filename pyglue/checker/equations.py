"""Systems x = Ax + b with one solution, solved on demand and component by component."""

from collections.abc import Callable, Iterator, Mapping

from pyglue.checker.chain import Node
from pyglue.checker.elimination import solve_component
from pyglue.checker.precision import Precision, Real

Equation = tuple[Mapping[Node, Real], Real]
"""A row of A, and the entry of b."""


class Equations:
    """A is not negative, and its spectral radius is below 1."""

    def __init__(self, equation: Callable[[Node, Precision], Equation]) -> None:
        self._equation = equation
        self._values: dict[bool, dict[Node, Real]] = {True: {}, False: {}}

    def value(self, node: Node, precision: Precision) -> Real:
        values = self._values[precision.exact]
        if node not in values:
            for component in self._components(node, precision):
                _solve(component, values, precision)
        return values[node]

    def _components(self, start: Node, precision: Precision) -> Iterator[dict[Node, Equation]]:
        """Tarjan's algorithm. The caller solves each component before it asks for the next."""
        solved = self._values[precision.exact]
        unsolved: list[tuple[Node, Equation]] = []
        place: dict[Node, int] = {}
        path: list[tuple[Node, Iterator[Node]]] = []
        lowest: list[int] = []

        def enter(node: Node) -> None:
            equation = self._equation(node, precision)
            place[node] = len(unsolved)
            lowest.append(len(unsolved))
            unsolved.append((node, equation))
            path.append((node, iter(equation[0])))

        enter(start)
        while path:
            node, targets = path[-1]
            for target in targets:
                if target in solved:
                    continue
                if target not in place:
                    enter(target)
                    break
                lowest[-1] = min(lowest[-1], place[target])
            else:
                path.pop()
                low = lowest.pop()
                if low == place[node]:
                    yield dict(unsolved[low:])
                    del unsolved[low:]
                else:
                    lowest[-1] = min(lowest[-1], low)


def _solve(component: dict[Node, Equation], values: dict[Node, Real], precision: Precision) -> None:
    number = {node: place for place, node in enumerate(component)}
    rows, constants = [], []
    for coefficients, constant in component.values():
        row = {}
        for target, coefficient in coefficients.items():
            if target in number:
                row[number[target]] = coefficient
            else:
                constant = constant + coefficient * values[target]
        rows.append(row)
        constants.append(constant)
    values.update(zip(component, solve_component(rows, constants, precision), strict=True))
