"""How far a bound inside another must be weakened before a policy exists, and the states that violate it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import count

from pyglue.checker.checker import Checker
from pyglue.core.arrays import nearest_float
from pyglue.core.bisection import Bisection, Endpoint
from pyglue.core.policy import Policy
from pyglue.core.proof import Open, Proof
from pyglue.logic.formulas import TRUE, Comparison, Formula, Not, Reward, is_share
from pyglue.logic.reward_kinds import infinite
from pyglue.questions.explanation.decimals import decimal_between, shortest_between
from pyglue.questions.explanation.findings import Breach, Threshold
from pyglue.questions.explanation.polarity import Occurrence, conjunction_with, is_conditional, occurrences
from pyglue.questions.explanation.questions import Questions
from pyglue.questions.explanation.repairs import is_vacuous
from pyglue.questions.explanation.subformulas import places_asked
from pyglue.questions.explanation.trouble import lost_states
from pyglue.runtime.work import Budget
from pyglue.search.search import Solution

_STRIDE = 1000
"""Ever milder thresholds are tried on a winner until it meets one. Each is milder than the last by this factor."""
_MOST_BREACHES = 500


def nested_thresholds(
    questions: Questions, requirements: Sequence[Formula], core: Sequence[Formula], budget: Budget
) -> Iterator[Threshold]:
    """Weakens each nested bound under all other requirements. If no threshold helps, only the core is kept."""
    # Under `<=>` a bound is wanted both ways, so no threshold of it is weaker than another.
    signed = [(member, one) for member in core for one in occurrences(member) if one.sign]
    start = questions.space.mdp.start
    nested = [(member, one) for member, one in signed if one.is_nested or is_conditional(member, start)]
    for place, (member, occurrence) in enumerate(nested):
        allowed = budget.share(len(nested) - place)
        for kept in [requirements, core] if len(core) < len(requirements) else [requirements]:
            weakening = _NestedWeakening(questions, occurrence, member, kept)
            if weakening.run(allowed if kept is core or len(core) == len(requirements) else allowed.share(1.5)):
                break
        yield weakening.threshold(is_whole=kept is requirements)


class _NestedWeakening:
    """The questions about one nested bound. No policy meets the threshold `_missed`, and `_winner` meets `_met`."""

    def __init__(self, questions: Questions, occurrence: Occurrence, member: Formula, kept: Sequence[Formula]) -> None:
        self._questions, self._occurrence, self._member, self._kept = questions, occurrence, member, kept
        self._wanted = wanted = occurrence.wanted
        self._between = partial(decimal_between, is_probability=is_share(wanted))
        self._milder = -1 if wanted.comparison.is_lower_bound else 1
        """The direction in which a threshold asks for less."""
        self._proof = Proof.EXACT
        self._missed = self._met = wanted.bound
        self._winner: Policy | None = None
        self._is_hopeless = False
        self._end = self._end_of_the_scale()

    def _end_of_the_scale(self) -> Fraction | None:
        """The threshold at which the bound asks for nothing. None if there is always a milder one."""
        wanted, is_lower = self._wanted, self._wanted.comparison.is_lower_bound
        if is_share(wanted):
            return Fraction(not is_lower)
        is_natural = is_lower and is_vacuous(replace(wanted, bound=Fraction(-1)), self._questions.space.mdp)
        return Fraction(0) if is_natural else None

    def _mildest(self) -> Formula:
        """A formula that holds if and only if some threshold is met, other than one that every value meets."""
        wanted, is_lower = self._wanted, self._wanted.comparison.is_lower_bound
        if self._end is not None:
            return replace(wanted, comparison=Comparison.GT if is_lower else Comparison.LT, bound=self._end)
        assert isinstance(wanted, Reward)
        if self._questions.space.mdp.costs.infinity(wanted.name, wanted.goal) == self._milder:
            return Not(infinite(wanted.query, self._milder))
        return TRUE

    def _milder_thresholds(self) -> Iterator[Fraction]:
        sign, missed = self._milder, self._missed
        for power in count(1):
            factor = _STRIDE**power
            if self._end is None:
                yield missed + sign * (abs(missed) or 1) * factor
            else:
                yield shortest_between(*sorted((self._end, self._end + (missed - self._end) / factor)))

    def run(self, budget: Budget) -> bool:
        """Returns whether some threshold helps."""
        if self._end == self._missed:
            self._is_hopeless = True
            return False
        mildest = self._with(self._occurrence.demanding(self._mildest()))
        # Without the bound the search is far easier, and its winner is likely to meet some threshold.
        found = self._questions.ask(self._with(self._occurrence.dropped()), budget.share(2))
        if isinstance(found, Open) or (
            isinstance(found, Solution) and not Checker(self._questions.completed(found)).holds(mildest)
        ):
            found = self._questions.ask(mildest, budget.share(1.25))
        if isinstance(found, Proof):
            self._is_hopeless, self._proof = True, found
            self._missed = self._missed if self._end is None else self._end
        if not isinstance(found, Solution):
            return False
        self._bisect(self._questions.completed(found), budget)
        return True

    def _bisect(self, winner: Policy, budget: Budget) -> None:
        # The policy has finitely many states, so it meets some threshold that still demands something.
        checker = Checker(winner)
        mild = next(one for one in self._milder_thresholds() if checker.holds(self._formula(one)))
        self._winner, self._met = winner, self._hardest_met(checker, mild, self._missed, budget)
        bisection = Bisection(self._met, self._missed, self._between)
        for asked in bisection:
            if budget.is_spent:
                break
            found = self._questions.ask(self._formula(asked), budget.share(3))
            if isinstance(found, Solution):
                self._winner = self._questions.completed(found)
                bisection.met = self._met = self._hardest_met(Checker(self._winner), asked, bisection.limit, budget)
            elif isinstance(found, Proof):
                self._missed, self._proof = asked, self._proof & found

    def _hardest_met(self, checker: Checker, met: Fraction, limit: Endpoint, budget: Budget) -> Fraction:
        """A policy often meets a harder threshold than it was asked to, and checking is far cheaper than searching."""
        bisection = Bisection(met, limit, self._between)
        for asked in bisection:
            if budget.is_spent:
                break
            if checker.holds(self._formula(asked)):
                bisection.met = met = asked
        return met

    def _formula(self, threshold: Fraction) -> Formula:
        return self._with(self._occurrence.relaxed(threshold))

    def _with(self, member: Formula) -> Formula:
        return conjunction_with(self._kept, self._member, member)

    def threshold(self, *, is_whole: bool) -> Threshold:
        helps, breaches = self._winner is not None, self._breaches()
        return Threshold(
            requirement=str(self._wanted),
            value=self._met if helps else None,
            bound=self._missed,
            attained=None,
            repaired=str(replace(self._wanted, bound=self._met)) if helps else None,
            suffices=helps and is_whole,
            proof=self._proof,
            scope=self._questions.options.scope,
            is_lower_bound=self._wanted.comparison.is_lower_bound,
            formula=str(self._formula(self._met)) if helps and is_whole else None,
            hopeless=self._is_hopeless,
            inside=str(self._member),
            states=breaches[:_MOST_BREACHES],
            omitted=max(len(breaches) - _MOST_BREACHES, 0),
        )

    def _breaches(self) -> list[Breach]:
        """Lists the states that violate the bound under the policy found, or else under all policies, worst first."""
        mdp, wanted = self._questions.space.mdp, self._wanted
        lost = lost_states(mdp, self._member, wanted, self._questions.options, self._questions.progress)
        checker = Checker(policy := self._winner or Policy(mdp, None, {}))
        # With the original threshold, `places_asked` would not follow a run beyond its first violation.
        lenient = self._met if self._winner else self._beyond_all_values()
        places = places_asked(policy, checker, self._occurrence.relaxed(lenient))
        asked = places[replace(self._occurrence.bound, bound=lenient)]
        if not self._winner:
            states = sorted((state for _, state in asked if state in lost), key=lost.__getitem__)
            return [Breach(mdp.names[state], None, None, True) for state in states]
        failing = [place for place, true in checker.truths(wanted, asked).items() if not true]
        values = checker.values_or_enclosures(wanted.query, failing)
        worst: dict[int, Breach] = {}
        for mode, state in sorted(failing, key=lambda place: -self._milder * nearest_float(values[place])):
            worst.setdefault(
                state, Breach(mdp.names[state], policy.mode_name(mode), values[mode, state], state in lost)
            )
        return list(worst.values())

    def _beyond_all_values(self) -> Fraction:
        sign = self._milder
        return self._end + sign if self._end is not None else sign * (abs(self._missed) + 1) * _STRIDE**2
