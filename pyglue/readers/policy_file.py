"""Policy files."""

from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from pyglue.core.algebraic import sums_to_one, to_exact
from pyglue.core.arguments import checked
from pyglue.core.arrays import NONE, Column, entries, indices, offsets, owners
from pyglue.core.mdp import Mdp
from pyglue.core.memory import Memory
from pyglue.core.numbers import Number, number_from_json
from pyglue.core.policy import FORMATS, Policy, PolicyState, PolicyTable, marginal
from pyglue.core.spelling import nearest, spelt_as_in
from pyglue.core.validation import collector_paused, require_distribution
from pyglue.errors import InputError, at_place
from pyglue.files import parse_json, read_text
from pyglue.readers.builder import places_of

_JSON_TYPES: dict[type, str] = {list: "a list", dict: "an object", str: "a string"}
_OTHER_MODEL = " (was the policy made for another model, or other constants?)"


@checked
def load_policy(path: str | Path, mdp: Mdp) -> Policy:
    """Read a policy file, or the first policy in the output of `solve --json`."""
    with collector_paused():
        data = parse_json(read_text(path), path, parse_float=str, parse_int=str)
        with at_place(str(path)):
            return policy_from_json(data, mdp)


def policy_from_json(data: Any, mdp: Mdp) -> Policy:
    match data:
        case {"policies": [first, *_]}:
            data = first
        case {"policies": _}:
            raise InputError("this result holds no policy")
    version = _format(data)
    rows = _field(data, "choices", list)
    memory, first = None, dict[int, Number]()
    if data.get("memory") is not None:
        with at_place("memory"):
            memory, first = _memory_from_json(data["memory"], mdp)
            if len(first) > 1 and (version == 1 or mdp.start == "state"):
                raise InputError('a drawn "start" needs "format": 2 and a model with several initial states')
    elif any(isinstance(entry, dict) and entry.get("mode") is not None for entry in rows):
        memory = mdp.memory
    table, draws = _table(rows, mdp, memory), {}
    for row in (row for row, entry in enumerate(rows) if "draws" in entry):
        pair = table.modes.item(row), table.states.item(row)
        with at_place(f"choice {row + 1}: state {mdp.names[pair[1]]}"):
            if version == 1 or memory is None:
                raise InputError('"draws" needs "format": 2 and a memory')
            draws[pair] = _draws(_field(rows[row], "draws", list), mdp, memory, pair)
            if not _agree(marginal(draws[pair]), table[pair]):
                raise InputError('the "draws" of each action must add up to its probability in "actions"')
    return Policy(mdp, memory, table, draws).drawing_first_mode(first)


def _draws(listed: list[Any], mdp: Mdp, memory: Memory, pair: PolicyState) -> dict[tuple[int, int], Number]:
    if pair in memory.delta:
        raise InputError('both "delta" and "draws" give the next mode')
    actions = [choice.action for choice in mdp.choices[pair[1]]]
    drawn: dict[tuple[int, int], Number] = {}
    for entry in listed:
        if (action := spelt_as_in(_name(entry, "action"), actions)) not in actions:
            raise InputError(f"it has no action {action}{nearest(action, actions)}")
        if (outcome := (actions.index(action), memory.mode_number(_name(entry, "next")))) in drawn:
            raise InputError(f"the action {action} is drawn twice with the mode {memory.modes[outcome[1]]}")
        if "probability" not in entry:
            raise InputError('each of the "draws" needs a "probability"')
        drawn[outcome] = number_from_json(entry["probability"])
    _require_shares(list(drawn.values()))
    return {outcome: share for outcome, share in drawn.items() if share != 0}


def _agree(one: Mapping[int, Number], other: Mapping[int, Number]) -> bool:
    """An irrational number can be written in many ways."""
    return one == other or (one.keys() == other.keys() and all(to_exact(one[a]) == to_exact(other[a]) for a in one))


