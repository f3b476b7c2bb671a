"""Finds numeric solvers by name, and calls them in a worker process. A user's solver object is called directly.

A solver that the user named has a limit on the clock. Every other call has a limit on counted work, and the clock only
serves to kill it if it hangs.
"""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass
from tempfile import TemporaryDirectory
from typing import Any, get_args

from pyglue.core.program import Program
from pyglue.core.proof import Open
from pyglue.errors import InputError
from pyglue.programs.solvers.answer import SOLVER_RANGE, Answer, Failure, Solver, Verdict, largest_number
from pyglue.runtime.work import Work, charge, charge_seconds, seconds_since, work_done
from pyglue.runtime.worker import OutOfTimeError, Worker, WorkerError, described, resolve

ENTRY_POINT_GROUP = "pctlsynth.solvers"
LONGEST_SECONDS = 1e6
"""Longer limits are cut to this one, which every solver accepts."""
_GRACE_SECONDS = 1.0
"""How long after its time limit a named solver may still hand in its answer."""
_LOOKUP_SECONDS = 60
_WALL_SECONDS_IN_A_CPU_SECOND = 5
"""Couenne's limit is on CPU time, and on a busy machine it has only a share of a core."""


def run_in(worker: Worker, function: str, *arguments: object, seconds: float) -> Any:
    """Calls "module:function" with the seconds of work as its last argument. The result is `Open` if that fails."""
    seconds = min(max(seconds, 0), LONGEST_SECONDS)
    try:
        return _call_counted(worker, function, *arguments, seconds=seconds)
    except WorkerError as error:
        return Open(str(error))


def _call_counted(
    worker: Worker, function: str, *arguments: object, seconds: float, imports: tuple[str, ...] = ()
) -> Any:
    """A call counts as hung only when a machine ten times slower than an ordinary one would have finished it."""
    try:
        return worker.call(function, *arguments, seconds, seconds=10 * (seconds + 1), imports=imports)
    except OutOfTimeError:
        charge_seconds(seconds)
        raise


@contextmanager
def _charged_by_the_clock() -> Iterator[None]:
    """A named solver need not count its work. Only whole seconds are charged, so that quick calls stay reproducible."""
    start, reading = time.monotonic(), work_done()
    try:
        yield
    finally:
        charge_seconds(max(0, int(time.monotonic() - start) - seconds_since(reading)))


@dataclass(frozen=True)
class Backend:
    """How to make a solver, in a form that can be sent to a worker without importing the solver."""

    name: str
    factory: str
    arguments: tuple[object, ...] = ()
    is_plug_in: bool = False
    timed: bool = True
    """Whether its limit is on the clock, and not on counted work."""
    stretch: float = 1
    """How many times its time limit a timed solver may take before it is killed."""

    def ask(self, worker: Worker, program: Program, seconds: float) -> Answer:
        if not self.is_plug_in and largest_number(program) >= SOLVER_RANGE:
            return Answer("gave up", reason="the program's numbers are too large for it")
        call = self._call_timed if self.timed else _call_counted
        try:
            answer: Answer = call(worker, f"{__name__}:_solve", self, program, seconds=seconds, imports=(self.factory,))
        except WorkerError as error:
            return (Answer if isinstance(error, OutOfTimeError) else Failure)("gave up", reason=str(error))
        return answer

    def _call_timed(
        self, worker: Worker, function: str, *arguments: object, seconds: float, imports: tuple[str, ...]
    ) -> Any:
        allowed = self.stretch * seconds + _GRACE_SECONDS
        with _charged_by_the_clock():
            answer = worker.call(function, *arguments, seconds, seconds=allowed + _GRACE_SECONDS, imports=imports)
        if worker.last_seconds > allowed:
            worker.close()  # This also ends any process that the solver has left running.
        return answer


@dataclass(frozen=True)
class InProcess:
    """The user's object keeps its state and can be debugged, but nothing stops it when its time is up."""

    name: str
    solver: Solver

    def ask(self, _: Worker, program: Program, seconds: float) -> Answer:
        # The program is used again, so the solver gets no list that it could change.
        distributions, equations = tuple(program.distributions), tuple(program.equations)
        sealed = Program(distributions, equations, tuple(program.constraints), program.rewards)
        try:
            with _charged_by_the_clock():
                return _answer_of(self.solver, sealed, seconds)
        except Exception as error:
            return Failure("gave up", reason=described(error))


