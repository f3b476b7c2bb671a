"""How far each bound in a conflict has to give way."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from math import isqrt

from pyglue.checker.checker import Checker
from pyglue.core.arrays import nearest_float
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Algebraic, Enclosure, Value
from pyglue.core.policy import Policy
from pyglue.core.proof import Proof
from pyglue.errors import LimitError
from pyglue.logic.formulas import TRUE, And, Comparison, Formula, Iff, Implies, Not, Or, Probability, Reward
from pyglue.questions.explanation.decimals import is_loose, is_narrow, roundings, shortest_between
from pyglue.questions.explanation.effort import share
from pyglue.questions.explanation.findings import Threshold
from pyglue.questions.explanation.polarity import Bound, is_conditional, occurrences, turned
from pyglue.questions.explanation.questions import Oracle, Questions
from pyglue.questions.optimisation import at_least_as_good, no_better
from pyglue.runtime.work import Budget
from pyglue.search.request import Goal
from pyglue.search.results import Result
from pyglue.search.search import Solution

_FINEST = Fraction(1, 10**9)
_FAR = 4
_QUESTIONS_FOR_AN_OPTIMUM = 8
_MOST_STATES_FOR_AN_EXACT_LIMIT = 2000
_MOST_PARTS = 8
"""In a large core it is better to finish the first bounds than to start them all."""


def nearest_thresholds(
    questions: Questions,
    oracle: Oracle,
    requirements: Sequence[Formula],
    core: Sequence[Formula],
    budget: Budget,
    freer: Questions | None = None,
) -> Iterator[Threshold]:
    """Each bound's optimum under all other requirements or, if those conflict too, under the rest of the core.

    `freer` is about any memory, and is asked where the repair stays loose.
    """
    members = [member for member in core if not is_conditional(member, questions.space.mdp.start)]
    bounds = [(member, bound, besides) for member in members for bound, besides in _demands(member)]
    for place, (member, bound, besides) in enumerate(bounds):
        allowed, result = share(budget, min(len(bounds) - place, _MOST_PARTS)), Result()
        goal, is_all = Goal(bound.query, bound.comparison.is_lower_bound), len(core) == len(requirements)
        everything = And((TRUE, *(other for other in requirements if other is not member)))
        limit: Value = bound.bound  # The conflict itself shows that no policy beats the threshold.
        attained, proof, suffices = None, Proof.EXACT, False
        # The core alone is the easier question, and its limit holds under all requirements too.
        for kept in [requirements] if is_all else [core, requirements]:
            others = [other for other in kept if other is not member]
            time = allowed if kept is requirements else share(allowed, 2)
            if bound is member and _asks_for_a_mere_chance(bound):
                is_met = oracle(others, time) == "yes"
                found = Result(value=bound.bound, bound=bound.bound, attained=True) if is_met else Result()
            else:
                found = _best(questions, And((TRUE, *besides, *others)), goal, limit, time)
            if found.value is None and kept is requirements and not is_all:
                break
            result, proof = found, proof & Proof(found.proof or Proof.EXACT)
            limit, attained = _limit(goal, limit, found)
            suffices = found.value is not None and (kept is requirements or _meets(found.policy, everything))
            if found.verdict == "unsat" or (suffices and attained):
                break
        if result.verdict == "unsat":
            continue
        with_memory = None
        if freer and attained is None and is_loose(result.value, limit):
            found = Result()
            with suppress(LimitError):
                found = freer.optimum(And((*besides, everything)), goal, allowed.steering_only(), _near(limit))
            if found.value is not None and _beats(goal, found.value, result.value):
                with_memory = _offered(bound, found.value, found.attained, questions.space.mdp)
            if suffices or is_all:
                limit, proof = (
                    _limit(goal, limit, replace(found, attained=None))[0],
                    proof & Proof(found.proof or Proof.EXACT),
                )
        repaired = None if result.value is None else _offered(bound, result.value, attained, questions.space.mdp)
        whole = repaired and suffices and _whole(requirements, member, bound, repaired, result.policy)
        yield Threshold(
            requirement=str(bound),
            value=result.value,
            bound=limit,
            attained=attained,
            repaired=str(repaired) if repaired else None,
            suffices=suffices,
            proof=proof,
            scope=questions.options.scope,
            is_lower_bound=goal.maximise,
            formula=str(whole) if whole else None,
            hopeless=not repaired and bool(attained),
            with_memory=str(with_memory) if with_memory else None,
        )


def _best(questions: Questions, formula: Formula, goal: Goal, limit: Value, budget: Budget) -> Result:
    """As far as the time allows. Some is left over if the optimum is out of reach."""
    before = budget.remaining
    if not isinstance(first := questions.ask(formula, budget), Solution):
        return Result("unsat", first.value) if isinstance(first, Proof) else Result()
    seconds = max(budget.remaining / 2.5, _QUESTIONS_FOR_AN_OPTIMUM * (before - budget.remaining))
    gap = _near(limit) if len(questions.space) > _MOST_STATES_FOR_AN_EXACT_LIMIT else None
    result = questions.optimum(formula, goal, Budget.of(min(seconds, budget.remaining)), gap, [first.weights])
    if result.value is None:
        result = _with_winner(Result(), questions.completed(first), goal)
    if result.attained is not None:
        return result
    # An optimisation spends its time at the limit. Short questions half way there do more for a repair.
    budget, aim = share(budget, 1.5), _limit(goal, limit, result)[0]
    while budget.remaining > 0 and result.value is not None and is_loose(result.value, aim):
        if (asked := _half_way(no_better(goal, result.value), aim)) is None:
            break
        wanted = And((formula, at_least_as_good(goal, asked)))
        if isinstance(found := questions.ask(wanted, replace(share(budget, 2), exhaustive=False)), Solution):
            result = _with_winner(result, questions.completed(found), goal)
            continue
        aim = asked
        if found is Proof.EXACT:
            result = replace(result, bound=asked)
    return result


def _with_winner(result: Result, policy: Policy, goal: Goal) -> Result:
    value = Checker(policy).value_or_enclosure(goal.query, least=goal.maximise)
    return replace(result, policies=[policy], value=value)


def _half_way(met: Fraction | float, aim: Value) -> Fraction | None:
    """By their ratio, where that is great."""
    if isinstance(aim, float):
        return None
    low, high = sorted((met, aim.lower if isinstance(aim, Algebraic) else aim))
    if low > 0 and high > _FAR * low:
        high = _FAR * low if isinstance(high, float) else low * isqrt(int(_FAR * high / low))
    if isinstance(low, float) or isinstance(high, float) or is_narrow(low, high, is_probability=False):
        return None
    return shortest_between(low, high)


def _near(limit: Value) -> Fraction:
    """A gap that a repair's three digits do not show."""
    return Fraction(min(abs(nearest_float(limit)), 1e9) or 1).limit_denominator(10**9) / 2000


