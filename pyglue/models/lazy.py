"""Parts of a large model that are computed only when they are read."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar, overload

from pyglue.models.spelling import Scalar, show_scalar

T = TypeVar("T")


class LazyMapping(Mapping[str, T]):
    def __init__(self, makers: Mapping[str, Callable[[], T]]) -> None:
        self._makers = makers
        self._made: dict[str, T] = {}

    def __getitem__(self, key: str) -> T:
        if key not in self._made:
            self._made[key] = self._makers[key]()
        return self._made[key]

    def __contains__(self, key: object) -> bool:
        return key in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __reduce__(self) -> tuple[Any, ...]:
        # The makers hold Storm's objects, which cannot be sent to another process.
        return dict, (dict(self),)


class ValuationNames(Sequence[str]):
    """The names of states that are valuations: `x=1,done=false`."""

    def __init__(self, variables: Mapping[str, Sequence[Scalar]], count: int) -> None:
        self._variables = variables
        self._count = count

    @cached_property
    def _columns(self) -> list[tuple[dict[Scalar, str], Sequence[Scalar]]]:
        return [
            ({value: f"{name}={show_scalar(value)}" for value in set(values)}, values)
            for name, values in self._variables.items()
        ]

    @overload
    def __getitem__(self, state: int) -> str: ...
    @overload
    def __getitem__(self, state: slice) -> list[str]: ...
    def __getitem__(self, state: int | slice) -> str | list[str]:
        if isinstance(state, slice):
            return [self[each] for each in range(self._count)[state]]
        return ",".join([texts[values[state]] for texts, values in self._columns])

    def __len__(self) -> int:
        return self._count
