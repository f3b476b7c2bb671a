"""Gamma: the program of an answer set."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from pyglue.core.arrays import Column, Floats, Mask, marks
from pyglue.core.costs import signs
from pyglue.core.digraph import reached
from pyglue.core.numbers import Number
from pyglue.core.program import Constraint, Program, Term
from pyglue.core.space import Move
from pyglue.logic.closure import RewardTest
from pyglue.logic.formulas import Comparison
from pyglue.logic.progression import MET, Residual
from pyglue.logic.reward_kinds import kind_of
from pyglue.runtime.work import Work, charge
from pyglue.tableau.answer import AnswerSet, Guess, Node
from pyglue.tableau.averages import Averages, Mean, Share

ONE = Fraction(1)


class _Collecting(NamedTuple):
    """The reward that a test still collects when this residual is left of its goal."""

    test: int
    residual: Residual
    sign: int
    """1 for the positive amounts, -1 for minus the negative ones, and 0 for the slack of the bound plus 1."""


class Gamma:
    """Only nodes that a quantitative guess depends on get an equation, and those of any `further` roots.

    A node with a negative second part is a reward, and that part is the number of a `_Collecting`.
    """

    def __init__(self, answer: AnswerSet, further: Sequence[Node] = ()) -> None:
        self.answer = answer
        self.nodes: dict[Node | Mean | Share, int] = {}
        self.variables: dict[Move, int] = {}
        self.guesses: list[Guess] = []
        """The guess behind each constraint."""
        self.presupposed: list[Guess] = []
        """Guesses whose slack variable is negative unless they hold. So every conflict may depend on them."""
        self._order: list[Node | Mean | Share] = []
        self._collecting: list[_Collecting] = []
        self._collecting_numbers: dict[_Collecting, int] = {}
        self._slacks: dict[int, tuple[Term, ...]] = {}
        self._space = answer.problem.space
        self._progression = answer.problem.progression
        self._rewards, self._totals = cache(self._amounts), cache(self._total)
        self._averages = Averages(answer, self.variables, self._number)
        distributions = self._distributions()
        constraints = [constraint for guess in sorted(answer.guesses) if (constraint := self._constraint(guess))]
        for node in further:
            self._number(node)
        equations = list(map(self._any_equation, self._order))
        charge(Work.EQUATION, sum(map(len, equations)))
        rewards = frozenset(number for node, number in self.nodes.items() if isinstance(node, tuple) and node[1] < 0)
        self.program = Program(distributions, equations, constraints, rewards, self._node_name, self._action_name)

    def distributions(self, point: Sequence[Number]) -> dict[int, dict[int, Number]]:
        """The policy that a solution of the program stands for."""
        return {
            q: {move: point[self.variables[q, move]] if len(moves) > 1 else ONE for move in moves}
            for q, moves in self.answer.support.items()
        }

    def point_near(self, weights: Floats) -> list[float]:
        """The point with this support that is most like another policy."""
        point = [0.0] * self.program.action_count
        for (q, move), variable in self.variables.items():
            point[variable] = weights.item(self._space.number(q, move)) or 2.0**-10
        for group in self.program.distributions:
            total = sum(point[variable] for variable in group)
            for variable in group:
                point[variable] /= total
        return point

    def _distributions(self) -> list[tuple[int, ...]]:
        support = self.answer.support
        classes = {q: [q] for q in sorted(support) if len(support[q]) > 1}
        for members in self.answer.ties.values():
            merged = sorted({q for member in members for q in classes.get(member, ())})
            classes.update(dict.fromkeys(merged, merged))
        distributions: list[tuple[int, ...]] = []
        count = 0
        for first, members in classes.items():
            if first == members[0]:
                by_name = {self._name(first, m): count + i for i, m in enumerate(support[first])}
                for q in members:
                    self.variables.update({(q, m): by_name[self._name(q, m)] for m in support[q]})
                distributions.append(tuple(by_name.values()))
                count += len(by_name)
        return distributions

    def _name(self, q: int, move: int) -> tuple[str, int]:
        """A move's action and, if that comes with several next modes, which of those that are used it has."""
        names = [self._space.moves[q][m].action for m in self.answer.support[q] if m <= move]
        return names[-1], names.count(names[-1])

    def _constraint(self, guess: Guess) -> Constraint | None:
        """Rule P, where asp/force.lp has not settled it."""
        q, signed = guess
        test, node = self.answer.problem.tests[abs(signed)], self.answer.opened_by(guess)
        if (
            test.qualitative
            or guess in self.answer.settled
            or (node in self.answer.positive) == isinstance(test, RewardTest)
        ):
            return None
        if isinstance(test, RewardTest) and kind_of(test.goal).is_total and self._totals(abs(signed))[1][q]:
            return None
        self.guesses.append(guess)
        comparison = test.comparison if signed > 0 else test.comparison.complement
        if (number := abs(signed)) in self.answer.problem.averages:
            return Constraint(self._averages.mean(q, number), comparison, self._averages.scaled(number, test.bound))
        if isinstance(test, RewardTest):
            return self._reward_constraint(q, abs(signed), comparison, test.bound)
        return Constraint(self._number(node), comparison, test.bound)

    def _number(self, node: Node | Mean | Share) -> int:
        if node not in self.nodes:
            self.nodes[node] = len(self._order)
            self._order.append(node)
        return self.nodes[node]

    def _any_equation(self, node: Node | Mean | Share) -> tuple[Term, ...]:
        if isinstance(node, Mean | Share):
            return self._averages.equation(node)
        return self._equation(node) if node[1] >= 0 else self._reward_equation(node)

    def _equation(self, node: Node) -> tuple[Term, ...]:
        (q, formulas), expansion, positive = node, self.answer.expansion, self.answer.positive
        key = expansion.key(q, formulas)
        terms: list[tuple[Fraction, int | None, Node]]
        if node not in positive:  # FORCE
            return ()
        if formulas in expansion.checked:  # ✓
            return (Term(ONE, None, None),)
        if key in expansion.yes_loops:  # Yes-Loop
            rest, twin = expansion.yes_loops[key]
            terms = [(ONE, None, (q, rest)), (-ONE, None, (q, twin))]
        elif key in expansion.poised:  # X
            terms = [
                (probability, self.variables.get((q, move)), (successor, expansion.poised[key]))
                for move in self.answer.support[q]
                for successor, probability in self._space.moves[q][move].successors
            ]
        else:
            terms = [(ONE, None, child) for child in self.answer.children(node)]
        return tuple(
            Term(coefficient, action, None if child[1] in expansion.checked else self._number(child))
            for coefficient, action, child in terms
            if child in positive
        )

    def _reward_constraint(self, q: int, number: int, comparison: Comparison, bound: Fraction) -> Constraint:
        """No node is negative, so a reward that can be is split in two, and the constraint is on its slack plus 1."""
        test = self._reward_test(number)
        residual = self._progression.residual_of(-test.path)
        gains = self._reward_node(q, _Collecting(number, residual, 1))
        if not self._space.mdp.costs.can_be_negative(test.name, test.goal):
            return Constraint(gains, comparison, bound)
        sign = ONE if comparison.is_lower_bound else -ONE
        losses = self._reward_node(q, _Collecting(number, residual, -1))
        slack = self._reward_node(q, _Collecting(number, residual, 0))
        self._slacks[slack] = Term(sign, None, gains), Term(-sign, None, losses), Term(1 - sign * bound, None, None)
        self.presupposed.append(self.guesses[-1])
        return Constraint(slack, comparison if sign > 0 else comparison.mirrored, ONE)

    def _reward_node(self, q: int, collecting: _Collecting) -> int:
        if collecting not in self._collecting_numbers:
            self._collecting.append(collecting)
            self._collecting_numbers[collecting] = -len(self._collecting)
        return self._number((q, self._collecting_numbers[collecting]))

    def _reward_equation(self, node: Node) -> tuple[Term, ...]:
        q, collecting, problem = node[0], self._collecting[-1 - node[1]], self.answer.problem
        if not collecting.sign:
            return self._slacks[self.nodes[node]]
        test, progression = self._reward_test(collecting.test), self._progression
        letter, kind = problem.letters[problem.letter(q, abs(test.path))], kind_of(test.goal)
        residual = progression.advance(collecting.residual, letter.literals, letter.steady)
        if residual == MET or kind.ignores_finite_sums or (kind.has_goal and progression.settled(residual) == MET):
            return ()
        if kind.is_total and not self._totals(collecting.test)[0][q]:
            return ()
        counts = not kind.is_instantaneous or progression.is_last_tick(residual)
        is_skipped = kind.skips_first_step and collecting.residual == progression.residual_of(-test.path)
        discount, ahead, terms = ONE if is_skipped else kind.discount, collecting._replace(residual=residual), []
        for move in self.answer.support[q]:
            action, successors = self.variables.get((q, move)), self._space.moves[q][move].successors
            if counts and (reward := collecting.sign * self._rewards(collecting.test)[self._space.number(q, move)]) > 0:
                terms.append(Term(reward, action, None))
            terms += [Term(discount * p, action, self._reward_node(r, ahead)) for r, p in successors]
        return tuple(terms)

    def _reward_test(self, number: int) -> RewardTest:
        test = self.answer.problem.tests[number]
        assert isinstance(test, RewardTest)
        return test

    def _amounts(self, number: int) -> Column[Fraction]:
        test = self._reward_test(number)
        return self._space.rewards(test.name, test.goal)

    def _total(self, number: int) -> tuple[Mask, Mask]:
        """The policy states that are where earning is `possible`, and where it `recurs`, as in asp/recurrence.lp."""
        space, used = self._space, self._space.used(self.answer.support)
        backwards = space.edges(used)[::-1]
        earning = reached(*backwards, marks(space.moves.owner[used & (signs(self._rewards(number)) != 0)], len(space)))
        return earning, reached(*backwards, ~reached(*backwards, ~earning))

    def _node_name(self, number: int) -> str:
        if isinstance(node := self._order[number], Mean | Share):
            return self._averages.name(node)
        q, formulas = node
        if formulas < 0:
            collecting, closure = self._collecting[-1 - formulas], self.answer.problem.closure
            name, text = ("loss", "slack", "r")[collecting.sign + 1], str(closure.formula(collecting.test))
            if collecting.residual != self._progression.residual_of(-self._reward_test(collecting.test).path):
                text += f", residual {self._progression.formula(collecting.residual)}"
            return f"{name}({self._space.name(q)}: {text})"
        return f"x({self._space.name(q)}: {self.answer.expansion.sets.show(formulas)})"

    def _action_name(self, number: int) -> str:
        q, move = next(move for move, variable in self.variables.items() if variable == number)
        return f"p({self._space.name(q)}: {self._space.moves[q][move].action})"
