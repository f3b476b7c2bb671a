"""The states, modes and actions that --why and --why-not name."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from pyglue.core.arrays import Column
from pyglue.core.mdp import Mdp
from pyglue.core.memory import Memory
from pyglue.core.space import Move, PolicySpace
from pyglue.core.spelling import name_of, nearest, show_scalar, some_of, straightened
from pyglue.core.starts import added_state
from pyglue.errors import InputError, at_place


def states_named(mdp: Mdp, name: object) -> list[int]:
    """Finds the state of that name, or all that fit a valuation, which may list any variables in any order."""
    if isinstance(name, Mapping):
        given = [(str(variable), show_scalar(value)) for variable, value in name.items()]
    else:
        try:
            return _visible(mdp, [mdp.state_number(name)], name_of(name))
        except InputError:
            parts = [part.split("=") for part in re.split("[,&]", straightened(name_of(name)).strip("() "))]
            if not mdp.variables or any(len(part) != 2 for part in parts):
                raise
            given = [(variable.strip("() "), value.strip("() ").lower()) for variable, value in parts]
    if not given:
        raise InputError("the valuation is empty")
    fits = np.ones(len(mdp.names), dtype=bool)
    for variable, value in given:
        if variable not in mdp.variables:
            raise InputError(f"the model has no variable {variable}{nearest(variable, mdp.variables)}")
        column = Column.of(mdp.variables[variable])
        fits &= np.array([show_scalar(one) == value for one in column.table])[column.codes]
    return _visible(mdp, np.flatnonzero(fits).tolist(), ",".join(map("=".join, given)))


def _visible(mdp: Mdp, states: list[int], name: str) -> list[int]:
    if not (states := [state for state in states if state != added_state(mdp)]):
        raise InputError(f"the model has no state {name}")
    return states


def asked_about(mdp: Mdp, why: object) -> tuple[str | None, list[int]]:
    """The mode, if one is given, and the states that [MODE] STATE stands for."""
    if isinstance(why, tuple):
        with suppress(InputError):  # A state's name may be a tuple too.
            return None, [mdp.state_number(why)]
    names = why if isinstance(why, list | tuple) else [why]
    if len(names) > 1 and mdp.variables and all(isinstance(name, str) and "=" in name for name in names):
        names = [",".join(str(name).strip(",") for name in names)]
    with at_place("--why"):
        if len(names) not in (1, 2):
            raise InputError("give STATE or MODE STATE, with quotes around a name that has spaces")
        return name_of(names[0]) if len(names) == 2 else None, states_named(mdp, names[-1])


def mode_named(memory: Memory | None, name: str) -> int:
    with at_place("--why"):
        if not memory:
            raise InputError(f"the policy has no memory, so no mode {name}; give just STATE")
        return memory.mode_number(name)


@at_place("--why-not")
def moves_named(space: PolicySpace, names: Sequence[object], *, needs_mode: bool = True) -> list[Move]:
    """The moves that [MODE] STATE ACTION stands for: one for each mode that may be drawn, or that is left unsaid."""
    mdp, memory = space.mdp, space.memory
    has_modes = needs_mode and memory is not None and len(memory.modes) > 1
    if isinstance(names, str) or len(names) not in ((3,) if has_modes else (2, 3) if memory else (2,)):
        wanted = "MODE STATE ACTION, as the policy has memory" if has_modes else "STATE ACTION"
        raise InputError(f"give {wanted}")
    mode = memory.mode_number(name_of(names[0])) if memory and len(names) == 3 else None
    (state, *others), action = states_named(mdp, names[-2]), name_of(names[-1])
    if others:
        fitting = some_of([f"'{name}'" for name in mdp.names_of(np.array([state, *others]))], 3)
        raise InputError(f"give one state; these fit: {fitting}")
    actions = [choice.action for choice in mdp.choices[state]]
    if action not in actions:
        raise InputError(f"the state {mdp.names[state]} has no action {action}{nearest(action, actions)}")
    places = [q for q in np.flatnonzero(space.states == state).tolist() if mode in (None, space.modes[q])]
    if not places:
        in_mode = "" if mode is None else " in that mode"
        raise InputError(f"no policy reaches the state {mdp.names[state]}{in_mode}")
    return [(q, move) for q in places for move, choice in enumerate(space.moves[q]) if choice.action == action]
