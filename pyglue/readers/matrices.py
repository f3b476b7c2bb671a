"""Models whose states and actions are integers: matrices, and Gymnasium's environments."""

import warnings
from collections.abc import Iterable, Mapping
from fractions import Fraction
from numbers import Real
from operator import index
from typing import Any, NamedTuple

import numpy as np

from pyglue.core.arguments import checked, checked_with, described
from pyglue.core.arrays import NONE, Column, Indices, Mask, indices, marks, offsets, partition
from pyglue.core.controller import NumberedMdp
from pyglue.core.digraph import reached
from pyglue.core.mdp import Labels, Mdp, Rewards, Transitions
from pyglue.core.spelling import name_of, read_number
from pyglue.core.starts import Initial, joined, starting_in
from pyglue.core.validation import (
    collector_paused,
    require_distribution,
    require_within_limit,
    warn_of_self_loops,
)
from pyglue.errors import InputError, InputWarning, at_place
from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.readers.builder import sums
from pyglue.readers.floats import Numbers, decimals, distributions

_REWARD = "reward"


@checked_with(rewards=None)
def mdp_from_arrays(
    P: Any,
    rewards: Any = None,
    *,
    initial: Any = 0,
    labels: Mapping[str, Any] | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Mdp:
    """Build from numpy or scipy matrices: `P[a][s, t]` is the probability that action a leads from state s to t.

    A row of zeros disables the action. `rewards` is `R[s]`, `R[s, a]` or `R[a][s, t]`, or a dict of those by name.
    `initial` is a state, a list of states, `{state: probability}`, or an array of floats with each state's probability.
    """
    matrices = _matrices(P, "P")
    size = matrices[0].shape[0]
    require_within_limit("P", size, limits)
    parts = [_nonzero(matrix) for matrix in matrices]
    states, targets, numbers = (np.concatenate(column) for column in zip(*parts, strict=True))
    actions = np.arange(len(parts)).repeat([len(part[0]) for part in parts])
    if len(stuck := np.flatnonzero(~marks(states, size))):
        warn_of_self_loops("P", str(stuck[0]), len(stuck))
    with collector_paused():
        model = _Model(size, _Outcomes(states, actions, targets, numbers), "P")
        named = rewards if isinstance(rewards, Mapping) else {} if rewards is None else {_REWARD: rewards}
        earned = {name_of(name): _rewards(model, own, len(matrices), f'reward "{name}"') for name, own in named.items()}
        masks = Labels(_labels(labels, size), size)
        mdp = NumberedMdp(list(map(str, range(size))), 0, model.transitions, masks, earned)
        return starting_in(mdp, _initial(initial, size))


@checked
def mdp_from_gymnasium(
    env: Any, labels: Mapping[str, Any] | None = None, *, initial: Any = None, limits: Limits = DEFAULT_LIMITS
) -> Mdp:
    """Build from an environment with a table `env.unwrapped.P`. `initial` replaces its start distribution.

    A step that ends the episode leads to an absorbing state, which has the labels of its observation.
    """
    env = getattr(env, "unwrapped", env)
    if not isinstance(table := getattr(env, "P", None), Mapping | list):
        raise InputError(f"env must be an environment with a transition table P, as FrozenLake, not {described(env)}")
    if getattr(env, "fickle_passenger", False):
        warnings.warn("env.P does not know that the passenger is fickle, so neither does the model", InputWarning, 3)
    require_within_limit("env.P", size := len(table), limits)
    with collector_paused():
        outcomes, amounts, ends = _steps(table)
        start = _initial(_own_start(env) if initial is None else initial, size)
        states, _, targets, _ = outcomes
        is_live = reached(states[~ends], targets[~ends], marks(indices(start), size))
        is_final = marks(targets[ends], size)
        copied = np.flatnonzero(is_final & is_live)
        copies = np.arange(size)
        copies[copied] = size + np.arange(len(copied))
        kept = (is_live | ~is_final)[states]
        outcomes = outcomes._replace(targets=np.where(ends, copies[targets], targets))
        model = _Model(size + len(copied), _Outcomes(*(column[kept] for column in outcomes)), "env.P")
        rewards = {_REWARD: model.expected(_amounts(amounts[kept], "env.P"))}
    names = [*map(str, range(size)), *(f"end({state})" for state in copied.tolist())]
    masks = Labels({name: np.append(mask, mask[copied]) for name, mask in _labels(labels, size).items()}, len(names))
    twins = dict(zip(copied.tolist(), copies[copied].tolist(), strict=True))
    return starting_in(NumberedMdp(names, 0, model.transitions, masks, rewards, ends=twins), start)


class _Outcomes(NamedTuple):
    """The transitions of a model, in any order. A successor may be repeated."""

    states: Indices
    actions: Indices
    targets: Indices
    probabilities: Numbers


class _Model:
    """A state without outcomes stays where it is, by the action 0, which earns nothing."""

    def __init__(self, size: int, outcomes: _Outcomes, source: str) -> None:
        self.given, stuck = outcomes, np.flatnonzero(~marks(outcomes.states, size))
        loops = _Outcomes(stuck, np.zeros_like(stuck), stuck, np.ones(len(stuck), outcomes.probabilities.dtype))
        states, actions, targets, numbers = (np.append(*pair) for pair in zip(outcomes, loops, strict=True))
        values, actions = np.unique(actions, return_inverse=True)
        self._order = order = ((states * len(values) + actions) * size + targets).argsort(kind="stable")
        states, actions, targets = states[order], actions[order], targets[order]
        begins = (np.diff(states, prepend=NONE) != 0) | (np.diff(actions, prepend=NONE) != 0)
        self._heads, self._choices = heads, choices = np.flatnonzero(begins), begins.cumsum() - 1

        def place(choice: int) -> str:
            return f"{source}: state {states[heads[choice]]}, action {values[actions[heads[choice]]]}"

        self._shares = shares = distributions(np.append(heads, len(states)), numbers[order], place)
        is_new = begins | (np.diff(targets, prepend=NONE) != 0)
        self.transitions = Transitions(
            offsets(np.bincount(states[heads], minlength=size)),
            Column(list(map(str, values.tolist())), actions[heads].astype(np.int32)),
            offsets(np.bincount(choices[is_new])),
            targets[is_new],
            shares if is_new.all() else sums(is_new.cumsum() - 1, shares, int(is_new.sum())),
        )

    def of_choices(self, amounts: Column[Fraction]) -> Rewards:
        """From an amount for each given outcome, which is the same throughout a choice."""
        return Rewards(self.transitions.first_choice, self._sorted(amounts).take(self._heads).compact())

    def expected(self, amounts: Column[Fraction]) -> Rewards:
        """From an amount for each given outcome."""
        amounts, shares = self._sorted(amounts), self._shares
        examples, codes = partition([amounts.codes, shares.codes], len(shares))
        products = [a * p for a, p in zip(amounts.take(examples), shares.take(examples), strict=True)]
        means = sums(self._choices, Column(products, codes), len(self._heads))
        differ = bool((amounts.codes != amounts.codes[self._heads][self._choices]).any())
        return Rewards(self.transitions.first_choice, means, is_mean=differ)

    def _sorted(self, amounts: Column[Fraction]) -> Column[Fraction]:
        return joined(amounts, Column.of([Fraction(0)])).take(np.minimum(self._order, len(amounts)))


def _steps(table: Any) -> tuple[_Outcomes, Numbers, Mask]:
    """The possible outcomes in an environment's table, the reward of each, and whether it ends the episode."""
    rows, place = [], "env.P"
    try:
        for state, own in _items(table):
            place = f"env.P[{state!r}]"
            for action, listed in _items(own):
                place = f"env.P[{state}][{action}]"
                possible = [(p, index(target), amount, bool(ends)) for p, target, amount, ends, *_ in listed if p != 0]
                if len(listed) and not possible:
                    raise InputError(f"{place}: the probabilities sum to 0, not to 1")
                rows += [(index(state), index(action), *outcome) for outcome in possible]
    except (TypeError, ValueError):
        shape = "integer states and actions, each with a list of (probability, next state, reward, terminated)"
        raise InputError(f"{place}: expected {shape}") from None
    if not rows:
        raise InputError("env.P has no transitions")
    states, actions, numbers, targets, amounts, ends = zip(*rows, strict=True)
    sources, successors = (_states(column, len(table), "env.P") for column in (states, targets))
    outcomes = _Outcomes(sources, indices(actions), successors, _numbers(numbers, "env.P"))
    return outcomes, _numbers(amounts, "env.P"), np.array(ends)


def _items(table: Any) -> Iterable[tuple[Any, Any]]:
    return table.items() if isinstance(table, Mapping) else enumerate(table)


def _own_start(env: Any) -> Numbers:
    for name in ("initial_state_distrib", "isd"):
        if hasattr(env, name):
            shares = _numbers(getattr(env, name), f"env.{name}")
            return shares if shares.dtype.kind == "f" else shares.astype(float)
    raise InputError("the environment has no initial_state_distrib; say where it starts, as in initial=0")


def _numbers(given: Any, name: str) -> Numbers:
    try:
        array = np.asarray(given)
        if array.dtype.kind in "biuf":
            return array
        if array.dtype == object and all(isinstance(one, Real) for one in array.flat):
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name}: expected an array of numbers, not {described(given)}")


