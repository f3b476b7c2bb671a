"""From a policy that nearly keeps its promises to one that keeps all, randomises little, and has short fractions.

Each step solves an LP over changes of the policy, in which the promises that are almost broken are linearised. A basic
solution of it changes about one state for each of them. The ascent cannot do this: it hovers around the thresholds, and
some rare promise is nearly always just broken.
"""

from contextlib import suppress
from math import isclose
from typing import Any, NamedTuple

import numpy as np

from pyglue.core.arrays import Floats, Indices, Mask, marks
from pyglue.runtime.work import Budget
from pyglue.search.steering import tuning
from pyglue.search.steering.lagrangian import Lagrangian


class Candidate(NamedTuple):
    weights: Floats
    """One for each parameter."""
    policy: Floats
    """Those of the moves."""
    value: float
    excess: float
    """The sum of the relative shortfalls of its broken promises. It is 0 if the policy is feasible."""
    denominator: int = tuning.DENOMINATORS[-1]
    """Its probabilities are multiples of 1 over this, or close enough to be rounded to such."""


class Finisher:
    def __init__(self, lagrangian: Lagrangian, twins: Indices, budget: Budget) -> None:
        """Moves with the same number in `twins` keep the same probability."""
        self._lagrangian, self._parameters, self._twins, self._budget = lagrangian, lagrangian.parameters, twins, budget

    def judged(self, weights: Floats) -> Candidate:
        if weights is not self._lagrangian.weights:
            self._lagrangian.at(weights, lagging=True)
        return Candidate(weights, weights[: self._parameters.moves], self._lagrangian.value, self._lagrangian.excess)

    def feasible(self, start: Candidate, denominator: float = np.inf) -> Candidate | None:
        """A feasible policy near the start, with room for being rounded to fractions of this denominator."""
        current, radius = start, tuning.FIRST_RADIUS
        for _ in range(tuning.MOST_LP_STEPS):
            if self._budget.is_spent or radius < tuning.LEAST_RADIUS:
                break
            trial = self._step(current, radius, denominator, simplifying=False)
            if not trial.excess:
                return trial
            if isclose(trial.excess, current.excess):
                break  # The LP has changed nothing, and a smaller radius would not help.
            if trial.excess < current.excess or not current.excess:
                current = trial
            else:
                radius /= 3
        return None

    def simplified(self, best: Candidate, least: float) -> Candidate:
        """Makes states deterministic for as long as the value stays at `least`."""
        radius = 1.0
        for _ in range(tuning.MOST_SIMPLIFICATIONS):
            if self._budget.is_spent or not (randomised := self._count_randomised(best)):
                break
            trial = self._step(best, radius, np.inf, simplifying=True)
            found = self.feasible(trial) if trial.excess else trial
            if not found or found.value < least:
                radius /= 3
                continue
            best = found
            if radius == 1 and self._count_randomised(found) >= randomised:
                break
        return best

    def rounded(self, best: Candidate, least: float) -> Candidate | None:
        """With the smallest denominator that keeps the value at `least`."""
        for denominator in tuning.DENOMINATORS[:-1]:
            for needs_room in (False, True):
                if near := self.feasible(best, denominator) if needs_room else best:
                    guesses = near.weights[self._parameters.moves :]
                    trial = self.judged(np.append(self._on_grid(near.policy, denominator), guesses))
                    if not trial.excess and trial.value >= least:
                        return trial._replace(denominator=denominator)
        return None

    def _on_grid(self, policy: Floats, denominator: int) -> Floats:
        """The heaviest move of each state takes what the rounding of the others leaves."""
        graph, counts = self._parameters.graph, np.rint(policy * denominator)
        counts[graph.best(policy)] += denominator - graph.total(counts)
        return self._parameters.normalised(np.maximum(counts, 0))

    def _count_randomised(self, candidate: Candidate) -> int:
        return int(np.count_nonzero(candidate.policy)) - self._parameters.states

    def _step(self, start: Candidate, radius: float, denominator: float, *, simplifying: bool) -> Candidate:
        """No probability changes by more than the radius.

        A step that is `simplifying` uses no new move, and favours the heaviest. Any other changes as little as it can.
        """
        from scipy.sparse import csr_array

        self.judged(start.weights)
        lagrangian, parameters, moves = self._lagrangian, self._parameters, self._parameters.moves
        policy, (slopes, shortfalls) = start.policy, lagrangian.linearised()
        is_mixed = (policy > 0) & (policy < 1)
        room = tuning.LEAST_ROOM + np.abs(slopes) @ is_mixed / (2 * denominator)
        is_free = is_mixed if simplifying else self._free_moves(policy, slopes[shortfalls + room > 0])
        is_free = marks(self._twins[is_free], moves)[self._twins]
        if not is_free.any():
            return start
        # There is one variable for each class of twins, which rises or falls.
        free = np.flatnonzero(is_free)
        _, examples, variable = np.unique(self._twins[free], return_index=True, return_inverse=True)
        spread = csr_array((np.ones(len(free)), (free, variable)), shape=(moves, len(examples)))
        own, gains = free[examples], lagrangian.goal_gradient[:moves] @ spread
        gains /= max(np.abs(gains).max(), 1e-300)
        if simplifying:
            gains += tuning.BIAS_TO_HEAVIEST_MOVE * parameters.greatest(policy)[own]
            friction = np.zeros(len(own))
        else:
            friction = np.abs(gains) + tuning.FRICTION * np.where(is_mixed[own], 1, tuning.FRICTION_OF_NEW_COINS)
        sums = csr_array((np.ones(moves), (parameters.owner, np.arange(moves))))[np.unique(parameters.owner[free])]
        limits = np.minimum(1 - policy[own], radius), np.minimum(policy[own], radius)
        change = _best_change(gains, friction, limits, sums @ spread, slopes @ spread, shortfalls + room, self._budget)
        policy = policy + spread @ change
        policy = parameters.normalised(policy * (policy > tuning.LEAST_PROBABILITY))
        return self.judged(np.append(policy, start.weights[moves:]))

    def _free_moves(self, policy: Floats, slopes: Any) -> Mask:
        """The moves of the states that bear on these promises, but none that leads to a new state and new promises."""
        parameters, space = self._parameters, self._lagrangian.products.problem.space
        is_reached = marks(space.reached(policy > 0), len(space))
        is_safe = self._lagrangian.allowed[: parameters.moves] & parameters.graph.staying_in(is_reached)
        bears = parameters.graph.owners(marks(slopes.indices, parameters.moves) & is_safe & (policy < 1))
        return np.asarray(bears[parameters.owner] & (is_safe | (policy > 0)))


