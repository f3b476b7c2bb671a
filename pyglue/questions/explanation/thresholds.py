"""How far each outermost bound in a conflict must be weakened before a policy exists.

The value that a bound speaks of is optimised while the other requirements hold. The best policy found gives the
repair, and what is proved about the optimum says how much better a repair could be.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from math import isqrt

from pyglue.checker.checker import Checker
from pyglue.core.arrays import nearest_float
from pyglue.core.bisection import Bisection, Endpoint
from pyglue.core.numbers import Algebraic, Enclosure, Value
from pyglue.core.policy import Policy
from pyglue.core.proof import Proof
from pyglue.errors import LimitError
from pyglue.logic.formulas import TRUE, And, Formula
from pyglue.questions.explanation.decimals import decimal_between, is_loose
from pyglue.questions.explanation.findings import Threshold
from pyglue.questions.explanation.polarity import Occurrence, conjunction_with, demands, is_conditional
from pyglue.questions.explanation.questions import Oracle, Questions
from pyglue.questions.explanation.repairs import is_barely_a_demand, repair_of
from pyglue.runtime.work import Budget
from pyglue.search.request import Goal, at_least_as_good, no_better
from pyglue.search.results import Result
from pyglue.search.search import Solution

_MOST_SHARES = 8
"""The work left is split into at most this many shares, since finishing some bounds is better than starting all."""
_QUESTIONS_FOR_AN_OPTIMUM = 8
"""An optimisation gets at least this many times the work that finding the first policy took."""
_MOST_STATES_FOR_AN_EXACT_LIMIT = 2000
_WIDE_RATIO = 4
"""An interval whose ends differ by a greater factor is split near its geometric mean."""


def nearest_thresholds(
    questions: Questions,
    oracle: Oracle,
    requirements: Sequence[Formula],
    core: Sequence[Formula],
    budget: Budget,
    any_memory: Questions | None = None,
) -> Iterator[Threshold]:
    """Yields a threshold for each outermost bound of the core, unless dropping that bound leaves the conflict."""
    members = [member for member in core if not is_conditional(member, questions.space.mdp.start)]
    bounds = [(member, occurrence) for member in members for occurrence in demands(member)]
    for place, (member, occurrence) in enumerate(bounds):
        weakening = _Weakening(questions, oracle, requirements, member, occurrence)
        if threshold := weakening.threshold(core, any_memory, budget.share(min(len(bounds) - place, _MOST_SHARES))):
            yield threshold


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
    suffices: bool = False
    """Whether the policy meets all other requirements, and not just those of the core."""


class _Weakening:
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

    def threshold(self, core: Sequence[Formula], any_memory: Questions | None, budget: Budget) -> Threshold | None:
        # 1. The conflict itself shows that no policy beats the threshold as it was written.
        best = _Optimum(Result(), self._bound.bound)

        # 2. Optimise under the core. That is the easier question, and its limit holds under all requirements too.
        core_is_all = len(core) == len(self._requirements)
        best = self._optimised(core, best, budget if core_is_all else budget.share(2))
        if best.result.verdict == "unsat":
            return None

        # 3. Optimise under all requirements. If no policy is found, the answer stays the one about the core.
        if not core_is_all and not (best.suffices and best.attained):
            under_all = self._optimised(self._requirements, best, budget)
            if under_all.result.value is not None:
                best = under_all

        # 4. If the best policy is still far from the limit, a policy with more memory may come closer.
        with_memory = None
        if any_memory and best.attained is None and is_loose(best.result.value, best.limit):
            found = self._with_any_memory(any_memory, best.limit, budget)
            if found.value is not None and _is_clearly_better(self._goal, found.value, best.result.value):
                with_memory = repair_of(self._bound, found.value, self._mdp, is_optimal=bool(found.attained))
            if best.suffices or core_is_all:
                limit, _ = _tighter_limit(self._goal, best.limit, replace(found, attained=None))
                best = replace(best, limit=limit, proof=best.proof & Proof(found.proof or Proof.EXACT))

        # 5. Round the best value to a short decimal, and have the checker confirm the whole repaired formula.
        value, repaired, formula = best.result.value, None, None
        if value is not None:
            repaired = repair_of(self._bound, value, self._mdp, is_optimal=bool(best.attained))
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
            scope=self._questions.options.scope,
            is_lower_bound=self._goal.maximise,
            formula=str(formula) if formula and _meets(best.result.policy, formula) else None,
            hopeless=not repaired and bool(best.attained),
            with_memory=str(with_memory) if with_memory else None,
        )

    def _optimised(self, kept: Sequence[Formula], known: _Optimum, budget: Budget) -> _Optimum:
        """Optimises the bound's value among the policies that meet the rest of the `kept` requirements."""
        bound = self._bound
        if bound is self._member and is_barely_a_demand(bound):
            # Only one value fails such a bound, so every policy for the other requirements has that value.
            is_met = self._oracle(self._others(kept), budget) == "yes"
            found = Result(value=bound.bound, bound=bound.bound, attained=True) if is_met else Result()
        else:
            found = _best(self._questions, self._without_the_bound(kept), self._goal, known.limit, budget)
        limit, attained = _tighter_limit(self._goal, known.limit, found)
        suffices = found.value is not None and (
            len(kept) == len(self._requirements) or _meets(found.policy, And((TRUE, *self._others(self._requirements))))
        )
        return _Optimum(found, limit, attained, known.proof & Proof(found.proof or Proof.EXACT), suffices)

    def _with_any_memory(self, questions: Questions, limit: Value, budget: Budget) -> Result:
        with suppress(LimitError):
            formula = self._without_the_bound(self._requirements)
            return questions.optimum(formula, self._goal, budget.steering_only(), _invisible_gap(limit))
        return Result()

    def _others(self, kept: Sequence[Formula]) -> list[Formula]:
        return [other for other in kept if other is not self._member]

    def _without_the_bound(self, kept: Sequence[Formula]) -> Formula:
        return And((self._occurrence.dropped(), *self._others(kept)))