def _table(rows: list[Any], mdp: Mdp, memory: Memory | None) -> PolicyTable:
    """A policy of any size has few different distributions, so each is read once."""
    known = set(mdp.transitions.actions.table)
    pairs: dict[tuple[int, int], int] = {}
    kinds: dict[str, int] = {}
    distributions: list[dict[str, Number]] = []
    try:
        for entry in rows:
            state = _state(entry, mdp)
            if memory is None and entry.get("mode") is not None:
                raise InputError(f"it names the mode {entry['mode']}, but neither the policy nor the model has memory")
            mode = memory.mode_number(_name(entry, "mode")) if memory else 0
            if (mode, state) in pairs:
                raise InputError(f"the state {mdp.names[state]} is listed twice{' in one mode' if memory else ''}")
            if (kind := kinds.setdefault(repr(entry.get("actions")), len(kinds))) == len(distributions):
                with at_place(f"state {mdp.names[state]}"):
                    distributions.append(_distribution(_field(entry, "actions", dict), known))
            pairs[mode, state] = kind
    except InputError as error:
        raise InputError(f"choice {len(pairs) + 1}: {error}") from None
    modes, states = indices(mode for mode, _ in pairs), indices(state for _, state in pairs)
    listed, first = entries(offsets(indices(map(len, distributions))), indices(pairs.values()))
    actions = Column.of(action for own in distributions for action in own).take(listed)
    shares = Column.of(share for own in distributions for share in own.values()).take(listed)
    places = places_of(mdp.transitions, states[owner := owners(first)], actions)
    for wrong in np.flatnonzero(places == NONE)[:1].tolist():
        state, action = states.item(owner[wrong]), actions[wrong]
        cause = f"it has no action {action}{nearest(action, (choice.action for choice in mdp.choices[state]))}"
        raise InputError(f"choice {owner[wrong] + 1}: state {mdp.names[state]}: {cause}{_OTHER_MODEL}")
    order = np.lexsort((places, owner))
    used = order[np.array([share != 0 for share in shares.table], dtype=bool)[shares.codes[order]]]
    first = offsets(np.bincount(owner[used], minlength=len(pairs)))
    return PolicyTable(modes, states, first, places[used], shares.take(used).compact())


def _format(data: Any) -> int:
    if not isinstance(data, dict) or "format" not in data:
        raise InputError('this is not a policy, which is an object with "format" and "choices"')
    version = str(data["format"]).strip().removesuffix(".0")
    if not version.isdigit():
        raise InputError(f'"format" must be a whole number, not {version}')
    if version not in map(str, FORMATS):
        known = " and ".join(map(str, FORMATS))
        raise InputError(f"the policy has format {version}, and this pctlsynth reads formats {known}; try a later one")
    return int(version)


def _memory_from_json(data: Any, mdp: Mdp) -> tuple[Memory, dict[int, Number]]:
    """The memory, and the distribution of its first mode."""
    names = tuple(map(str, _field(data, "modes", list)))
    if len(set(names)) < len(names):
        raise InputError("a mode is listed twice")
    mode_number = Memory(names, 0).mode_number
    delta: dict[tuple[int, int], int] = {}
    for entry in _field(data, "delta", list):
        mode, state = mode_number(_name(entry, "mode")), _state(entry, mdp)
        if (mode, state) in delta:
            raise InputError(f"delta lists the state {mdp.names[state]} twice in mode {names[mode]}")
        delta[mode, state] = mode_number(_name(entry, "next"))
    changes = {(mode, state): following for (mode, state), following in delta.items() if following != mode}
    start = data["start"] if isinstance(data.get("start"), dict) else {_name(data, "start"): 1}
    first = {mode_number(name): number_from_json(share) for name, share in start.items()}
    _require_shares(list(first.values()))
    first = {mode: share for mode, share in first.items() if share != 0}
    return Memory(names, min(first), changes), first


def _distribution(actions: Mapping[str, Any], known: set[str]) -> dict[str, Number]:
    """The probability of each action, whose name is written as in the model."""
    shares = {spelt_as_in(action, known): number_from_json(written) for action, written in actions.items()}
    _require_shares(list(shares.values()))
    return shares


def _require_shares(shares: list[Number]) -> None:
    rationals = [share for share in shares if isinstance(share, Fraction)]
    if len(rationals) == len(shares):
        require_distribution(rationals)
    elif not sums_to_one(shares) or not all(to_exact(share) > 0 for share in shares if share != 0):
        raise InputError("the probabilities must be positive and sum to 1")


def _state(entry: Any, mdp: Mdp) -> int:
    name = _name(entry, "state")
    try:
        return mdp.state_number(name)
    except InputError as error:
        raise InputError(f"{error}{_OTHER_MODEL}") from None


def _name(entry: Any, key: str) -> str:
    value = entry.get(key) if isinstance(entry, dict) else None
    return str(value) if type(value) is int else str(_field(entry, key, str))


def _field(entry: Any, key: str, kind: type) -> Any:
    if not isinstance(entry, dict) or not isinstance(entry.get(key), kind):
        expected = _JSON_TYPES[kind]
        raise InputError(f'"{key}" must be given as {expected}')
    return entry[key]