def _is_sparse(matrix: Any) -> bool:
    return hasattr(matrix, "tocsr")


def _holds_matrices(given: Any) -> bool:
    if isinstance(given, np.ndarray) and (given.dtype != object or given.ndim != 1):
        return given.ndim == 3 and len(given) > 0
    return isinstance(given, list | tuple | np.ndarray) and len(given) > 0 and getattr(given[0], "ndim", 0) == 2


def _matrices(given: Any, name: str) -> list[Any]:
    """A matrix for each action. A single matrix means that there is one action."""
    if not _is_sparse(given) and not _holds_matrices(given):
        given = _numbers(given, name)
    listed = given if _holds_matrices(given) else [given]
    matrices = [one if _is_sparse(one) else _numbers(one, name) for one in listed]
    shapes = list(dict.fromkeys(matrix.shape for matrix in matrices))
    if len(shapes) > 1 or len(shape := shapes[0]) != 2 or not shape[0] == shape[1] > 0:
        is_by_state = len(shapes[0]) == 2 and shapes[0][1] == len(matrices)
        advice = f"; for {name}[state, action, successor] give {name}.transpose(1, 0, 2)" if is_by_state else ""
        found = " and ".join(map(str, shapes[:2]))
        raise InputError(f"{name}: expected a square matrix of one size for each action, not the shape {found}{advice}")
    return matrices


