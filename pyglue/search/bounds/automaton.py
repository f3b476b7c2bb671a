"""The deterministic automaton of some path formulas, built as far as a product needs it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyglue.core.arrays import NONE, Column, Indices, Mask
from pyglue.logic.closure import Closure
from pyglue.logic.formulas import Cumulative
from pyglue.logic.progression import FAILED, MET, Progression, Residual, UnansweredError
from pyglue.logic.remainders import Spending
from pyglue.runtime.work import Work, charge
from pyglue.search.bounds.acceptance import Condition, conditions
from pyglue.search.bounds.monitors import Monitors
from pyglue.search.bounds.states import AutomatonState, TooLargeError
from pyglue.tableau.problem import Letter

_MOST_STATES = 50_000


class Automaton:
    """Its states are numbered as they are met. State 0 has read nothing yet.

    A symbol is the index of a letter. A state that asks for the truth of a nested bound reads `yes` or `no`.
    Under reward bounds, each move is paid for before the next letter is read. That gives a state which, like state 0,
    has read nothing.
    """

    def __init__(
        self,
        closure: Closure,
        paths: Sequence[int],
        letters: Sequence[tuple[Letter, ...]],
        spendings: Sequence[Spending],
        *,
        exact: bool,
    ) -> None:
        """`exact` adds monitors, which formulas with a nested P cannot have."""
        self._closure, self.progression, self._letters = closure, Progression(closure), letters
        self._spendings = spendings
        self._timed = [path in closure.goals for path in paths]
        self.yes, self.no = len(letters), len(letters) + 1
        self._monitors = [Monitors(closure, self.progression, path) for path in paths] if exact else []
        residuals = tuple(map(self.progression.residual_of, paths))
        monitors = tuple(map(Monitors.start, self._monitors, residuals))
        self.states = [AutomatonState(frozenset(), residuals, 0, monitors, (frozenset(),) * len(monitors))]
        self.asks: Indices = np.zeros(1, dtype=np.int64)
        self.final: Mask = np.zeros(1, dtype=bool)
        self._table = np.full((1, len(letters) + 2 + len(spendings)), NONE, dtype=np.int32)
        self._readings: list[tuple[int, frozenset[int]]] = [(NONE, frozenset())]
        self._numbers: dict[object, int] = {}

    def step(self, states: Indices, symbols: Indices) -> Indices:
        if (missing := (following := self._table[states, symbols]) == NONE).any():
            width = self._table.shape[1]
            for cell in np.unique(states[missing] * width + symbols[missing]).tolist():
                successor = self._successor(*divmod(cell, width))
                self._table.flat[cell] = successor
            following = self._table[states, symbols]
        return following.astype(np.int64)

    def pay(self, states: Indices, spendings: Indices) -> Indices:
        """The states after moves with the spendings at these places. Without reward bounds, the one spending is ()."""
        return self.step(states, self.no + 1 + spendings) if self._spendings[0] else states

    def decided(self, residual: Residual) -> int:
        """The final state of a lone path formula that is MET or FAILED."""
        if (number := self._numbers.setdefault((residual,), len(self.states))) == len(self.states):
            first = self.states[0]
            self._add(replace(first, after=(residual,)), NONE, frozenset())
        return number

    def conditions(self, place: int) -> list[Condition]:
        if self._monitors and self._monitors[place].is_needed:
            return self._monitors[place].conditions(self.states, place)
        return conditions(self._closure, self.states, place)

    def holds(self, formula: int) -> Mask:
        """For each state, whether what it has just read makes a state formula true."""
        residual, holds = frozenset([frozenset([formula])]), np.zeros(len(self.states), dtype=bool)
        for number, state in enumerate(self.states):
            with suppress(UnansweredError):
                holds[number] = self.progression.advance(residual, state.literals) == MET
        return holds

    def memories(self) -> Indices:
        """Numbers the states so that those with the same residuals and monitors share a number."""
        return Column.of((state.after, state.monitors) for state in self.states).codes

    def describe(self, number: int) -> str:
        """The obligations of a state, as text."""
        after = self.states[number].after
        pending = [self.progression.formula(residual) for residual in after if residual not in (MET, FAILED)]
        # A reward that is collected for ever asks for nothing.
        asked = [str(formula) for formula in pending if formula != Cumulative()]
        return "; ".join(asked) or ("carry on" if pending else "done")

    def _successor(self, number: int, symbol: int) -> int:
        if self.final[number]:
            return number
        state, (letter, answers) = self.states[number], self._readings[number]
        if symbol > self.no:
            return number if state.asks else self._paid(state, self._spendings[symbol - self.no - 1])
        if state.asks:
            answers |= {state.asks if symbol == self.yes else -state.asks}
        else:
            letter, answers = symbol, frozenset()
        if (key := (state.after, state.monitors, letter, answers)) not in self._numbers:
            charge(Work.AUTOMATON)
            new = self._read(state.after, self._letters[letter], answers)
            if new.asks:
                new = replace(new, monitors=state.monitors, alarms=self.states[0].alarms)
            elif self._monitors:
                parts = zip(self._monitors, state.monitors, new.after, strict=True)
                monitors, alarms = zip(*(one.read(own, new.literals, rest) for one, own, rest in parts), strict=True)
                new = replace(new, monitors=monitors, alarms=alarms)
            self._numbers[key] = self._numbers.setdefault(new.after if new.final else key, len(self.states))
            if self._numbers[key] == len(self.states):
                self._add(new, letter, answers)
        return self._numbers[key]

    def _paid(self, state: AutomatonState, spending: Spending) -> int:
        def paid(residuals: tuple[Residual, ...]) -> tuple[Residual, ...]:
            return tuple(self.progression.paid(residual, spending) for residual in residuals)

        new = replace(self.states[0], after=paid(state.after), monitors=tuple(map(paid, state.monitors)))
        if (number := self._numbers.setdefault(new.after if new.final else new, len(self.states))) == len(self.states):
            charge(Work.AUTOMATON)
            self._add(new, NONE, frozenset())
        return number

    def _read(
        self, residuals: tuple[Residual, ...], letters: tuple[Letter, ...], answers: frozenset[int]
    ) -> AutomatonState:
        literals, after = answers.union(*(letter.literals for letter in letters)), []
        try:
            for residual, letter, is_timed in zip(residuals, letters, self._timed, strict=True):
                rest = self.progression.advance(residual, literals, letter.steady)
                after.append(self.progression.settled(rest) if is_timed else rest)
        except UnansweredError as question:
            return AutomatonState(literals, residuals, asks=question.args[0])
        return AutomatonState(literals, after=tuple(after))

    def _add(self, state: AutomatonState, letter: int, answers: frozenset[int]) -> None:
        if (number := len(self.states)) >= _MOST_STATES:
            raise TooLargeError
        if number == len(self._table):
            self._table = np.vstack([self._table, np.full_like(self._table, NONE)])
            self.asks, self.final = np.resize(self.asks, 2 * number), np.resize(self.final, 2 * number)
        self.asks[number], self.final[number] = state.asks, state.final
        self.states.append(state)
        self._readings.append((letter, answers))
