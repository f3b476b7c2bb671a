"""What commands offer in a state, alone or by synchronising. Their code is compiled when a state first needs it.

A party involves few of the variables, so its effects are remembered, and serve all the states that agree on those.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache, reduce
from itertools import combinations, count, groupby, product
from math import prod
from operator import attrgetter, or_
from typing import NamedTuple

from pyglue.core.validation import require_within_limit
from pyglue.errors import LimitError
from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.logic.expressions import NoValueError
from pyglue.readers.commands.steps import Menu, Move, Steps, involved
from pyglue.readers.commands.system import Command, System

Outcome = tuple[Menu, tuple[int, ...]]
"""Some moves of a state, and what their branches add to it."""
Offer = Callable[[int], Outcome]
_Effect = tuple[int, int, tuple[int, ...]]
"""A command, its distribution, and what each branch of positive probability adds to the state."""
_Party = tuple[int, Callable[[int], int]]
"""The bits of a state that some commands involve, and from those to the number of their effects, or 0 for none."""

_REMEMBERED = 1 << 14
_USES_BEFORE_COMPILING = 200


class Slot(NamedTuple):
    """A command in one party of one synchronisation, each by its number."""

    synchronisation: int
    party: int
    command: int


class Offers:
    def __init__(self, system: System, steps: Steps, limits: Limits) -> None:
        self._system, self._steps, self._limits = system, steps, limits
        self.slots: list[Slot] = []
        """The commands that may ever be taken, in the order of their moves."""
        for number, (_, parties) in enumerate(system.synchronisations):
            possible = [[c for c in party if system.commands[c].guard.value is not False] for party in parties]
            if all(possible):
                self.slots += (Slot(number, place, c) for place, party in enumerate(possible) for c in party)
        self._effects: list[tuple[_Effect | NoValueError, ...]] = [()]
        self._effect_numbers = {self._effects[0]: 0}
        self._alone, self._evaluator = cache(self._alone_of), cache(self._evaluator_of)
        self._party, self._joint = lru_cache(_REMEMBERED)(self._party_of), lru_cache(_REMEMBERED)(self._joint_of)
        self._mask = cache(lambda number: steps.mask(involved(system.commands[number])))
        self._combined = lru_cache(_REMEMBERED)(self._combination)

    def is_joint(self, synchronisation: int) -> bool:
        return len(self._system.synchronisations[synchronisation].parties) > 1

    def of(self, slots: Iterable[Slot]) -> tuple[int, list[Offer]]:
        """The bits of a state that these commands involve, and their offers if no other command is enabled."""
        mask, offers = 0, []
        for number, group in groupby(slots, attrgetter("synchronisation")):
            for bits, offer in self._joint(tuple(group)) if self.is_joint(number) else map(self._alone, group):
                mask |= bits
                offers.append(offer)
        return mask, offers

    def _alone_of(self, slot: Slot) -> tuple[int, Offer]:
        number, _, c = slot
        command = self._system.commands[c]
        distribution, steps = self._steps.effect(command, self._system.synchronisations[number].label)
        result = f"return ((({number}, {c}, {distribution}),), {steps}) if {command.guard.code} else ((), ())"
        return self._mask(c), self._steps.function("s", [*self._steps.unpacking(involved(command)), result])

    def _joint_of(self, slots: tuple[Slot, ...]) -> list[tuple[int, Offer]]:
        number, combined = slots[0].synchronisation, self._combined
        groups: list[list[Slot]] = [[] for _ in self._system.synchronisations[number].parties]
        for slot in slots:
            groups[slot.party].append(slot)
        if not all(groups) and not any(self._system.commands[slot.command].guard.may_fail for slot in slots):
            return []
        parties = [self._party(tuple(group)) for group in groups]

        def offer(state: int) -> Outcome:
            numbers = [number]
            for mask, effects in parties:
                if not (found := effects(state & mask)):
                    return (), ()
                numbers.append(found)
            return combined(*numbers)

        return [(reduce(or_, (mask for mask, _ in parties)), offer)]

    def _party_of(self, slots: tuple[Slot, ...]) -> _Party:
        # Many parties are met just a few times, so the commands get one function together only once that pays.
        functions, uses = [self._evaluator((slot,)) for slot in slots], count()

        @lru_cache(1 << 12)
        def effects(state: int) -> int:
            if next(uses) == _USES_BEFORE_COMPILING:
                functions[:] = [self._evaluator(slots)]
            own: tuple[_Effect | NoValueError, ...] = ()
            for function in functions:
                own += function(state)
            if (number := self._effect_numbers.setdefault(own, len(self._effects))) == len(self._effects):
                self._effects.append(own)
            return number

        return reduce(or_, (self._mask(slot.command) for slot in slots), 0), effects

    def _evaluator_of(self, slots: tuple[Slot, ...]) -> Callable[[int], tuple[_Effect | NoValueError, ...]]:
        """An update without a value gives its error for an effect. That is no mistake if another party blocks it."""
        commands, error = self._system.commands, self._system.compiler.bind(NoValueError)
        lines = self._steps.unpacking(set[int]().union(*(involved(commands[c]) for _, _, c in slots)))
        lines.append("own = ()")
        for number, _, c in slots:
            effect = ", ".join(self._steps.effect(commands[c], self._system.synchronisations[number].label))
            lines += f"if {commands[c].guard.code}:", f" try: own += ({c}, {effect}),"
            lines.append(f" except {error} as error: own += error,")
        return self._steps.function("s", [*lines, "return own"])

    def _combination(self, number: int, *effect_numbers: int) -> Outcome:
        parties = [list(map(_valued, self._effects[each])) for each in effect_numbers]
        moves, steps = list[Move](), list[int]()
        for effects in product(*parties):
            self._refuse_conflict([self._system.commands[command] for command, _, _ in effects])
            if not moves:
                self._refuse_wide([[step for _, _, own in party for step in own] for party in parties])
            moves.append((number, *(part for effect in effects for part in effect[:2])))
            steps += map(sum, product(*(own for _, _, own in effects)))
        return tuple(moves), tuple(steps)

    def _refuse_wide(self, parties: Sequence[Sequence[int]]) -> None:
        """Parties update different variables, so different steps of theirs add up to different targets."""
        source = self._system.source
        require_within_limit(source, prod(len(set(steps)) for steps in parties), self._limits)
        if prod(map(len, parties)) > (most := max(self._limits.states, DEFAULT_LIMITS.states)):
            raise LimitError(f"{source}: a state has more than {most:,} transitions; raise --max-states to go on")

    def _refuse_conflict(self, commands: Sequence[Command]) -> None:
        written = [{number for branch in command.branches for number in branch.updates} for command in commands]
        for (one, first), (other, second) in combinations(zip(commands, written, strict=True), 2):
            if both := first & second:
                name = self._system.variables[min(both)].name
                raise NoValueError(other.place, f"{one.name} and {other.name} synchronise, and both update {name}")


def _valued(effect: _Effect | NoValueError) -> _Effect:
    if isinstance(effect, NoValueError):
        raise effect
    return effect
