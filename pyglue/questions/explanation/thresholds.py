"""The best threshold for an outermost bound in a conflict.

The value that a bound speaks of is optimised while the other requirements hold. The best policy found gives the
repair, and what is proved about the optimum says how much better a repair could be.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

from pyglue.checker.checker import Checker
from pyglue.core.arrays import nearest_float
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Enclosure, Value
from pyglue.core.policy import Policy
from pyglue.core.proof import Proof, Scope
from pyglue.errors import LimitError
from pyglue.logic.formulas import TRUE, And, Comparison, Formula, has_nested_bounds, is_share
from pyglue.questions.explanation.decimals import is_loose, roundings
from pyglue.questions.explanation.findings import Threshold
from pyglue.questions.explanation.polarity import Bound, Occurrence, conjunction_with, is_vacuous
from pyglue.questions.explanation.questions import Oracle, Questions
from pyglue.runtime.work import Budget, seconds_since, work_done
from pyglue.search.request import Goal, at_least_as_good, no_better
from pyglue.search.results import Result

_MOST_STATES_FOR_AN_EXACT_LIMIT = 2000


@dataclass(frozen=True)
class _Optimum:
    """What is known about the best value for one bound."""

    result: Result
    """It holds the best policy found, and that policy's value."""
    limit: Value
    """No policy has a better value."""
    attained: bool | None = None
    """Whether some policy has the limit as its value. None if that is open."""
    proof: Proof = Proof.EXACT
    scope: Scope = Scope.ANY_MEMORY
    """The policies that the limit is proved for."""
    suffices: bool = False
    """Whether the policy meets all other requirements, and not just those of the core."""


class BestThreshold:
    """The questions about one bound. `member` is the requirement in which the bound occurs."""

    def __init__(
        self,
        questions: Questions,
        oracle: Oracle,
        requirements: Sequence[Formula],
        member: Formula,
        occurrence: Occurrence,
    ) -> None:
        self._questions, self._oracle, self._mdp = questions, oracle, questions.space.mdp
        self._requirements, self._member, self._occurrence = requirements, member, occurrence
        self._bound = bound = occurrence.wanted
        self._goal = Goal(bound.query, bound.comparison.is_lower_bound)

    def threshold(
        self, core: Sequence[Formula], scope: Scope, any_memory: Questions | None, budget: Budget, at_most: Budget
    ) -> Threshold | None:
        """`scope` is that of the conflict. A good policy may take the work `at_most`; all else keeps to the budget."""
        # 1. The conflict itself shows that no policy beats the threshold as it was written.
        best = _Optimum(Result(), self._bound.bound, scope=scope)

        # 2. Optimise under the core. That is the easier question, and its limit holds under all requirements too.
        core_is_all = len(core) == len(self._requirements)
        best = self._optimised(core, best, budget if core_is_all else budget.share(2), at_most)
        if best.result.verdict == "unsat":
            return None

        # 3. Optimise under all requirements. If no policy is found, the answer stays the one about the core.
        if not core_is_all and not (best.suffices and best.attained):
            under_all = self._optimised(self._requirements, best, budget, at_most)
            if under_all.result.value is not None:
                best = under_all

        # 4. If the best policy is still far from the limit, a policy with more memory may come closer.
        with_memory = None
        if any_memory and best.attained is None and is_loose(best.result.value, best.limit):
            found = self._with_any_memory(any_memory, best.limit, budget)
            if found.value is not None and _is_clearly_better(self._goal, found.value, best.result.value):
                with_memory = _rounded(self._bound, found.value, self._mdp, is_optimal=bool(found.attained))
            if best.suffices or core_is_all:
                limit, _ = _tighter_limit(self._goal, best.limit, replace(found, attained=None))
                best = replace(best, limit=limit, proof=best.proof & Proof(found.proof or Proof.EXACT))

        # 5. Round the best value to a short decimal, and have the checker confirm the whole repaired formula.
        value, repaired, formula = best.result.value, None, None
        if value is not None:
            repaired = _rounded(self._bound, value, self._mdp, is_optimal=bool(best.attained))
        if repaired and best.suffices:
            formula = conjunction_with(self._requirements, self._member, self._occurrence.reworded(repaired))
        return Threshold(
            requirement=str(self._bound),
            value=value,
            bound=best.limit,
            attained=best.attained,
            repaired=str(repaired) if repaired else None,
            suffices=best.suffices,
            proof=best.proof,
            scope=best.scope,
            is_lower_bound=self._goal.maximise,
            formula=str(formula) if formula and _meets(best.result.policy, formula) else None,
            hopeless=not repaired and bool(best.attained),
            is_missed=best.limit == self._bound.bound and not self._bound.comparison.strict,
            is_loose=is_loose(value, best.limit),
            with_memory=str(with_memory) if with_memory else None,
        )

    def _optimised(self, kept: Sequence[Formula], known: _Optimum, budget: Budget, at_most: Budget) -> _Optimum:
        """Optimises the bound's value among the policies that meet the rest of the `kept` requirements."""
        bound = self._bound
        if bound is self._member and _is_barely_a_demand(bound):
            # Only one value fails such a bound, so every policy for the other requirements has that value.
            is_met = self._oracle(self._others(kept), budget) == "yes"
            found = Result(value=bound.bound, bound=bound.bound, attained=True) if is_met else Result()
        else:
            found = _best(self._questions, self._without_the_bound(kept), self._goal, known.limit, budget, at_most)
        limit, attained = _tighter_limit(self._goal, known.limit, found)
        suffices = found.value is not None and (
            len(kept) == len(self._requirements) or _meets(found.policy, And((TRUE, *self._others(self._requirements))))
        )
        is_as_known = limit == known.limit and attained is not False
        scope = known.scope if is_as_known else found.scope or self._questions.options.scope
        return _Optimum(found, limit, attained, known.proof & Proof(found.proof or Proof.EXACT), scope, suffices)

    def _with_any_memory(self, questions: Questions, limit: Value, budget: Budget) -> Result:
        with suppress(LimitError):
            formula = self._without_the_bound(self._requirements)
            return questions.optimum(formula, self._goal, budget.steering_only(), _invisible_gap(limit))
        return Result()

    def _others(self, kept: Sequence[Formula]) -> list[Formula]:
        return [other for other in kept if other is not self._member]

    def _without_the_bound(self, kept: Sequence[Formula]) -> Formula:
        return And((self._occurrence.dropped(), *self._others(kept)))


