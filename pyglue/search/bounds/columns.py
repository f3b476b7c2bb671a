"""Column generation (Dantzig and Wolfe) for the LP over the occupancy measures of an MDP with several objectives.

A column is a Pareto vertex: a deterministic scheduler that is best for one weighted sum of the objectives. Its slacks
say by how much it exceeds each threshold. The master problem is a small exact LP that finds the best mixture of the
known vertices, and its Lagrange multipliers are the weights for the next vertex.

Nothing here proves a bound. The caller does that with the verified optimum of a weighted sum, whatever the weights.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Generic, TypeVar

from flint import fmpq

from pyglue.programs.linear import to_fraction
from pyglue.runtime.work import Budget, charge_exact

Vertex = TypeVar("Vertex")


class ColumnGeneration(Generic[Vertex]):
    """The master problem maximises the least slack of a mixture.

    With a `cap`, it maximises the first slack instead, and pays `cap` for each unit by which another is negative.
    """

    def __init__(
        self,
        slacks_of: Callable[[Vertex], list[Fraction]],
        known: Iterable[Vertex] = (),
        *,
        cap: Fraction | None = None,
        preferred: Sequence[bool] = (),
    ) -> None:
        """Among equally good multipliers, those that put most weight on the `preferred` objectives are taken."""
        self._slacks_of, self.cap, self._preferred = slacks_of, cap, preferred
        self.vertices = list(known)
        self.slacks = list(map(slacks_of, self.vertices))
        self._solutions: dict[tuple[int, Fraction | None], tuple[Fraction, list[Fraction]]] = {}

    def generate(
        self, best_for: Callable[[list[Fraction]], Vertex | None], weights: list[Fraction], most: int, budget: Budget
    ) -> Iterator[Vertex]:
        """Adds and yields up to `most` vertices, the first for `weights`. The caller stops when it knows enough."""
        for _ in range(most):
            budget.check()
            if (vertex := best_for(weights)) is None:
                return
            self.vertices.append(vertex)
            self.slacks.append(self._slacks_of(vertex))
            yield vertex
            weights = self.multipliers

    @property
    def value(self) -> Fraction:
        """The optimum of the master problem. Further vertices can only raise it."""
        return self._solution()[0]

    @property
    def multipliers(self) -> list[Fraction]:
        """The Lagrange multipliers, which are the weights under which the known vertices do worst."""
        return self._solution()[1]

    def shares(self) -> list[Fraction]:
        """The probability of each vertex in the best mixture."""
        if len(self.vertices) == 1:
            return [Fraction(1)]
        reached = 0 if self.cap is None else self.value
        return best_mixture([[first - reached, *others] for first, *others in self.slacks])[1]

    def _solution(self) -> tuple[Fraction, list[Fraction]]:
        if (key := (len(self.slacks), self.cap)) not in self._solutions:
            self._solutions[key] = minimax(self.slacks, preferred=self._preferred, cap=self.cap)
        return self._solutions[key]


def best_mixture(slacks: Sequence[Sequence[Fraction]]) -> tuple[Fraction, list[Fraction]]:
    """The greatest least slack of a mixture of the rows, and the shares in that mixture."""
    value, shares = minimax([[-entry for entry in column] for column in zip(*slacks, strict=True)])
    return -value, shares


def minimax(
    rows: Sequence[Sequence[Fraction]], *, preferred: Sequence[bool] = (), cap: Fraction | None = None
) -> tuple[Fraction, list[Fraction]]:
    """Finds the weights for the columns that minimise the greatest weighted row. Returns that row's value and them.

    The weights sum to 1. With a `cap`, the first is 1 and the others are capped. Ties go to `preferred` columns.
    """
    others, top, shared = range(1, len(rows[0])), max(row[0] for row in rows), int(cap is None)
    # The unknowns are the other weights, and how far the greatest row lies below `top`.
    limits: list[list[Fraction | int]] = [[*(r[j] - shared * r[0] for j in others), 1, top - r[0]] for r in rows]
    if cap is None:
        limits.append([*(1 for _ in others), 0, 1])
    else:
        limits += [[*(int(j == k) for j in others), 0, cap] for k in others]
    liking = [preferred[j] - shared * preferred[0] if preferred else 0 for j in others]
    *weights, drop = _simplex(limits, [[*(0 for _ in others), 1], [*liking, 0]])
    return top - drop, [Fraction(1) - shared * sum(weights), *weights]


def _simplex(limits: Sequence[Sequence[Fraction | int]], goals: Sequence[Sequence[int]]) -> list[Fraction]:
    """Maximises the goals, in their order, over a bounded A x <= b with x, b >= 0. Each limit is a row of A, then b."""
    size, count = len(goals[0]), len(limits)
    table = [[fmpq(x.numerator, x.denominator) for x in row] for row in (*limits, *([*goal, 0] for goal in goals))]
    columns, basis = list(range(size)), list(range(size, size + count))
    while gaining := [j for j in range(size) if [goal[j] for goal in table[count:]] > [0] * len(goals)]:
        j = min(gaining, key=columns.__getitem__)  # Bland's rule
        *_, i = min((table[i][-1] / table[i][j], basis[i], i) for i in range(count) if table[i][j] > 0)
        charge_exact(len(table) * (size + 1), table[i][j].height_bits())
        pivot, table[i][j] = table[i][j], fmpq(1)
        table[i] = [entry / pivot for entry in table[i]]
        for row in table[:i] + table[i + 1 :]:
            factor, row[j] = row[j], fmpq(0)
            row[:] = [entry - factor * other for entry, other in zip(row, table[i], strict=True)]
        columns[j], basis[i] = basis[i], columns[j]
    return [to_fraction(table[basis.index(j)][-1]) if j in basis else Fraction(0) for j in range(size)]
