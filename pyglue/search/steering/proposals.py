"""From a proposer's idea to a proposal: a policy that wins in floats, made as deterministic as it can be."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from hashlib import blake2b

import numpy as np

from pyglue.core.arrays import Floats, Indices, Mask, marks
from pyglue.core.policy import Steps
from pyglue.runtime.work import Budget
from pyglue.search.bounds.root import Disjunct, RootBounds
from pyglue.search.steering import tuning
from pyglue.search.steering.estimate import Estimate, Estimator
from pyglue.tableau.facts import Truths


@dataclass(frozen=True)
class Proposal:
    policy: Floats
    truths: Callable[[], Truths]
    """Computes the truths of the bounds under this policy, as floats see them."""
    steps: Steps | None = None
    """Its expected steps, if it is known to be prompt."""
    denominator: int | None = None
    """If given, its probabilities are meant as fractions with this denominator."""
    proposer: str = ""
    """The name under which `--stats` credits it."""


class Screen:
    """Evaluates the proposers' policies in floats, and passes those that seem to satisfy one disjunct."""

    def __init__(
        self, root: RootBounds, disjunct: Disjunct, twins: Indices, budget: Budget, *, deterministic: bool
    ) -> None:
        """Moves with the same number in `twins` must have the same probability."""
        self._root, self._disjunct, self._twins, self._budget = root, disjunct, twins, budget
        self._deterministic, self._parameters = deterministic, root.products.parameters
        self._seen: set[bytes] = set()
        self.random = np.random.default_rng(0)
        self.best: Estimate | None = None
        """The deterministic policy that has come closest to winning."""

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self._root.products, self._disjunct.objectives)

    def passing(self, policy: Floats, *, thoroughly: bool = False) -> Iterator[Proposal]:
        """Yields the policy as a proposal if it seems to win. The policy may leave states out.

        A randomised policy that is examined `thoroughly` is also rounded at random, and passes if it almost wins.
        """
        self._budget.check()
        policy = self.completed(policy)
        if (digest := blake2b(policy.tobytes()).digest()) in self._seen:
            return
        self._seen.add(digest)
        estimate = self._estimate(policy)
        if thoroughly and self._is_randomised(estimate):
            yield from self._random_roundings(estimate)
        if estimate.wins:
            estimate = self._plainer(estimate)
        if self._is_randomised(estimate) and self._deterministic:
            return
        # On the boundary the floats are a little off, and the exact step may still succeed with this support.
        is_almost = thoroughly and self._is_randomised(estimate) and estimate.slacks.min(initial=0) > -tuning.ALMOST
        if (estimate.wins or is_almost) and (adapted := self._with_required_moves(estimate)):
            yield Proposal(adapted.policy, partial(self.estimator.truths, adapted))

    def rounded_or_not(self, policy: Floats) -> Iterator[Proposal]:
        yield from self.passing(self._parameters.greatest(policy))
        if not self._deterministic:
            yield from self.passing(policy)

    def _plainer(self, winner: Estimate) -> Estimate:
        """Makes states deterministic, many at a time, for as long as the policy still wins."""
        if not self._is_randomised(winner):
            return winner
        parameters = self._parameters
        rounded, heaviest = parameters.greatest(winner.policy), parameters.graph.greatest(winner.policy)
        batches = [np.argsort(-heaviest, kind="stable")[np.count_nonzero(heaviest >= 1) :]]
        for _ in range(min(tuning.MOST_BATCHES_ROUNDED, 2 + tuning.ENTRIES_FOR_BATCHES // self.estimator.cost)):
            if not batches:
                break
            self._budget.check()
            batch = batches.pop(0)
            changed = np.isin(self._twins, self._twins[marks(batch, parameters.states)[parameters.owner]])
            trial = self._estimate(np.where(changed, rounded, winner.policy))
            if trial.wins:
                winner = trial
            elif len(batch) > 1:
                batches += np.array_split(batch, 2)
        return winner

    def completed(self, policy: Floats) -> Floats:
        """The policy without its barred moves. A state that is left with no move gets its first safe one."""
        parameters = self._parameters
        allowed = parameters.normalised(policy * self._root.allowed[: parameters.moves])
        return parameters.overlay(allowed, self._first_moves)

    @cached_property
    def uniform(self) -> Floats:
        """The policy that gives each safe move of a state the same probability."""
        return self._parameters.normalised(self.safe[: self._parameters.moves].astype(float))

    @cached_property
    def safe(self) -> Mask:
        """The allowed parameters, without the moves and guesses that always break a bound of probability 1."""
        parameters, safe = self._parameters, self._root.allowed.copy()
        for relaxation, _ in self._disjunct.approximations:
            viable = marks(relaxation.product.parameter[relaxation.viable], parameters.count) & safe
            moves, guesses = viable[: parameters.moves], viable[parameters.moves : parameters.free]
            guesses = guesses.reshape(-1, 2, parameters.states)
            # A state in which nothing is viable is one that the relaxation does not reach, and it stays open.
            is_silent = np.append(~parameters.graph.owners(moves)[parameters.owner], ~guesses & ~guesses[:, ::-1])
            safe[: parameters.free] &= viable[: parameters.free] | is_silent
        return safe

    @cached_property
    def _first_moves(self) -> Floats:
        return self._parameters.greatest(self.uniform)

    def _is_randomised(self, estimate: Estimate) -> bool:
        return bool(np.count_nonzero(estimate.policy) > self._parameters.states)

    def _estimate(self, policy: Floats) -> Estimate:
        estimate = self.estimator(policy)
        if not self._is_randomised(estimate) and (not self.best or estimate.score > self.best.score):
            self.best = estimate
        return estimate

    def _random_roundings(self, estimate: Estimate) -> Iterator[Proposal]:
        if estimate.score > -tuning.SHORTFALL_WORTH_ROUNDING:
            for _ in range(min(tuning.MOST_ROUNDINGS, 1 + tuning.ENTRIES_FOR_ROUNDINGS // self.estimator.cost)):
                # Dividing by exponential noise and taking the greatest draws each move with its own probability.
                drawn = estimate.policy / self.random.exponential(size=self._parameters.moves)
                yield from self.passing(self._parameters.greatest(drawn))

    def _with_required_moves(self, estimate: Estimate) -> Estimate | None:
        """A restriction may require moves that the policy lacks. They get the largest share that still wins."""
        missing = self._root.required[: self._parameters.moves] & (estimate.policy == 0)
        if not missing.any():
            return estimate
        mixtures = (self._parameters.normalised(estimate.policy + share * missing) for share in tuning.REQUIRED_SHARES)
        return next((mixed for mixed in map(self.estimator, mixtures) if mixed.wins), None)
