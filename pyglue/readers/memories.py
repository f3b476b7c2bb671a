"""The memories that `--memory` can name, and those written as mode, start and delta facts."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from pyglue.core.arguments import checked
from pyglue.core.arrays import Column, Indices, indices
from pyglue.core.exploring import explore
from pyglue.core.graphs import components
from pyglue.core.mdp import Mdp
from pyglue.core.memory import Memory
from pyglue.core.observation import first_states
from pyglue.core.spelling import natural_order, nearest, straightened
from pyglue.core.starts import added_state, initial_states
from pyglue.core.validation import collector_paused, require_within_limit
from pyglue.errors import InputError
from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.readers.asp_facts import Facts, read_facts
from pyglue.readers.terms import model_facts, state_terms, term

MEMORY_VOCABULARY = [("mode", 1), ("start", 2), ("delta", 3)]
_Mode = tuple[int, ...]
_LABEL = re.compile(r'"[^"]*"|(?:[^,\s()]|\([^()]*\))+')


@checked
def with_memory(mdp: Mdp, spec: str | Path, limits: Limits = DEFAULT_LIMITS) -> Mdp:
    """The model with the memory `last:K`, `seen:a,b` or that of an ASP file, in place of its own."""
    kind, _, argument = spec.partition(":") if isinstance(spec, str) else ("", "", "")
    with collector_paused():
        if kind == "last":
            memory = _last_states(mdp, argument, limits)
        elif kind == "seen":
            memory = _seen_labels(mdp, argument, limits)
        elif Path(spec).suffix or Path(spec).exists():
            memory = _from_file(Path(spec), mdp, limits)
        elif spec == "auto":
            raise InputError(
                'the memory "auto" depends on the formula; pass memory="auto" to solve, explain or tradeoff'
            )
        else:
            raise InputError(f"unknown memory {spec}; give last:K, seen:a,b or a file of mode, start and delta facts")
    return replace(mdp, memory=memory)


def _last_states(mdp: Mdp, argument: str, limits: Limits) -> Memory:
    """A mode lists what was observed in the states that were left most recently, the oldest first."""
    if not re.fullmatch(r"\s*[0-9]{1,3}\s*", argument):
        raise InputError(
            f"memory last:{argument}: the number of states must be a whole number below 1000, as in last:2"
        )
    length = int(argument)
    letters, states = _observed(mdp)
    modes, delta = explored_modes(mdp, letters, lambda mode, state: (*mode, state)[-length:] if length else (), limits)
    names = tuple(_name("last", [states[state] for state in mode]) for mode in modes)
    again = partial(_last_states, argument=argument, limits=limits)
    return Memory(names, 0, delta, explore=again, remembers_observations=length > 0)


def _observed(mdp: Mdp) -> tuple[Indices, list[str]]:
    """For each state the first of those that shared observations link it with, and a term for what it shows."""
    states, own, first = state_terms(mdp), mdp.observations, first_states(mdp)
    if not own:
        return np.arange(len(states)), states
    ones, others = indices(s for s in own for _ in own[s]), indices(first[name] for s in own for name in own[s])
    linked = components(np.append(ones, others), np.append(others, ones), len(states))
    _, firsts, classes = np.unique(linked, return_index=True, return_inverse=True)
    return firsts[classes], [term(own[s][0]) if s in own else f"state({name})" for s, name in enumerate(states)]


def _seen_labels(mdp: Mdp, argument: str, limits: Limits) -> Memory:
    """A mode lists the labels of the states that have been left."""
    labels = list(dict.fromkeys(label.strip('"') for label in _LABEL.findall(straightened(argument))))
    if not labels:
        raise InputError("memory seen: name at least one label, as in seen:a,b")
    for label in labels:
        if label not in mdp.labels:
            raise InputError(f"memory seen:{argument}: the model has no label {label}{nearest(label, mdp.labels)}")
    letters = Column.of(zip(*(mdp.label(label).tolist() for label in labels), strict=True))

    def after(mode: _Mode, letter: int) -> _Mode:
        return tuple(place for place, holds in enumerate(letters.table[letter]) if holds or place in mode)

    modes, delta = explored_modes(mdp, letters.codes, after, limits)
    names = tuple(_name("seen", [term(labels[place]) for place in mode]) for mode in modes)
    return Memory(names, 0, delta, explore=partial(_seen_labels, argument=argument, limits=limits))


def explored_modes(
    mdp: Mdp, letters: Indices, after: Callable[[_Mode, int], _Mode], limits: Limits
) -> tuple[list[_Mode], dict[tuple[int, int], int]]:
    """The modes that can be reached from the empty one, and their changes. A mode sees only a state's letter."""
    contents: list[_Mode] = [()]
    numbers, delta = {contents[0]: 0}, dict[tuple[int, int], int]()
    size, transitions, reached = len(mdp.names), mdp.transitions, 0

    def number_after(key: int) -> int:
        if (content := after(contents[key // size], key % size)) not in numbers:
            numbers[content] = len(contents)
            contents.append(content)
        return numbers[content]

    def successors(pairs: Indices) -> Indices:
        nonlocal reached
        require_within_limit("the memory", reached := reached + len(pairs), limits, "pairs of a mode and a state")
        modes, states = np.divmod(pairs, size)
        steps = Column.of((modes * size + letters[states]).tolist())
        following = indices(map(number_after, steps.table))[steps.codes]
        changed = following != modes
        keys = zip(modes[changed].tolist(), states[changed].tolist(), strict=True)
        delta.update(zip(keys, following[changed].tolist(), strict=True))
        edges, first = transitions.leaving(states)
        targets: Indices = np.sort(following.repeat(first[1:] - first[:-1]) * size + transitions.targets[edges])
        return targets.compress(np.append(True, targets[1:] != targets[:-1]))

    explore(indices(initial_states(mdp)), successors)
    return contents, delta


def _name(kind: str, members: list[str]) -> str:
    return f"{kind}({','.join(members)})" if members else "none"


def _from_file(path: Path, mdp: Mdp, limits: Limits) -> Memory:
    facts = read_facts(path, MEMORY_VOCABULARY, {}, limits, given=model_facts(mdp))
    states = {name: state for state, name in enumerate(state_terms(mdp)) if state != added_state(mdp)}
    memory = memory_from_facts(facts, states, initial_states(mdp), path, limits)
    if memory is None:
        raise InputError(f"{path}: a memory needs at least one fact mode(M)")
    return memory


def memory_from_facts(
    facts: Facts, states: Mapping[str, int], initial: Sequence[int], path: Path, limits: Limits
) -> Memory | None:
    names = tuple(sorted({mode for (mode,) in facts["mode", 1]}, key=natural_order))
    modes = {name: mode for mode, name in enumerate(names)}
    require_within_limit(str(path), len(modes) * len(states), limits, "pairs of a mode and a state")

    def numbered(predicate: str, *kinds: str) -> list[list[int]]:
        tables = [modes if kind == "mode" else states for kind in kinds]
        for fact in facts[predicate, len(kinds)]:
            for name, kind, table in zip(fact, kinds, tables, strict=True):
                if name not in table:
                    advice = nearest(name, table) or f"; declare it with mode({name})"
                    raise InputError(f"{path}: {predicate}({','.join(fact)}): the model has no {kind} {name}{advice}")
        return sorted(
            [table[n] for n, table in zip(fact, tables, strict=True)] for fact in facts[predicate, len(kinds)]
        )

    starts: dict[int, set[int]] = {state: set() for state in initial}
    for state, mode in numbered("start", "state", "mode"):
        starts.get(state, set()).add(mode)
    delta: dict[tuple[int, int], int] = {}
    for mode, state, following in numbered("delta", "mode", "state", "mode"):
        if delta.setdefault((mode, state), following) != following:
            raise InputError(
                f"{path}: leaving state {list(states)[state]} in mode {names[mode]} gives both "
                f"{names[delta[mode, state]]} and {names[following]}; delta must give one mode"
            )
    if not names:
        return None
    first = starts[initial[0]]
    for state, own in starts.items() if len(names) > 1 else ():
        if len(own) != 1:
            raise InputError(f"{path}: exactly one fact start({list(states)[state]},M) is needed, not {len(own)}")
        if own != first:
            raise InputError(
                f"{path}: {list(states)[initial[0]]} starts in mode {names[min(first)]} and {list(states)[state]} in "
                f"{names[min(own)]}; start all in one mode, and let delta tell them apart"
            )
    changes = {(mode, state): following for (mode, state), following in delta.items() if following != mode}
    return Memory(names, min(first, default=0), changes)
