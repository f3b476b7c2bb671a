"""Mealy machines: the tables of finite-memory schedulers, and the policies that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyglue.core.arrays import NONE, Floats, Indices, Mask, entries, indices, offsets, owners
from pyglue.core.graphs import expected_visits
from pyglue.core.memory import Memory
from pyglue.core.policy import PolicyState, Steps
from pyglue.core.space import PolicySpace
from pyglue.limits import Limits
from pyglue.search.steering import tuning
from pyglue.search.steering.pace import steps_by_choices
from pyglue.search.steering.promptness import Mixture

_COLUMNS = ("modes", "states", "moves", "following", "shares")


@dataclass(frozen=True, eq=False)
class MealyMachine:
    """A table whose entries say: in this mode and policy state, take this move and go on in that mode.

    The machine starts in mode 0. Entries are sorted by mode and state. If several have the same mode and state, one
    is drawn by their `shares`. Where there is no entry, or its move or next mode is NONE, any will do.
    """

    space: PolicySpace
    names: Sequence[str]
    """The name of a mode says what is left to do."""
    modes: Indices
    states: Indices
    moves: Indices
    following: Indices
    shares: Floats
    countdown: Mixture = field(default=(), kw_only=True)
    """The schedulers that the machine stands for, if its modes count the steps of a bounded formula."""

    @property
    def steps(self) -> Steps | None:
        """The expected steps, taken from the `countdown`. Measuring the policy would need a far larger product."""
        total = 0.0
        for share, vertex in self.countdown:
            if not (steps := steps_by_choices(vertex.relaxation, vertex.quotient.scheduler(vertex.policy))):
                return None
            total += share * steps.expected
        return Steps(total)

    @cached_property
    def keys(self) -> Indices:
        """The mode and the state of each entry as one number, which sorts as the entries do."""
        return self.modes.astype(np.int64) * len(self.space) + self.states

    def entry(self, modes: Indices, states: Indices) -> Indices:
        """The first entry for each pair of a mode and a policy state, or NONE."""
        keys = modes.astype(np.int64) * len(self.space) + states
        places = self.keys.searchsorted(keys)
        found = self.keys.take(places, mode="clip") == keys if len(self.keys) else False
        return np.where((modes != NONE) & found, places, NONE)

    def taking(self, kept: Indices | Mask) -> "MealyMachine":
        """The machine with only these entries."""
        return replace(self, **{column: getattr(self, column)[kept] for column in _COLUMNS})

    def as_policy(self, limits: Limits, *, alone: bool = False) -> tuple[PolicySpace, Floats]:
        """The policy space that has the machine's modes as its memory, and the machine's weights for its moves.

        The machine's own space must have no memory. `alone` says that no other policy will be sought in the new
        space, which may then leave out the policy states that the machine does not reach.
        """
        model, first = self.space.mdp.transitions, self.entry(self.modes, self.states)
        following = np.where(self.following == NONE, self.modes, self.following)
        # Where the next mode is drawn, the new space has a copy of the state's moves for each mode that can follow.
        copy, draws = np.zeros_like(first), dict[PolicyState, list[int]]()
        for entry in np.unique(first[following != following[first]]).tolist():
            next_modes, copy[first == entry] = np.unique(following[first == entry], return_inverse=True)
            draws[int(self.modes[entry]), int(self.states[entry])] = next_modes.tolist()
        is_cut = alone and len(self.names) * len(model) > tuning.MOST_UNREACHED_POLICY_STATES
        memory, used = self._memory(following), self._sole_moves if is_cut else None
        space = PolicySpace.with_memory(self.space.mdp, memory, limits, draws, used)

        entry_of_state = self.entry(space.modes, space.states)
        is_listed, state_of_entry = entry_of_state != NONE, np.full(len(first), NONE)
        state_of_entry[entry_of_state[is_listed]] = np.flatnonzero(is_listed)
        states = state_of_entry[first]
        places = copy * model.counts[self.states] + self.moves - model.first_choice[self.states]
        weights, kept = np.zeros(len(space.choices)), states != NONE
        np.add.at(weights, space.moves.first_choice[states[kept]] + places[kept], self.shares[kept])
        weights[space.moves.first_choice[:-1][~is_listed]] = 1
        return space, weights

    def projected(self) -> Floats:
        """Weights for the moves of the machine's own space: how often it takes each. Some states may get none."""
        machine, moves = self.taking(self.moves != NONE), self.space.moves
        used = np.bincount(machine.moves, machine.shares, len(moves.actions)).astype(float)
        if np.count_nonzero(used) == len(np.unique(machine.states)):
            return (used > 0).astype(float)  # All modes agree.
        # The machine induces a Markov chain, in which the first entry of a mode and a state stands for that pair.
        first = machine.entry(machine.modes, machine.states)
        edges, first_edge = entries(moves.first_edge, machine.moves)
        entry = owners(first_edge)
        targets = machine.entry(machine.following[entry], moves.targets[edges])
        probabilities, kept = machine.shares[entry] * moves.probabilities.floats[edges], targets != NONE
        start = machine.keys == self.space.initial
        visits = expected_visits(first[entry][kept], targets[kept], probabilities[kept], start)
        # An entry that is never reached still gives its state a move.
        return np.bincount(machine.moves, np.maximum(visits[first], 1e-200) * machine.shares, len(used)).astype(float)

    def _memory(self, following: Indices) -> Memory | None:
        if len(self.names) <= 1:
            return None
        changes = np.column_stack([self.modes, self.states, following])[following != self.modes].tolist()
        return Memory(tuple(self.names), 0, {(mode, state): after for mode, state, after in changes})

    def _sole_moves(self, modes: Indices, states: Indices) -> Indices:
        """The move in each mode and state: NONE where it is drawn, and the state's first where there is no entry."""
        found, sole = self.entry(modes, states), self._move_if_sure
        return np.where(found == NONE, self.space.mdp.transitions.first_choice[states], sole[found])

    @cached_property
    def _move_if_sure(self) -> Indices:
        return np.append(np.where(self.shares == 1, self.moves, NONE), NONE)


