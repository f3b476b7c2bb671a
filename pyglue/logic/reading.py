"""From text to nodes, with lark."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from hashlib import sha256
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import lark
from lark import Token, Transformer_NonRecursive, UnexpectedInput, UnexpectedToken, v_args
from lark.exceptions import VisitError

from pyglue.errors import LimitError
from pyglue.logic.formulas import STEPS
from pyglue.logic.nodes import BINARY_TEMPORAL, FUNCTIONS, Node, Source
from pyglue.logic.refusals import chained_until, syntax_error
from pyglue.logic.respelling import respellings

_SPELLINGS = {
    "F": "◇ ◊ ♢ ⋄",
    "G": "□ ◻ ☐",
    "X": "○ ◯",
    "<=>": "<-> ↔ ⇔ ⟺",
    "=>": "-> → ⇒ ⟹",
    "=": "==",
    "!=": "≠",
    "<=": "≤ ⩽",
    ">=": "≥ ⩾",
    "-": "− –",
    "*": "× ·",
    "mod": "%",
    "pow": "^",
}
_ASCII = {spelling: plain for plain, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def read(source: Source, start: int = 0, end: int | None = None) -> Node:
    """The one formula, query or expression between two positions."""
    text = source.text[start:end]
    outcome = _parse(text)
    while isinstance(outcome, _Stop):
        stop = outcome
        attempts = [(text, stop), *((other, _parse(other)) for other in respellings(text, stop.position))]
        text, outcome = max(attempts, key=lambda each: each[1].position if isinstance(each[1], _Stop) else inf)
        if outcome is stop:
            position = start + stop.position
            raise syntax_error(source, start, position, source.text[position : position + stop.length])
    try:
        node: Node = _Builder(source, start).transform(outcome)
    except VisitError as error:
        raise error.orig_exc from None
    return node


class _Stop(NamedTuple):
    """The token on which a parse has failed. It has no length if the text ends too early."""

    position: int
    length: int


def _parse(text: str) -> lark.ParseTree | _Stop:
    try:
        return _grammar().parse(text)
    except UnexpectedInput as error:
        length = len(error.token) if isinstance(error, UnexpectedToken) else 1
        return _Stop(error.pos_in_stream or 0 if length else len(text.rstrip()), length)


def unquote(label: str) -> str:
    return re.sub(r'\\(["\\])', r"\1", label[1:-1])


@contextmanager
def bounded_recursion(place: str) -> Iterator[None]:
    """Python's stack is the last limit on nesting, when --max-nesting is set above it."""
    try:
        yield
    except RecursionError:
        raise LimitError(f"{place}: nested more deeply than any --max-nesting can allow") from None


