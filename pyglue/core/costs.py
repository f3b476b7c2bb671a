"""What the model alone says about the rewards that an R-formula collects."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from pyglue.core.arrays import Column, Indices, Mask
from pyglue.core.atoms import Atoms
from pyglue.core.budgets import Budgets
from pyglue.core.digraph import reached
from pyglue.core.graphs import Graph
from pyglue.core.mdp_data import MdpData
from pyglue.errors import InputError
from pyglue.logic.formulas import Eventually, Formula, LongRun, Next, RewardQuery, is_classical, path_of
from pyglue.logic.remainders import Spending
from pyglue.logic.reward_kinds import kind_of
from pyglue.runtime.work import unmetered


class Costs:
    """A reward is given by its name and by the `goal` of its R-formula."""

    def __init__(self, mdp: MdpData, atoms: Atoms) -> None:
        self._mdp, self._atoms, self.budgets = mdp, atoms, Budgets(mdp)
        self._recurring: dict[Formula | None, Mask] = {}

    def fingerprint(self, formula: Formula) -> bytes:
        """The same for classical formulas that hold in the same states of the model as it was given."""
        where = self._atoms.where(formula)
        return (where if self._mdp.start == "state" else np.delete(where, self._mdp.initial)).tobytes()

    def unit(self, name: str | None) -> Fraction:
        return self.budgets.unit(name)

    def possible_spendings(self, names: Iterable[str | None]) -> Iterable[Spending]:
        return self.budgets.spendings(names).table

    def amounts(self, name: str | None, goal: Formula) -> Column[Fraction]:
        """What each choice earns in a step that counts. The caller has to apply a condition that has a P or R."""
        mdp = self._mdp
        rewards, owner = mdp.reward(name), mdp.transitions.owner
        amounts = rewards.amounts
        if kind_of(goal).is_instantaneous:
            nothing = Column([Fraction(0)], np.zeros_like(owner))
            amounts = nothing if rewards.of_states is None else rewards.of_states.take(owner)
        earns_nothing = (owner == mdp.initial) & (mdp.start != "state")
        if isinstance(goal, LongRun) and is_classical(goal.condition):
            earns_nothing |= ~self._atoms.where(goal.condition)[owner]
        if not earns_nothing.any():
            return amounts
        return Column([*amounts.table, Fraction(0)], np.where(earns_nothing, len(amounts.table), amounts.codes))

    def can_be_negative(self, name: str | None, goal: Formula) -> bool:
        return bool((signs(self.amounts(name, goal)) < 0).any())

    def earning(self, name: str | None, goal: Formula) -> Mask:
        """The states from which some policy can still earn something."""
        model = self._mdp.transitions
        paying = np.logical_or.reduceat(signs(self.amounts(name, goal)) != 0, model.first_choice[:-1])
        return reached(model.targets, model.sources, paying)

    def infinity(self, name: str | None, goal: Formula) -> int:
        """The sign of the infinite value that the reward can have, or 0. Raises InputError where it has no meaning."""
        if not (kind := kind_of(goal)).can_be_infinite:
            return 0
        if kind.has_goal and not self.can_be_negative(name, goal):
            return 1
        if (target := _target(goal)) not in self._recurring:
            with unmetered():
                self._recurring[target] = self._recurring_choices(target)
        recurring = signs(self.amounts(name, goal))[self._recurring[target]]
        rises, falls = bool((recurring > 0).any()), bool((recurring < 0).any())
        if falls and (rises or kind.has_goal):
            problem, forms = (
                ("positive and negative rewards can both be earned for ever, so the sum may not exist", "")
                if rises
                else ("a run that misses the goal counts as +inf, but it can earn negative rewards for ever", "C, ")
            )
            raise InputError(
                f"{RewardQuery(name, goal)}: {problem}; use {forms}C<=k or Cdiscount=0.99 between the brackets"
            )
        return int(rises) - int(falls) if kind.is_total else 1

    def _recurring_choices(self, avoided: Formula | None) -> Mask:
        """The choices of the end components in which the formula holds nowhere."""
        model = self._mdp.transitions
        graph = Graph(model.first_choice, model.first_edge, model.targets, model.probabilities.floats)
        allowed = np.ones(len(model), dtype=bool) if avoided is None else ~self._atoms.where(avoided)
        return graph.end_components(allowed[model.owner])[1]


def signs(amounts: Column[Fraction]) -> Indices:
    return np.array([(amount > 0) - (amount < 0) for amount in amounts.table], dtype=np.int8)[amounts.codes]


def _target(goal: Formula) -> Formula | None:
    """States that a run cannot pass again and again while it collects, if the formula plainly names them."""
    path = path_of(goal)
    while isinstance(path, Next):
        path = path.operand
    return path.operand if isinstance(path, Eventually) and is_classical(path.operand) else None
