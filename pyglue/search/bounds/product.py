"""The product of the policy states with the automaton of some path formulas.

The truth of a nested P-formula is one more choice in the product. If the scheduler may make that choice, the optimum
is an upper bound. If the choice follows the truth under some policy, the values are those of that policy.
"""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property

import numpy as np

from pyglue.core.arrays import (
    NONE,
    Column,
    Floats,
    Indices,
    Mask,
    entries,
    indices,
    marks,
    nearest_float,
    partition,
)
from pyglue.core.costs import signs
from pyglue.core.exploring import Edges, explore_pairs
from pyglue.core.graphs import Graph, expected_visits
from pyglue.logic.closure import Coin
from pyglue.logic.formulas import LongRun, is_classical
from pyglue.logic.progression import FAILED, MET, Residual
from pyglue.logic.reward_kinds import kind_of
from pyglue.search.bounds.acceptance import Condition
from pyglue.search.bounds.automaton import Automaton
from pyglue.search.bounds.deadlines import Deadlines
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.parameters import Parameters
from pyglue.search.bounds.states import TooLargeError
from pyglue.tableau.problem import Problem

_MOST_STATES = 3_000_000
_SMALLEST_FLOAT = 1e-300
_LONG_COUNTDOWN = 15  # An until that counts at least this many steps or units makes the product a countdown.


class Product:
    """A state in which every formula is decided is final: it has a self-loop, and stands for all policy states."""

    def __init__(
        self, problem: Problem, parameters: Parameters, objectives: Sequence[Objective], starts: Indices, *, exact: bool
    ) -> None:
        paths = [objective.path for objective in objectives]
        self.problem, self.parameters, self.paths, self.is_exact = problem, parameters, paths, exact
        space, moves, size = problem.space, problem.space.moves, len(problem.space)
        views = [problem.views[o.scope or abs(o.path)][space.states] for o in objectives]
        examples, letter = partition(views, size)
        letters = [tuple(problem.letters[view[q]] for view in views) for q in examples.tolist()]
        self.letter: Indices = letter
        """For each policy state, the symbol that the automaton reads there."""
        spendings = space.spendings(problem.closure.counted(paths, into_tests=False))
        self.spending: Indices = spendings.codes
        """For each move, the place of the spending that the automaton pays for it."""
        self.automaton = automaton = Automaton(problem.closure, paths, letters, spendings.table, exact=exact)
        # A product state copies its choices from a template row. Each policy state has a row. Further rows answer a
        # question about a nested bound, loop in a final state, and end the run at random for each discount.
        coins = {f: core for f in problem.closure.below(paths) if isinstance(core := problem.closure[f], Coin)}
        further = [Fraction(1)] * 3 + [p for coin in coins.values() for p in (coin.discount, 1 - coin.discount)]
        first_choice = np.append(moves.first_choice, moves.first_choice[-1] + np.arange(2, 4 + len(coins)))
        first_edge = np.append(moves.first_edge, moves.first_edge[-1] + np.cumsum([1, 1, 1] + [2] * len(coins)))
        answers = [automaton.yes, automaton.no, automaton.yes] + [automaton.no, automaton.yes] * len(coins)
        symbols = np.append(letter[moves.targets], answers)
        spent = np.append(self.spending.repeat(np.diff(moves.first_edge)), [0] * len(answers))
        targets, of_row = np.append(moves.targets, [NONE] * len(answers)), first_edge[first_choice]

        def rows(states: Indices, q: Indices) -> Indices:
            asked = automaton.asks[states]
            found = np.where(automaton.final[states], size + 1, np.where(asked, size, q))
            for row, coin in enumerate(coins, size + 2):
                found[asked == coin] = row
            return found

        deadlines = Deadlines.of(problem, automaton, objectives)

        def keys(states: Indices, q: Indices) -> Indices:
            states = deadlines.applied(states, q) if deadlines else states
            return states * size + np.where(automaton.final[states], 0, q)

        def admit(count: int) -> None:
            if count > max(_MOST_STATES, 3 * size):
                raise TooLargeError

        def successors(level: Indices) -> Edges:
            states, q = np.divmod(level, size)
            edges, first = entries(of_row, rows(states, q))
            sizes, following = np.diff(first), targets[edges]
            following = np.where(following == NONE, q.repeat(sizes), following)
            paid = automaton.pay(states.repeat(sizes), spent[edges])
            return keys(automaton.step(paid, symbols[edges]), following), first

        entered = keys(automaton.step(np.zeros_like(starts), letter[starts]), starts)
        found, places = explore_pairs(entered, successors, size, admit)
        self.starts = places[: len(starts)]
        self.automaton_state, self.policy_state = np.divmod(found, size)
        choices, first_choice = entries(first_choice, rows(self.automaton_state, self.policy_state))
        edges, first_edge = entries(first_edge, choices)
        table, codes = moves.probabilities.table, moves.probabilities.codes
        codes = np.append(codes, len(table) + np.arange(len(further))).astype(np.int32)
        self.probabilities = Column([*table, *further], codes[edges])
        self.graph = Graph(first_choice, first_edge, places[len(starts) :], floats(self.probabilities))
        self.parameter: Indices = np.where(choices < parameters.moves, choices, parameters.free)
        """For each choice, the parameter that has to be allowed for it: a move, a guess, or `parameters.free`."""
        asked = automaton.asks[self.automaton_state]
        for test in problem.nested:
            states = np.flatnonzero(asked == test)
            for place, literal in enumerate((test, -test)):
                self.parameter[first_choice[states] + place] = (
                    parameters.of_guess(0, literal) + self.policy_state[states]
                )

    @cached_property
    def is_countdown(self) -> bool:
        """Whether a formula has a long step bound, or a large budget."""
        return any(until.size >= _LONG_COUNTDOWN for until in self.problem.closure.untils(self.paths, into_tests=False))

    def paid(self, states: Indices, choices: Indices) -> Indices:
        """The automaton's state after each state has made its choice, which may be NONE, and before it reads on."""
        paid, moves = self.automaton_state[states], self.parameter[choices]
        is_move = (choices != NONE) & (moves < self.parameters.moves)
        paid[is_move] = self.automaton.pay(paid[is_move], self.spending[moves[is_move]])
        return paid

    @property
    def final(self) -> Mask:
        return np.asarray(self.automaton.final[self.automaton_state])

    @cached_property
    def met(self) -> Mask:
        """For each state and path formula: whether the run so far has satisfied it."""
        return self._having(MET)

    @cached_property
    def pending(self) -> Mask:
        return ~self.met & ~self._having(FAILED)

    @cached_property
    def eager(self) -> Mask:
        """For each state and path formula: whether it has an obligation that waiting will not fulfil."""
        table = [list(map(self.automaton.progression.is_eager, state.after)) for state in self.automaton.states]
        return np.array(table, dtype=bool)[self.automaton_state]

    @cached_property
    def conditions(self) -> list[list[Condition]]:
        return list(map(self.automaton.conditions, range(len(self.paths))))

    def by_move(self, choices: Floats) -> Floats:
        """For each move of the policy, the sum of the weights of the product's choices that stand for it."""
        return np.bincount(self.parameter, choices, self.parameters.count)[: self.parameters.moves].astype(float)

    def move_visits(self, choices: Floats) -> Floats:
        """How often the scheduler with these probabilities of the choices takes each move, summed over all starts."""
        visits = expected_visits(*self.graph.chain(choices), marks(self.starts, self.graph.size))
        return self.by_move(visits[self.graph.owner] * choices)

    def rewards(self, place: int, objective: Objective) -> Column[Fraction]:
        """What each choice earns, in the objective's unit, until the path formula at `place` is met."""
        amounts = self._amounts(place, objective)
        assert objective.reward
        counts = not kind_of(objective.reward.goal).ignores_finite_sums
        factor = counts * (objective.reward.infinity or 1) / objective.unit
        return Column([amount * factor for amount in amounts.table], amounts.codes)

    def paying(self, place: int, objective: Objective) -> Mask:
        """The choices with a reward other than 0. A run that takes them for ever has no finite total."""
        return np.asarray(signs(self._amounts(place, objective)) != 0)

    def _amounts(self, place: int, objective: Objective) -> Column[Fraction]:
        assert objective.reward
        name, goal, _ = objective.reward
        amounts, counts = self.problem.space.rewards(name, goal), self.pending[:, place]
        if kind_of(goal).is_instantaneous:
            is_last = [self.automaton.progression.is_last_tick(state.after[place]) for state in self.automaton.states]
            counts = np.array(is_last)[self.automaton_state]
        if isinstance(goal, LongRun) and not is_classical(goal.condition):
            counts = counts & self.automaton.holds(self.problem.closure.add(goal.condition))[self.automaton_state]
        earning = counts[self.graph.owner] & (self.parameter < self.parameters.moves)
        codes = np.where(earning, amounts.codes[self.parameter * earning], len(amounts.table))
        return Column([*amounts.table, Fraction(0)], codes)

    def _having(self, residual: Residual) -> Mask:
        table = [[obligation == residual for obligation in state.after] for state in self.automaton.states]
        return np.array(table, dtype=bool)[self.automaton_state]


