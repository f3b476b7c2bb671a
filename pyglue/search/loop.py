"""The main loop: clingo gives an answer set, a solver decides its program, and the checker passes the policy.

Whatever fails becomes a nogood. Everything else in this folder only makes the loop quicker.
"""

from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from math import inf

import numpy as np
from clingo import SolveHandle

from pyglue.core.arrays import Floats, indices
from pyglue.core.proof import Open, Proof
from pyglue.programs.decision import Infeasible
from pyglue.runtime.work import Budget
from pyglue.search.bounds.branching import Branching
from pyglue.search.bounds.objectives import Objective, strongest
from pyglue.search.bounds.relaxation import Relaxation
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.bounds.truths import NestedBounds
from pyglue.search.search import Search, Solution
from pyglue.tableau.answer import AnswerSet, Cone, Guess
from pyglue.tableau.gamma import Gamma
from pyglue.tableau.grounding import Nogood

MOST_EXACT_STATES = 1000
"""With more policy states than this, an exact program can take minutes, so the checker decides the bounds instead."""
_MOST_NOGOODS = 8
"""Each wrong guess of an answer set gives a nogood, up to this many."""
_MOST_FOR_Z3 = 8
"""z3 is quicker than branch and bound on a program with at most this many free probabilities."""
_FLOAT_ERROR = 1e-10  # A constraint that floats miss by less than this counts as met.


@dataclass(frozen=True)
class Refuted:
    guesses: Sequence[Guess]
    proof: Proof
    each: bool
    """Whether each of the guesses is wrong, not just all together."""


Outcome = Solution | Refuted | Open


def main_loop(
    search: Search, answer_sets: SolveHandle, switch: int, budget: Budget, near: Floats | None
) -> Generator[Outcome, None, None]:
    """Yields the outcome of each answer set. `near` is a policy that may be close to a solution."""
    tableau = search.tableau
    for model in answer_sets:
        budget.check()
        answer = tableau.read(model)
        outcome = examine(search, answer, near, budget)
        if isinstance(outcome, Solution):
            nogoods, near = [[switch, *tableau.having(answer.support)]], outcome.weights
        else:
            nogoods = _learn(search, answer, outcome, switch)
        yield outcome
        for nogood in nogoods:
            model.context.add_nogood(nogood)


def examine(search: Search, answer: AnswerSet, near: Floats | None, budget: Budget) -> Outcome:
    search.progress.count("answer sets")
    is_large = len(answer.support) > MOST_EXACT_STATES and not search.decider.choice.unaided
    if is_large and all(len(moves) == 1 for moves in answer.support.values()):
        return _examine_large(search, answer)
    with search.progress.phase("programs"):
        gamma = Gamma(answer)
        hints = [gamma.point_near(near)] if near is not None and gamma.program.distributions else []
        search.decider.seconds = min(search.options.solver_seconds, max(budget.remaining, 0.1))
        if _is_refuted_by_branching(search, answer, gamma):
            return Refuted(sorted(answer.guesses), Proof.EXACT, each=False)
        decision = search.decider.decide(gamma.program, hints)
    if isinstance(decision, Infeasible):
        guesses = [gamma.guesses[place] for place in decision.conflict]
        if guesses and gamma.program.distributions:
            guesses = list(dict.fromkeys([*guesses, *gamma.presupposed]))
        return Refuted(guesses or gamma.guesses, decision.proof, each=bool(guesses) and not gamma.program.distributions)
    if isinstance(decision, Open):
        return decision
    return _checked(search, Solution.of(answer, gamma.distributions(decision.point)))


