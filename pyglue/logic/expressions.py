"""PRISM's expressions: their types and their exact values.

An expression is translated to Python code over integers and fractions, which runs at the speed that exploring a model
needs. None of the user's text enters that code: variable i is `v<i>`, and all else is an operator or a bound object.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

from pyglue.logic.arithmetic import OPERATIONS, digits_of, modest
from pyglue.logic.nodes import Node
from pyglue.logic.numerals import FEWEST_ROUNDED_PLACES, MAX_DIGITS, parse_numeral
from pyglue.logic.refusals import FOREIGN_FUNCTIONS
from pyglue.logic.roots import Irrational

Scalar = int | bool | Fraction

# Longer or deeper code becomes a function of its own: Python's parser has limits, and formulas may double in size.
_LONGEST_CODE = 1500
_DEEPEST_CODE = 30
_VARIABLE_DIGITS = 19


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
    digits: float = _VARIABLE_DIGITS
    """About the most that its value can have. Only an operation that may pass the limit is checked as it runs."""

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

    def conjuncts(self) -> Iterator[Expression]:
        """In the order of their evaluation, and each once, however often formulas repeat it."""
        pending, seen = [self], set()
        while pending:
            if (part := pending.pop()).code not in seen:
                seen.add(part.code)
                if part.operator == "&":
                    pending += reversed(part.operands)
                else:
                    yield part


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
        code = f"({value})" if is_short else self.bind(value)
        return Expression(code, type(value), place, value, digits=digits_of(value))

    def decimal(self, value: Scalar, place: Place) -> Expression:
        """A number as a file spells it."""
        is_long = 10 ** (FEWEST_ROUNDED_PLACES - 1) % value.denominator != 0
        return self.literal(value, place)._replace(is_rounded=True) if is_long else self.literal(value, place)

    def failure(self, cause: str, place: Place, kind: type = int) -> Expression:
        """An expression without a value."""

        def fail() -> None:
            raise NoValueError(place, cause)

        return Expression(f"{self.bind(fail)}()", kind, place, may_fail=True)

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
            try:
                value = modest(_FUNCTIONS[name](*(operand.value for operand in operands)))
            except ArithmeticError as error:
                # The failure is left to the code, since the expression may stand in a branch that is never taken.
                return self.failure(str(error), place, kind)
            if not isinstance(value, Irrational):
                return self.literal(value, place)
        depth, digits = 1 + max(operand.depth for operand in operands), _most_digits(name, kind, operands)
        may_fail = digits > MAX_DIGITS or _may_fail(name, operands)
        code = self._code(name, operands, place, depth, may_fail)
        reads = frozenset[int]().union(*[operand.reads for operand in operands])
        may_fail = may_fail or any(operand.may_fail for operand in operands)
        digits = min(digits, MAX_DIGITS)
        result = Expression(code, kind, place, None, reads, may_fail, name, tuple(operands), depth, digits=digits)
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


def _most_digits(name: str, kind: type, operands: Sequence[Expression]) -> float:
    if kind is bool:
        return 0
    if name == "pow":
        return MAX_DIGITS
    multiplies = name in ("*", "/") or (name in ("+", "-") and kind is not int)
    digits = [operand.digits for operand in operands]
    return sum(digits) if multiplies else max(digits)


def _may_fail(name: str, operands: Sequence[Expression]) -> bool:
    last = operands[-1].value
    if name == "mod":
        return not (operands[0].type is int and isinstance(last, int) and last > 0)
    if name in ("+", "-", "*", "/") and any(operand.type is Irrational for operand in operands):
        return True
    return name in ("pow", "rational") or (name == "/" and not last)


def _checked(function: Callable[..., Any], place: Place, *values: Any) -> Any:
    try:
        return modest(function(*values))
    except ArithmeticError as error:
        raise NoValueError(place, str(error)) from None


COMPARISONS: dict[str, Callable[..., Any]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">=": operator.ge,
    ">": operator.gt,
}
_FUNCTIONS = COMPARISONS | OPERATIONS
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
