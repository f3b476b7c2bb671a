"""Which moves every winning policy uses, and which none does."""

from collections.abc import Iterable, Iterator
from itertools import count

from pyglue.core.proof import Open, Proof
from pyglue.core.space import Distributions, Move
from pyglue.core.starts import added_state
from pyglue.questions.explanation.findings import Claims, Use, use_of
from pyglue.questions.explanation.witnesses import Avoidance, Claim, Variations
from pyglue.runtime.work import Budget, Work, charge
from pyglue.search.run import Run
from pyglue.search.search import Search, Solution

_FIRST_SECONDS = 0.5
"""The work for each claim in the first round. Each further round allows four times as much."""
_CLAIMS_PER_STATE_HANDLED = 20
"""Looking through this many claims costs about as much as handling one state of a policy."""


class ActionAnalysis:
    """Starts with every claim that one winner leaves standing, and refutes or proves them, cheapest first."""

    def __init__(self, search: Search, winner: Distributions) -> None:
        self._search, self._space = search, search.space
        self._latest = winner
        self._proved: set[Claim] = set()
        self._proof = Proof.EXACT
        added = added_state(self._space.mdp)
        choosing = [q for q in winner if self._space.has_choice(q) and self._space.states[q] != added]
        self._open = {Claim((q, move), move in winner[q]) for q in choosing for move in self._moves(q)}

    @property
    def forbidden(self) -> list[tuple[Move, Proof]]:
        return sorted((claim.move, self._proof) for claim in self._proved if not claim.necessary)

    def learn(self, move: Move, answer: Distributions | Proof) -> None:
        """Takes note of a winner that uses the move, or of the proof that none does."""
        if not isinstance(answer, Proof):
            self._refute_by(answer)
        elif Claim(move, False) in self._open:
            self._prove(Claim(move, False), answer)

    def claims(self, budget: Budget) -> Iterator[Claims]:
        """Yields what is known after each round."""
        yield self._known()
        if not self._search.rules:
            self._vary(budget.share(5))
        self._avoid(budget.share(2))
        yield self._known()
        for round_ in count():
            needs_more = False
            # Forbidden moves come first, as a state's last remaining move is then necessary.
            for claim in sorted(self._open, key=lambda claim: (claim.necessary, claim.move)):
                if claim in self._open and not budget.is_spent:
                    allowed = budget.at_most(_FIRST_SECONDS * 4**round_)
                    needs_more |= self._ask(claim, allowed if round_ else allowed.steering_only())
            yield self._known()
            if not (needs_more and self._open and not budget.is_spent):
                return

    def _ask(self, claim: Claim, budget: Budget) -> bool:
        """Searches for a counterexample to the claim. Returns whether more work might decide the claim."""
        charge(Work.POLICY_TABLE, len(self._latest))
        found = Run(self._search, claim.denial, budget, [self._space.weights(self._latest)]).first()
        if isinstance(found, Solution):
            self._refute_by(found.distributions)
        elif isinstance(found, Proof):
            self._prove(claim, found)
        return isinstance(found, Open) and found.out_of_budget

    def _prove(self, claim: Claim, proof: Proof) -> None:
        self._proof &= proof
        q, move = claim.move
        proved = {claim}
        if claim.necessary and self._search.options.deterministic:
            proved |= {Claim((q, other), False) for other in self._moves(q) if other != move}
        left = [other for other in self._moves(q) if Claim((q, other), False) not in self._proved and other != move]
        if not claim.necessary and len(left) == 1:
            proved.add(Claim((q, left[0]), True))
        self._proved |= proved
        self._open -= proved

    def _refute_by(self, winner: Distributions) -> None:
        self._latest = winner
        self._open = {claim for claim in self._open if claim.survives(winner)}

    def _vary(self, budget: Budget) -> None:
        """Changes a winner against many claims at once and checks it, which is far cheaper than a search."""
        variations = Variations(self._search, self._latest)
        for gently in [False] if self._search.options.deterministic else [True, False]:
            batches = [sorted(self._open)]
            while batches and not budget.is_spent:
                if batch := [c for c in batches.pop() if c in self._open and not (gently and c.necessary)]:
                    if winner := variations.against(batch, gently=gently):
                        self._refute_by(winner)
                    if len(batch) > 1:
                        batches += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]

    def _avoid(self, budget: Budget) -> None:
        """Seeks winners that keep out of whole batches of the states in question."""
        avoidance = Avoidance(self._space)
        batches = [sorted({q for (q, _), _ in self._open})]
        for batch in batches:
            if budget.is_spent:
                return
            charge(Work.POLICY_TABLE, len(self._open) // _CLAIMS_PER_STATE_HANDLED)
            if len(batch := sorted({q for (q, _), _ in self._open}.intersection(batch))) > 1:
                allowed = budget.at_most(4 * _FIRST_SECONDS).steering_only()
                away = avoidance.of(batch)
                if away and isinstance(solution := Run(self._search, away, allowed).first(), Solution):
                    self._refute_by(solution.distributions)
                batches += [batch[: len(batch) // 2], batch[len(batch) // 2 :]]

    def _moves(self, q: int) -> range:
        return range(len(self._space.moves[q]))

    def _known(self) -> Claims:
        def uses(claims: Iterable[Claim], necessary: bool) -> list[Use]:
            return [use_of(self._space, claim.move) for claim in sorted(claims) if claim.necessary == necessary]

        proved, left = self._proved, self._open
        return Claims(uses(proved, True), uses(proved, False), uses(left, True), uses(left, False), self._proof)
