"""The reachable states of a system of commands, found by a Python function that is written for it.

A state is one integer with a field of bits for each variable, so an update adds a number to it, and the updates of
commands that synchronise add up. Probabilities stay out of the loop: it only notes which distribution applies.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache, partial
from itertools import accumulate, combinations, count, islice, product
from typing import Any, NamedTuple

import numpy as np

from pyglue.core.validation import require_distribution, require_within_limit
from pyglue.errors import InputError
from pyglue.limits import Limits
from pyglue.logic.expressions import Expression, NoValueError, Place
from pyglue.logic.numerals import show_numeral
from pyglue.readers.commands.sieve import sieve
from pyglue.readers.commands.system import Branch, Command, Synchronisation, System, Variable

Move = tuple[int, ...]
"""A choice without its targets: a synchronisation, and then a command and its distribution for each party."""
Menu = tuple[Move, ...]
"""The moves of a state. A large model has far fewer menus than states."""
_Effect = tuple[int, int, tuple[int, ...]]
"""A command, its distribution, and what each branch of positive probability adds to the state."""

_BATCH = 2000
_FEWEST_TO_SIFT = 200
_FAN_OUT = 8
_SHARED = re.compile("«([^»]*)»")
"""Marks code that is run at most once in a state, however many commands need it."""


class _Offer(NamedTuple):
    guards: Sequence[Expression]
    """They are evaluated first, and unless one of them holds, nothing else is."""
    lines: Sequence[str]
    """Code that adds moves to `menu`, and their targets to `found`."""


class Exploration:
    """Breadth-first search. Every choice of a state in which `stop` holds leads back to that state."""

    def __init__(
        self, system: System, initial: Iterable[Sequence[int]], limits: Limits, stop: Expression | None
    ) -> None:
        self._system, self._bind = system, system.compiler.bind
        self.widths = [(variable.high - variable.low).bit_length() for variable in system.variables]
        self.shifts = list(accumulate(self.widths, initial=0))
        self.distributions: list[tuple[Fraction, ...]] = []
        self._distribution_numbers: dict[tuple[Fraction, ...], int] = {}
        self._known_code: dict[object, str] | None = {}
        self.states: list[int] = []
        for values in initial:
            fields = zip(system.variables, values, self.shifts, strict=False)
            self.states.append(sum(value - variable.low << shift for variable, value, shift in fields))
            require_within_limit(system.source, len(self.states), limits, "initial states")
        if not self.states:
            raise InputError(f"{system.source}: the model has no initial state")
        self.starts = len(self.states)
        """How many states are initial. They come first."""
        self._search(self._expander(stop), limits)

    def _search(self, expand: Callable[..., None], limits: Limits) -> None:
        numbers: dict[int, int] = defaultdict(count(self.starts).__next__, zip(self.states, count()))
        menus: dict[Menu, int] = defaultdict(count().__next__)
        offered: list[int] = []
        targets: list[int] = []
        chunks = []
        while batch := self.states[len(offered) : len(offered) + _BATCH]:
            found: list[int] = []
            try:
                expand(batch, found, menus, offered.append)
            except NoValueError as error:
                raise self._located(error, self.states[len(offered)]) from None
            targets += map(numbers.__getitem__, found)
            self.states += reversed(list(islice(reversed(numbers), len(numbers) - len(self.states))))
            require_within_limit(self._system.source, len(self.states), limits)
            if len(targets) > 1 << 16 or len(offered) == len(self.states):
                chunks.append(np.array(targets, dtype=np.int32))
                targets.clear()
        self.menus, self.menu_of_state = list(menus), np.array(offered, dtype=np.int64)
        self.targets = np.concatenate(chunks)
        """For each state, move and combination of branches, in this order. A state without moves has itself."""

    def _located(self, error: NoValueError, state: int) -> Exception:
        """Shared code blames the first command that has it, so the state is tried again without sharing."""
        self._known_code = None
        try:
            self._expander(None)([state], [], defaultdict(int), id)
        except NoValueError as own:
            error = own
        fields = zip(self._system.variables, self.shifts, self.widths, strict=False)
        values = [(state >> shift) % (1 << width) + variable.low for variable, shift, width in fields]
        return error.in_state(self._system.state_name(values))

    def _shared(self, meaning: object, code: str) -> str:
        return code if self._known_code is None else f"«{self._known_code.setdefault(meaning, code)}»"

    def _expander(self, stop: Expression | None) -> Callable[..., None]:
        system = self._system
        lines = [
            f"v{number} = (s >> {self.shifts[number]} & {(1 << self.widths[number]) - 1:#x})"
            + (f" + {variable.low:#x}" if variable.low else "")
            for number, variable in enumerate(system.variables)
        ]
        lines += ["menu = []", "mark = len(found)" if stop else ""]
        lines += self._sifted([offer for each in enumerate(system.synchronisations) for offer in self._offers(*each)])
        lines.append("if not menu: found.append(s)")
        if stop:
            lines.append(f"if {stop.code}: found[mark:] = [s] * (len(found) - mark)")
        body = _sharing("\n  ".join([*lines, "offer(menus[tuple(menu)])"]))
        exec(f"def expand(batch, found, menus, offer):\n for s in batch:\n  {body}", system.compiler.namespace)
        expand: Callable[..., None] = system.compiler.namespace.pop("expand")
        return expand

    def _sifted(self, offers: Sequence[_Offer]) -> list[str]:
        """Among many offers, the few that a state may have are looked up, and the code of the others is skipped."""
        if len(offers) < _FEWEST_TO_SIFT:
            return [line for offer in offers for line in offer.lines]

        def nested(part: Sequence[_Offer], depth: int) -> Iterator[str]:
            size = _FAN_OUT ** (depth - 1)
            for first in range(0, len(part), size):
                inner = nested(part[first : first + size], depth - 1) if depth > 1 else part[first].lines
                yield f"if m{depth - 1} := m{depth} >> {first} & {(1 << size) - 1:#x}:"
                yield from (f" {line}" for line in inner)

        depth = next(depth for depth in count(1) if _FAN_OUT**depth >= len(offers))
        lookups = [
            f"{self._bind(table.__getitem__)}(s >> {table.shift} & {table.mask:#x})"
            for table in sieve(self._system, self.shifts, [offer.guards for offer in offers])
        ]
        return [f"m{depth} = -1", *(f"m{depth} &= {lookup}" for lookup in lookups), *nested(offers, depth)]

    def _offers(self, number: int, synchronisation: Synchronisation) -> list[_Offer]:
        commands, label = self._system.commands, synchronisation.label
        parties = [[c for c in party if commands[c].guard.value is not False] for party in synchronisation.parties]
        if not all(parties):
            return []
        lines, offers = [], []
        if len(parties) == 1:
            for c in parties[0]:
                distribution, targets = self._effect(commands[c], label, "s + ")
                line = f"if {commands[c].guard.code}: menu.append(({number}, {c}, {distribution})); found += {targets}"
                offers.append(_Offer([commands[c].guard], [line]))
            return offers
        # All guards come first, since the update of a command that is blocked need not have a value.
        for place, party in enumerate(parties):
            opening, indent = (["if on:"], " ") if place else ([], "")
            lines += opening + [f"{indent}g{c} = {commands[c].guard.code}" for c in party]
            lines.append(f"{indent}on = {' or '.join(f'g{c}' for c in party)}")
        lines.append("if on:")
        for place, party in enumerate(parties):
            lines.append(f" p{place} = ()")
            lines += [f" if g{c}: p{place} += ({c}, {', '.join(self._effect(commands[c], label))})," for c in party]
        combine = self._bind(lru_cache(maxsize=1 << 14)(partial(self._combined, number)))
        lines.append(f" moves, steps = {combine}({', '.join(f'p{place}' for place in range(len(parties)))})")
        lines.append(" menu += moves; found += map(s.__add__, steps)")
        return [_Offer([commands[c].guard for c in parties[0]], lines)]

    def _effect(self, command: Command, label: str, origin: str = "") -> tuple[str, str]:
        """Code for the number of a command's distribution, and for its branches of positive probability."""
        note = partial(self._distribution, command.place, label or command.name)
        probabilities = [branch.probability for branch in command.branches]
        steps = [origin + self._step(branch) for branch in command.branches]
        if all(probability.value is not None for probability in probabilities):
            with suppress(NoValueError):  # It is a mistake only if the command is ever taken.
                number = note(*(probability.value for probability in probabilities))
                possible = [step for step, p in zip(steps, probabilities, strict=True) if p.value]
                return str(number), f"({', '.join(possible)},)"
        codes = tuple(probability.code for probability in probabilities)
        table: dict[object, int] = {}
        get, store, key = self._bind(table.get), self._bind(table.setdefault), ", ".join(_determinants(probabilities))
        lookup = f"({get}(key := ({key})) or {store}(key, {self._bind(note)}({', '.join(codes)})))"
        positive = f"{self._bind(self._positive)}(d)"
        some = ", ".join(f"*(({step},) if {positive}[{place}] else ())" for place, step in enumerate(steps))
        return f"(d := {self._shared(codes, lookup)})", f"(({', '.join(steps)},) if d > 0 else ({some},))"

    def _distribution(self, place: Place, action: str, *probabilities: Any) -> int:
        """Its number, from 1. That is negated if a probability is 0, so that the loop can tell at a glance."""
        if probabilities not in self._distribution_numbers:
            try:
                require_distribution(probabilities)
            except InputError as error:
                raise NoValueError(place, str(error), action) from None
            self.distributions.append(tuple(map(Fraction, probabilities)))
            self._distribution_numbers[probabilities] = len(self.distributions) * (1 if all(probabilities) else -1)
        return self._distribution_numbers[probabilities]

    def _positive(self, distribution: int) -> tuple[Fraction, ...]:
        return self.distributions[abs(distribution) - 1]

    def probabilities(self, move: Move) -> list[Fraction]:
        """In the order of the move's targets."""
        joint = [p for p in self._positive(move[2]) if p]
        for distribution in move[4::2]:
            if len(factors := [p for p in self._positive(distribution) if p]) > 1:
                joint = [p * factor for p in joint for factor in factors]
        return joint

    def _step(self, branch: Branch) -> str:
        terms = []
        for number, new in branch.updates.items():
            variable, code = self._system.variables[number], new.code
            if code == f"v{number}":
                continue
            if variable.type is not bool and not (
                type(new.value) is int and variable.low <= new.value <= variable.high
            ):
                check = self._bind(partial(_fitted, variable, new))
                fits = f"{variable.low:#x} <= (new := {code}) <= {variable.high:#x}"
                code = f"(new if {fits} else {check}(new))" if new.type is int else f"{check}({code})"
            terms.append(f"({code} - v{number} << {self.shifts[number]})")
        meaning = frozenset((number, new.code) for number, new in branch.updates.items())
        return self._shared(meaning, f"({' + '.join(terms) or 0})")

    def _combined(self, number: int, *parties: Sequence[_Effect]) -> tuple[list[Move], list[int]]:
        moves, steps = [], list[int]()
        for effects in product(*parties):
            self._refuse_conflict([self._system.commands[command] for command, _, _ in effects])
            moves.append((number, *(part for effect in effects for part in effect[:2])))
            steps += map(sum, product(*(own for _, _, own in effects)))
        return moves, steps

    def _refuse_conflict(self, commands: Sequence[Command]) -> None:
        written = [{number for branch in command.branches for number in branch.updates} for command in commands]
        for (one, first), (other, second) in combinations(zip(commands, written, strict=True), 2):
            if both := first & second:
                name = self._system.variables[min(both)].name
                raise NoValueError(other.place, f"{one.name} and {other.name} synchronise, and both update {name}")


