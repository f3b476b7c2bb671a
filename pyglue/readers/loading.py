"""Loading a model from a file of any supported format."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from pyglue.core.mdp import Mdp
from pyglue.core.spelling import show_scalar
from pyglue.core.validation import collector_paused
from pyglue.errors import LimitError
from pyglue.files import read_text
from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.logic.properties import Entry
from pyglue.logic.queries import Property
from pyglue.readers.commands.assembly import build, outline
from pyglue.readers.commands.settling import stopping_condition
from pyglue.readers.commands.system import System
from pyglue.readers.formats import FORMATS, format_of

Given = Mapping[str, str | int | bool | Fraction]
_DECLARATION = re.compile(
    r'\b(?:(?:const|int|double|bool|rate|prob)\s+)+(\w+)|"name"\s*:\s*"(\w+)"'
    r'|"[^"\n]*"|//.*|%\*[\s\S]*?\*%|(?:^|\.)[ \t]*%.*',  # These skip texts, and the comments of PRISM and of ASP.
    re.MULTILINE,
)


def load_model(
    path: str | Path,
    constants: Given | None = None,
    *,
    format: str | None = None,
    memory: str | Path | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Mdp:
    """Without a `format`, the file's name or content tells. `memory` is `last:K`, `seen:a,b` or an ASP file."""
    return ModelFile(Path(path), constants or {}, limits, format).load(memory)


def for_formulas_only(names: Iterable[str], formulas: Iterable[str], path: str | Path) -> set[str]:
    """Those of the constants that a formula mentions and the model does not declare."""
    if not (mentioned := set(names) & set(re.findall(r"\w+", " ".join(formulas)))):
        return set()
    return mentioned - {name for pair in _DECLARATION.findall(read_text(path)) for name in pair}


class ModelFile:
    """A PRISM or JANI file tells its names before its states are built, which takes far longer."""

    def __init__(self, path: Path, constants: Given, limits: Limits, format: str | None = None) -> None:
        _, _, module, function = FORMATS[format_of(path, format)]
        self._path, self._limits, self._has_commands = path, limits, module.startswith("commands.")
        self._read: Callable[..., Any] = getattr(import_module(f"pyglue.readers.{module}"), function)
        self._texts = {name: v.strip() if isinstance(v, str) else show_scalar(v) for name, v in constants.items()}

    def outline(self) -> Mdp | None:
        """The initial state alone, with all variables, constants, formulas, labels and rewards."""
        with self._reading():
            return outline(self._system, self._limits) if self._has_commands else None

    def load(self, memory: str | Path | None = None, only_for: Sequence[Property] = ()) -> Mdp:
        """With `only_for`, states in which those are all decided may keep their actions, but lead nowhere else."""
        with self._reading():
            if self._has_commands:
                mdp = build(self._system, self._limits, stopping_condition(self._system, only_for))
            else:
                mdp = self._read(self._path, self._texts, self._limits)
        if memory is None:
            return mdp
        from pyglue.readers.memories import with_memory  # It needs clingo.

        return with_memory(mdp, memory, self._limits)

    def properties(self) -> list[Entry]:
        """Those that a JANI file holds."""
        from pyglue.readers.commands.jani_properties import entries_of

        with self._reading():
            return [] if not self._has_commands or isinstance(self._parsed, System) else entries_of(self._parsed)

    @cached_property
    def _parsed(self) -> Any:
        return self._read(self._path, self._texts)

    @property
    def _system(self) -> System:
        system: System = self._parsed if isinstance(self._parsed, System) else self._parsed.system
        return system

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with collector_paused():
                yield
        except MemoryError:
            cause = "the model does not fit into the memory; a lower --max-states stops sooner"
            raise LimitError(f"{self._path}: {cause}") from None
        except RecursionError:
            raise LimitError(f"{self._path}: brackets or definitions are nested too deeply") from None
