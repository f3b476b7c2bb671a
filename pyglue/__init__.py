"""Exact policy synthesis for Markov decision processes under PCTL* formulas."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyglue.api import answer_sets, check, policies, solve, tradeoff
    from pyglue.errors import InputError, InputWarning, LimitError, PctlsynthError
    from pyglue.explanation.api import Explanation, explain
    from pyglue.limits import Limits
    from pyglue.models.building import mdp_from_dict, mdp_from_networkx, mdp_from_stormpy
    from pyglue.models.loading import load_model, with_memory
    from pyglue.models.mdp import Mdp
    from pyglue.models.numbers import Algebraic, Enclosure
    from pyglue.models.policy import Policy
    from pyglue.models.policy_file import load_policy
    from pyglue.programs.program import Program
    from pyglue.programs.solvers.answer import Answer
    from pyglue.search.results import Result
    from pyglue.search.stages import Candidate
    from pyglue.search.tradeoff import TradeoffPoint

__all__ = [
    "Algebraic",
    "Answer",
    "Candidate",
    "Enclosure",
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
    "TradeoffPoint",
    "answer_sets",
    "check",
    "explain",
    "load_model",
    "load_policy",
    "mdp_from_dict",
    "mdp_from_networkx",
    "mdp_from_stormpy",
    "policies",
    "solve",
    "tradeoff",
    "with_memory",
]

# The command imports this package too, and should not pay for what it does not use.
_HOMES = {
    "api": "answer_sets check policies solve tradeoff",
    "errors": "InputError InputWarning LimitError PctlsynthError",
    "explanation.api": "Explanation explain",
    "limits": "Limits",
    "models.building": "mdp_from_dict mdp_from_networkx mdp_from_stormpy",
    "models.loading": "load_model with_memory",
    "models.mdp": "Mdp",
    "models.numbers": "Algebraic Enclosure",
    "models.policy": "Policy",
    "models.policy_file": "load_policy",
    "programs.program": "Program",
    "programs.solvers.answer": "Answer",
    "search.results": "Result",
    "search.stages": "Candidate",
    "search.tradeoff": "TradeoffPoint",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"pyglue.{module}"), name)
    raise AttributeError(f"module 'pyglue' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
