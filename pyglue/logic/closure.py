"""The closure of a formula: its simplified subformulas over the paper's core operators, as signed numbers."""

from collections.abc import Hashable, Sequence
from fractions import Fraction
from math import inf

from pyglue.logic import formulas as syntax
from pyglue.logic.formulas import STEPS, Comparison, Formula
from pyglue.logic.numbering import Model, Numbering
from pyglue.logic.operators import FALSE, TICK, TRUE, And, Coin, Next, Proposition, RewardTest, Test, Unpaid, Until
from pyglue.logic.remainders import Remainder, after
from pyglue.logic.reward_kinds import kind_of

__all__ = [
    "FALSE",
    "TICK",
    "TRUE",
    "And",
    "Closure",
    "Coin",
    "Next",
    "Proposition",
    "RewardTest",
    "Test",
    "Unpaid",
    "Until",
]


class Closure(Numbering):
    """Numbers formulas, applying the paper's laws (P1 to P5, A1, A2) as it does so."""

    def __init__(self, model: Model | None = None) -> None:
        super().__init__(model)
        self._in_goal = False
        self._alike: dict[Hashable, int] = {}
        self.goals: set[int] = set()
        """The co-safe formulas that end a reward, so that it matters when they are met."""

    def add(self, formula: Formula) -> int:
        match formula:
            case syntax.Constant(value):
                return TRUE if value else FALSE
            case syntax.Not(operand):
                return -self.add(operand)
            case syntax.Cumulative() if formula == TICK:
                return self._number(Proposition(TICK))
            case _ if syntax.is_classical(formula):
                return self._identified(formula) if self._in_goal else self._number(Proposition(formula))
            case syntax.And(operands):
                return self._conjunction(self._operands(operands, syntax.And))
            case syntax.Or(operands):
                return -self._conjunction([-operand for operand in self._operands(operands, syntax.Or)])
            case syntax.Implies(left, right):
                return -self.both(self.add(left), -self.add(right))
            case syntax.Iff(left, right):
                a, b = self.add(left), self.add(right)
                return self.both(-self.both(a, -b), -self.both(-a, b))
            case syntax.Next(operand, steps):
                return self.ahead(self.add(operand), steps)
            case syntax.Eventually(operand, steps):
                return self.until(TRUE, self.add(operand), steps)
            case syntax.Always(operand, steps):
                return -self.until(TRUE, -self.add(operand), steps)
            case syntax.Until(left, right, steps):
                return self.until(self.add(left), self.add(right), steps)
            case syntax.Release(left, right, steps):
                return -self.until(-self.add(left), -self.add(right), steps)
            case syntax.WeakUntil(left, right, steps):
                a, b = self.add(left), self.add(right)
                return -self.until(-b, self.both(-a, -b), steps)
            case syntax.RewardBoundedUntil(left, right, bounds):
                return self._within(self.add(left), self.add(right), bounds)
            case syntax.Probability(comparison, bound, path):
                return self._probability(comparison, bound, self.add(path))
            case syntax.Reward(comparison, bound, name, goal):
                return self._reward(comparison, bound, name, goal)
        raise TypeError(f"not a formula: {formula!r}")

    def ending(self, test: RewardTest) -> int:
        """A formula that ends the reward, by a coin if that is discounted."""
        if (kind := kind_of(test.goal)).discount == 1:
            return -test.path
        ending = self.next(self.until(TRUE, self._number(Coin(kind.discount)), None))
        return self.next(ending) if kind.skips_first_step else ending

    def _operands(self, operands: Sequence[Formula], connective: type[syntax.And | syntax.Or]) -> list[int]:
        """The classical operands become one proposition, so that fewer states need telling apart."""
        classical = [operand for operand in operands if syntax.is_classical(operand)]
        others = [operand for operand in operands if not syntax.is_classical(operand)]
        merged = [connective(tuple(classical))] if len(classical) > 1 else classical
        return [self.add(operand) for operand in (*merged, *others)]

    def _conjunction(self, operands: Sequence[int]) -> int:
        if len(operands) == 1:
            return operands[0]
        middle = len(operands) // 2
        return self.both(self._conjunction(operands[:middle]), self._conjunction(operands[middle:]))

    def _within(self, left: int, right: int, bounds: Sequence[syntax.RewardBound]) -> int:
        assert self._model, "a reward bound has no meaning without a model"
        given = {Remainder.of(bound, self._model.unit(bound.name)) for bound in bounds}
        tightest = (one for one in given if not any(other.implies(one) for other in given - {one}))
        if (remainders := after(tuple(sorted(tightest, key=repr)))) is None:
            return FALSE
        steps = next((one for one in remainders if one.name == STEPS and not one.is_lower), None)
        return self.until(left, right, steps.units if steps else None, tuple(one for one in remainders if one != steps))

    def _probability(self, comparison: Comparison, bound: Fraction, path: int) -> int:
        if not comparison.is_lower_bound:
            return -self._probability(comparison.complement, bound, path)  # ¬P
        if comparison.holds(0, bound) == comparison.holds(1, bound):
            return TRUE if comparison.holds(0, bound) else FALSE  # P1
        if self.is_state_formula(path):
            return path  # P2, P3
        if bound == 1 or (bound > 0 and path < 0):
            return self._probability(comparison.mirrored, 1 - bound, -path)  # P¬
        core = self[path]
        if bound == 0 and path < 0 and isinstance(core, And):
            # A disjunction is possible exactly when one of its sides is.
            return -self._conjunction([-self._probability(comparison, bound, -f) for f in (core.left, core.right)])
        return self._number(Test(comparison, bound, path))

    def _reward(self, comparison: Comparison, bound: Fraction, name: str | None, goal: Formula) -> int:
        if not comparison.is_lower_bound:
            return -self._reward(comparison.complement, bound, name, goal)
        if comparison.holds(0, bound) and not (self._model and self._model.can_be_negative(name, goal)):
            return TRUE
        if name == syntax.STEPS and isinstance(goal, syntax.LongRun) and not 0 < bound < 1:
            # In a finite chain, a condition has a share of the steps above 0 just when it recurs.
            recurs, persists = (
                syntax.Always(syntax.Eventually(goal.condition)),
                syntax.Eventually(syntax.Always(goal.condition)),
            )
            return self._probability(comparison, bound, self.add(persists if bound else recurs))
        if abs(ending := self.goal(goal)) == TRUE:
            return TRUE if comparison.holds(inf if ending == FALSE else 0, bound) else FALSE
        return self._number(RewardTest(comparison, bound, -ending, name, goal))

    def goal(self, goal: Formula) -> int:
        """The formula whose first good prefix ends the reward of an R with this goal."""
        if syntax.is_classical(goal):
            return self.until(TRUE, self.add(goal), None)
        if isinstance(goal, syntax.LongRun) and not syntax.is_classical(goal.condition):
            # `G (condition => TICK)` always holds, but reading a run for it asks for the condition in every state.
            return -self.until(TRUE, self.both(self.add(goal.condition), -self.add(TICK)), None)
        if not (kind := kind_of(goal)).has_goal:
            ending = -self.until(TRUE, -self._number(Proposition(TICK)), kind.horizon)
            return TRUE if kind.horizon == 0 else self.next(ending) if kind.skips_first_step else ending
        self._in_goal = True
        self.goals.add(ending := self.add(_with_ticks(goal)))
        self._in_goal = False
        return ending

    def _identified(self, formula: Formula) -> int:
        """As in PRISM, conditions with the same states, or the opposite ones, are one proposition of a goal."""
        if not self._model:
            return self._number(Proposition(formula))
        for one in (syntax.TRUE, formula):
            if (key := self._model.fingerprint(one)) not in self._alike:
                number = self._number(Proposition(one))
                self._alike |= {key: number, self._model.fingerprint(syntax.Not(one)): -number}
        return self._alike[key]


def _with_ticks(formula: Formula, positive: bool = True) -> Formula:
    """As in PRISM, each X of a goal takes its step: with negations pushed inwards, `X f` becomes `X (TICK & f)`."""
    match formula:
        case _ if syntax.is_classical(formula):
            return formula
        case syntax.Next(operand, steps):
            then = _with_ticks(operand, positive)
            return syntax.Next(syntax.And((TICK, then)) if positive else syntax.Implies(TICK, then), steps)
        case syntax.Not(operand):
            return syntax.Not(_with_ticks(operand, not positive))
        case syntax.Implies(left, right):
            return syntax.Implies(_with_ticks(left, not positive), _with_ticks(right, positive))
        case syntax.Iff(left, right):
            return _with_ticks(syntax.And((syntax.Implies(left, right), syntax.Implies(right, left))), positive)
    return syntax.mapped(formula, lambda part: _with_ticks(part, positive))
