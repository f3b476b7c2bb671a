"""Exact simplification of a program: fewer nodes, fewer variables, the same solutions."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count
from typing import TypeVar

from flint import fmpq

from pyglue.core.program import Program, Term
from pyglue.logic.traversal import reachable
from pyglue.programs.functions import settled_constraints
from pyglue.programs.linear import ONE, Elimination, Row, eliminate_all, solve_exactly, to_fmpq, to_fraction
from pyglue.runtime.work import Work, charge

_FEW_NODES = 48
"""If at most so many nodes must stay, all others are eliminated: even dense equations are then small."""

_Value = TypeVar("_Value")
_WELL_SCALED = 10**3
"""A reward is rescaled if its threshold is above this, or below its inverse."""


@dataclass(frozen=True)
class Presolved:
    """A smaller program that has a solution exactly if the original has."""

    program: Program
    actions: tuple[int, ...]
    """The original number of each action variable. No constraint depends on the others."""

    def project(self, point: Sequence[_Value]) -> tuple[_Value, ...]:
        return tuple(point[action] for action in self.actions)

    def lift(self, point: Sequence[_Value], others: Sequence[_Value]) -> tuple[_Value, ...]:
        """A point of the original program, with `others` where it does not matter."""
        values = dict(zip(self.actions, point, strict=True))
        return tuple(values.get(action, other) for action, other in enumerate(others))

    def keeping(self, places: Sequence[int]) -> "Presolved":
        """The program with only the constraints at these places, and with only what they depend on."""
        smaller = presolve(replace(self.program, constraints=[self.program.constraints[place] for place in places]))
        return Presolved(smaller.program, smaller.project(self.actions))


def presolve(program: Program, fixed: Mapping[int, Fraction] | None = None) -> Presolved:
    """Eliminate the nodes whose equation has no action variable. The constraints keep their places.

    `fixed` gives values to whole distributions.
    """
    charge(Work.EQUATION, program.term_count)
    equations = substituted(program, fixed) if fixed else program.equations
    constrained = {constraint.node for constraint in program.constraints}
    varying, constants = _split(equations, constrained)

    # One row for each pair of a node and an action, so that all rows are linear in the nodes.
    rows: dict[int, Row] = {}
    parts: defaultdict[int, dict[int | None, int]] = defaultdict(dict)
    kept = constrained | {node for node in varying if any(term.action is not None for term in equations[node])}
    spare = count(len(equations))
    for node in varying:
        for coefficient, action, child in equations[node]:
            if node in kept and action not in parts[node]:
                parts[node][action] = next(spare)
            row = rows.setdefault(parts[node][action] if node in kept else node, {})
            entry, column = to_fmpq(coefficient), ONE if child is None else child
            if column in constants:
                entry, column = entry * constants[column], ONE
            row[column] = row[column] + entry if column in row else entry
    _eliminate(rows, [node for node in varying if node not in kept], completely=len(kept) <= _FEW_NODES)

    for node in constrained & constants.keys():
        rows[node] = {ONE: constants[node]}
    remaining = {node: {action: rows[part] for action, part in parts[node].items()} for node in parts}
    remaining.update({node: {None: row} for node, row in rows.items() if node < len(equations)})
    return _renumber(program, remaining)


def open_part(program: Program) -> tuple[Presolved, list[int]] | list[int]:
    """The part that presolve leaves undecided, and the original places of its constraints.

    If presolve decides the program, the result is only a list: the places of the constraints that fail.
    """
    presolved = presolve(program)
    settled = settled_constraints(presolved.program)
    conflict = [place for place, holds in settled.items() if not holds]
    places = [place for place in range(len(program.constraints)) if place not in settled]
    if conflict or not places:
        return conflict
    return presolved.keeping(places) if settled else presolved, places


def substituted(program: Program, fixed: Mapping[int, Fraction]) -> list[tuple[Term, ...]]:
    """The equations, with these values in place of their action variables."""
    return [
        tuple(Term(c * fixed[p], None, x) if p is not None and p in fixed else Term(c, p, x) for c, p, x in equation)
        for equation in program.equations
    ]


def _split(equations: Sequence[tuple[Term, ...]], roots: set[int]) -> tuple[list[int], dict[int, fmpq]]:
    """Lists the nodes that the roots reach and that depend on an action, and gives the values of the other ones."""
    edges = [(node, child) for node, terms in enumerate(equations) for _, _, child in terms if child is not None]
    reached = _reach(roots, edges)
    choosing = (node for node in reached if any(term.action is not None for term in equations[node]))
    varying = reached & _reach(choosing, ((child, node) for node, child in edges))
    places = {node: place for place, node in enumerate(sorted(reached - varying))}
    rows: list[Row] = [{} for _ in places]
    for node, row in zip(places, rows, strict=True):
        for coefficient, _, child in equations[node]:
            column = ONE if child is None else places[child]
            row[column] = row.get(column, 0) + to_fmpq(coefficient)
    constants = [row.pop(ONE, fmpq()) for row in rows]
    return sorted(varying), dict(zip(places, solve_exactly(rows, constants), strict=True))


def _reach(starts: Iterable[int], edges: Iterable[tuple[int, int]]) -> set[int]:
    successors = defaultdict(list)
    for source, target in edges:
        successors[source].append(target)
    return set(reachable(starts, successors.__getitem__))


def _eliminate(rows: dict[int, Row], nodes: list[int], *, completely: bool) -> None:
    if completely:
        try:
            eliminate_all(rows, nodes)
        except ZeroDivisionError:
            # With negative coefficients a part of a regular system can be singular. Its nodes just stay.
            return
    else:
        elimination = Elimination(rows, nodes)
        while (pivot := elimination.cheapest()) is not None and elimination.cost(pivot) <= 1:
            elimination.eliminate(pivot)


def _renumber(program: Program, equations: dict[int, dict[int | None, Row]]) -> Presolved:
    nodes = {node: place for place, node in enumerate(sorted(equations))}
    used = {action for parts in equations.values() for action, row in parts.items() if any(row.values())}
    distributions = [group for group in program.distributions if not used.isdisjoint(group)]
    actions = {action: place for place, action in enumerate(action for group in distributions for action in group)}
    smaller = Program(
        distributions=[tuple(actions[action] for action in group) for group in distributions],
        equations=[
            tuple(
                Term(to_fraction(entry), None if action is None else actions[action], nodes.get(column))
                for action, row in equations[node].items()
                for column, entry in row.items()
                if entry
            )
            for node in nodes
        ],
        constraints=[constraint._replace(node=nodes[constraint.node]) for constraint in program.constraints],
        rewards=frozenset(nodes[node] for node in program.rewards if node in nodes),
    )
    return Presolved(smaller, tuple(actions))


def rescaled(program: Program) -> Program:
    """A program with the same solutions, in which a reward with a threshold far from 1 is counted in another unit."""
    rewards, units = program.rewards, dict[int | None, Fraction]()
    edges = [(node, x) for node in rewards for _, _, x in program.equations[node] if x is not None and x in rewards]
    for node, _, threshold in sorted(program.constraints, key=lambda constraint: -constraint.bound):
        if node in rewards and node not in units and threshold > 0:
            unit = Fraction(1) if 1 / _WELL_SCALED <= threshold <= _WELL_SCALED else threshold
            units |= dict.fromkeys(_reach([node], [*edges, *((x, y) for y, x in edges)]), unit)
    if not units:
        return program
    equations = [
        tuple(Term(c * units.get(child, 1) / units.get(node, 1), action, child) for c, action, child in equation)
        for node, equation in enumerate(program.equations)
    ]
    constraints = [one._replace(bound=one.bound / units.get(one.node, 1)) for one in program.constraints]
    return replace(program, equations=equations, constraints=constraints)
