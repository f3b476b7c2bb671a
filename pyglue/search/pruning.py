"""Solves the relaxation under clingo's partial guess, to tell which guesses are already wrong and what to try next."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pyglue.core.arrays import Floats, Mask
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.relaxation import Optimum, Relaxation
from pyglue.search.bounds.root import RootBounds, best_for, out_of_reach
from pyglue.tableau.answer import Guess

_MOST_VISITS = 10  # More visits to a move than this add nothing to the importance of its state.


@dataclass(frozen=True)
class Conflict:
    """While these parameters are barred, `guess` cannot be true. If that is None, the whole formula cannot be."""

    barred: Sequence[int]
    guess: Guess | None = None


class Pruner:
    def __init__(self, root: RootBounds, closest: Floats | None) -> None:
        self.root, self._products, self._parameters = root, root.products, root.products.parameters
        self._closest = np.zeros(self._parameters.moves) if closest is None else closest
        self._winner = np.zeros(self._parameters.moves)
        self._optima: dict[int, tuple[bytes, Optimum | None]] = {}
        self.wishes: list[float] = self._closest.tolist()
        """Each move's priority as a guess. The moves of the latest winner have priorities above 2."""
        visits = np.zeros(self._parameters.moves)
        for relaxation, pareto in (pair for disjunct in root.disjuncts for pair in disjunct.approximations[:8]):
            for vertex in pareto.vertices[-3:]:
                visits += np.minimum(relaxation.product.move_visits(vertex.choice_weights), _MOST_VISITS)
        self.importance: list[float] = self._parameters.graph.total(visits).tolist()
        """An estimate of how often a good policy visits each policy state."""

    def follow(self, winner: Floats) -> None:
        self._winner = self._parameters.overlay(np.sign(winner), self._winner)
        self._wish(np.zeros(self._parameters.moves))

    def conflicts(self, allowed: Mask, guessed: Mapping[int, Sequence[int]]) -> Iterator[Conflict]:
        """`guessed` gives, for P-formulas and their negations, the policy states where they are taken as true."""
        problem, products = self._products.problem, self._products
        guide = None
        for literal in sorted(guessed, key=abs):
            objective = Objective.of(problem, literal)
            if not problem.tests[abs(literal)].qualitative and (optimum := self._optimum(objective, allowed)):
                guide = optimum
                missed = out_of_reach(optimum, objective)
                for q in guessed[literal]:
                    if missed[start := products.start(objective, q)]:
                        yield Conflict(
                            optimum.reasons(int(optimum.quotient.product.starts[start])).tolist(), (q, literal)
                        )
        for at_root, pareto in self.root.disjuncts[0].approximations if len(self.root.disjuncts) == 1 else ():
            product, objectives = at_root.product, at_root.objectives
            if len(objectives) > 1 and pareto.vertices:
                relaxation = Relaxation(product, objectives, allowed[product.parameter])
                if relaxation.hopeless:
                    yield Conflict(relaxation.reasons_for_hopelessness().tolist())
                elif relaxation.weighable == at_root.weighable:
                    guide = relaxation.optimum(pareto.vertices[-1].weights)
                    if guide.falls_short():
                        yield Conflict(guide.reasons(int(product.starts[0])).tolist())
        if guide:
            self._wish(self._parameters.normalised(guide.quotient.product.by_move(guide.choice_weights)))

    def likely(self, test: int, allowed: Mask) -> Mask | None:
        """For each policy state whether a nested P-formula can still be true."""
        objective = Objective.of(self._products.problem, test)
        optimum = self._optimum(objective, allowed)
        return objective.is_met_by(optimum.estimates) if optimum else None

    def _wish(self, relaxed: Floats) -> None:
        self.wishes = (3 * self._winner + relaxed + self._closest / 4).tolist()

    def _optimum(self, objective: Objective, allowed: Mask) -> Optimum | None:
        # The guesses about a formula and about those around it play no part in its own value.
        inside = [
            allowed[self._parameters.of_guesses(s * t)]
            for t in self._products.problem.nested
            if t < abs(objective.literal)
            for s in (1, -1)
        ]
        key = np.concatenate([allowed[: self._parameters.moves], *inside]).tobytes()
        if objective.literal not in self._optima or self._optima[objective.literal][0] != key:
            self._optima[objective.literal] = key, best_for(self._products, objective, allowed)
        return self._optima[objective.literal][1]