def _fitted(variable: Variable, update: Expression, value: Fraction) -> int:
    if value.denominator != 1:
        raise NoValueError(
            update.place, f"the update gives the integer {variable.name} the value {show_numeral(value)}"
        )
    if not variable.low <= value <= variable.high:
        cause = f"an out-of-bounds value ({show_numeral(value)}); its range is {variable.low}..{variable.high}"
        raise NoValueError(update.place, f"the update gives {variable.name} {cause}")
    return value.numerator


def _determinants(expressions: Sequence[Expression]) -> list[str]:
    """Code that never fails and needs no fractions, whose values determine those of the expressions."""
    parts, seen, pending = [], set(), list(expressions)
    while pending:
        if (expression := pending.pop()).reads and expression.code not in seen:
            seen.add(expression.code)
            if expression.type is Fraction or expression.may_fail:
                pending += expression.operands
            else:
                parts.append(expression.code)
    return parts


def _sharing(body: str) -> str:
    uses = Counter(_SHARED.findall(body))
    names = {code: f"c{number}" for number, code in enumerate(uses) if uses[code] > 1 and " if " in code}

    def once(found: re.Match[str]) -> str:
        name = names.get(found[1])
        return f"({name} if {name} is not None else ({name} := {found[1]}))" if name else found[1]

    return " = ".join([*names.values(), "None\n  "]) + _SHARED.sub(once, body)
