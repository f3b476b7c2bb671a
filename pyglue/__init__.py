"""Exact policy synthesis for Markov decision processes under PCTL* formulas."""

from importlib import import_module

TYPE_CHECKING = False  # Importing `typing` would lengthen the time in which the command cannot handle Ctrl-C.
if TYPE_CHECKING:
    from pyglue.api import (
        answer_sets,
        check,
        explain,
        export_policy,
        export_program,
        load_model,
        policies,
        solve,
        to_pyomo,
        tradeoff,
    )
    from pyglue.core.mdp import Mdp
    from pyglue.core.numbers import Algebraic, Enclosure
    from pyglue.core.policy import Policy, Steps
    from pyglue.core.program import Program
    from pyglue.errors import InputError, InputWarning, LimitError, PctlsynthError
    from pyglue.experiments import experiment
    from pyglue.limits import Limits
    from pyglue.programs.solvers.answer import Answer, Solver
    from pyglue.questions.stages import Candidate
    from pyglue.questions.tradeoff import TradeoffPoint
    from pyglue.readers.building import mdp_from_dict, mdp_from_networkx, mdp_from_stormpy
    from pyglue.readers.matrices import mdp_from_arrays, mdp_from_gymnasium
    from pyglue.readers.memories import with_memory
    from pyglue.readers.policy_file import load_policy
    from pyglue.search.results import Result
    from pyglue.views.experiment import Experiment
    from pyglue.views.explanation import Explanation

__all__ = [
    "Algebraic",
    "Answer",
    "Candidate",
    "Enclosure",
    "Experiment",
    "Explanation",
    "InputError",
    "InputWarning",
    "LimitError",
    "Limits",
    "Mdp",
    "PctlsynthError",
    "Policy",
    "Program",
    "Result",
    "Solver",
    "Steps",
    "TradeoffPoint",
    "answer_sets",
    "check",
    "experiment",
    "explain",
    "export_policy",
    "export_program",
    "load_model",
    "load_policy",
    "mdp_from_arrays",
    "mdp_from_dict",
    "mdp_from_gymnasium",
    "mdp_from_networkx",
    "mdp_from_stormpy",
    "policies",
    "solve",
    "to_pyomo",
    "tradeoff",
    "with_memory",
]

# The command imports this package too, and should not pay for what it does not use.
_HOMES = {
    "api": "answer_sets check explain export_policy export_program load_model policies solve to_pyomo tradeoff",
    "core.mdp": "Mdp",
    "core.numbers": "Algebraic Enclosure",
    "core.policy": "Policy Steps",
    "core.program": "Program",
    "errors": "InputError InputWarning LimitError PctlsynthError",
    "experiments": "experiment",
    "limits": "Limits",
    "programs.solvers.answer": "Answer Solver",
    "questions.stages": "Candidate",
    "questions.tradeoff": "TradeoffPoint",
    "readers.building": "mdp_from_dict mdp_from_networkx mdp_from_stormpy",
    "readers.matrices": "mdp_from_arrays mdp_from_gymnasium",
    "readers.memories": "with_memory",
    "readers.policy_file": "load_policy",
    "search.results": "Result",
    "views.experiment": "Experiment",
    "views.explanation": "Explanation",
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names.split():
            import_module("pyglue.views.notebook")
            return getattr(import_module(f"pyglue.{module}"), name)
    raise AttributeError(f"module 'pyglue' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
