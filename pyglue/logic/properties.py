"""PRISM property files: their properties, each with the file's definitions written into it."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from textwrap import shorten

from pyglue.errors import InputError, LimitError
from pyglue.logic.expressions import Scalar
from pyglue.logic.nodes import Node, Source
from pyglue.logic.parser import Interpreter, literal
from pyglue.logic.printing import quote
from pyglue.logic.queries import Property, interpret
from pyglue.logic.reading import bounded_recursion, read, unquote

_MAX_GROWTH = 200_000
"""Operators that definitions may add. Each can double the size of the one before."""
_QUOTED = r'"(?:\\.|[^"\\\n])*"|[“”„][^“”"\n]*[“”"]'
_GAP = r"(?:\s|//[^\n]*+)"
_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?P<comment>//[^\n]*)|{_QUOTED}|\w+|!=|[^\s\ufeff]")
_ENDS_OPERAND, _STARTS_OPERAND = re.compile(r'[\w"“”)\]}]'), re.compile(r'[\w"“”„(¬]|!$')
_KEYWORD = re.compile(r"(const|label|formula)\b|(rate|prob)(?=[ \t]+(?![UWR]\b)[^\W\d])")
_DECLARATIONS = {
    "const": (
        rf"(?:const\s+)?+(?:(?P<type>int|double|bool|rate|prob)\s+)?(?P<name>(?!const\b){_NAME}){_GAP}*(?:=|$)",
        "const int N = 3;",
    ),
    "label": (rf"label\s*(?P<name>{_QUOTED}){_GAP}*=", 'label "goal" = x=3;'),
    "formula": (rf"formula\s+(?P<name>{_NAME}){_GAP}*=", "formula near = x<3;"),
}


@dataclass(frozen=True)
class Statement:
    """It is parsed only when it is used, so the others need not be supported."""

    kind: str
    """const, label, formula or property."""
    name: str | None
    position: int
    body: tuple[int, int] | None
    """Where its expression or property starts and ends. An undefined constant has none."""
    type: str | None = None


def _spans(text: str) -> Iterator[tuple[int, int]]:
    """A statement ends at a semicolon, or where it is complete and a new line starts with an operand."""
    start, end, depth = None, 0, 0
    for token in _TOKEN.finditer(text):
        if token["comment"]:
            continue
        word = token[0]
        complete = depth == 0 and _ENDS_OPERAND.match(text, end - 1)
        fresh = _STARTS_OPERAND.match(word) and text.find("\n", end, token.start()) >= 0
        if start is not None and (word == ";" or (complete and fresh)):
            yield start, end
            start, depth = None, 0
        if word != ";":
            start, end = token.start() if start is None else start, token.end()
            depth += (word in "([{") - (word in ")]}")
    if start is not None:
        yield start, end


def _classify(source: Source, start: int, end: int) -> Statement:
    text = source.text
    if keyword := _KEYWORD.match(text, start, end):
        kind = keyword[1] or "const"
        pattern, example = _DECLARATIONS[kind]
        if not (head := re.compile(pattern).match(text, start, end)):
            raise source.error(start, f"a {kind} is declared like this: {example}")
        name = unquote(head["name"]) if kind == "label" else head["name"]
        body = (head.end(), end) if head[0].endswith("=") else None
        declared = head.groupdict().get("type")
        return Statement(kind, name, start, body, "double" if declared in ("rate", "prob") else declared)
    if head := re.compile(rf"({_QUOTED})\s*:").match(text, start, end):
        return Statement("property", unquote(head[1]), start, (head.end(), end))
    return Statement("property", None, start, (start, end))


@dataclass(frozen=True)
class Entry:
    """A property of a file. It is parsed only when it is asked for."""

    number: int
    name: str | None
    text: str
    parse: Callable[[Interpreter], Property]
    prepare: Callable[[], object] = lambda: None
    """To be called before the model is built, which may need further labels and rewards for it."""

    def __str__(self) -> str:
        return self.text if self.name is None else f"{quote(self.name)}: {self.text}"


def read_entries(text: str, source: str) -> list[Entry]:
    file = Source(text, source)
    found = [_classify(file, start, end) for start, end in _spans(text)]

    def parse(statement: Statement, interpreter: Interpreter) -> Property:
        written = _body(file, statement)
        with bounded_recursion(source):
            definitions = _Definitions(file, found, interpreter, written.size + _MAX_GROWTH)
            return interpret(definitions.expand(written), interpreter)

    def on_one_line(start: int, end: int) -> str:
        return " ".join(_TOKEN.sub(lambda token: "" if token["comment"] else token[0], text[start:end]).split())

    properties = [(each, each.body) for each in found if each.kind == "property" and each.body]
    return [
        Entry(number, statement.name, on_one_line(*body), partial(parse, statement))
        for number, (statement, body) in enumerate(properties, 1)
    ]


def choose(entries: Sequence[Entry], name: str | None, source: str) -> Entry:
    """The property with that name or 1-based position, or the only one."""
    if not entries:
        raise InputError(f"{source}: the file holds no property")
    matching = [entry for entry in entries if name in (None, entry.name)]
    matching = matching or [entry for entry in entries if str(entry.number) == name]
    if len(matching) == 1:
        return matching[0]
    cause = "several properties" if matching else "no property"
    if name is not None:
        cause += f" named {quote(name)}"
    listing = "".join(f"\n  {entry.number}  {shorten(str(entry), 100)}" for entry in entries)
    raise InputError(f"{source}: the file holds {cause}; choose one with --prop NAME or --prop NUMBER:{listing}")


def _body(file: Source, statement: Statement) -> Node:
    assert statement.body
    return read(file, *statement.body)


class _Definitions:
    def __init__(self, file: Source, found: list[Statement], interpreter: Interpreter, max_size: int) -> None:
        self._file, self._interpreter, self._max_size = file, interpreter, max_size
        self._declared: dict[tuple[str, str | None], Statement] = {}
        self._properties = {each.name: each for each in found if each.kind == "property"}
        self._meanings: dict[Statement, Node | None] = {}
        for statement in found:
            key = "label" if statement.kind == "label" else "name", statement.name
            if statement.kind != "property" and self._declared.setdefault(key, statement) is not statement:
                raise file.error(statement.position, f"{statement.name} is declared twice")

    def expand(self, node: Node) -> Node:
        if statement := self._declared.get((node.operator, node.text)) or self._property_named(node):
            return replace(self._meaning(statement), start=node.start, end=node.end, bracketed=True)
        bound = node.bound and self.expand(node.bound)
        reward = self.expand(node.reward) if node.reward and node.reward.operator != "label" else node.reward
        kept = node.operands[: node.operator == "filter"]
        operands = (*kept, *map(self.expand, node.operands[len(kept) :]))
        expanded = replace(node, operands=operands, bound=bound, reward=reward)
        if expanded.size > self._max_size:
            raise LimitError(self._file.describe(node.start, f"definitions add more than {_MAX_GROWTH} operators"))
        return expanded

    def _property_named(self, node: Node) -> Statement | None:
        """A label of the model comes first."""
        model, named = self._interpreter.model, self._properties.get(node.text)
        return named if named and node.operator == "label" and model and node.text not in model().labels else None

    def _meaning(self, statement: Statement) -> Node:
        if statement not in self._meanings:
            self._meanings[statement] = None
            if statement.kind == "const":
                self._meanings[statement] = literal(self._constant(statement), self._file, statement.position)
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
