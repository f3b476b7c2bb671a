"""Models from Python objects."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from itertools import count
from operator import mul
from typing import Any

import numpy as np

from pyglue.core.arguments import TEXT, checked, checked_with, described
from pyglue.core.mdp import Mdp
from pyglue.core.parts import parts_of_states
from pyglue.core.spelling import name_of, nearest, read_number, show_fraction
from pyglue.core.starts import Initial, starting_in
from pyglue.core.validation import collector_paused, require_within_limit
from pyglue.errors import InputError, at_place
from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.readers.builder import Builder, Edges, Written
from pyglue.readers.floats import distributions
from pyglue.readers.stormpy_model import convert

Amount = int | float | str | Fraction
_SOURCE = "model"


@checked
def mdp_from_dict(
    transitions: Mapping[Any, Mapping[Any, Mapping[Any, Amount]]],
    initial: Hashable | Collection[Any] | Mapping[Any, Amount],
    labels: Mapping[Any, Iterable[Any]] | None = None,
    rewards: Mapping[str, Mapping[Any, Amount | Mapping[Any, Amount]]] | None = None,
    *,
    limits: Limits = DEFAULT_LIMITS,
) -> Mdp:
    """Build from `{state: {action: {successor: probability}}}`.

    `initial` is a state, a list of states in each of which the formula must hold, or `{state: probability}`.
    `labels` is `{label: states}`. `rewards` is `{name: {state: amount}}`, where an amount may be `{action: amount}`.
    """
    numbers: dict[Any, int] = defaultdict(count().__next__)
    edges = Edges()
    with collector_paused():
        for state, source in [(state, numbers[state]) for state in _mapping(transitions, "state: {...}")]:
            own = _mapping(transitions[state], "action: {...}", state)
            for rank, (action, row) in enumerate(zip(_distinct_names(own, "actions"), own.values(), strict=True)):
                row = _mapping(row, "successor: probability", state, action) or {state: 0}
                for target, written in zip(row, _written(row.values()), strict=True):
                    edges.add(source, rank, action, numbers[target], written)
    require_within_limit(_SOURCE, len(numbers), limits)
    names = _distinct_names(numbers, "states")

    def number(state: Any, user: str) -> int:
        if not _is_key(state, numbers):
            raise InputError(f"{_SOURCE}: {user}: there is no state {state!r}{nearest(name_of(state), names)}")
        return numbers[state]

    builder = Builder(_SOURCE, names, edges)
    start: Initial
    if isinstance(initial, Mapping):
        states = [number(state, "initial") for state in initial]
        start = builder.distribution(dict(zip(states, _written(initial.values()), strict=True)))
    else:
        is_one = isinstance(initial, tuple) or _is_key(initial, numbers)
        start = builder.initial({number(state, "initial") for state in ([initial] if is_one else _members(initial))})
    members = {
        name: frozenset(number(state, f"label {name}") for state in _members(own))
        for name, own in zip(_distinct_names(labels or {}, "labels"), (labels or {}).values(), strict=True)
    }
    amounts = {}
    for name, earned in (rewards or {}).items():
        items = [
            (number(state, f"reward {name}"), None if action is None else name_of(action), _as_text(amount))
            for state, own in _mapping(earned, "state: reward").items()
            for action, amount in (own.items() if isinstance(own, Mapping) else [(None, own)])
        ]
        amounts[name_of(name)] = builder.rewards_by_name(name, items)
    return starting_in(
        Mdp(names, 0, builder.transitions, members, amounts, parts=parts_of_states(list(numbers))), start
    )


@checked_with(labels=TEXT)
def mdp_from_networkx(
    graph: Any,
    initial: Hashable | Collection[Any] | Mapping[Any, Amount],
    *,
    action: str = "action",
    probability: str = "probability",
    labels: str = "labels",
    rewards: Mapping[str, Mapping[Any, Amount | Mapping[Any, Amount]]] | None = None,
    costs: str | Sequence[str] = (),
    limits: Limits = DEFAULT_LIMITS,
) -> Mdp:
    """Build from a DiGraph or MultiDiGraph. `action`, `probability` and `labels` name the attributes to read.

    An edge without a probability is certain. Without an action it is named after its target if it is certain,
    and else belongs to the action `step`. Each edge attribute in `costs` becomes a reward of that name.
    """
    if not hasattr(graph, "is_directed"):
        raise InputError(f"graph must be a networkx DiGraph or MultiDiGraph, not {described(graph)}")
    if not graph.is_directed():
        raise InputError(f"{_SOURCE}: the graph must be directed; graph.to_directed() gives each edge both ways")
    transitions: dict[Any, dict[Any, dict[Any, Amount]]] = {node: {} for node in graph}
    edges: dict[tuple[Any, Any], dict[Any, Any]] = defaultdict(dict)
    names = [costs] if isinstance(costs, str) else list(costs)
    for source, target, attributes in graph.edges(data=True):
        name = attributes.get(action, "step" if probability in attributes else target)
        row = transitions[source].setdefault(name, {})
        if target in row:
            raise InputError(f"{_SOURCE}: state {name_of(source)}, action {name}: two edges lead to {name_of(target)}")
        row[target], edges[source, name][target] = attributes.get(probability, 1), attributes
    members = defaultdict(list)
    for node, own in graph.nodes(data=labels, default=()):
        for label in _members(own) if own is not None else ():
            members[label].append(node)
    if both := [name for name in names if name in (rewards or {})]:
        raise InputError(f"{_SOURCE}: {both[0]} is given both in costs and in rewards")
    of_edges = {name: _mean_costs(name, edges, transitions) for name in names}
    mdp = mdp_from_dict(transitions, initial, members, {**(rewards or {}), **of_edges}, limits=limits)
    for name in names:
        is_mean = any(len({one.get(name, 0) for one in own.values()}) > 1 for own in edges.values())
        mdp.reward(name).is_mean = is_mean
    return mdp


def _mean_costs(
    name: str, edges: Mapping[tuple[Any, Any], Mapping[Any, Any]], transitions: Mapping[Any, Any]
) -> dict[Any, dict[Any, Fraction]]:
    """What each action costs, on average over its edges. An edge without the attribute costs nothing."""
    known = {key for own in edges.values() for attributes in own.values() for key in attributes}
    if name not in known:
        raise InputError(f"{_SOURCE}: costs: no edge has the attribute {name}{nearest(name, sorted(map(str, known)))}")
    costs: dict[Any, dict[Any, Fraction]] = defaultdict(dict)
    for (state, action), own in edges.items():
        with at_place(f"{_SOURCE}: state {name_of(state)}, action {name_of(action)}: {name}"):
            amounts = [read_number(_as_text(attributes.get(name, 0))) for attributes in own.values()]
            shares = [read_number(_as_text(transitions[state][action][target])) for target in own]
        costs[state][action] = sum(map(mul, amounts, shares), Fraction(0)) / (sum(shares) or 1)
    return costs


@checked
def mdp_from_stormpy(model: Any, *, limits: Limits = DEFAULT_LIMITS) -> Mdp:
    """Build from a sparse MDP or DTMC. Names come from its state valuations and choice labels, if it has them."""
    if not hasattr(model, "is_sparse_model"):
        raise InputError(f"model must be one that stormpy has built, not {described(model)}")
    with collector_paused():
        return convert(model, _SOURCE, limits, rounded=not model.is_exact)


def _is_key(thing: Any, mapping: Mapping[Any, int]) -> bool:
    try:
        return thing in mapping
    except TypeError:
        return False


def _members(things: Any) -> Iterable[Any]:
    """One thing may stand for the list of it."""
    return things if np.iterable(things) and not isinstance(things, str) else [things]


def _written(probabilities: Collection[Any]) -> Sequence[Written]:
    if any(isinstance(p, np.float32 | np.float16) for p in probabilities):
        with suppress(InputError, TypeError, ValueError):  # The builder says what is wrong, and where.
            return _from_narrow_floats(tuple(probabilities))
    return [float(str(p)) if isinstance(p, float | np.floating) else _as_text(p) for p in probabilities]


@lru_cache(maxsize=4096)
def _from_narrow_floats(probabilities: tuple[Any, ...]) -> list[str]:
    row = np.array(probabilities, dtype=np.float16 if np.float16 in map(type, probabilities) else np.float32)
    shares = iter(distributions(np.array([0, np.count_nonzero(row)]), row[row != 0], str))
    return [show_fraction(next(shares)) if p else "0" for p in row]


def _mapping(value: Any, shape: str, *keys: Any) -> Mapping[Any, Any]:
    if not isinstance(value, dict | Mapping):
        place = ", ".join(f"{kind} {name_of(key)}" for kind, key in zip(("state", "action"), keys, strict=False))
        raise InputError(f"{_SOURCE}: {place and f'{place}: '}expected a dict {{{shape}}}, not {value!r}")
    return value


def _distinct_names(things: Iterable[Any], kind: str) -> list[str]:
    named: dict[str, Any] = {}
    for thing in things:
        if (name := name_of(thing)) in named:
            raise InputError(f"{_SOURCE}: the {kind} {named[name]!r} and {thing!r} have the same name")
        named[name] = thing
    return list(named)


def _as_text(number: object) -> str:
    return show_fraction(number) if type(number) is int or isinstance(number, Fraction) else str(number)
