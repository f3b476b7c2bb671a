"""Stage 1 of the published calculus, and the facts that its stage 2 starts from."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from clingo import Number, Symbol

from pyglue.core.space import PolicySpace
from pyglue.errors import InputError
from pyglue.logic.closure import And, Next, Proposition, RewardTest, Test, Until
from pyglue.logic.formulas import Formula, reward_bounds
from pyglue.tableau.encoding import encoding, ground_atoms, grounded
from pyglue.tableau.expansion import closure_facts
from pyglue.tableau.options import Options
from pyglue.tableau.problem import ROOT, Problem
from pyglue.tableau.sets import FormulaSets

_RESULT = {
    "root": 1,
    "opens": 2,
    "scope": 2,
    "checked": 1,
    "step": 4,
    "tests": 4,
    "poised": 3,
    "eventuality": 2,
    "fulfils": 2,
}


class PlainSets(FormulaSets):
    """Sets that drop no member and notice no contradiction, with the paper's order of preference."""

    def members_of(self, formulas: Symbol) -> list[Symbol]:
        return [Number(member) for member in sorted(self.members[formulas.number])]

    def _conjoin(self, members: frozenset[int], added: Iterable[int]) -> frozenset[int]:
        return members.union(added)

    def _preference(self, formula: int) -> tuple[int, int]:
        match self._closure[formula]:
            case Proposition():
                rule = 0
            case And():
                rule = 1 if formula > 0 else 2
            case Test():
                rule = 3
            case Until():
                rule = 4 if formula > 0 else 5
            case Next():
                rule = 6 if formula < 0 else 7
        return rule, -abs(formula)


class PlainExpansion:
    """The result of asp/published/formula.lp."""

    def __init__(self, space: PolicySpace, formula: Formula, options: Options) -> None:
        if reward_bounds(formula):
            raise InputError("--calculus published has no rule for a reward bound on F, G or U; use --calculus graph")
        self.problem = problem = Problem(space, formula)
        if problem.averages:
            raise InputError("--calculus published has no rule for long-run averages; use --calculus graph")
        if any(isinstance(test, RewardTest) for test in problem.tests.values()):
            raise InputError("--calculus published has no rule for the reward bounds R [ ... ]; use --calculus graph")
        problem.letters = [replace(letter, steady=False) for letter in problem.letters]
        self.sets, self._options = PlainSets(problem.closure, options.limits), options
        program = encoding("published/formula.lp", options.encoding) + "\n".join(closure_facts(problem))
        control = grounded(program, self.sets)
        atoms = control.symbolic_atoms
        self._facts = [f"{atom.symbol}." for signature in _RESULT.items() for atom in atoms.by_signature(*signature)]
        ((self.root,), _), *_ = ground_atoms(control, "root", 1)
        self.opens = {test: formulas for (test, formulas), _ in ground_atoms(control, "opens", 2)}

    def program_text(self) -> str:
        """Stage 2 with its facts: all that stock clingo needs."""
        return "\n".join([encoding("published.lp", self._options.encoding), *self._facts, *self._state_facts(), ""])

    def _state_facts(self) -> Iterator[str]:
        problem, space = self.problem, self.problem.space
        yield f"initial({space.initial}). view({space.initial},{ROOT},{problem.root_letter})."
        for q, (_, state) in enumerate(space.pairs):
            yield from (f"view({q},{scope},{view[state]})." for scope, view in problem.views.items())
            for move, (_, successors) in enumerate(space.moves[q]):
                yield f"{'option' if space.has_choice(q) else 'given'}({q},{move})."
                yield from (f"succ({q},{move},{r})." for r, _ in successors)
        if self._options.deterministic:
            yield "deterministic."
