"""Decides whether a program has a solution.

Presolve settles what it can. What is left goes through a series of methods, from rounding a hint to asking z3, until
one of them finds a solution or proves that there is none.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from typing import Self

from pyglue.core.program import Hint, Point, Program, uniform
from pyglue.core.proof import Open, Proof
from pyglue.programs.choice import OUR_OWN, SolverChoice
from pyglue.programs.decision import Decision, Feasible, Infeasible
from pyglue.programs.points import Candidates, fits_floats, is_usable, violated
from pyglue.programs.presolving import open_part, presolve, rescaled
from pyglue.programs.solvers import registry
from pyglue.programs.solvers.answer import Answer, Failure, is_linear
from pyglue.programs.solvers.registry import Asked, Backend, InProcess, built_in, run_in
from pyglue.runtime.worker import Worker

_TINY_FREEDOM, _TINY_NODES, _TINY_BITS = 4, 60, 1000
"""Up to so many free variables, nodes and bits in a coefficient, z3 usually answers sooner than a numeric solver."""
_AFFORDABLE_FREEDOM = 16
"""Beyond so many free variables, z3 does not refute a nonlinear program in a short try."""
_SHORT_SECONDS = 1.0
"""The work for a short try with z3, and for a gradient ascent."""
EXACT_STEP = "pyglue.programs.exact.solving:decide_exactly"


class Decider:
    """It owns the process in which solvers run. Use it as a context manager, and from one thread at a time."""

    def __init__(self, solver: str | SolverChoice = "auto", seconds: float = 10) -> None:
        """`seconds` limits each step: in counted work, or on the clock for a solver that the user named."""
        self.choice = choice = SolverChoice.of(solver)
        self.seconds = seconds
        self.calls: Counter[str] = Counter()
        """How often each back end was used."""
        self.worker = Worker()
        self._couenne = registry.find_couenne(timed=False) if solver == "auto" else None
        self._named: Asked | None = None
        try:
            if choice.instance is not None:
                self._named = InProcess(choice.name, choice.instance)
            elif choice.name not in OUR_OWN:
                self._named = registry.find_backend(choice.name, self.worker)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.worker.close()

    def decide(self, program: Program, hints: Sequence[Hint] = ()) -> Decision:
        """`hints` are points that may be near a solution."""
        if not (self._named and self.choice.unaided):
            return self._presolving(program, hints, self._named)
        as_it_is = Program(program.distributions, program.equations, program.constraints, program.rewards)
        outcome = Attempt(self, as_it_is, []).only_with(self._named)
        return self._presolving(program, [outcome.point], None) if isinstance(outcome, Answer) else outcome

    def _presolving(self, program: Program, hints: Sequence[Hint], first: Asked | None) -> Decision:
        if not program.distributions:
            return self._directly(program, violated(program))
        if isinstance(part := open_part(program), list):
            return self._directly(program, part[:1])
        presolved, places = part

        hints = [presolved.project(hint) for hint in hints if is_usable(program, hint)]
        attempt = Attempt(self, rescaled(presolved.program), hints)
        if first:
            decision = attempt.starting_with(first)
        elif self.choice.name == "auto":
            decision = attempt.automatically(self._couenne)
        else:
            decision = attempt.starting_with_z3()

        if isinstance(decision, Feasible):
            return Feasible(presolved.lift(decision.point, uniform(program)))
        if isinstance(decision, Open):
            return decision
        return replace(decision, conflict=tuple(places[place] for place in decision.conflict))

    def _directly(self, program: Program, conflict: list[int]) -> Decision:
        self.calls["direct"] += 1
        return Infeasible(Proof.EXACT, tuple(conflict)) if conflict else Feasible(uniform(program))


class Attempt:
    """The methods that are tried on one program.

    Each public method is one order of trying them. Each private step returns a decision, or None if it found none.
    """

    def __init__(self, decider: Decider, program: Program, hints: Sequence[Hint]) -> None:
        self._program, self._choice, self._worker, self._calls = program, decider.choice, decider.worker, decider.calls
        self._seconds = max(0.0, min(decider.seconds, registry.LONGEST_SECONDS))
        self._short_seconds = min(self._seconds, _SHORT_SECONDS)
        self._hints = list(hints)
        self._candidates = Candidates(program)
        self._freedom = program.action_count - len(program.distributions)
        self._is_tiny = (
            self._freedom <= _TINY_FREEDOM
            and len(program.equations) <= _TINY_NODES
            and (self._freedom == 1 or _longest_coefficient(program) <= _TINY_BITS)
        )
        self._fits_floats = fits_floats(program)
        self._reasons: dict[str, str] = {}

    def automatically(self, couenne: Backend | None) -> Decision:
        """The order for `--solver auto`. A solver's "infeasible" is no proof; it only makes us look for one."""
        if decision := self._guess() or (None if couenne else self._shortcut()):
            return decision
        proof_was_sought = False
        backends = [built_in("highs" if is_linear(self._program) else "scip", timed=False)]
        if couenne and not is_linear(self._program):
            backends.insert(0, couenne)
        for backend in backends:
            if isinstance(answer := self._ask(backend), Feasible):
                return answer
            if answer.verdict == "borderline":
                break
            if answer.verdict == "infeasible" and not proof_was_sought:
                proof_was_sought = True
                if decision := self._briefly() or self._by_branching():
                    return decision
        return self._conclude()

    def starting_with(self, backend: Asked) -> Decision:
        """The user has named this solver, so its "infeasible" is believed unless something speaks against it."""
        if isinstance(answer := self._ask(backend), Feasible):
            return answer
        if decision := self._guess():
            return decision
        if answer.verdict != "infeasible" or answer.local or not self._is_well_conditioned():
            return self._conclude()
        decision = self._briefly() or (self._near_hints(self._seconds) if answer.point else None)
        return decision or Infeasible(Proof.NUMERICAL, tuple(range(len(self._program.constraints))))

    def only_with(self, backend: Asked) -> Decision | Answer:
        """The order for `--unaided`. If floating point cannot settle the program, the solver's answer is returned."""
        if isinstance(answer := self._ask(backend), Feasible):
            return answer
        if answer.verdict in ("feasible", "borderline"):
            return answer
        if answer.verdict != "infeasible" or answer.local:
            return self._unknown()
        # An empty conflict makes the search exclude only this answer set.
        is_believed = self._program.constraints and self._is_well_conditioned()
        return Infeasible(Proof.NUMERICAL, ()) if is_believed else answer

    def starting_with_z3(self) -> Decision:
        return self._exactly(self._seconds) or self._guess() or self._near_hints(self._seconds) or self._unknown()

    def _is_well_conditioned(self) -> bool:
        from pyglue.programs.floating import is_well_conditioned

        return is_well_conditioned(self._program)

    def _guess(self) -> Decision | None:
        """Tries equal probabilities, roundings of the hints, and gradient ascent from both."""
        centre = uniform(self._program)
        if point := self._candidates.at(centre) or self._candidates.near(self._hints):
            return self._found("rounding", point)
        if self._is_tiny or not self._fits_floats:
            return None
        from pyglue.programs.floating import ascend

        for start in [*self._hints[:1], centre]:
            self._hints.append(ascend(self._program, start, self._short_seconds))
            if point := self._candidates.near(self._hints[-1:]):
                return self._found("ascent", point)
        return None

    def _found(self, method: str, point: Point) -> Decision:
        self._calls[method] += 1
        return Feasible(point)

    def _shortcut(self) -> Decision | None:
        """z3 goes first if the program is tiny or a hint has almost no slack, since it would be needed anyway."""
        return self._exactly(self._short_seconds) if self._is_tiny else self._near_hints(self._seconds / 4)

    def _ask(self, backend: Asked) -> Feasible | Answer:
        """Asks a numeric solver. Its point is rounded and checked, whatever its verdict."""
        self._calls[backend.name] += 1
        answer = backend.ask(self._worker, self._program, self._seconds)
        if isinstance(answer, Failure) and backend.name == self._choice.name:
            self._choice.warn_of(answer.reason)
        if is_usable(self._program, answer.point):
            if (point := self._candidates.near([answer.point])) is not None:  # It is empty if nothing is free.
                return Feasible(point)
            self._hints.append(answer.point)
        self._reasons[backend.name] = {
            "infeasible": "found no solution, which floating point cannot settle",
            "borderline": "ended on the boundary",
        }.get(answer.verdict, f"gave up: {answer.reason or 'its point is no solution'}")
        return answer

    def _conclude(self) -> Decision:
        """The last resort is z3, on the whole program and on a part of it near the best hint."""
        if self._is_tiny:
            return self._exactly(self._seconds) or self._near_hints(self._seconds) or self._unknown()
        return self._near_hints(self._seconds, from_afar=True) or self._exactly(self._seconds) or self._unknown()

    def _briefly(self) -> Decision | None:
        """A short try with z3, if the program is small or linear."""
        is_affordable = self._freedom <= _AFFORDABLE_FREEDOM or is_linear(self._program)
        return self._exactly(self._short_seconds) if is_affordable else None

    def _by_branching(self) -> Decision | None:
        return self._call("branch and bound", "pyglue.programs.spatial:refute", seconds=self._seconds)

    def _near_hints(self, seconds: float, *, from_afar: bool = False) -> Decision | None:
        if len(self._program.distributions) == 1 or not self._hints or not self._fits_floats:
            return None
        return self._call("z3", "pyglue.programs.exact.boundary:solve_near", self._hints, from_afar, seconds=seconds)

    def _exactly(self, seconds: float) -> Decision | None:
        return self._call("z3", EXACT_STEP, seconds=seconds)

    def _call(self, name: str, function: str, *arguments: object, seconds: float) -> Decision | None:
        self._calls[name] += 1
        decision: Decision = run_in(self._worker, function, self._program, *arguments, seconds=seconds)
        if isinstance(decision, Open):
            self._reasons[name] = f"gave up: {decision.reason}"
            return None
        return self._plainest(decision) if isinstance(decision, Feasible) else decision

    def _plainest(self, decision: Feasible) -> Decision | None:
        """Prefers a rounding of z3's point, which has shorter numbers. A rational point is checked again."""
        near = [value if isinstance(value, Fraction) else float(value) for value in decision.point]
        if point := self._candidates.near([near]):
            return Feasible(point)
        rational = [value for value in decision.point if isinstance(value, Fraction)]
        if len(rational) == len(near) and violated(self._program, rational):
            self._reasons["z3"] = "gave up: its point is no solution"
            return None
        return decision

    def _unknown(self) -> Decision:
        return Open("; ".join(f"{name} {reason}" for name, reason in self._reasons.items()))


def _longest_coefficient(program: Program) -> int:
    terms = (term for equation in program.equations for term in equation)
    return max((term.coefficient.denominator.bit_length() for term in terms), default=0)


def approaches(program: Program, constraint: int, seconds: float) -> bool:
    """Whether it is proved that this constraint's node can come arbitrarily close to its threshold.

    The other constraints must hold meanwhile.
    """
    with closing(Worker()) as worker:
        function = "pyglue.programs.exact.solving:has_no_gap"
        return run_in(worker, function, presolve(program).program, constraint, seconds=seconds) is True
