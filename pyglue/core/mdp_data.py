"""The data of a Markov decision process, as arrays of exact rationals. Each part also reads like tuples and sets."""

from collections.abc import Iterable, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyglue.core.arrays import ArrayView, Column, Indices, Mask, entries, indices, marks, offsets, owners
from pyglue.core.memory import Memory
from pyglue.core.parts import Parts, parts_of_names
from pyglue.core.spelling import Scalar, show_scalar
from pyglue.logic.formulas import STEPS
from pyglue.logic.starts import Start


class Choice(NamedTuple):
    """An action that is enabled in a state. Its successors are distinct and have positive probabilities."""

    action: str
    successors: tuple[tuple[int, Fraction], ...]


class Transitions(ArrayView[tuple[Choice, ...]]):
    """The choices of each state, and the edges of each choice."""

    def __init__(
        self,
        first_choice: Indices,
        actions: Column[str],
        first_edge: Indices,
        targets: Indices,
        probabilities: Column[Fraction],
    ) -> None:
        self.first_choice, self.actions = first_choice, actions
        self.first_edge, self.targets, self.probabilities = first_edge, targets, probabilities
        self._read: dict[int, tuple[Choice, ...]] = {}

    @classmethod
    def of(cls, states: Sequence[Sequence[Choice]]) -> "Transitions":
        if isinstance(states, Transitions):
            return states
        choices = [choice for own in states for choice in own]
        edges = [edge for _, successors in choices for edge in successors]
        return cls(
            offsets(indices(map(len, states))),
            Column.of(action for action, _ in choices),
            offsets(indices(len(successors) for _, successors in choices)),
            indices(target for target, _ in edges),
            Column.of(probability for _, probability in edges),
        )

    @cached_property
    def counts(self) -> Indices:
        """How many choices each state has."""
        return np.diff(self.first_choice)

    @cached_property
    def owner(self) -> Indices:
        """The state of each choice."""
        return owners(self.first_choice)

    @cached_property
    def sources(self) -> Indices:
        """The state of each edge."""
        return owners(self._first_edge_of_state)

    def leaving(self, states: Indices) -> tuple[Indices, Indices]:
        """The edges of all choices of some states, and where those of each state begin among them."""
        return entries(self._first_edge_of_state, states)

    def select(self, first_choice: Indices, choices: Indices, targets: Indices) -> "Transitions":
        """New states with copies of these choices, whose edges lead to the given targets."""
        edges, first_edge = entries(self.first_edge, choices)
        actions, probabilities = self.actions.take(choices), self.probabilities.take(edges)
        return Transitions(first_choice, actions, first_edge, targets, probabilities)

    def __len__(self) -> int:
        return len(self.first_choice) - 1

    @cached_property
    def _first_edge_of_state(self) -> Indices:
        return self.first_edge[self.first_choice]

    def _item(self, state: int) -> tuple[Choice, ...]:
        if state not in self._read:
            self._read[state] = tuple(map(self._choice, range(*self.first_choice[state : state + 2].tolist())))
        return self._read[state]

    def _choice(self, choice: int) -> Choice:
        edges, table = slice(*self.first_edge[choice : choice + 2].tolist()), self.probabilities.table
        probabilities = map(table.__getitem__, self.probabilities.codes[edges].tolist())
        return Choice(self.actions[choice], tuple(zip(self.targets[edges].tolist(), probabilities, strict=True)))


class Rewards(ArrayView[tuple[Fraction, ...]]):
    """What each choice of each state earns."""

    def __init__(
        self,
        first_choice: Indices,
        amounts: Column[Fraction],
        of_states: Column[Fraction] | None = None,
        *,
        is_mean: bool = False,
    ) -> None:
        self.first_choice, self.amounts, self.of_states = first_choice, amounts, of_states
        """`of_states` has each state's own reward, which `amounts` includes. None means that only choices earn."""
        self.is_mean = is_mean
        """Whether some choice's amount is the mean of amounts that differ with its outcome."""

    @classmethod
    def of(cls, states: Sequence[Sequence[Fraction]]) -> "Rewards":
        if isinstance(states, Rewards):
            return states
        return cls(offsets(indices(map(len, states))), Column.of(amount for own in states for amount in own))

    def __len__(self) -> int:
        return len(self.first_choice) - 1

    def _item(self, state: int) -> tuple[Fraction, ...]:
        return tuple(self.amounts[slice(*self.first_choice[state : state + 2].tolist())])


