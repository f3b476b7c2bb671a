"""A synthesis problem in the form that the tableau and the numeric code share."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyglue.core.arrays import Column, Indices, Mask, marks, partition
from pyglue.core.digraph import reached
from pyglue.core.space import PolicySpace
from pyglue.logic.closure import TICK, TRUE, Closure, Proposition, RewardTest, Test
from pyglue.logic.formulas import Constant, Formula, LongRun, is_classical
from pyglue.logic.progression import Progression
from pyglue.logic.remainders import Spending
from pyglue.logic.starts import started

ROOT = 0
"""The scope of the whole formula. Every other scope is a path formula that a P or R opens, unsigned."""


@dataclass(frozen=True)
class Letter:
    """What a path formula can see of a state. States with one letter share one expansion."""

    scope: int
    literals: frozenset[int]
    """Each proposition of the scope, signed by its truth."""
    steady: bool
    """Whether every state that can follow has these literals too, which decides all formulas at once."""


class Problem:
    def __init__(self, space: PolicySpace, formula: Formula, watched: Iterable[Formula] = ()) -> None:
        """The numeric code can also be asked about the `watched` formulas."""
        self.space, self.formula = space, formula
        self.closure = Closure(space.mdp.costs)
        self.progression = Progression(self.closure)
        self.root = self.add(formula)
        self.asked = [self.root, *map(self.add, watched)]
        self.tests = self.tests_in(self.closure.below(self.asked))
        """The P- and R-formulas, innermost first."""
        self.nested = self.tests_in(self.closure.below(test.path for test in self.tests.values()))
        """Those of them that stand inside another, and so can be asked in any state."""
        self.averages: dict[int, RewardTest] = {}
        """Those of them that bound a long-run average."""
        self.conditions: dict[int, int] = {}
        """The condition of each such average, where the model alone cannot tell its truth."""
        for number, test in self.tests.items():
            if isinstance(test, RewardTest) and isinstance(test.goal, LongRun):
                self.averages[number] = test
                if not is_classical(test.goal.condition):
                    self.conditions[number] = self.closure.add(test.goal.condition)
        at_root = self._propositions(self.closure.below([self.root], into_tests=False))
        self.root_letter, self.letters = 0, [_letter(ROOT, at_root, space.mdp.initial, steady=False)]
        self.views = {scope: self._view(scope) for scope in dict.fromkeys(abs(t.path) for t in self.tests.values())}
        """For each scope the letter of each state of the MDP."""

    def add(self, formula: Formula) -> int:
        """The number of what a formula that is to hold at the start asks of the initial policy state."""
        return self.closure.add(started(formula, self.space.mdp.start))

    def tests_in(self, formulas: Iterable[int]) -> dict[int, Test]:
        return {formula: core for formula in formulas if isinstance(core := self.closure[formula], Test)}

    @property
    def qualitative(self) -> bool:
        """Whether the calculus decides the problem without arithmetic."""
        return all(test.qualitative for test in self.tests.values())

    @cached_property
    def spendings(self) -> Column[Spending]:
        """What each move spends of the rewards that bound an until."""
        return self.space.spendings(self.closure.counted(self.asked))

    def letter(self, q: int, scope: int) -> int:
        return self.root_letter if scope == ROOT else int(self.views[scope].item(self.space.states.item(q)))

    def steady(self, scope: int) -> Mask:
        """The policy states in which a scope is steady."""
        return np.array([letter.steady for letter in self.letters])[self.views[scope][self.space.states]]

    def where(self, literal: int) -> Mask:
        """The states of the MDP in which a proposition, perhaps negated, is true."""
        core = self.closure[literal]
        assert isinstance(core, Proposition)
        true = self.space.mdp.atoms.where(Constant(True) if core.formula == TICK else core.formula)
        return true if literal > 0 else ~true

    def _propositions(self, formulas: list[int]) -> dict[int, Mask]:
        return {f: self.where(f) for f in formulas if f != TRUE and isinstance(self.closure[f], Proposition)}

    def _view(self, scope: int) -> Indices:
        model, propositions = self.space.mdp.transitions, self._propositions(self.closure.below([scope]))
        _, kind = partition(propositions.values(), len(model))
        changing = kind[model.sources] != kind[model.targets]
        starts, others = marks(model.sources[changing], len(model)), ~changing
        others &= ~starts[model.sources]
        steady = ~reached(model.targets[others], model.sources[others], starts)
        if any(until.is_early for until in self.closure.untils([scope])):
            steady[:] = False  # The letter does not tell whether a lower bound on a reward will be met.
        inner = self.tests_in(self.closure.below([scope]))
        for number, test in self.tests.items():
            if isinstance(test, RewardTest) and number in inner:
                steady[:] = False  # The letter does not tell a reward's value.
            elif isinstance(test, RewardTest) and abs(test.path) == scope and not is_classical(test.goal):
                steady &= ~self.space.mdp.costs.earning(test.name, test.goal)
        examples, view = partition([kind, steady], len(model))
        known = len(self.letters)
        self.letters += [_letter(scope, propositions, state, bool(steady[state])) for state in examples.tolist()]
        return view + known


def _letter(scope: int, propositions: dict[int, Mask], state: int, steady: bool) -> Letter:
    return Letter(scope, frozenset([TRUE, *(f if true[state] else -f for f, true in propositions.items())]), steady)
