"""The equations of long-run averages. See docs/internals/calculus.md#long-run-averages."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property

from pyglue.core.arrays import Column
from pyglue.core.program import Term
from pyglue.core.space import Move
from pyglue.logic.closure import RewardTest
from pyglue.logic.formulas import STEPS, LongRun, RewardQuery
from pyglue.tableau.answer import AnswerSet

ONE = Fraction(1)


@dataclass(frozen=True)
class Mean:
    """The average of a run from a policy state, scaled so that it lies in [0, 1]."""

    q: int
    test: int


@dataclass(frozen=True)
class Share:
    """The stationary probability of a policy state within its bottom component."""

    q: int


class Averages:
    """`number` gives the program's node for an unknown, and sees to it that its equation is asked for."""

    def __init__(self, answer: AnswerSet, variables: Mapping[Move, int], number: Callable[[Mean | Share], int]) -> None:
        self._answer, self._variables, self._number = answer, variables, number
        self._problem, self._space = answer.problem, answer.problem.space
        self._amounts, self._scale = cache(self._amounts_of), cache(self._scale_of)

    def mean(self, q: int, test: int) -> int:
        """The node of a test's average from q. The states of a bottom component share one."""
        return self._number(Mean(self._answer.bottoms.get(q, [q])[0], self._first_alike[test]))

    def scaled(self, test: int, amount: Fraction) -> Fraction:
        least, width = self._scale(test)
        return (amount - least) / width

    def equation(self, unknown: Mean | Share) -> tuple[Term, ...]:
        terms = self._share(unknown.q) if isinstance(unknown, Share) else self._mean(unknown.q, unknown.test)
        return tuple(term for term in terms if term.coefficient)

    def name(self, unknown: Mean | Share) -> str:
        if isinstance(unknown, Share):
            return f"share({self._space.name(unknown.q)})"
        test, (least, width) = self._test(unknown.test), self._scale(unknown.test)
        assert isinstance(test.goal, LongRun)
        reward = str(RewardQuery(test.name, test.goal)).removesuffix("=? [ S ]")
        earned = str(test.goal.condition) if test.name == STEPS else f"({reward} + {-least})" if least else reward
        return f"mean({self._space.name(unknown.q)}: {earned if width == 1 else f'{1 / width} * {earned}'})"

    def _mean(self, q: int, test: int) -> list[Term]:
        problem, support = self._problem, self._answer.support
        if problem.letters[problem.letter(q, abs(self._test(test).path))].steady:
            return [Term(self.scaled(test, Fraction(0)), None, None)]
        if q not in self._answer.bottoms:
            return [
                Term(probability, self._variables.get((q, move)), self.mean(successor, test))
                for move in support[q]
                for successor, probability in self._space.moves[q][move].successors
            ]
        earned = {
            r: [self.scaled(test, self._earned(r, move, test)) for move in support[r]] for r in self._answer.bottoms[q]
        }
        if len({amount for amounts in earned.values() for amount in amounts}) == 1:
            return [Term(earned[q][0], None, None)]
        terms = []
        for r, amounts in earned.items():
            if len(set(amounts)) == 1:
                terms.append(Term(amounts[0], None, self._number(Share(r))))
            else:
                actions = (self._variables[r, move] for move in support[r])
                terms += [Term(one, p, self._number(Share(r))) for one, p in zip(amounts, actions, strict=True)]
        return terms

    def _share(self, q: int) -> list[Term]:
        """One balance equation of a component follows from the others. In its place the shares add up to 1."""
        if q == (members := self._answer.bottoms[q])[0]:
            return [Term(ONE, None, None), *(Term(-ONE, None, self._number(Share(r))) for r in members[1:])]
        return [Term(p, self._variables.get(move), self._number(Share(move[0]))) for move, p in self._entering[q]]

    def _earned(self, q: int, move: int, test: int) -> Fraction:
        condition = self._answer.expansion.conditions.get(test)
        counts = condition is None or (q, condition) in self._answer.positive
        return self._amounts(test)[self._space.number(q, move)] if counts else Fraction(0)

    @cached_property
    def _entering(self) -> dict[int, list[tuple[Move, Fraction]]]:
        entering = defaultdict(list)
        for q in self._answer.bottoms:
            for move in self._answer.support[q]:
                for successor, probability in self._space.moves[q][move].successors:
                    entering[successor].append(((q, move), probability))
        return entering

    @cached_property
    def _first_alike(self) -> dict[int, int]:
        """Bounds that differ only in their thresholds share their nodes."""
        first: dict[RewardQuery, int] = {}
        averages = self._problem.averages.items()
        return {number: first.setdefault(RewardQuery(test.name, test.goal), number) for number, test in averages}

    def _test(self, number: int) -> RewardTest:
        return self._problem.averages[number]

    def _amounts_of(self, test: int) -> Column[Fraction]:
        return self._space.rewards(self._test(test).name, self._test(test).goal)

    def _scale_of(self, test: int) -> tuple[Fraction, Fraction]:
        """The lower end and the width of a range that holds 0 and all that is earned in bottom components."""
        moves = (self._space.number(q, move) for q in self._answer.bottoms for move in self._answer.support[q])
        amounts = {Fraction(0), *map(self._amounts(test).__getitem__, moves)}
        return min(amounts), (max(amounts) - min(amounts)) or ONE
