"""From an explored system of commands to the arrays of an Mdp."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache
from itertools import count, islice
from operator import itemgetter
from typing import Any

import numpy as np

from pyglue.core.arrays import Column, Indices, Mask, distinct, entries, indices, offsets, owners
from pyglue.core.atoms import Evaluator
from pyglue.core.lazy_rewards import LazyRewards
from pyglue.core.mdp import Labels, Mdp, Rewards, Transitions, ValuationNames
from pyglue.core.spelling import Scalar
from pyglue.core.starts import starting_in
from pyglue.core.validation import DEADLOCK, distinct_actions, warn_of_self_loops
from pyglue.limits import Limits
from pyglue.logic.expressions import Expression, NoValueError
from pyglue.readers.commands.boxes import best_cut, box_of
from pyglue.readers.commands.exploration import Exploration
from pyglue.readers.commands.initial import initial_valuations
from pyglue.readers.commands.steps import WORD, Menu, Move
from pyglue.readers.commands.system import RewardItem, System

_LONGEST_NAME = 100
_FEWEST_TO_CUT = 32

_Trigger = str | int | None


def outline(system: System, limits: Limits) -> Mdp:
    """The first two initial states alone, without their actions."""
    return build(replace(system, synchronisations=[]), limits, None, is_outline=True)


def build(system: System, limits: Limits, stop: Expression | None, *, is_outline: bool = False) -> Mdp:
    """The model, in which the states that satisfy `stop` keep their actions, but cannot be left."""
    found = Exploration(system, islice(initial_valuations(system), 2 if is_outline else None), limits, stop)
    columns, size = _columns(system, found), len(found.states)
    variables = {system.variables[number].name: columns[number] for number in system.shown()}
    names = ValuationNames(variables, size) if variables else ["0"]
    choices, evaluator = _Choices(system, found, columns), Evaluator(system.compiler, columns)
    del found.states, found.targets  # The rewards keep the rest alive.
    stuck = np.array([not menu for menu in found.menus])[found.menu_of_state]
    rewards = LazyRewards(list(system.rewards), lambda name: choices.rewards(name, evaluator))
    try:
        masks = {name: evaluator.holds(condition, np.arange(size)) for name, condition in system.labels.items()}
        for name, items in system.rewards.items():
            if any(item.guard.may_fail or item.amount.may_fail for item in items):
                rewards.outcome(name)
    except NoValueError as error:
        raise error.in_state(names[evaluator.state]) from None
    if not is_outline and stuck.any():
        if len(name := names[int(stuck.argmax())]) > _LONGEST_NAME:
            name = name[:_LONGEST_NAME].rpartition(",")[0] + ",..."
        warn_of_self_loops(system.source, name, int(stuck.sum()))
    labels = Labels(dict(sorted(({"deadlock": stuck, "init": np.arange(size) < found.starts} | masks).items())), size)
    mdp = Mdp(names, 0, choices.transitions, labels, rewards, variables, system.constants, system.formulas)
    return starting_in(mdp, range(found.starts))


def _columns(system: System, found: Exploration) -> list[Column[Scalar]]:
    """The values of each variable, with its table in ascending order."""

    @lru_cache(maxsize=1)
    def window(start: int, width: int) -> Any:
        """Long integers are slow, so neighbouring variables are cut out of them together."""
        mask = (1 << width) - 1
        parts = found.states if found.steps.shifts[-1] <= WORD else [state >> start & mask for state in found.states]
        return np.array(parts, dtype=np.int64 if width <= WORD else object)

    columns, start = [], 0
    for variable, shift, width in zip(system.variables, found.steps.shifts, found.steps.widths, strict=False):
        start = start if shift + width <= start + WORD else shift
        field = window(start, max(width, WORD)) >> shift - start & (1 << width) - 1
        values, codes = distinct(field, 1 << width)
        table = [variable.type(value + variable.low) for value in values.tolist()]
        columns.append(Column(table, codes.astype(np.int32)))
    return columns


class _Choices:
    """Each distinct choice and each menu is worked out once, and the states copy them."""

    def __init__(self, system: System, found: Exploration, columns: Sequence[Column[Scalar]]) -> None:
        self._system, self._found, self._columns = system, found, columns
        self._origin = cache(self._origin_of)
        # A chain takes each of its moves with the same probability, so they make one choice.
        menus = [[menu] if system.is_chain or not menu else [(move,) for move in menu] for menu in found.menus]
        offered = Column.of(choice for menu in menus for choice in menu)
        places, first_choice = entries(offsets(indices(map(len, menus))), found.menu_of_state)
        actions = Column.of(name for menu in menus for name in self._action_names(menu)).take(places)
        self._kinds: Column[Menu] = offered.take(places)
        rows = [self._probabilities(moves) for moves in offered.table]
        shares = Column.of(probability for row in rows for probability in row)
        edges, first_edge = entries(offsets(indices(map(len, rows))), self._kinds.codes)
        self.transitions = Transitions(first_choice, actions, *_merged(first_edge, found.targets, shares.take(edges)))

    def rewards(self, name: str, evaluator: Evaluator) -> Rewards:
        owner, items = self.transitions.owner, self._system.rewards[name]
        everywhere = np.arange(len(self.transitions))
        by_trigger = defaultdict(list)
        for number, item in enumerate(items):
            by_trigger[item.trigger].append(number)
        of_states = _Sums([Fraction(0)], np.zeros(len(everywhere), dtype=np.int32))
        for number, states in self._candidates(items, by_trigger.pop(None, []), everywhere, everywhere):
            states = states[evaluator.holds(items[number].guard, states)]
            of_states.add(states, evaluator.values(items[number].amount, states))
        own = of_states.column()
        totals = _Sums(own.table, own.codes[owner])
        shares = [
            (number, weight, rows)
            for trigger, weight, triggered in self._triggered(by_trigger)
            for number, rows in self._candidates(items, by_trigger[trigger], triggered, owner)
        ]
        for number, weight, rows in sorted(shares, key=itemgetter(0)):
            rows = rows[evaluator.holds(items[number].guard, owner[rows])]
            amounts = evaluator.values(items[number].amount, owner[rows])
            totals.add(rows, Column([amount * weight for amount in amounts.table], amounts.codes))
        return Rewards(self.transitions.first_choice, totals.column(), own, is_mean=self._branches_differ(items))

    def _branches_differ(self, items: list[RewardItem]) -> bool:
        """Whether some command's branches do not all earn the same expression."""
        counts = Counter((item.trigger, item.of_branch.code) for item in items if item.of_branch)
        commands = self._system.commands
        return any(isinstance(one, int) and count < len(commands[one].branches) for (one, _), count in counts.items())

    def _triggered(self, triggers: Collection[_Trigger]) -> Iterator[tuple[_Trigger, Fraction | int, Indices]]:
        """The choices that have each trigger, grouped by the share of their moves that do."""
        if not triggers:
            return
        kinds: dict[tuple[Any, Fraction | int], list[int]] = defaultdict(list)
        for kind, moves in enumerate(self._kinds.table):
            uses = Counter(each for move in moves for each in (self._label(move), *move[1::2]) if each in triggers)
            for trigger, earning in uses.items():
                kinds[trigger, Fraction(earning, len(moves)) if len(moves) > 1 else earning].append(kind)
        by_kind = self._kinds.codes.argsort(kind="stable")
        first = offsets(np.bincount(self._kinds.codes, minlength=len(self._kinds.table)))
        for (trigger, weight), own in kinds.items():
            yield trigger, weight, np.sort(by_kind[entries(first, indices(own))[0]])

    def _candidates(
        self, items: Sequence[RewardItem], numbers: Sequence[int], rows: Indices, state_of: Indices
    ) -> list[tuple[int, Indices]]:
        """Each of these items, in their order, with the rows in whose states its guard may hold."""
        boxes = [box_of(items[number].guard) for number in numbers]
        found, pending = list[tuple[int, Indices]](), [(list(range(len(numbers))), rows)]
        while pending:
            members, rows = pending.pop()
            if len(members) > _FEWEST_TO_CUT and (cut := best_cut(boxes, members)):
                column = self._columns[cut.variable]
                is_below = column.codes[state_of[rows]] < bisect_right(column.table, cut.value)
                pending += (cut.below, rows[is_below]), (cut.above, rows[~is_below]), (cut.across, rows)
            elif len(rows):
                found += ((numbers[member], rows) for member in members)
        return sorted(found, key=itemgetter(0))

    def _probabilities(self, moves: Menu) -> list[Fraction]:
        row = [probability for move in moves for probability in self._found.steps.probabilities(move)]
        return [probability / len(moves) for probability in row] if len(moves) > 1 else row or [Fraction(1)]

    def _label(self, move: Move) -> str:
        return self._system.synchronisations[move[0]].label

    def _origin_of(self, moves: Menu) -> tuple[str, str]:
        commands = sorted({command for move in moves for command in move[1::2]})
        label = "+".join(sorted(set(map(self._label, moves)) - {""}))
        return label, "+".join(self._system.commands[command].name for command in commands)

    def _action_names(self, choices: Sequence[Menu]) -> list[str]:
        return action_names(list(map(self._origin, choices))) if choices[0] else [DEADLOCK]


