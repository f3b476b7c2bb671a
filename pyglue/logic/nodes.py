"""Text as the grammar sees it: operators and their places, before any meaning, and messages that point there."""

from __future__ import annotations

from dataclasses import dataclass, field

from pyglue.errors import InputError

UNARY_TEMPORAL = ("X", "F", "G")
BINARY_TEMPORAL = ("U", "W", "R")
MEASURES = ("probability", "reward", "share")
"""The operators P, R and S."""
CONNECTIVES = ("=>", "<=>", "|", "&", "!")
"""Loosest first."""
FUNCTIONS = ("min", "max", "floor", "ceil", "round", "mod", "pow", "sqrt", "log")
_CONTEXT = 60


@dataclass(frozen=True)
class Source:
    text: str
    name: str

    def describe(self, position: int, cause: str) -> str:
        """`name:line:column: cause`, then the line with a caret under the position."""
        start = self.text.rfind("\n", 0, position) + 1
        line, column = self.text.count("\n", 0, start) + 1, position - start
        before, after = self.text[start:position], self.text[position:].partition("\n")[0].rstrip()
        if len(before) > _CONTEXT:
            before = "..." + before[-_CONTEXT:]
        if len(after) > _CONTEXT:
            after = after[:_CONTEXT] + "..."
        excerpt = "".join(character if character.isprintable() else " " for character in before + after)
        return f"{self.name}:{line}:{column + 1}: {cause}\n  {excerpt}\n  {' ' * len(before)}^"

    def error(self, position: int, cause: str) -> InputError:
        return InputError(self.describe(position, cause))


@dataclass(eq=False, slots=True)
class Node:
    operator: str
    """An operator or function in ASCII; or number, boolean, name, label, minus, or one of `MEASURES`."""
    operands: tuple[Node, ...]
    source: Source
    start: int
    end: int
    text: str = ""
    """What a leaf says, or the min or max of a P, R or S."""
    bound: Node | None = None
    """A comparison with one operand, or with none for `=?`; an interval with two; or a comma that joins several."""
    reward: Node | None = None
    """The name or position of a reward structure. In a reward bound, the operator `rew` stands for the default one."""
    bracketed: bool = False
    depth: int = field(init=False)
    size: int = field(init=False)

    def __post_init__(self) -> None:
        parts = (*self.operands, self.bound) if self.bound else self.operands
        self.depth = 1 + max(part.depth for part in parts) if parts else 0
        self.size = 1 + sum(part.size for part in parts)

    @property
    def written(self) -> str:
        return self.source.text[self.start : self.end]

    def error(self, cause: str) -> Exception:
        return self.source.error(self.start, cause)