def _is_refuted_by_branching(search: Search, answer: AnswerSet, gamma: Gamma) -> bool:
    """Whether branch and bound within the answer set's support refutes a program that is too large for z3."""
    problem, program, options = search.problem, gamma.program, search.options
    if (
        not options.prune
        or problem.averages
        or options.solver != "auto"
        or program.action_count - len(program.distributions) <= _MOST_FOR_Z3
    ):
        return False
    parameters, initial = search.products.parameters, search.space.initial
    allowed = parameters.reopened(
        np.append(search.space.used(answer.support), np.ones(parameters.count - parameters.moves, dtype=bool))
    )
    allowed[[parameters.of_guess(q, -literal) for q, literal in answer.guesses if abs(literal) in problem.nested]] = (
        False
    )
    objectives = strongest(Objective.of(problem, literal) for q, literal in answer.guesses if q == initial)
    with search.progress.phase("branching"), suppress(TooLargeError):
        product, deadline = search.products.joint(objectives), Budget.of(search.decider.seconds / 5)
        relaxation = Relaxation(product, objectives, allowed[product.parameter])
        if not (relaxation.hopeless or relaxation.cycles) and (relaxation.weighable or Branching.suits(relaxation)):
            branching = Branching(relaxation, allowed, deterministic=False)
            for policy in branching.steps():
                if deadline.is_spent or (policy is not None and _meets_bounds(gamma, policy)):
                    break
            return branching.upper == -inf
    return False


def _meets_bounds(gamma: Gamma, policy: Floats) -> bool:
    """Whether the policy meets, in floats, the bounds that branch and bound looks at. If so, that can stop."""
    from pyglue.programs.floating import FloatProgram

    problem = gamma.answer.problem
    sees_nested = NestedBounds.suit(problem)
    seen = [sees_nested or q == problem.space.initial for q, _ in gamma.guesses]
    with suppress(FloatingPointError, OverflowError):
        return bool((FloatProgram(gamma.program).slacks(gamma.point_near(policy))[seen] > -_FLOAT_ERROR).all())
    return False


def _checked(search: Search, solution: Solution) -> Solution | Open:
    with search.progress.phase("checking"):
        if solution.checker.holds(search.problem.formula):
            return solution
    search.progress.count("policies rejected by the checker")
    return Open("the checker rejected a policy that its program admits")


def _examine_large(search: Search, answer: AnswerSet) -> Outcome:
    problem, space = search.problem, search.space
    solution = Solution.of(answer, {q: {moves[0]: Fraction(1)} for q, moves in answer.support.items()})
    with search.progress.phase("checking"):
        # Innermost first: a guess is only known to be wrong if those that it rests on are right.
        for number in (number for number, test in problem.tests.items() if not test.qualitative):
            if guesses := [(q, literal) for q, literal in answer.guesses if abs(literal) == number]:
                at, formula = indices(q for q, _ in guesses), problem.closure.formula(number)
                truths = solution.checker.truths_at(formula, space.modes[at], space.states[at]).tolist()
                if wrong := [guess for guess, true in zip(guesses, truths, strict=True) if true != (guess[1] > 0)]:
                    return Refuted(wrong, Proof.EXACT, each=True)
    return _checked(search, solution)


def _learn(search: Search, answer: AnswerSet, failure: Refuted | Open, switch: int) -> list[Nogood]:
    """A refutation holds for every answer set that has the guesses which it rests on.

    An answer set whose program stays undecided is only skipped, and only by the run with this switch.
    """
    tableau = search.tableau
    # A cone is the part of the tableau that a guess rests on. `observe/2` can tie its states to others outside it.
    if isinstance(failure, Open) or not search.options.prune or (answer.ties and not failure.each):
        cones = [Cone(set(answer.support), answer.guesses)]
    elif failure.each:
        cones = [answer.cone([guess]) for guess in failure.guesses[:_MOST_NOGOODS]]
    else:
        cones = [answer.cone(failure.guesses)]
    nogoods = [
        [
            *tableau.having({q: answer.support[q] for q in cone.states}),
            *(tableau.guesses[guess] for guess in cone.guesses),
            *(tableau.guessed_ties[atom] for atom in answer.atoms if atom in tableau.guessed_ties),
            *([switch] if isinstance(failure, Open) else []),
        ]
        for cone in cones
    ]
    for nogood in nogoods:
        tableau.forbid(nogood)
    if isinstance(failure, Refuted):
        search.proof &= failure.proof
    return nogoods
