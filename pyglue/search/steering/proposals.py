"""Proposes policies that seem to win, the cheapest ideas first."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from operator import attrgetter

import numpy as np

from pyglue.core.arrays import Floats, Indices, Mask, marks
from pyglue.core.policy import Steps
from pyglue.runtime.work import Budget
from pyglue.search.bounds.root import Disjunct, RootBounds
from pyglue.search.steering.composition import compositions
from pyglue.search.steering.controller import Controller, controller_of
from pyglue.search.steering.estimate import Estimate, Estimator
from pyglue.search.steering.local_search import LocalSearch
from pyglue.search.steering.pace import steps_of
from pyglue.search.steering.projection import policy_of, project, sparse_mixture
from pyglue.search.steering.promptness import Promptness
from pyglue.search.steering.smoothing import Softness
from pyglue.tableau.facts import Truths

_WORK_FOR_PLAINNESS = 1_000_000
_WORK_FOR_A_ROUND = 12_000_000
_LARGE = 20_000
_FEWEST_STEPS = 20
"""Of local search in a round, however large the model."""
_ALMOST = -1e-6
_NEWTON_STEPS = 12
_MOST_OBJECTIVES_FOR_NEWTON = 8


@dataclass(frozen=True)
class Proposal:
    policy: Floats
    truths: Callable[[], Truths]
    """The P-guesses that seem to go with it."""
    steps: Steps | None = None
    """Given if it is known to be prompt."""


class Steering:
    def __init__(
        self, root: RootBounds, disjunct: Disjunct, twins: Indices, budget: Budget, *, deterministic: bool
    ) -> None:
        self._root, self._disjunct, self._twins, self._budget = root, disjunct, twins, budget
        self.objectives = disjunct.objectives
        self._deterministic, self._parameters = deterministic, root.products.parameters
        self._random = np.random.default_rng(0)
        self._seen: set[int] = set()
        self._starts: list[Estimate] = []
        self._required = root.required[: self._parameters.moves]
        self.best: Estimate | None = None
        """The deterministic policy that came closest."""

    def from_bounds(self, known: Sequence[Floats], *, prompt: bool) -> Iterator[Proposal]:
        """Policies `known` to win a similar problem, then the optima of the relaxation and their mixtures."""
        for policy in known:
            yield from self._consider(policy, roundings=0)
        if proposal := self._sure_winner(prompt):
            yield proposal
        for controller in self.controllers() if prompt or self._estimator.inner else ():
            yield from self._consider(controller.projected(), roundings=0)
        inner = [policy_of(optimum) for optimum in self._root.inner.values()]
        mixed = []
        for policy in self._relaxed_policies():
            for layers in [[policy], *([policy, under] for under in inner), *([over, policy] for over in inner)]:
                whole = self._parameters.overlay(layers[0], layers[-1])
                yield from self._consider(self._parameters.greatest(self._complete(whole)))
                mixed.append(whole)
        for policy in [*self._mixtures(), *mixed, self._uniform]:
            yield from self._consider(policy)

    def by_local_search(self, number: int) -> Iterator[Proposal]:
        """The first round repairs the best policies so far. Each later one ascends from another start."""
        parameters, search = self._parameters, self._local_search
        affordable = max(_WORK_FOR_A_ROUND // self._estimator.cost, _FEWEST_STEPS * min(number + 1, 4))
        switches, newton_steps = min(20, affordable // 20), min(affordable // 4, _NEWTON_STEPS)
        if len(self._disjunct.objectives) > _MOST_OBJECTIVES_FOR_NEWTON:
            newton_steps = 0
        if number == 0:
            self._starts.sort(key=lambda estimate: -estimate.score)
            if self.best:
                yield from self._switches(search.switch(self.best, switches))
            for start in [one for one in self._starts if np.count_nonzero(one.policy) > parameters.states][:2]:
                yield from self._trimmed(search.restore(start.policy, newton_steps))
        noise = parameters.normalised(self._random.exponential(size=parameters.moves) ** 2 * self._uniform)
        base = (
            self._starts[number // 2 % len(self._starts)].policy if self._starts and number % 2 == 0 else self._uniform
        )
        share = min(0.1 + number / 16, 0.9)
        softness = Softness(stop=(1e-3, 1e-2, 1e-4)[number % 3], width=(0.05, 0.05, 0.2, 0.01)[number % 4])
        steps = min(affordable, 40 + parameters.moves, 120 + 40 * number)
        for policy in search.ascend((1 - share) * base + share * noise, steps, softness):
            yield from self._consider(parameters.greatest(policy))
            yield from self._trimmed([] if self._deterministic else [policy])
        yield from self._consider(policy)
        yield from self._trimmed(search.restore(policy, newton_steps))
        yield from self._switches(search.switch(self._estimator(parameters.greatest(policy)), switches))

    def near(self, policy: Floats) -> Iterator[Proposal]:
        yield from self._consider(self._parameters.greatest(policy), roundings=0)
        yield from [] if self._deterministic else self._consider(policy, roundings=0)

    def controllers(self) -> Iterator[Controller]:
        """Those that may win if they can keep their own modes, prompt ones and those with few modes first."""
        root, nested = self._root, bool(self._root.products.problem.nested)
        for deadlines in (False, True) if nested else (False,):
            yield from compositions(root, self._disjunct, self._budget, deadlines=deadlines)
        if self._promptness:
            yield from map(controller_of, self._promptness.mixtures)
            yield from map(controller_of, filter(None, [self._promptness.plain_mixture]))

    def detours(self, tolls: Floats) -> Iterator[Proposal]:
        """Policies that are prompt if each move counts for so many further steps."""
        for mixture in Promptness(*joint, self._budget, tolls).mixtures if (joint := self._disjunct.joint) else ():
            yield from islice(self._consider(controller_of(mixture).projected(), roundings=0), 1)

    @property
    def limit(self) -> float:
        """The most steps that count as prompt."""
        return self._promptness.limit if self._promptness else 0

    def hastened(self, winner: Floats) -> Iterator[Proposal]:
        """Quicker policies, if this one meets the objectives and is not prompt."""
        if not self._disjunct.joint:
            return
        relaxation, estimate = self._disjunct.joint[0], self._estimator(self._complete(winner))

        def duration(one: Estimate) -> float:
            return own.total if one.wins and (own := steps_of(relaxation, one.weights)) else np.inf

        if not estimate.wins or not (steps := steps_of(relaxation, estimate.weights)):
            return
        targets = [self._complete(controller.projected()) for controller in islice(self.controllers(), 3)]
        if steps.expected <= self.limit and not steps.round:
            return
        best, least = estimate, steps.total
        if targets and self._estimator.cost < _WORK_FOR_PLAINNESS // 10:
            # A run that may stop at any step does best if it hurries.
            start, softness = (
                0.9 * targets[0] + 0.1 * self._uniform,
                Softness(2 / max(self.limit, 4), 0.05, cooling=0.1),
            )
            for policy in self._local_search.ascend(start, 96, softness):
                for trial in map(
                    self._estimator, [self._parameters.greatest(policy), *[policy][self._deterministic :]]
                ):
                    if (time := duration(trial)) < 0.9 * least:
                        best, least = trial, time
            if np.count_nonzero(best.policy) > self._parameters.states:
                best = self._plainer(best, lambda one: duration(one) < 1.1 * least)
        if self._twins.max() + 1 < len(self._twins):
            targets = []  # They tell look-alike states apart.
        for target in [*map(self._parameters.greatest, targets), *([] if self._deterministic else targets)]:
            batches = [np.flatnonzero(self._parameters.graph.total(np.abs(target - best.policy)))]
            for _ in range(min(16, 1 + _WORK_FOR_PLAINNESS // self._estimator.cost)):
                if not batches or (least <= self.limit and not steps.round):
                    break
                self._budget.check()
                changed = marks(batch := batches.pop(0), self._parameters.states)[self._parameters.owner]
                if (time := duration(trial := self._estimator(np.where(changed, target, best.policy)))) < least:
                    best, least = trial, time
                elif len(batch) > 1:
                    batches += np.array_split(batch, 2)
        if least < 0.8 * steps.total:
            yield Proposal(best.policy, partial(self._estimator.truths, best))

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self._root.products, self.objectives)

    @cached_property
    def _promptness(self) -> Promptness | None:
        return self._disjunct.joint and Promptness(*self._disjunct.joint, self._budget)

    @cached_property
    def _local_search(self) -> LocalSearch:
        return LocalSearch(self._estimator, self._safe, self._twins, self._budget)

    def _sure_winner(self, prompt: bool) -> Proposal | None:
        """An optimum that needs no memory is as good as its relaxation says, which saves estimating it.

        On a large model it also saves the search for a prompt policy, if it is near the shortest way.
        """
        joint, parameters = self._disjunct.joint, self._parameters
        if not joint or len(joint[1].vertices) != 1 or self._root.products.problem.nested or self._required.any():
            return None
        (relaxation, pareto), steps = joint, None
        vertex, product = pareto.vertices[0], relaxation.product
        if prompt and product.eager.any() and product.graph.size < _LARGE:
            return None
        wished = product.by_move(vertex.choice_weights)
        if np.count_nonzero(wished) > np.count_nonzero(parameters.graph.total(wished)):
            return None
        if any(vertex.point[place] <= relaxation.objectives[place].threshold for place in relaxation.weighable):
            return None
        policy = self._complete(np.sign(wished))
        if prompt and (steps := steps_of(relaxation, np.append(policy, 1))) and steps.total > self.limit:
            return None
        return Proposal(policy, lambda: self._estimator.truths(self._estimator(policy)), steps)

    def _relaxed_policies(self) -> Iterator[Floats]:
        for relaxation, pareto in self._disjunct.approximations:
            yield from map(policy_of, reversed(pareto.vertices[-6:]))
            yield self._parameters.normalised(np.sign(relaxation.product.by_move(relaxation.viable.astype(float))))

    def _mixtures(self) -> Iterator[Floats]:
        for relaxation, pareto in self._disjunct.approximations:
            mixture = [(float(s), v.choice_weights) for s, v in zip(pareto.shares, pareto.vertices, strict=True) if s]
            if len(mixture) > 1:
                if (sparse := sparse_mixture(pareto.vertices, pareto.shares)) is not None:
                    yield project(relaxation.product, [(1, sparse)])
                yield project(relaxation.product, mixture)

    def _trimmed(self, policies: Iterable[Floats]) -> Iterator[Proposal]:
        """Each without its rare moves, which local search never quite lets go of."""
        for policy in policies:
            heaviest = self._parameters.graph.greatest(policy)[self._parameters.owner]
            for least in (0.02, 1e-5):
                yield from self._consider(policy * (policy >= least * heaviest), roundings=0)

    def _switches(self, estimates: Iterable[Estimate]) -> Iterator[Proposal]:
        for estimate in estimates:
            yield from self._consider(estimate.policy)

    def _consider(self, incomplete: Floats, roundings: int = 12) -> Iterator[Proposal]:
        """The policy, or something near it that is plainer or uses the required moves."""
        self._budget.check()
        parameters, policy = self._parameters, self._complete(incomplete)
        if (key := hash(policy.tobytes())) in self._seen:
            return
        self._seen.add(key)
        estimate = self._estimate(policy)
        randomised = np.count_nonzero(policy) > parameters.states
        if randomised and roundings:
            self._starts.append(estimate)
            if estimate.score > -0.05:
                for _ in range(min(roundings, 1 + _WORK_FOR_PLAINNESS // self._estimator.cost)):
                    drawn = policy / self._random.exponential(size=parameters.moves)
                    yield from self._consider(parameters.greatest(drawn))
        if estimate.wins and randomised:
            estimate = self._plainer(estimate)
            randomised = np.count_nonzero(estimate.policy) > parameters.states
        if self._deterministic and randomised:
            return
        # On the boundary the floats are a little off; the exact step may still succeed with this support.
        if estimate.wins or (randomised and roundings and estimate.slacks.min(initial=0) > _ALMOST):
            for adapted in self._with_required(estimate):
                yield Proposal(adapted.policy, partial(self._estimator.truths, adapted))

    def _estimate(self, policy: Floats) -> Estimate:
        estimate = self._estimator(policy)
        if np.count_nonzero(policy) == self._parameters.states and (not self.best or estimate.score > self.best.score):
            self.best = estimate
            self._starts.append(estimate)
        return estimate

    def _with_required(self, estimate: Estimate) -> Iterator[Estimate]:
        missing = self._required & (estimate.policy == 0)
        if not missing.any():
            yield estimate
            return
        for share in (1 / 3, 1e-2, 1e-4, 1e-7):
            if (mixed := self._estimator(self._parameters.normalised(estimate.policy + share * missing))).wins:
                yield mixed
                return

    def _plainer(self, winner: Estimate, will_do: Callable[[Estimate], bool] = attrgetter("wins")) -> Estimate:
        """Makes states deterministic, many at a time, for as long as the policy still wins."""
        parameters = self._parameters
        rounded, heaviest = parameters.greatest(winner.policy), parameters.graph.greatest(winner.policy)
        batches = [np.argsort(-heaviest, kind="stable")[np.count_nonzero(heaviest >= 1) :]]
        for _ in range(min(40, 2 + 4 * _WORK_FOR_PLAINNESS // self._estimator.cost)):
            if not batches:
                break
            self._budget.check()
            batch = batches.pop(0)
            changed = np.isin(self._twins, self._twins[marks(batch, parameters.states)[parameters.owner]])
            trial = self._estimate(np.where(changed, rounded, winner.policy))
            if will_do(trial):
                winner = trial
            elif len(batch) > 1:
                batches += np.array_split(batch, 2)
        return winner

    def _complete(self, incomplete: Floats) -> Floats:
        parameters = self._parameters
        return parameters.overlay(
            parameters.normalised(incomplete * self._root.allowed[: parameters.moves]), self._first_moves
        )

    @cached_property
    def _first_moves(self) -> Floats:
        return self._parameters.greatest(self._uniform)

    @cached_property
    def _uniform(self) -> Floats:
        return self._parameters.normalised(self._safe[: self._parameters.moves].astype(float))

    @cached_property
    def _safe(self) -> Mask:
        """Without the moves that, whenever they are used, spoil an objective that must hold surely."""
        parameters, safe = self._parameters, self._root.allowed.copy()
        for relaxation, _ in self._disjunct.approximations:
            viable = relaxation.product.by_move(relaxation.viable.astype(float)) * safe[: parameters.moves]
            safe[: parameters.moves] &= (viable > 0) | (parameters.total(viable) == 0)
        return safe
