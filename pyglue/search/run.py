"""The schedule of one search for policies. `Run._winners` is the table at the top of docs/internals/search.md."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from math import inf

from pyglue.core.arrays import Floats
from pyglue.core.proof import End, Open
from pyglue.runtime.work import OUT_OF_BUDGET, UNLIMITED, Budget, OutOfBudgetError, seconds_since, work_done
from pyglue.search.confirmation import confirm
from pyglue.search.exhaustive import ExhaustiveSearch
from pyglue.search.restriction import UNRESTRICTED, Restriction
from pyglue.search.rounds import Steering
from pyglue.search.search import Search, Solution
from pyglue.search.steering.promptness import unhurried_steps
from pyglue.search.steering.proposals import Proposal
from pyglue.search.timing import steps_taken, timed

Solutions = Generator[Solution, None, None]
Stage = Generator[Solution | None, None, None]
"""A stage yields each policy that it finds. Between policies it yields None wherever the run may pause."""

TINY = 40
"""With up to this many moves, trying a few answer sets is quicker than starting the numeric code."""
_MANY_BOUNDS = 8
"""A problem with more bounds than this, none of which needs arithmetic, is combinatorial, which suits clingo."""
_FAILURES_OF_A_PROBE = 30
"""A failure is an answer set without a policy, or a conflict in clingo. The probe ends after this many."""
_FAILURES_WITHOUT_ARITHMETIC = {True: 30_000, False: 1000}
"""The probe's limit where no bound needs arithmetic. The key says whether the policy must be deterministic."""
_FAILURES_IN_A_ROUND = 15  # After a round of steering, clingo searches until this many failures.
_FAILURES_UNTIL_RANDOMISING = {True: 3000, False: 100}
"""After this many failures clingo may randomise. The key says whether the latest policy was deterministic."""
_CONFLICTS_IN_A_CALL, _MOST_CONFLICTS_IN_A_CALL = 5000, 10**6
"""A call of clingo that finds nothing is followed by one of twice the length."""
_PROPOSALS_IN_A_ROUND = 10  # At most this many proposals of one round of steering go to confirmation.
_MOVES_GROUNDED_IN_A_ROUND = 10_000
"""Grounding is costly, so clingo waits one round of steering for every this many moves of the problem."""
_SHARE_OF_BRANCHING = 3
"""Branch and bound gets three times as much work as steering and clingo together."""
_FIRST_SECONDS_FOR_BOUNTIES = 2  # Bounties get this much work even if the other methods have had less.
_LEAST_SECONDS_IN_A_ROW = 0.2
"""Branch and bound and clingo each get at least this much work before the other takes over."""


