"""Stage 2: one grounding of asp/tableau.lp, which can be solved again and again."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from typing import cast

from clingo import Configuration, Model, PropagateInit, Propagator, SolveHandle, TruthValue

from pyglue.core.arrays import Mask
from pyglue.core.space import Move, Support
from pyglue.readers.asp_facts import Messages
from pyglue.runtime.work import Work, charge
from pyglue.tableau.answer import AnswerSet, Guess
from pyglue.tableau.encoding import ground_atoms, grounded
from pyglue.tableau.expansion import Expansion
from pyglue.tableau.facts import Truths
from pyglue.tableau.problem import Problem

Nogood = list[int]
"""Program literals that must not all hold."""
_NO_BOUND = 2**62


class Tableau:
    def __init__(
        self, problem: Problem, expansion: Expansion, program: str, options: Sequence[str] = (), *, ranked: bool = False
    ) -> None:
        self.problem, self._expansion, self._ranked = problem, expansion, ranked
        self.control = grounded(program, arguments=options)
        self.control.enable_cleanup = False
        self._settings = cast(Configuration, self.control.configuration.solve)
        self._settings.models, self._settings.enum_mode, self._settings.parallel_mode = 0, "record", "1"
        self._unwritten: list[Nogood] = []
        self._text_of = cache(str)

    @cached_property
    def prescribed(self) -> dict[Move, int]:
        return self._pairs("prescribed")

    @cached_property
    def barred(self) -> dict[Move, int]:
        return self._pairs("barred")

    @cached_property
    def guesses(self) -> dict[Guess, int]:
        return self._pairs("guess")

    @cached_property
    def tests(self) -> dict[Guess, int]:
        return self._pairs("test")

    @cached_property
    def domain(self) -> dict[int, int]:
        return {q: literal for (q,), literal in ground_atoms(self.control, "domain", 1) if literal}

    @cached_property
    def randomised(self) -> int:
        literals = [atom.literal for atom in self.control.symbolic_atoms.by_signature("randomised", 0) if atom.literal]
        return literals[0] if literals else self._never

    @cached_property
    def ties(self) -> list[list[int]]:
        """The classes of look-alike policy states, as far as the user's rules state them as facts."""
        atoms = [str(atom.symbol) for atom in self.control.symbolic_atoms.by_signature("tied", 2) if atom.is_fact]
        return list(AnswerSet(self.problem, self._expansion, atoms).ties.values())

    @cached_property
    def guessed_ties(self) -> dict[str, int]:
        atoms = self.control.symbolic_atoms.by_signature("tied", 2)
        return {str(atom.symbol): atom.literal for atom in atoms if atom.literal and not atom.is_fact}

    def uses(self, move: Move) -> int:
        return self.prescribed.get(move) or self._never

    def impossible_moves(self) -> list[Move]:
        """The moves that clingo rules out before any guess."""
        reader = _TopLevelReader(self.prescribed)
        self.control.register_propagator(reader)
        with self.solving([], conflicts=0) as handle:
            handle.model()
        return reader.false

    def having(self, support: Support) -> Nogood:
        """The literals which say that the policy has this support in its states that offer a choice."""
        moves = self.problem.space.moves
        return [
            self.uses((q, move)) if move in used else -self.uses((q, move))
            for q, used in support.items()
            if len(moves[q]) > 1
            for move in range(len(moves[q]))
        ]

    def following(self, used: Mask, presumed: Truths) -> list[int]:
        """Assumptions that fix these guesses in whichever states turn out to matter."""
        number = self.problem.space.number
        return [
            *(-literal for move, literal in self.prescribed.items() if not used[number(*move)]),
            *(-literal for move, literal in self.barred.items() if used[number(*move)]),
            *(-literal for (q, test), literal in self.guesses.items() if -test in presumed and presumed[-test][q]),
        ]

    def new_switch(self) -> int:
        """An atom to assume, which turns on the nogoods that contain it."""
        with self.control.backend() as backend:
            switch: int = backend.add_atom()
            backend.add_external(switch, TruthValue.Free)
        return switch

    def forbid(self, nogood: Nogood) -> None:
        """Adds a nogood, which takes effect in the next call of `solving`."""
        self._unwritten.append(nogood)

    def require_at_least(self, count: int, literals: Sequence[int], switch: int) -> None:
        with self.control.backend() as backend:
            backend.add_weight_rule([enough := backend.add_atom()], count, [(literal, 1) for literal in literals])
        self.forbid([switch, -enough])

    @contextmanager
    def solving(
        self, assumptions: Iterable[int], *, conflicts: int | None = None, cost: Sequence[int] = ()
    ) -> Iterator[SolveHandle]:
        """The answer sets that cost no more than `cost`, until there have been so many conflicts."""
        assumptions = list(assumptions)
        if self._unwritten:
            with self.control.backend() as backend:
                for nogood in self._unwritten:
                    backend.add_rule([], nogood)
            self._unwritten.clear()
        self._settings.solve_limit = "umax" if conflicts is None else str(conflicts)
        if self._ranked:
            self._settings.opt_mode = "enum," + ",".join(map(str, cost or [_NO_BOUND]))
        charge(Work.SOLVING, len(self.control.symbolic_atoms))
        try:
            solving = self.control.solve(assumptions, yield_=True)
        except RuntimeError as error:
            raise Messages().error(error) from None
        try:
            with solving as handle:
                yield handle
        finally:
            charge(Work.CONFLICT, self.conflicts)

    @property
    def conflicts(self) -> int:
        """The number of conflicts in the last call of clingo."""
        with suppress(RuntimeError, KeyError):
            return int(self.control.statistics["solving"]["solvers"]["conflicts"])
        return 0

    def read(self, model: Model) -> AnswerSet:
        atoms = list(map(self._text_of, model.symbols(shown=True)))
        charge(Work.ANSWER_SET, len(atoms))
        return AnswerSet(self.problem, self._expansion, atoms, model.cost)

    @cached_property
    def _never(self) -> int:
        with self.control.backend() as backend:
            return int(backend.add_atom())

    def prepare_for_nogoods(self) -> None:
        """Looks up all literals now, as clingo cannot be asked for them while it solves."""
        _ = (
            self.prescribed,
            self.barred,
            self.guesses,
            self.tests,
            self.domain,
            self.randomised,
            self.guessed_ties,
            self._never,
        )

    def _pairs(self, name: str) -> dict[tuple[int, int], int]:
        return {(q, other): literal for (q, other), literal in ground_atoms(self.control, name, 2) if literal}


class _TopLevelReader(Propagator):
    def __init__(self, prescribed: dict[Move, int]) -> None:
        self._unread = prescribed
        self.false: list[Move] = []

    def init(self, init: PropagateInit) -> None:
        if self._unread and init.propagate():
            is_false = init.assignment.is_false
            self.false = [move for move, literal in self._unread.items() if is_false(init.solver_literal(literal))]
        self._unread = {}