def floats(numbers: Column[Fraction]) -> Floats:
    """The nearest floats, except that a tiny number is not rounded to 0."""
    sizes = np.array([max(nearest_float(abs(number)), _SMALLEST_FLOAT) for number in numbers.table])
    return np.asarray((sizes * signs(Column(numbers.table, np.arange(len(sizes)))))[numbers.codes])


class Products:
    """The products of one problem, each built once."""

    def __init__(self, problem: Problem, *, thorough: bool = False) -> None:
        """`thorough` asks for larger products, whose bounds are exact for unlimited memory unless a P is nested."""
        self.problem, self.parameters, self.thorough = problem, Parameters(problem), thorough
        self._built: dict[tuple[tuple[tuple[int, int], ...], bool], Product | None] = {}

    def joint(self, objectives: Sequence[Objective], *, everywhere: bool = False) -> Product:
        """The product for these objectives. It starts in the initial state, or `everywhere` in each policy state."""
        space, paths = self.problem.space, tuple((o.path, o.scope or abs(o.path)) for o in objectives)
        if (paths, everywhere) not in self._built:
            self._built[paths, everywhere] = None
            starts = np.arange(len(space)) if everywhere else indices([space.initial])
            for exact in (True, False) if self.thorough and not self.problem.nested else (False,):
                with suppress(TooLargeError):
                    self._built[paths, everywhere] = Product(
                        self.problem, self.parameters, objectives, starts, exact=exact
                    )
                    break
        if (product := self._built[paths, everywhere]) is None:
            raise TooLargeError
        return product

    def single(self, objective: Objective) -> Product:
        """A nested P-formula needs a value in each policy state, so its product starts in all of them."""
        return self.joint([objective], everywhere=abs(objective.literal) in self.problem.nested)

    def start(self, objective: Objective, q: int) -> int:
        """The place of a policy state among the starts of the objective's own product."""
        return q if abs(objective.literal) in self.problem.nested else 0
