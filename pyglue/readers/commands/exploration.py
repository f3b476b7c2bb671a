"""The reachable states of a system of commands, found by a Python function that is written for it.

Few commands make one loop that tries them all. Of many, a sieve picks those that a state may have. They involve few of
the variables, so their outcome is remembered, and serves all the states that agree on those.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import count, groupby, islice
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pyglue.core.validation import require_within_limit
from pyglue.errors import InputError
from pyglue.limits import Limits
from pyglue.logic.expressions import Expression, NoValueError
from pyglue.readers.commands.boxes import box_of
from pyglue.readers.commands.offers import Offer, Offers, Outcome, Slot
from pyglue.readers.commands.sieve import Sifter, sieve
from pyglue.readers.commands.steps import KnownCode, Menu, Move, Steps, involved, sharing
from pyglue.readers.commands.system import System

_BATCH = 2000
_MOST_TARGETS = 1 << 16
"""A batch of states ends early with so many targets, so that the limit on states is looked at in time."""
_FEWEST_TO_SIFT = 200  # With so many commands a sieve always pays.
_MOST_PLANS = 1 << 14  # A block is halved once it has so many plans, beyond two for each command.
_MOST_KNOWN = 64  # A plan remembers so many outcomes.


class _Plan(NamedTuple):
    """How to expand the states in which a sieve selects the same commands."""

    mask: int
    """The bits of a state that the offers involve."""
    offers: list[Offer]
    known: dict[int, Outcome]
    """By those bits."""


class _Block(NamedTuple):
    """Consecutive commands, with a plan for each selection that their sieve has made."""

    sift: Sifter
    plans: dict[tuple[int, ...], _Plan]
    slots: Sequence[Slot]


class Exploration:
    """Breadth-first search. Every choice of a state in which `stop` holds leads back to that state."""

    def __init__(
        self, system: System, initial: Iterable[Sequence[int]], limits: Limits, stop: Expression | None
    ) -> None:
        self._system, self._limits, self.steps = system, limits, Steps(system)
        self.states: list[int] = []
        for values in initial:
            self.states.append(self.steps.packed(values))
            require_within_limit(system.source, len(self.states), limits, "initial states")
        if not self.states:
            raise InputError(f"{system.source}: the model has no initial state")
        self.starts = len(self.states)
        """How many states are initial. They come first."""
        self._search(stop)

    def _search(self, stop: Expression | None) -> None:
        numbers: dict[int, int] = defaultdict(count(self.starts).__next__, zip(self.states, count()))
        expander = _Expander(self._system, self.steps, self._limits)
        expand = expander.loop(stop)
        offered: list[int] = []
        targets: list[int] = []
        chunks = []
        while batch := self.states[len(offered) : len(offered) + _BATCH]:
            found: list[int] = []
            try:
                expand(batch, found, offered.append)
            except NoValueError as error:
                state = self.states[len(offered)]
                name = self._system.state_name(self.steps.unpacked(state))
                raise expander.own_error(error, state).in_state(name) from None
            expander.halve_crowded_blocks()
            targets += map(numbers.__getitem__, found)
            self.states += reversed(list(islice(reversed(numbers), len(numbers) - len(self.states))))
            require_within_limit(self._system.source, len(self.states), self._limits)
            if len(targets) > _MOST_TARGETS or len(offered) == len(self.states):
                chunks.append(np.array(targets, dtype=np.int32))
                targets.clear()
        self.menus, self.menu_of_state = list(expander.menus), np.array(offered, dtype=np.int64)
        self.targets = np.concatenate(chunks)
        """For each state, move and combination of branches, in this order. A state without moves has itself."""
        expander.forget()


class _Expander:
    """Finds the menus and the targets of states."""

    def __init__(self, system: System, steps: Steps, limits: Limits) -> None:
        self._system, self._steps, self._offers = system, steps, Offers(system, steps, limits)
        self.menus: dict[Menu, int] = defaultdict(count().__next__)
        self._blocks: list[_Block] = []

    def forget(self) -> None:
        """Frees what is remembered, which the compiler's namespace would keep alive as long as the model."""
        vars(self._offers).clear()
        vars(self).clear()

    def loop(self, stop: Expression | None, *, shares: bool = True) -> Callable[..., None]:
        """A function that adds the targets of a batch of states to `found`, and offers their menus' numbers."""
        guards = [self._system.commands[slot.command].guard for slot in self._offers.slots]
        reads = set(stop.reads if stop else ())
        if _pays_to_sift(guards, len(self._system.variables)):
            self._blocks = [self._block(self._offers.slots)]
            lines = [f"menu, steps = {self._system.compiler.bind(self._sifted)}(s)", "offer(menu)"]
            lines.append("for step in steps: found.append(s + step)")
        else:
            lines = self._trying_all(shares)
            reads.update(*(involved(self._system.commands[slot.command]) for slot in self._offers.slots))
        if stop:
            lines = ["mark = len(found)", *lines, f"if {stop.code}: found[mark:] = [s] * (len(found) - mark)"]
        lines = [*self._steps.unpacking(reads), *lines, f"if len(found) > {_MOST_TARGETS}: break"]
        return self._steps.function("batch, found, offer", ["for s in batch:", " " + sharing("\n  ".join(lines))])

    def own_error(self, error: NoValueError, state: int) -> NoValueError:
        """Shared code blames the first command that has it, so the state is tried again without sharing."""
        try:
            self.loop(None, shares=False)([state], [], id)
        except NoValueError as own:
            return own
        return error

    def _trying_all(self, shares: bool) -> list[str]:
        system, bind, lines = self._system, self._system.compiler.bind, ["menu = []"]
        known: KnownCode = {} if shares else None
        for number, group in groupby(self._offers.slots, attrgetter("synchronisation")):
            label = system.synchronisations[number].label
            if self._offers.is_joint(number):
                _, [offer] = self._offers.of(group)
                lines.append(f"moves, steps = {bind(offer)}(s)")
                lines.append("if moves: menu += moves; found += map(s.__add__, steps)")
                continue
            for _, _, c in group:
                distribution, targets = self._steps.effect(system.commands[c], label, "s + ", known)
                guard = system.commands[c].guard.code
                lines.append(f"if {guard}: menu.append(({number}, {c}, {distribution})); found += {targets}")
        return [*lines, "if not menu: found.append(s)", f"offer({bind(self.menus.__getitem__)}(tuple(menu)))"]

    def _sifted(self, state: int) -> tuple[int, Sequence[int]]:
        """The number of a state's menu, and what the branches add to the state."""
        menu: Menu = ()
        steps: tuple[int, ...] = ()
        for sift, plans, slots in self._blocks:
            if not (plan := plans.get(places := sift(state))):
                plan = plans[places] = _Plan(*self._offers.of(map(slots.__getitem__, places)), {})
            mask, offers, known = plan
            if not (outcome := known.get(state & mask)):
                outcome = _offered(offers, state)
                if len(known) < _MOST_KNOWN:
                    known[state & mask] = outcome
            menu += outcome[0]
            steps += outcome[1]
        return self.menus[menu], steps or (0,)

    def _block(self, slots: Sequence[Slot]) -> _Block:
        guards = [self._system.commands[slot.command].guard for slot in slots]
        return _Block(sieve(self._system, self._steps.shifts, guards), {}, slots)

    def halve_crowded_blocks(self) -> None:
        """Independent parts of a model multiply the plans of a block that has them all."""
        self._blocks = [half for block in self._blocks for half in self._halves(block)]

    def _halves(self, block: _Block) -> list[_Block]:
        _, plans, slots = block
        if len(plans) < _MOST_PLANS + 2 * len(slots):
            return [block]
        plans.clear()
        numbers = [slot.synchronisation for slot in slots]
        ends = [
            e for e in range(1, len(slots)) if numbers[e] != numbers[e - 1] or not self._offers.is_joint(numbers[e])
        ]
        end = min(ends, key=lambda end: abs(2 * end - len(slots)), default=None)
        return [self._block(slots[:end]), self._block(slots[end:])] if end else [block]


def _pays_to_sift(guards: Sequence[Expression], variables: int) -> bool:
    """A sieve saves the guards that allow a variable just one value, and the unpacking of what only those read."""
    if len(guards) >= _FEWEST_TO_SIFT:
        return True
    pinning = sum(any(low == high for low, high in box_of(guard).values()) for guard in guards)
    return pinning + min(pinning, variables) >= _FEWEST_TO_SIFT // 4


def _offered(offers: Sequence[Offer], state: int) -> Outcome:
    if len(offers) == 1:
        return offers[0](state)
    menu, steps = list[Move](), list[int]()
    for offer in offers:
        moves, own = offer(state)
        menu += moves
        steps += own
    return tuple(menu), tuple(steps)
