"""Next and until as events, with the outcomes 0 (fails) and 1 (holds)."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence

from pyglue.checker.chain import Chain, Node
from pyglue.checker.equations import Equation, Equations
from pyglue.checker.precision import Precision, Real
from pyglue.checker.refinement import Predicate

NEVER, SURELY, EITHER = (0,), (1,), (0, 1)


class _YesOrNo(ABC):
    def __init__(self, chain: Chain) -> None:
        self._chain = chain

    @abstractmethod
    def probability(self, node: Node, precision: Precision) -> Real: ...

    def holds(self, outcome: int) -> bool:
        return outcome == 1

    def mass(self, node: Node, outcome: int, precision: Precision) -> Real:
        probability = self.probability(node, precision)
        return probability if outcome else self._chain.mass(node, precision) - probability


class NextEvent(_YesOrNo):
    def __init__(self, chain: Chain, operand: Predicate) -> None:
        super().__init__(chain)
        self._operand = operand
        self._outcomes: dict[Node, Sequence[int]] = {}
        self._probabilities: dict[tuple[Node, bool], Real] = {}

    def outcomes(self, node: Node) -> Sequence[int]:
        if node not in self._outcomes:
            self._outcomes[node] = sorted({1 if self._operand(ahead) else 0 for ahead in self._chain.successors(node)})
        return self._outcomes[node]

    def outcomes_after(self, node: Node, outcome: int, successor: Node) -> Sequence[int]:
        return self.outcomes(successor) if self._operand(successor) == outcome else ()

    def probability(self, node: Node, precision: Precision) -> Real:
        key = node, precision.exact
        if key not in self._probabilities:
            row = self._chain.row(node, precision)
            terms = [row[target] * self._chain.mass(target, precision) for target in row if self._operand(target)]
            self._probabilities[key] = sum(terms, precision.zero)
        return self._probabilities[key]


class UntilEvent(_YesOrNo):
    def __init__(self, chain: Chain, left: Predicate, right: Predicate) -> None:
        super().__init__(chain)
        self._left, self._right = left, right
        self._outcomes: dict[Node, Sequence[int]] = {}
        self._equations = Equations(self._equation)

    def outcomes(self, node: Node) -> Sequence[int]:
        if node not in self._outcomes:
            self._classify(node)
        return self._outcomes[node]

    def outcomes_after(self, node: Node, outcome: int, successor: Node) -> Sequence[int]:
        possible = self.outcomes(successor)
        if self._right(node) or not self._left(node):
            return possible
        return (outcome,) if outcome in possible else ()

    def probability(self, node: Node, precision: Precision) -> Real:
        return self._equations.value(node, precision)

    def _equation(self, node: Node, precision: Precision) -> Equation:
        outcomes = self.outcomes(node)
        if outcomes is EITHER:
            return self._chain.row(node, precision), precision.zero
        return {}, self._chain.mass(node, precision) if outcomes is SURELY else precision.zero

    def _classify(self, start: Node) -> None:
        """Find the outcomes of all that `start` reaches while the until is open."""
        known, left, right, successors = self._outcomes, self._left, self._right, self._chain.successors
        sources: dict[Node, list[Node]] = {start: []}
        found, open_nodes, settled = [start], [], []
        for node in found:
            if node not in known:
                if right(node):
                    known[node] = SURELY
                elif not left(node):
                    known[node] = NEVER
                else:
                    open_nodes.append(node)
                    for target in successors(node):
                        if target in sources:
                            sources[target].append(node)
                        else:
                            sources[target] = [node]
                            found.append(target)
                    continue
            settled.append(node)
        may_hold = _reaching([node for node in settled if known[node] is not NEVER], sources)
        failing = [node for node in found if node not in may_hold or known.get(node) is EITHER]
        may_fail = _reaching(failing, sources)
        for node in open_nodes:
            known[node] = NEVER if node not in may_hold else EITHER if node in may_fail else SURELY


def _reaching(targets: list[Node], sources: Mapping[Node, Iterable[Node]]) -> set[Node]:
    reached = set(targets)
    for node in targets:
        for source in sources[node]:
            if source not in reached:
                reached.add(source)
                targets.append(source)
    return reached
