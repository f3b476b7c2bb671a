"""The main loop: clingo gives answer sets, each becomes a program, and the checker passes its solution."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from itertools import islice
from math import inf
from typing import TYPE_CHECKING

from pyglue.checker.checker import Checker
from pyglue.search.budget import UNLIMITED, Budget, OutOfBudgetError
from pyglue.search.restriction import UNRESTRICTED, Restriction
from pyglue.search.search import Search, Solution
from pyglue.tableau.answer import AnswerSet, Cone, Guess
from pyglue.tableau.gamma import Gamma
from pyglue.tableau.grounding import Nogood

if TYPE_CHECKING:
    from pyglue.search.numerics import Guidance
    from pyglue.steering.proposals import Proposal

Weights = Mapping[int, Mapping[int, float]]
Solutions = Generator[Solution, None, None]

_TINY = 40
"""Up to so many moves, trying answer sets is quicker than starting the numeric code."""
_MANY = 8
"""A problem with more P-formulas, none of which needs arithmetic, is combinatorial: clingo's own ground."""
_CONFLICTS_BETWEEN_LOOKS_AT_THE_CLOCK = 5000
_CORRECTIONS = 4
_MOST_PROPOSALS = 30


class Run:
    """Iterating gives policies with different supports. Only one run of a search may be under way."""

    def __init__(
        self,
        search: Search,
        restriction: Restriction = UNRESTRICTED,
        budget: Budget = UNLIMITED,
        known: Sequence[Weights] = (),
    ) -> None:
        """`known` are policies worth trying first, such as the winners of a similar problem."""
        self.search, self.restriction, self.budget, self.known = search, restriction, budget, known
        self.reason = ""
        """Why a policy may have been missed. If the run ends without one, there is no further policy."""
        self.out_of_budget = False
        self.latest: Solution | None = None
        self._progress = search.progress
        self._guidance: Guidance | None = None
        self._switch: int | None = None
        self._unblocked: list[Solution] = []
        self._no_deterministic_left = False

    def __iter__(self) -> Solutions:
        try:
            with closing(self._by_rank() if self.search.ranked else self._winners()) as solutions:
                for solution in solutions:
                    self._accept(solution)
                    yield solution
        except OutOfBudgetError:
            self.reason, self.out_of_budget = "the effort allowed for this question ran out", True
        finally:
            if self._switch:
                self.search.tableau.forbid([self._switch])

    def first(self) -> Solution | None:
        with closing(iter(self)) as solutions:
            return next(solutions, None)

    @property
    def switch(self) -> int:
        """Assumed while this run lasts, and part of every nogood that holds for this run only."""
        if self._switch is None:
            self._switch = self.search.tableau.new_switch()
            self.restriction.impose(self.search.tableau, self._switch)
        return self._switch

    def _accept(self, solution: Solution) -> None:
        self.latest = solution
        self._unblocked.append(solution)
        self._progress.count("policies")

    def _by_rank(self) -> Solutions:
        """clingo's own optimisation would also tighten its bound on answer sets whose programs fail."""
        while True:
            best = self._first_costing(())
            while best and (cost := best.answer.cost) and (better := self._first_costing((*cost[:-1], cost[-1] - 1))):
                best = better
            if best is None:
                return
            yield best
            yield from self._winners(best.answer.cost)

    def _first_costing(self, cost: Sequence[int]) -> Solution | None:
        with closing(self._winners(cost)) as solutions:
            return next(solutions, None)

    def _winners(self, cost: Sequence[int] = ()) -> Solutions:
        """Deterministic policies come first, for as long as they are easy to find."""
        search, self._no_deterministic_left = self.search, False
        options, size = search.options, sum(map(len, search.space.moves))
        if options.prune and self._guidance is None:
            if search.problem.qualitative and (size <= _TINY or len(search.problem.tests) > _MANY):
                patience = 30_000 if options.deterministic else 1000
                if (yield from self._enumerate(cost, patience, plain=True)) or (
                    yield from self._enumerate(cost, patience)
                ):
                    return
            elif size <= _TINY and (yield from self._enumerate(cost, 30, plain=True)):
                return
            self._guidance = search.numerics.guidance(self)
            if self._guidance.refuted:
                return
            if not self.latest:
                yield from self._steered(self._guidance.proposals(), cost)
        if not self.budget.complete:
            raise OutOfBudgetError
        if not options.deterministic:
            yield from self._enumerate(
                cost, 3000 if self.latest and self.latest.policy.is_deterministic else 100, plain=True
            )
        yield from self._enumerate(cost, inf)

    def _steered(self, proposals: Iterator["Proposal"], cost: Sequence[int]) -> Solutions:
        """The first proposal that turns out to be an answer set with a solution."""
        # The exhaustive search will meet a failed proposal again, so its failure leaves no mark.
        reason, exact = self.reason, self.search.exact
        # Steering is blind to counts, so the search proper does better with them.
        for proposal in islice(proposals, 2 if self.restriction.counts else _MOST_PROPOSALS):
            self._progress.count("proposals")
            guesses = proposal.guesses
            for _ in range(_CORRECTIONS):
                if not (answer := self._answer_for(proposal.policy, guesses, cost)):
                    break
                gamma = Gamma(answer)
                outcome = self._decide(gamma, [proposal.policy])
                self.reason, self.search.exact = reason, exact
                if isinstance(outcome, Solution):
                    yield outcome
                    return
                # Floats can misjudge a nested bound that is all but met.
                wrong = {(q, p) for q, p in outcome or () if abs(p) in self.search.problem.nested}
                if not wrong or gamma.program.distributions:
                    break
                guesses = guesses - wrong | {(q, -p) for q, p in wrong}

    def _answer_for(self, policy: Weights, guesses: set[Guess], cost: Sequence[int]) -> AnswerSet | None:
        search = self.search
        if search.rules or search.is_grounded:
            tableau = search.tableau
            assumptions = [self.switch]
            assumptions += (-literal for (q, move), literal in tableau.prescribed.items() if move not in policy[q])
            assumptions += (-literal for (q, move), literal in tableau.barred.items() if move in policy[q])
            assumptions += (-literal for (q, test), literal in tableau.guesses.items() if (q, -test) in guesses)
            self._block_found()
        else:
            # Grounding only what the proposal reaches gives the same answer set as assuming it.
            tableau, assumptions = search.ground({q: list(moves) for q, moves in policy.items()}, guesses), []
        with self._progress.phase("search"), tableau.solving(assumptions, cost=cost) as handle:
            answer = next(map(tableau.read, handle), None)
        return answer if answer and self.restriction.admits(answer.support) else None

    def _enumerate(
        self, cost: Sequence[int], patience: float, *, plain: bool = False
    ) -> Generator[Solution, None, bool]:
        """Stops after `patience` failures in a row. Returns whether no winner at all is left."""
        tableau, deterministic = self.search.tableau, self.search.options.deterministic
        if self._no_deterministic_left and (plain or deterministic):
            return deterministic
        assumptions = [self.switch]
        if plain or self._no_deterministic_left:
            assumptions.append(-tableau.randomised if plain else tableau.randomised)
        failures = 0
        while failures < patience:
            self.budget.check()
            self._block_found()
            conflicts = min(patience, inf if self.budget.deadline == inf else _CONFLICTS_BETWEEN_LOOKS_AT_THE_CLOCK)
            limit, found = None if conflicts == inf else int(conflicts), False
            with (
                self._progress.phase("search"),
                self._pruning(),
                tableau.solving(assumptions, conflicts=limit, cost=cost) as handle,
            ):
                for model in handle:
                    self.budget.check()
                    solution, nogoods = self._examine(tableau.read(model))
                    if solution:
                        failures, found = 0, True
                        yield solution
                        nogoods = self._block_found()
                    elif (failures := failures + 1) >= patience:
                        return False
                    for nogood in nogoods:
                        model.context.add_nogood(nogood)
                if handle.get().exhausted:
                    self._no_deterministic_left |= plain
                    return deterministic or not plain
            failures += 0 if found else limit or 0
        return False

    def _pruning(self) -> AbstractContextManager[None]:
        return self._guidance.pruning() if self._guidance else nullcontext()

    def _examine(self, answer: AnswerSet) -> tuple[Solution | None, list[Nogood]]:
        """The solution of an answer set, or else nogoods that exclude it."""
        search, tableau = self.search, self.search.tableau
        gamma = Gamma(answer)
        outcome = self._decide(gamma, [self.latest.weights] if self.latest and gamma.program.distributions else [])
        if self._guidance:
            self._guidance.notice(outcome if isinstance(outcome, Solution) else None)
        if isinstance(outcome, Solution):
            return outcome, []
        if outcome is None or not search.options.prune:
            cones = [Cone(set(answer.support), answer.guesses)]
        elif gamma.program.distributions:
            cones = [answer.cone(outcome)]
        else:
            cones = [answer.cone([guess]) for guess in outcome[:8]]
        nogoods = [
            [
                *tableau.having({q: answer.support[q] for q in cone.states}),
                *(tableau.guesses[guess] for guess in cone.guesses),
                *(tableau.guessed_ties[atom] for atom in answer.atoms if atom in tableau.guessed_ties),
                *([self.switch] if outcome is None else []),
            ]
            for cone in cones
        ]
        for nogood in nogoods:
            tableau.forbid(nogood)
        return None, nogoods

    def _decide(self, gamma: Gamma, near: Sequence[Weights]) -> Solution | list[Guess] | None:
        """A checked solution, or guesses that cannot be right together, or None with a `reason`."""
        search, progress = self.search, self._progress
        progress.count("answer sets")
        with progress.phase("programs"):
            search.decider.seconds = min(search.options.solver_seconds, max(self.budget.remaining, 0.1))
            decision = search.decider.decide(gamma.program, [gamma.point_near(weights) for weights in near])
        if decision.status == "infeasible":
            search.exact &= decision.exact
            return [gamma.guesses[place] for place in decision.conflict] or gamma.guesses
        if decision.status == "unknown":
            self.reason = decision.reason
            return None
        with progress.phase("checking"):
            distributions = gamma.distributions(decision.point)
            checker = Checker(policy := search.space.policy(distributions))
            if checker.holds(search.problem.formula):
                return Solution(policy, distributions, gamma.answer, checker)
        progress.count("policies rejected by the checker")
        self.reason = "the checker rejected a policy that its program admits"
        return None

    def _block_found(self) -> list[Nogood]:
        tableau = self.search.tableau
        nogoods = [[self.switch, *tableau.having(solution.answer.support)] for solution in self._unblocked]
        self._unblocked.clear()
        for nogood in nogoods:
            tableau.forbid(nogood)
        return nogoods
