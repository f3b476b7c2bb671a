"""Proposes small trees that seem to win and to be prompt.

The gain of a decision in a state is its advantage times the visits there. A tree is fitted to the gains of a policy
that moves from the winner towards the earlier fits, and so learns from their mistakes. It is then repaired, a test at a
time, and once it wins it is pruned.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from math import inf

import numpy as np

from pyglue.core.arrays import Floats, Indices, Mask, marks
from pyglue.core.features import features_of
from pyglue.core.learning import Branch
from pyglue.core.tree import Decision, Outcome, Tree
from pyglue.runtime.work import Budget
from pyglue.search.bounds.root import Disjunct, RootBounds
from pyglue.search.steering import tuning
from pyglue.search.steering.estimate import Estimate, Estimator
from pyglue.search.steering.lagrangian import Lagrangian
from pyglue.search.steering.occupancy import visits
from pyglue.search.steering.pace import steps_of
from pyglue.search.steering.promptness import unhurried_steps
from pyglue.search.steering.proposals import Proposal
from pyglue.search.steering.sketches import Fork, Sketch, Sketcher, leaves


class _SpentError(Exception):
    pass


@dataclass(frozen=True)
class Trial:
    sketch: Sketch
    estimate: Estimate
    merit: float
    """The merit is 0 if the tree wins and is prompt, and otherwise negative."""


class Shrinking:
    def __init__(
        self, root: RootBounds, disjunct: Disjunct, winner: Floats, mixtures: list[Decision], budget: Budget
    ) -> None:
        """`mixtures` are the winner's randomised decisions. Where the next mode is drawn, the winner's moves stay."""
        self._space = space = root.products.problem.space
        self._parameters, self._budget, self._winner = root.products.parameters, budget, winner
        self._estimator = Estimator(root.products, disjunct.objectives)
        self._allowed = root.allowed[: len(winner)]
        self._disjunct, self._relaxation = disjunct, disjunct.joint[0] if disjunct.joint else None
        counts = space.mdp.transitions.counts[space.states]
        self._rows = np.flatnonzero((counts > 1) & (space.moves.counts == counts))
        self._sketcher = Sketcher(
            features_of(space.mdp, space.memory), space.modes[self._rows], space.states[self._rows]
        )
        affordable = tuning.TREE_TRIAL_CHOICES // self._estimator.cost
        self._trials = self._trials_left = min(max(affordable, tuning.FEWEST_TREE_TRIALS), tuning.MOST_TREE_TRIALS)
        weights = self._estimator(winner).weights
        steps = self._steps(weights)
        self._limit = inf
        if self._relaxation and steps:
            self._limit = max(tuning.TREE_SLOWDOWN * steps, unhurried_steps(self._relaxation))
        self._stop = tuning.STOPS_IN_A_RUN / (steps if 1 <= steps < inf else tuning.USUAL_STEPS)
        self._lagrangian = Lagrangian(root.products, None, disjunct.objectives, root.allowed, bounds_stop=self._stop)
        self._list_decisions(mixtures, self._visits(weights))
        self._follow(winner)

    def offer(self, most: int, accepts: Callable[[Sketch, Proposal], bool]) -> None:
        """Offers ever smaller trees, of at most `most` leaves, to `accepts`."""

        def is_taken(trial: Trial) -> bool:
            truths = partial(self._estimator.truths, trial.estimate)
            return trial.merit == 0 and accepts(trial.sketch, Proposal(trial.estimate.policy, truths))

        def first_taken(sizes: Iterable[int]) -> Trial | None:
            return next(filter(is_taken, (self._repaired(self._fitted(size), size) for size in sizes)), None)

        with suppress(_SpentError):
            best = first_taken(sorted({min(size, most) for size in tuning.TREE_SIZES})) if len(self._rows) else None
            self._trials_left = self._trials
            while best:
                while smaller := next(filter(is_taken, self._pruned(best)), None):
                    best = smaller
                # Smaller trees are easier to fit to this tree than to the original winner.
                self._follow(best.estimate.policy)
                count = leaves(best.sketch)
                best = first_taken(sorted({count // 2, 3 * count // 4, count - 1} - {0}))

    def tree(self, sketch: Sketch, listed: Mask) -> Tree[Decision]:
        """The finished tree, without the tests that make no difference in the `listed` policy states."""
        rows = np.flatnonzero(listed[self._rows])
        sketch = self._sketcher.tidied(sketch, rows)
        lacking = rows[~self._is_enabled[rows, self._sketcher.decisions(sketch, rows)]]
        actions = self._space.moves.actions
        fallback = tuple(actions.table[code] for code in np.unique(actions.codes[self._fallback[lacking]]))
        nodes: list[Branch | Decision] = []
        waiting = [sketch] if len(rows) else []
        for part in waiting:
            if isinstance(part, Fork):
                nodes.append(Branch(part.test, len(waiting), len(waiting) + 1))
                waiting += part.yes, part.no
            else:
                nodes.append(self._decisions[part])
        return Tree(nodes, fallback)

    def _list_decisions(self, mixtures: list[Decision], often: Floats) -> None:
        moves, rows = self._space.moves, self._rows
        own = np.flatnonzero(marks(rows, len(moves))[moves.owner])
        codes, row = moves.actions.codes[own], rows.searchsorted(moves.owner[own])
        use = np.bincount(codes, self._winner[own] * often[moves.owner[own]] + 1e-12)
        self._decisions: list[Decision] = [
            (Outcome(moves.actions.table[code], Fraction(1)),)
            for code in np.argsort(-use, kind="stable")[: min(np.count_nonzero(use), tuning.MOST_LEAF_ACTIONS)]
        ] + mixtures[: tuning.MOST_LEAF_MIXTURES]
        self._fallback = self._parameters.graph.best(-moves.actions.codes.astype(float))[rows]
        self._is_enabled = np.zeros((len(rows), len(self._decisions)), dtype=bool)
        self._moves: list[list[tuple[Indices, float]]] = []
        """For each decision and each of its actions: the move in each row, and its share."""
        for place, decision in enumerate(self._decisions):
            found = np.full((len(decision), len(rows)), -1)
            for taken, (action, _, _) in zip(found, decision, strict=True):
                is_it = codes == moves.actions.table.index(action)
                taken[row[is_it]] = own[is_it]
            self._is_enabled[:, place] = (found >= 0).all(axis=0)
            found = np.where(self._is_enabled[:, place], found, self._fallback)
            self._moves.append([(taken, float(one.share)) for taken, one in zip(found, decision, strict=True)])

    def _follow(self, winner: Floats) -> None:
        """Makes this winner the example that trees imitate."""
        self._winner, self._agreement = winner, self._by_decision(winner)
        for place, parts in enumerate(self._moves):
            if len(parts) > 1:
                overlap = sum(np.minimum(winner[taken], share) for taken, share in parts)
                self._agreement[:, place] = tuning.MIXTURE_AGREEMENT * overlap
        self._agreement -= tuning.BARRED_PENALTY * self._by_decision((~self._allowed).astype(float))
        self._agreement[~self._is_enabled] -= tuning.DISABLED_PENALTY

    def _by_decision(self, of_moves: Floats) -> Floats:
        means = [sum(share * of_moves[taken] for taken, share in parts) for parts in self._moves]
        return np.array(means, dtype=float).reshape(len(self._moves), len(self._rows)).T

    def _fitted(self, size: int) -> Trial:
        policy, gains, trials = self._winner, np.zeros_like(self._agreement), []
        for imitation in tuning.IMITATION_WEIGHTS:
            gains = tuning.GAIN_DECAY * gains + self._gains(policy, imitation)
            trials.append(trial := self._tried(self._sketcher.fitted(gains, size)))
            if trial.merit == 0:
                break
            policy = (1 - tuning.FIT_STEP) * policy + tuning.FIT_STEP * trial.estimate.policy
        return max(trials, key=lambda trial: trial.merit)

    def _repaired(self, best: Trial, most: int) -> Trial:
        while best.merit < 0:
            policy = (1 - tuning.WINNER_SHARE) * best.estimate.policy + tuning.WINNER_SHARE * self._winner
            gains = self._gains(policy, tuning.REPAIR_IMITATION)
            changes = self._sketcher.changes(best.sketch, gains, may_grow=leaves(best.sketch) < most)
            needed = (1 - tuning.LEAST_REPAIR) * best.merit
            better = (trial for trial in map(self._tried, changes[: tuning.CHANGES_TRIED]) if trial.merit > needed)
            if not (found := next(better, None)):
                break
            best = found
        return best

    def _pruned(self, winner: Trial) -> Iterator[Trial]:
        gains, most = self._gains(winner.estimate.policy, tuning.REPAIR_IMITATION), leaves(winner.sketch) - 1
        trials = []
        for sketch in self._sketcher.prunings(winner.sketch, gains)[: tuning.PRUNINGS_TRIED]:
            trials.append(trial := self._tried(sketch))
            yield trial
        losers = sorted((trial for trial in trials if trial.merit), key=lambda trial: -trial.merit)
        for trial in losers[: tuning.PRUNINGS_REPAIRED]:
            yield self._repaired(trial, most)

    def _tried(self, sketch: Sketch) -> Trial:
        self._spend()
        sketch = self._sketcher.tidied(sketch, np.arange(len(self._rows)))
        chosen = self._sketcher.decisions(sketch)
        policy = self._winner * ~marks(self._rows, len(self._space))[self._parameters.owner]
        for place in np.unique(chosen).tolist():
            for taken, share in self._moves[place]:
                policy[taken[chosen == place]] += share
        estimate = self._estimator(policy)
        merit = estimate.score
        if merit <= tuning.NEARLY_WINNING:
            merit -= tuning.SLOWNESS_PENALTY
        elif self._limit < inf:
            merit -= tuning.SLOWNESS_PENALTY * (1 - self._limit / max(self._steps(estimate.weights), self._limit))
        if not self._allowed[policy > 0].all():
            barred = self._parameters.graph.total(policy * ~self._allowed)
            merit -= float(barred @ (often := self._visits(estimate.weights)) / max(often.sum(), 1))
        return Trial(sketch, estimate, merit)

    def _gains(self, policy: Floats, imitation: float) -> Floats:
        """For each row and decision, its advantage under the policy plus its weighted agreement with the winner."""
        self._spend()
        lagrangian, weights = self._lagrangian, np.append(policy, np.ones(self._parameters.count - len(policy)))
        weights[len(policy) : self._parameters.free] = 0.5
        lagrangian.at(weights)
        # The price of a bound is the higher, the nearer its shortfall is to the worst one.
        shortfalls = [np.zeros(1) if one.is_qualitative else one.shortfall for one in lagrangian.promises]
        worst = max((own.max() for own in shortfalls), default=0)
        prices = [np.exp((own - worst) / max(abs(worst) / 2, tuning.TREE_SOFTNESS)) for own in shortfalls]
        advantages = self._by_decision(np.nan_to_num(lagrangian.gradient(prices, inf)[0][: len(policy)]))
        agreement = self._visits(weights)[self._rows, None] * self._agreement
        return _scaled(advantages) + (imitation + tuning.LEAST_IMITATION) * _scaled(agreement)

    def _visits(self, weights: Floats) -> Floats:
        return visits(self._estimator.products, self._disjunct, weights, self._stop) + 1e-9

    def _steps(self, weights: Floats) -> float:
        steps = self._relaxation and steps_of(self._relaxation, weights)
        return steps.total if steps else 0

    def _spend(self) -> None:
        self._budget.check()
        self._trials_left -= 1
        if self._trials_left < 0:
            raise _SpentError


def _scaled(gains: Floats) -> Floats:
    return gains / max(float(np.ptp(gains, axis=1).sum()), 1e-300)