def disjoint_union(machines: Sequence[MealyMachine]) -> tuple[MealyMachine, Indices]:
    """One table with the modes of all the machines, and the number at which the modes of each begin and end."""
    first_mode = offsets(indices(len(machine.names) for machine in machines))
    shifted = [
        replace(one, modes=one.modes + first, following=np.where(one.following == NONE, NONE, one.following + first))
        for one, first in zip(machines, first_mode[:-1].tolist(), strict=True)
    ]
    columns = (np.concatenate([getattr(machine, column) for machine in shifted]) for column in _COLUMNS)
    return MealyMachine(machines[0].space, [name for one in machines for name in one.names], *columns), first_mode


def mixed(machines: Sequence[MealyMachine], shares: Sequence[float]) -> MealyMachine:
    """A machine that draws one of these in its first step, together with that one's first move, and then follows it."""
    space, count = machines[0].space, len(machines)
    plans = [replace(one, names=[f"plan {n}: {name}" for name in one.names]) for n, one in enumerate(machines, 1)]
    start_modes, initial = np.zeros(count, dtype=np.int64), np.full(count, space.initial)
    unknown = np.full(count, NONE)
    start = MealyMachine(space, ["start"], start_modes, initial, unknown, unknown, np.array(shares))
    union, first_mode = disjoint_union([start, *plans])
    # The union begins with one entry for each plan, which does what the plan does in the initial state.
    own = union.entry(first_mode[1:-1], initial)
    has_move = (own != NONE) & (union.moves[own] != NONE)
    union.moves[:count] = np.where(has_move, union.moves[own], space.number(space.initial, 0))
    union.following[:count] = np.where(own != NONE, union.following[own], NONE)
    return union
