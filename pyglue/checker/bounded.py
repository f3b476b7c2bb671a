"""Step-bounded until as an event. Its outcome is the number of steps to the goal, or one more than the bound."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import or_
from typing import Any

from flint import fmpq

from pyglue.checker.chain import Chain, Node
from pyglue.checker.precision import Precision, Real
from pyglue.checker.refinement import Predicate

_Tables = defaultdict[int, dict[Node, Any]]
"""For each number of steps left, what is known of each node."""

_CHEAP_UPDATES = 1_000_000


class BoundedUntilEvent:
    def __init__(self, chain: Chain, left: Predicate, right: Predicate, steps: int) -> None:
        self._chain, self._left, self._right, self._steps = chain, left, right, steps
        self._open_successors: dict[Node, Sequence[Node]] = {}
        self._outcomes: dict[Node, Sequence[int]] = {}
        self._masks: _Tables = defaultdict(dict)
        self._values: dict[bool, _Tables] = {True: defaultdict(dict), False: defaultdict(dict)}
        self._scale = 1
        """Exact values with j steps left are kept times scale^j: sums of integers need no gcd."""

    def holds(self, outcome: int) -> bool:
        return outcome <= self._steps

    def outcomes(self, node: Node) -> Sequence[int]:
        if node not in self._outcomes:
            _iterate(self._masks, self._needed(self._masks, node, self._steps), self._next_masks)
            digits = reversed(f"{self._masks[self._steps][node]:b}")
            self._outcomes[node] = [outcome for outcome, digit in enumerate(digits) if digit == "1"]
        return self._outcomes[node]

    def outcomes_after(self, node: Node, outcome: int, successor: Node) -> Sequence[int]:
        possible = self.outcomes(successor)
        if not self._ahead(node):
            return possible
        agreeing = (outcome - 1,) if self.holds(outcome) else (outcome - 1, outcome)
        return [candidate for candidate in agreeing if self._masks[self._steps][successor] >> candidate & 1]

    def mass(self, node: Node, outcome: int, precision: Precision) -> Real:
        whole = self._within(node, outcome, precision) if self.holds(outcome) else self._chain.mass(node, precision)
        return whole - self._within(node, outcome - 1, precision) if outcome else whole

    def probability(self, node: Node, precision: Precision) -> Real:
        return self._within(node, self._steps, precision)

    def _ahead(self, node: Node) -> Sequence[Node]:
        """The successors while the until is open, and none once the node settles it."""
        if node not in self._open_successors:
            self._open_successors[node] = self._chain.successors(node) if self._is_open(node) else ()
        return self._open_successors[node]

    def _is_open(self, node: Node) -> bool:
        return not self._right(node) and bool(self._left(node))

    def _needed(self, tables: _Tables, start: Node, steps: int) -> dict[int, set[Node]]:
        """The entries that the tables lack for `start`, by steps left, the most first."""
        needed: dict[int, set[Node]] = {}
        nodes = reached = {start}
        while steps >= 0 and (missing := reached.difference(tables[steps]) if tables[steps] else reached):
            # On a long bound the same set soon comes back, and is then neither rebuilt nor stored again.
            if not needed or missing != nodes:
                nodes = missing
                reached = {target for node in nodes for target in self._ahead(node)} if steps else set()
            needed[steps] = nodes
            steps -= 1
        return needed

    def _next_masks(self, nodes: set[Node], steps: int, after: Mapping[Node, int]) -> dict[Node, int]:
        """Bit i says that the goal can come after just i steps, and the bit above them that it can be missed."""
        return {
            node: reduce(or_, map(after.__getitem__, ahead)) << 1
            if steps and (ahead := self._ahead(node))
            else (1 if self._right(node) else 2 << steps)
            for node in nodes
        }

    def _within(self, node: Node, steps: int, precision: Precision) -> Real:
        tables = self._values[precision.exact]
        while needed := self._needed(tables, node, steps):
            precision.give_up_if(sum(map(len, needed.values())) > _CHEAP_UPDATES)
            moving = set().union(*(nodes for left, nodes in needed.items() if left))
            rows = {source: self._chain.row(source, precision) for source in moving if self._ahead(source)}
            if precision.exact and self._rescale(rows):
                tables.clear()
            else:
                _iterate(tables, needed, self._stepper(rows, precision))
        return tables[steps][node] / fmpq(self._scale) ** steps if precision.exact else tables[steps][node]

    def _rescale(self, rows: Mapping[Node, Mapping[Node, Real]]) -> bool:
        """Make the scale a common denominator of the rows, and say whether that changed it."""
        denominators = {int(entry.q) for row in rows.values() for entry in row.values() if isinstance(entry, fmpq)}
        before, self._scale = self._scale, math.lcm(self._scale, *denominators)
        return self._scale != before

    def _stepper(self, rows: Mapping[Node, Mapping[Node, Real]], precision: Precision) -> "_Step":
        scale = precision.one * self._scale if precision.exact else precision.one
        scaled = {node: [(target, entry * scale) for target, entry in row.items()] for node, row in rows.items()}

        def step(nodes: set[Node], steps: int, after: Mapping[Node, Real]) -> dict[Node, Real]:
            unit, values = scale**steps, {}
            for node in nodes:
                value = precision.zero
                if steps and node in scaled:
                    for target, weight in scaled[node]:
                        value = value + weight * after[target]
                elif self._right(node):
                    value = self._chain.mass(node, precision) * unit
                values[node] = value
            return values

        return step


_Step = Callable[[set[Node], int, Mapping[Node, Any]], dict[Node, Any]]


def _iterate(tables: _Tables, needed: Mapping[int, set[Node]], step: _Step) -> None:
    """Fill in the needed entries. Most events are asked once, so the first run keeps only its last table."""
    first_run = not any(tables.values())
    for steps, nodes in reversed(list(needed.items())):
        tables[steps].update(step(nodes, steps, tables[steps - 1]))
        if first_run:
            tables[steps - 1].clear()
