"""Markov decision processes: their data, together with what is computed from it and kept."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from pyglue.core.arrays import Indices
from pyglue.core.atoms import Atoms
from pyglue.core.costs import Costs
from pyglue.core.display import Displayed, counted
from pyglue.core.mdp_data import Choice, Labels, MdpData, Rewards, Transitions, ValuationNames
from pyglue.core.spelling import look_up, name_of, nearest, show_scalar, some_of
from pyglue.errors import InputError
from pyglue.logic.formulas import Formula

__all__ = ["Choice", "Labels", "Mdp", "Rewards", "Transitions", "ValuationNames"]


class Mdp(MdpData, Displayed):
    """States are the numbers from 0; `names` holds what users call them. `MdpData` lists the fields."""

    def __repr__(self) -> str:
        added = self.start != "state"
        parts = [counted(len(self.names) - added, "state"), counted(len(self.transitions.actions) - added, "choice")]
        named = {"variables": self.variables, "labels": self.labels, "rewards": self.rewards}
        lists = [f"{kind} {some_of(list(names), 8)}" for kind, names in named.items() if names]
        return f"<Mdp: {'; '.join([', '.join(parts), *lists])}>"

    @cached_property
    def atoms(self) -> Atoms:
        return Atoms(self)

    @cached_property
    def costs(self) -> Costs:
        return Costs(self, self.atoms)

    def states_where(self, formula: Formula) -> frozenset[int]:
        """The states in which a classical formula holds."""
        return frozenset(np.flatnonzero(self.atoms.where(formula)).tolist())

    def names_of(self, states: Indices) -> list[str]:
        names = self.names
        return names.take(states) if isinstance(names, ValuationNames) else [names[s] for s in states.tolist()]

    def state_number(self, state: object) -> int:
        """The state with this name, or with this valuation if it is a mapping."""
        if isinstance(state, Mapping):
            if set(state) != set(self.variables):
                raise InputError(
                    f"a valuation must give just the model's variables: {', '.join(self.variables) or 'none'}"
                )
            state = ",".join(f"{variable}={show_scalar(state[variable])}" for variable in self.variables)
        name = name_of(state)
        if (number := look_up(name, self._numbers)) is None:
            raise InputError(f"the model has no state {name}{nearest(name, self._numbers)}")
        return number

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: state for state, name in enumerate(self.names)}
