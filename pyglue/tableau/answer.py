"""One answer set of asp/tableau.lp, as a graph that Python can walk."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyglue.core.arrays import NONE
from pyglue.core.graphs import bottom_components
from pyglue.logic.traversal import reachable
from pyglue.tableau.encoding import numbers_of
from pyglue.tableau.expansion import CROSSED, Expansion
from pyglue.tableau.problem import Problem

Node = tuple[int, int]
"""A policy state and a formula set."""
Guess = tuple[int, int]
"""A policy state and the P-formula, perhaps negated, that is taken to be true there."""


@dataclass(frozen=True)
class Cone:
    """The guesses that some nodes' values depend on."""

    states: set[int]
    guesses: set[Guess]


class AnswerSet:
    def __init__(self, problem: Problem, expansion: Expansion, atoms: Sequence[str], cost: Sequence[int] = ()) -> None:
        self.problem, self.expansion, self.atoms = problem, expansion, atoms
        self.cost = tuple(cost)
        """Its rank under the user's `#minimize`."""
        self.positive: set[Node] = set()
        self.guesses: set[Guess] = set()
        self.settled: set[Guess] = set()
        """The guesses about long-run averages that hold whatever the probabilities are."""
        self.ties: dict[str, list[int]] = defaultdict(list)
        """The classes of policy states that share one distribution."""
        support = defaultdict(list)
        for atom in atoms:
            if atom.startswith("tied("):
                member, group = atom.removeprefix("tied(")[:-1].split(",", 1)
                self.ties[group].append(int(member))
            elif atom.startswith("positive("):
                q, formulas = numbers_of(atom)
                self.positive.add((q, formulas))
            elif atom.startswith("prescribed("):
                q, move = numbers_of(atom)
                support[q].append(move)
            elif atom.startswith("guess("):
                q, test = numbers_of(atom)
                self.guesses.add((q, test))
            elif atom.startswith("settled_average("):
                q, test = numbers_of(atom)
                self.settled.add((q, test))
        self.support = {q: tuple(sorted(moves)) for q, moves in support.items()}

    @property
    def root(self) -> Node:
        return self.problem.space.initial, self.expansion.root

    @cached_property
    def bottoms(self) -> dict[int, list[int]]:
        """For each policy state in a bottom component of the support, the states of that component in order."""
        space = self.problem.space
        component = bottom_components(*space.edges(space.used(self.support)), len(space))
        members = defaultdict(list)
        for q in np.flatnonzero(component != NONE).tolist():
            members[component.item(q)].append(q)
        return {q: states for states in members.values() for q in states}

    def reached_from(self, starts: Iterable[int]) -> list[int]:
        """The policy states with a support that a run from the starts can come to."""

        def successors(q: int) -> Iterator[int]:
            return (r for move in self.support.get(q, ()) for r, _ in self.problem.space.moves[q][move].successors)

        return [q for q in reachable(starts, successors) if q in self.support]

    def opened_by(self, guess: Guess) -> Node:
        """The root of the sub-tableau that a guess is about."""
        return guess[0], self.expansion.opens[abs(guess[1])]

    def children(self, node: Node) -> Iterator[Node]:
        """The nodes below a node, with the rest and twin of a yes-loop."""
        (q, _), expansion = node, self.expansion
        key = expansion.key(*node)
        yield from ((q, leaf) for leaf in expansion.leaves.get(key, ()))
        yield from ((q, other) for other in expansion.yes_loops.get(key, ()) if other != CROSSED)
        if key in expansion.tests and (q, expansion.tests[key][0]) in self.guesses:
            yield q, expansion.tests[key][1]
        for move in self.support[q] if key in expansion.poised else ():
            if (following := expansion.successor(*node, move)) != CROSSED:
                yield from ((r, following) for r, _ in self.problem.space.moves[q][move].successors)

    def cone(self, guesses: Iterable[Guess]) -> Cone:
        """What decides whether these guesses are right, with the guesses themselves."""
        cone = Cone(set(), set(guesses))
        roots = [self.opened_by(guess) for guess in cone.guesses if abs(guess[1]) not in self.expansion.conditions]
        for test, condition in self.expansion.conditions.items():
            # The support tells which states recur, and what is guessed of the condition elsewhere does not count.
            states = self.reached_from(q for q, literal in cone.guesses if abs(literal) == test)
            cone.states.update(states)
            roots += ((q, condition) for q in states if q in self.bottoms)
        for q, formulas in reachable(roots, self.children):
            key = self.expansion.key(q, formulas)
            if key in self.expansion.poised:
                cone.states.add(q)
            elif key in self.expansion.tests:
                test = self.expansion.tests[key][0]
                cone.guesses.add((q, test if (q, test) in self.guesses else -test))
        return cone
