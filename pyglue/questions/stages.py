"""The stages of a synthesis, laid open for research: the ground input, answer sets and their programs."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

from pyglue.core.mdp import Mdp
from pyglue.core.program import Program
from pyglue.core.space import PolicySpace
from pyglue.core.spelling import printable
from pyglue.errors import InputError
from pyglue.programs.formats import formatted
from pyglue.runtime.progress import Progress
from pyglue.search.request import Request
from pyglue.search.search import Search
from pyglue.tableau.gamma import Gamma


@dataclass(frozen=True)
class Candidate:
    """An answer set and its program, which need not have a solution."""

    atoms: tuple[str, ...]
    program: Program

    def to_pyomo(self) -> Any:
        from pyglue.programs.solvers.pyomo_form import to_pyomo

        return to_pyomo(self.program)

    def to_text(self, form: str = "program") -> str:
        """The program as readable text, or as "nl" or "smt2"."""
        return formatted(self.program, form)


def candidates(mdp: Mdp, request: Request, progress: Progress) -> Generator[Candidate, None, None]:
    """All answer sets in clingo's order, without pruning."""
    space = space_of(mdp, request)
    if request.calculus == "published":
        from pyglue.questions.published import published_programs

        yield from (Candidate(tuple(atoms), program) for atoms, program in published_programs(space, request, progress))
        return
    with Search(space, request.formula, request.options, progress) as search, search.tableau.solving([]) as handle:
        for answer in map(search.tableau.read, handle):
            yield Candidate(tuple(answer.atoms), Gamma(answer).program)


def asp_text(mdp: Mdp, request: Request, progress: Progress) -> str:
    """A program for stock clingo with the same answer sets, and a key to its numbers."""
    space = space_of(mdp, request)
    if request.calculus == "published":
        from pyglue.questions.published import published_text

        return published_text(space, request)
    with Search(space, request.formula, request.options, progress) as search:
        text, problem, sets = search.program_text(), search.problem, search.expansion.sets
    key = [
        f"policy state {q}: {space.name(q)}; actions " + ", ".join(f"{a} {move.action}" for a, move in enumerate(moves))
        for q, moves in enumerate(space.moves)
    ]
    key += (f"P-formula {test}: {problem.closure.formula(test)}" for test in problem.tests)
    key += (f"set {number}: {sets.show(number)}" for number in range(len(sets.members)))
    return "\n".join([text, *(f"% {printable(line)}" for line in key), ""])


def space_of(mdp: Mdp, request: Request) -> PolicySpace:
    if request.options.any_memory:
        raise InputError(
            "--memory auto tries several memories, and answer sets and their programs belong to one; "
            "give a file, last:K, seen:a,b or find:K"
        )
    limits, modes = request.options.limits, request.most_modes
    return PolicySpace.with_free_modes(mdp, modes, limits) if modes else PolicySpace.of(mdp, limits)
