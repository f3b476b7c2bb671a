"""`--memory auto`: a policy with whatever memory the formula needs, or the proof that none would help.

The relaxation's schedulers have modes of their own. They are merged, and handed to the tableau as a memory and a
proposal. Without a nested P one of them wins if any policy does. Where none wins, memories are searched in turn.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from pyglue.core.arrays import Floats
from pyglue.core.mdp import Mdp
from pyglue.core.proof import End, Open, Proof
from pyglue.core.space import PolicySpace
from pyglue.errors import LimitError
from pyglue.logic.formulas import And, Formula, Iff, Implies, Not, Or, Reward
from pyglue.logic.reward_kinds import infinite, kind_of
from pyglue.programs.deciding import Decider
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import OUT_OF_BUDGET, UNLIMITED, Budget, OutOfBudgetError, seconds_since, work_done
from pyglue.search import loop
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.refutation import Refutation
from pyglue.search.bounds.root import RootBounds
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.confirmation import rounded, truths_under
from pyglue.search.rounds import Steering
from pyglue.search.run import Run
from pyglue.search.search import Search, Solution
from pyglue.search.steering.ages import spaces_with_ages
from pyglue.search.steering.mealy import MealyMachine
from pyglue.search.steering.merging import merged
from pyglue.search.steering.proposals import Proposal
from pyglue.search.steering.tuning import PROMPT_FACTOR
from pyglue.search.timing import steps_taken
from pyglue.tableau.facts import Truths
from pyglue.tableau.options import Options

NO_MEMORY_FOUND = "no memory that was tried gave a policy, but another might"
_SECONDS_FOR_A_MEMORY = 3  # The search with one memory gets at least this much work.
_SECONDS_WITHOUT_MEMORY = 20  # If a policy without memory is wanted first, it is sought for so long.
_GUESSED_MODES = (2, 3)  # As a last resort, clingo guesses memories with these numbers of modes.
_MOST_MOVES_GROUNDED = 50_000  # A larger policy space gets steering only, since grounding it is too slow.
_MOST_MOVES_FOR_FEWER_MODES = 100_000  # Beyond this many moves times modes, no memoryless winner is sought.
_FEW_MOVES = 60  # Up to this many moves, the search for a memoryless winner may be exhaustive.


class AutoMemory:
    def __init__(
        self,
        mdp: Mdp,
        formula: Formula,
        options: Options,
        progress: Progress,
        budget: Budget = UNLIMITED,
        decider: Decider | None = None,
    ) -> None:
        self._mdp, self._formula, self._progress, self._budget = mdp, _split_rewards(formula), progress, budget
        self._options, self._decider = replace(options, any_memory=True), decider
        self._space, self._started = PolicySpace.with_memory(mdp, None, options.limits), work_done()
        self._failed: list[MealyMachine] = []
        self._limit = 0.0
        """The most steps that count as prompt."""

    def first(self, *, memoryless_first: bool = False) -> Solution | End:
        """Unless the budget allows an exhaustive search, only the relaxation's schedulers are tried."""
        try:
            with self._search_in(self._space) as search:
                if not (root := self._root_without_rules(search)).disjuncts:
                    return Proof.EXACT
                if memoryless_first and self._budget.exhaustive:
                    budget = self._budget.at_most(_SECONDS_WITHOUT_MEMORY).steering_only()
                    if isinstance(found := Run(search, budget=budget).first(), Solution):
                        return found
                if solution := self._by_schedulers(search):
                    return self._without_memory(search, solution) or solution
                if self._failed and not self._budget.exhaustive:
                    return Open(OUT_OF_BUDGET, out_of_budget=True)
                return self._by_searches(search, Refutation(root, self._budget))
        except OutOfBudgetError:
            return Open(OUT_OF_BUDGET, out_of_budget=True)

    def _search_in(self, space: PolicySpace, options: Options | None = None) -> Search:
        options = replace(options or self._options, any_memory=space is self._space)
        return Search(space, self._formula, options, self._progress, decider=self._decider)

    def _root_without_rules(self, search: Search) -> RootBounds:
        """What the user's rules exclude for one memory, they may allow for another."""
        if not search.rules:
            return search.root_bounds(budget=self._budget)
        with self._search_in(self._space, replace(self._options, rules=None)) as unruled:
            return unruled.root_bounds(budget=self._budget)

    def _by_schedulers(self, search: Search) -> Solution | None:
        for task in Steering(search, search.root_bounds(budget=self._budget), self._budget).tasks:
            with self._progress.phase("steering"), suppress(TooLargeError):
                composed = task.composed_schedulers(deadlines=False)
                if self._budget.exhaustive or not task.deadlines_are_costly:
                    composed = chain(composed, task.composed_schedulers(deadlines=True))
                named = {"compositions": composed, "prompt schedulers": task.prompt_schedulers()}
                for name, machine in ((name, merged(one)) for name, own in named.items() for one in own):
                    if solution := self._confirmed(machine, name, task.disjunct.objectives):
                        self._limit = task.most_prompt_steps
                        return solution
                    self._failed.append(machine)
        return None

    def _confirmed(self, machine: MealyMachine, proposer: str, objectives: Sequence[Objective] = ()) -> Solution | None:
        """Confirms the machine as a policy. The `objectives` are guessed true, even if rounding just misses them."""
        self._budget.check()
        space, weights = machine.as_policy(self._options.limits, alone=not self._options.rules)
        is_deterministic = np.count_nonzero(weights) == len(space)
        if self._options.deterministic and not is_deterministic:
            return None
        near = rounded(space, weights > 0, weights, 10**10)
        with self._progress.phase("checking"):
            if is_deterministic and len(space) <= loop.MOST_EXACT_STATES and not near.checker.holds(self._formula):
                return None
        options, limits = self._options, self._options.limits
        if machine.countdown:
            # The node limit assumes any step count in any mode, but here each mode has just one count.
            options = replace(options, limits=replace(limits, nodes=limits.nodes * len(machine.names)))
        with self._search_in(space, options) as search:

            def truths() -> Truths:
                found = dict(truths_under(search, near.checker, search.facts(weights > 0)))
                for literal in (one.literal for one in objectives if abs(one.literal) not in search.problem.nested):
                    found |= {literal: found[literal] | found[-literal], -literal: np.zeros(len(space), dtype=bool)}
                return found

            run = Run(search, budget=self._budget, wants_one=True)
            if solution := run.confirmed([Proposal(weights, truths, proposer=proposer)]):
                solution.steps = machine.steps if machine.countdown else steps_taken(search, solution)
            return solution

    def _without_memory(self, search: Search, solution: Solution) -> Solution | None:
        """A policy that is as prompt and has no memory, if one comes easily."""
        size = len(self._space.choices)
        if not solution.space.memory or size * len(solution.space.memory.modes) > _MOST_MOVES_FOR_FEWER_MODES:
            return None
        budget = self._budget.at_most(1 + seconds_since(self._started) / 4)
        other = Run(search, budget=replace(budget, exhaustive=size <= _FEW_MOVES), prompt=True, rounds=1).first()
        if not isinstance(other, Solution):
            return None
        if (own := solution.steps) and (steps := steps_taken(search, other)):
            has_slow_rounds = (steps.round or 0) > PROMPT_FACTOR * (own.round or 0)
            return None if has_slow_rounds or steps.expected > max(self._limit, own.expected) else other
        return other

    def _by_searches(self, search: Search, refutation: Refutation) -> Solution | End:
        """The memories are searched in turn. Before each, the refutation by bounties gets as much work."""
        seconds = max(_SECONDS_FOR_A_MEMORY, 2 * seconds_since(self._started))
        tried: dict[str, End] = {}
        for name, space, known in self._ladder(search):
            with self._progress.phase("bounds"):
                if self._budget.exhaustive and refutation.advance(self._budget.at_most(seconds)):
                    return Proof.EXACT
            budget = self._budget.at_most(seconds)
            budget = budget if len(space.choices) <= _MOST_MOVES_GROUNDED else budget.steering_only()
            with suppress(LimitError), search if space is self._space else self._search_in(space) as own:
                tried[name] = Open()
                if isinstance(found := Run(own, budget=budget, known=known, prompt=True).first(), Solution):
                    steps_taken(own, found)
                    return self._with_fewer_modes(found)
                if self._mdp.transitions.counts.max() == 1:
                    return found  # There is nothing to choose, and so nothing to remember.
                tried[name] = found
            self._budget.check()
        ruled_out = [
            f"{name}{' (numerical)' * (end == Proof.NUMERICAL)}"
            for name, end in tried.items()
            if isinstance(end, Proof)
        ]
        parts = {"ruled out": ruled_out, "undecided": [name for name, end in tried.items() if isinstance(end, Open)]}
        summary = "; ".join(f"{title}: {', '.join(names)}" for title, names in parts.items() if names)
        return Open(f"{NO_MEMORY_FOUND}; {summary}")

    def _ladder(self, search: Search) -> Iterator[tuple[str, PolicySpace, list[Floats]]]:
        limits, seen = self._options.limits, set[tuple[str, ...]]()
        yield "no memory", self._space, []
        if not self._budget.exhaustive:
            return
        for space in spaces_with_ages(search.root_bounds(budget=self._budget), limits):
            yield f"the ages of obligations, in {space.mode_count} modes", space, []
        with suppress(LimitError):
            for machine in self._failed:
                if len(names := tuple(machine.names)) > 1 and names not in seen and len(seen) < 3:
                    seen.add(names)
                    space, weights = machine.as_policy(limits)
                    yield f"a memory of the formula with {len(names)} modes", space, [weights]
            for modes in _GUESSED_MODES:
                yield f"all memories of {modes} modes", PolicySpace.with_free_modes(self._mdp, modes, limits), []

    def _with_fewer_modes(self, solution: Solution) -> Solution:
        space = solution.space
        if not space.memory:
            return solution
        moves = np.flatnonzero(solution.used)
        q, following = space.moves.owner[moves], space.next_modes(moves)
        table = MealyMachine(
            self._space,
            space.memory.modes,
            space.modes[q],
            space.states[q],
            space.choices[moves],
            following,
            solution.shares.floats,
        )
        fewer = merged(table.taking(table.keys.argsort(kind="stable")))
        return (
            self._confirmed(fewer, solution.found_by) if len(fewer.names) < len(space.memory.modes) else None
        ) or solution


def _split_rewards(formula: Formula, signs: frozenset[bool] = frozenset([True])) -> Formula:
    """An equivalent formula that splits each lower bound on a reward: the goal is missed, or is surely reached.

    The relaxation decides each of the two cases exactly. `signs` says whether the formula is wanted true or false.
    """
    opposite = frozenset(not sign for sign in signs)
    match formula:
        case Reward(comparison, _, _, goal) if comparison.is_lower_bound in signs and kind_of(goal).has_goal:
            misses = infinite(formula.query, 1)
            return (
                Or((misses, And((Not(misses), formula))))
                if comparison.is_lower_bound
                else And((Not(misses), Or((misses, formula))))
            )
        case And(operands) | Or(operands):
            return type(formula)(tuple(_split_rewards(operand, signs) for operand in operands))
        case Not(operand):
            return Not(_split_rewards(operand, opposite))
        case Implies(left, right):
            return Implies(_split_rewards(left, opposite), _split_rewards(right, signs))
        case Iff(left, right):
            return Iff(_split_rewards(left, signs | opposite), _split_rewards(right, signs | opposite))
    return formula
