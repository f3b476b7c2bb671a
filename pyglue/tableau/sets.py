"""Formula sets, interned as numbers: the `@`-functions that asp/expansion.lp and asp/blocking.lp call."""

from collections.abc import Iterable, Sequence

from clingo import Function, Number, Symbol

from pyglue.errors import LimitError
from pyglue.limits import Limits
from pyglue.logic import formulas as syntax
from pyglue.logic.closure import And, Closure, Next, Proposition, Test, Unpaid, Until
from pyglue.logic.remainders import Spending
from pyglue.logic.subsumption import Subsumption

CROSSED = Function("crossed")
_PREFERENCE = {
    (Proposition, True): 0,
    (Proposition, False): 0,
    (And, True): 1,
    (And, False): 3,
    (Until, True): 4,
    (Until, False): 4,
    (Next, False): 5,
    (Next, True): 6,
}
_PREFERENCE_OF_TESTS = 2


class FormulaSets:
    """A set belongs to one scope, so that its number tells which letters it is expanded under."""

    def __init__(self, closure: Closure, limits: Limits, spendings: Sequence[Spending] = ()) -> None:
        self.members: list[frozenset[int]] = []
        self.scopes: list[int] = []
        self._numbers: dict[tuple[int, frozenset[int]], int] = {}
        self._closure, self._limit, self._spendings = closure, limits.sets, spendings
        self._subsumption = Subsumption(closure)

    def intern(self, scope: int, members: frozenset[int], added: Iterable[int]) -> Symbol:
        conjoined = self._conjoin(members, added)
        if conjoined is None:
            return CROSSED
        if (scope, conjoined) not in self._numbers:
            if len(self.members) >= self._limit:
                raise LimitError(f"the tableau needs more than {self._limit} formula sets; raise --max-sets")
            self._numbers[scope, conjoined] = len(self.members)
            self.members.append(conjoined)
            self.scopes.append(scope)
        return Number(self._numbers[scope, conjoined])

    def singleton(self, scope: Symbol, formula: Symbol) -> Symbol:
        return self.intern(scope.number, frozenset(), [formula.number])

    def replace(self, formulas: Symbol, old: Symbol, *new: Symbol) -> Symbol:
        number = formulas.number
        return self.intern(self.scopes[number], self.members[number] - {old.number}, [f.number for f in new])

    def pivot(self, formulas: Symbol) -> Symbol:
        """The member whose rule is preferred, or 0 for the empty set."""
        return Number(min(self.members[formulas.number], key=self._preference, default=0))

    def successor(self, formulas: Symbol) -> Symbol:
        """{ψ1..ψn} for {Xψ1..Xψn}."""
        return self.intern(self.scopes[formulas.number], frozenset(), self._operands(formulas))

    def owes(self, formulas: Symbol) -> Symbol:
        return Number(any(isinstance(self._closure[member], Unpaid) for member in self.members[formulas.number]))

    def payment(self, formulas: Symbol, spending: Symbol) -> Symbol:
        number, spent = formulas.number, self._spendings[spending.number]
        left = [self._closure.paid(member, spent) for member in sorted(self.members[number])]
        return self.intern(self.scopes[number], frozenset(), left)

    def focus(self, formulas: Symbol) -> Symbol:
        """The greatest ψi of {Xψ1..Xψn}, where ¬ψ comes directly after ψ."""
        return Number(max(self._operands(formulas), key=lambda f: (abs(f), f < 0), default=0))

    def formula(self, number: int) -> syntax.Formula:
        """What a set asks of a run, in the user's syntax.

        An until that is put off stands for itself. That is the same in a state in which the tableau puts it off.
        """

        def written(member: int) -> syntax.Formula:
            match formula := self._closure.formula(member):
                case syntax.Next(syntax.Unpaid(until)):
                    return until
            return formula

        return syntax.And((syntax.TRUE, *map(written, sorted(self.members[number]))))

    def show(self, number: int) -> str:
        return "{" + ", ".join(str(self._closure.formula(f)) for f in sorted(self.members[number], key=abs)) + "}"

    def _conjoin(self, members: frozenset[int], added: Iterable[int]) -> frozenset[int] | None:
        return self._subsumption.conjoin(members, added)

    def _operands(self, formulas: Symbol) -> list[int]:
        cores = (self._closure[member] for member in sorted(self.members[formulas.number]))
        return [core.operand for core in cores if isinstance(core, Next)]

    def _preference(self, formula: int) -> tuple[int, int]:
        core = self._closure[formula]
        if isinstance(core, Test):
            return _PREFERENCE_OF_TESTS, abs(formula)
        # Greatest first, so that a subformula is not expanded both before and after its parent.
        return _PREFERENCE[type(core), formula > 0], -abs(formula)
