"""Parameters number everything that is guessed: each move, and each truth value of a nested P in each state.

A mask over them is a partial guess. A vector of weights over the moves is a policy.
"""

import numpy as np

from pyglue.core.arrays import Floats, Mask, marks
from pyglue.core.graphs import Graph
from pyglue.tableau.problem import Problem


class Parameters:
    def __init__(self, problem: Problem) -> None:
        moves = problem.space.moves
        self.graph = Graph(moves.first_choice, moves.first_edge, moves.targets, np.empty(0))
        """The graph of the policy states, without probabilities."""
        self.owner, self.states, self.moves = self.graph.owner, len(moves), len(moves.actions)
        """`states` and `moves` are counts. The parameters below `moves` stand for the moves."""
        self._tests = {
            literal: self.moves + (2 * place + (literal < 0)) * self.states
            for place, test in enumerate(problem.nested)
            for literal in (test, -test)
        }
        self.free = self.moves + len(self._tests) * self.states
        """The parameter of choices that nothing is guessed about. It is always allowed."""
        self.count = self.free + 1

    def of_guess(self, q: int, literal: int) -> int:
        return self._tests[literal] + q

    def of_guesses(self, literal: int) -> slice:
        return slice(self._tests[literal], self._tests[literal] + self.states)

    def opposite(self, guess: int) -> int:
        """The other truth value of the same nested P in the same state."""
        return guess + (-self.states if (guess - self.moves) // self.states % 2 else self.states)

    def reopened(self, allowed: Mask) -> Mask:
        """Allows all moves again in each state that has none left, since such a state is one that does not matter."""
        allowed = allowed.copy()
        allowed[: self.moves] |= ~self.graph.owners(allowed[: self.moves])[self.owner]
        return allowed

    def total(self, weights: Floats) -> Floats:
        """For each move, the sum of the weights of all moves of its state."""
        return self.graph.total(weights)[self.owner]

    def normalised(self, weights: Floats) -> Floats:
        total = self.total(weights)
        return weights / np.where(total > 0, total, 1)

    def overlay(self, top: Floats, bottom: Floats) -> Floats:
        """The top policy in the states where it has a move, and the bottom one elsewhere."""
        return np.where(self.total(top) > 0, top, bottom)

    def greatest(self, weights: Floats) -> Floats:
        """The deterministic policy that takes the first heaviest move in each state."""
        return marks(self.graph.best(weights), self.moves).astype(float)