class Labels(MutableMapping[str, frozenset[int]]):
    """The states of each label."""

    def __init__(self, masks: dict[str, Mask], size: int) -> None:
        self.masks, self._size = masks, size
        self._sets: dict[str, frozenset[int]] = {}

    @classmethod
    def of(cls, labels: Mapping[str, Iterable[int]], size: int) -> "Labels":
        if isinstance(labels, Labels):
            return labels
        return cls({name: marks(indices(states), size) for name, states in labels.items()}, size)

    def __getitem__(self, name: str) -> frozenset[int]:
        if name not in self._sets:
            self._sets[name] = frozenset(np.flatnonzero(self.masks[name]).tolist())
        return self._sets[name]

    def __setitem__(self, name: str, states: frozenset[int]) -> None:
        self.masks[name], self._sets[name] = marks(indices(states), self._size), frozenset(states)

    def __delitem__(self, name: str) -> None:
        del self.masks[name]
        self._sets.pop(name, None)

    def __contains__(self, name: object) -> bool:
        return name in self.masks

    def __iter__(self) -> Iterator[str]:
        return iter(self.masks)

    def __len__(self) -> int:
        return len(self.masks)

    def __repr__(self) -> str:
        return repr(dict(self))


class ValuationNames(ArrayView[str]):
    """The names of states that are valuations: `x=1,done=false`."""

    def __init__(self, variables: Mapping[str, Sequence[Scalar]], count: int) -> None:
        self._variables, self._count = variables, count

    def take(self, states: Indices) -> list[str]:
        return list(map(",".join, zip(*(texts.take(states) for texts in self._texts), strict=True)))

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return iter(self.take(np.arange(self._count)))

    @cached_property
    def _texts(self) -> list[Column[str]]:
        columns = {name: Column.of(values) for name, values in self._variables.items()}
        return [Column([f"{name}={show_scalar(v)}" for v in c.table], c.codes) for name, c in columns.items()]

    def _item(self, state: int) -> str:
        return ",".join([texts[state] for texts in self._texts])


@dataclass(eq=False, repr=False)
class MdpData:
    """States are the numbers from 0; `names` holds what users call them."""

    names: Sequence[str]
    initial: int
    choices: Sequence[tuple[Choice, ...]]
    """For each state at least one choice, with distinct action names."""
    labels: Mapping[str, frozenset[int]]
    rewards: Mapping[str, Sequence[tuple[Fraction, ...]]] = field(default_factory=dict)
    """For each name, state and choice: what one step earns, state reward included."""
    variables: Mapping[str, Sequence[int | bool | Fraction]] = field(default_factory=dict)
    """For each variable its value in every state."""
    constants: Mapping[str, int | bool | Fraction] = field(default_factory=dict)
    formulas: Mapping[str, str] = field(default_factory=dict)
    """PRISM's `formula` definitions, as text."""
    memory: Memory | None = None
    """The memory that the model's file declares."""
    start: Start = "state"
    """Unless "state", `initial` is an added state that nothing leads to, whose one choice leads to the initial states.

    Top-level values are then weighed by that distribution, or else the formula must hold in each of those states.
    """
    observations: Mapping[int, tuple[str, ...]] = field(default_factory=dict, kw_only=True)
    """What rules let a policy observe in each state. A state that is left out is seen as it is."""
    parts: Parts = field(default_factory=dict, kw_only=True)
    """The parts of states that were given as Python objects. Unlike `variables`, they do not name the states."""

    def __post_init__(self) -> None:
        self.choices = Transitions.of(self.choices)
        self.labels = Labels.of(self.labels, len(self.names))

    @property
    def transitions(self) -> Transitions:
        return Transitions.of(self.choices)

    @cached_property
    def known_parts(self) -> Parts:
        """The `parts` or, in a model without those and without variables, the parts of the states' names."""
        return self.parts or ({} if self.variables else parts_of_names(self.names))

    def label(self, name: str) -> Mask:
        return Labels.of(self.labels, len(self.names)).masks[name]

    def reward(self, name: str | None) -> Rewards:
        """The named reward structure, or the first."""
        if name == STEPS:
            model = self.transitions
            ones = Column([Fraction(1)], np.zeros(len(model.actions), dtype=np.int32))
            return Rewards(model.first_choice, ones, ones.take(model.first_choice[:-1]))
        return Rewards.of(self.rewards[name if name is not None else next(iter(self.rewards))])
