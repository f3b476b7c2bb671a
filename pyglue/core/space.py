"""Policy states: the pairs of a mode and a state, numbered, with the moves between them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from pyglue.core.arrays import NONE, Column, Floats, Indices, Mask, entries, indices, marks, offsets, owners
from pyglue.core.digraph import search
from pyglue.core.exploring import Edges, explore, explore_pairs
from pyglue.core.mdp import Mdp, Transitions
from pyglue.core.memory import Memory
from pyglue.core.numbers import Number
from pyglue.core.observation import spread
from pyglue.core.policy import Policy, PolicyState, PolicyTable, marginal
from pyglue.errors import LimitError
from pyglue.limits import Limits
from pyglue.logic.formulas import Formula
from pyglue.logic.remainders import Spending

Move = tuple[int, int]
"""A policy state and the place of one of its moves. In arrays, the moves of all policy states are numbered through."""
Support = Mapping[int, Sequence[int]]
"""For each policy state the moves that have a positive probability."""
Distributions = Mapping[int, Mapping[int, Number]]
"""For each policy state those probabilities. A policy may do anything in a state that it leaves out."""


@dataclass(eq=False)
class PolicySpace:
    """With a given memory a move is an action. Where the memory is sought it is an action and a next mode."""

    mdp: Mdp
    memory: Memory | None
    modes: Indices
    states: Indices
    initial: int
    moves: Transitions
    """As `Mdp.choices`, but the successors are policy states."""
    choices: Indices
    """For each move its action, among the choices of all states of the MDP."""
    guesses_modes: bool = False

    @classmethod
    def of(cls, mdp: Mdp, limits: Limits) -> "PolicySpace":
        return cls.with_memory(mdp, mdp.memory, limits)

    @classmethod
    def with_memory(
        cls,
        mdp: Mdp,
        memory: Memory | None,
        limits: Limits,
        draws: Mapping[PolicyState, Sequence[int]] | None = None,
        only: Callable[[Indices, Indices], Indices] | None = None,
    ) -> "PolicySpace":
        """In the policy states of `draws` the policy picks the next mode too, among those given.

        `only` gives the one choice, or NONE, that is of interest in each mode and state. The others then lead nowhere.
        """
        model, size = mdp.transitions, len(mdp.names)
        if memory is None:
            states = np.arange(size)
            return cls(mdp, None, np.zeros_like(states), states, mdp.initial, model, np.arange(len(model.actions)))

        def next_modes(keys: Indices) -> tuple[Indices, Indices]:
            """The number of next modes of each policy state, and all those modes in one array."""
            following, copies = memory.after_each(*np.divmod(keys, size)), np.ones_like(keys)
            drawing = {
                place: own for (m, s), own in (draws or {}).items() for place in np.flatnonzero(keys == m * size + s)
            }
            copies[list(drawing)] = list(map(len, drawing.values()))
            following, first = following.repeat(copies), offsets(copies)
            for place, own in drawing.items():
                following[first[place] : first[place + 1]] = own
            return copies, following

        def successors(keys: Indices) -> Edges:
            copies, following = next_modes(keys)
            edges, first = model.leaving((keys % size).repeat(copies))
            targets = (following * size).repeat(np.diff(first)) + model.targets[edges]
            if only:
                sources = keys.repeat(copies).repeat(np.diff(first))
                choice = only(*np.divmod(keys, size)).repeat(copies).repeat(np.diff(first))
                is_other = (edges < model.first_edge[choice]) | (edges >= model.first_edge[choice + 1])
                targets = np.where(is_other & (choice != NONE), sources, targets)
            return targets, first[offsets(copies)]

        start = indices([memory.start * size + mdp.initial])
        keys, targets = explore_pairs(start, successors, size, partial(_require_few, limits=limits))
        (modes, states), copies = np.divmod(keys, size), next_modes(keys)[0]
        choices, first = entries(model.first_choice, states.repeat(copies))
        return cls(mdp, memory, modes, states, 0, model.select(first[offsets(copies)], choices, targets[1:]), choices)

    @classmethod
    def with_modes_after(
        cls, mdp: Mdp, after: Callable[[Indices, Indices], Indices], names: Callable[[], Iterable[str]], limits: Limits
    ) -> "PolicySpace":
        """`after` gives the mode that follows each mode and choice, so the memory can count what the actions spend.

        Mode 0 is the start. The `names` are asked for last. Each policy lists the changes of mode that it makes.
        """
        model, size, count = mdp.transitions, len(mdp.names), 0

        def successors(keys: Indices) -> Indices:
            nonlocal count
            _require_few(count := count + len(keys), limits)
            choices, first = entries(model.first_choice, keys % size)
            edges, first_edge = entries(model.first_edge, choices)
            following = after((keys // size).repeat(np.diff(first)), choices)
            return np.asarray(following.repeat(np.diff(first_edge)) * size + model.targets[edges])

        keys, targets = explore(indices([mdp.initial]), successors)
        modes, states = np.divmod(keys, size)
        choices, first = entries(model.first_choice, states)
        return cls(mdp, Memory(tuple(names()), 0), modes, states, 0, model.select(first, choices, targets[1:]), choices)

    @classmethod
    def with_free_modes(cls, mdp: Mdp, count: int, limits: Limits) -> "PolicySpace":
        model, size = mdp.transitions, len(mdp.names)
        _require_few(count * size, limits)
        modes, states = np.divmod(np.arange(count * size), size)
        choices, first = entries(model.first_choice, states.repeat(count))
        edges, first_edge = entries(model.first_edge, choices)
        following = (owners(first) % count)[owners(first_edge)]
        moves = model.select(first[::count], choices, following * size + model.targets[edges])
        memory = Memory(tuple(f"m{mode}" for mode in range(count)), 0)
        return cls(mdp, memory, modes, states, mdp.initial, moves, choices, guesses_modes=True)

    def __len__(self) -> int:
        return len(self.states)

    @property
    def mode_count(self) -> int:
        return len(self.memory.modes) if self.memory else 1

    @cached_property
    def pairs(self) -> list[PolicyState]:
        return list(zip(self.modes.tolist(), self.states.tolist(), strict=True))

    @cached_property
    def numbers(self) -> dict[PolicyState, int]:
        return {pair: q for q, pair in enumerate(self.pairs)}

    def has_choice(self, q: int) -> bool:
        return bool(self.moves.counts.item(q) > 1)

    def number(self, q: int, move: int) -> int:
        return int(self.moves.first_choice.item(q)) + move

    def choice(self, q: int, move: int) -> int:
        """The place of a move's action among the choices of the MDP's state."""
        return int(move % self.mdp.transitions.counts[self.states[q]])

    def next_modes(self, moves: Indices) -> Indices:
        return self.modes[self.moves.targets[self.moves.first_edge[moves]]]

    def rewards(self, name: str | None, goal: Formula) -> Column[Fraction]:
        """What each move earns, in a step that counts, for an R with this name and goal."""
        return self.mdp.costs.amounts(name, goal).take(self.choices)

    def spendings(self, names: Iterable[str | None]) -> Column[Spending]:
        """What each move earns of these rewards, in the units that reward bounds count."""
        return self.mdp.costs.budgets.spendings(names).take(self.choices)

    def name(self, q: int) -> str:
        state = self.mdp.names[self.states[q]]
        return f"<{self.memory.modes[self.modes[q]]}, {state}>" if self.memory else state

    def edges(self, used: Mask) -> tuple[Indices, Indices]:
        """The sources and targets of the edges of some moves."""
        edges, first = entries(self.moves.first_edge, moves := np.flatnonzero(used))
        return self.moves.owner[moves].repeat(np.diff(first)), self.moves.targets[edges]

    def reached(self, used: Mask, starts: Mask | None = None) -> Indices:
        """The policy states that these moves lead to, by default from the initial one, nearest first."""
        return search(*self.edges(used), marks(indices([self.initial]), len(self)) if starts is None else starts)

    def used(self, support: Support | Distributions) -> Mask:
        return marks(indices(self.number(q, move) for q in support for move in support[q]), len(self.choices))

    def weights(self, distributions: Distributions) -> Floats:
        weights = np.zeros(len(self.choices))
        weights[self.used(distributions)] = shares_of(distributions).floats
        return weights

    def policy(self, distributions: Distributions) -> Policy:
        return self.policy_using(self.used(distributions), shares_of(distributions))

    def policy_using(self, used: Mask, shares: Column[Number]) -> Policy:
        """The policy that gives each used move its share. It lists the states nearest to the start first."""
        moves, memory, model = np.flatnonzero(used), self.memory, self.mdp.transitions
        owner = self.moves.owner[moves]
        draws: dict[PolicyState, dict[tuple[int, int], Number]] = defaultdict(dict)
        if memory and (picking := self._picks_mode[owner]).any():
            following, delta = self.next_modes(moves), dict(memory.delta)
            for place in np.flatnonzero(picking).tolist():
                q, move = int(owner[place]), int(moves[place])
                draws[self.pairs[q]][self.choice(q, move - self.number(q, 0)), int(following[place])] = shares[place]
            for pair in [pair for pair, own in draws.items() if len({mode for _, mode in own}) == 1]:
                delta[pair] = min(draws.pop(pair))[1]
            memory = replace(memory, delta={pair: mode for pair, mode in delta.items() if mode != pair[0]})
        counts, nearest = np.bincount(owner, minlength=len(self)), self.reached(used)
        if memory and self.mdp.observations and memory is not self.mdp.memory:
            memory = spread(self.mdp, memory, (self.pairs[q] for q in nearest.tolist()))
        order = np.append(nearest, np.flatnonzero(~marks(nearest, len(self))))
        listed = order[(counts[order] > 0) & (model.counts[self.states[order]] > 1)]
        rows, first = entries(offsets(counts), listed)
        places = self.choices[moves[rows]] - model.first_choice[self.states[owner[rows]]]
        table = PolicyTable(self.modes[listed], self.states[listed], first, places, shares.take(rows))
        if not draws:
            return Policy(self.mdp, memory, table)
        return Policy(self.mdp, memory, {**table, **{pair: marginal(own) for pair, own in draws.items()}}, dict(draws))

    @cached_property
    def _picks_mode(self) -> Mask:
        """The policy states in which the move tells the next mode, and not the memory."""
        assert self.memory
        owner, by_memory = self.moves.owner, self.memory.after_each(self.modes, self.states)
        return marks(owner[self.next_modes(np.arange(len(owner))) != by_memory[owner]], len(self))


def shares_of(distributions: Distributions) -> Column[Number]:
    return Column.of(share for q in sorted(distributions) for _, share in sorted(distributions[q].items()))


def _require_few(pairs: int, limits: Limits) -> None:
    if pairs > limits.states:
        raise LimitError(f"model and memory have more than {limits.states} policy states; raise --max-states")
