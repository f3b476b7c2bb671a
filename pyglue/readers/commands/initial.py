"""The valuations that satisfy a system's initial values and restrictions."""

from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from itertools import product

from pyglue.errors import LimitError
from pyglue.logic.expressions import COMPARISONS, Expression, NoValueError, Scalar
from pyglue.logic.nodes import Node, Source
from pyglue.logic.numerals import MAX_DIGITS
from pyglue.readers.commands.system import System

_MOST_BOXES = 200_000
_ASSOCIATIVE = ("&", "|", "min", "max")

_Bounds = tuple[Scalar, Scalar] | None
"""Bounds on the values of an expression in a box of valuations, if they are easy to tell."""


def initial_valuations(system: System) -> Iterator[Sequence[int]]:
    """Halves the box of all valuations, and drops each part in which a restriction is false throughout."""
    ranges = [(v.low, v.high) if v.initial is None else (v.initial, v.initial) for v in system.variables]
    free = [number for number, (low, high) in enumerate(ranges) if low < high]
    state, nowhere = [low for low, _ in ranges], Node("boolean", (), Source("", system.source), 0, 0)
    condition = system.compiler.apply("&", system.restrictions or [system.compiler.literal(True, nowhere)], nowhere)
    holds, reads, box = system.compiler.function(condition), sorted(condition.reads), _Box(condition, ranges)
    # A half is the box to return to, a position in `free`, and that variable's range. Those before it have one value.
    halves: list[tuple[int, int, int, int]] = []
    position, fruitless = -1, 0
    low = high = 0
    allowed = _MOST_BOXES + 2 * sum((high - low).bit_length() for low, high in ranges)
    while (fruitless := fruitless + 1) <= allowed:
        if box.truth != (0, 0):
            if low == high and position + 1 < len(free):
                position += 1
                low, high = ranges[free[position]]
            if low < high:
                middle = (low + high) // 2
                halves += (box.changes, position, middle + 1, high), (box.changes, position, low, middle)
            else:
                try:
                    if (box.truth == (1, 1) and not condition.may_fail) or holds(*(state[v] for v in reads)):
                        fruitless = 0
                        yield state.copy()
                except NoValueError as error:
                    raise error.in_state(system.state_name(state)) from None
        if not halves:
            return
        changes, position, low, high = halves.pop()
        box.undo(changes)
        box.narrow(free[position], low, high)
        state[free[position]] = low
    raise LimitError(f"{system.source}: the initial states are too hard to find; give each variable its initial value")


class _Box:
    """An enclosure for each distinct part of a condition. Narrowing a variable revises only the parts that it changes.

    The variables are the first parts, and every part comes after its operands.
    """

    def __init__(self, condition: Expression, ranges: Sequence[tuple[int, int]]) -> None:
        self._enclosures: list[_Bounds] = list(ranges)
        self._users: list[list[int]] = [[] for _ in ranges]
        """For each part, those that have it as an operand and may still change."""
        self._definitions: dict[int, tuple[Expression, Sequence[int]]] = {}
        self._trail: list[tuple[int, _Bounds, list[int]]] = []
        numbers, pending = {f"v{number}": number for number in range(len(ranges))}, [condition]
        while pending:
            if (part := pending[-1]).code in numbers:
                pending.pop()
            elif missing := [operand for operand in part.operands if operand.code not in numbers]:
                pending += missing
            else:
                numbers[part.code] = self._add(part, [numbers[operand.code] for operand in part.operands])
        self._whole = numbers[condition.code]

    def _add(self, part: Expression, operands: Sequence[int]) -> int:
        # A long conjunction is split, so that a change of one operand does not look at all the others.
        if part.operator in _ASSOCIATIVE and (middle := len(operands) // 2) > 1:
            operands = self._add(part, operands[:middle]), self._add(part, operands[middle:])
        number = len(self._enclosures)
        self._definitions[number] = part, operands
        self._enclosures.append(self._revised(number))
        self._users.append([])
        for operand in operands:
            self._users[operand].append(number)
        return number

    @property
    def truth(self) -> _Bounds:
        return self._enclosures[self._whole]

    @property
    def changes(self) -> int:
        return len(self._trail)

    def undo(self, changes: int) -> None:
        """Returns to the box that had so many changes."""
        while len(self._trail) > changes:
            number, self._enclosures[number], self._users[number] = self._trail.pop()

    def narrow(self, variable: int, low: int, high: int) -> None:
        waiting, seen = [variable], {variable}
        while waiting:
            number = heappop(waiting)
            enclosure = (low, high) if number == variable else self._revised(number)
            if enclosure != self._enclosures[number]:
                self._trail.append((number, self._enclosures[number], self._users[number]))
                self._enclosures[number] = enclosure
                self._users[number] = [user for user in self._users[number] if not self._has_one_value(user)]
                for user in self._users[number]:
                    if user not in seen:
                        seen.add(user)
                        heappush(waiting, user)

    def _has_one_value(self, number: int) -> bool:
        return (enclosure := self._enclosures[number]) is not None and enclosure[0] == enclosure[1]

    def _revised(self, number: int) -> _Bounds:
        part, operands = self._definitions[number]
        return _enclosure(part, [self._enclosures[operand] for operand in operands])


def _enclosure(expression: Expression, operands: Sequence[_Bounds]) -> _Bounds:
    if expression.value is not None:
        return expression.value, expression.value
    name, unknown = expression.operator, (0, 1) if expression.type is bool else None
    parts = [part for part in operands if part]
    if len(parts) < len(operands) or expression.digits >= MAX_DIGITS:
        return unknown
    match name, parts:
        case _ if name in _ASSOCIATIVE:
            pick = min if name in ("&", "min") else max
            return pick(low for low, _ in parts), pick(high for _, high in parts)
        case "!" | "minus", [(low, high)]:
            return (name == "!") - high, (name == "!") - low
        case "+" | "-" | "*", [left, right]:
            corners = [a + b if name == "+" else a - b if name == "-" else a * b for a, b in product(left, right)]
            return min(corners), max(corners)
        case _, [left, right] if test := COMPARISONS.get({"<=>": "=", "=>": "<="}.get(name, name)):
            low, high = left[0] - right[1], left[1] - right[0]
            truths = [test(difference, 0) for difference in (low, high, min(max(low, 0), high))]
            return min(truths), max(truths)
    return unknown
