"""The numeric code at the service of one run: bounds at the root, proposals, branching and pruning."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from math import inf

import numpy as np

from pyglue.core.arrays import Floats, Indices
from pyglue.runtime.work import Budget
from pyglue.search.bounds.branching import Branching
from pyglue.search.bounds.root import RootBounds
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.pruning import Pruner
from pyglue.search.restriction import Restriction
from pyglue.search.search import Search, Solution
from pyglue.search.steering.proposals import Proposal, Steering

_MOST_ROUNDS = 24
_SHARE_OF_BRANCHING = 3
"""Seconds for each that goes to steering and to clingo."""
_SHORTEST_TURN = 0.2


def root_bounds(search: Search, restriction: Restriction, budget: Budget) -> RootBounds:
    space, parameters = search.space, search.products.parameters
    if search.root and not restriction:
        return search.root
    allowed, required = np.ones(parameters.count, dtype=bool), np.zeros(parameters.count, dtype=bool)
    allowed[[space.number(*move) for move in (*search.impossible_moves, *restriction.barred)]] = False
    for q, move in restriction.required:
        if search.options.deterministic:
            allowed[[space.number(q, other) for other in range(space.moves.counts[q]) if other != move]] = False
        else:
            required[space.number(q, move)] = True
    with search.progress.phase("bounds"):
        # Where a required move is barred the state must not matter, and then nothing is required there.
        root = RootBounds(search.products, parameters.reopened(allowed), required & allowed, budget)
    search.root = search.root if restriction else root
    return root


class Accelerator:
    def __init__(self, search: Search, restriction: Restriction, budget: Callable[[], Budget]) -> None:
        """`budget` gives the run's present one."""
        self._search, self._restriction, self._budget = search, restriction, budget
        self._root = root_bounds(search, restriction, budget())
        self._steerings: list[Steering] = []
        self._pruner: Pruner | None = None
        self.refuted = self.refuted_at_root = not self._root.disjuncts
        self._started, self._seconds_branched, self._turn_ends = time.monotonic(), 0.0, 0.0
        search.progress.statistics.bounds.update(self._root.describe())

    def rounds(self, known: Sequence[Floats], *, prompt: bool) -> Iterator[Iterator[Proposal]]:
        """First what the bounds suggest, then one local search a round."""
        yield self._timed(one.from_bounds(known, prompt=prompt) for one in self.steerings())
        parameters = self._search.products.parameters
        # Steering is blind to counts; and where the exhaustive search is short, it is not worth much.
        rounds = 0 if self._restriction.counts else min(1 + (parameters.moves - parameters.states) // 3, _MOST_ROUNDS)
        for number in range(rounds if self._budget().exhaustive else min(rounds, _MOST_ROUNDS // 6)):
            yield self._timed(one.by_local_search(number) for one in self.steerings())

    @property
    def can_branch(self) -> bool:
        return bool(self._running)

    @property
    def seconds_until_branching(self) -> float:
        """Branch and bound gets a fixed share of the time, in turns that grow."""
        if not self._running:
            return inf
        others = time.monotonic() - self._started - self._seconds_branched
        return 0 if self._turn_ends else 1.3 * self._seconds_branched / _SHARE_OF_BRANCHING - others

    def branch(self) -> Iterator[Proposal]:
        """Proposals from the boxes, until the turn is over."""
        start, progress = time.monotonic(), self._search.progress
        others = start - self._started - self._seconds_branched
        self._turn_ends = self._turn_ends or start + max(
            _SHARE_OF_BRANCHING * others - self._seconds_branched, _SHORTEST_TURN
        )
        try:
            while self._running and time.monotonic() < self._turn_ends:
                self._pause()
                branching, steering = self._running[0]
                with progress.phase("branching"):
                    try:
                        policy = next(branching.steps())
                    except StopIteration:
                        del self._running[0]
                        continue
                    progress.count("boxes")
                yield from self._timed([steering.near(policy)] if policy is not None else [])
            self._turn_ends = 0
            self.refuted = all(branching and branching.upper == -inf for branching in self._branchings)
        finally:
            self._seconds_branched += time.monotonic() - start

    @cached_property
    def _branchings(self) -> list[Branching | None]:
        """One for each disjunct that it suits."""
        branching = partial(Branching, allowed=self._root.allowed, deterministic=self._search.options.deterministic)
        return [
            branching(d.joint[0]) if d.joint and Branching.suits(d.joint[0]) else None for d in self._root.disjuncts
        ]

    @cached_property
    def _running(self) -> list[tuple[Branching, Steering]]:
        return [(one, steering) for one, steering in zip(self._branchings, self.steerings(), strict=True) if one]

    def hastened(self, winner: Solution) -> Iterator[Proposal]:
        return self._timed(one.hastened(winner.weights) for one in self.steerings())

    def detours(self, tolls: Floats) -> Iterator[Proposal]:
        return self._timed(one.detours(tolls) for one in self.steerings())

    def steerings(self) -> list[Steering]:
        """One for each disjunct."""
        if not self._steerings:
            steering = partial(Steering, self._root, twins=self._twins(), budget=self._budget())
            self._steerings = [
                steering(one, deterministic=self._search.options.deterministic) for one in self._root.disjuncts
            ]
        return self._steerings

    @contextmanager
    def pruning(self, switch: int, latest: Solution | None) -> Iterator[None]:
        """The propagator works for this run while the context lasts."""
        self._forbid_refuted(switch)
        if self._search.problem.qualitative and not latest:
            yield
            return
        self._pruner = self._pruner or self._new_pruner(switch)
        until = inf if latest else max(self.seconds_until_branching, _SHORTEST_TURN)
        budget = self._budget() if until >= self._budget().remaining else Budget.of(until)
        self._search.propagator.start(self._pruner, switch, budget)
        if latest:
            self.notice(latest)
        try:
            yield
        finally:
            self._search.propagator.stop()

    def notice(self, solution: Solution | None) -> None:
        """Near a winner there are usually more, so bounds are only computed again after a failure."""
        if self._pruner:
            self._search.propagator.vigilant = solution is None
            if solution:
                self._pruner.follow(solution.weights)

    def _pause(self) -> None:
        self._search.progress.tick()
        self._budget().check()

    def _forbid_refuted(self, switch: int) -> None:
        """What branch and bound has refuted becomes nogoods over the guesses of rule A."""
        tableau, moves = self._search.tableau, self._search.space.moves
        if len(self._branchings) == 1 and (branching := self._branchings[0]):
            while branching.refuted:
                absent = np.flatnonzero(branching.refuted.pop())
                pairs = zip(
                    moves.owner[absent].tolist(),
                    (absent - moves.first_choice[moves.owner[absent]]).tolist(),
                    strict=True,
                )
                tableau.forbid([switch, *(-tableau.uses(move) for move in pairs)])

    def _new_pruner(self, switch: int) -> Pruner:
        parameters, tableau = self._search.products.parameters, self._search.tableau
        for (q, literal), atom in tableau.guesses.items():
            if abs(literal) in self._search.problem.nested and not self._root.allowed[parameters.of_guess(q, literal)]:
                tableau.forbid([switch, atom])
        for move, atom in tableau.prescribed.items():
            if not self._root.allowed[self._search.space.number(*move)]:
                tableau.forbid([switch, atom])
        closest = max((s.best for s in self._steerings if s.best), key=lambda estimate: estimate.score, default=None)
        return Pruner(self._root, closest.policy if closest else None)

    def _timed(self, sources: Iterable[Iterator[Proposal]]) -> Iterator[Proposal]:
        for proposals in sources:
            while True:
                proposal = None
                with self._search.progress.phase("steering"), suppress(TooLargeError):
                    proposal = next(proposals, None)
                if proposal is None:
                    break
                yield proposal

    def _twins(self) -> Indices:
        """A number for each move, shared by those with the same action and next mode in look-alike states."""
        space = self._search.space
        twins = np.arange(len(space.choices))
        if not self._search.rules:
            return twins
        next_modes = space.next_modes(twins).tolist()
        for members in self._search.tableau.ties:
            first: dict[tuple[str, int], int] = {}
            for q in members:
                for move, (action, _) in enumerate(space.moves[q], space.number(q, 0)):
                    twins[move] = first.setdefault((action, next_modes[move]), twins[move])
        return np.unique(twins, return_inverse=True)[1]
