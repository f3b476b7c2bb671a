"""Picks the kind of search that a request needs, and yields its events."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice

import numpy as np

from pyglue.checker.checker import Checker
from pyglue.core.arrays import Floats
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Algebraic
from pyglue.core.proof import End, Open, Proof, Scope, both
from pyglue.core.space import PolicySpace
from pyglue.logic.formulas import And, Query, outermost_bounds
from pyglue.questions.advice import Adviser, is_slow
from pyglue.questions.alternatives import good_alternatives
from pyglue.questions.given import weights_of
from pyglue.questions.memory import AutoMemory
from pyglue.questions.optimisation import Optimisation
from pyglue.questions.selection import Selector
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import Budget
from pyglue.search.request import Request, at_least_as_good, no_better
from pyglue.search.results import (
    Achieved,
    Bounded,
    Event,
    Extremal,
    Finished,
    Found,
    Improved,
    Provisional,
    Result,
    Undecided,
    achieved,
)
from pyglue.search.run import Run
from pyglue.search.search import Search, Solution
from pyglue.search.timing import steps_taken

_SECONDS_FOR_FEWER_MODES = 3
_GAP_OF_A_TREE = Fraction(1, 100)
"""A small tree may miss the optimum by this fraction of it, unless the user gives a gap."""


def synthesise(mdp: Mdp, request: Request, progress: Progress, *, values: bool = True) -> Iterator[Event]:
    """The last event is `Finished`. With `values`, each policy is followed by what it achieves."""
    purpose = tuple(queries_of(request))
    with closing(_events(mdp, request, progress, values)) as events:
        for event in events:
            if isinstance(event, Found | Improved) and event.found_by:
                progress.statistics.found_by = event.found_by
            if isinstance(event, Found | Provisional | Improved):
                yield replace(event, policy=replace(event.policy, purpose=purpose))
            elif not isinstance(event, Undecided):
                yield event


def queries_of(request: Request) -> list[Query]:
    """The queries of the outermost bounds, followed by that of the goal."""
    goals = [request.goal.query] if request.goal else []
    return [*(bound.query for bound in outermost_bounds(request.formula)), *goals]


def _events(mdp: Mdp, request: Request, progress: Progress, values: bool) -> Generator[Event, None, None]:
    options = request.options
    if request.tree:
        yield from (_near_optimum_with_small_tree if request.goal else _with_small_tree)(mdp, request, progress, values)
    elif request.most_modes is not None:
        yield from (_optimum_with_fewest_modes if request.goal else _with_fewest_modes)(mdp, request, progress, values)
    elif options.any_memory and request.goal:
        yield from _in_space(PolicySpace.with_memory(mdp, None, options.limits), request, progress, values)
    elif options.any_memory:
        yield from _with_any_memory(mdp, request, progress, values)
    else:
        events = _in_space(PolicySpace.of(mdp, options.limits), request, progress, values)
        is_plain = options.prune and not options.encoding and request.calculus == "graph" and request.within is None
        yield from Adviser(mdp, request, progress).watching(events) if is_plain else events


def _with_small_tree(mdp: Mdp, request: Request, progress: Progress, values: bool) -> Iterator[Event]:
    """The first winner stands if none with a smaller tree is found."""
    from pyglue.questions.small_tree import smaller_winner, with_own_tree

    is_replaced = False
    for event in synthesise(mdp, replace(request, tree=False), progress, values=values):
        if isinstance(event, Found):
            first = with_own_tree(event.policy)
            yield Provisional(first)
            if smaller := smaller_winner(first, event.cost, request, progress):
                (solution, policy), is_replaced = smaller, True
                yield Found(policy, solution.cost, found_by="small trees")
                yield from [achieved(solution.checker, request.formula, progress, solution.steps)] if values else []
            else:
                yield replace(event, policy=first)
        elif not (is_replaced and isinstance(event, Achieved)):
            yield event


def _near_optimum_with_small_tree(mdp: Mdp, request: Request, progress: Progress, values: bool) -> Iterator[Event]:
    """A tenth of the gap goes to the search for the optimum, and the rest to the tree."""
    from pyglue.questions.small_tree import smaller_winner, with_own_tree

    assert request.goal
    goal, gap, result, limit = request.goal, request.gap, Result(), None
    for event in synthesise(mdp, replace(request, tree=False, gap=gap and gap / 10), progress, values=values):
        result.record(event)
        limit = event if isinstance(event, Bounded) else limit
        if isinstance(event, Finished):
            end = event
        else:
            yield event
    if result.policy and result.value is not None:
        yield Improved(first := with_own_tree(result.policy), result.value)
        yield from map(Achieved, result.achieved, result.steps)
        best = no_better(goal, result.value)
        slack = 0 if isinstance(best, float) else abs(best) * _GAP_OF_A_TREE if gap is None else gap * 9 / 10
        formula = And((request.formula, at_least_as_good(goal, best - slack if goal.maximise else best + slack)))
        # The value has to hold for the policy as printed, so it must leave no reachable state out.
        near = replace(request, formula=formula, goal=None, options=replace(request.options, whole=True))
        if smaller := smaller_winner(first, (), near, progress, anew=True):
            solution, policy = smaller
            value = solution.checker.value_or_enclosure(goal.query, least=goal.maximise)
            if limit and limit.attained and value != limit.bound:
                yield replace(limit, attained=None)
            yield Improved(policy, value, "small trees")
            yield achieved(solution.checker, request.formula, progress, solution.steps)
    yield end


def _in_space(
    space: PolicySpace, request: Request, progress: Progress, values: bool, known: Sequence[Floats] = ()
) -> Iterator[Event]:
    known = [*known, *weights_of(request.known, space)]
    if request.within is not None:
        yield from good_alternatives(space, request, progress)
    elif request.goal:
        yield from Optimisation(space, request, progress, known=known, prompt=True).events()
    elif request.calculus == "published":
        from pyglue.questions.published import published_events

        yield from published_events(space, request, progress)
    elif request.is_parallel:
        from pyglue.questions.parallel.coordinator import parallel_events

        yield from parallel_events(space, request, progress, values=values)
    else:
        yield from _listed(space, request, progress, values, known)


def _listed(
    space: PolicySpace, request: Request, progress: Progress, values: bool, known: Sequence[Floats]
) -> Iterator[Event]:
    """As many policies as are asked for, in the order in which they are found or selected."""
    selects = request.selection != "any"
    options = replace(request.options, whole=True) if selects else request.options

    def reported(solutions: Iterator[Solution], count: int) -> Iterator[Event]:
        for solution in islice(solutions, count or None):
            if search.ranked or request.selection in ("minimal", "permissive"):
                yield Extremal(search.proof)
            yield Found(solution.policy, solution.cost, solution.dawdles, solution.found_by)
            if values:
                steps = steps_taken(search, solution) if options.prune else None
                yield achieved(solution.checker, request.formula, progress, steps)

    with Search(space, request.formula, options, progress) as search:
        if selects:
            with closing(iter(selector := Selector(search, request.selection, known))) as solutions:
                yield from reported(solutions, request.count)
            yield Finished(selector.end)
            return
        with closing(run := Run(search, known=known, wants_one=request.count == 1, prompt=True)):
            first = list(islice(run.solutions(until=is_slow(progress)), 1))
            if not first and not run.exhaustive.is_exhausted:
                yield Undecided()
            yield from reported(chain(first, run.solutions()), request.count)
    yield Finished(run.end, run.exhaustive.scope)


def _with_any_memory(mdp: Mdp, request: Request, progress: Progress, values: bool) -> Iterator[Event]:
    """Further policies have the memory of the first."""
    if not isinstance(found := AutoMemory(mdp, request.formula, request.options, progress).first(), Solution):
        yield Finished(found, Scope.ANY_MEMORY)
    elif request.count == 1 and request.selection == "any" and not (request.options.rules and found.cost):
        yield Found(found.policy, found_by=found.found_by)
        yield from [achieved(found.checker, request.formula, progress, found.steps)] if values else []
        yield Finished(Open())
    else:
        request = replace(request, options=replace(request.options, any_memory=False))
        for event in _in_space(found.space, request, progress, values, [found.weights]):
            is_exhausted = isinstance(event, Finished) and isinstance(event.end, Proof)
            yield (
                Finished(Open("no other policy has this memory, but other memories may have more"))
                if is_exhausted
                else event
            )


def _with_fewest_modes(mdp: Mdp, request: Request, progress: Progress, values: bool) -> Iterator[Event]:
    """Tries 1, 2, ... modes. Only the last size has no work limit, and `--memory auto` may lower that size."""
    assert request.most_modes
    options, most, known = request.options, request.most_modes, list[Floats]()
    if options.prune and not options.rules and most > 1:
        found = AutoMemory(mdp, request.formula, options, progress, Budget(exhaustive=False)).first()
        if isinstance(found, Proof):
            yield Finished(found, Scope.ANY_MEMORY)
            return
        if isinstance(found, Solution) and not found.policy.draws and found.space.mode_count <= most:
            most = found.space.mode_count
            known = [_with_free_modes(found, PolicySpace.with_free_modes(mdp, most, options.limits))]
            yield Provisional(found.policy)
    fewer: End = Proof.EXACT
    for modes in range(1, most + 1):
        progress.statistics.bounds["modes"] = str(modes)
        space = PolicySpace.with_free_modes(mdp, modes, options.limits)
        if modes == most:
            break
        with Search(space, request.formula, options, progress) as search:
            budget = Budget.of(_SECONDS_FOR_FEWER_MODES + 2 * progress.seconds_of_setup)
            if isinstance(outcome := Run(search, budget=budget).first(), Solution):
                known = [outcome.weights]
                break
        fewer = outcome if isinstance(outcome, Proof) else both(fewer, _enough(modes, outcome))
    is_sat = False
    for event in _in_space(space, request, progress, values, known):
        if isinstance(event, Found) and not is_sat:
            is_sat = True
            yield from [Extremal(fewer)] if isinstance(fewer, Proof) else []
        yield replace(event, end=both(event.end, fewer)) if isinstance(event, Finished) and is_sat else event


def _enough(modes: int, end: Open) -> Open:
    return Open(f"{modes} mode{'s' * (modes > 1)} may be enough: {end.reason}")


def _with_free_modes(solution: Solution, free: PolicySpace) -> Floats:
    """The weights of a solution in a space where the policy picks its next mode."""
    space, model, moves = solution.space, free.mdp.transitions, np.flatnonzero(solution.used)
    modes, states = space.modes[q := space.moves.owner[moves]], space.states[q]
    places = space.next_modes(moves) * model.counts[states] + space.choices[moves] - model.first_choice[states]
    weights = np.zeros(len(free.choices))
    weights[free.moves.first_choice[modes * len(model) + states] + places] = solution.shares.floats
    return weights


def _optimum_with_fewest_modes(mdp: Mdp, request: Request, progress: Progress, values: bool) -> Iterator[Event]:
    """The optimum over all memories allowed, then the smallest memory that does as well."""
    assert request.most_modes and request.goal
    goal, best, options, known = request.goal, None, request.options, list[Floats]()
    space = PolicySpace.with_free_modes(mdp, request.most_modes, options.limits)
    if options.prune and not options.rules:
        unlimited = replace(request, most_modes=None, options=replace(options, any_memory=True))
        budget = Budget.of(_SECONDS_FOR_FEWER_MODES + 2 * progress.seconds_of_setup, exhaustive=False)
        auto = Optimisation(PolicySpace.with_memory(mdp, None, options.limits), unlimited, progress, budget)
        found = auto.interval.best if list(auto.events()) else None
        if found and not found.policy.draws and found.space.mode_count <= request.most_modes:
            known = [_with_free_modes(found, space)]
    for event in _in_space(space, request, progress, values, known):
        best = event.value if isinstance(event, Improved) else best
        if (
            isinstance(event, Finished)
            and best is not None
            and not isinstance(best, Algebraic)
            and request.most_modes > 1
        ):
            formula = And((request.formula, at_least_as_good(goal, best)))
            fewer = replace(request, formula=formula, options=replace(options, whole=True), goal=None)
            for smaller in _with_fewest_modes(mdp, fewer, progress, values=False):
                if isinstance(smaller, Found):
                    checker = Checker(smaller.policy)
                    yield Improved(smaller.policy, checker.value_or_enclosure(goal.query, least=goal.maximise))
                    yield achieved(checker, request.formula, progress)
                elif isinstance(smaller, Extremal):
                    yield smaller
                elif isinstance(smaller, Finished) and isinstance(event.end, Open):
                    event = replace(event, end=both(event.end, smaller.end))
        yield event
