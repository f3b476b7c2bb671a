"""A minimal set of requirements that no policy meets together."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from pyglue.core.proof import Open, Proof, Scope
from pyglue.errors import LimitError
from pyglue.logic.closure import And as Conjunction
from pyglue.logic.closure import Proposition
from pyglue.logic.formulas import TRUE, And, Formula, conjuncts
from pyglue.questions.explanation.findings import Conflict, Reply, Threshold
from pyglue.questions.explanation.questions import Oracle, Questions
from pyglue.questions.explanation.repairs import Repairs
from pyglue.runtime.work import OUT_OF_BUDGET, Budget
from pyglue.search.search import Search
from pyglue.tableau.encoding import ground_atoms
from pyglue.tableau.grounding import Tableau

_CONFLICTS_PER_CALL = 5000
_DEMANDS = """
{ demanded(I) } :- requirement(I,_).
:- demanded(I), requirement(I,F), not met(F).
met(P)  :- initial(Q), guess(Q,P).
met(F)  :- conjunction(F,A,B), met(A), met(B).
met(-F) :- conjunction(F,A,B), met((-A;-B)).
#defined conjunction/3.
"""


def conflicts(
    questions: Questions,
    formula: Formula,
    budget: Budget,
    proof: Proof,
    with_memory: Questions | None = None,
    memory_proof: Proof | None = None,
) -> Iterator[Conflict]:
    """Yields ever more complete accounts of why the formula has no policy. `proof` says how that was proved.

    `with_memory` asks about policies with any memory. It is given only if those cannot satisfy the formula either,
    and `memory_proof` says how that was proved.
    """
    requirements = list(dict.fromkeys(conjuncts(formula)))
    is_alone = len(requirements) == 1 and not questions.options.rules
    scope = Scope.ANY_MEMORY if with_memory and memory_proof is Proof.EXACT else questions.options.scope
    yield Conflict(list(map(str, requirements)), is_alone, proof, scope)
    oracle = _oracle(questions, formula, requirements)
    algorithm = _QuickXplain(oracle, budget.share(1.2))
    core = [] if questions.options.rules and algorithm.conflicting([]) else algorithm.needed([], requirements)
    proof = proof if len(core) == len(requirements) else algorithm.proof
    if with_memory and len(core) < len(requirements) and not _holds_for_any_memory(with_memory, core, budget.share(8)):
        scope = questions.options.scope
    yield (conflict := Conflict(list(map(str, core)), algorithm.minimal, proof, scope))
    for threshold in Repairs(questions, oracle, requirements, core, scope, with_memory).found(budget):
        threshold = replace(threshold, proof=threshold.proof & proof)
        found = sorted((*conflict.thresholds, threshold), key=_rank)
        conflict = replace(conflict, thresholds=tuple(found))
        # A policy found for the threshold of one requirement meets all others, so the conflict needs that requirement.
        needed = {one.inside or one.requirement for one in conflict.thresholds if one.value is not None}
        yield (conflict := replace(conflict, minimal=conflict.minimal or needed.issuperset(conflict.core)))


def _holds_for_any_memory(with_memory: Questions, core: Sequence[Formula], budget: Budget) -> bool:
    with suppress(LimitError):
        return with_memory.ask(And((TRUE, *core)), budget) is Proof.EXACT
    return False


def _rank(one: Threshold) -> tuple[bool, ...]:
    return bool(one.parts), one.kind != "threshold", one.inside is not None


def _oracle(questions: Questions, formula: Formula, requirements: Sequence[Formula]) -> Oracle:
    if len(requirements) > 2 and not questions.options.any_memory:
        with Search(questions.space, formula, questions.options, questions.progress) as search:
            if _Assumptions.serves(search, requirements):
                return _Assumptions(questions, search, requirements).ask
    return lambda subset, budget: questions.satisfiable(And((TRUE, *subset)), budget)


class _QuickXplain:
    """Junker's algorithm. A requirement is only dropped on a proof, so the core is a conflict, if not minimal."""

    def __init__(self, oracle: Oracle, budget: Budget) -> None:
        self._oracle, self._budget = oracle, budget
        self.minimal, self.proof = True, Proof.EXACT

    def needed(self, kept: list[Formula], candidates: list[Formula]) -> list[Formula]:
        """Returns the candidates needed for a conflict with `kept`, which has none alone and has one with them all."""
        if len(candidates) == 1:
            return candidates
        middle = len(candidates) // 2
        left, right = candidates[:middle], candidates[middle:]
        of_right = [] if self.conflicting(kept + left) else self.needed(kept + left, right)
        if of_right and self.conflicting(kept + of_right):
            return of_right
        return self.needed(kept + of_right, left) + of_right

    def conflicting(self, requirements: Sequence[Formula]) -> bool:
        reply = self._oracle(requirements, self._budget.share(2))
        self.minimal &= not isinstance(reply, Open)
        if isinstance(reply, Proof):
            self.proof &= reply
        return isinstance(reply, Proof)


class _Assumptions:
    """One grounding for all subsets of the requirements, where the calculus decides them without arithmetic.

    It is the tableau without its root: each outermost P-formula is guessed, and a requirement can be assumed.
    """

    def __init__(self, questions: Questions, search: Search, requirements: Sequence[Formula]) -> None:
        problem, expansion = search.problem, search.expansion
        with search.progress.phase("grounding"):
            rootless = "\n".join(line for line in search.program_text().splitlines() if not line.startswith("root("))
            text = "\n".join([rootless, _DEMANDS, *_facts(search, requirements)])
            self._tableau = tableau = Tableau(problem, expansion, text, search.options.clingo_options)
        tableau.prepare_for_nogoods()
        self._literals = {requirements[i]: literal for (i,), literal in ground_atoms(tableau.control, "demanded", 1)}
        self._switch, self._progress = tableau.new_switch(), search.progress
        questions.restriction.impose(tableau, self._switch)
        self._refuted: set[int] | None = None

    @staticmethod
    def serves(search: Search, requirements: Sequence[Formula]) -> bool:
        """The formula must be qualitative, and simplifying it must not have dropped any requirement's P-formula."""
        problem = search.problem
        asked = problem.tests_in(problem.closure.below(map(problem.add, requirements)))
        return problem.qualitative and not search.ranked and asked.keys() == problem.tests.keys()

    def ask(self, requirements: Sequence[Formula], budget: Budget) -> Reply:
        assumptions = [self._switch, *(self._literals[requirement] for requirement in requirements)]
        while self._refuted is None or not self._refuted.issubset(assumptions):
            if budget.is_spent:
                return Open(OUT_OF_BUDGET, out_of_budget=True)
            solving = self._tableau.solving(assumptions, conflicts=_CONFLICTS_PER_CALL)
            with self._progress.phase("search"), solving as handle:
                if handle.model():
                    return "yes"
                if handle.get().unsatisfiable:
                    self._refuted = set(handle.core())
        return Proof.EXACT


def _facts(search: Search, requirements: Sequence[Formula]) -> Iterator[str]:
    closure, space = search.problem.closure, search.space
    literals = [search.problem.add(requirement) for requirement in requirements]
    yield from (f"requirement({place},{literal})." for place, literal in enumerate(literals))
    for number in closure.below(literals, into_tests=False):
        match closure[number]:
            case Conjunction(left, right):
                yield f"conjunction({number},{left},{right})."
            case Proposition(formula):
                yield f"met({number if space.mdp.initial in space.mdp.states_where(formula) else -number})."
            case _:
                yield f"test({space.initial},{number})."
