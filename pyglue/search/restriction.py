"""Extra demands on the support, for one run of a search."""

from collections.abc import Iterable
from dataclasses import dataclass

from pyglue.core.space import Move, Support
from pyglue.tableau.grounding import Tableau


@dataclass(frozen=True)
class AtLeast:
    """Demands that at least `count` of these hold: a `used` move is in the support, or an `unused` one is not."""

    count: int
    used: frozenset[Move] = frozenset()
    unused: frozenset[Move] = frozenset()


@dataclass(frozen=True)
class Restriction:
    barred: frozenset[Move] = frozenset()
    required: frozenset[Move] = frozenset()
    """Moves that the policy uses unless their state does not matter."""
    counts: tuple[AtLeast, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.barred or self.required or self.counts)

    def barring(self, moves: Iterable[Move]) -> "Restriction":
        return Restriction(self.barred.union(moves), self.required, self.counts)

    def using(self, move: Move) -> "Restriction":
        """The complement of barring the move: its state matters, and the policy uses it."""
        return Restriction(self.barred, self.required | {move}, (*self.counts, AtLeast(1, frozenset([move]))))

    def admits(self, support: Support) -> bool:
        def uses(move: Move) -> bool:
            return move[1] in support.get(move[0], ())

        return (
            not any(map(uses, self.barred))
            and all(uses(move) or move[0] not in support for move in self.required)
            and all(sum(map(uses, c.used)) + sum(not uses(m) for m in c.unused) >= c.count for c in self.counts)
        )

    def impose(self, tableau: Tableau, switch: int) -> None:
        for move in self.barred:
            tableau.forbid([switch, tableau.uses(move)])
        for move in self.required & tableau.barred.keys():
            tableau.forbid([switch, tableau.barred[move]])
        for count in self.counts:
            literals = [*map(tableau.uses, count.used), *(-tableau.uses(move) for move in count.unused)]
            tableau.require_at_least(count.count, literals, switch)


UNRESTRICTED = Restriction()
