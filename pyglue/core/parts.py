"""The parts of states that are tuples, named tuples or dataclasses. Formulas, trees and maps use them as variables.

A part's values are all truth values, all numbers or all text. A state that lacks the part has None.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from fractions import Fraction
from math import isfinite
from numbers import Integral, Rational, Real
from typing import Any

import numpy as np

from pyglue.core.arrays import Column
from pyglue.core.spelling import name_of

Parts = Mapping[str, Column[Any]]

_TUPLE = re.compile(r"\w*\(([^()\"]*)\)")
_INTEGER = re.compile(r"-?[0-9]{1,18}")


def parts_of_states(states: Sequence[object]) -> Parts:
    """A field keeps its name, and a place in a plain tuple is called `state[0]`. Pairs within them are split too."""
    return dict(_split("state", states, is_whole=True))


def parts_of_names(names: Sequence[str]) -> Parts:
    """The parts of names such as (1,2) or at(1,2)."""
    tuples, parts = [match[1].split(",") if (match := _TUPLE.fullmatch(name)) else [] for name in names], {}
    for place in range(max(map(len, tuples))):
        texts = Column.of(own[place] if place < len(own) else None for own in tuples)
        is_number = all(_INTEGER.fullmatch(text) for text in texts.table if text)
        table = [(int(text) if text else None) if is_number else text for text in texts.table]
        parts[f"state[{place}]"] = Column(table, texts.codes)
    return parts


def _split(name: str, values: Sequence[object], *, is_whole: bool = False) -> Iterator[tuple[str, Column[Any]]]:
    members = [_members(value) for value in values]
    # A tuple of varying length is a list of things, whose places mean nothing.
    shapes = {tuple(own) for own, value in zip(members, values, strict=True) if value is not None}
    if not is_whole and (len(shapes) != 1 or shapes == {()}):
        yield name, _column(values)
        return
    for key in dict.fromkeys(key for own in members for key in own):
        inner = f"{name}[{key}]" if isinstance(key, int) else key if is_whole else f"{name}_{key}"
        yield from _split(inner, [own.get(key) for own in members])


def _members(value: Any) -> dict[int | str, object]:
    if isinstance(value, tuple):
        return dict(zip(getattr(value, "_fields", range(len(value))), value, strict=True))
    return {field.name: getattr(value, field.name, None) for field in fields(value)} if is_dataclass(value) else {}


def _column(values: Sequence[Any]) -> Column[Any]:
    given = [value for value in values if value is not None]
    if all(isinstance(value, bool | np.bool_) for value in given):
        return Column.of(None if value is None else bool(value) for value in values)
    if all(map(_is_number, given)):
        exact = int if all(isinstance(value, Integral) for value in given) else lambda one: Fraction(str(one + 0))
        return Column.of(None if value is None else exact(value) for value in values)
    return Column.of(None if value is None else _text(value) for value in values)


def _is_number(value: object) -> bool:
    if isinstance(value, Enum):
        return False
    return isinstance(value, Rational) or (isinstance(value, Real) and isfinite(value))


def _text(value: object) -> str:
    if isinstance(value, frozenset):
        return "{" + ",".join(sorted(map(_text, value))) + "}"
    return value.name if isinstance(value, Enum) else name_of(value)
