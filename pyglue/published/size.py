"""The size limit of the published calculus. It acts during grounding, which nothing but an exception can end."""

from clingo import Symbol

from pyglue.errors import LimitError
from pyglue.limits import DEFAULT_LIMITS, Limits

DEFAULT_NODES = 20_000
_ANCESTORS_FOR_A_NODE = 10


class SizeMeter:
    """The context of a grounding that includes `RULES`. They derive nothing, but are tried on each new atom."""

    RULES = "node(N) :- node(N), @count_node(N) = 0. since(W,X) :- since(W,X), @count_ancestor(X) = 0."

    def __init__(self, limits: Limits) -> None:
        self._limit = DEFAULT_NODES if limits.nodes == DEFAULT_LIMITS.nodes else limits.nodes
        self._nodes = self._ancestors = 0

    def count_node(self, _: Symbol) -> list[Symbol]:
        self._nodes += 1
        if self._nodes > self._limit:
            raise self._refusal(f"has more than {self._limit} nodes")
        return []

    def count_ancestor(self, _: Symbol) -> list[Symbol]:
        """Blocking looks at the ancestors of each poised node, so a deep tree costs the square of its size."""
        self._ancestors += 1
        if self._ancestors > _ANCESTORS_FOR_A_NODE * self._limit:
            raise self._refusal(f"is too deep for a limit of {self._limit} nodes")
        return []

    @staticmethod
    def _refusal(cause: str) -> LimitError:
        return LimitError(f"the tree of the published calculus {cause}; raise --max-nodes, or use --calculus graph")
