"""The solver that the user has chosen. The command's parser imports this, so it loads no numeric code."""

import pickle
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pyglue.errors import InputError, InputWarning

if TYPE_CHECKING:
    from pyglue.programs.solvers.answer import Solver

OUR_OWN = ("auto", "z3")
"""The values of `--solver` that choose our own methods, and not one numeric solver."""
_COPYING = "a time limit and workers need a copy of the solver in another process"


@dataclass(eq=False)
class SolverChoice:
    """All searches for one question share it, so that they warn of a failure only once."""

    name: str
    instance: "Solver | None" = None
    """The user's own object, which is called in the process that searches."""
    unaided: bool = False
    """Whether the solver gets every program without presolve, and without help from the other methods."""
    failure: str = ""
    """The reason for the first failure of the solver, if there was one."""

    @classmethod
    def of(cls, solver: "str | SolverChoice") -> "SolverChoice":
        return solver if isinstance(solver, SolverChoice) else cls(solver)

    def __str__(self) -> str:
        return self.name

    def warn_of(self, failure: str) -> None:
        if failure and not self.failure:
            self.failure = failure
            sequel = "stay undecided" if self.unaided else "go on to the built-in methods"
            message = f"the solver {self.name} failed: {failure}; the programs on which it fails {sequel}"
            warnings.warn(message, InputWarning, stacklevel=2)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"instance": self.packed_instance()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        try:
            vars(self).update(state, instance=state["instance"] and pickle.loads(state["instance"]))
        except Exception as error:
            raise InputError(f"{_COPYING}, and {state['name']} cannot be unpickled there: {error!r}") from None

    def packed_instance(self) -> bytes | None:
        if self.instance is None:
            return None
        import cloudpickle  # Unlike pickle, it carries the classes of a script or a notebook along.

        try:
            return bytes(cloudpickle.dumps(self.instance))
        except Exception as error:
            raise InputError(
                f"{_COPYING}, and {self.name} cannot be pickled ({error}); make such parts inside its solve method"
            ) from None


def chosen_solver(solver: "str | Solver", *, unaided: bool = False) -> str | SolverChoice:
    """Checks the user's `solver` argument, and returns the value for the options of a search."""
    if not isinstance(solver, str):
        _require_solver(solver)
        return SolverChoice(type(solver).__name__, solver, unaided)
    if solver not in OUR_OWN:
        return SolverChoice(solver, unaided=unaided)
    if unaided:
        raise InputError("--unaided needs a numeric solver to be named, as in --solver couenne")
    return solver


def _require_solver(solver: Any) -> None:
    from inspect import signature

    if isinstance(solver, type) and hasattr(solver, "solve"):
        raise InputError(f"solver must be an object and not its class; write {solver.__name__}()")
    try:
        signature(solver.solve).bind("program", "seconds")
    except (AttributeError, TypeError):
        raise InputError(
            "solver must be a name, or an object with a method solve(program, seconds), "
            f"which this {type(solver).__name__} lacks"
        ) from None
    except ValueError:
        pass  # A compiled method may have no signature.
