"""Couenne, run as a program on an AMPL .nl file."""

import re
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pyomo.repn.plugins.nl_writer import NLWriter

from pyglue.core.program import Program
from pyglue.programs.solvers.answer import Answer
from pyglue.programs.solvers.pyomo_form import to_pyomo
from pyglue.runtime.work import Budget, Work, charge

_SOLVED, _DOUBTFUL, _INFEASIBLE, _LIMIT = range(100), range(100, 200), range(200, 300), range(400, 500)


class Couenne:
    """It works in the current directory, where Couenne reads its options."""

    def __init__(self, executable: str, timed: bool, stretch: float, grace: float) -> None:
        self._executable, self._timed, self._stretch, self._grace = executable, timed, stretch, grace

    def solve(self, program: Program, seconds: float) -> Answer:
        # Node values stay variables in this model, so it has no constant constraint for Couenne to crash on.
        model = to_pyomo(program)
        with Path("model.nl").open("w", newline="\n") as stream:
            columns = write_nl(model, stream)
        nodes = max(1, Budget.of(seconds).affords(Work.COUENNE_NODE, max(program.term_count, 1)))
        Path("couenne.opt").write_text(f"time_limit {seconds:g}\n" if self._timed else f"node_limit {nodes}\n")
        timeout = self._stretch * seconds + self._grace if self._timed else None
        with suppress(subprocess.TimeoutExpired), Path("log").open("wb") as log:
            subprocess.run([self._executable, "model.nl", "-AMPL"], stdout=log, check=False, timeout=timeout)
        reported = re.search(rb"Branch-and-bound nodes:\s*(\d+)", Path("log").read_bytes())
        charge(Work.COUENNE_NODE, program.term_count * (int(reported[1]) if reported else 1))
        return read_answer(Path("model.sol"), columns, [variable.name for variable in model.p.values()])


def write_nl(model: pyo.ConcreteModel, stream: TextIO) -> list[str]:
    """Returns the variables' names in the order of the file."""
    written = NLWriter().write(model, stream, linear_presolve=False, scale_model=False)
    return [variable.name for variable in written.variables]


def read_answer(path: Path, columns: Sequence[str], probabilities: Sequence[str]) -> Answer:
    """Only the .sol file counts, because Couenne can exit with 0 after an error, and crash after a result."""
    try:
        with path.open() as stream:
            solution = parse_asl_sol_file(stream)
    except FileNotFoundError:
        return Answer("gave up", reason="it wrote no result")
    except (PyomoException, ValueError, AssertionError, IndexError):
        return Answer("gave up", reason="its result is unreadable")
    code = solution.solve_code
    values = dict(zip(columns, solution.primals, strict=True)) if len(solution.primals) == len(columns) else {}
    point = tuple(values[name] for name in probabilities) if values else ()
    if code in _INFEASIBLE:
        return Answer("infeasible", point)  # The point can be a solution all the same.
    if not values or not any(code in codes for codes in (_SOLVED, _DOUBTFUL, _LIMIT)):
        return Answer("gave up", reason=f"it found no point ({' '.join(solution.message.split())}, code {code})")
    return Answer.at(point, values["least_slack"], optimal=code in _SOLVED)
