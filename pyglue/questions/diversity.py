"""Winners that behave differently: they spend their time in different parts of the model."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from math import cbrt, inf
from typing import NamedTuple

import numpy as np

from pyglue.core.arrays import Floats
from pyglue.core.space import Move
from pyglue.runtime.work import UNLIMITED, Budget
from pyglue.search.bounds.root import Disjunct
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.restriction import Restriction
from pyglue.search.rounds import Steering
from pyglue.search.run import Run
from pyglue.search.search import Search, Solution
from pyglue.search.steering.estimate import Estimator
from pyglue.search.steering.occupancy import visits
from pyglue.search.steering.pace import steps_of
from pyglue.search.steering.proposals import Proposal

_TOLLS = (1, 4, 16, 64, 256)
"""These tolls are tried in turn. A toll is the extra steps charged for a state that earlier policies surely visit."""
_SLOWEST = 4
"""An alternative that takes more than this many times the steps of the first policy is a last resort."""
_BLUR = 3
"""Time is spread over this many random steps, so that neighbouring paths count as one route."""
_FAR = 0.3  # A candidate with this rating is different enough, and no further one is sought.
_STATES_BARRED = (1, 2, 4, 16)  # Each try bars the most used move in this many states.
_SECONDS_FOR_A_TRY = 1
_STOP = 1e-3  # Visits are counted as if a run ended with this probability after each step.


class Behaviour(NamedTuple):
    time: Floats
    """The share of the policy's time in each state of the model, spread over the neighbouring states."""
    use: Floats
    """How often the policy takes each move."""
    steps: float
    slack: float


class Diversity:
    """Finds winners unlike those added so far. Floats only rank the candidates, and each is checked exactly."""

    def __init__(self, search: Search) -> None:
        self._search, self._space, self._parameters = search, search.space, search.products.parameters
        self._chosen: list[Behaviour] = []

    def add(self, solution: Solution) -> None:
        with suppress(TooLargeError):
            self._chosen.append(self._behaviour(solution.weights))

    def farthest(self, is_new: Callable[[Solution], bool]) -> Solution | None:
        """A winner that is far from all those added, with a deduction for more steps and for less slack."""
        if not self._chosen:
            return None
        best, worth, run = None, -inf, Run(self._search, wants_one=True)
        with suppress(TooLargeError):
            rated = [(self._worth(proposal.policy), proposal) for proposal in self._detours()]
            for rating, proposal in sorted(rated, key=lambda pair: -pair[0]):
                if (found := run.confirmed([proposal])) and is_new(found):
                    best, worth = found, rating
                    break
            run.close()
            for restriction in self._roadblocks():
                if worth >= _FAR:
                    break
                budget = Budget.of(_SECONDS_FOR_A_TRY, exhaustive=False)
                other = Run(self._search, restriction, budget, prompt=True, rounds=1).first()
                if isinstance(other, Solution) and is_new(other) and (rating := self._worth(other.weights)) > worth:
                    best, worth = other, rating
        return best

    def _detours(self) -> Iterator[Proposal]:
        """Yields the policies that are prompt when steps cost a toll where the earlier policies go."""
        crowd = np.sum([one.time * one.use.sum() for one in self._chosen], axis=0)
        crowd = np.minimum(crowd, len(self._chosen))[self._space.states][self._parameters.owner]
        steering = Steering(self._search, self._search.root_bounds(), UNLIMITED)
        for toll in _TOLLS:
            yield from steering.detours(toll * crowd)

    def _roadblocks(self) -> Iterator[Restriction]:
        """Yields restrictions that bar the most used moves. Unlike tolls, these work for any formula and memory."""
        moves = self._space.moves
        use = np.sum([one.use for one in self._chosen], axis=0) * (moves.counts > 1)[moves.owner]
        order = self._parameters.graph.best(use)
        order = order[np.argsort(-use[order], kind="stable")][: np.count_nonzero(use[order])]
        barred: list[Move] = [
            (int(q), int(m - moves.first_choice[q])) for m, q in zip(order, moves.owner[order], strict=True)
        ]
        for count in sorted({min(count, len(barred)) for count in _STATES_BARRED} - {0}):
            yield Restriction(frozenset(barred[:count]))

    def _worth(self, policy: Floats) -> float:
        own, first = self._behaviour(policy), self._chosen[0]
        distance = min(float(np.abs(own.time - other.time).sum()) / 2 for other in self._chosen)
        slowness = max(own.steps / first.steps, 1) if 0 < first.steps < inf else 1
        loss = min(max(1 - own.slack / first.slack, 0), 1) if first.slack > 1e-9 else 0
        return distance * (1 - loss / 4) / cbrt(slowness) - (slowness > _SLOWEST)

    def _behaviour(self, policy: Floats) -> Behaviour:
        parameters, space = self._parameters, self._space
        policy = parameters.overlay(policy, parameters.normalised(np.ones(parameters.moves)))
        estimates = [(estimator(policy), disjunct) for estimator, disjunct in self._estimators]
        estimate, disjunct = max(estimates, key=lambda pair: pair[0].score)
        steps = steps_of(disjunct.joint[0], estimate.weights) if disjunct.joint else None
        often = visits(self._search.products, disjunct, estimate.weights, _STOP)
        time = self._blurred(np.bincount(space.states, often, len(space.mdp.names)).astype(float))
        slack = float(min((one for one in estimate.slacks if one > 0), default=0))
        return Behaviour(
            time / max(time.sum(), 1e-300), often[parameters.owner] * policy, steps.total if steps else 0, slack
        )

    def _blurred(self, time: Floats) -> Floats:
        model = self._space.mdp.transitions
        # Time that drains into a trap, which all routes may share, says nothing about the route.
        is_live = np.bincount(model.sources, model.sources != model.targets, len(time)) > 0
        flow = model.probabilities.floats / model.counts[model.sources] * is_live[model.targets]
        for _ in range(_BLUR):
            time = (time + np.bincount(model.targets, flow * time[model.sources], len(time))) / 2
        return time

    @cached_property
    def _estimators(self) -> list[tuple[Estimator, Disjunct]]:
        root = self._search.root_bounds()
        return [(Estimator(root.products, disjunct.objectives), disjunct) for disjunct in root.disjuncts]
