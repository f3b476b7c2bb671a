"""The probability of a path formula, by one refinement for each of its temporal operators."""

from collections.abc import Callable
from fractions import Fraction

from pyglue.checker.bounded import BoundedUntilEvent
from pyglue.checker.chain import Chain, Node
from pyglue.checker.events import NextEvent, UntilEvent
from pyglue.checker.precision import Precision, Real
from pyglue.checker.predicates import always_true, conjunction, connective, negation
from pyglue.checker.refinement import Event, Predicate, RefinedChain
from pyglue.checker.thresholds import Measure
from pyglue.logic.formulas import (
    Always,
    Eventually,
    Formula,
    Next,
    Probability,
    Release,
    Reward,
    Until,
    WeakUntil,
    is_classical,
)

_STATE = 2
"""How many entries of a node are its policy state."""


class PathProbability:
    def __init__(self, chain: Chain, path: Formula, state_predicate: Callable[[Formula], Predicate]) -> None:
        self._state_predicate = state_predicate
        self._finest = chain
        self._events: list[Event] = []
        self._predicates: dict[Formula, Predicate] = {}
        self._satisfied = self._predicate(path)
        self._known_cases: dict[Node, tuple[list[Node], bool]] = {}

    def certain_value(self, state: Node) -> Fraction | None:
        """0 or 1 if the graph alone says so. Otherwise the value is strictly between them."""
        satisfying, may_fail = self._cases(state)
        return None if satisfying and may_fail else Fraction(not may_fail)

    def value(self, state: Node, precision: Precision) -> Real:
        if (certain := self.certain_value(state)) is not None:
            return precision.real(certain)
        total = precision.zero
        by_parent: dict[Node, list[int]] = {}
        for node in self._cases(state)[0]:
            by_parent.setdefault(node[:-1], []).append(node[-1])
        for parent, outcomes in by_parent.items():
            total = total + self._mass(parent, outcomes, precision)
        return total

    def _mass(self, node: Node, outcomes: list[int], precision: Precision) -> Real:
        """The mass of several outcomes of one event; at one stroke if they are just those in which it holds."""
        event = self._events[len(node) - _STATE]
        if set(outcomes) == set(filter(event.holds, event.outcomes(node))):
            return event.probability(node, precision)
        return sum((event.mass(node, outcome, precision) for outcome in outcomes), precision.zero)

    def _cases(self, state: Node) -> tuple[list[Node], bool]:
        """Split a state until the formula is decided: the parts that satisfy it, and whether there are others."""
        if state not in self._known_cases:
            satisfying, may_fail, undecided = [], False, [state]
            while undecided:
                node = undecided.pop()
                truth = self._satisfied(node)
                if truth is None:
                    undecided += [(*node, outcome) for outcome in self._events[len(node) - _STATE].outcomes(node)]
                elif truth:
                    satisfying.append(node)
                else:
                    may_fail = True
            self._known_cases[state] = satisfying, may_fail
        return self._known_cases[state]

    def _predicate(self, formula: Formula) -> Predicate:
        if formula not in self._predicates:
            self._predicates[formula] = self._translate(formula)
        return self._predicates[formula]

    def _translate(self, formula: Formula) -> Predicate:
        if isinstance(formula, Probability | Reward) or is_classical(formula):
            return self._state_predicate(formula)
        of = self._predicate
        match formula:
            case Next(operand):
                ahead = of(operand)
                return self._refine(NextEvent(self._finest, ahead))
            case Until(left, right, steps):
                return self._until(of(left), of(right), steps)
            case Eventually(operand, steps):
                return self._until(always_true, of(operand), steps)
            case Always(operand, steps):
                return negation(self._until(always_true, negation(of(operand)), steps))
            case Release(left, right, steps):
                return negation(self._until(negation(of(left)), negation(of(right)), steps))
            case WeakUntil(left, right, steps):
                waiting = negation(of(right))
                return negation(self._until(waiting, conjunction([negation(of(left)), waiting]), steps))
        return connective(formula, of)

    def _until(self, left: Predicate, right: Predicate, steps: int | None) -> Predicate:
        chain = self._finest
        return self._refine(
            UntilEvent(chain, left, right) if steps is None else BoundedUntilEvent(chain, left, right, steps)
        )

    def _refine(self, event: Event) -> Predicate:
        place = _STATE + len(self._events)
        self._events.append(event)
        self._finest = RefinedChain(self._finest, event)
        return lambda node: event.holds(node[place]) if place < len(node) else None


class NextProbability:
    """The probability of `X path` as an average, since refining by each of k leading X's can make 2^k nodes."""

    def __init__(self, chain: Chain, ahead: Measure) -> None:
        self._chain, self._ahead = chain, ahead
        self._certain: dict[Node, Fraction | float | None] = {}
        self._values: dict[tuple[Node, bool], Real] = {}

    def certain_value(self, state: Node) -> Fraction | float | None:
        if state not in self._certain:
            ahead = set(map(self._ahead.certain_value, self._chain.successors(state)))
            self._certain[state] = ahead.pop() if len(ahead) == 1 else None
        return self._certain[state]

    def value(self, state: Node, precision: Precision) -> Real:
        key = state, precision.exact
        if key not in self._values:
            row = self._chain.row(state, precision)
            self._values[key] = sum([row[target] * self._ahead.value(target, precision) for target in row])
        return self._values[key]
