"""The files and constants that the options name. All the properties of a run share them."""

import re
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from pathlib import Path

from pyglue.core.mdp import Mdp
from pyglue.core.ranges import is_range, scalar
from pyglue.core.starts import state_count
from pyglue.errors import InputError
from pyglue.files import read_text, require_writable
from pyglue.limits import Limits
from pyglue.logic.expressions import Scalar
from pyglue.logic.properties import Entry, choose, read_entries
from pyglue.logic.queries import Property, optimises
from pyglue.readers.formats import format_of
from pyglue.readers.loading import ModelFile, for_formulas_only
from pyglue.runtime.progress import Progress

_ASSIGNMENT = re.compile(r"\s*([\w']+)\s*=\s*((?:\([^()]*\)|\"[^\"]*\"|[^,])+?)\s*(?:,|$)")


def given_constants(options: Namespace) -> dict[str, str]:
    given: dict[str, str] = {}
    for text in options.const:
        if _ASSIGNMENT.sub("", text).strip():
            raise InputError(f"--const {text}: write NAME=VALUE, with commas between several")
        for name, value in _ASSIGNMENT.findall(text):
            if given.setdefault(name, value) != value:
                raise InputError(f"--const: {name} is given both {given[name]} and {value}")
    return given


def has_ranges(options: Namespace) -> bool:
    return any(map(is_range, given_constants(options).values()))


class Sources:
    def __init__(self, options: Namespace, progress: Progress, fixed: Mapping[str, str] | None = None) -> None:
        """`fixed` has one value for each constant of the model that is given a range."""
        self._options, self._progress, self._fixed = options, progress, fixed or {}
        self.limits = Limits(**{limit.name: getattr(options, f"max_{limit.name}") for limit in fields(Limits)})
        self._format = format_of(Path(options.model), options.format)
        is_jani = self._format == "jani"
        if options.prop and not options.props and (options.formula is not None or not is_jani):
            raise InputError("--prop names a property of the file given with --props, or of a JANI model without -f")
        for output in filter(None, (options.output, options.html)):
            require_writable(output)
            if Path(output).exists() and Path(options.model).exists() and Path(output).samefile(options.model):
                raise InputError(f"{output}: writing there would replace the model")
        self._properties = read_text(options.props) if options.props else None
        self.most_modes: int | None = None
        if options.memory and options.memory.startswith("find:"):
            if not (count := options.memory.removeprefix("find:").strip()).isdecimal():
                raise InputError(f"--memory {options.memory}: write find:K with a number, as in find:3")
            self.most_modes = int(count)
        asks_nothing = options.formula is None and not options.props and not options.goals
        self._embedded = (
            is_jani and not options.props and (options.prop or (asks_nothing and options.command != "export"))
        )
        self._model: Mdp | None = None

    @cached_property
    def entries(self) -> list[Entry]:
        """The properties of a file that are asked for. Only `solve` and `check` take several."""
        options = self._options
        if self._properties is not None:
            entries = read_entries(self._properties, options.props)
        elif not self._embedded:
            return []
        else:
            with self._progress.phase("building"):
                entries = self._file.properties()
            if not (entries or options.prop):
                return []
        takes_all = entries and options.prop is None and options.command in ("solve", "check")
        entries = entries if takes_all else [choose(entries, options.prop, options.props or options.model)]
        for entry in entries:
            entry.prepare()
        return entries

    @cached_property
    def outline(self) -> Mdp | None:
        with self._progress.phase("building"):
            return self._file.outline()

    def model(self, only_for: Sequence[Property] = ()) -> Mdp:
        """It is built once, so the first call must name all the properties that it is for, or none."""
        if self._model is None:
            memory = None if self.most_modes is not None or self._options.memory == "auto" else self._options.memory
            with self._progress.phase("building"):
                self._model = self._file.load(memory, only_for if self._may_stop_early(only_for) else ())
            self._progress.count("states", state_count(self._model))
        return self._model

    def _may_stop_early(self, asked: Sequence[Property]) -> bool:
        """Whether one policy or optimum is all that is asked, so that nothing looks at the rest of the model."""
        options = self._options
        if options.memory and not re.match(r"(last|seen|find):|auto$", options.memory):
            return False
        if options.command == "check":
            return not options.policy and any(map(optimises, asked))
        if options.command != "solve" or options.rules or options.encoding or options.count or options.html:
            return False
        return (options.n, options.select, options.calculus) == (1, "any", "graph")

    @cached_property
    def _file(self) -> ModelFile:
        constants = {name: value for name, value in self._given.items() if name not in self.for_formulas_only}
        return ModelFile(Path(self._options.model), constants, self.limits, self._format)

    @cached_property
    def _given(self) -> dict[str, str]:
        return given_constants(self._options) | dict(self._fixed)

    @cached_property
    def for_formulas_only(self) -> set[str]:
        options = self._options
        written = [options.formula or self._properties or "", *(text for _, text in options.goals)]
        return for_formulas_only(self._given, written, options.model)

    @cached_property
    def constants(self) -> dict[str, Scalar]:
        own = self.outline.constants if self.outline else {}
        texts = {name: self._given[name] for name in self.for_formulas_only}
        return {**own, **{name: scalar(name, text) for name, text in texts.items() if not is_range(text)}}
