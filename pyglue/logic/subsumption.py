"""Implications between formulas that their shape alone shows. They keep formula sets few and small."""

from collections.abc import Iterable

from pyglue.logic.closure import FALSE, TRUE, And, Closure, Next, Unpaid, Until


class Subsumption:
    def __init__(self, closure: Closure) -> None:
        self._closure = closure
        self._known: dict[tuple[int, int], bool] = {}

    def implies(self, stronger: int, weaker: int) -> bool:
        if stronger in (weaker, FALSE) or weaker == TRUE:
            return True
        if (stronger, weaker) not in self._known:
            self._known[stronger, weaker] = self._yields(stronger, weaker) or self._yields(-weaker, -stronger)
        return self._known[stronger, weaker]

    def conjoin(self, members: frozenset[int], added: Iterable[int]) -> frozenset[int] | None:
        """An equivalent of the conjunction without subsumed members, or None if it is contradictory."""
        for new in added:
            if new == FALSE or -new in members:
                return None
            if new == TRUE or new in members:
                continue
            if self._closure.is_state_formula(new):
                members |= {new}
                continue
            temporal = [member for member in members if not self._closure.is_state_formula(member)]
            if any(self.implies(member, -new) for member in temporal):
                return None
            if not any(self.implies(member, new) for member in temporal):
                members = members.difference(old for old in temporal if self.implies(new, old)) | {new}
        return members

    def _yields(self, stronger: int, weaker: int) -> bool:
        """Half of the rules; contraposition gives the other half."""
        given, wanted = self._closure[stronger], self._closure[weaker]
        match wanted:
            case And(left, right) if weaker > 0:
                return self.implies(stronger, left) and self.implies(stronger, right)
            case And(left, right):
                return self.implies(stronger, -left) or self.implies(stronger, -right)
            case Next() if isinstance(given, Next):
                while isinstance(given, Next) and isinstance(wanted, Next):
                    stronger = given.operand if stronger > 0 else -given.operand
                    weaker = wanted.operand if weaker > 0 else -wanted.operand
                    given, wanted = self._closure[stronger], self._closure[weaker]
                return self.implies(stronger, weaker)
            case Until(_, right) if weaker > 0:
                if stronger > 0 and isinstance(given, Until):
                    if self._is_tighter(given, wanted):
                        return True
                    if wanted == Until(TRUE, right) and self.implies(given.right, weaker):
                        return True
                return not wanted.is_early and self.implies(stronger, right)
            case Unpaid(until) if weaker > 0:
                return stronger > 0 and isinstance(given, Unpaid) and self._is_tighter(given.until, until)
        return False

    def _is_tighter(self, given: Until, wanted: Until) -> bool:
        return (
            (wanted.steps is None or (given.steps is not None and given.steps <= wanted.steps))
            and all(any(own.implies(bound) for own in given.remainders) for bound in wanted.remainders)
            and self.implies(given.left, wanted.left)
            and self.implies(given.right, wanted.right)
        )
