"""The equations of the expected rewards that are sums over steps. See docs/internals/calculus.md#rewards."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from pyglue.core.arrays import Column, Mask, marks
from pyglue.core.costs import signs
from pyglue.core.digraph import reached
from pyglue.core.program import Constraint, Term
from pyglue.core.space import Move
from pyglue.logic.closure import RewardTest
from pyglue.logic.formulas import Comparison
from pyglue.logic.progression import MET, Residual
from pyglue.logic.reward_kinds import kind_of
from pyglue.tableau.answer import AnswerSet

ONE = Fraction(1)


class Sum(NamedTuple):
    """The reward that a test still collects from a policy state, when this residual is left of its goal."""

    q: int
    test: int
    residual: Residual
    sign: int
    """1 for the positive amounts, -1 for minus the negative ones, and 0 for the slack of the bound plus 1."""


class Sums:
    """`number` gives the program's node for an unknown, and sees to it that its equation is asked for."""

    def __init__(self, answer: AnswerSet, variables: Mapping[Move, int], number: Callable[[Sum], int]) -> None:
        self._answer, self._variables, self._number = answer, variables, number
        self._space, self._progression = answer.problem.space, answer.problem.progression
        self._rewards, self._totals = cache(self._amounts), cache(self._total)
        self.slacks: dict[int, tuple[Term, ...]] = {}
        """The equation of each node that holds a slack."""

    def is_endless(self, q: int, number: int) -> bool:
        return kind_of(self._test(number).goal).is_total and bool(self._totals(number)[1][q])

    def constraint(self, q: int, number: int, comparison: Comparison) -> Constraint:
        """No node is negative, so a reward that can be is split in two, and the constraint is on its slack plus 1."""
        test = self._test(number)
        residual = self._progression.residual_of(-test.path)
        gains = self._number(Sum(q, number, residual, 1))
        if not self._space.mdp.costs.can_be_negative(test.name, test.goal):
            return Constraint(gains, comparison, test.bound)
        sign = ONE if comparison.is_lower_bound else -ONE
        losses, slack = self._number(Sum(q, number, residual, -1)), self._number(Sum(q, number, residual, 0))
        offset = Term(1 - sign * test.bound, None, None)
        self.slacks[slack] = Term(sign, None, gains), Term(-sign, None, losses), offset
        return Constraint(slack, comparison if sign > 0 else comparison.mirrored, ONE)

    def equation(self, unknown: Sum) -> tuple[Term, ...]:
        (q, number, before, sign), problem, progression = unknown, self._answer.problem, self._progression
        if not sign:
            return self.slacks[self._number(unknown)]
        test = self._test(number)
        letter, kind = problem.letters[problem.letter(q, abs(test.path))], kind_of(test.goal)
        residual = progression.advance(before, letter.literals, letter.steady)
        if residual == MET or kind.ignores_finite_sums or (kind.has_goal and progression.settled(residual) == MET):
            return ()
        if kind.is_total and not self._totals(number)[0][q]:
            return ()
        counts = not kind.is_instantaneous or progression.is_last_tick(residual)
        is_skipped = kind.skips_first_step and before == progression.residual_of(-test.path)
        discount, terms = ONE if is_skipped else kind.discount, []
        for move in self._answer.support[q]:
            action, successors = self._variables.get((q, move)), self._space.moves[q][move].successors
            if counts and (reward := sign * self._rewards(number)[self._space.number(q, move)]) > 0:
                terms.append(Term(reward, action, None))
            terms += [Term(discount * p, action, self._number(Sum(r, number, residual, sign))) for r, p in successors]
        return tuple(terms)

    def name(self, unknown: Sum) -> str:
        name, text = ("loss", "slack", "r")[unknown.sign + 1], str(self._answer.problem.closure.formula(unknown.test))
        if unknown.residual != self._progression.residual_of(-self._test(unknown.test).path):
            text += f", residual {self._progression.formula(unknown.residual)}"
        return f"{name}({self._space.name(unknown.q)}: {text})"

    def _test(self, number: int) -> RewardTest:
        test = self._answer.problem.tests[number]
        assert isinstance(test, RewardTest)
        return test

    def _amounts(self, number: int) -> Column[Fraction]:
        test = self._test(number)
        return self._space.rewards(test.name, test.goal)

    def _total(self, number: int) -> tuple[Mask, Mask]:
        """The policy states where earning is possible, and where it recurs, as in asp/recurrence.lp."""
        space, used = self._space, self._space.used(self._answer.support)
        backwards = space.edges(used)[::-1]
        earning = reached(*backwards, marks(space.moves.owner[used & (signs(self._rewards(number)) != 0)], len(space)))
        return earning, reached(*backwards, ~reached(*backwards, ~earning))