def action_names(choices: Sequence[tuple[str, str]]) -> list[str]:
    """From the label and the commands of each choice of a state: the label, with the commands if it is unclear."""
    names = [label or origin for label, origin in choices]
    if all(names) and len(set(names)) == len(names):
        return names
    uses = Counter(label for label, _ in choices)
    return distinct_actions(
        [f"{a}[{origin}]" if a and origin and uses[a] > 1 else a or origin for a, origin in choices]
    )


class _Sums:
    """A column of exact numbers that can be added to, with one addition for each distinct pair."""

    def __init__(self, table: Sequence[Fraction], codes: Indices) -> None:
        self._numbers: dict[Fraction, int] = defaultdict(count(len(table)).__next__, zip(table, count()))
        self._table, self._codes = list(table), codes

    def add(self, places: Indices, amounts: Column[Fraction]) -> None:
        table, width = self._table, len(amounts.table)
        pairs, codes = distinct(self._codes[places].astype(np.int64) * width + amounts.codes, len(table) * width)
        sums = indices(self._numbers[table[pair // width] + amounts.table[pair % width]] for pair in pairs.tolist())
        self._codes[places] = sums[codes]
        table += reversed(list(islice(reversed(self._numbers), len(self._numbers) - len(table))))

    def column(self) -> Column[Fraction]:
        return Column(self._table, self._codes).compact()


def _merged(first: Indices, targets: Indices, shares: Column[Fraction]) -> tuple[Indices, Indices, Column[Fraction]]:
    """The edges of each choice in the order of their targets, with those that coincide added up."""
    keys = owners(first)
    keys <<= 32
    keys |= targets
    order = keys.argsort(kind="stable")
    targets, shares = targets[order], shares.take(order)
    del keys, order
    is_new: Mask = np.concatenate([[True], targets[1:] != targets[:-1], [True]])
    is_new[first] = True
    repeats = np.flatnonzero(~is_new)
    sums = _Sums(shares.table, shares.codes[is_new[:-1]])
    following = repeats[is_new[repeats - 1]]
    into = following - repeats.searchsorted(following) - 1
    while len(following):
        sums.add(into, shares.take(following))
        goes_on = ~is_new[following + 1]
        following, into = following[goes_on] + 1, into[goes_on]
    return first - repeats.searchsorted(first), targets[is_new[:-1]], sums.column()
