"""Formulas and expressions as text that parses back to them."""

import re

from pyglue.logic.expressions import number_value, require_expression
from pyglue.logic.formulas import (
    STEPS,
    Always,
    And,
    Atom,
    Constant,
    Cumulative,
    Divergence,
    Eventually,
    Formula,
    Iff,
    Implies,
    Instantaneous,
    Next,
    Not,
    Or,
    Probability,
    ProbabilityQuery,
    Release,
    Reward,
    RewardQuery,
    Until,
    Verbatim,
    WeakUntil,
    is_classical,
)
from pyglue.logic.nodes import Node
from pyglue.logic.numerals import show_numeral

_LEVELS = ("U", "F", "?", "=>", "<=>", "|", "&", "!", "= !=", "< <= >= >", "+ -", "* /", "minus", "primary")
_LEVEL = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators.split()}
_LETTER: dict[type, str] = {Next: "X", Eventually: "F", Always: "G", Until: "U", WeakUntil: "W", Release: "R"}

_Shown = tuple[str, str]
"""Text, and the operator that says how tightly it binds."""


def show(syntax: object) -> str:
    """A formula or query, with the brackets that PRISM's and a textbook's precedences need to agree."""
    return _formula(syntax)[0]


def show_expression(node: Node) -> str:
    """The canonical text of an expression, so that equal atoms compare equal however they were spaced."""
    return _expression(node)[0]


def quote(label: str) -> str:
    return '"' + re.sub(r'(["\\])', r"\\\1", label) + '"'


def _formula(syntax: object) -> _Shown:
    match syntax:
        case Constant(value):
            return str(value).lower(), "primary"
        case Atom(text, quoted=True):
            return quote(text), "primary"
        case Atom(text):
            return text, "primary" if re.fullmatch(r"[\w']+", text) else "?" if "?" in text else "="
        case Not(operand):
            return "!" + _above("&" if isinstance(operand, Not) else "minus", _formula(operand)), "!"
        case And() | Or() if written := _with_interval(syntax):
            return written, "U"
        case And(operands) | Or(operands):
            operator, empty = ("&", "true") if isinstance(syntax, And) else ("|", "false")
            return f" {operator} ".join(_above(operator, _formula(part)) for part in operands) or empty, operator
        case Implies(left, right) | Iff(left, right):
            operator = "=>" if isinstance(syntax, Implies) else "<=>"
            return f"{_above('<=>', _formula(left))} {operator} {_above('<=>', _formula(right))}", operator
        case Next(Eventually(operand, length) | Always(operand, length) as inner, steps) if steps > 1:
            return f"{_LETTER[type(inner)]}{_interval(steps, length)} {_after_prefix(operand)}", "F"
        case Next(operand, steps):
            return f"{'X' if steps == 1 else f'F={steps}'} {_after_prefix(operand)}", "F"
        case Eventually(operand) | Always(operand):
            return f"{_temporal(syntax)} {_after_prefix(operand)}", "F"
        case Until(left, right) | WeakUntil(left, right) | Release(left, right):
            return f"{_tight(left)} {_temporal(syntax)} {_tight(right)}", "U"
        case Probability(comparison, bound, path):
            return f"P{comparison}{show_numeral(bound)} [ {show(path)} ]", "primary"
        case ProbabilityQuery(path):
            return f"P=? [ {show(path)} ]", "primary"
        case Reward(comparison, bound, name, goal):
            return f"{_reward(name)}{comparison}{show_numeral(bound)} [ {_collected(goal)} ]", "primary"
        case RewardQuery(name, goal):
            return f"{_reward(name)}=? [ {_collected(goal)} ]", "primary"
        case Cumulative(steps, discount):
            limit = "" if steps is None else f"<={steps}"
            return f"C{limit}" + ("" if discount == 1 else f"discount={show_numeral(discount)}"), "primary"
        case Divergence():
            return "C, if infinite", "primary"
        case Verbatim(operand):
            return _formula(operand)
        case Instantaneous(steps):
            return f"I={steps}", "primary"
    raise TypeError(f"not a formula or query: {syntax!r}")


def _with_interval(syntax: And | Or) -> str | None:
    """The U, R or W that the parser has written out as what holds before an interval, and what holds from its start."""
    kind: type[Until | WeakUntil | Release]
    match syntax:
        case And((Always(left, int(last)), Next(then, first))):
            kind = Until
        case Or((Eventually(Implies(left, right), int(last)), Next(WeakUntil() as then, first))) if then.right == right:
            kind = WeakUntil
        case Or((Eventually(left, int(last)), Next(then, first))):
            kind = Release
        case _:
            return None
    letter = _LETTER[kind]
    if first != last + 1:
        return None
    if isinstance(then, kind) and then.left == left:
        return f"{_tight(left)} {letter}{_interval(first, then.steps)} {_tight(then.right)}"
    return None if letter == "W" else f"{_tight(left)} {letter}={first} {_tight(then)}"


def _collected(goal: Formula) -> str:
    return f"F {_tight(goal)}" if is_classical(goal) else show(goal)


def _interval(first: int, length: int | None) -> str:
    return f">={first}" if length is None else f"[{first},{first + length}]"


def _temporal(syntax: object) -> str:
    steps = getattr(syntax, "steps", None)
    return _LETTER[type(syntax)] + ("" if steps is None else f"<={steps}")


def _after_prefix(operand: object) -> str:
    return show(operand) if isinstance(operand, Next | Eventually | Always) else _tight(operand)


def _tight(operand: object) -> str:
    text = _above("&", _formula(operand))
    # After a step bound, a leading minus would read as a subtraction.
    return f"({text})" if text.startswith("-") else text


def _reward(name: str | None) -> str:
    return "R" if name is None else "T" if name == STEPS else f"R{{{quote(name)}}}"


def _expression(node: Node) -> _Shown:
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
            return ("!" if operator == "!" else "-") + _above("minus", parts[0]), operator
        case "?":
            return "{} ? {} : {}".format(*(_above("?", part) for part in parts)), operator
        case "&" | "|" | "=>" | "<=>":
            return f" {operator} ".join(_above(operator, part) for part in parts), operator
        case "+" | "-" | "*" | "/":
            left = parts[0][0] if _LEVEL[parts[0][1]] == _LEVEL[operator] else _above(operator, parts[0])
            return left + operator + _above(operator, parts[1]), operator
        case "=" | "!=" | "<" | "<=" | ">=" | ">":
            return operator.join(_above("<", part) for part in parts), operator
    return f"{operator}({','.join(text for text, _ in parts)})", "primary"


def _above(operator: str, shown: _Shown) -> str:
    """The text, in brackets unless it binds more tightly than the operator."""
    text, own = shown
    return text if _LEVEL[own] > _LEVEL[operator] else f"({text})"
