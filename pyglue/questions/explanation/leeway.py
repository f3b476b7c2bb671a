"""How much probability a winning policy can give to one move."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from pyglue.checker.checker import Checker
from pyglue.core.arrays import indices, marks
from pyglue.core.chain import Chain
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Algebraic, Number
from pyglue.core.policy import Policy
from pyglue.core.proof import Proof
from pyglue.core.space import Distributions, Move, PolicySpace
from pyglue.errors import LimitError
from pyglue.logic.formulas import Formula, outermost_bounds
from pyglue.questions.explanation.decimals import is_narrow, shortest_between
from pyglue.questions.explanation.effort import share
from pyglue.questions.explanation.endings import endings
from pyglue.questions.explanation.findings import Leeway
from pyglue.questions.explanation.questions import Questions
from pyglue.questions.explanation.variants import leaning, with_visit
from pyglue.questions.explanation.why import visit_probability
from pyglue.runtime.work import Budget
from pyglue.search.request import Goal
from pyglue.search.search import Solution

_VISIT_GAP = Fraction(1, 1000)


class LeewayAnalysis:
    """The lower end always has a winner that the checker passed, and the upper end a proof."""

    def __init__(self, questions: Questions, formula: Formula, move: Move, winner: Distributions) -> None:
        """The winner uses the move, or leaves its state out."""
        self._questions, self._space, self._formula, self._move = questions, questions.space, formula, move
        self.winner: Distributions = {move[0]: {move[1]: Fraction(1)}, **winner}
        self._high, self._proof = Fraction(1), Proof.EXACT
        self._is_refuted, self._flat = False, leaning(self._space, move, Fraction(0))
        runs = Chain.reachable(Policy(self._flat, None, {}))
        is_over = endings(runs, [bound.query for bound in outermost_bounds(formula)])
        self._here, self._is_over = (marks(own, len(self._space)) for own in (indices([move[0]]), runs.states[is_over]))

    def leeways(self, budget: Budget) -> Iterator[Leeway]:
        """Ever narrower. The user's rules may speak of anything, so a changed winner need not keep them."""
        options, space = self._questions.options, self._space
        yield self._known()
        # An added start state must have a single choice, which it has not where the first mode is drawn.
        if options.rules or (space.mdp.start != "state" and space.has_choice(space.initial)):
            return
        try:
            if self._low < 1 and not self._lean(self.winner, Fraction(1)):
                self._narrow(share(budget, 1.25))
            yield (known := self._known())
            if self._low == 1 and known.visit != 1 and space.mdp.start != "each":
                yield self._most_visits(known, replace(share(budget, 4), exhaustive=False))
        except LimitError:
            yield self._known()

    @property
    def _low(self) -> Fraction:
        given = self.winner[self._move[0]][self._move[1]]
        return given.lower if isinstance(given, Algebraic) else given

    def _known(self) -> Leeway:
        flat = Policy(self._flat, None, {(0, q): shares for q, shares in self.winner.items()})
        visit, high = visit_probability(flat, self._here, self._is_over), self._high if self._is_refuted else None
        return Leeway(self._low, high, self._proof, self._space.policy(self.winner), visit)

    def _narrow(self, budget: Budget) -> None:
        """A question that stays open limits the later ones, but not the answer."""
        top = asked = Fraction(1)
        while budget.remaining > 0:
            found = self._asking(leaning(self._space, self._move, asked)).ask(self._formula, share(budget, 3))
            if isinstance(found, Proof):
                self._high, self._is_refuted, self._proof = asked, True, self._proof & found
            if not isinstance(found, Solution) or not self._lean(found.distributions, asked):
                top = asked
            if self._low >= top or is_narrow(self._low, top, is_probability=True):
                return
            asked = shortest_between(self._low, top)

    def _lean(self, policy: Distributions, weight: Fraction) -> bool:
        """Takes the policy, with so much of its probability shifted to the move, as the winner if it wins."""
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
        """A winner may always take the move just because it seldom gets the chance. So how often can it?"""
        mdp, query = with_visit(leaning(self._space, self._move, Fraction(1)), self._here, self._is_over)
        best = self._asking(mdp).optimum(self._formula, Goal(query, maximise=True), budget, _VISIT_GAP)
        if best.policy and self._lean({q: shares for (_, q), shares in best.policy.choices.items()}, Fraction(1)):
            known = max(known, self._known(), key=lambda leeway: float(leeway.visit))
        return replace(known, proof=Proof(best.proof or Proof.EXACT), most_visit=best.bound)

    def _asking(self, mdp: Mdp) -> Questions:
        return replace(self._questions, space=PolicySpace.with_memory(mdp, None, self._questions.options.limits))
