"""Formulas over the core operators as signed numbers, simplified as they are built.

`-f` is the negation of `f`, so the paper's ¬¬ rule has nothing to do. A formula's number is greater than those of
its subformulas, and of what is left of it after some steps. That is the order that the focus needs.
"""

from collections.abc import Hashable, Iterable
from fractions import Fraction
from functools import cache
from typing import Protocol

from pyglue.logic import formulas as syntax
from pyglue.logic.formulas import STEPS, Comparison, Formula, RewardBound
from pyglue.logic.operators import (
    FALSE,
    TICK,
    TRUE,
    And,
    Coin,
    Core,
    Next,
    Proposition,
    RewardTest,
    Test,
    Unpaid,
    Until,
)
from pyglue.logic.remainders import Remainders, Spending, after
from pyglue.logic.traversal import reachable

_Count = tuple[int | None, Remainders]
"""What an until has left: its steps and its remainders."""


class Model(Protocol):
    """What the meaning of an R-formula or a reward bound depends on."""

    def fingerprint(self, formula: Formula) -> Hashable: ...
    def can_be_negative(self, name: str | None, goal: Formula) -> bool: ...
    def unit(self, name: str | None) -> Fraction: ...
    def possible_spendings(self, names: Iterable[str | None]) -> Iterable[Spending]: ...


