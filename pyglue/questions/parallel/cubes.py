"""Splits a search into cubes, and defines the messages that carry them to the workers.

A cube is the set of policies that use certain moves and avoid certain others. Every policy lies in exactly one cube.
"""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pyglue.core.numbers import Number
from pyglue.core.proof import End
from pyglue.core.space import Move, PolicySpace, Support
from pyglue.logic.formulas import Formula
from pyglue.search.restriction import UNRESTRICTED, Restriction
from pyglue.search.results import Achieved
from pyglue.search.run import Run
from pyglue.search.search import Search
from pyglue.tableau.options import Options
from pyglue.tableau.problem import Problem


@dataclass
class Cube:
    restriction: Restriction = UNRESTRICTED
    found: list[Support] = field(default_factory=list)
    """The policies in this cube that have been reported."""
    losses: int = 0
    """How many workers died while they searched this cube."""

    def within(self, restriction: Restriction) -> "Cube":
        return Cube(restriction, [support for support in self.found if restriction.admits(support)], self.losses)


def run_of(search: Search, cube: Cube) -> Run:
    """Starts a run without steering. The coordinator has steered already, and repeating that seldom pays."""
    run = Run(search, cube.restriction, rounds=0)
    for support in cube.found:
        search.tableau.forbid([run.exhaustive.switch, *search.tableau.having(support)])
    return run


class Splitter:
    def __init__(self, problem: Problem, *, deterministic: bool, whole: bool) -> None:
        self._problem, self._deterministic, self._whole = problem, deterministic, whole

    def halves(self, cube: Cube) -> tuple[Cube, Cube] | None:
        """The part that uses the first open move and the part that does not. None if no move is open."""
        restriction = cube.restriction
        if (move := next(self._open_moves(restriction), None)) is None:
            return None
        return cube.within(restriction.using(move)), cube.within(restriction.barring([move]))

    def partition(self, cube: Cube, count: int) -> list[Cube]:
        """Splits the cube into `count` cubes, or as many as there are."""
        waiting = deque([cube])
        indivisible: list[Cube] = []
        while waiting and len(waiting) + len(indivisible) < count:
            cube = waiting.popleft()
            if halves := self.halves(cube):
                waiting += halves
            else:
                indivisible.append(cube)
        return [*waiting, *indivisible]

    def _open_moves(self, restriction: Restriction) -> Iterator[Move]:
        """The undecided moves, breadth first. Most policies reach the first states, so these split them evenly."""
        space = self._problem.space
        states, seen = [space.initial], {space.initial}
        for q in filter(self._matters, states):
            possible = [(q, move) for move in range(len(space.moves[q])) if (q, move) not in restriction.barred]
            if self._deterministic:
                possible = [move for move in possible if move in restriction.required] or possible
            if len(possible) > 1:
                yield from (move for move in possible if move not in restriction.required)
            successors = {r for _, move in possible for r, _ in space.moves[q][move].successors} - seen
            seen |= successors
            states += sorted(successors)

    def _matters(self, q: int) -> bool:
        problem, state = self._problem, self._problem.space.pairs[q][1]
        return self._whole or not all(problem.letters[view[state]].steady for view in problem.views.values())


class Job(NamedTuple):
    space: PolicySpace
    formula: Formula
    options: Options
    values: bool
    """Whether each policy is to come with what it achieves."""


@dataclass(frozen=True)
class Order:
    """Tells a worker to search a cube for one slice. It holds all that is needed, so no disk is shared."""

    worker: str
    job_name: str
    job: bytes | None
    """The pickled `Job`, in a worker's first order."""
    cube: Cube
    resumes: bool
    """Whether the cube is the worker's last one, or a part of that."""
    wanted: int
    """The slice ends after so many policies."""


class Winner(NamedTuple):
    """A policy that the checker has passed."""

    distributions: dict[int, dict[int, Number]]
    achieved: Achieved | None

    @property
    def support(self) -> Support:
        return {q: tuple(moves) for q, moves in self.distributions.items()}


@dataclass(frozen=True)
class Report:
    winners: list[Winner]
    end: End | None
    """None while something is left to try in the cube."""
    counts: Counter[str]
    solver_failure: str = ""
    """Why the named solver failed, if it did. The user would not see a warning that a worker gives."""