def _beats(goal: Goal, value: Value | Enclosure, other: Value | Enclosure | None) -> bool:
    return other is None or (is_loose(other, value) and (nearest_float(value) > nearest_float(other)) == goal.maximise)


def is_vacuous(bound: Bound, mdp: Mdp) -> bool:
    """Whether every value meets it."""
    if isinstance(bound, Probability):
        return bound.comparison.holds(0, bound.bound) and bound.comparison.holds(1, bound.bound)
    is_met_by_0 = bound.comparison.is_lower_bound and bound.comparison.holds(0, bound.bound)
    return is_met_by_0 and not mdp.costs.can_be_negative(bound.name, bound.goal)


def _meets(policy: Policy | None, formula: Formula) -> bool:
    return policy is not None and Checker(policy).holds(formula)


def _limit(goal: Goal, known: Value, result: Result) -> tuple[Value, bool | None]:
    """The tighter of two values that no policy beats, and whether the result attains it."""
    sign = 1 if goal.maximise else -1
    if result.bound is not None and (
        result.attained or sign * nearest_float(result.bound) < sign * nearest_float(known)
    ):
        return result.bound, result.attained
    return known, True if result.value == known else result.attained if result.bound == known else None


def _offered(bound: Bound, value: Value | Enclosure, attained: bool | None, mdp: Mdp) -> Bound | None:
    repaired = _repaired(bound, value, mdp)
    return None if repaired and not attained and _is_negligible(repaired, bound) else repaired


