"""The value of each P- and R-subformula under one policy, in the states where it matters."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import compress, count

from pyglue.checker.checker import Checker
from pyglue.core.algebraic import from_exact, to_exact
from pyglue.core.arrays import NONE
from pyglue.core.chain import Chain, unzipped
from pyglue.core.graphs import bottom_components
from pyglue.core.numbers import Algebraic, Enclosure, Value
from pyglue.core.policy import Policy, PolicyState
from pyglue.logic.formulas import (
    Always,
    And,
    Connective,
    Eventually,
    Formula,
    Implies,
    LongRun,
    Next,
    Not,
    Or,
    Probability,
    Release,
    Reward,
    RewardBoundedUntil,
    Until,
    WeakUntil,
    children,
    is_classical,
    outermost_bounds,
)
from pyglue.questions.explanation.findings import Reading, Subformula

_MOST_READINGS = 500
ON_AVERAGE = "initial distribution"
"""This stands in place of a state's name if a value is averaged over the initial states."""


def subformulas(policy: Policy, checker: Checker, formula: Formula, *, exactly: bool) -> list[Subformula]:
    """Lists outer subformulas first, and the states of each by their distance from the initial state.

    Unless they are wanted `exactly`, values that would be slow are enclosed.
    """
    mdp, found = policy.mdp, []
    averaged = outermost_bounds(formula) if mdp.start == "distribution" else []
    for bound, matters in places_asked(policy, checker, formula).items():
        if bound in averaged:
            mean = checker.value(bound.query) if exactly else checker.value_or_enclosure(bound.query, if_cheap=True)
            readings = [Reading(ON_AVERAGE, None, mean, _slack(bound, mean), checker.holds(bound))]
            omitted = 0
        else:
            shown, omitted = matters[:_MOST_READINGS], max(len(matters) - _MOST_READINGS, 0)
            values = (checker.values if exactly else checker.values_or_enclosures)(bound.query, shown)
            truths = checker.truths(bound, shown)
            readings = [
                Reading(mdp.names[at[1]], policy.mode_name(at[0]), value, _slack(bound, value), truths[at])
                for at, value in values.items()
            ]
        found.append(Subformula(str(bound), readings, omitted))
    return found


def places_asked(policy: Policy, checker: Checker, formula: Formula) -> dict[Probability | Reward, list[PolicyState]]:
    places: dict[Probability | Reward, dict[PolicyState, None]] = {}
    for bound, states in _Relevance(policy, checker).bounds(formula, checker.starts):
        places.setdefault(bound, {}).update(dict.fromkeys(states))
    return {bound: list(states) for bound, states in places.items()}


def _slack(bound: Probability | Reward, value: Value | Enclosure) -> Value | Enclosure | None:
    sign = 1 if bound.comparison.is_lower_bound else -1
    if isinstance(value, Enclosure):
        return Enclosure(*sorted(sign * (end - bound.bound) for end in (value.lower, value.upper)))
    if isinstance(value, Algebraic):
        return from_exact((to_exact(value) - to_exact(bound.bound)) * sign)
    return None if isinstance(value, float) else sign * (value - bound.bound)


class _Relevance:
    """Finds the states in which each bound is evaluated, by following the temporal operators along the chain."""

    def __init__(self, policy: Policy, checker: Checker) -> None:
        self._policy, self._checker = policy, checker

    @cached_property
    def _chain(self) -> Chain:
        return Chain.reachable(self._policy)

    def bounds(
        self, formula: Formula, states: Sequence[PolicyState]
    ) -> Iterator[tuple[Probability | Reward, Sequence[PolicyState]]]:
        if isinstance(formula, Probability | Reward):
            yield formula, states
        if operands := [operand for operand in children(formula) if outermost_bounds(operand)]:
            states = self._of_operands(formula, states)
            for operand in operands:
                yield from self.bounds(operand, states)

    def _of_operands(self, formula: Formula, states: Sequence[PolicyState]) -> Sequence[PolicyState]:
        match formula:
            case And(operands):
                return self._unless(states, [Not(one) for one in operands if is_classical(one)])
            case Or(operands):
                return self._unless(states, [one for one in operands if is_classical(one)])
            case Implies(left, right):
                return self._of_operands(Or((Not(left), right)), states)
            case Next(steps=count_of_steps):
                for _ in range(count_of_steps):
                    states = self._after(states)
            case Eventually(operand, steps):
                return self._until(states, [operand], steps)
            case Always(operand, steps):
                return self._until(states, [Not(operand)], steps)
            case Until(left, right, steps) | WeakUntil(left, right, steps):
                return self._until(states, [Not(left), right], steps)
            case Release(left, right, steps):
                return self._until(states, [left, Not(right)], steps)
            case RewardBoundedUntil(left):
                return self._until(states, [Not(left)], None)
            case LongRun():
                return self._recurrent(self._until(states, [], None))
        return states

    def _until(self, states: Sequence[PolicyState], ends: Sequence[Formula], steps: int | None) -> list[PolicyState]:
        seen, ends = dict.fromkeys(states), list(filter(_is_state_formula, ends))
        for _ in count() if steps is None else range(steps):
            if not (states := [state for state in self._after(self._unless(states, ends)) if state not in seen]):
                break
            seen.update(dict.fromkeys(states))
        return list(seen)

    def _unless(self, states: Sequence[PolicyState], deciding: Sequence[Formula]) -> Sequence[PolicyState]:
        for formula in deciding:
            states = [state for state, true in self._checker.truths(formula, states).items() if not true]
        return states

    def _recurrent(self, states: list[PolicyState]) -> list[PolicyState]:
        chain = self._chain
        component = bottom_components(chain.sources, chain.targets, chain.size)
        return list(compress(states, component[chain.nodes(*unzipped(states))] != NONE))

    def _after(self, states: Sequence[PolicyState]) -> list[PolicyState]:
        chain = self._chain
        return list(dict.fromkeys(chain.pairs(chain.successors(chain.nodes(*unzipped(list(states)))))))


def _is_state_formula(formula: Formula) -> bool:
    if isinstance(formula, Connective):
        return all(map(_is_state_formula, children(formula)))
    return isinstance(formula, Probability | Reward) or is_classical(formula)
