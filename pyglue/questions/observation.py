"""A model as the user's rules let a policy observe it."""

from collections.abc import Mapping
from dataclasses import replace

from pyglue.core.mdp import Mdp
from pyglue.core.observation import require_observable_changes
from pyglue.core.space import PolicySpace
from pyglue.errors import InputError
from pyglue.tableau.options import Options


def as_observed(mdp: Mdp, options: Options, *, finds_memory: bool) -> Mdp:
    """The model with its observations. A given memory is checked to depend on those observations only.

    No verdict rests on this: asp/vocabulary.lp enforces it too, even if observations depend on the policy.
    """
    observations: Mapping[int, tuple[str, ...]] | None = {}
    if options.rules:
        from pyglue.tableau.rules import observations_of

        observations = observations_of(mdp, options.rules, options.limits)
    memory = None if finds_memory or options.any_memory else mdp.memory
    if observations is None and memory and memory.remembers_observations:
        raise InputError(
            "the memory last:K remembers observations, but observe/2 depends on the policy, its modes or a choice "
            "rule; derive it from the model alone, or use --memory find:K or auto"
        )
    if (observations or {}) != mdp.observations:
        mdp = replace(mdp, observations=observations or {})
        if mdp.memory and mdp.memory.remembers_observations and mdp.memory.explore:
            return replace(mdp, memory=mdp.memory.explore(mdp))
    if memory and observations:
        pairs = PolicySpace.of(mdp, options.limits).pairs
        require_observable_changes(mdp, memory, pairs, lambda mode, state: [memory.after(mode, state)])
    return mdp
