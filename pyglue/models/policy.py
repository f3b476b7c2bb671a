"""Finite-memory policies."""

from collections.abc import Mapping
from dataclasses import dataclass

from pyglue.models.mdp import Mdp
from pyglue.models.memory import Memory
from pyglue.models.numbers import Number


@dataclass(frozen=True)
class Policy:
    """What to do in each policy state that matters. Elsewhere every enabled action is as good."""

    mdp: Mdp
    memory: Memory | None
    choices: Mapping[tuple[int, int], Mapping[int, Number]]
    """(mode, state) to the positive probabilities of its choices, by their place in `mdp.choices[state]`.

    The mode is 0 where there is no memory.
    """
