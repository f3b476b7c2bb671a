"""Arithmetic on the results of properties, of which an expected reward may be infinite."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from math import isinf, isnan, nan
from typing import Any

from pyglue.core.numbers import Enclosure, Value, show_value
from pyglue.errors import LimitError
from pyglue.logic.arithmetic import OPERATIONS
from pyglue.logic.expressions import COMPARISONS, Compiler
from pyglue.logic.nodes import Node

Answer = bool | Value | Enclosure

_WITH_INFINITY = COMPARISONS | {name: OPERATIONS[name] for name in ("min", "max", "+", "-", "*", "/", "minus", "?")}


def as_fraction(answer: Answer) -> bool | Fraction | float:
    if not isinstance(answer, bool | Fraction | float):
        raise LimitError(f"{show_value(answer)} is no exact fraction, so nothing is calculated from it")
    return answer


def calculated(node: Node, answers: Sequence[Answer]) -> Answer:
    values, compiler = list(map(as_fraction, answers)), Compiler()
    # Applying the operator checks the types, for which any number can stand for infinity.
    places = node.operands if len(node.operands) == len(values) else [node] * len(values)
    literals = [compiler.literal(1 if isinstance(v, float) else v, at) for v, at in zip(values, places, strict=True)]
    expression = compiler.apply(node.operator, literals, node)
    if not any(isinstance(value, float) for value in values):
        value = compiler.constant(expression)
        return value if isinstance(value, bool) else Fraction(value)
    answer: Any = nan
    with suppress(KeyError, ArithmeticError):
        answer = _WITH_INFINITY[node.operator](*values)
    if isinstance(answer, float) and isnan(answer):
        raise node.error(f"an expected reward is infinite, so {node.operator} has no value here")
    return Fraction(answer) if isinstance(answer, float) and not isinf(answer) else answer
