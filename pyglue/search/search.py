"""What all runs on one problem share: its groundings, products and solvers."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from pyglue.checker.checker import Checker
from pyglue.core.arrays import Column, Floats, Mask
from pyglue.core.numbers import Number
from pyglue.core.policy import Policy, Steps
from pyglue.core.proof import Proof
from pyglue.core.space import Distributions, Move, PolicySpace, Support, shares_of
from pyglue.logic.formulas import Formula
from pyglue.programs.deciding import Decider
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import UNLIMITED, Budget
from pyglue.search.bounds.product import Products
from pyglue.search.bounds.relaxation import Relaxation
from pyglue.search.bounds.root import RootBounds
from pyglue.search.propagator import BoundsPropagator
from pyglue.search.restriction import UNRESTRICTED, Restriction
from pyglue.tableau.answer import AnswerSet
from pyglue.tableau.encoding import encoding
from pyglue.tableau.expansion import Expansion
from pyglue.tableau.facts import Facts, Truths
from pyglue.tableau.grounding import Tableau
from pyglue.tableau.options import Options
from pyglue.tableau.problem import Problem

if TYPE_CHECKING:
    from pyglue.tableau.rules import RuleProgram


@dataclass(eq=False)
class Solution:
    """A policy over the moves of a policy space. The solutions of a run come from answer sets, and are checked."""

    space: PolicySpace
    used: Mask
    shares: Column[Number]
    """The probability of each move that is used."""
    answer: AnswerSet | None = None
    """It is None for a large policy, of which clingo has only seen a quotient."""
    steps: Steps | None = None
    """Its expected steps, once they have been computed."""
    dawdles: bool = False
    """Whether a scheduler of the relaxation wins in far fewer steps."""
    found_by: str = "clingo"
    """The name of the proposer that suggested the policy, or "clingo"."""

    @classmethod
    def of(cls, answer: AnswerSet, distributions: Distributions) -> "Solution":
        space = answer.problem.space
        return cls(space, space.used(distributions), shares_of(distributions), answer)

    @cached_property
    def policy(self) -> Policy:
        return self.space.policy_using(self.used, self.shares)

    @cached_property
    def checker(self) -> Checker:
        return Checker(self.policy)

    @property
    def cost(self) -> tuple[int, ...]:
        return self.answer.cost if self.answer else ()

    @cached_property
    def weights(self) -> Floats:
        weights = np.zeros(len(self.used))
        weights[self.used] = self.shares.floats
        return weights

    @cached_property
    def distributions(self) -> dict[int, dict[int, Number]]:
        moves, distributions = self.space.moves, defaultdict[int, dict[int, Number]](dict)
        places = np.flatnonzero(self.used) - moves.first_choice[states := moves.owner[self.used]]
        for q, move, share in zip(states.tolist(), places.tolist(), self.shares, strict=True):
            distributions[q][move] = share
        return dict(distributions)

    @property
    def support(self) -> Support:
        return {q: tuple(moves) for q, moves in self.distributions.items()}


class Search:
    """Use it as a context manager, and start a `Run` on it for each question."""

    def __init__(
        self,
        space: PolicySpace,
        formula: Formula,
        options: Options,
        progress: Progress | None = None,
        watched: Sequence[Formula] = (),
        decider: Decider | None = None,
    ) -> None:
        """A `decider` that is passed in outlives the search, which saves starting its solver process again."""
        self.space, self.options, self.progress = space, options, progress or Progress()
        self.decider = decider or Decider(options.solver, options.solver_seconds)
        self._owns_decider = decider is None
        self.rules: RuleProgram | None = None
        self._unrestricted: RootBounds | None = None
        self.relaxations: dict[tuple[int, ...], Relaxation] = {}
        """The relaxations in which the steps of solutions are counted. The key lists the bounds that are met."""
        self.proof = Proof.EXACT
        """The weakest proof of any refutation so far. Nogoods outlive a run, so all later runs rest on it."""
        with self.progress.phase("grounding"):
            self.problem = Problem(space, formula, watched)
            if options.rules:
                from pyglue.tableau.rules import rule_program

                self.rules = rule_program(space, options.rules, options.limits)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._owns_decider:
            self.decider.close()
        for solver, calls in self.decider.calls.items():
            self.progress.count(f"programs by {solver}", calls)
        self.decider.calls.clear()

    @property
    def ranked(self) -> bool:
        return bool(self.rules and self.rules.ranked)

    @property
    def is_grounded(self) -> bool:
        return "tableau" in vars(self)

    @cached_property
    def expansion(self) -> Expansion:
        with self.progress.phase("grounding"):
            expansion = Expansion(self.problem, self.options.limits, self.options.encoding)
        self.progress.count("formula sets", len(expansion.sets.members))
        return expansion

    @cached_property
    def tableau(self) -> Tableau:
        """The grounding with all guesses open."""
        with self.progress.phase("grounding"):
            tableau = self.ground()
            tableau.prepare_for_nogoods()
        return tableau

    @cached_property
    def products(self) -> Products:
        return Products(self.problem, thorough=self.options.any_memory)

    @cached_property
    def propagator(self) -> BoundsPropagator:
        propagator = BoundsPropagator(self.tableau, self.products.parameters, self.progress)
        self.tableau.control.register_propagator(propagator)
        return propagator

    @cached_property
    def impossible_moves(self) -> list[Move]:
        """The moves that the user's rules exclude outright."""
        return self.tableau.impossible_moves() if self.rules else []

    def root_bounds(self, restriction: Restriction = UNRESTRICTED, budget: Budget = UNLIMITED) -> RootBounds:
        """The relaxation before any guess, without the moves that the rules and the restriction exclude."""
        if self._unrestricted and not restriction:
            return self._unrestricted
        space, parameters = self.space, self.products.parameters
        allowed, required = np.ones(parameters.count, dtype=bool), np.zeros(parameters.count, dtype=bool)
        allowed[[space.number(*move) for move in (*self.impossible_moves, *restriction.barred)]] = False
        for q, move in restriction.required:
            if self.options.deterministic:
                allowed[[space.number(q, other) for other in range(space.moves.counts[q]) if other != move]] = False
            else:
                required[space.number(q, move)] = True
        with self.progress.phase("bounds"):
            # Where a required move is barred the state must not matter, and then nothing is required there.
            root = RootBounds(self.products, parameters.reopened(allowed), required & allowed, budget)
        if not restriction:
            self._unrestricted = root
        return root

    def facts(self, given: Mask | None = None) -> Facts:
        with self.progress.phase("grounding"):
            return Facts(self.problem, whole=self.options.lists_every_state, given=given)

    def program_text(self, facts: Facts | None = None, presumed: Truths | None = None) -> str:
        """The tableau's encoding together with its facts, which is all that a plain clingo needs."""
        options, facts = self.options, facts or self.facts()
        facts.require_few_nodes(self.expansion, options.limits)
        lines = [encoding("tableau.lp", options.encoding), self.expansion.facts, *facts.lines(presumed or {})]
        lines += ["deterministic."] if options.deterministic else []
        return "\n".join([*lines, self.rules.text if self.rules else ""])

    def ground(self, facts: Facts | None = None, presumed: Truths | None = None) -> Tableau:
        with self.progress.phase("grounding"):
            text = self.program_text(facts, presumed)
            return Tableau(self.problem, self.expansion, text, self.options.clingo_options, ranked=self.ranked)
