"""Claims about all winners, which are the policies that satisfy the formula, and ways to find a counterexample."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

from pyglue.checker.checker import Checker
from pyglue.core.numbers import Number
from pyglue.core.space import Distributions, Move, PolicySpace
from pyglue.runtime.work import Work, charge
from pyglue.search.restriction import Restriction
from pyglue.search.search import Search

_TRACE = Fraction(1, 2**20)  # A gentle change gives a move this probability.


class Claim(NamedTuple):
    move: Move
    necessary: bool
    """True claims that every winner uses the move, and False that no winner does."""

    def survives(self, winner: Distributions) -> bool:
        q, move = self.move
        return q in winner and (move in winner[q]) == self.necessary

    @property
    def denial(self) -> Restriction:
        moves = frozenset([self.move])
        return Restriction(barred=moves) if self.necessary else Restriction(required=moves)


class Variations:
    """Makes changed copies of one winner. Only the checker judges them, so they may break the user's rules."""

    def __init__(self, search: Search, winner: Distributions) -> None:
        self._search, self._space = search, search.space
        self._total = {q: winner.get(q, {0: Fraction(1)}) for q in range(len(search.space))}
        self._lost: set[frozenset[tuple[int, frozenset[tuple[int, Number]]]]] = set()

    def against(self, claims: Iterable[Claim], *, gently: bool) -> Distributions | None:
        """Changes the winner so that it contradicts the claims, and returns it if it still satisfies the formula.

        A gentle change gives each move in question only a tiny probability.
        """
        changes: dict[int, Mapping[int, Number]] = {}
        for (q, move), necessary in claims:
            before = changes.get(q, self._total[q])
            if gently and len(rational := {m: p for m, p in before.items() if isinstance(p, Fraction)}) == len(before):
                changes[q] = {**{m: p * (1 - _TRACE) for m, p in rational.items()}, move: _TRACE}
            else:
                changes[q] = {(move + necessary) % len(self._space.moves[q]): Fraction(1)}
        charge(Work.POLICY_TABLE, len(changes))
        if (key := frozenset((q, frozenset(moves.items())) for q, moves in changes.items())) in self._lost:
            return None
        policy = self._total | changes
        charge(Work.POLICY_TABLE, len(policy))
        with self._search.progress.phase("checking"):
            checker = Checker(self._space.policy(policy))
            if checker.holds(self._search.problem.formula):
                return {q: policy[q] for q in map(self._space.numbers.__getitem__, checker.reachable())}
        self._lost.add(key)
        return None


class Avoidance:
    """Keeps a policy away from states. A winner that never gets there refutes all claims about them at once."""

    def __init__(self, space: PolicySpace) -> None:
        self._space = space
        self._entrances: list[list[Move]] = [[] for _ in space.moves]
        for q, moves in enumerate(space.moves):
            for move, (_, successors) in enumerate(moves):
                for successor, _ in successors:
                    self._entrances[successor].append((q, move))

    def of(self, states: Iterable[int]) -> Restriction | None:
        """Bars the moves after which these states cannot be avoided for sure. None if no policy avoids them."""
        doomed, risky = set(states), set[Move]()
        waiting = list(doomed)
        while waiting:
            for q, move in self._entrances[waiting.pop()]:
                risky.add((q, move))
                if q not in doomed and all((q, other) in risky for other in range(len(self._space.moves[q]))):
                    doomed.add(q)
                    waiting.append(q)
        charge(Work.POLICY_TABLE, len(risky))
        if self._space.initial in doomed:
            return None
        return Restriction(barred=frozenset(move for move in risky if move[0] not in doomed))
