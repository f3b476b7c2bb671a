"""One question to a search. A run gives the main loop and the accelerator their turns."""

from collections.abc import Generator, Iterable, Sequence
from contextlib import closing, nullcontext, suppress
from itertools import islice
from math import inf

import numpy as np

from pyglue.core.arrays import Floats
from pyglue.core.proof import End, Open
from pyglue.runtime.work import OUT_OF_BUDGET, UNLIMITED, Budget, OutOfBudgetError
from pyglue.search import loop
from pyglue.search.accelerator import Accelerator
from pyglue.search.confirmation import confirm, confirm_large
from pyglue.search.restriction import UNRESTRICTED, Restriction
from pyglue.search.search import Search, Solution
from pyglue.search.steering.promptness import unhurried_steps
from pyglue.search.steering.proposals import Proposal
from pyglue.search.timing import timed

Solutions = Generator[Solution, None, None]
Stage = Generator[Solution, None, bool]
"""Solutions, and then whether it is proved that no other is left."""

TINY = 40
"""Up to so many moves, trying answer sets is quicker than starting the numeric code."""
_MANY = 8
"""A problem with more P-formulas, none of which needs arithmetic, is combinatorial: clingo's own ground."""
_MOVES_GROUNDED_IN_A_ROUND = 10_000
_CONFLICTS_IN_A_ROUND = 15
_CONFLICTS_BETWEEN_LOOKS_AT_THE_CLOCK = 5000
_PROPOSALS_IN_A_ROUND = 10