class Run:
    """Finds policies with different supports. Only one run of a `Search` may be under way at a time."""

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

        A run that `wants_one` policy need not tell it apart from later ones. With `prompt`, the first policy is one
        that takes few steps. `rounds` limits the rounds of steering.
        """
        self._search, self._budget, self._known, self._rounds = search, budget, known, rounds
        self._wants_one, self._prompt = wants_one, prompt and search.options.prune
        self.exhaustive = ExhaustiveSearch(search, restriction, budget)
        self._steering: Steering | None = None
        self._stages: Stage | None = None
        self._should_pause: Callable[[], bool] = _never
        self._is_out_of_budget = False
        self._relaxed_at, self._seconds_branched, self._seconds_of_bounties = work_done(), 0.0, 0.0

    def first(self) -> Solution | End:
        self._wants_one = True
        with closing(self):
            return next(self.solutions(), None) or self.end

    def solutions(self, until: Callable[[], bool] | None = None) -> Iterator[Solution]:
        """The run pauses once `until` is true and pausing loses no work. The next call goes on from there."""
        self._should_pause, self._stages = until or _never, self._stages or self._schedule()
        try:
            for solution in self._stages:
                if solution:
                    self.exhaustive.exclude(solution)
                    self._search.progress.count("policies")
                    yield solution
                if self._should_pause():
                    return
        except OutOfBudgetError:
            self._is_out_of_budget = True

    @property
    def end(self) -> End:
        """The proof that there is no further policy, once there is one."""
        end = self.exhaustive.end
        if self._is_out_of_budget and isinstance(end, Open):
            return Open(end.reason or OUT_OF_BUDGET, out_of_budget=True)
        return end

    def suspend(self) -> None:
        """Ends the call of clingo that may be under way, so that nogoods can be added. Learnt nogoods are kept."""
        if self._stages:
            self._stages.close()
        self._stages = None

    def close(self) -> None:
        self.suspend()
        self.exhaustive.retire()

    def confirmed(self, proposals: Iterable[Proposal]) -> Solution | None:
        """The first of a few proposals that turns out to win."""
        for proposal in islice(proposals, _PROPOSALS_IN_A_ROUND):
            if solution := confirm(self._search, proposal, self.exhaustive, self._budget, alone=self._wants_one):
                return solution
        return None

    def _schedule(self) -> Stage:
        if self._search.ranked:
            yield from self._cheapest_first()
            return
        if self._prompt and not self.exhaustive.latest:
            yield from self._prompt_winner()
        if not self.exhaustive.is_exhausted:
            yield from self._winners()

    def _winners(self) -> Stage:
        """Runs the four stages. A run that resumes after the relaxation was computed goes straight to the last."""
        if self._search.options.prune and not self.exhaustive.root:
            yield from self._probe()
            if not self.exhaustive.is_exhausted:
                yield from self._alternate(self._relax())
        if not self.exhaustive.is_exhausted:
            yield from self._exhaust()

    def _probe(self) -> Stage:
        """A short search by clingo alone, where that is likely to be enough."""
        if self._known and self._prompt and not self.exhaustive.latest:
            return  # A policy that the caller knows is better than whichever clingo meets first.
        problem, is_tiny = self._search.problem, len(self._search.space.choices) <= TINY
        if problem.qualitative and (is_tiny or len(problem.tests) > _MANY_BOUNDS):
            failures = _FAILURES_WITHOUT_ARITHMETIC[bool(self._search.options.deterministic)]
            yield from self._answer_sets(failures, deterministic=True)
            yield from self._answer_sets(failures, deterministic=False)
        elif is_tiny:
            yield from self._answer_sets(_FAILURES_OF_A_PROBE, deterministic=True)

    def _relax(self) -> Steering:
        self._steering = Steering(self._search, self.exhaustive.relax(), self._budget, self._known, prompt=self._prompt)
        self._relaxed_at = work_done()
        return self._steering

    def _alternate(self, steering: Steering) -> Stage:
        """Until there is a first policy, each round of steering is followed by branch and bound and by clingo."""
        exhaustive, deterministic = self.exhaustive, self._search.options.deterministic
        # Prices cannot aim at a restriction that counts moves.
        rounds = islice(steering.rounds(), 1 if exhaustive.restriction.counts else None)
        for number, proposals in enumerate(islice(rounds, self._rounds), 1):
            if exhaustive.latest or exhaustive.is_exhausted:
                return
            yield self.confirmed(proposals)
            self._try_bounties(briefly=number == 1)
            # Where branch and bound applies it beats clingo, but one ascent of prices is cheaper than either.
            if not self._budget.exhaustive or (number == 1 and exhaustive.can_branch):
                continue
            yield from self._branch()
            if not exhaustive.latest and len(self._search.space.choices) <= number * _MOVES_GROUNDED_IN_A_ROUND:
                yield from self._answer_sets(
                    _FAILURES_IN_A_ROUND * (number if deterministic else 1), deterministic=True
                )

    def _exhaust(self) -> Stage:
        """Deterministic policies come first, for as long as they are easy to find. Then all supports are tried."""
        if not self._budget.exhaustive:
            raise OutOfBudgetError
        if not self._search.options.deterministic:
            latest = self.exhaustive.latest
            failures = _FAILURES_UNTIL_RANDOMISING[bool(latest and latest.policy.is_deterministic)]
            yield from self._answer_sets(failures, deterministic=True)
        yield from self._answer_sets(inf, deterministic=False)

    def _answer_sets(self, most_failures: float, *, deterministic: bool) -> Stage:
        """Runs the main loop until `most_failures` failures in a row. Branch and bound interrupts it when due."""
        exhaustive, failures = self.exhaustive, 0
        while failures < most_failures:
            self._try_bounties()
            yield from self._branch()
            if not exhaustive.has_answer_sets(deterministic=deterministic):
                return
            self._budget.check()
            conflicts = int(min(most_failures, _CONFLICTS_IN_A_CALL + failures, _MOST_CONFLICTS_IN_A_CALL))
            latest = exhaustive.latest
            call = self._budget.at_most(max(self._seconds_until_branching, _LEAST_SECONDS_IN_A_ROW))
            found = exhaustive.answer_sets(
                conflicts,
                lambda: call.is_spent or self._should_pause(),  # noqa: B023 (it is not used after this round)
                self._steering.closest if self._steering else None,
                deterministic=deterministic,
            )
            with closing(found):
                for solution in found:
                    yield solution
                    failures = 0 if solution else failures + 1
                    if failures >= most_failures or self._seconds_until_branching <= 0:
                        break
            if exhaustive.latest is latest:
                failures += conflicts
            yield None

    def _try_bounties(self, *, briefly: bool = False) -> None:
        """Until there is a first policy, bounties get as much work as all other methods together, unless `briefly`."""
        others = 0 if briefly else self._seconds_of_others + self._seconds_branched
        share = max(others, _FIRST_SECONDS_FOR_BOUNTIES) - self._seconds_of_bounties
        if self._budget.exhaustive and self.exhaustive.can_try_bounties and not self.exhaustive.latest and share > 0:
            start = work_done()
            self.exhaustive.try_bounties(self._budget.at_most(share))
            self._seconds_of_bounties += seconds_since(start)

    def _branch(self) -> Stage:
        """Runs branch and bound, if it is due, until it has had its share of work. It only seeks a first policy."""
        if not self._steering or self._seconds_until_branching > 0:
            return
        share = _SHARE_OF_BRANCHING * self._seconds_of_others - self._seconds_branched
        period = self._budget.at_most(max(share, _LEAST_SECONDS_IN_A_ROW))
        while self.exhaustive.can_branch and not self.exhaustive.latest and not period.is_spent:
            start = work_done()
            disjunct, policy = self.exhaustive.examine_box()
            solution = None if policy is None else self.confirmed(self._steering.near(disjunct, policy))
            self._seconds_branched += seconds_since(start)
            yield solution

    @property
    def _seconds_of_others(self) -> float:
        """The work of steering and clingo since the relaxation."""
        return seconds_since(self._relaxed_at) - self._seconds_branched - self._seconds_of_bounties

    @property
    def _seconds_until_branching(self) -> float:
        """Steering and clingo may exceed their share by a third, so that the methods alternate ever less often."""
        if self.exhaustive.latest or not self.exhaustive.can_branch:
            return inf
        return 4 / 3 * self._seconds_branched / _SHARE_OF_BRANCHING - self._seconds_of_others

    def _prompt_winner(self) -> Stage:
        """Yields the first winner. The probe ignores the number of steps, so steering may replace its winner."""
        if not (winner := (yield from self._next_winner())):
            return
        relaxation = None if winner.steps else timed(self._search, winner)
        if relaxation and winner.steps and winner.steps.total > unhurried_steps(relaxation):
            with suppress(OutOfBudgetError):
                winner = winner if self._steering else self._quicker_than(winner)
                assert self._steering and winner.steps
                winner.dawdles = winner.steps.expected > self._steering.most_prompt_steps
        yield winner

    def _quicker_than(self, winner: Solution) -> Solution:
        other = self.confirmed(next(self._relax().rounds()))
        steps = other and steps_taken(self._search, other)
        return other if other and steps and winner.steps and steps.total < winner.steps.total else winner

    def _cheapest_first(self) -> Stage:
        """Yields policies by rising cost. clingo's own optimisation would also count answer sets without a policy."""
        while best := (yield from self._next_winner()):
            while best.cost:
                self.exhaustive.limit_cost((*best.cost[:-1], best.cost[-1] - 1))
                if not (better := (yield from self._next_winner())):
                    break
                best = better
            self.exhaustive.limit_cost(best.cost)
            yield best
            yield from self._winners()
            self.exhaustive.limit_cost(())

    def _next_winner(self) -> Generator[None, None, Solution | None]:
        """Returns the next winner without reporting it. The pauses are passed on, since clingo waits for them."""
        with closing(self._winners()) as stages:
            for winner in stages:
                if winner:
                    return winner
                yield None
        return None


def _never() -> bool:
    return False
