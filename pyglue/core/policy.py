"""Finite-memory policies as users get them: they can be asked, run and saved."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from json import JSONEncoder
from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from pyglue.core.algebraic import from_exact, to_exact
from pyglue.core.arguments import checked
from pyglue.core.arrays import Column
from pyglue.core.controller import Controller, Step
from pyglue.core.display import Displayed, counted
from pyglue.core.numbers import Number, number_to_json
from pyglue.core.policy_data import PolicyData, PolicyState, PolicyTable
from pyglue.core.starts import added_state
from pyglue.errors import InputError
from pyglue.files import write_atomically

__all__ = ["FORMATS", "Policy", "PolicyState", "PolicyTable", "Steps", "marginal"]

FORMATS = (1, 2)
"""The second has draws. It is written only for them, so that other files open in every release."""


@dataclass(frozen=True)
class Steps:
    """How long a policy takes on average. These are estimates in floating point."""

    expected: float
    """Until nothing that can still be achieved is left to do, or a patrol begins."""
    round: float | None = None
    """For one round of a patrol."""

    @property
    def total(self) -> float:
        return self.expected + (self.round or 0)


@dataclass(frozen=True)
class Policy(PolicyData, Displayed):
    """What to do in each policy state that matters. `PolicyData` lists the fields."""

    def __repr__(self) -> str:
        memory = counted(len(self.memory.modes), "mode") if self.memory else "no memory"
        kind = "deterministic" if self.is_deterministic else "randomised"
        decisions = int(np.count_nonzero(self.table.states != added_state(self.mdp)))
        return f"<Policy: {kind}, {memory}, {counted(decisions, 'decision')}>"

    def drawing_first_mode(self, shares: Mapping[int, Number]) -> "Policy":
        """The policy with this distribution of the first mode. If that has several, the added state draws them."""
        if len(shares) < 2:
            return self
        pair, drawn = (self.start_mode, self.mdp.initial), {(0, mode): share for mode, share in shares.items()}
        return replace(self, choices={**self.choices, pair: {0: Fraction(1)}}, draws={**self.draws, pair: drawn})

    @checked
    def distribution(self, state: object, mode: str | None = None) -> dict[str, Number]:
        """The probability of each action in a state, given by name or valuation. The mode defaults to the first."""
        if mode is not None and self.memory is None:
            raise InputError(f"the policy has no memory, so no mode {mode}")
        number = self.mdp.state_number(state)
        modes = {self.memory.mode_number(mode): Fraction(1)} if self.memory and mode is not None else self.first_modes
        shares = self.completed(min(modes), number)
        if len(modes) > 1:
            each = ((one, *entry) for one in modes for entry in self.completed(one, number).items())
            shares = marginal({(place, m): from_exact(to_exact(modes[m]) * to_exact(p)) for m, place, p in each})
        return {self.mdp.choices[number][choice].action: share for choice, share in shares.items()}

    @checked
    def controller(self, seed: int | None = None) -> Controller:
        """A callable that takes each state in turn and returns the action to take."""
        return Controller(self, seed)

    @checked
    def simulate(self, steps: int, seed: int | None = None) -> list[Step]:
        """A random run of this many steps from an initial state."""
        return self.controller(seed).simulate(steps)

    def to_json(self) -> dict[str, Any]:
        document: dict[str, Any] = json.loads(self.to_text())
        return document

    def to_text(self) -> str:
        """The policy file, with one line for each state."""
        table, transitions, quoted = self.table, self.mdp.transitions, JSONEncoder(ensure_ascii=False).encode
        actions = transitions.actions.take(transitions.first_choice[table.states[table.owner]] + table.places)
        keys = Column([f"{quoted(action)}: " for action in actions.table], actions.codes)
        shares = Column([quoted(number_to_json(share)) for share in table.shares.table], table.shares.codes)
        used = list(map(add, keys, shares))
        if not self.is_deterministic:
            used = [", ".join(used[start:end]) for start, end in pairwise(table.first.tolist())]
        order, added = np.lexsort((table.states, table.modes)), added_state(self.mdp)
        order, draws = order[table.states[order] != added], [pair for pair in self.draws if pair[1] != added]
        modes = Column(list(map(quoted, self.memory.modes if self.memory else [None])), table.modes[order])
        choices = [
            f'{{"state": {quoted(name)}, "mode": {mode}, "actions": {{{used[place]}}}}}'
            for name, mode, place in zip(self.mdp.names_of(table.states[order]), modes, order.tolist(), strict=True)
        ]
        for pair in draws:
            (line,) = np.flatnonzero((table.modes[order] == pair[0]) & (table.states[order] == pair[1]))
            choices[line] = f'{choices[line][:-1]}, "draws": {quoted(self._draws_to_json(pair))}}}'
        memory, version = "null", FORMATS[bool(draws) or len(self.first_modes) > 1]
        if self.memory:
            names = self.memory.modes
            first = {names[mode]: number_to_json(share) for mode, share in sorted(self.first_modes.items())}
            start = first if len(first) > 1 else min(first)
            delta = [
                quoted({"mode": names[mode], "state": self.mdp.names[state], "next": names[following]})
                for (mode, state), following in sorted(self.memory.delta.items())
                if (mode, state) not in self.draws and state != added
            ]
            memory = f'{{"modes": {quoted(names)}, "start": {quoted(start)}, "delta": {_lines(delta)}}}'
        return f'{{\n  "format": {version},\n  "memory": {memory},\n  "choices": {_lines(choices)}\n}}\n'

    def _draws_to_json(self, pair: PolicyState) -> list[dict[str, Any]]:
        drawn, actions = self.draws[pair], self.mdp.choices[pair[1]]
        return [
            {"action": actions[a].action, "next": self.mode_name(mode), "probability": number_to_json(drawn[a, mode])}
            for a, mode in sorted(drawn)
        ]

    @checked
    def save(self, path: str | Path) -> None:
        write_atomically(path, self.to_text())


def marginal(drawn: Mapping[tuple[int, int], Number]) -> dict[int, Number]:
    """The probability of each choice, whichever mode follows."""
    places = sorted({place for place, _ in drawn})
    return {one: from_exact(sum(to_exact(p) for (place, _), p in drawn.items() if place == one)) for one in places}


def _lines(items: list[str]) -> str:
    return "[\n    " + ",\n    ".join(items) + "\n  ]" if items else "[]"
