"""PRISM's expressions: their types and their exact values.

An expression is translated to Python code over integers and fractions, which runs at the speed that exploring a model
needs. None of the user's text enters that code: variable i is `v<i>`, and all else is an operator or a bound object.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

from pyglue.logic.nodes import Node
from pyglue.logic.numerals import FEWEST_ROUNDED_PLACES, MAX_DIGITS, parse_numeral
from pyglue.logic.refusals import FOREIGN_FUNCTIONS
from pyglue.logic.roots import Irrational, Real, root

Scalar = int | bool | Fraction

# Longer or deeper code becomes a function of its own: Python's parser has limits, and formulas may double in size.
_LONGEST_CODE = 1500
_DEEPEST_CODE = 30


class Place(Protocol):
    """Where something is written."""

    @property
    def written(self) -> str: ...
    def error(self, cause: str) -> Exception: ...


class NoValueError(Exception):
    """Raised by the code of an expression. Whoever runs it knows the state to add to the message."""

    def __init__(self, place: Place, cause: str, action: str = "") -> None:
        super().__init__(cause)
        self.place, self.action = place, action

    def in_state(self, state: str) -> Exception:
        return self.place.error(f"state {state}{self.action and f', action {self.action}'}: {self}")


class Expression(NamedTuple):
    code: str
    type: type
    """bool; int; Fraction, if it is not known to be whole; or Irrational, if it is not known to be rational."""
    place: Place
    value: Scalar | None = None
    """Known if it is constant and rational."""
    reads: frozenset[int] = frozenset()
    may_fail: bool = False
    operator: str = ""
    operands: tuple[Expression, ...] = ()
    depth: int = 0
    is_rounded: bool = False
    """Whether it is computed from a decimal so long that a program must have printed it."""
    rational: Expression | None = None
    """For the type Irrational: the same number, but without a value where it is no fraction."""

    def at(self, place: Place) -> Expression:
        return Expression(self.code, self.type, place, *self[3:])

    def as_condition(self) -> Expression:
        if self.type is not bool:
            raise self.place.error(f"{self.place.written} is a number, where a condition is needed")
        return self

    def as_number(self) -> Expression:
        """A rational one, which is all that a model can hold."""
        if self.type is bool:
            raise self.place.error(f"{self.place.written} is a condition, where a number is needed")
        return self.rational or self


Resolver = Callable[[Node], Expression]
"""Gives a name or a label its meaning."""


def variable(number: int, kind: type, place: Place) -> Expression:
    return Expression(f"v{number}", kind, place, reads=frozenset([number]), operator="variable")


def arguments(reads: Iterable[int]) -> str:
    return ", ".join(f"v{number}" for number in sorted(reads))


class Compiler:
    """Makes expressions, and holds the objects that their code refers to."""

    def __init__(self) -> None:
        self.namespace: dict[str, Any] = {}
        self._names: dict[object, str] = {}

    def bind(self, thing: object) -> str:
        """The name by which code can refer to an object."""
        if thing not in self._names:
            self._names[thing] = f"k{len(self._names)}"
            self.namespace[self._names[thing]] = thing
        return self._names[thing]

    def function(self, expression: Expression) -> Callable[..., Any]:
        """Takes the variables that the expression reads, in their order."""
        function: Callable[..., Any] = eval(f"lambda {arguments(expression.reads)}: {expression.code}", self.namespace)
        return function

    def constant(self, expression: Expression) -> Scalar:
        if expression.value is not None:
            return expression.value
        if expression.reads:
            raise expression.place.error(f"{expression.place.written} depends on a variable, but must be constant")
        try:
            value: Scalar = self.function(expression.rational or expression)()
        except NoValueError as error:
            raise error.place.error(str(error)) from None
        return value

    def literal(self, value: Scalar, place: Place) -> Expression:
        if not isinstance(value, bool) and value.denominator == 1:
            value = value.numerator
        is_short = isinstance(value, int) and value.bit_length() < 100
        return Expression(f"({value})" if is_short else self.bind(value), type(value), place, value)

    def decimal(self, value: Scalar, place: Place) -> Expression:
        """A number as a file spells it."""
        is_long = 10 ** (FEWEST_ROUNDED_PLACES - 1) % value.denominator != 0
        return self.literal(value, place)._replace(is_rounded=True) if is_long else self.literal(value, place)

    def failure(self, cause: str, place: Place, kind: type = int) -> Expression:
        """An expression without a value."""

        def fail() -> None:
            raise NoValueError(place, cause)

        return Expression(f"{self.bind(fail)}()", kind, place, may_fail=True)

    def compile(self, root: Node, resolve: Resolver) -> Expression:
        # Without recursion, because generated models have sums and case lists of thousands of terms.
        nodes, done = [root], list[Expression]()
        order = []
        while nodes:
            order.append(node := nodes.pop())
            nodes += node.operands
        for node in reversed(order):
            if node.operator in ("name", "label"):
                done.append(resolve(node).at(node))
            elif node.operator in ("boolean", "number"):
                done.append(
                    self.decimal(number_value(node) if node.operator == "number" else node.text == "true", node)
                )
            else:
                require_expression(node)
                count = len(node.operands)
                done[-count:] = [self.apply(node.operator, done[-count:], node)]
        return done[0]

    def apply(self, name: str, operands: Sequence[Expression], place: Place) -> Expression:
        if name == "sqrt":
            return self.apply("pow", [*operands, self.literal(Fraction(1, 2), place)], place)
        result = self._applied(name, operands, place)
        if any(operand.is_rounded for operand in operands) and result.type not in (bool, int):
            result = result._replace(is_rounded=True)
        if result.type is Irrational:
            result = result._replace(rational=self._applied("rational", [result], place))
        return result

    def _applied(self, name: str, operands: Sequence[Expression], place: Place) -> Expression:
        kind = _result_type(name, operands)
        if name == "?" and operands[0].value is not None:
            return operands[1 if operands[0].value else 2].at(place)
        if all(operand.value is not None for operand in operands):
            # A failure is left to the code, since the expression may stand in a branch that is never taken.
            with suppress(ArithmeticError):
                return self.literal(_rational(_FUNCTIONS[name](*(operand.value for operand in operands))), place)
        depth, may_fail = 1 + max(operand.depth for operand in operands), _may_fail(name, operands)
        code = self._code(name, operands, place, depth, may_fail)
        reads = frozenset[int]().union(*[operand.reads for operand in operands])
        may_fail = may_fail or any(operand.may_fail for operand in operands)
        result = Expression(code, kind, place, None, reads, may_fail, name, tuple(operands), depth)
        # Fractions are slow, so what is computed from them is remembered.
        leaves_fractions = kind in (bool, int) and any(each.type in (Fraction, Irrational) for each in operands)
        if leaves_fractions or len(code) > _LONGEST_CODE or depth > _DEEPEST_CODE:
            remembered = lru_cache(maxsize=1 << 16)(partial(_checked, self.function(result), place))
            return result._replace(code=f"{self.bind(remembered)}({arguments(reads)})", depth=0)
        return result

    def _code(self, name: str, operands: Sequence[Expression], place: Place, depth: int, may_fail: bool) -> str:
        codes = [operand.code for operand in operands]
        if name in ("&", "|"):
            return f"({(' and ' if name == '&' else ' or ').join(codes)})"
        if name in _TEMPLATES and not may_fail and (name not in ("min", "max") or len(codes) == 2):
            return f"({_TEMPLATES[name].format(*codes, a=f'a{depth}', b=f'b{depth}')})"
        function = partial(_checked, _FUNCTIONS[name], place) if may_fail else _FUNCTIONS[name]
        return f"{self.bind(function)}({', '.join(codes)})"


def number_value(node: Node) -> Fraction:
    try:
        return parse_numeral(node.text)
    except OverflowError as error:
        raise node.error(str(error)) from None


def require_expression(node: Node) -> None:
    """Refuse an inner node that is no operator of an expression, or has the wrong number of arguments."""
    if node.operator in FOREIGN_FUNCTIONS:
        raise node.error(FOREIGN_FUNCTIONS[node.operator])
    if node.operator not in _FUNCTIONS and node.operator != "sqrt":
        raise node.error("a temporal operator, P or R cannot stand inside a comparison or arithmetic")
    expected = _ARITY.get(node.operator, len(node.operands))
    if expected != len(node.operands):
        raise node.error(f"{node.operator} takes {'one argument' if expected == 1 else 'two arguments'}")


def _result_type(name: str, operands: Sequence[Expression]) -> type:
    if name == "?":
        operands[0].as_condition()
        operands = operands[1:]
    takes_conditions = operands[0].type is bool if name in ("?", "=", "!=") else name in ("!", "&", "|", "=>", "<=>")
    for operand in operands:
        operand.as_condition() if takes_conditions else operand.as_number()
    if takes_conditions or name in COMPARISONS:
        return bool
    if name in ("floor", "ceil", "round", "mod"):
        return int
    is_root = name == "pow" and operands[1].type is not int
    if name != "rational" and (is_root or any(operand.type is Irrational for operand in operands)):
        return Irrational
    divides = name in ("/", "rational") or (name == "pow" and (operands[1].value is None or operands[1].value < 0))
    return Fraction if divides or any(operand.type is Fraction for operand in operands) else int


def _may_fail(name: str, operands: Sequence[Expression]) -> bool:
    last = operands[-1].value
    if name == "mod":
        return not (operands[0].type is int and isinstance(last, int) and last > 0)
    return name in ("pow", "rational") or (name == "/" and not last)


def _checked(function: Callable[..., Any], place: Place, *values: Any) -> Any:
    try:
        return _modest(function(*values))
    except ArithmeticError as error:
        raise NoValueError(place, str(error)) from None


def _digits(value: Fraction | int) -> float:
    return math.log10(max(abs(value.numerator), value.denominator))


def _modest(value: Real) -> Real:
    if not isinstance(value, Irrational) and _digits(value) > MAX_DIGITS:
        raise OverflowError(f"a number may have at most {MAX_DIGITS} digits")
    return value


def _rational(value: Real) -> Fraction | int:
    if isinstance(value, Irrational):
        raise ArithmeticError("an irrational root is not supported here; it can be compared, or rounded with floor")
    return value


def _divide(left: Any, right: Any) -> Any:
    if right == 0:
        raise ZeroDivisionError("division by zero")
    return Fraction(left, right) if isinstance(left, int) and isinstance(right, int) else left / right


def _modulo(left: Real, right: Real) -> int:
    left, right = _rational(left), _rational(right)
    if right == 0:
        raise ZeroDivisionError("division by zero in mod")
    if left.denominator != 1 or right.denominator != 1 or right < 0:
        raise ArithmeticError("mod needs two integers, the second of them positive")
    return left.numerator % right.numerator


def _power(base: Real, exponent: Real) -> Any:
    exponent = _rational(exponent)
    times = abs(exponent.numerator)
    if exponent.denominator != 1:
        base = root(base, exponent.denominator)
    digits = 1 + _digits(math.ceil(base)) if isinstance(base, Irrational) else _digits(base)
    if digits and times > MAX_DIGITS / digits:
        raise OverflowError(f"a number may have at most {MAX_DIGITS} digits")
    power = base**times
    return power if exponent >= 0 else _divide(1, power)


COMPARISONS: dict[str, Callable[..., Any]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">=": operator.ge,
    ">": operator.gt,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **COMPARISONS,
    "?": lambda condition, then, otherwise: then if condition else otherwise,
    "!": operator.not_,
    "&": lambda *values: all(values),
    "|": lambda *values: any(values),
    "=>": operator.le,
    "<=>": operator.eq,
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
    "rational": _rational,
}
_TEMPLATES = {
    **{name: f"{{}} {name} {{}}" for name in ("!=", "<", "<=", ">=", ">", "+", "-", "*")},
    "=": "{} == {}",
    "<=>": "{} == {}",
    "=>": "not {} or {}",
    "!": "not {}",
    "?": "{1} if {0} else {2}",
    "minus": "-{}",
    "mod": "{} % {}",
    "min": "{a} if ({a} := {0}) < ({b} := {1}) else {b}",
    "max": "{a} if ({a} := {0}) > ({b} := {1}) else {b}",
}
_ARITY = {"floor": 1, "ceil": 1, "round": 1, "sqrt": 1, "mod": 2, "pow": 2}
