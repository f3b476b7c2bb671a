"""Gamma: the program of an answer set."""

from collections.abc import Sequence
from fractions import Fraction

from pyglue.core.arrays import Floats
from pyglue.core.numbers import Number
from pyglue.core.program import Constraint, Program, Term
from pyglue.core.space import Move
from pyglue.logic.closure import RewardTest
from pyglue.runtime.work import Work, charge
from pyglue.tableau.answer import AnswerSet, Guess, Node
from pyglue.tableau.averages import Averages, Mean, Share
from pyglue.tableau.sums import Sum, Sums

ONE = Fraction(1)
Unknown = Node | Sum | Mean | Share


class Gamma:
    """Only unknowns that a quantitative guess depends on get an equation, and those of any `further` roots."""

    def __init__(self, answer: AnswerSet, further: Sequence[Node] = ()) -> None:
        self.answer = answer
        self.nodes: dict[Unknown, int] = {}
        self.variables: dict[Move, int] = {}
        self._order: list[Unknown] = []
        self._space = answer.problem.space
        self._sums = Sums(answer, self.variables, self._number)
        self._averages = Averages(answer, self.variables, self._number)
        distributions = self._distributions()
        self.guesses = list(filter(self._needs_arithmetic, sorted(answer.guesses)))
        """The guess behind each constraint."""
        constraints = list(map(self._constraint, self.guesses))
        self.presupposed = [
            g for g, one in zip(self.guesses, constraints, strict=True) if one.node in self._sums.slacks
        ]
        """Guesses whose slack variable is negative unless they hold. So every conflict may depend on them."""
        for node in further:
            self._number(node)
        equations = [self._equation(unknown) for unknown in self._order]  # The order grows meanwhile.
        charge(Work.EQUATION, sum(map(len, equations)))
        rewards = frozenset(number for unknown, number in self.nodes.items() if isinstance(unknown, Sum))
        self.program = Program(distributions, equations, constraints, rewards, self._node_name, self._action_name)

    def threshold(self, guess: Guess, bound: Fraction) -> Fraction:
        """What the node of a guess's constraint holds when its P or R has this value."""
        return self._averages.scaled(abs(guess[1]), bound) if abs(guess[1]) in self.answer.problem.averages else bound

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

    def _needs_arithmetic(self, guess: Guess) -> bool:
        """Whether asp/force.lp, total.lp and average.lp leave open that the guess is right."""
        test = self.answer.problem.tests[abs(guess[1])]
        is_positive = self.answer.opened_by(guess) in self.answer.positive
        if not isinstance(test, RewardTest):
            return is_positive and not test.qualitative
        return not (is_positive or guess in self.answer.settled or self._sums.is_endless(guess[0], abs(guess[1])))

    def _constraint(self, guess: Guess) -> Constraint:
        """Rule P."""
        q, number, problem = guess[0], abs(guess[1]), self.answer.problem
        test = problem.tests[number]
        comparison = test.comparison if guess[1] > 0 else test.comparison.complement
        if number in problem.averages:
            return Constraint(self._averages.mean(q, number), comparison, self.threshold(guess, test.bound))
        if isinstance(test, RewardTest):
            return self._sums.constraint(q, number, comparison)
        return Constraint(self._number(self.answer.opened_by(guess)), comparison, test.bound)

    def _number(self, unknown: Unknown) -> int:
        if unknown not in self.nodes:
            self.nodes[unknown] = len(self._order)
            self._order.append(unknown)
        return self.nodes[unknown]

    def _equation(self, unknown: Unknown) -> tuple[Term, ...]:
        if isinstance(unknown, Sum):
            return self._sums.equation(unknown)
        if isinstance(unknown, Mean | Share):
            return self._averages.equation(unknown)
        return self._node_equation(unknown)

    def _node_equation(self, node: Node) -> tuple[Term, ...]:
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
            ahead = {move: expansion.successor(q, formulas, move) for move in self.answer.support[q]}
            terms = [
                (probability, self.variables.get((q, move)), (successor, following))
                for move, following in ahead.items()
                for successor, probability in self._space.moves[q][move].successors
            ]
        else:
            terms = [(ONE, None, child) for child in self.answer.children(node)]
        return tuple(
            Term(coefficient, action, None if child[1] in expansion.checked else self._number(child))
            for coefficient, action, child in terms
            if child in positive
        )

    def _node_name(self, number: int) -> str:
        if isinstance(unknown := self._order[number], Sum):
            return self._sums.name(unknown)
        if isinstance(unknown, Mean | Share):
            return self._averages.name(unknown)
        return f"x({self._space.name(unknown[0])}: {self.answer.expansion.sets.show(unknown[1])})"

    def _action_name(self, number: int) -> str:
        q, move = next(move for move, variable in self.variables.items() if variable == number)
        return f"p({self._space.name(q)}: {self._space.moves[q][move].action})"