def _best(questions: Questions, formula: Formula, goal: Goal, limit: Value, budget: Budget) -> Result:
    """Finds a policy for the formula, optimises from there, and bisects if the optimum stays out of reach."""
    before = budget.remaining
    if not isinstance(first := questions.ask(formula, budget), Solution):
        return Result("unsat", first.value) if isinstance(first, Proof) else Result()
    seconds = max(budget.remaining / 2.5, _QUESTIONS_FOR_AN_OPTIMUM * (before - budget.remaining))
    gap = _invisible_gap(limit) if len(questions.space) > _MOST_STATES_FOR_AN_EXACT_LIMIT else None
    result = questions.optimum(formula, goal, budget.at_most(seconds), gap, [first.weights])
    if result.value is None:
        result = _with_policy(Result(), questions.completed(first), goal)
    if result.attained is not None:
        return result
    return _bisected(questions, formula, goal, result, _tighter_limit(goal, limit, result)[0], budget.share(1.5))


def _bisected(
    questions: Questions, formula: Formula, goal: Goal, result: Result, limit: Value, budget: Budget
) -> Result:
    """An optimisation spends its work close to the limit. Quick questions half way to it improve a repair more."""

    def value_reached() -> Endpoint:
        assert result.value is not None
        return no_better(goal, result.value)

    bisection = Bisection(value_reached(), limit.lower if isinstance(limit, Algebraic) else limit, _half_way)
    for asked in bisection:
        if budget.is_spent:
            break
        found = questions.ask(And((formula, at_least_as_good(goal, asked))), budget.share(2).steering_only())
        if isinstance(found, Solution):
            result = _with_policy(result, questions.completed(found), goal)
            bisection.met = value_reached()
        elif found is Proof.EXACT:
            result = replace(result, bound=asked)
    return result


def _half_way(met: Endpoint, limit: Endpoint) -> Fraction | None:
    if isinstance(limit, float) or not is_loose(met, limit):
        return None
    low, high = sorted((met, limit))
    if low > 0 and high > _WIDE_RATIO * low:
        high = _WIDE_RATIO * low if isinstance(high, float) else low * isqrt(int(_WIDE_RATIO * high / low))
    return decimal_between(low, high, is_probability=False)


def _with_policy(result: Result, policy: Policy, goal: Goal) -> Result:
    value = Checker(policy).value_or_enclosure(goal.query, least=goal.maximise)
    return replace(result, policies=[policy], value=value)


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