Asked = Backend | InProcess


def built_in(name: str, *, timed: bool) -> Backend:
    """The back end for "scip" or "highs"."""
    return Backend(name, f"pyglue.programs.solvers.{name}:{name.title()}", (timed,), timed=timed)


def find_couenne(*, timed: bool) -> Backend | None:
    if not (path := shutil.which("couenne")):
        return None
    stretch = _WALL_SECONDS_IN_A_CPU_SECOND
    arguments = os.path.abspath(path), timed, stretch, _GRACE_SECONDS
    return Backend("couenne", "pyglue.programs.solvers.couenne:Couenne", arguments, timed=timed, stretch=stretch)


def find_backend(name: str, worker: Worker) -> Backend:
    """The solver that the user named."""
    if name in ("scip", "highs"):
        return built_in(name, timed=True)
    if name == "couenne":
        if couenne := find_couenne(timed=True):
            return couenne
        raise InputError("the solver couenne is not on PATH; it comes with the solver bundles of AMPL and IDAES")
    if name.endswith(".py"):
        raise InputError(f"the solver {name} needs the name of its class too, as in {name}:MySolver")
    if ":" in name:
        return _class_named(name, worker)

    from importlib.metadata import entry_points  # Slow to import, and rarely needed.

    plug_ins = entry_points(group=ENTRY_POINT_GROUP)
    if name in plug_ins.names:
        return Backend(name, f"{plug_ins[name].module}:{plug_ins[name].attr}", is_plug_in=True)
    with suppress(WorkerError):
        if worker.call("pyglue.programs.solvers.pyomo_form:is_available", name, seconds=_LOOKUP_SECONDS):
            return Backend(name, "pyglue.programs.solvers.pyomo_form:PyomoSolver", (name,))
    choices = ", ".join(["auto", "couenne", "scip", "highs", "z3", *sorted(plug_ins.names)])
    raise InputError(
        f"the solver {name!r} is unknown or not installed; choose {choices}, an installed Pyomo solver or FILE.py:CLASS"
    )


def _class_named(name: str, worker: Worker) -> Backend:
    home, _, attribute = name.rpartition(":")
    if (is_file := home.endswith(".py")) and not os.path.isfile(home):
        raise InputError(f"the solver {name} cannot be loaded: there is no file {home}")
    factory = f"{os.path.abspath(home) if is_file else home}:{attribute}"
    try:
        is_solver = worker.call(f"{__name__}:_is_solver_class", factory, seconds=_LOOKUP_SECONDS, imports=(factory,))
    except WorkerError as error:
        raise InputError(f"the solver {name} cannot be loaded: {error}") from None
    if not is_solver:
        raise InputError(f"the solver {name} is not a class with a method solve(program, seconds)")
    return Backend(name, factory, is_plug_in=True)


def _is_solver_class(factory: str) -> bool:
    return isinstance(found := resolve(factory), type) and hasattr(found, "solve")


def _solve(backend: Backend, program: Program, seconds: float) -> Answer:
    # Solvers write files where they are. This runs in a worker, so it may change the directory.
    with TemporaryDirectory(ignore_cleanup_errors=True) as directory, chdir(directory):
        return _answer_of(resolve(backend.factory)(*backend.arguments), program, seconds)


def _answer_of(solver: Solver, program: Program, seconds: float) -> Answer:
    """The answer is checked and copied into plain types, so that reading it needs none of the solver's modules."""
    charge(Work.EQUATION, program.term_count)
    answer: object = solver.solve(program, seconds)
    if not isinstance(answer, Answer):
        raise TypeError(f"solve returned {answer!r:.80}, which is not an Answer")
    if answer.verdict not in get_args(Verdict):
        raise ValueError(f"the verdict {answer.verdict!r:.80} is none of {', '.join(get_args(Verdict))}")
    point = () if answer.point is None else tuple(map(float, answer.point))
    if len(point) not in (0, program.action_count):
        raise ValueError(f"the point has {len(point)} values, and the program {program.action_count} probabilities")
    return Answer(answer.verdict, point, str(answer.reason), bool(answer.local))
