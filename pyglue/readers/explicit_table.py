"""A file that lists a model line by line, as PRISM and Storm export them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from pyglue.core.spelling import straightened
from pyglue.errors import InputError
from pyglue.files import read_text


class Table:
    """Iterating gives the next lines that are neither blank nor comments, and keeps `line` on the current one."""

    def __init__(self, path: Path, comment: str = "#") -> None:
        self.path, self.line = path, 0
        self.lines = straightened(read_text(path)).split("\n")
        self._rest = self._content(comment)

    def __iter__(self) -> Iterator[str]:
        return self._rest

    def header(self) -> tuple[str, str]:
        """The first line, and the comments above it."""
        if (text := next(self._rest, None)) is None:
            raise InputError("the file is empty")
        return text, "\n".join(self.lines[: self.line - 1])

    @contextmanager
    def placing_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}{f':{self.line}' if self.line else ''}: {error}") from None

    def _content(self, comment: str) -> Iterator[str]:
        for line, text in enumerate(map(str.strip, self.lines), 1):
            if text and not text.startswith(comment):
                self.line = line
                yield text
        self.line = 0


def index(text: str, count: int = 10**18, kind: str = "state") -> int:
    if text.isdigit() and text.isascii() and len(text) < 19 and (number := int(text)) < count:
        return number
    upper_end = f" to {count - 1}" if count < 10**18 else ""
    raise InputError(f"{text[:40]!r} is no {kind}; expected a number from 0{upper_end}")


def reward_names(names: Sequence[str]) -> list[str]:
    """The first reward without a name keeps none. Further ones are called by their position, from 1."""
    return [name or (str(place + 1) if "" in names[:place] else "") for place, name in enumerate(names)]


def refuse_constants(path: Path, constants: Mapping[str, str]) -> None:
    if constants:
        raise InputError(f"{path}: the model has no constant {next(iter(constants))}; explicit files have none")
