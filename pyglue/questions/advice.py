"""Tells the user when `--memory auto` does what the given memory does not.

That takes a short synthesis of its own, which is started at one of three points: when the search reports that it is
undecided, when a slow optimisation reports a bound, and at the end.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import inf

from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Enclosure, Value, readable
from pyglue.core.proof import Proof, Scope
from pyglue.core.space import PolicySpace
from pyglue.errors import LimitError
from pyglue.logic.formulas import has_nested_bounds, outermost_bounds
from pyglue.questions.memory import AutoMemory
from pyglue.questions.optimisation import Optimisation
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import Budget, seconds_since, work_done
from pyglue.search.request import Goal, Request, no_better
from pyglue.search.results import Bounded, Event, Finished, Found, Result, Undecided
from pyglue.search.search import Solution

_SECONDS_UNTIL_SLOW = 2  # A search counts as slow after this much work, plus an allowance for its setup.
_SECONDS_FOR_A_TRY = 4  # The trial of `--memory auto` gets this much work, plus an allowance for its setup.
_MOST_SETUP_FOR_A_TRY = 2  # After more work for the relaxation, an optimisation is too costly to be repeated.
_MOST_BOUNDS = 64
"""The relaxation cannot take more bounds together."""


def is_slow(progress: Progress) -> Callable[[], bool]:
    """A test of whether the work from now on has become much more than the size of the problem explains."""
    start = work_done()
    return lambda: seconds_since(start) > _SECONDS_UNTIL_SLOW + 2 * progress.seconds_of_setup


def _beats(goal: Goal, one: Value | Enclosure, other: Value | Enclosure) -> bool:
    worst, best = no_better(goal, one), no_better(replace(goal, maximise=not goal.maximise), other)
    return worst > best if goal.maximise else worst < best


def _may_come_closer(bound: Value) -> str:
    return "--memory auto may " + ("do better" if bound in (inf, -inf) else f"come closer to {readable(bound)}")


class Adviser:
    def __init__(self, mdp: Mdp, request: Request, progress: Progress) -> None:
        self._mdp, self._request, self._progress = mdp, request, progress
        self._result, self._is_slow, self._dawdles = Result(), is_slow(progress), False
        self._bound_for_any_memory: Value | None = None

    def watching(self, events: Iterator[Event]) -> Iterator[Event]:
        """Passes on the events of a search with the given memory. The last one also speaks of other memories."""
        for event in events:
            if not (isinstance(event, Found) and self._result.policies):
                self._result.record(event)
            if isinstance(event, Finished):
                yield from self._concluded(event)
                continue
            yield event
            self._dawdles |= isinstance(event, Found) and event.dawdles
            if isinstance(event, Bounded) and event.scope is Scope.ANY_MEMORY:
                self._bound_for_any_memory = event.bound
            may_be_beaten = isinstance(event, Bounded) and event.attained is None and event.scope is Scope.GIVEN_MEMORY
            if isinstance(event, Undecided) or (may_be_beaten and self._is_slow() and not self._advise_by_bound()):
                self._advise()

    def _concluded(self, end: Finished) -> Iterator[Event]:
        result, progress = self._result, self._progress
        is_settled = result.scope is Scope.ANY_MEMORY and not result.reason
        if is_settled or (result.policies and not self._request.goal):
            progress.advise(self._quicker_way() if self._dawdles else "")
            yield end
            return
        if result.reason and self._advise_by_bound():
            yield Finished(end.end, Scope.GIVEN_MEMORY, progress.statistics.advice)
            return
        self._advise()
        yield from self._widened_bound()
        is_hopeless = result.verdict == "unsat" and self._with_any_memory.verdict == "unsat"
        yield Finished(end.end, Scope.ANY_MEMORY if is_hopeless else Scope.GIVEN_MEMORY, progress.statistics.advice)

    def _advise_by_bound(self) -> bool:
        """Names the bound instead of a trial, if that would repeat a large optimisation or an ascent of prices."""
        is_large = self._progress.seconds_of_setup > _MOST_SETUP_FOR_A_TRY
        if self._bound_for_any_memory is None or not (is_large or has_nested_bounds(self._request.formula)):
            return False
        self._progress.advise(_may_come_closer(self._bound_for_any_memory))
        return True

    def _advise(self) -> None:
        goal, own, other = self._request.goal, self._result, self._with_any_memory
        if other.policy and not own.policy:
            self._progress.advise("--memory auto finds a policy")
        elif goal and own.value is not None and other.value is not None and other.bound is not None:
            if other.policy and other.policy.memory and _beats(goal, other.value, own.value):
                self._progress.advise(f"--memory auto achieves {readable(other.value)}")
            elif own.reason and own.bound is not None and _beats(goal, other.bound, own.bound):
                self._progress.advise(_may_come_closer(other.bound))
            else:
                self._progress.advise("")

    def _widened_bound(self) -> Iterator[Bounded]:
        """Reports the bound of an optimum again, now for any memory, if no memory beats it."""
        goal, own, other = self._request.goal, self._result, self._with_any_memory
        if not goal or own.bound is None or other.bound is None or other.proof == "numerical":
            return
        if own.attained is not False and not _beats(goal, other.bound, own.bound):
            yield Bounded(own.bound, Proof.EXACT, Scope.ANY_MEMORY, own.attained)

    def _quicker_way(self) -> str:
        own, other = (next(iter(result.steps), None) for result in (self._result, self._with_any_memory))
        is_quicker = own and other and 2 * other.total < own.total
        return f"--memory auto finds a policy that takes about {other.total:.0f} steps" if other and is_quicker else ""

    @cached_property
    def _with_any_memory(self) -> Result:
        request, result = self._request, Result()
        options = replace(request.options, any_memory=True, solver="auto")
        budget = Budget.of(_SECONDS_FOR_A_TRY + 3 * self._progress.seconds_of_setup, exhaustive=False)
        if len(outermost_bounds(request.formula)) > _MOST_BOUNDS:
            return result
        with self._progress.phase("trying other memories"), suppress(LimitError):
            if request.goal:
                space = PolicySpace.with_memory(self._mdp, None, options.limits)
                for event in Optimisation(space, replace(request, options=options), Progress(), budget).events():
                    result.record(event)
            else:
                found = AutoMemory(self._mdp, request.formula, options, Progress(), budget).first()
                result.record(Found(found.policy) if isinstance(found, Solution) else Finished(found, options.scope))
                result.steps = [found.steps] if isinstance(found, Solution) else []
        return result
