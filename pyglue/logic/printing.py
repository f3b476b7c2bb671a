"""Expressions as text that parses back to them, and the precedences that formulas share with them."""

import re

from pyglue.logic.expressions import number_value, require_expression
from pyglue.logic.nodes import Node
from pyglue.logic.numerals import show_numeral

_LEVELS = ("U", "F", "?", "=>", "<=>", "|", "&", "!", "= !=", "< <= >= >", "+ -", "* /", "minus", "primary")
_LEVEL = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators.split()}


Shown = tuple[str, str]
"""Text, and the operator that says how tightly it binds."""


def show_expression(node: Node) -> str:
    """The canonical text of an expression, so that equal atoms compare equal however they were spaced."""
    return _expression(node)[0]


def quote(label: str) -> str:
    return '"' + re.sub(r'(["\\])', r"\\\1", label) + '"'


def _expression(node: Node) -> Shown:
    operator = node.operator
    match operator:
        case "name" | "boolean":
            return node.text, "primary"
        case "label":
            return quote(node.text), "primary"
        case "number":
            text = show_numeral(number_value(node))
            return text, "/" if "/" in text else "primary"
    require_expression(node)
    parts = [_expression(operand) for operand in node.operands]
    match operator:
        case "minus" | "!":
            return ("!" if operator == "!" else "-") + above("minus", parts[0]), operator
        case "?":
            return "{} ? {} : {}".format(*(above("?", part) for part in parts)), operator
        case "&" | "|" | "=>" | "<=>":
            return f" {operator} ".join(above(operator, part) for part in parts), operator
        case "+" | "-" | "*" | "/":
            left = parts[0][0] if _LEVEL[parts[0][1]] == _LEVEL[operator] else above(operator, parts[0])
            return left + operator + above(operator, parts[1]), operator
        case "=" | "!=" | "<" | "<=" | ">=" | ">":
            return operator.join(above("<", part) for part in parts), operator
    return f"{operator}({','.join(text for text, _ in parts)})", "primary"


def above(operator: str, shown: Shown) -> str:
    """The text, in brackets unless it binds more tightly than the operator."""
    text, own = shown
    return text if _LEVEL[own] > _LEVEL[operator] else f"({text})"
