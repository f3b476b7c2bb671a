"""From one answer set to a checked policy, or to the reason why it has none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pyglue.checker.checker import Checker
from pyglue.search.budget import Budget
from pyglue.search.search import Search, Solution
from pyglue.tableau.answer import AnswerSet, Cone, Guess
from pyglue.tableau.gamma import Gamma
from pyglue.tableau.grounding import Nogood

Weights = Mapping[int, Mapping[int, float]]
_MOST_NOGOODS = 8


@dataclass(frozen=True)
class Refuted:
    guesses: Sequence[Guess]
    exact: bool
    each: bool
    """Whether each of the guesses is wrong, not just all together."""


@dataclass(frozen=True)
class Undecided:
    reason: str


def examine(search: Search, answer: AnswerSet, near: Weights | None, budget: Budget) -> Solution | Refuted | Undecided:
    """`near` is a policy that may be close to a solution."""
    progress = search.progress
    progress.count("answer sets")
    with progress.phase("programs"):
        gamma = Gamma(answer)
        hints = [gamma.point_near(near)] if near and gamma.program.distributions else []
        search.decider.seconds = min(search.options.solver_seconds, max(budget.remaining, 0.1))
        decision = search.decider.decide(gamma.program, hints)
    if decision.status == "infeasible":
        guesses = [gamma.guesses[place] for place in decision.conflict]
        return Refuted(guesses or gamma.guesses, decision.exact, each=bool(guesses) and not gamma.program.distributions)
    if decision.status == "unknown":
        return Undecided(decision.reason)
    with progress.phase("checking"):
        distributions = gamma.distributions(decision.point)
        checker = Checker(policy := search.space.policy(distributions))
        if checker.holds(search.problem.formula):
            return Solution(policy, distributions, answer, checker)
    progress.count("policies rejected by the checker")
    return Undecided("the checker rejected a policy that its program admits")


def nogoods_against(search: Search, answer: AnswerSet, failure: Refuted | Undecided, switch: int) -> list[Nogood]:
    """A refutation holds wherever the guesses that it rests on recur. The rest is only skipped, for one run."""
    tableau = search.tableau
    if isinstance(failure, Undecided) or not search.options.prune:
        cones = [Cone(set(answer.support), answer.guesses)]
    elif failure.each:
        cones = [answer.cone([guess]) for guess in failure.guesses[:_MOST_NOGOODS]]
    else:
        cones = [answer.cone(failure.guesses)]
    return [
        [
            *tableau.having({q: answer.support[q] for q in cone.states}),
            *(tableau.guesses[guess] for guess in cone.guesses),
            *(tableau.guessed_ties[atom] for atom in answer.atoms if atom in tableau.guessed_ties),
            *([switch] if isinstance(failure, Undecided) else []),
        ]
        for cone in cones
    ]
