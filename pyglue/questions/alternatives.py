"""Good alternatives: after the best policy, others that behave differently and are within a share of its value."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import numpy as np

from pyglue.checker.checker import Checker
from pyglue.core.arrays import Column, Floats
from pyglue.core.lazy_rewards import LazyRewards
from pyglue.core.mdp import Mdp, Rewards
from pyglue.core.proof import Open
from pyglue.core.space import PolicySpace
from pyglue.logic.formulas import And, Cumulative, Formula, RewardQuery
from pyglue.logic.reward_kinds import kind_of
from pyglue.questions.optimisation import Optimisation
from pyglue.questions.selection import Selector
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import Budget, seconds_since, work_done
from pyglue.search.request import Goal, Request, at_least_as_good, no_better
from pyglue.search.results import Event, Finished, Found, achieved
from pyglue.search.search import Search, Solution

_OVERLAP = "\0overlap"
"""The reward for doing what earlier policies do. No file can hold this name."""
_FAR_SIGHTED = Cumulative(None, Fraction(99, 100))
_LEAST_SECONDS = 5  # An alternative gets this much work, and as much again as the best policy took.


def good_alternatives(space: PolicySpace, request: Request, progress: Progress) -> Iterator[Event]:
    assert request.goal
    started, goal, query = work_done(), request.goal, request.goal.query
    single = replace(request, count=1, selection="any", within=None)
    optimisation = Optimisation(space, single, progress, prompt=True)
    for event in optimisation.events():
        if isinstance(event, Finished):
            end = event
        else:
            yield event
    count, best = 1, optimisation.interval.best
    value = no_better(goal, optimisation.interval.value)
    if best and isinstance(value, Fraction):
        alternatives = _Alternatives(request, best, value, progress, _LEAST_SECONDS + seconds_since(started))
        for other in alternatives.by_overlap(query) if isinstance(query, RewardQuery) else alternatives.by_route():
            count, checker = count + 1, Checker(policy := replace(other.policy, mdp=space.mdp))
            yield Found(policy, value=checker.value_or_enclosure(goal.query, least=goal.maximise))
            yield achieved(checker, request.formula, progress)
    if best and count < request.count and isinstance(end.end, Open):
        shortage = "no further policy that behaves differently was found"
        shortage += "; a larger --within may give one" if isinstance(value, Fraction) else ""
        end = Finished(Open("; ".join(filter(None, [end.end.reason, shortage]))))
    yield end


class _Alternatives:
    def __init__(self, request: Request, best: Solution, value: Fraction, progress: Progress, seconds: float) -> None:
        self._request, self._best, self._value, self._progress, self._seconds = request, best, value, progress, seconds
        # The value has to hold for the policy as printed, so it must leave no reachable state out.
        self._options = replace(request.options, any_memory=False, whole=True)

    def by_route(self) -> Iterator[Solution]:
        """For a probability, policies that differ as those of `--select diverse` do without an objective."""
        search = Search(self._best.space, self._good_enough(Fraction(1)), self._options, self._progress)
        with search, closing(Selector(search, "diverse").unlike(self._best, Budget.of(self._seconds))) as others:
            yield from islice(others, self._request.count - 1)

    def by_overlap(self, query: RewardQuery) -> Iterator[Solution]:
        """For a reward, each policy takes the earlier ones' actions as seldom as it can.

        That uses up whatever it may lose, so the policies get growing parts of that, and the last gets all.
        """
        space, chosen, count = self._best.space, [self._best], self._request.count
        kind = kind_of(query.goal)
        period = _FAR_SIGHTED if kind.is_total or kind.is_instantaneous else query.goal
        goal = Goal(RewardQuery(_OVERLAP, period), maximise=False)
        for number in range(1, count):
            formula = self._good_enough(Fraction(number, count - 1))
            request = Request(formula=formula, options=self._options, goal=goal)
            crowded = replace(space, mdp=_with_overlap(space, [one.weights for one in chosen]))
            budget, known = Budget.of(self._seconds), [self._best.weights]
            optimisation = Optimisation(crowded, request, self._progress, budget, known=known, roughly=True)
            list(optimisation.events())
            if (other := optimisation.interval.best) and not any(_act_alike(other, one) for one in chosen):
                chosen.append(other)
                yield other

    def _good_enough(self, part: Fraction) -> Formula:
        goal, within = self._request.goal, self._request.within
        assert goal and within is not None
        loss = abs(self._value) * within * part
        least = self._value - loss if goal.maximise else self._value + loss
        least = least if isinstance(goal.query, RewardQuery) else min(max(least, Fraction(0)), Fraction(1))
        return And((self._request.formula, at_least_as_good(goal, least)))


def _with_overlap(space: PolicySpace, policies: Sequence[Floats]) -> Mdp:
    """The model with a reward for each choice: how much these policies favour it, in whole per cent."""
    mdp, model = space.mdp, space.mdp.transitions
    overlap = np.zeros(len(model.actions))
    for weights in policies:
        taken = np.bincount(space.choices, weights, len(overlap))
        overlap += taken / np.maximum(np.bincount(model.owner, taken), 1e-300)[model.owner]
    per_cent = np.rint(100 * overlap / len(policies) * (model.counts > 1)[model.owner]).astype(np.int64)
    reward = Rewards(model.first_choice, Column([Fraction(amount) for amount in range(101)], per_cent))
    names = [*mdp.rewards, _OVERLAP]
    return replace(mdp, rewards=LazyRewards(names, lambda name: reward if name == _OVERLAP else mdp.reward(name)))


def _act_alike(one: Solution, other: Solution) -> bool:
    """Whether the two use the same moves in the states that the first reaches."""
    space = one.space
    is_reached = np.isin(space.moves.owner, space.reached(one.used))
    return bool((one.used == other.used)[is_reached].all())
