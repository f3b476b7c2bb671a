"""The closure of a formula: its simplified subformulas over the paper's core operators, as signed numbers.

`-f` is the negation of `f`, so the paper's ¬¬ rule has nothing to do. A formula's number is greater than
those of its subformulas, which is the order that the focus needs.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import inf
from typing import Protocol

from pyglue.logic import formulas as syntax
from pyglue.logic.formulas import Comparison, Formula
from pyglue.logic.reward_kinds import kind_of
from pyglue.logic.traversal import reachable

TRUE, FALSE = 1, -1
TICK = syntax.Cumulative(0)
"""A proposition that holds in every state. It is never simplified away, so `G<=k TICK` takes k steps to be met."""


class Model(Protocol):
    """What the meaning of an R-formula depends on."""

    def fingerprint(self, formula: Formula) -> Hashable: ...
    def can_be_negative(self, name: str | None, goal: Formula) -> bool: ...


@dataclass(frozen=True)
class Proposition:
    """A whole classical formula: the model is asked for its truth."""

    formula: Formula


@dataclass(frozen=True)
class Coin:
    """It is false with this probability, anew at each step. A reward that ends when it is true is discounted."""

    discount: Fraction


@dataclass(frozen=True)
class And:
    left: int
    right: int


@dataclass(frozen=True)
class Next:
    operand: int


@dataclass(frozen=True)
class Until:
    left: int
    right: int
    steps: int | None = None


@dataclass(frozen=True)
class Test:
    """A lower bound on the probability of `path`. An upper bound is the negation of one."""

    comparison: Comparison
    bound: Fraction
    path: int

    @property
    def qualitative(self) -> bool:
        return self.bound == 0


@dataclass(frozen=True)
class RewardTest(Test):
    """A lower bound on the reward that is collected until the first good prefix of `-path`.

    So `path` makes the reward infinite. `goal` is as in the syntax.
    """

    name: str | None
    goal: Formula

    @property
    def qualitative(self) -> bool:
        return False


Core = Proposition | Coin | And | Next | Until | Test


class Closure:
    """Numbers formulas, applying the paper's laws (P1 to P5, A1, A2) as it does so."""

    def __init__(self, model: Model | None = None) -> None:
        self._model, self._in_goal = model, False
        self._alike: dict[Hashable, int] = {}
        self.goals: set[int] = set()
        """The co-safe formulas that end a reward, so that it matters when they are met."""
        self._cores: list[Core] = []
        self._numbers: dict[Core, int] = {}
        self._chains: dict[int, tuple[int, int]] = {}
        """For each X, `beyond` of its operand."""
        self._state_formulas: set[int] = set()
        self._number(Proposition(syntax.TRUE))

    def __getitem__(self, formula: int) -> Core:
        """The operator and operands of a formula, whatever its sign."""
        return self._cores[abs(formula) - 1]

    def test(self, formula: int) -> Test:
        core = self[formula]
        assert isinstance(core, Test)
        return core

    def is_state_formula(self, formula: int) -> bool:
        return abs(formula) in self._state_formulas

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
            case syntax.Probability(comparison, bound, path):
                return self._probability(comparison, bound, self.add(path))
            case syntax.Reward(comparison, bound, name, goal):
                return self._reward(comparison, bound, name, goal)
        raise TypeError(f"not a formula: {formula!r}")

    def next(self, operand: int) -> int:
        self._chains[formula := self._number(Next(operand))] = self.beyond(operand)
        return formula

    def ahead(self, operand: int, steps: int) -> int:
        """The operand after so many X."""
        for _ in range(steps if abs(operand) != TRUE else 0):
            operand = self.next(operand)
        return operand

    def beyond(self, formula: int) -> tuple[int, int]:
        """What stands after all the X that a formula starts with, and how many those are."""
        if abs(formula) not in self._chains:
            return formula, 0
        end, steps = self._chains[abs(formula)]
        return end if formula > 0 else -end, steps + 1

    def ending(self, test: RewardTest) -> int:
        """A formula that ends the reward, by a coin if that is discounted."""
        if (kind := kind_of(test.goal)).discount == 1:
            return -test.path
        ending = self.next(self.until(TRUE, self._number(Coin(kind.discount)), None))
        return self.next(ending) if kind.skips_first_step else ending

    def later(self, until: int) -> int:
        """The formula that must hold in the next state if the goal of an until does not hold now."""
        core = self[until]
        assert isinstance(core, Until)
        if core.steps is None:
            return abs(until)
        return core.right if core.steps == 1 else self._numbers[Until(core.left, core.right, core.steps - 1)]

    def below(self, formulas: Iterable[int], *, into_tests: bool = True) -> list[int]:
        """The formulas and all that their expansion can meet, unsigned and in order."""

        def expanded(formula: int) -> Iterable[int]:
            later = [self.later(formula)] if isinstance(self[formula], Until) else []
            return map(abs, [*self._subformulas(formula, into_tests), *later])

        return sorted(reachable(map(abs, formulas), expanded))

    def parts(self, formulas: Iterable[int], *, into_tests: bool = False) -> set[int]:
        """The formulas and their subformulas in negation normal form, signed."""
        return set(reachable(formulas, lambda formula: self._subformulas(formula, into_tests)))

    def _subformulas(self, formula: int, into_tests: bool) -> tuple[int, ...]:
        sign = 1 if formula > 0 else -1
        match self[formula]:
            case And(left, right) | Until(left, right):
                return sign * left, sign * right
            case Next(operand):
                return (sign * operand,)
            case Test(path=path) if into_tests:
                return (sign * path,)
        return ()

    def formula(self, number: int) -> Formula:
        """A formula of the closure as a syntax tree."""
        positive = number > 0
        match self[number]:
            case Proposition(syntax.Constant()):
                return syntax.Constant(positive)
            case Proposition(formula):
                return formula if positive else syntax.Not(formula)
            case Coin():
                return syntax.Atom("stop") if positive else syntax.Not(syntax.Atom("stop"))
            case And(left, right) if Proposition(TICK) in (self[left], self[right]):
                other = right if self[left] == Proposition(TICK) else left
                return self.formula(other if positive else -other)
            case And(left, right) if positive:
                return syntax.And(tuple(syntax.conjuncts(syntax.And((self.formula(left), self.formula(right))))))
            case And(left, right):
                return syntax.Or((self.formula(-left), self.formula(-right)))
            case Next():
                operand, steps = self.beyond(abs(number))
                then = syntax.Constant(operand > 0) if self[operand] == Proposition(TICK) else self.formula(operand)
                return syntax.Next(then, steps) if positive else syntax.Not(syntax.Next(then, steps))
            case Until(_, right, steps) if self[right] == Proposition(TICK):
                return syntax.Not(syntax.Cumulative(steps)) if positive else syntax.Cumulative(steps)
            case Until(left, right, steps) if left == TRUE:
                operator = syntax.Eventually if positive else syntax.Always
                return operator(self.formula(right if positive else -right), steps)
            case Until(left, right, steps):
                until = syntax.Until(self.formula(left), self.formula(right), steps)
                return until if positive else syntax.Not(until)
            case RewardTest(comparison, bound, _, name, goal):
                return syntax.Reward(comparison if positive else comparison.complement, bound, name, goal)
            case Test(comparison, bound, path):
                return syntax.Probability(comparison if positive else comparison.complement, bound, self.formula(path))

    def _number(self, core: Core) -> int:
        if core not in self._numbers:
            self._cores.append(core)
            self._numbers[core] = len(self._cores)
            of_states = isinstance(core, And) and self.is_state_formula(core.left) and self.is_state_formula(core.right)
            if of_states or isinstance(core, Proposition | Coin | Test):
                self._state_formulas.add(len(self._cores))
        return self._numbers[core]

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

    def both(self, left: int, right: int) -> int:
        if FALSE in (left, right) or left == -right:
            return FALSE
        if left in (TRUE, right):
            return right
        if right == TRUE:
            return left
        if self.is_state_formula(right) and not self.is_state_formula(left):
            # The ¬∧ rule branches on the left operand, and a state formula closes one branch at once.
            left, right = right, left
        return self._number(And(left, right))

    def until(self, left: int, right: int, steps: int | None) -> int:
        if abs(right) == TRUE or left in (FALSE, right) or steps == 0:
            return right
        eventually = self._operand_of_eventually(right)
        if eventually and (right > 0 or (eventually < 0 and self._operand_of_eventually(eventually))):
            return right  # A1 and A2: waiting does not change F ψ or G F ψ.
        for fewer in range(1, steps or 0):
            self._number(Until(left, right, fewer))
        return self._number(Until(left, right, steps))

    def _operand_of_eventually(self, formula: int) -> int | None:
        core = self[formula]
        return core.right if isinstance(core, Until) and core.left == TRUE and core.steps is None else None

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
