"""Exact solutions of sparse linear systems."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from flint import fmpq, fmpq_mat

from pyglue.programs.components import components
from pyglue.programs.elimination import ONE, Elimination, Row

_SPARSE_COST = 16
"""A pivot that adds no more entries than this is always worth taking."""
_DENSE_RATIO = 1
"""Dense solving wins once a pivot adds this many entries for each unknown left."""


def to_fmpq(number: Fraction) -> fmpq:
    return fmpq(number.numerator, number.denominator)


def to_fraction(number: fmpq) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def solve_exactly(rows: Sequence[Mapping[int, fmpq]], constants: Sequence[fmpq]) -> list[fmpq]:
    """The solution of x = A x + b. Raises ZeroDivisionError unless there is exactly one."""
    values = list(constants)
    for component in components(rows, range(len(rows))):
        if len(component) > 1:
            _solve_component(component, rows, values)
            continue
        node = component[0]
        row, value = rows[node], values[node]
        for column, entry in row.items():
            if column != node:
                value = value + entry * values[column]
        values[node] = value / (1 - row[node]) if node in row else value
    return values


def _solve_component(component: list[int], rows: Sequence[Mapping[int, fmpq]], values: list[fmpq]) -> None:
    inner: dict[int, Row] = {node: {} for node in component}
    for node, row in inner.items():
        constant = values[node]
        for column, entry in rows[node].items():
            if column in inner:
                row[column] = entry
            else:
                constant = constant + entry * values[column]
        if constant:
            row[ONE] = constant
    for node, row in reversed(eliminate_all(inner, component)):
        value = row.pop(ONE, fmpq())
        for column, entry in row.items():
            value = value + entry * values[column]
        values[node] = value


def eliminate_all(rows: dict[int, Row], unknowns: Iterable[int]) -> list[tuple[int, Row]]:
    """Remove the unknowns from `rows`, and return each one's row in terms of later and remaining ones."""
    elimination = Elimination(rows, unknowns)
    while (pivot := elimination.cheapest()) is not None:
        if elimination.cost(pivot) > max(_SPARSE_COST, _DENSE_RATIO * len(elimination.pending)):
            break
        elimination.eliminate(pivot)
    if elimination.pending:
        rows.update(_solve_densely({unknown: rows[unknown] for unknown in elimination.pending}))
        # The new rows mention no pending unknown, so these steps are plain substitutions.
        substitution = Elimination(rows, elimination.pending)
        for unknown in elimination.pending:
            substitution.eliminate(unknown)
        return elimination.solved + substitution.solved
    return elimination.solved


def _solve_densely(rows: dict[int, Row]) -> dict[int, Row]:
    inside = {unknown: place for place, unknown in enumerate(rows)}
    others = {ONE}.union(*rows.values()) - inside.keys()
    outside = {column: place for place, column in enumerate(others)}
    left, right = fmpq_mat(len(inside), len(inside)), fmpq_mat(len(inside), len(outside))
    for place, row in enumerate(rows.values()):
        left[place, place] = 1
        for column, entry in row.items():
            if column in inside:
                left[place, inside[column]] -= entry
            else:
                right[place, outside[column]] = entry
    solution = left.solve(right).tolist()
    return {
        unknown: {column: entry for column, entry in zip(outside, entries, strict=True) if entry}
        for unknown, entries in zip(inside, solution, strict=True)
    }