@v_args(inline=True)
class _Builder(Transformer_NonRecursive[Token, Node]):
    """One method for each rule of the grammar."""

    def __init__(self, source: Source, offset: int) -> None:
        super().__init__(visit_tokens=False)
        self._source, self._offset = source, offset

    def leaf(self, token: Token) -> Node:
        if token.type == "FOLD":
            return self._node("name", (), token, token, text={"+": "sum", "&": "forall", "|": "exists"}[token])
        text = unquote(token) if token.type == "LABEL" else token.replace("−", "-")
        return self._node(token.type.lower(), (), token, token, text=text)

    def brackets(self, opening: Token, inner: Node, closing: Token) -> Node:
        inner.start, inner.end, inner.bracketed = self._span(opening)[0], self._span(closing)[1], True
        return inner

    def call(self, function: Token, _: Token, *rest: Any) -> Node:
        if function != "func":
            return self._node(function, rest[:-1], function, rest[-1])
        if rest[0].text not in FUNCTIONS or len(rest) < 3:
            raise rest[0].error("func takes the name of a function and its arguments, as in func(max, x, 1)")
        return self._node(rest[0].text, rest[1:-1], function, rest[-1])

    def minus(self, sign: Token, operand: Node) -> Node:
        return self._node("minus", (operand,), sign, operand)

    def negation(self, sign: Token, operand: Node) -> Node:
        return self._node("!", (operand,), sign, operand)

    def infix(self, left: Node, operator: Token, right: Node) -> Node:
        return self._node(operator, (left, right), left, right)

    def conjunction(self, *operands: Node) -> Node:
        return self._node("&", operands, operands[0], operands[-1])

    def disjunction(self, *operands: Node) -> Node:
        return self._node("|", operands, operands[0], operands[-1])

    def conditional(self, *operands: Node) -> Node:
        return self._node("?", operands, operands[0], operands[-1])

    def operator(self, letter: Token, steps: Node | None) -> Node:
        return self._node(letter, (), letter, letter, bound=steps)

    def temporal(self, operator: Node, operand: Node) -> Node:
        return replace(operator, operands=(operand,), end=operand.end)

    def until(self, left: Node, operator: Node, right: Node) -> Node:
        if left.operator in BINARY_TEMPORAL and not left.bracketed:
            raise chained_until(left, operator, right)
        return replace(operator, operands=(left, right), start=left.start, end=right.end)

    def bound(self, comparison: Token, limit: Node | Token) -> Node:
        return self._node(comparison, (limit,) if isinstance(limit, Node) else (), comparison, limit)

    def interval(self, opening: Token, first: Node, last: Node, closing: Token) -> Node:
        return self._node("interval", (first, last), opening, closing)

    def structure(self, opening: Token, label: Token | None, closing: Token) -> Node:
        return self.leaf(label) if label else self._node("rew", (), opening, closing)

    def limit(self, structure: Node | None, extent: Node) -> Node:
        return replace(extent, reward=structure)

    def worded(self, word: Token | None, limit: Node) -> Node:
        if word == "rew":
            return replace(limit, reward=limit.reward or self._node("rew", (), word, word))
        if word and (limit.reward or word not in ("steps", "time")):
            raise self.leaf(word).error("""a bound is on a reward, as in {"cost"}<=40, or on steps, as in steps<=20""")
        return limit

    def limits(self, *parts: Node | Token) -> Node:
        limits = tuple(part for part in parts if isinstance(part, Node))
        return limits[0] if len(limits) == 1 else self._node(",", limits, limits[0], limits[-1])

    def head(self, letter: Token, name: Node | None, optimum: Token | None, bound: Node) -> Node:
        kind = {"P": "probability", "∮": "share"}.get(letter[0], "reward")
        node = self._node(kind, (), letter, bound, text=letter[1:] + (optimum or ""), bound=bound)
        if node.text not in ("", "min", "max") or (name and letter[0] != "R"):
            raise node.error(
                """write 'P>=0.5 [ F "a" ]' for a probability, and 'R{"time"}<=5 [ F "a" ]' for a reward"""
            )
        node.reward = self._node("label", (), letter, letter, text=STEPS) if letter[0] == "⧖" else name
        return node

    def measure(self, head: Node, _: Token, path: Node, *rest: Any) -> Node:
        """`{states}`, and then `{min}` or `{max}`, is PRISM's older way to write a filter."""
        node, places = replace(head, operands=(path,), end=self._span(rest[-1])[1]), rest[:-1]
        if not places:
            return node
        ends = {place.text for place in places[1:]}
        if not ends <= {"min", "max"}:
            raise places[1].error("only {min} and {max} can follow the states of a filter")
        usual = "forall" if head.bound and head.bound.operands else "state"
        operator = self._node("name", (), node, node, text="range" if len(ends) == 2 else min(ends, default=usual))
        return self._node("filter", (operator, node, places[0]), node, node)

    def _node(
        self, operator: str, operands: tuple[Node, ...], first: Node | Token, last: Node | Token, **details: Any
    ) -> Node:
        start, end = self._span(first)[0], self._span(last)[1]
        return Node(_ASCII.get(operator, str(operator)), operands, self._source, start, end, **details)

    def _span(self, part: Node | Token) -> tuple[int, int]:
        if isinstance(part, Node):
            return part.start, part.end
        start = self._offset + (part.start_pos or 0)
        return start, start + len(part)


@cache
def _grammar() -> lark.Lark:
    """Building the parser is a sixth of a small run, so it is kept in the user's cache."""
    text = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    build = partial(lark.Lark, text, parser="lalr", lexer="basic")
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pctlsynth")
        file = folder / f"grammar-{sha256(f'{text}{lark.__version__}{sys.version}'.encode()).hexdigest()[:16]}"
        if file.is_file():
            return build(cache=str(file))
        # lark writes in place, and two first runs may be under way at once.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        parser = build(cache=str(draft := file.with_suffix(f".{os.getpid()}")))
        draft.replace(file)
        return parser
    return build()