def _is_negligible(repaired: Bound, bound: Bound) -> bool:
    """Whether a search that was cut short got no further than a millionth of the chance that was asked for."""
    easiest = 0 if bound.comparison.is_lower_bound else 1
    return isinstance(bound, Probability) and abs(repaired.bound - easiest) * 10**6 < abs(bound.bound - easiest)


def _repaired(bound: Bound, value: Value | Enclosure, mdp: Mdp) -> Bound | None:
    """The shortest decimal that the value meets and that adds at most a tenth to what has to be given up."""
    goal = Goal(bound.query, bound.comparison.is_lower_bound)
    if isinstance(safe := no_better(goal, value), float):
        return None
    exact = replace(bound, comparison=Comparison.GE if goal.maximise else Comparison.LE, bound=safe)
    if is_vacuous(exact, mdp):
        return None
    allowed = max(abs(safe - bound.bound) / 10, _FINEST * abs(safe))
    rounded = (replace(exact, bound=one) for one in roundings(safe, down=goal.maximise))
    if safe == bound.bound:
        return exact
    return next(one for one in rounded if abs(one.bound - safe) <= allowed and not is_vacuous(one, mdp))


def _whole(
    requirements: Sequence[Formula], member: Formula, bound: Bound, repaired: Bound, winner: Policy | None
) -> Formula | None:
    """The formula with the repair in the bound's place, if the winner satisfies it."""
    for one in occurrences(member):
        if not one.is_nested and one.bound in (bound, turned(bound)):
            changed = one.within(repaired if one.bound == bound else turned(repaired))
            parts = [changed if requirement is member else requirement for requirement in requirements]
            if _meets(winner, whole := And(tuple(parts)) if len(parts) > 1 else changed):
                return whole
    return None


def _asks_for_a_mere_chance(bound: Probability | Reward) -> bool:
    """Such a bound fails for one value only, so there is nothing to optimise."""
    easiest = 0 if bound.comparison.is_lower_bound else 1
    return isinstance(bound, Probability) and bound.comparison.strict and bound.bound == easiest


def _demands(formula: Formula) -> Iterator[tuple[Probability | Reward, tuple[Formula, ...]]]:
    """Each outermost bound, turned the way it is wanted, and what else it takes to make the formula true."""
    match formula:
        case Probability() | Reward():
            yield formula, ()
        case Not(Probability() | Reward() as bound):
            yield turned(bound), ()
        case And(operands):
            for place, operand in enumerate(operands):
                siblings = operands[:place] + operands[place + 1 :]
                yield from ((bound, besides + siblings) for bound, besides in _demands(operand))
        case Or(operands):
            for operand in operands:
                yield from _demands(operand)
        case Implies(left, right):
            yield from _demands(Or((Not(left), right)))
        case Iff(left, right):
            yield from _demands(Or((And((left, right)), And((Not(left), Not(right))))))
        case Not(Not(operand)):
            yield from _demands(operand)
        case Not(And(operands)):
            yield from _demands(Or(tuple(map(Not, operands))))
        case Not(Or(operands)):
            yield from _demands(And(tuple(map(Not, operands))))
        case Not(Implies(left, right)):
            yield from _demands(And((left, Not(right))))
        case Not(Iff(left, right)):
            yield from _demands(Iff(left, Not(right)))
