"""PRISM property files: one property picked out, with the file's definitions written into it."""

from dataclasses import replace
from fractions import Fraction
from textwrap import shorten

from pyglue.errors import InputError, LimitError
from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.logic.expressions import Scalar
from pyglue.logic.formulas import Formula, Query
from pyglue.logic.nodes import Node
from pyglue.logic.numerals import show_numeral
from pyglue.logic.parser import NO_CONSTANTS, Constants, Interpreter
from pyglue.logic.printing import quote
from pyglue.logic.reading import bounded_recursion, read
from pyglue.logic.source import Source
from pyglue.logic.statements import Statement, statements

_MAX_GROWTH = 200_000
"""Operators that definitions may add. Each can double the size of the one before."""


def select_property(
    text: str,
    name: str | None,
    constants: Constants = NO_CONSTANTS,
    *,
    limits: Limits = DEFAULT_LIMITS,
    source: str = "properties",
    direction: str | None = None,
) -> Formula | Query:
    """The property with that name or 1-based position, or the only one."""
    file = Source(text, source)
    found = statements(file)
    chosen = _choose([statement for statement in found if statement.kind == "property"], name, file)
    interpreter = Interpreter(constants, limits, direction)
    written = _body(file, chosen)
    with bounded_recursion(source):
        expanded = _Definitions(file, found, interpreter, written.size + _MAX_GROWTH).expand(written)
        return interpreter.formula_or_query(expanded)


def _choose(properties: list[Statement], name: str | None, file: Source) -> Statement:
    if not properties:
        raise InputError(f"{file.name}: the file holds no property")
    numbered = {str(number): statement for number, statement in enumerate(properties, 1)}
    matching = properties if name is None else [statement for statement in properties if statement.name == name]
    if len(matching) == 1:
        return matching[0]
    if not matching and name in numbered:
        return numbered[name]
    cause = "several properties" if matching else "no property"
    if name is not None:
        cause += f" named {quote(name)}"
    listing = "".join(
        f"\n  {number}  {shorten(file.text[statement.position : statement.body[1]], 100)}"
        for number, statement in numbered.items()
        if statement.body
    )
    raise InputError(f"{file.name}: the file holds {cause}; choose one with --prop NAME or --prop NUMBER:{listing}")


def _body(file: Source, statement: Statement) -> Node:
    assert statement.body
    return read(file, *statement.body)


class _Definitions:
    def __init__(self, file: Source, found: list[Statement], interpreter: Interpreter, max_size: int) -> None:
        self._file, self._interpreter, self._max_size = file, interpreter, max_size
        self._declared: dict[tuple[str, str | None], Statement] = {}
        self._meanings: dict[Statement, Node | None] = {}
        for statement in found:
            key = "label" if statement.kind == "label" else "name", statement.name
            if statement.kind != "property" and self._declared.setdefault(key, statement) is not statement:
                raise file.error(statement.position, f"{statement.name} is declared twice")

    def expand(self, node: Node) -> Node:
        if statement := self._declared.get((node.operator, node.text)):
            return replace(self._meaning(statement), start=node.start, end=node.end, bracketed=True)
        bound = node.bound and self.expand(node.bound)
        expanded = replace(node, operands=tuple(map(self.expand, node.operands)), bound=bound)
        if expanded.size > self._max_size:
            raise LimitError(self._file.describe(node.start, f"definitions add more than {_MAX_GROWTH} operators"))
        return expanded

    def _meaning(self, statement: Statement) -> Node:
        if statement not in self._meanings:
            self._meanings[statement] = None
            if statement.kind == "const":
                self._meanings[statement] = self._literal(self._constant(statement), statement.position)
            else:
                self._meanings[statement] = self.expand(_body(self._file, statement))
        if (meaning := self._meanings[statement]) is None:
            raise self._file.error(statement.position, f"{statement.name} is defined in terms of itself")
        return meaning

    def _constant(self, statement: Statement) -> Scalar:
        name, given = statement.name, self._interpreter.constants.get(statement.name or "")
        value = self._interpreter.constant(self.expand(_body(self._file, statement))) if statement.body else given
        if value is None:
            raise self._file.error(statement.position, f"{name} has no value; give it with --const {name}=...")
        if given is not None and given != value:
            raise self._file.error(statement.position, f"{name} is defined here, and cannot be given another value")
        kind = "bool" if isinstance(value, bool) else "int" if value.denominator == 1 else "double"
        if statement.type not in (None, kind) and (statement.type, kind) != ("double", "int"):
            raise self._file.error(statement.position, f"{name} is declared {statement.type}, but its value is {kind}")
        return value

    def _literal(self, value: Scalar, position: int) -> Node:
        def node(operator: str, *operands: Node, text: str = "") -> Node:
            return Node(operator, operands, self._file, position, position, text)

        if isinstance(value, bool):
            return node("boolean", text=str(value).lower())
        parts = [node("number", text=part) for part in show_numeral(abs(Fraction(value))).split("/")]
        magnitude = node("/", *parts) if len(parts) == 2 else parts[0]
        return node("minus", magnitude) if value < 0 else magnitude
