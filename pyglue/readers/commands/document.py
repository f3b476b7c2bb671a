"""A JSON document whose parts know their place, so that an error can name it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from pyglue.core.spelling import nearest
from pyglue.errors import InputError

T = TypeVar("T")

_JSON_TYPES: dict[type, str] = {dict: "an object", list: "a list", str: "a string", int: "an integer"}


class Json(NamedTuple):
    data: Any
    file: str
    path: str = ""

    @property
    def written(self) -> str:
        return self.data if isinstance(self.data, str) else "this"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.file}: {self.path.lstrip('.')}: {cause}" if self.path else f"{self.file}: {cause}")

    def typed(self, kind: type) -> Any:
        if type(self.data) is not kind:
            raise self.error(f"expected {_JSON_TYPES[kind]}")
        return self.data

    def get(self, key: str) -> Json | None:
        return None if self.typed(dict).get(key) is None else Json(self.data[key], self.file, f"{self.path}.{key}")

    def part(self, key: str) -> Json:
        if not (found := self.get(key)):
            raise self.error(f'"{key}" is missing')
        return found

    def text(self, key: str) -> str:
        return str(self.part(key).typed(str))

    def each(self, key: str) -> list[Json]:
        items = found.typed(list) if (found := self.get(key)) else []
        return [Json(item, self.file, f"{self.path}.{key}[{place}]") for place, item in enumerate(items)]

    def named(self, key: str) -> dict[str, Json]:
        found: dict[str, Json] = {}
        for item in self.each(key):
            if found.setdefault(item.text("name"), item) is not item:
                raise item.error(f"{item.text('name')} is declared twice")
        return found

    def one_of(self, names: Mapping[str, T], what: str) -> T:
        if self.typed(str) not in names:
            raise self.error(f"there is no {what} {self.data}{nearest(self.data, names)}")
        return names[self.data]

    def chained(self) -> list[Json]:
        """The operands of a chain of one binary operator, which in a generated file is too long for recursion."""
        pending, operands = [self], []
        while pending:
            if isinstance((part := pending.pop()).data, dict) and part.data.get("op") == self.data["op"]:
                pending += part.part("right"), part.part("left")
            else:
                operands.append(part)
        return operands


def numbered(names: Iterable[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(names)}


def strings_in(data: Any) -> Iterator[str]:
    pending = [data]
    while pending:
        if isinstance(part := pending.pop(), str):
            yield part
        elif isinstance(part, dict | list):
            pending += part.values() if isinstance(part, dict) else part
