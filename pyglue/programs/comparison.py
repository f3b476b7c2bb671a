"""Runs several solvers on the same programs, and sets their own verdicts beside the exact answer."""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial

from pyglue.core.program import Program
from pyglue.core.proof import Open
from pyglue.programs.deciding import EXACT_STEP, Decider
from pyglue.programs.decision import Decision, Feasible, status_of
from pyglue.programs.points import Candidates, is_usable
from pyglue.programs.solvers.answer import Answer, Failure, Verdict
from pyglue.programs.solvers.registry import find_backend, run_in
from pyglue.runtime.worker import Worker

_CLOSURE = "pyglue.programs.exact.closure:is_clearly_infeasible"


@dataclass(frozen=True)
class SolverRun:
    solver: str
    verdict: Verdict
    seconds: float
    disagrees: bool
    """Whether its verdict is proved wrong, by more than floating point excuses."""
    solved: bool
    """Whether it said feasible or infeasible and is not wrong, or its borderline point rounds to a solution."""
    reason: str
    local: bool
    failed: bool
    """Whether it raised an exception, crashed, or gave something that is no answer."""


@dataclass(frozen=True)
class ProgramComparison:
    index: int
    variables: int
    exact: str
    """Whether it is feasible, infeasible or unknown."""
    runs: tuple[SolverRun, ...]


def compare(
    programs: Iterable[tuple[int, Program]], solver_names: Sequence[str], seconds: float
) -> Generator[ProgramComparison, None, None]:
    """Every solver gets each numbered program as it is, without hints and without help from z3."""
    with Decider("auto", seconds) as decider:
        worker = decider.worker
        solvers = {name: _ask_z3 if name == "z3" else find_backend(name, worker).ask for name in solver_names}
        for index, program in programs:
            results = {name: (ask(worker, program, seconds), worker.last_seconds) for name, ask in solvers.items()}
            exact = status_of(decider.decide(program, [answer.point for answer, _ in results.values()]))
            is_far = cache(partial(run_in, worker, _CLOSURE, program, seconds=seconds))
            runs = (_judged(name, *result, program, exact, is_far) for name, result in results.items())
            yield ProgramComparison(index, program.action_count, exact, tuple(runs))


def _judged(
    solver: str, answer: Answer, seconds: float, program: Program, exact: str, is_far: Callable[[], object]
) -> SolverRun:
    refutes, is_close = answer.verdict == "infeasible" and not answer.local, answer.verdict == "borderline"
    affirms = answer.verdict == "feasible"
    if is_close and exact == "feasible" and is_usable(program, answer.point):
        affirms = Candidates(program).near([answer.point]) is not None
    is_wrong = exact == "feasible" if refutes else (affirms or is_close) and exact == "infeasible" and is_far() is True
    solved = (refutes or affirms) and not is_wrong
    return SolverRun(
        solver, answer.verdict, seconds, is_wrong, solved, answer.reason, answer.local, isinstance(answer, Failure)
    )


def _ask_z3(worker: Worker, program: Program, seconds: float) -> Answer:
    decision: Decision = run_in(worker, EXACT_STEP, program, seconds=seconds)
    if isinstance(decision, Open):
        return Answer("gave up", reason=decision.reason)
    return Answer("feasible" if isinstance(decision, Feasible) else "infeasible")
