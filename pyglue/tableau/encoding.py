"""Finding and loading the encodings of asp/."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path

from clingo import Control, MessageCode

from pyglue.errors import InputError, InputWarning
from pyglue.files import read_text

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds the encodings inside the package, a checkout beside it.
ASP = _PACKAGE / "asp" if (_PACKAGE / "asp").is_dir() else _PACKAGE.parent / "asp"
INCLUDE = re.compile(r'^#include "(.+)"\.$', re.MULTILINE)


def encoding(name: str, replacements: Mapping[str, str] | None = None) -> str:
    """The text of an encoding with its includes in place."""
    text = replacements[name] if replacements and name in replacements else _shipped(name)
    return INCLUDE.sub(lambda include: encoding(include[1], replacements), text)


def read_replacements(folder: Path) -> dict[str, str]:
    """A researcher's own encodings, by the names of the files that they stand in for."""
    texts = {path.relative_to(folder).as_posix(): read_text(path) for path in sorted(folder.rglob("*.lp"))}
    if not any((ASP / name).is_file() for name in texts):
        raise InputError(f"{folder}: this is not a folder with a file named like one in {ASP}, such as force.lp")
    return texts


@cache
def _shipped(name: str) -> str:
    return read_text(ASP / name)


class Messages:
    """Collects what clingo says, so that none of it is lost and none of it reaches standard output."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def __call__(self, _: MessageCode, message: str) -> None:
        self.lines.append(message.strip())

    def error(self, cause: Exception) -> InputError:
        return InputError("\n".join(self.lines) or str(cause))

    def warn(self) -> None:
        while self.lines:
            warnings.warn(self.lines.pop(0), InputWarning, stacklevel=2)


def new_control(messages: Messages, arguments: Sequence[str] = ()) -> Control:
    try:
        return Control(list(arguments), logger=messages, message_limit=5)
    except RuntimeError as error:
        raise InputError(f"clingo options: {error}") from None


@lru_cache(maxsize=1 << 14)
def numbers_of(atom: str) -> tuple[int, ...]:
    """The arguments of an atom over numbers. Reading its text is several times faster than asking clingo."""
    return tuple(map(int, atom[atom.index("(") + 1 : -1].split(",")))


def ground_atoms(control: Control, name: str, arity: int) -> Iterator[tuple[tuple[int, ...], int]]:
    """The arguments and the program literal of each ground atom of a predicate over numbers."""
    for atom in control.symbolic_atoms.by_signature(name, arity):
        yield numbers_of(str(atom.symbol)), atom.literal
