"""The methods that can prove that no policy is left: the relaxation, bounties, branch and bound, and clingo.

Every refutation comes from here. `run.py` only decides which method works next, and steering is never consulted.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from math import inf

import numpy as np

from pyglue.core.arrays import Floats, Mask
from pyglue.core.proof import End, Open, Scope
from pyglue.runtime.work import Budget
from pyglue.search.bounds.branching import Branching
from pyglue.search.bounds.refutation import Refutation
from pyglue.search.bounds.root import RootBounds
from pyglue.search.loop import main_loop
from pyglue.search.pruning import Pruner
from pyglue.search.restriction import Restriction
from pyglue.search.search import Search, Solution


class ExhaustiveSearch:
    """Searches the policies that keep a restriction, cost no more than `cost`, and have not been excluded."""

    def __init__(self, search: Search, restriction: Restriction, budget: Budget) -> None:
        self._search, self.restriction, self._budget = search, restriction, budget
        self.root: RootBounds | None = None
        """The relaxation, once it has been computed."""
        self.latest: Solution | None = None
        """The policy that was excluded last. Others are likely to be near it."""
        self.cost: Sequence[int] = ()
        """The greatest cost that is allowed under the user's `#minimize`. It is empty if any cost will do."""
        self._by_bounties: Refutation | None = None
        self._has_barred_by_bounties = False
        self._branchings: list[Branching | None] = []
        self._unfinished: list[tuple[int, Branching]] = []
        self._is_refuted = self._has_no_answer_set = self._has_no_deterministic = False
        self._doubt = ""
        """Why a policy may have been missed."""
        self._switch: int | None = None
        self._unblocked: list[Solution] = []
        self._pruner: Pruner | None = None

    @property
    def is_exhausted(self) -> bool:
        """Whether nothing is left to try. Some program may have stayed undecided all the same."""
        return self._is_refuted or self._has_no_answer_set

    @property
    def end(self) -> End:
        """The proof that there is no further policy, if there is one."""
        if self._doubt or self.cost or not self.is_exhausted:
            return Open(self._doubt)
        if self._search.options.encoding and not self._is_refuted:
            return Open("your encoding has no further answer set with a solution, which proves nothing")
        return self._search.proof

    @property
    def scope(self) -> Scope:
        """The relaxation and bounties refute any memory, unless they used the user's rules, which may name modes."""
        is_hopeless = (self.root and not self.root.disjuncts) or (self._by_bounties and self._by_bounties.is_proved)
        return Scope.ANY_MEMORY if is_hopeless and not self._search.impossible_moves else Scope.GIVEN_MEMORY

    def limit_cost(self, cost: Sequence[int]) -> None:
        self.cost, self._has_no_answer_set, self._has_no_deterministic = cost, False, False

    def exclude(self, solution: Solution) -> None:
        """Ensures that no later policy has the same support as this one."""
        self.latest = solution
        self._unblocked.append(solution)

    def narrow(self, restriction: Restriction) -> None:
        """Goes on with a part of the policies. All that was learnt about the whole holds for the part."""
        if restriction != self.restriction:
            self.restriction = restriction
            restriction.impose(self._search.tableau, self.switch)

    def relax(self) -> RootBounds:
        """Computes the relaxation, which may refute the problem at once."""
        search = self._search
        self.root = root = search.root_bounds(self.restriction, self._budget)
        search.progress.statistics.bounds.update(root.describe())
        self._is_refuted, self._by_bounties = not root.disjuncts, Refutation(root, self._budget)
        return root

    @property
    def can_try_bounties(self) -> bool:
        return bool(self._by_bounties and not self._by_bounties.is_finished and not self.is_exhausted)

    def try_bounties(self, budget: Budget) -> None:
        """Goes on with the bounties on nested bounds. They may refute the problem, or bar some moves."""
        assert self._by_bounties
        with self._search.progress.phase("bounds"):
            self._is_refuted |= self._by_bounties.advance(budget)

    @property
    def can_branch(self) -> bool:
        if self.root and not self._branchings:
            allowed, deterministic = self.root.allowed, self._search.options.deterministic
            for place, joint in enumerate(disjunct.joint for disjunct in self.root.disjuncts):
                suits = joint and Branching.suits(joint[0])
                branching = Branching(joint[0], allowed, deterministic=deterministic) if joint and suits else None
                self._branchings.append(branching)
                self._unfinished += [(place, branching)] if branching else []
        return bool(self._unfinished) and not self._is_refuted

    def examine_box(self) -> tuple[int, Floats | None]:
        """Takes one step of branch and bound. Returns the index of its disjunct, and perhaps a policy to try."""
        (place, branching), progress = self._unfinished[0], self._search.progress
        with progress.phase("branching"):
            for policy in branching.steps():
                progress.count("boxes")
                return place, policy
        del self._unfinished[0]
        self._is_refuted = all(one and one.upper == -inf for one in self._branchings)
        return place, None

    def has_answer_sets(self, *, deterministic: bool) -> bool:
        """Whether clingo may still find an answer set. With `deterministic`, only deterministic policies count."""
        return not self.is_exhausted and not (deterministic and self._has_no_deterministic)

    def answer_sets(
        self, conflicts: int, is_interrupted: Callable[[], bool], near: Floats | None, *, deterministic: bool
    ) -> Generator[Solution | None, None, None]:
        """Calls clingo once, with a limit on its conflicts. Yields each answer set's policy, or None if it has none.

        clingo tries the moves of the policy `near` first.
        """
        search, tableau = self._search, self._search.tableau
        kind = [-tableau.randomised] if deterministic else [tableau.randomised] if self._has_no_deterministic else []
        with (
            search.progress.phase("search"),
            self._pruning(is_interrupted, near),
            tableau.solving([*self.assumptions(), *kind], conflicts=conflicts, cost=self.cost) as handle,
        ):
            hint = self.latest.weights if self.latest else None
            for outcome in main_loop(search, handle, self.switch, self._budget, hint):
                if isinstance(outcome, Open):
                    self._doubt = outcome.reason
                solution = outcome if isinstance(outcome, Solution) else None
                self._notice(solution)
                yield solution
            if handle.get().exhausted:
                self._has_no_deterministic = True
                self._has_no_answer_set = search.options.deterministic or not deterministic

    @property
    def switch(self) -> int:
        """An atom that is assumed while this search lasts. Each nogood that holds only for this search has it."""
        if self._switch is None:
            self._switch = self._search.tableau.new_switch()
            self.restriction.impose(self._search.tableau, self._switch)
        return self._switch

    def assumptions(self) -> list[int]:
        """Returns the switch as clingo's assumption, after adding a nogood for each newly excluded policy."""
        tableau = self._search.tableau
        while self._unblocked:
            tableau.forbid([self.switch, *tableau.having(self._unblocked.pop().support)])
        return [self.switch]

    def retire(self) -> None:
        """Lets clingo drop the nogoods that hold only for this search."""
        if self._switch:
            self._search.tableau.forbid([self._switch])

    @contextmanager
    def _pruning(self, is_interrupted: Callable[[], bool], near: Floats | None) -> Iterator[None]:
        """The propagator works for this search while the context lasts."""
        self._forbid_refuted_boxes()
        self._forbid_ruinous_moves()
        # Where no bound needs arithmetic, the propagator's only use is to stay near the latest policy.
        if not self.root or (self._search.problem.qualitative and not self.latest):
            yield
            return
        if not self._pruner:
            self._forbid_barred(self.root)
            self._pruner = Pruner(self.root, near)
        self._search.propagator.start(self._pruner, self.switch, is_interrupted)
        if self.latest:
            self._notice(self.latest)
        try:
            yield
        finally:
            self._search.propagator.stop()

    def _notice(self, solution: Solution | None) -> None:
        """Near a winner there are usually more, so bounds are only computed again after a failure."""
        if self._pruner:
            self._search.propagator.computes_bounds = solution is None
            if solution:
                self._pruner.follow(solution.weights)

    def _forbid_refuted_boxes(self) -> None:
        """Turns the boxes that branch and bound has refuted into nogoods over the moves that a policy uses."""
        tableau, moves = self._search.tableau, self._search.space.moves
        # A box that is refuted for one of several disjuncts may still hold winners of another.
        if len(self._branchings) == 1 and (branching := self._branchings[0]):
            while branching.refuted:
                states = moves.owner[absent := np.flatnonzero(branching.refuted.pop())]
                pairs = zip(states.tolist(), (absent - moves.first_choice[states]).tolist(), strict=True)
                tableau.forbid([self.switch, *(-tableau.uses(move) for move in pairs)])

    def _forbid_ruinous_moves(self) -> None:
        """Adds a nogood for each move after which, as the bounties show, the promises cannot all be kept."""
        if self._by_bounties and not self._has_barred_by_bounties and (barred := self._by_bounties.barred).any():
            self._forbid_moves(barred)
            self._has_barred_by_bounties = True

    def _forbid_barred(self, root: RootBounds) -> None:
        """Adds a nogood for each move, and each truth of a nested bound, that the relaxation has ruled out."""
        search, tableau, parameters = self._search, self._search.tableau, root.products.parameters
        for (q, literal), atom in tableau.guesses.items():
            if abs(literal) in search.problem.nested and not root.allowed[parameters.of_guess(q, literal)]:
                tableau.forbid([self.switch, atom])
        self._forbid_moves(~root.allowed)

    def _forbid_moves(self, barred: Mask) -> None:
        for move, atom in self._search.tableau.prescribed.items():
            if barred[self._search.space.number(*move)]:
                self._search.tableau.forbid([self.switch, atom])
