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
        return self._numbered(Until(left, right, steps, remainders))

    def unpaid(self, until: Until) -> int:
        self._counted_down(until)
        return self._numbers[Unpaid(until)]

    def can_loop(self, until: int) -> bool:
        """Whether some step of the model leaves an until as it is."""
        return (later := self.later(until)) == until or until in self._outcomes.get(later, ())

    def paid(self, formula: int, spending: Spending) -> int:
        """What a formula that is put off asks of the next state, if the step there spends so much."""
        if not isinstance(core := self[formula], Unpaid):
            return formula
        left = after(core.until.remainders, spending)
        return (1 if formula > 0 else -1) * (FALSE if left is None else self._numbered(core.until.after_step(left)))

    def unlimited(self, until: Until) -> int:
        """The until without upper bounds, and with one unit for each lower bound."""
        least = tuple(one._replace(units=1) for one in until.remainders if one.is_lower)
        return self._counted_down(Until(until.left, until.right, None, least))

    def _numbered(self, until: Until) -> int:
        return self._simpler(until) or self._counted_down(until)

    def _simpler(self, until: Until) -> int | None:
        """A formula that means the same, if there is one that is not this until."""
        left, right, eventually = until.left, until.right, self._operand_of_eventually(until.right)
        if until.is_early:
            return FALSE if FALSE in (left, right) or until.steps == 0 else None
        if abs(right) == TRUE or left in (FALSE, right) or until.steps == 0:
            return right
        if eventually and (right > 0 or (eventually < 0 and self._operand_of_eventually(eventually))):
            return right  # A1 and A2: waiting does not change F ψ or G F ψ.
        return None

    def _counted_down(self, until: Until) -> int:
        """Numbers an until, after all that the model's steps can leave of it."""
        if until in self._numbers:
            return self._numbers[until]
        names = [one.name for one in until.remainders]
        spendings = list(self._model.possible_spendings(names)) if self._model and names else [()]

        @cache
        def lowered(remainders: Remainders) -> list[Remainders]:
            return [left for left in dict.fromkeys(after(remainders, one) for one in spendings) if left is not None]

        def ahead(one: Until) -> Iterable[Until]:
            return map(one.after_step, lowered(one.remainders))

        def is_new(one: Until) -> bool:
            return one not in self._numbers and not self._simpler(one)

        for one in sorted(reachable([until], lambda one: filter(is_new, ahead(one))), key=lambda one: one.size):
            unpaid = self._number(Unpaid(one)) if one.remainders else None
            self._number(one)
            if unpaid:
                self._outcomes[unpaid] = {abs(self._numbered(left)) for left in ahead(one)}
        return self._numbers[until]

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
        return abs(until) if core.steps is None else self._numbered(core.after_step())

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