class Run:
    """Iterating gives policies with different supports. Only one run of a search may be under way."""

    def __init__(
        self,
        search: Search,
        restriction: Restriction = UNRESTRICTED,
        budget: Budget = UNLIMITED,
        known: Sequence[Floats] = (),
        *,
        wants_one: bool = False,
        prompt: bool = False,
        rounds: int | None = None,
    ) -> None:
        """`known` are policies worth trying first, such as the winners of a similar problem.

        With `prompt`, the first policy is one that takes few steps. `rounds` limits those of steering.
        """
        self._prompt, self._rounds = prompt and search.options.prune, rounds
        self.search, self.restriction, self.budget, self.known = search, restriction, budget, known
        self.steers = True
        self.wants_one = wants_one
        """Whether it ends with the first policy, which then need not be told apart from others."""
        self._doubt = ""
        """Why a policy may have been missed."""
        self._exhausted = self._out_of_budget = self._no_deterministic_left = False
        self._latest: Solution | None = None
        self._unblocked: list[Solution] = []
        self._accelerator: Accelerator | None = None
        self._switch: int | None = None

    def __iter__(self) -> Solutions:
        try:
            yield from self.resume()
        finally:
            self.retire()

    def first(self) -> Solution | End:
        self.wants_one = True
        return _first(iter(self)) or self.end

    @property
    def end(self) -> End:
        """The proof that there is no further policy, once there is one."""
        if self._exhausted and not self._doubt:
            return self.search.proof
        return Open(self._doubt or (OUT_OF_BUDGET if self._out_of_budget else ""), self._out_of_budget)

    def resume(self) -> Solutions:
        """Goes on, with all that was learnt, where the budget ended the call before."""
        self._out_of_budget = False
        try:
            with closing(self._by_rank() if self.search.ranked else self._prompt_first()) as solutions:
                for self._latest in solutions:
                    self._unblocked.append(self._latest)
                    self.search.progress.count("policies")
                    yield self._latest
        except OutOfBudgetError:
            self._out_of_budget = True
            return
        self._exhausted = True
        if self.search.options.encoding and not (self._accelerator and self._accelerator.refuted):
            self._doubt = self._doubt or "your encoding has no further answer set with a solution, which proves nothing"

    @property
    def no_memory_helps(self) -> bool:
        """Whether the relaxation has refuted the problem, so that the memory plays no part."""
        return bool(self._accelerator and self._accelerator.refuted_at_root and not self.search.impossible_moves)

    def retire(self) -> None:
        if self._switch:
            self.search.tableau.forbid([self._switch])

    @property
    def switch(self) -> int:
        """Assumed while this run lasts, and part of every nogood that holds for this run only."""
        if self._switch is None:
            self._switch = self.search.tableau.new_switch()
            self.restriction.impose(self.search.tableau, self._switch)
        return self._switch

    def _by_rank(self) -> Solutions:
        """clingo's own optimisation would also tighten its bound on answer sets whose programs fail."""
        while best := _first(self._winners()):
            while (cost := best.cost) and (better := _first(self._winners((*cost[:-1], cost[-1] - 1)))):
                best = better
            yield best
            yield from self._winners(best.cost)

    def _prompt_first(self) -> Solutions:
        if self._prompt and not self._latest:
            if not (first := _first(self._winners())):
                return
            yield self._hastened(first)
        yield from self._winners()

    def _hastened(self, winner: Solution) -> Solution:
        relaxation = None if winner.steps else timed(self.search, winner)
        if not relaxation or not winner.steps or winner.steps.total <= unhurried_steps(relaxation):
            return winner
        with suppress(OutOfBudgetError):
            accelerator = self._accelerator or Accelerator(self.search, self.restriction, lambda: self.budget)
            if quicker := self.confirmed(accelerator.hastened(winner)):
                timed(self.search, winner := quicker)
            winner.dawdles = bool(
                winner.steps and winner.steps.expected > max(s.limit for s in accelerator.steerings())
            )
        return winner

    def _winners(self, cost: Sequence[int] = ()) -> Solutions:
        """Deterministic policies come first, for as long as they are easy to find."""
        self._no_deterministic_left = False
        if self.search.options.prune and self._accelerator is None:
            if not (self.known and self._prompt and not self._latest) and (yield from self._probe(cost)):
                return
            self._accelerator = Accelerator(self.search, self.restriction, lambda: self.budget)
            if self._accelerator.refuted or (self.steers and (yield from self._take_turns(self._accelerator, cost))):
                return
        if not self.budget.exhaustive:
            raise OutOfBudgetError
        if not self.search.options.deterministic:
            promising = self._latest and self._latest.policy.is_deterministic
            if (yield from self._spell(cost, 3000 if promising else 100, plain=True)):
                return
        yield from self._spell(cost, inf)

    def _probe(self, cost: Sequence[int]) -> Stage:
        """A short search without the numeric code, where that is likely to be enough."""
        problem, is_tiny = self.search.problem, len(self.search.space.choices) <= TINY
        if problem.qualitative and (is_tiny or len(problem.tests) > _MANY):
            patience = 30_000 if self.search.options.deterministic else 1000
            return (yield from self._spell(cost, patience, plain=True)) or (yield from self._spell(cost, patience))
        return is_tiny and (yield from self._spell(cost, 30, plain=True))

    def _take_turns(self, accelerator: Accelerator, cost: Sequence[int]) -> Stage:
        """Until there is a first policy, rounds of steering alternate with spells of the pruned search."""
        for number, proposals in enumerate(
            islice(accelerator.rounds(self.known, prompt=self._prompt), self._rounds), 1
        ):
            if self._latest:
                break
            if solution := self.confirmed(proposals, cost):
                yield solution
                break
            if self.budget.exhaustive and number > 1 and (yield from self._branch(accelerator, cost)):
                return True
            if self._latest:
                break
            is_small = len(self.search.space.choices) <= number * _MOVES_GROUNDED_IN_A_ROUND
            if self.budget.exhaustive and is_small and (number > 1 or not accelerator.can_branch):
                patience = _CONFLICTS_IN_A_ROUND * (number if self.search.options.deterministic else 1)
                if (yield from self._spell(cost, patience, plain=True)):
                    return True
        return False

    def _branch(self, accelerator: Accelerator, cost: Sequence[int]) -> Stage:
        """Branch and bound has its turn, if that is due."""
        while not self._latest and accelerator.seconds_until_branching <= 0:
            if solution := self.confirmed(accelerator.branch(), cost):
                yield solution
                break
        return accelerator.refuted

    def confirmed(self, proposals: Iterable[Proposal], cost: Sequence[int] = ()) -> Solution | None:
        """The first of a few proposals that turns out to win."""
        search = self.search
        for proposal in islice(proposals, _PROPOSALS_IN_A_ROUND):
            search.progress.count("proposals")
            if self.wants_one and not (search.rules or self.restriction) and len(search.space) > loop.LARGE:
                facts = search.facts(proposal.policy > 0)
                if np.count_nonzero(facts.acting) > loop.LARGE:
                    if solution := confirm_large(search, facts, proposal.policy):
                        solution.steps = proposal.steps
                        return solution
                    if np.count_nonzero(proposal.policy) == len(search.space):
                        continue  # Nothing was rounded, so its program would fail too.
            if solution := confirm(search, proposal, self.restriction, self.budget, self._assumed, cost):
                return solution
        return None

    def _spell(self, cost: Sequence[int], patience: float, *, plain: bool = False) -> Stage:
        """The main loop, until `patience` failures in a row. `plain` keeps to deterministic policies."""
        search, accelerator = self.search, self._accelerator
        if accelerator and (yield from self._branch(accelerator, cost)):
            return True
        tableau, deterministic = search.tableau, search.options.deterministic
        if self._no_deterministic_left and (plain or deterministic):
            return deterministic
        kind = [-tableau.randomised] if plain else [tableau.randomised] if self._no_deterministic_left else []
        failures = 0
        while failures < patience:
            self.budget.check()
            limit, latest = int(min(patience, _CONFLICTS_BETWEEN_LOOKS_AT_THE_CLOCK + failures)), self._latest
            near, is_exhausted = latest.weights if latest else None, False
            with (
                search.progress.phase("search"),
                accelerator.pruning(self.switch, latest) if accelerator else nullcontext(),
                tableau.solving([*self._assumed(), *kind], conflicts=limit, cost=cost) as handle,
            ):
                for outcome in loop.main_loop(search, handle, self.switch, self.budget, near):
                    if accelerator:
                        accelerator.notice(outcome if isinstance(outcome, Solution) else None)
                    self._doubt = outcome.reason if isinstance(outcome, Open) else self._doubt
                    if isinstance(outcome, Solution):
                        yield outcome
                        failures = 0
                    elif (failures := failures + 1) >= patience:
                        return False
                    elif accelerator and not latest and accelerator.seconds_until_branching <= 0:
                        break
                else:
                    is_exhausted = bool(handle.get().exhausted)
                if is_exhausted:
                    self._no_deterministic_left |= plain
                    return deterministic or not plain
            failures += limit if self._latest is latest else 0
            if accelerator and (yield from self._branch(accelerator, cost)):
                return True
        return False

    def _assumed(self) -> list[int]:
        """The switch, which now also excludes the policies that were listed."""
        tableau = self.search.tableau
        while self._unblocked:
            tableau.forbid([self.switch, *tableau.having(self._unblocked.pop().support)])
        return [self.switch]


def _first(solutions: Solutions) -> Solution | None:
    with closing(solutions):
        return next(solutions, None)
