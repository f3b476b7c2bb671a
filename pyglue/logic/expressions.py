"""PRISM's expressions: their types and their exact values."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from pyglue.logic.nodes import Node
from pyglue.logic.numerals import MAX_DIGITS, parse_numeral
from pyglue.logic.refusals import FOREIGN_FUNCTIONS

Scalar = int | bool | Fraction


class Expression(NamedTuple):
    is_boolean: bool
    evaluate: Callable[[Any], Any]
    """From a valuation, in whatever form the names expect it. Raises ArithmeticError where there is no value."""


Resolver = Callable[[Node], Expression]
"""Gives a name or a label its meaning."""


def literal(value: Scalar) -> Expression:
    plain = value.numerator if isinstance(value, Fraction) and value.denominator == 1 else value
    return Expression(isinstance(value, bool), lambda _: plain)


def constant_value(node: Node, resolve: Resolver) -> Scalar:
    try:
        value: Scalar = compile_expression(node, resolve).evaluate(None)
    except ArithmeticError as error:
        raise node.error(str(error)) from None
    return value


def compile_expression(node: Node, resolve: Resolver) -> Expression:
    match node.operator:
        case "name" | "label":
            return resolve(node)
        case "boolean":
            return literal(node.text == "true")
        case "number":
            return literal(number_value(node))
    require_expression(node)
    operands = [compile_expression(operand, resolve) for operand in node.operands]
    _check_types(node, operands)
    parts = [operand.evaluate for operand in operands]
    match node.operator, parts:
        case "?", [condition, then, otherwise]:
            return Expression(operands[1].is_boolean, lambda row: then(row) if condition(row) else otherwise(row))
        case "&", _:
            return Expression(True, lambda row: all(part(row) for part in parts))
        case "|", _:
            return Expression(True, lambda row: any(part(row) for part in parts))
        case "=>", [left, right]:
            return Expression(True, lambda row: not left(row) or right(row))
    is_boolean, function = node.operator in _TESTS, _FUNCTIONS[node.operator]
    if len(parts) == 2:
        left, right = parts
        return Expression(is_boolean, lambda row: function(left(row), right(row)))
    return Expression(is_boolean, lambda row: function(*[part(row) for part in parts]))


def number_value(node: Node) -> Fraction:
    try:
        return parse_numeral(node.text)
    except OverflowError as error:
        raise node.error(str(error)) from None


def require_expression(node: Node) -> None:
    """Refuse an inner node that is no operator of an expression, or has the wrong number of arguments."""
    if node.operator in FOREIGN_FUNCTIONS:
        raise node.error(FOREIGN_FUNCTIONS[node.operator])
    if node.operator not in _FUNCTIONS and node.operator not in ("?", "&", "|", "=>"):
        raise node.error("a temporal operator, P or R cannot stand inside a comparison or arithmetic")
    expected = _ARITY.get(node.operator, len(node.operands))
    if expected != len(node.operands):
        raise node.error(f"{node.operator} takes {'one argument' if expected == 1 else 'two arguments'}")


def _check_types(node: Node, operands: list[Expression]) -> None:
    if node.operator == "?":
        expected = [True, operands[1].is_boolean, operands[1].is_boolean]
    elif node.operator in ("=", "!="):
        expected = [operands[0].is_boolean] * 2
    else:
        expected = [node.operator in ("!", "&", "|", "=>", "<=>")] * len(operands)
    for written, operand, is_boolean in zip(node.operands, operands, expected, strict=True):
        if operand.is_boolean != is_boolean:
            cause = "is a number, where a condition" if is_boolean else "is a condition, where a number"
            raise written.error(f"{written.written} {cause} is needed")


def _digits(value: Fraction | int) -> float:
    return math.log10(max(abs(value.numerator), value.denominator))


def _modest(value: Fraction | int) -> Fraction | int:
    if _digits(value) > MAX_DIGITS:
        raise OverflowError(f"a number may have at most {MAX_DIGITS} digits")
    return value


def _divide(left: Fraction, right: Fraction) -> Fraction | int:
    if right == 0:
        raise ZeroDivisionError("division by zero")
    return _modest(Fraction(left, right))


def _modulo(left: Fraction, right: Fraction) -> Fraction:
    if left.denominator != 1 or right.denominator != 1 or right <= 0:
        raise ArithmeticError("mod needs two integers, the second of them positive")
    return left % right


def _power(base: Fraction, exponent: Fraction) -> Fraction | int:
    if exponent.denominator != 1:
        raise ArithmeticError("pow needs an integer exponent to be exact")
    if _digits(base) and abs(exponent) > MAX_DIGITS / _digits(base):
        raise OverflowError(f"a number may have at most {MAX_DIGITS} digits")
    power = base ** abs(exponent.numerator)
    return power if exponent >= 0 else _divide(Fraction(1), power)


_TESTS: dict[str, Callable[..., Any]] = {
    "!": operator.not_,
    "<=>": operator.eq,
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">=": operator.ge,
    ">": operator.gt,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **_TESTS,
    "+": operator.add,
    "-": operator.sub,
    "*": lambda left, right: _modest(left * right),
    "/": _divide,
    "minus": operator.neg,
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "floor": math.floor,
    "ceil": math.ceil,
    "round": lambda value: math.floor(value + Fraction(1, 2)),
    "mod": _modulo,
    "pow": _power,
}
_ARITY = {"floor": 1, "ceil": 1, "round": 1, "mod": 2, "pow": 2}
