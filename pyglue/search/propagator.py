"""The clingo propagator: it learns the pruner's conflicts as nogoods and guesses where the pruner points."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from heapq import heappop, heappush

from clingo import Assignment, PropagateControl, PropagateInit, Propagator, PropagatorCheckMode

from pyglue.core.arrays import Mask
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import Work, charge
from pyglue.search.bounds.parameters import Parameters
from pyglue.search.pruning import Conflict, Pruner
from pyglue.tableau.grounding import Tableau

_CONFLICTS_IN_A_ROW = 500


class BoundsPropagator(Propagator):
    """Upper bounds are costly, so they are computed after each backjump and then at doubling intervals."""

    def __init__(self, tableau: Tableau, parameters: Parameters, progress: Progress) -> None:
        self._tableau, self._parameters, self._progress = tableau, parameters, progress
        self._pruner: Pruner | None = None
        self.computes_bounds = True
        self._states_of: dict[int, list[int]] = {}
        self._reached: list[int] = []
        self._backjumps = self._pruned = 0

    def start(self, pruner: Pruner, switch: int, is_interrupted: Callable[[], bool]) -> None:
        self._pruner, self._switch_atom, self._is_interrupted = pruner, switch, is_interrupted
        self.computes_bounds = True

    def stop(self) -> None:
        self._pruner = None

    def init(self, init: PropagateInit) -> None:
        tableau, problem, literal = self._tableau, self._tableau.problem, init.solver_literal
        init.check_mode = PropagatorCheckMode.Fixpoint if self._pruner else PropagatorCheckMode.Off
        self._states_of, self._reached = {}, []
        self._queue: list[tuple[float, int]] = []
        self._queued = self._next_guess = self._steps = self._level = 0
        self._due = 1
        if not self._pruner:
            return
        charge(Work.PROPAGATION, 10 * (len(tableau.prescribed) + len(tableau.guesses)))
        self._switch = literal(self._switch_atom)
        self._moves: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._barring: dict[int, int] = {}
        """For each parameter the solver literal that bars it."""
        for move, atom in tableau.prescribed.items():
            if problem.space.has_choice(move[0]):
                self._moves[move[0]].append((problem.space.number(*move), literal(atom)))
                self._barring[problem.space.number(*move)] = -literal(atom)
        self._guesses = {
            guess: literal(tableau.guesses[guess]) for guess in sorted(tableau.guesses, key=lambda g: abs(g[1]))
        }
        self._nested = [
            (g, one, literal(tableau.tests[g])) for g, one in self._guesses.items() if g[1] in problem.nested
        ]
        for (q, test), guessed in self._guesses.items():
            if abs(test) in problem.nested:
                self._barring[self._parameters.of_guess(q, -test)] = guessed
        self._likely: dict[int, Mask | None] = {}
        for q in self._moves:
            if init.assignment.is_true(reached := literal(tableau.domain[q])):
                self._reached.append(q)
            else:
                self._states_of.setdefault(reached, []).append(q)
                init.add_watch(reached)

    def propagate(self, control: PropagateControl, changes: Sequence[int]) -> None:
        for literal in changes:
            self._reached += self._states_of.get(literal, ())

    def undo(self, thread_id: int, assignment: Assignment, changes: Sequence[int]) -> None:
        del self._reached[len(self._reached) - sum(len(self._states_of.get(literal, ())) for literal in changes) :]

    def check(self, control: PropagateControl) -> None:
        assignment = control.assignment
        if not self._pruner or not assignment.is_true(self._switch):
            return
        if self._is_interrupted():
            self._tableau.control.interrupt()
            return
        self._notice_backjump(assignment.decision_level)
        self._steps += 1
        charge(Work.PROPAGATION, 0)
        if not self.computes_bounds or (self._steps < self._due and not assignment.is_total):
            return
        self._due = 2 * self._steps
        guessed = defaultdict(list)
        for (q, test), literal in self._guesses.items():
            if assignment.is_true(literal):
                guessed[test].append(q)
        with self._progress.phase("pruning"):
            for conflict in self._pruner.conflicts(self._allowed(self._pruner, assignment), guessed):
                self._pruned += 1
                self._progress.count("pruned")
                if not control.add_nogood(self._nogood(self._pruner, conflict)) or not control.propagate():
                    return

    def decide(self, thread_id: int, assignment: Assignment, fallback: int) -> int:
        # Where the calculus itself causes most conflicts, clingo's own heuristic decides half of the time.
        if not self._pruner or max(self._backjumps - 4 * self._pruned, 0) // _CONFLICTS_IN_A_ROW % 2:
            return fallback
        return self._move(self._pruner, assignment) or self._guess(self._pruner, assignment) or fallback

    def _notice_backjump(self, level: int) -> None:
        if level <= self._level:
            self._backjumps += 1
            self._queue.clear()
            self._queued = self._next_guess = self._steps = 0
            self._due = 1
            self._likely.clear()
        self._level = level

    def _move(self, pruner: Pruner, assignment: Assignment) -> int:
        """Picks a move in the most visited open state, so that backtracking changes the least important ones first."""
        for q in self._reached[self._queued :]:
            heappush(self._queue, (-pruner.importance[q], q))
        self._queued = len(self._reached)
        while self._queue:
            moves = self._moves[self._queue[0][1]]
            if free := [
                (pruner.wishes[parameter], -parameter, literal)
                for parameter, literal in moves
                if assignment.is_free(literal)
            ]:
                self._likely.clear()
                wish, _, literal = max(free)
                return literal if wish > 2 or not any(assignment.is_true(one) for _, one in moves) else -literal
            heappop(self._queue)
        return 0

    def _guess(self, pruner: Pruner, assignment: Assignment) -> int:
        """Once all moves are chosen, this guesses the truth of a nested bound from its value in the relaxation."""
        for place in (*range(self._next_guess, len(self._nested)), *range(self._next_guess)):
            (q, test), literal, asked = self._nested[place]
            if assignment.is_free(literal) and assignment.is_true(asked):
                if test not in self._likely:
                    with self._progress.phase("pruning"):
                        self._likely[test] = pruner.likely(test, self._allowed(pruner, assignment))
                self._next_guess, likely = place, self._likely[test]
                return int(literal if likely is None or likely[q] else -literal)
        return 0

    def _allowed(self, pruner: Pruner, assignment: Assignment) -> Mask:
        charge(Work.PROPAGATION, len(self._barring) + len(self._guesses))
        allowed, is_true = pruner.root.allowed.copy(), assignment.is_true
        allowed[[parameter for parameter, literal in self._barring.items() if is_true(literal)]] = False
        return self._parameters.reopened(allowed) & pruner.root.allowed

    def _nogood(self, pruner: Pruner, conflict: Conflict) -> list[int]:
        """Parameters that were barred before any guess are left out, because the switch stands for them."""
        literals = [self._barring[parameter] for parameter in conflict.barred if pruner.root.allowed[parameter]]
        return [self._switch, *literals, *([self._guesses[conflict.guess]] if conflict.guess else [])]
