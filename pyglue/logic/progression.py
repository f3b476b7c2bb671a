"""Formula progression: a deterministic automaton whose state is the residual, which the rest of the run must meet.

The tableau guesses the future, so optimising its nodes one by one would let a policy see ahead. Progression
only looks back, and so gives tight bounds.
"""

from collections.abc import Iterable, Iterator
from functools import cache

from pyglue.logic import formulas as syntax
from pyglue.logic.closure import FALSE, TICK, TRUE, And, Closure, Coin, Next, Proposition, Test, Unpaid, Until
from pyglue.logic.remainders import Spending
from pyglue.logic.subsumption import Subsumption

Term = frozenset[int]
Residual = frozenset[Term]
"""A disjunction of conjunctions of formulas."""
MET: Residual = frozenset([frozenset()])
FAILED: Residual = frozenset()


class UnansweredError(Exception):
    """Progression needs the truth of the state formula that is its argument."""


class Progression:
    def __init__(self, closure: Closure) -> None:
        self._closure, self._subsumption = closure, Subsumption(closure)
        self.advance, self._is_eager = cache(self._advance), cache(self._eager)
        self.paid = cache(self._paid)
        self._is_valid = {MET: True, FAILED: False}

    def settled(self, residual: Residual) -> Residual:
        """MET if every run meets this residual of a co-safe formula, whatever the propositions are; else itself."""
        # A depth-first search: if a path of residuals fails or loops, some run misses each residual on that path.
        waiting = {} if residual in self._is_valid else {residual: self._successors(residual)}
        while waiting:
            if (successor := next(waiting[next(reversed(waiting))], None)) is None:
                self._is_valid[waiting.popitem()[0]] = True
            elif successor in waiting or self._is_valid.get(successor) is False:
                self._is_valid |= dict.fromkeys(waiting, False)
                break
            elif successor not in self._is_valid:
                waiting[successor] = self._successors(successor)
        return MET if self._is_valid[residual] else residual

    def _successors(self, residual: Residual) -> Iterator[Residual]:
        valuations = [frozenset([TRUE])]
        while valuations:
            try:
                yield self._advance(residual, literals := valuations.pop())
            except UnansweredError as question:
                valuations += literals | {question.args[0]}, literals | {-question.args[0]}

    def _paid(self, residual: Residual, spending: Spending) -> Residual:
        """The residual after a step with this spending. Under a reward bound, this has to follow each `advance`."""
        closure = self._closure
        if not any(isinstance(closure[formula], Unpaid) for term in residual for formula in term):
            return residual
        terms = ([closure.paid(formula, spending) for formula in sorted(term, key=abs)] for term in residual)
        return self.any(self.all(map(self.residual_of, term)) for term in terms)

    def _advance(self, residual: Residual, literals: frozenset[int], steady: bool = False) -> Residual:
        if steady:
            return MET if any(all(self._for_ever(f, literals) for f in term) for term in residual) else FAILED
        return self.any(self.all(self._step(f, literals) for f in sorted(term, key=abs)) for term in residual)

    def _step(self, formula: int, literals: frozenset[int]) -> Residual:
        sign = 1 if formula > 0 else -1
        both, either = (self.all, self.any) if formula > 0 else (self.any, self.all)
        match self._closure[formula]:
            case And(left, right):
                return both(self._step(sign * f, literals) for f in (left, right))
            case Next(operand):
                return self.residual_of(sign * operand)
            case Until(left, right) as until:

                def ways() -> Iterable[Residual]:
                    yield self._step(sign * (FALSE if until.is_early else right), literals)
                    yield both(
                        [self._step(sign * left, literals), self.residual_of(sign * self._closure.later(formula))]
                    )

                return either(ways())
            case _ if formula not in literals and -formula not in literals:
                raise UnansweredError(abs(formula))
        return MET if formula in literals else FAILED

    def residual_of(self, formula: int) -> Residual:
        match self._closure[formula]:
            case And(left, right):
                return (
                    self.all(map(self.residual_of, (left, right)))
                    if formula > 0
                    else self.any(map(self.residual_of, (-left, -right)))
                )
        term = self._subsumption.conjoin(frozenset(), [formula])
        return FAILED if term is None else frozenset([term])

    def formula(self, residual: Residual) -> syntax.Formula:
        def joined(connective: type[syntax.And | syntax.Or], parts: list[syntax.Formula]) -> syntax.Formula:
            return parts[0] if len(parts) == 1 else connective(tuple(parts))

        def shown(term: Term) -> list[int]:
            """TICK holds everywhere, so it is shown only if it stands alone."""
            return sorted([f for f in term if self._closure[f] != Proposition(TICK)] or term, key=abs)

        terms = (list(map(self._closure.formula, shown(term))) for term in sorted(residual, key=sorted))
        return joined(syntax.Or, [joined(syntax.And, term) for term in terms])

    def is_last_tick(self, residual: Residual) -> bool:
        """Whether a countdown ends with the step ahead."""
        return [self._closure[formula] for term in residual for formula in term] == [Proposition(TICK)]

    def is_eager(self, residual: Residual) -> bool:
        """Whether the residual needs something to happen, so that a run cannot meet it by waiting for ever."""
        return bool(residual) and all(any(map(self._is_eager, term)) for term in residual)

    def _eager(self, formula: int) -> bool:
        match self._closure[formula]:
            case And(left, right) if formula > 0:
                return self._is_eager(left) or self._is_eager(right)
            case And(left, right):
                return self._is_eager(-left) and self._is_eager(-right)
            case (Until(right=right) as until) | Unpaid(Until(right=right) as until):
                if formula > 0:
                    return not isinstance(self._closure[right], Coin)
                return not until.is_early and self._is_eager(-right)
            case Next():
                return self._is_eager(self._closure.beyond(formula)[0])
        return False

    def _for_ever(self, formula: int, literals: frozenset[int]) -> bool:
        match self._closure[formula]:
            case Proposition():
                return formula in literals
            case And(left, right):
                return (self._for_ever(left, literals) and self._for_ever(right, literals)) == (formula > 0)
            case Coin():
                return formula > 0
            case Next():
                return self._for_ever(self._closure.beyond(formula)[0], literals)
            case Until(right=operand) | Unpaid(Until(right=operand)) | Test(path=operand):
                return self._for_ever(operand, literals) == (formula > 0)

    def all(self, parts: Iterable[Residual]) -> Residual:
        result = MET
        for part in parts:
            terms = (self._subsumption.conjoin(a, sorted(b)) for a in result for b in part)
            if not (result := self._absorbed(term for term in terms if term is not None)):
                break
        return result

    def any(self, parts: Iterable[Residual]) -> Residual:
        result = FAILED
        for part in parts:
            if (result := self._absorbed(result | part)) == MET:
                break
        return result

    def _absorbed(self, terms: Iterable[Term]) -> Residual:
        def implies(stronger: Term, weaker: Term) -> bool:
            return all(any(self._subsumption.implies(f, g) for f in stronger) for g in weaker)

        kept: list[Term] = []
        for term in sorted(set(terms), key=sorted):
            if not any(implies(term, other) for other in kept):
                kept = [other for other in kept if not implies(other, term)] + [term]
        return frozenset(kept)
