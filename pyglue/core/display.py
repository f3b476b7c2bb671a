"""How objects show themselves in a notebook. The views register the renderer, since the core cannot import them."""

from collections.abc import Callable
from typing import ClassVar


class Displayed:
    renderers: ClassVar[list[Callable[[object], str]]] = []

    def _repr_html_(self) -> str | None:
        """With None a notebook falls back on `repr`."""
        return self.renderers[-1](self) if self.renderers else None


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def place_name(state: str, mode: str | None) -> str:
    return state if mode is None else f"<{mode}, {state}>"
