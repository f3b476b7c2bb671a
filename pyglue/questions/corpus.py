"""The programs of a problem that are worth giving to a solver."""

from collections.abc import Generator
from contextlib import closing
from hashlib import sha256

from pyglue.core.mdp import Mdp
from pyglue.core.program import Program
from pyglue.errors import InputError
from pyglue.programs.formats import to_smtlib
from pyglue.programs.triviality import nontrivial_part
from pyglue.questions.stages import candidates, space_of
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import seconds_since, work_done
from pyglue.search.request import Request
from pyglue.tableau.problem import Problem

REMEDY = "change a threshold, or take the answer sets in another order with --clingo='--sign-def=rnd --seed=1'"
_SECONDS_BEFORE_ADVICE = 3


class Corpus:
    """The first nontrivial programs in clingo's order, no two alike after presolve."""

    def __init__(self, mdp: Mdp, request: Request, wanted: int, patience: float, progress: Progress) -> None:
        """The scan stops when `patience` seconds of work have brought no new program."""
        if request.calculus == "published":
            raise InputError(
                "programs are chosen by presolve, which needs equations with one solution; "
                "those of --calculus published can be exported one by one, with --index"
            )
        self._mdp, self._request, self._progress = mdp, request, progress
        self.wanted, self.patience = wanted, patience
        self.chosen = self.trivial = self.repeated = 0
        self.is_exhausted = False
        self.obstacle = ""
        """Why there can be no such program, if that is plain without a scan."""
        if request.options.deterministic:
            self.obstacle = "with --deterministic no probability is free"
        elif Problem(space_of(mdp, request), request.formula, ()).qualitative:
            self.obstacle = "clingo decides the bounds of this formula alone, so its programs have no constraint"

    @property
    def scanned(self) -> int:
        return self.chosen + self.trivial + self.repeated

    @property
    def is_complete(self) -> bool:
        return self.chosen == self.wanted or self.is_exhausted

    def programs(self) -> Generator[tuple[int, Program, Program], None, None]:
        """Yields each chosen program with the number of its answer set, and with what presolve leaves of it."""
        if self.obstacle:
            self.is_exhausted = True
            return
        progress, seen, since = self._progress, set[bytes](), None
        with closing(candidates(self._mdp, self._request, progress)) as found, progress.phase("search"):
            for index, candidate in enumerate(found, 1):
                since = work_done() if since is None else since
                progress.count("answer sets")
                if (presolved := nontrivial_part(candidate.program)) is None:
                    self.trivial += 1
                elif (digest := sha256(to_smtlib(presolved).encode()).digest()) in seen:
                    self.repeated += 1
                else:
                    seen.add(digest)
                    self.chosen += 1
                    progress.advise("")
                    with progress.phase("programs"):
                        yield index, candidate.program, presolved
                    since = work_done()
                if self.is_complete or (waited := seconds_since(since)) > self.patience:
                    progress.advise("")
                    return
                if waited > _SECONDS_BEFORE_ADVICE and not progress.statistics.advice:
                    progress.advise(f"the latest answer sets have only trivial or repeated programs; {REMEDY}")
        self.is_exhausted = True
