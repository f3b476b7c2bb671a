"""The box of valuations outside which a guard is false, and how to divide many guards by their boxes.

Generated models have a command or a reward item for each state. Dividing them spares each state nearly all of them.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from math import inf
from typing import Any, NamedTuple

from pyglue.logic.expressions import Expression

Box = Mapping[int, tuple[Any, Any]]
"""The least and the greatest value of some variables, by their numbers."""

_MIRRORED = {"=": "=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_DEEPEST_DISJUNCTION = 3


class Cut(NamedTuple):
    """Guards that can hold only where a variable is at most the value, only where it is greater, or on both sides."""

    variable: int
    value: int
    below: list[int]
    above: list[int]
    across: list[int]


def conjuncts(guard: Expression) -> Iterator[Expression]:
    """Those after one that may fail are left out, so that no error is skipped."""
    return takewhile(lambda part: not part.may_fail, guard.conjuncts())


def box_of(guard: Expression, depth: int = _DEEPEST_DISJUNCTION) -> Box:
    box: dict[int, tuple[Any, Any]] = {}
    for part in conjuncts(guard):
        for number, (low, high) in _box_of_conjunct(part, depth).items():
            least, most = box.get(number, (low, high))
            box[number] = max(low, least), min(high, most)
    return box


def _box_of_conjunct(test: Expression, depth: int) -> Box:
    name, operands = test.operator, test.operands
    if name == "variable":
        return {min(test.reads): (1, 1)}
    if name == "!" and operands[0].operator == "variable":
        return {min(test.reads): (0, 0)}
    if name == "|" and depth:
        boxes = [box_of(operand, depth - 1) for operand in operands]
        return {
            number: (min(box[number][0] for box in boxes), max(box[number][1] for box in boxes))
            for number in boxes[0]
            if all(number in box for box in boxes)
        }
    if name in _MIRRORED:
        for relation, (left, right) in (name, operands), (_MIRRORED[name], operands[::-1]):
            if left.operator == "variable" and isinstance(value := right.value, int):
                low = {"=": value, ">=": value, ">": value + 1}.get(relation, -inf)
                high = {"=": value, "<=": value, "<": value - 1}.get(relation, inf)
                return {min(left.reads): (low, high)}
    return {}


def best_cut(boxes: Sequence[Box], members: Sequence[int], fewest_bounds: int = 2) -> Cut | None:
    """The most even cut of these boxes, at a variable with so many upper bounds. None if all are very uneven."""
    ranges = defaultdict(list)
    for member in members:
        for number, (low, high) in boxes[member].items():
            ranges[number].append((low, high))
    options = []
    for number, own in ranges.items():
        highs = sorted({high for _, high in own})
        if len(highs) >= fewest_bounds:
            value = highs[(len(highs) - 1) // 2]
            smaller_side = min(sum(high <= value for _, high in own), sum(low > value for low, _ in own))
            options.append((smaller_side, number, value))
    smaller_side, number, value = max(options, default=(0, 0, 0))
    if smaller_side <= len(members) // 32:
        return None
    cut = Cut(number, value, [], [], [])
    for member in members:
        low, high = boxes[member].get(number, (-inf, inf))
        (cut.below if high <= value else cut.above if low > value else cut.across).append(member)
    return cut
