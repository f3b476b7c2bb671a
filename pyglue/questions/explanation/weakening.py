"""How far some dials of a formula must be turned before a policy exists."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import zip_longest

from pyglue.checker.checker import Checker
from pyglue.core.policy import Policy
from pyglue.core.proof import End, Open, Proof, Scope
from pyglue.errors import LimitError
from pyglue.logic.formulas import Constant, Formula
from pyglue.questions.explanation.dials import Dial
from pyglue.questions.explanation.polarity import changed_at
from pyglue.questions.explanation.questions import Questions
from pyglue.runtime.work import Budget
from pyglue.search.search import Solution

Setting = Mapping[Dial, Fraction | None]
"""A value for some dials, in the order of `dials`. None stands for the mildest."""


def with_setting(formula: Formula, setting: Setting) -> Formula:
    # Turning a dial may move the parts after it and inside it, so those go first.
    for dial, value in reversed(list(setting.items())):
        formula = dial.turned(formula, value)
    return formula


class Weakening:
    """The checker has passed `winner` for the formula with the values `met`. No policy meets the formula as written."""

    def __init__(self, questions: Questions, formula: Formula, dials: Sequence[Dial]) -> None:
        self._questions, self._formula, self._dials = questions, formula, list(dials)
        self._latest: tuple[Policy, Checker] | None = None
        self.winner: Policy | None = None
        self.met: dict[Dial, Fraction] = {}
        self.missed = {dial: dial.written for dial in dials}
        """For a dial that is turned alone, the mildest value that is proved not to do."""
        self.proof, self.scope = Proof.EXACT, Scope.ANY_MEMORY
        """These cover all the refutations so far."""
        self.is_hopeless, self.is_settled = False, True

    def run(self, budget: Budget) -> bool:
        """Returns whether some values help."""
        if not self._is_possible(budget):
            return False
        self._spare_dials(budget.share(2))
        if not self._find_values(budget):
            return False
        if len(self._dials) > 1:
            # Turning all back together first shares the loss among them.
            self._turn_back({dial: dial.written for dial in self._dials}, budget.share(1.5))
        for place, dial in enumerate(self._dials):
            self._turn_back({dial: self.missed[dial]}, budget.share(len(self._dials) - place))
        self.is_settled &= not budget.is_spent
        return True

    def _is_possible(self, budget: Budget) -> bool:
        """Asks for a policy with all dials at their mildest."""
        if any(dial.written == dial.end for dial in self._dials):
            self.is_hopeless = True
            return False
        found: End | None = None
        if len(self._dials) == 1 and (dial := self._dials[0]).kind == "threshold":
            # Without the bound the search is far easier, and its winner is likely to meet some threshold.
            helpful = Constant(dial.occurrence.sign > 0)
            found = self._ask(changed_at(self._formula, dial.place, lambda _: helpful), budget.share(2))
        if not isinstance(found, Proof):
            found = self._try(dict.fromkeys(self._dials), budget.share(1.25))
        if isinstance(found, Proof):
            self.is_hopeless = True
            self.missed |= {dial: dial.end for dial in self._dials if dial.end is not None}
        return found is None

    def _spare_dials(self, budget: Budget) -> None:
        """Leaves as many dials as it can as they were written, and first those of outermost bounds."""
        for dial in sorted(self._dials, key=lambda dial: dial.occurrence.is_nested):
            others = [other for other in self._dials if other is not dial]
            if len(others) > 1 and self._try(dict.fromkeys(others), budget.share(2)) is None:
                self._dials = others

    def _find_values(self, budget: Budget) -> bool:
        """The latest policy meets some thresholds, but a deadline or a budget may need a policy of its own."""
        needs_search, setting = self._dials[0].kind != "threshold", dict[Dial, Fraction]()
        for values in zip_longest(*(dial.milder_values() for dial in self._dials)):
            setting = setting | {dial: one for dial, one in zip(self._dials, values, strict=True) if one is not None}
            if self._meets(setting, budget.share(2) if needs_search else None):
                return True
            if needs_search and budget.is_spent:
                break
        return False

    def _turn_back(self, limits: dict[Dial, Fraction], budget: Budget, *, may_search: bool = True) -> None:
        """Bisects between the values met and the limits. An undecided value caps the later ones, but is not missed."""
        is_new = True
        while not budget.is_spent:
            if is_new and may_search and len(limits) == 1:
                # A policy often meets more than it was asked to, and checking is far cheaper than searching.
                self._turn_back(limits, budget, may_search=False)
            middles = {dial: dial.between(self.met[dial], limit) for dial, limit in limits.items()}
            if not (asked := {dial: value for dial, value in middles.items() if value is not None}):
                return
            if not (is_new := self._meets(self.met | asked, budget.share(2) if may_search else None)):
                limits = limits | asked

    def _meets(self, setting: dict[Dial, Fraction], budget: Budget | None) -> bool:
        found = self._try(setting, budget)
        if found is None and self._latest:
            self.met, self.winner = setting, self._latest[0]
        elif isinstance(found, Proof) and len(setting) == 1:
            self.missed = setting
        return found is None

    def _try(self, setting: Setting, budget: Budget | None) -> End | None:
        """None if the latest policy meets the setting, or else a new one that a search within the budget finds."""
        formula, questions = with_setting(self._formula, setting), self._questions
        with suppress(LimitError):  # A longer deadline or a larger budget may be too much to count.
            questions.space.mdp.costs.budgets.require_countable(formula, questions.options.limits)
            if self._latest and self._latest[1].holds(formula):
                return None
            if budget:
                return self._ask(formula, budget)
        return Open()

    def _ask(self, formula: Formula, budget: Budget) -> End | None:
        found, scope = self._questions.ask_with_scope(formula, budget)
        self.is_settled &= not isinstance(found, Open)
        if isinstance(found, Proof):
            self.proof, self.scope = self.proof & found, self.scope & scope
        if not isinstance(found, Solution):
            return found
        checker = Checker(policy := self._questions.completed(found))
        if not checker.holds(formula):
            return Open()
        self._latest = policy, checker
        return None