class Numbering:
    def __init__(self, model: Model | None = None) -> None:
        self._model = model
        self._cores: list[Core] = []
        self._numbers: dict[Core, int] = {}
        self._chains: dict[int, tuple[int, int]] = {}
        """For each X, `beyond` of its operand."""
        self._outcomes: dict[int, set[int]] = {}
        """For each `Unpaid`, what the model's steps can make of it."""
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

    def until(self, left: int, right: int, steps: int | None, remainders: Remainders = ()) -> int:
        until, eventually = Until(left, right, steps, remainders), self._operand_of_eventually(right)
        if until.is_early:
            if FALSE in (left, right) or steps == 0:
                return FALSE
        elif abs(right) == TRUE or left in (FALSE, right) or steps == 0:
            return right
        elif eventually and (right > 0 or (eventually < 0 and self._operand_of_eventually(eventually))):
            return right  # A1 and A2: waiting does not change F ψ or G F ψ.
        if number := self._numbers.get(until):
            return number
        if remainders:
            self._count_down(until)
        else:
            for fewer in range(1, steps or 0):
                self._number(Until(left, right, fewer))
        return self._number(until)

    def unpaid(self, until: Until) -> int:
        """Numbers an until with reward bounds, after all that the model's steps can leave of it."""
        if until not in self._numbers:
            self._count_down(until)
        return self._numbers[Unpaid(until)]

    def _count_down(self, until: Until) -> None:
        assert self._model
        spendings = list(self._model.possible_spendings(one.name for one in until.remainders))

        @cache
        def lowered(remainders: Remainders) -> list[Remainders]:
            return [left for left in dict.fromkeys(after(remainders, one) for one in spendings) if left is not None]

        def ahead(count: _Count) -> list[_Count]:
            steps, remainders = count
            return [(steps and steps - 1, left) for left in lowered(remainders)] if remainders and steps != 0 else []

        @cache
        def number(count: _Count) -> int:
            return self.until(until.left, until.right, *count)

        # A step raises no remainder, so in this order each until comes after those that it can become.
        for count in sorted(reachable([(until.steps, until.remainders)], ahead), key=_size):
            if count[0] == 0 or not count[1]:
                number(count)
            elif (one := Until(until.left, until.right, *count)) not in self._numbers:
                unpaid = self._number(Unpaid(one))
                self._number(one)
                self._outcomes[unpaid] = {abs(number(onward)) for onward in ahead(count)}

    def paid(self, formula: int, spending: Spending) -> int:
        """What a formula that is put off asks of the next state, if the step there spends so much."""
        if not isinstance(core := self[formula], Unpaid):
            return formula
        until, sign = core.until, 1 if formula > 0 else -1
        if (left := after(until.remainders, spending)) is None:
            return sign * FALSE
        return sign * self.until(until.left, until.right, until.steps and until.steps - 1, left)

    def unlimited(self, until: Until) -> int:
        """The until without upper bounds, and with one unit for each lower bound."""
        least = tuple(one._replace(units=1) for one in until.remainders if one.is_lower)
        if (weakest := Until(until.left, until.right, None, least)).remainders:
            self.unpaid(weakest)
        return self._number(weakest)

    def untils(self, formulas: Iterable[int], *, into_tests: bool = True) -> list[Until]:
        """The untils among the formulas and their subformulas."""
        cores = (self[formula] for formula in sorted(self.parts(formulas, into_tests=into_tests)))
        return [core for core in cores if isinstance(core, Until)]

    def counted(self, formulas: Iterable[int], *, into_tests: bool = True) -> set[str | None]:
        """The rewards that bound an until in these formulas."""
        return {one.name for until in self.untils(formulas, into_tests=into_tests) for one in until.remainders}

    def _operand_of_eventually(self, formula: int) -> int | None:
        core = self[formula]
        return core.right if isinstance(core, Until) and core == Until(TRUE, core.right) else None

    def later(self, until: int) -> int:
        """The formula that must hold in the next state if the goal of an until does not hold now."""
        core = self[until]
        assert isinstance(core, Until)
        if core.remainders:
            return self.unpaid(core)
        if core.steps is None:
            return abs(until)
        return core.right if core.steps == 1 else self._numbers[Until(core.left, core.right, core.steps - 1)]

    def below(self, formulas: Iterable[int], *, into_tests: bool = True) -> list[int]:
        """The formulas and all that their expansion can meet, unsigned and in order."""

        def expanded(formula: int) -> Iterable[int]:
            later = [self.later(formula)] if isinstance(self[formula], Until) else self._outcomes.get(formula, ())
            return map(abs, [*self._subformulas(formula, into_tests), *later])

        return sorted(reachable(map(abs, formulas), expanded))

    def parts(self, formulas: Iterable[int], *, into_tests: bool = False) -> set[int]:
        """The formulas and their subformulas in negation normal form, signed."""
        return set(reachable(formulas, lambda formula: self._subformulas(formula, into_tests)))

    def _subformulas(self, formula: int, into_tests: bool) -> tuple[int, ...]:
        sign = 1 if formula > 0 else -1
        match self[formula]:
            case And(left, right) | Until(left, right) | Unpaid(Until(left, right)):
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
                tick, other = (left, right) if self[left] == Proposition(TICK) else (right, left)
                deciding = other if tick > 0 else tick
                return self.formula(deciding if positive else -deciding)
            case And(left, right) if positive:
                return syntax.And(tuple(syntax.conjuncts(syntax.And((self.formula(left), self.formula(right))))))
            case And(left, right):
                return syntax.Or((self.formula(-left), self.formula(-right)))
            case Next():
                operand, steps = self.beyond(abs(number))
                then = syntax.Constant(operand > 0) if self[operand] == Proposition(TICK) else self.formula(operand)
                return syntax.Next(then, steps) if positive else syntax.Not(syntax.Next(then, steps))
            case Unpaid(until):
                return syntax.Unpaid(self._with_bounds(until, positive=positive))
            case Until() as until if until.remainders:
                return self._with_bounds(until, positive=positive)
            case Until(_, right, steps) if self[right] == Proposition(TICK):
                return syntax.Not(syntax.Cumulative(steps)) if positive else syntax.Cumulative(steps)
            case Until(left, right, steps) if left == TRUE:
                operator = syntax.Eventually if positive else syntax.Always
                return operator(self.formula(right if positive else -right), steps)
            case Until(left, right, steps):
                written = syntax.Until(self.formula(left), self.formula(right), steps)
                return written if positive else syntax.Not(written)
            case RewardTest(comparison, bound, _, name, goal):
                return syntax.Reward(comparison if positive else comparison.complement, bound, name, goal)
            case Test(comparison, bound, path):
                return syntax.Probability(comparison if positive else comparison.complement, bound, self.formula(path))

    def _with_bounds(self, until: Until, *, positive: bool) -> Formula:
        assert self._model
        bounds = [one.as_bound(self._model.unit(one.name)) for one in until.remainders]
        if until.steps is not None:
            bounds.append(RewardBound(STEPS, Comparison.LE, Fraction(until.steps)))
        # `G a` is written for the negation of `F !a`.
        is_always = not positive and until.left == TRUE
        right = syntax.Not(self.formula(-until.right)) if is_always else self.formula(until.right)
        written = syntax.RewardBoundedUntil(self.formula(until.left), right, tuple(bounds))
        return written if positive else syntax.Not(written)

    def _number(self, core: Core) -> int:
        if core not in self._numbers:
            self._cores.append(core)
            self._numbers[core] = len(self._cores)
            of_states = isinstance(core, And) and self.is_state_formula(core.left) and self.is_state_formula(core.right)
            if of_states or isinstance(core, Proposition | Coin | Test):
                self._state_formulas.add(len(self._cores))
        return self._numbers[core]


def _size(count: _Count) -> int:
    steps, remainders = count
    return (steps or 0) + len(remainders) + sum(one.units for one in remainders)
