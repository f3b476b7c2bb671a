"""Finding and loading the encodings of asp/."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path

from clingo import Control

from pyglue.errors import InputError
from pyglue.files import read_text
from pyglue.readers.asp_arithmetic import with_alarms
from pyglue.readers.asp_facts import Messages, checked_statements, new_control
from pyglue.readers.asp_source import AspSource
from pyglue.runtime.work import Work, charge

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds the encodings inside the package, a checkout beside it.
ASP = _PACKAGE / "asp" if (_PACKAGE / "asp").is_dir() else _PACKAGE.parent / "asp"


def encoding(name: str, replacements: Mapping[str, str] | None = None) -> str:
    """The text of an encoding with its includes in place."""
    return replacements[name] if replacements and name in replacements else _shipped(name)


def read_replacements(folder: Path) -> dict[str, str]:
    """The encodings that change when a researcher's files stand in for their namesakes."""

    def locate(home: Path, name: str) -> Path:
        within = next((home.relative_to(root) for root in (folder, ASP) if home.is_relative_to(root)), home)
        places = [root / part / name for part in (within, "") for root in (folder, ASP)]
        return next((place for place in places if place.is_file()), home / name)

    names = [path.relative_to(ASP).as_posix() for path in sorted(ASP.rglob("*.lp"))]
    own = {(folder / name).resolve() for name in names if (folder / name).is_file()}
    if not own:
        raise InputError(f"{folder}: this is not a folder with a file named like one in {ASP}, such as force.lp")
    texts = {}
    for name in names:
        if (source := AspSource(locate(folder, name), locate=locate)).files & own:
            checked_statements(source)
            texts[name] = with_alarms(source)
    return texts


@cache
def _shipped(name: str) -> str:
    """With its comments, which `export` shows."""
    return re.sub(r'(?m)^#include "(.+)"\.$', lambda include: _shipped(include[1]), read_text(ASP / name))


@lru_cache(maxsize=1 << 14)
def numbers_of(atom: str) -> tuple[int, ...]:
    """The arguments of an atom over numbers. Reading its text is several times faster than asking clingo."""
    return tuple(map(int, atom[atom.index("(") + 1 : -1].split(",")))


def grounded(program: str, context: object = None, arguments: Sequence[str] = ()) -> Control:
    messages = Messages()
    control = new_control(messages, arguments)
    try:
        control.add(program)
        control.ground(context=context)
    except RuntimeError as error:
        raise messages.error(error) from None
    messages.warn()
    charge(Work.GROUNDING, len(control.symbolic_atoms))
    return control


def ground_atoms(control: Control, name: str, arity: int) -> Iterator[tuple[tuple[int, ...], int]]:
    """The arguments and the program literal of each ground atom of a predicate over numbers."""
    for atom in control.symbolic_atoms.by_signature(name, arity):
        yield numbers_of(str(atom.symbol)), atom.literal
