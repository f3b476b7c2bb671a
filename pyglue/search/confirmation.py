"""Turns a proposal into a solution by one pass of the main loop, in which clingo is given the guesses."""

from fractions import Fraction

import numpy as np

from pyglue.checker.checker import Checker
from pyglue.core.arrays import Column, Floats, Mask, indices, marks, partition
from pyglue.core.numbers import Number
from pyglue.core.space import PolicySpace
from pyglue.runtime.work import Budget
from pyglue.search import loop
from pyglue.search.exhaustive import ExhaustiveSearch
from pyglue.search.search import Search, Solution
from pyglue.search.steering.proposals import Proposal
from pyglue.tableau.facts import Facts, Truths

_CORRECTIONS = 4
"""A proposal is tried at most this many times, each time with the misjudged truths of nested bounds corrected."""
_MOST_STATES_TO_ROUND_AGAIN = 30
_MOST_EQUATIONS = 10_000  # Under a step bound, a program has an equation for each state and each number of steps.
_DENOMINATORS = (12, 1000, 10**6, 10**10)  # A large policy is rounded to each of these in turn, until it wins.


def confirm(
    search: Search, proposal: Proposal, exhaustive: ExhaustiveSearch, budget: Budget, *, alone: bool
) -> Solution | None:
    """The proposal as an answer set with a checked policy, or None if it does not win.

    `alone` says that no further policy is wanted. A large policy then needs no answer set of its own.
    """
    search.progress.count("proposals")
    search.progress.count(f"proposals by {proposal.proposer}")
    # A policy that is rounded already needs no program, unless that is small enough to give plainer fractions.
    most = _MOST_STATES_TO_ROUND_AGAIN if proposal.denominator else _most_states_for_a_program(search)
    may_be_large = alone and not (search.rules or exhaustive.restriction) and len(search.space) > most
    facts = search.facts(proposal.policy > 0) if may_be_large else None
    solution, is_settled = None, False
    if facts and np.count_nonzero(facts.acting) > most:
        if solution := by_the_checker(search, facts, proposal.policy, proposal.denominator):
            solution.steps = proposal.steps
        # A policy that needed no rounding has failed as it is, so its program would most likely fail too.
        is_settled = bool(solution or proposal.denominator) or np.count_nonzero(proposal.policy) == len(search.space)
    if not is_settled:
        solution = _by_its_program(search, proposal, exhaustive, budget)
    if solution:
        solution.found_by = proposal.proposer
    return solution


def _most_states_for_a_program(search: Search) -> int:
    steps = max((until.size for until in search.problem.closure.untils([search.problem.root])), default=1) or 1
    return min(max(_MOST_EQUATIONS // steps, _MOST_STATES_TO_ROUND_AGAIN), loop.MOST_EXACT_STATES)


def _by_its_program(
    search: Search, proposal: Proposal, exhaustive: ExhaustiveSearch, budget: Budget
) -> Solution | None:
    """A proposal that fails leaves no nogood, so the exhaustive search will meet its support again."""
    used, truths = proposal.policy > 0, dict(proposal.truths())
    for _ in range(_CORRECTIONS):
        if search.rules or search.is_grounded:
            tableau = search.tableau
            assumptions = [*exhaustive.assumptions(), *tableau.following(used, truths)]
        else:
            # Grounding only what the proposal reaches gives the same answer set as assuming it.
            tableau, assumptions = search.ground(search.facts(used), truths), []
        with search.progress.phase("search"), tableau.solving(assumptions, cost=exhaustive.cost) as handle:
            answer = next(map(tableau.read, handle), None)
        if not answer or not exhaustive.restriction.admits(answer.support):
            return None
        if isinstance(outcome := loop.examine(search, answer, proposal.policy, budget), Solution):
            return outcome
        # Floats can misjudge a nested bound that is all but met.
        wrong = outcome.guesses if isinstance(outcome, loop.Refuted) and outcome.each else ()
        if not (nested := [(q, literal) for q, literal in wrong if abs(literal) in search.problem.nested]):
            return None
        for q, literal in nested:
            truths[literal][q], truths[-literal][q] = False, True
    return None


def by_the_checker(search: Search, facts: Facts, policy: Floats, denominator: int | None) -> Solution | None:
    """Confirms a policy that is too large for an exact program. `facts` describes its support.

    The policy is rounded, the checker decides its bounds, and clingo gets the quotient of the support's graph.
    """
    space = search.space
    used = (policy > 0) & facts.acting[space.moves.owner]
    owner = space.moves.owner[used]
    is_randomised = np.count_nonzero(facts.acting) < len(owner)
    if is_randomised and search.options.deterministic:
        return None  # The quotient would hide this from clingo.
    for tried in ([denominator] if denominator else _DENOMINATORS) if is_randomised else [1]:
        if _holds(search, solution := rounded(space, used, policy, tried)):
            break
    else:
        return None
    facts.lump(truths := truths_under(search, solution.checker, facts))
    facts.cut_short(search.expansion)
    tableau = search.ground(facts, truths)
    with search.progress.phase("search"), tableau.solving([]) as handle:
        if (model := handle.model()) is None:
            return None
        domain = marks(indices(q for q, literal in tableau.domain.items() if model.is_true(literal)), len(space))
    search.progress.count("answer sets")
    needed = used & domain[facts.representative][space.moves.owner]
    needed &= marks(space.reached(needed), len(space))[space.moves.owner]
    # Leaving out the states that do not matter costs another check, so it is done only if it saves many moves.
    if np.count_nonzero(needed) > 0.9 * len(owner):
        return solution
    shorter = Solution(space, needed, solution.shares.take(needed[used]))
    return shorter if _holds(search, shorter) else solution


def rounded(space: PolicySpace, used: Mask, policy: Floats, denominator: int) -> Solution:
    """The policy with fractions of about this denominator. It is not checked."""
    owner, counts = space.moves.owner[used], np.maximum(np.rint(policy[used] * denominator), 1).astype(np.int64)
    totals = np.bincount(owner, counts).astype(np.int64)[owner]
    examples, codes = partition([np.unique(part, return_inverse=True)[1] for part in (counts, totals)], len(owner))
    table: list[Number] = list(map(Fraction, counts[examples].tolist(), totals[examples].tolist()))
    return Solution(space, used, Column(table, codes))


def _holds(search: Search, solution: Solution) -> bool:
    with search.progress.phase("checking"):
        return solution.checker.holds(search.problem.formula)


def truths_under(search: Search, checker: Checker, facts: Facts) -> Truths:
    """The truth of each bound under a policy, in the states where the tableau may ask for it."""
    problem, space, truths = search.problem, search.space, dict[int, Mask]()
    with search.progress.phase("checking"):
        for number in problem.tests:
            at = np.flatnonzero(facts.testing) if number in problem.nested else indices([space.initial])
            true = checker.truths_at(problem.closure.formula(number), space.modes[at], space.states[at])
            truths |= {number: marks(at[true], len(space)), -number: marks(at[~true], len(space))}
    return truths