def _best_change(
    gains: Floats,
    friction: Floats,
    limits: tuple[Floats, Floats],
    sums: Any,
    slopes: Any,
    needed: Floats,
    budget: Budget,
) -> Floats:
    """The change x with `sums` x = 0 and `slopes` x >= `needed` that gains most, less the friction times |x|.

    `limits` say how far each entry may rise and fall. What cannot be had of `needed` is paid for dearly.
    """
    from scipy.sparse import bmat, eye_array

    from pyglue.programs.solvers.highs import LinearProgram

    size, count = len(gains), len(needed)
    matrix = bmat([[sums, -sums, None], [slopes, -slopes, eye_array(count)]], format="csr")
    least = np.append(np.zeros(sums.shape[0]), needed)
    greatest = np.append(np.zeros(sums.shape[0]), np.full(count, np.inf))
    upper = np.concatenate([*limits, np.full(count, np.inf)])
    costs = np.concatenate([friction - gains, friction + gains, np.full(count, tuning.PRICE_OF_SHORTFALL)])
    with suppress(FloatingPointError):
        program = LinearProgram(matrix, least, greatest, np.zeros(len(upper)), upper)
        if (solution := program.best_point(costs, budget.at_most(tuning.SECONDS_FOR_AN_LP))) is not None:
            return solution[:size] - solution[size : 2 * size]
    return np.zeros(size)