def _nonzero(matrix: Any) -> tuple[Indices, Indices, Numbers]:
    if not _is_sparse(matrix):
        rows, columns = matrix.nonzero()
        return rows, columns, matrix[rows, columns]
    listed = matrix.tocoo()
    kept = listed.data != 0
    return listed.row[kept].astype(np.int64), listed.col[kept].astype(np.int64), _numbers(listed.data[kept], "P")


def _rewards(model: _Model, given: Any, count: int, name: str) -> Rewards:
    (states, actions, targets, _), size = model.given, len(model.transitions)
    if _is_sparse(given) and given.shape != (size, size):
        given = given.toarray()
    if not _is_sparse(given) and not _holds_matrices(given):
        given = _numbers(given, name)
    shape = (len(given), *given[0].shape) if _holds_matrices(given) else given.shape
    if shape == (size,):
        own = _amounts(given, name)
        return Rewards(model.transitions.first_choice, own.take(model.transitions.owner), own)
    if shape == (size, count):
        return model.of_choices(_amounts(_entries(given, states, actions), name))
    if shape != (count, size, size) and (count, *shape) != (1, size, size):
        expected = f"{(size,)} by state, {(size, count)} by state and action, or {(count, size, size)} by transition"
        raise InputError(f"{name}: expected the shape {expected}, not {shape}")
    own_outcomes = ((matrix, actions == action) for action, matrix in enumerate(_matrices(given, name)))
    parts = [_entries(matrix, states[own], targets[own]) for matrix, own in own_outcomes if own.any()]
    return model.expected(_amounts(np.concatenate(parts or [np.zeros(0)]), name))


def _entries(matrix: Any, rows: Indices, columns: Indices) -> Numbers:
    return np.asarray((matrix.tocsr() if _is_sparse(matrix) else matrix)[rows, columns]).ravel()


def _amounts(numbers: Numbers, name: str) -> Column[Fraction]:
    for wrong in numbers[~np.isfinite(numbers)][:1]:
        raise InputError(f"{name}: a reward must be finite, not {wrong}")
    return decimals(numbers)


def _states(given: Any, size: int, name: str) -> Indices:
    """The states that are given as one number, as a list of numbers, or as a truth value for each state."""
    try:
        states = np.asarray(list(given) if np.iterable(given) else [given])
    except ValueError:
        states = np.array([None])
    if states.dtype == bool and states.shape == (size,):
        return np.flatnonzero(states)
    if states.ndim != 1 or (len(states) and states.dtype.kind not in "iu"):
        raise InputError(f"{name}: expected states, which are integers, not {described(given)}")
    for wrong in states[(states < 0) | (states >= size)][:1]:
        raise InputError(f"{name}: there is no state {wrong}; the states are 0 to {size - 1}")
    return states.astype(np.int64)


def _labels(labels: Mapping[str, Any] | None, size: int) -> dict[str, Mask]:
    return {name_of(name): marks(_states(own, size, f"label {name}"), size) for name, own in (labels or {}).items()}


def _initial(given: Any, size: int) -> Initial:
    if isinstance(given, Mapping):
        states = _states(given.keys(), size, "initial")
        if not any(isinstance(share, float | np.floating) for share in given.values()):
            return dict(zip(states.tolist(), _exact_distribution(given.values()), strict=True))
        shares = _numbers(list(given.values()), "initial")
    elif isinstance(given, list | tuple | np.ndarray) and (shares := _numbers(given, "initial")).dtype.kind == "f":
        states = np.arange(size if shares.size else 0)
    else:
        states = _states(given, size, "initial")
        if not 0 < len(states) == len(set(listed := indices(states).tolist())):
            raise InputError("initial: expected one or more different states; probabilities must be floats")
        return list(listed)
    if shares.shape != states.shape:
        raise InputError(f"initial: expected {len(states)} probabilities, not the shape {shares.shape}")
    states, shares = states[shares != 0], shares[shares != 0]
    exact = distributions(np.array([0, len(states)]), shares, lambda _: "initial")
    return dict(zip(states.tolist(), exact, strict=True))


def _exact_distribution(written: Iterable[object]) -> list[Fraction]:
    with at_place("initial"):
        shares = [read_number(str(share)) for share in written]
        require_distribution(shares)
    return shares
