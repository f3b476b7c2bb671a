"""How much probability a winning policy can give to one move."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial

from pyglue.checker.checker import Checker
from pyglue.core.arrays import indices, marks
from pyglue.core.bisection import Bisection
from pyglue.core.chain import Chain
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Algebraic, Number
from pyglue.core.policy import Policy
from pyglue.core.proof import Proof
from pyglue.core.space import Distributions, Move, PolicySpace
from pyglue.errors import LimitError
from pyglue.logic.formulas import Formula, outermost_bounds
from pyglue.questions.explanation.decided import decided_nodes
from pyglue.questions.explanation.decimals import decimal_between
from pyglue.questions.explanation.findings import Leeway
from pyglue.questions.explanation.questions import Questions
from pyglue.questions.explanation.variants import leaning, with_visit
from pyglue.questions.explanation.why import visit_probability
from pyglue.runtime.work import Budget, Work, charge
from pyglue.search.request import Goal
from pyglue.search.search import Solution

_VISIT_GAP = Fraction(1, 1000)  # The greatest probability of reaching the move's state is sought to within this.


class LeewayAnalysis:
    """Narrows an interval. A checked policy reaches its lower end, and a proof excludes its upper end."""

    def __init__(self, questions: Questions, formula: Formula, move: Move, winner: Distributions) -> None:
        """The winner uses the move, or leaves its state out."""
        self._questions, self._space, self._formula, self._move = questions, questions.space, formula, move
        self.winner: Distributions = {move[0]: {move[1]: Fraction(1)}, **winner}
        self._refuted: Fraction | None = None
        self._proof, self._flat = Proof.EXACT, leaning(self._space, move, Fraction(0))
        runs = Chain.reachable(Policy(self._flat, None, {}))
        is_over = decided_nodes(runs, [bound.query for bound in outermost_bounds(formula)])
        self._here, self._is_over = (marks(own, len(self._space)) for own in (indices([move[0]]), runs.states[is_over]))

    def leeways(self, budget: Budget) -> Iterator[Leeway]:
        """Yields ever narrower intervals."""
        options, space = self._questions.options, self._space
        yield self._known()
        # A changed policy might break the user's rules. And a changed model needs a single choice in its added
        # start state, which has several if the first mode is drawn at random.
        if options.rules or (space.mdp.start != "state" and space.has_choice(space.initial)):
            return
        try:
            if self._low < 1 and not self._lean(self.winner, Fraction(1)):
                self._narrow(budget.share(1.25))
            yield (known := self._known())
            if self._low == 1 and known.visit != 1 and space.mdp.start != "each":
                yield self._most_visits(known, budget.share(4).steering_only())
        except LimitError:
            yield self._known()

    @property
    def _low(self) -> Fraction:
        given = self.winner[self._move[0]][self._move[1]]
        return given.lower if isinstance(given, Algebraic) else given

    def _known(self) -> Leeway:
        flat = Policy(self._flat, None, {(0, q): shares for q, shares in self.winner.items()})
        visit = visit_probability(flat, self._here, self._is_over)
        return Leeway(self._low, self._refuted, self._proof, self._space.policy(self.winner), visit)

    def _narrow(self, budget: Budget) -> None:
        """Bisects the move's probability. An undecided probability caps the later ones, but is not refuted."""
        self._ask(Fraction(1), budget)
        bisection = Bisection(self._low, Fraction(1), partial(decimal_between, is_probability=True))
        for asked in bisection:
            if budget.is_spent:
                break
            self._ask(asked, budget)
            bisection.met = self._low

    def _ask(self, probability: Fraction, budget: Budget) -> None:
        found = self._asking(leaning(self._space, self._move, probability)).ask(self._formula, budget.share(3))
        if isinstance(found, Proof):
            self._refuted, self._proof = probability, self._proof & found
        elif isinstance(found, Solution):
            self._lean(found.distributions, probability)

    def _lean(self, policy: Distributions, weight: Fraction) -> bool:
        """Shifts this weight to the move. If the changed policy satisfies the formula, it becomes the winner."""
        charge(Work.POLICY_TABLE, len(self._space))
        q, place = self._move
        before: Mapping[int, Number] = policy.get(q, {place: Fraction(1)})
        rest = {move: (1 - weight) * p for move, p in before.items() if weight < 1 and isinstance(p, Fraction)}
        total = {other: {0: Fraction(1)} for other in range(len(self._space))}
        leant = {**total, **policy, q: rest | {place: rest.get(place, 0) + weight}}
        if sum(rest.values()) + weight != 1 or not (checker := Checker(self._space.policy(leant))).holds(self._formula):
            return False
        self.winner = {one: leant[one] for one in (q, *map(self._space.numbers.__getitem__, checker.reachable()))}
        return True

    def _most_visits(self, known: Leeway, budget: Budget) -> Leeway:
        """Maximises the probability of reaching the move's state, among the policies that always take the move."""
        mdp, query = with_visit(leaning(self._space, self._move, Fraction(1)), self._here, self._is_over)
        best = self._asking(mdp).optimum(self._formula, Goal(query, maximise=True), budget, _VISIT_GAP)
        if best.policy and self._lean({q: shares for (_, q), shares in best.policy.choices.items()}, Fraction(1)):
            known = max(known, self._known(), key=lambda leeway: float(leeway.visit))
        return replace(known, proof=Proof(best.proof or Proof.EXACT), most_visit=best.bound)

    def _asking(self, mdp: Mdp) -> Questions:
        return replace(self._questions, space=PolicySpace.with_memory(mdp, None, self._questions.options.limits))
