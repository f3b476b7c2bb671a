"""Policies chosen by their supports: the minimal ones, the most permissive ones, or very different ones.

A support here is the set of moves that a policy uses in the states that it reaches.
"""

from collections.abc import Sequence
from contextlib import closing

from pyglue.core.arrays import Floats
from pyglue.core.proof import End, Open, Proof, both
from pyglue.core.space import Move
from pyglue.questions.diversity import Diversity
from pyglue.runtime.work import UNLIMITED, Budget
from pyglue.search.request import Selection
from pyglue.search.restriction import AtLeast, Restriction
from pyglue.search.run import Run, Solutions
from pyglue.search.search import Search, Solution

_SECONDS_FOR_A_TRY = 1


class Selector:
    def __init__(self, search: Search, selection: Selection, known: Sequence[Floats] = ()) -> None:
        self._search, self._selection, self._known = search, selection, known
        space = search.space
        self._moves = frozenset(
            (q, m) for q in range(len(space)) if space.has_choice(q) for m in range(len(space.moves[q]))
        )
        self._refutations: End = Proof.EXACT
        self._exhausted = False

    def __iter__(self) -> Solutions:
        yield from {"minimal": self._minimal, "permissive": self._permissive, "diverse": self._diverse}[
            self._selection
        ]()
        self._exhausted = True

    @property
    def end(self) -> End:
        """The proof that the list is complete. If this is open with a reason, a listed policy may not be extremal."""
        return self._refutations if self._exhausted else both(self._refutations, Open())

    def _support(self, solution: Solution) -> frozenset[Move]:
        return self._moves.intersection((q, move) for q, moves in solution.distributions.items() for move in moves)

    def _find(
        self,
        restriction: Restriction,
        near: Solution | None = None,
        budget: Budget = UNLIMITED,
        *,
        prompt: bool = False,
    ) -> Solution | None:
        known = [near.weights] if near else self._known if prompt else []
        found = Run(self._search, restriction, budget, known, prompt=prompt).first()
        if isinstance(found, Solution):
            return found
        if budget is UNLIMITED:
            self._refutations = both(self._refutations, found)
        return None

    def _minimal(self) -> Solutions:
        no_superset: list[AtLeast] = []
        # Deterministic policies are minimal as they stand, and come first.
        with closing(run := Run(self._search)):
            solutions = run.solutions()
            while (solution := next(solutions, None)) and solution.policy.is_deterministic:
                no_superset.append(AtLeast(1, unused=self._support(solution)))
                yield solution
        if not solution:
            self._refutations = run.end
        while solution and (solution := self._find(Restriction(counts=tuple(no_superset)))):
            while not solution.policy.is_deterministic and (smaller := self._smaller(solution)):
                solution = smaller
            no_superset.append(AtLeast(1, unused=self._support(solution)))
            yield solution

    def _smaller(self, solution: Solution) -> Solution | None:
        support = self._support(solution)
        return self._find(Restriction(barred=self._moves - support, counts=(AtLeast(1, unused=support),)))

    def _permissive(self) -> Solutions:
        no_subset: list[AtLeast] = []
        while solution := self._find(Restriction(counts=tuple(no_subset))):
            hard: set[Move] = set()
            while not self._search.options.deterministic and (larger := self._larger(solution, hard)):
                solution = larger
            no_subset.append(AtLeast(1, used=self._moves - self._support(solution)))
            yield solution

    def _larger(self, solution: Solution, hard: set[Move]) -> Solution | None:
        """Seeks a larger support, first by steering with batches of moves. `hard` collects the moves that fail."""
        support = self._support(solution)
        keeping = AtLeast(len(support), used=support)
        fresh = sorted(move for move in self._moves - support - hard if move[0] in solution.distributions)
        batches = [fresh] if fresh and self._search.options.prune else []
        while batches:
            batch = batches.pop()
            budget = Budget.of(_SECONDS_FOR_A_TRY, exhaustive=False)
            if larger := self._find(Restriction(required=support.union(batch), counts=(keeping,)), solution, budget):
                return larger
            if len(batch) == 1:
                hard.update(batch)
            else:
                batches += batch[len(batch) // 2 :], batch[: len(batch) // 2]
        # A larger support must add a move in a state that is already reached.
        for move in sorted(move for move in self._moves - support if move[0] in solution.distributions):
            if larger := self._find(Restriction(required=support | {move}, counts=(keeping,)), solution):
                return larger
        return None

    def _diverse(self) -> Solutions:
        if first := self._find(Restriction(), prompt=True):
            yield first
            yield from self.unlike(first)

    def unlike(self, latest: Solution, budget: Budget = UNLIMITED) -> Solutions:
        """Where steering finds no policy that behaves differently, any with another support will do."""
        chosen: list[frozenset[Move]] = []
        diversity = Diversity(self._search) if self._search.options.prune else None
        while True:
            chosen.append(self._support(latest))
            if diversity:
                diversity.add(latest)
            best = diversity.farthest(lambda other: self._support(other) not in chosen) if diversity else None
            others = Restriction(counts=tuple(AtLeast(1, self._moves - support, support) for support in chosen))
            if not (best := best or self._find(others, budget=budget)):
                return
            yield (latest := best)
