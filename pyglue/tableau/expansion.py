"""Stage 1: asp/formula.lp expands each formula set once per letter."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property

from pyglue.limits import Limits
from pyglue.logic.closure import FALSE, And, Next, Test, Until
from pyglue.tableau.encoding import encoding, grounded, numbers_of
from pyglue.tableau.problem import Problem
from pyglue.tableau.sets import FormulaSets

CROSSED = -1
_RESULT = {
    "root": 1,
    "opens": 2,
    "scope": 2,
    "checked": 1,
    "leaf": 3,
    "tests": 4,
    "poised": 3,
    "yes_loop": 4,
    "owes": 1,
    "paid": 3,
    "opens_condition": 2,
}


def closure_facts(problem: Problem) -> Iterator[str]:
    """The input that asp/closure.lp describes."""
    closure = problem.closure
    formulas = closure.below([problem.root])
    put_off = set()
    yield f"formula({problem.root})."
    for formula in formulas:
        match closure[formula]:
            case And(left, right):
                yield f"and({formula},{left},{right})."
            case Next(operand):
                put_off.add(abs(operand))
            case Until(left, right) as until:
                put_off.add(abs(closure.later(formula)))
                yield f"until({formula},{left},{FALSE if until.is_early else right},{closure.later(formula)})."
                if closure.can_loop(formula):
                    yield f"looping({closure.later(formula)})."
            case Test(path=path):
                yield f"bound({formula},{path})."
                if formula in problem.conditions:
                    yield f"counts_where({formula},{problem.conditions[formula]})."
    if closure.counted([problem.root]):
        yield f"spending(0..{len(problem.spendings.table) - 1})."
    for operand in sorted(put_off):
        yield f"next({closure.next(operand)},{operand}). next({closure.next(-operand)},{-operand})."
    for number, letter in enumerate(problem.letters):
        yield f"letter({letter.scope},{number})." + (f" steady({number})." if letter.steady else "")
        yield " ".join(f"holds({number},{literal})." for literal in sorted(letter.literals))


class Expansion:
    """The result of stage 1. The tables are keyed by (letter, set) and named after their predicates."""

    def __init__(self, problem: Problem, limits: Limits, replacements: Mapping[str, str] | None = None) -> None:
        self.sets = FormulaSets(problem.closure, limits, problem.spendings.table)
        self._problem = problem
        self._control = grounded(encoding("formula.lp", replacements) + "\n".join(closure_facts(problem)), self.sets)
        atoms = {name: self._atoms(name, arity) for name, arity in _RESULT.items()}
        self.facts = "\n".join(f"{atom}." for group in atoms.values() for atom in group)
        rows = {name: [_read(atom) for atom in group] for name, group in atoms.items()}
        self.root = rows["root"][0][0]
        self.opens = {row[0]: row[1] for row in rows["opens"]}
        self.conditions = {row[0]: row[1] for row in rows["opens_condition"]}
        self.checked = {row[0] for row in rows["checked"]}
        self.tests = {(letter, s): (test, t) for letter, s, test, t in rows["tests"]}
        self.poised = {(letter, s): t for letter, s, t in rows["poised"]}
        self.yes_loops = {(letter, s): (rest, twin) for letter, s, rest, twin in rows["yes_loop"]}
        self.owing = {row[0] for row in rows["owes"]}
        self._paid = {(s, spending): t for s, spending, t in rows["paid"]}
        self.leaves: dict[tuple[int, int], list[int]] = defaultdict(list)
        for letter, s, t in rows["leaf"]:
            self.leaves[letter, s].append(t)

    def key(self, q: int, formulas: int) -> tuple[int, int]:
        """The letter and set of a node."""
        return self._problem.letter(q, self.sets.scopes[formulas]), formulas

    def successor(self, q: int, formulas: int, move: int) -> int:
        """Rule X: the set that a poised node asks of the states that one of its moves leads to."""
        problem, put_off = self._problem, self.poised[self.key(q, formulas)]
        if put_off not in self.owing:
            return put_off
        return self._paid[put_off, problem.spendings.codes.item(problem.space.number(q, move))]

    @cached_property
    def steps(self) -> dict[tuple[int, int], list[tuple[str, int]]]:
        """The single rule applications: each rule's name in asp/expansion.lp and the child."""
        steps = defaultdict(list)
        for atom in self._atoms("step", 4):
            letter, formulas, rule, child = atom.removeprefix("step(")[:-1].split(",")
            steps[int(letter), int(formulas)].append((rule, CROSSED if child == "crossed" else int(child)))
        return dict(steps)

    @cached_property
    def no_loops(self) -> set[tuple[int, ...]]:
        return set(map(_read, self._atoms("no_loop", 2)))

    def _atoms(self, name: str, arity: int) -> list[str]:
        return [str(atom.symbol) for atom in self._control.symbolic_atoms.by_signature(name, arity)]


def _read(atom: str) -> tuple[int, ...]:
    return numbers_of(atom.replace("crossed", str(CROSSED)))
