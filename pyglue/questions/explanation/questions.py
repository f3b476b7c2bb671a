"""Further questions about one model: other formulas, other restrictions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from pyglue.checker.checker import Checker
from pyglue.core.arrays import Floats
from pyglue.core.policy import Policy
from pyglue.core.proof import End, Open, Scope
from pyglue.core.space import PolicySpace
from pyglue.logic.formulas import Formula
from pyglue.questions.explanation.findings import Reply
from pyglue.questions.memory import AutoMemory
from pyglue.questions.optimisation import Optimisation
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import OUT_OF_BUDGET, Budget, Work, charge
from pyglue.search.request import Goal, Request
from pyglue.search.restriction import UNRESTRICTED, Restriction
from pyglue.search.results import Result
from pyglue.search.run import Run
from pyglue.search.search import Search, Solution
from pyglue.tableau.options import Options

_WINNERS_RETRIED = 8


Oracle = Callable[[Sequence[Formula], Budget], Reply]
"""Says whether a policy meets some of the requirements."""


@dataclass(frozen=True)
class Questions:
    """Asks about the policies of the space or, with `options.any_memory`, about all policies of its model."""

    space: PolicySpace
    options: Options
    progress: Progress
    restriction: Restriction = UNRESTRICTED
    _winners: list[Checker] = field(default_factory=list, init=False)

    def ask(self, formula: Formula, budget: Budget, *known: Floats) -> Solution | End:
        return self.ask_with_scope(formula, budget, *known)[0]

    def ask_with_scope(self, formula: Formula, budget: Budget, *known: Floats) -> tuple[Solution | End, Scope]:
        """Also says which policies a proof is about, since the relaxation and bounties refute any memory."""
        if budget.is_spent:
            return Open(OUT_OF_BUDGET, out_of_budget=True), self.options.scope
        charge(Work.QUESTION, len(self.space))
        if self.options.any_memory:
            return AutoMemory(self.space.mdp, formula, self.options, self.progress, budget).first(), Scope.ANY_MEMORY
        with Search(self.space, formula, self.options, self.progress) as search:
            run = Run(search, self.restriction, budget, known)
            return run.first(), run.exhaustive.scope

    def satisfiable(self, formula: Formula, budget: Budget) -> Reply:
        """The winners of earlier calls are tried first."""
        if not budget.is_spent and any(checker.holds(formula) for checker in self._winners[-_WINNERS_RETRIED:]):
            return "yes"
        if not isinstance(found := self.ask(formula, budget), Solution):
            return found
        self._winners.append(Checker(self.completed(found)))
        return "yes"

    def optimum(
        self, formula: Formula, goal: Goal, budget: Budget, gap: Fraction | None = None, *, roughly: bool = False
    ) -> Result:
        result, request = Result(), Request(formula=formula, options=self.options, goal=goal, gap=gap)
        if not budget.is_spent:
            optimisation = Optimisation(self.space, request, self.progress, budget, self.restriction, roughly=roughly)
            for event in optimisation.events():
                result.record(event)
        return result

    def completed(self, solution: Solution) -> Policy:
        """Chooses one move in each state left out. A uniform choice could break determinism or the restriction."""
        charge(Work.POLICY_TABLE, len(solution.space))
        space, policy, required = solution.space, solution.policy, dict(self.restriction.required)
        rest = {
            pair: {space.choice(q, required.get(q, 0)): Fraction(1)}
            for q, pair in enumerate(space.pairs)
            if pair not in policy.choices
        }
        return replace(policy, choices={**rest, **policy.choices})
