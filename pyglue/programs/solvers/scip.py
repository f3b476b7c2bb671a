"""SCIP, the embedded global solver."""

from typing import Any

from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect
from pyscipopt import SCIP_EVENTTYPE

from pyglue.core.program import Program
from pyglue.programs.solvers.answer import CLEAR_SLACK, ENOUGH_SLACK, Answer
from pyglue.programs.solvers.pyomo_form import to_pyomo
from pyglue.runtime.work import UNLIMITED, Budget, Work, charge

_OPTIONS = {
    "limits/primal": ENOUGH_SLACK / 10,
    "limits/absgap": CLEAR_SLACK,
    "misc/catchctrlc": False,
    # SCIP keeps the interpreter lock, so a long log would fill Pyomo's pipe and block it.
    "display/verblevel": 0,
}
# The slack is bounded, so "infeasible or unbounded" can only be the first.
_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)
_FINISHED = (TerminationCondition.convergenceCriteriaSatisfied, TerminationCondition.objectiveLimit)


class _MeteredScip(ScipDirect):  # type: ignore[misc]
    """SCIP has no limit on its total of simplex iterations, so a callback counts them and interrupts it."""

    def __init__(self, budget: Budget) -> None:
        super().__init__()
        self._budget, self._charged = budget, 0

    def _create_solver_model(self, *arguments: object) -> Any:
        scip, *others = super()._create_solver_model(*arguments)
        scip.attachEventHandlerCallback(self._count, [SCIP_EVENTTYPE.LPEVENT, SCIP_EVENTTYPE.NODESOLVED])
        return scip, *others

    def _count(self, scip: Any, _: object) -> None:
        steps = scip.getNLPIterations() + scip.getNTotalNodes()
        charge(Work.SCIP_ITERATION, steps - self._charged)
        self._charged = steps
        if self._budget.is_spent:
            scip.interruptSolve()


class Scip:
    def __init__(self, timed: bool = True) -> None:
        self._timed = timed

    def solve(self, program: Program, seconds: float) -> Answer:
        model = to_pyomo(program)
        results = _MeteredScip(UNLIMITED if self._timed else Budget.of(seconds)).solve(
            model,
            time_limit=seconds if self._timed else None,
            solver_options=_OPTIONS,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        if results.termination_condition in _INFEASIBLE:
            return Answer("infeasible")
        if results.solution_status not in (SolutionStatus.feasible, SolutionStatus.optimal):
            return Answer("gave up", reason=f"it found no point ({results.termination_condition.name})")
        results.solution_loader.load_vars()
        point = tuple(variable.value for variable in model.p.values())
        return Answer.at(point, model.least_slack.value, optimal=results.termination_condition in _FINISHED)
