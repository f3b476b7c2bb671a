"""Text that a user wrote, and messages that point into it."""

from dataclasses import dataclass

from pyglue.errors import InputError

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