def _best(questions: Questions, formula: Formula, goal: Goal, limit: Value, budget: Budget, at_most: Budget) -> Result:
    """Under nested bounds the prices find the policy, and a close limit takes far longer. So that is sought second."""
    gap = _invisible_gap(limit) if len(questions.space) > _MOST_STATES_FOR_AN_EXACT_LIMIT else None
    if not has_nested_bounds(And((formula, at_least_as_good(goal, Fraction(0))))):
        return questions.optimum(formula, goal, budget, gap)
    start = work_done()
    rough = questions.optimum(formula, goal, at_most, roughly=True)
    if rough.value is None or rough.attained or budget.remaining < 2 * seconds_since(start):
        return rough
    close = questions.optimum(formula, goal, budget, gap)
    return rough if close.value is None or _is_better(goal, rough.value, close.value) else close


def _rounded(bound: Bound, value: Value | Enclosure, mdp: Mdp, *, is_optimal: bool) -> Bound | None:
    """Returns the bound with a threshold that the value meets, or None if that would ask for next to nothing.

    The threshold is the shortest decimal that weakens the bound by at most a tenth more than the value requires.
    """
    is_lower = bound.comparison.is_lower_bound
    if isinstance(safe := no_better(Goal(bound.query, is_lower), value), float):
        return None
    repaired = exact = replace(bound, comparison=Comparison.GE if is_lower else Comparison.LE, bound=safe)
    if is_vacuous(exact, mdp):
        return None
    if safe != bound.bound:
        allowed = max(abs(safe - bound.bound) / 10, abs(safe) / 10**9)
        rounded = (replace(exact, bound=one) for one in roundings(safe, down=is_lower))
        repaired = next(one for one in rounded if abs(one.bound - safe) <= allowed and not is_vacuous(one, mdp))
    # A search that was cut short may have reached less than a millionth of the probability that was asked for.
    is_negligible = is_share(bound) and _demanded(repaired) * 10**6 < _demanded(bound)
    return None if is_negligible and not is_optimal else repaired


def _is_barely_a_demand(bound: Bound) -> bool:
    """Whether the bound is P>0 or P<1, or the same with S."""
    return is_share(bound) and bound.comparison.strict and _demanded(bound) == 0


def _demanded(bound: Bound) -> Fraction:
    """The probability that a lower bound demands of its path formula, or an upper bound of the negation."""
    return abs(bound.bound if bound.comparison.is_lower_bound else 1 - bound.bound)


def _tighter_limit(goal: Goal, known: Value, result: Result) -> tuple[Value, bool | None]:
    """Returns the tighter of the known limit and the result's own, and whether a policy attains it."""
    if result.bound is not None and (result.attained or _is_better(goal, known, result.bound)):
        return result.bound, result.attained
    if result.value == known:
        return known, True
    return known, result.attained if result.bound == known else None


def _invisible_gap(limit: Value) -> Fraction:
    """A distance from the limit that is too small to show in the three digits of a repair."""
    return Fraction(min(abs(nearest_float(limit)), 1e9) or 1).limit_denominator(10**9) / 2000


def _is_better(goal: Goal, value: Value | Enclosure, other: Value | Enclosure) -> bool:
    sign = 1 if goal.maximise else -1
    return sign * nearest_float(value) > sign * nearest_float(other)


def _is_clearly_better(goal: Goal, value: Value | Enclosure, other: Value | Enclosure | None) -> bool:
    return other is None or (is_loose(other, value) and _is_better(goal, value, other))


def _meets(policy: Policy | None, formula: Formula) -> bool:
    return policy is not None and Checker(policy).holds(formula)
