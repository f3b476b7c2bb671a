"""Courcoubetis and Yannakakis's refinement: split each node by the outcome of an event on the path ahead.

The original conditions the transition probabilities on the outcomes. Here they stay as they are, and a value at a
node is the probability of something together with the node's outcomes. The two differ by the factor `mass`, so the
equations are equivalent, but these need no division and keep the model's short coefficients.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from pyglue.checker.chain import Chain, Node
from pyglue.checker.precision import Precision, Real

Predicate = Callable[[Node], bool | None]
"""None if the node lacks an outcome that the answer depends on."""


class Event(Protocol):
    """A temporal operator whose operands the nodes of a chain decide."""

    def outcomes(self, node: Node) -> Sequence[int]:
        """Those with a positive probability. Finding them takes no arithmetic."""

    def holds(self, outcome: int) -> bool: ...

    def outcomes_after(self, node: Node, outcome: int, successor: Node) -> Sequence[int]:
        """The successor's outcomes that agree with the node's."""

    def mass(self, node: Node, outcome: int, precision: Precision) -> Real:
        """The probability of this outcome together with the node's own."""

    def probability(self, node: Node, precision: Precision) -> Real:
        """The sum of the masses of the outcomes in which the event holds."""


class RefinedChain:
    def __init__(self, coarser: Chain, event: Event) -> None:
        self._coarser, self._event = coarser, event
        self._successors: dict[Node, Sequence[Node]] = {}

    def successors(self, node: Node) -> Sequence[Node]:
        if (known := self._successors.get(node)) is None:
            parent = node[:-1]
            known = self._successors[node] = [
                (*target, outcome)
                for target in self._coarser.successors(parent)
                for outcome in self._event.outcomes_after(parent, node[-1], target)
            ]
        return known

    def row(self, node: Node, precision: Precision) -> Mapping[Node, Real]:
        coarser = self._coarser.row(node[:-1], precision)
        return {target: coarser[target[:-1]] for target in self.successors(node)}

    def mass(self, node: Node, precision: Precision) -> Real:
        return self._event.mass(node[:-1], node[-1], precision)
