"""Steers one run, by asking the proposers in rounds, for each disjunct of the formula."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyglue.core.arrays import Floats, Indices
from pyglue.runtime.work import Budget
from pyglue.search.bounds.root import RootBounds
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.search import Search
from pyglue.search.steering import tuning
from pyglue.search.steering.proposals import Proposal
from pyglue.search.steering.proposers import Task, detours, proposals_of_round


class Steering:
    def __init__(
        self, search: Search, root: RootBounds, budget: Budget, known: Sequence[Floats] = (), *, prompt: bool = False
    ) -> None:
        """`known` and `prompt` are as for a `Run`."""
        self._search, self._root, self._budget, self._known, self._prompt = search, root, budget, known, prompt

    @cached_property
    def tasks(self) -> list[Task]:
        """There is one task for each disjunct that the relaxation has left open."""
        root, twins, deterministic = self._root, self._twins(), self._search.options.deterministic
        return [
            Task(root, disjunct, twins, self._budget, self._known, prompt=self._prompt, deterministic=deterministic)
            for disjunct in root.disjuncts
        ]

    def rounds(self) -> Iterator[Iterator[Proposal]]:
        """Yields the proposals of each round. A problem with few moves gets few rounds, as clingo soon exhausts it."""
        parameters = self._root.products.parameters
        most = tuning.MOST_ROUNDS if self._budget.exhaustive else tuning.MOST_ROUNDS_WITHOUT_EXHAUSTIVE_SEARCH
        later = min(1 + (parameters.moves - parameters.states) // tuning.ALTERNATIVES_FOR_A_ROUND, most)
        for number in range(1 + later):
            yield self._in_phase(proposals_of_round(task, number) for task in self.tasks)

    def near(self, disjunct: int, policy: Floats) -> Iterator[Proposal]:
        """Yields proposals made from the average policy of a box of branch and bound."""
        proposals = self._in_phase([self.tasks[disjunct].screen.rounded_or_not(policy)])
        return (replace(proposal, proposer="branch and bound") for proposal in proposals)

    def detours(self, tolls: Floats) -> Iterator[Proposal]:
        """Yields policies that take few steps when each move costs its toll in extra steps."""
        return self._in_phase(detours(task, tolls) for task in self.tasks)

    @property
    def closest(self) -> Floats | None:
        """The deterministic policy that has come closest to winning."""
        estimates = [task.screen.best for task in self.tasks if task.screen.best]
        return max(estimates, key=lambda estimate: estimate.score).policy if estimates else None

    @property
    def most_prompt_steps(self) -> float:
        return max(task.most_prompt_steps for task in self.tasks)

    def _in_phase(self, sources: Iterable[Iterator[Proposal]]) -> Iterator[Proposal]:
        """The work of making proposals counts as steering, and that of confirming them does not."""
        for proposals in sources:
            while True:
                proposal = None
                with self._search.progress.phase("steering"), suppress(TooLargeError):
                    proposal = next(proposals, None)
                if proposal is None:
                    break
                yield proposal

    def _twins(self) -> Indices:
        """Numbers the moves. In states that `observe/2` ties, those with one action and next mode share a number."""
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
