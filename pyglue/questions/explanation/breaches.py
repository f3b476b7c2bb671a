"""The states in which a nested bound is asked and fails."""

from dataclasses import replace
from fractions import Fraction

from pyglue.checker.checker import Checker
from pyglue.core.arrays import nearest_float
from pyglue.core.policy import Policy
from pyglue.logic.formulas import Formula
from pyglue.questions.explanation.dials import Dial
from pyglue.questions.explanation.findings import Breach
from pyglue.questions.explanation.questions import Questions
from pyglue.questions.explanation.subformulas import places_asked
from pyglue.questions.explanation.trouble import lost_states

_FAR = 10**6  # A threshold that is so many times milder stands for one that every value meets.


def breaches(
    questions: Questions, member: Formula, dial: Dial, winner: Policy | None, met: Fraction | None
) -> list[Breach]:
    """Lists the states that break the dial's bound under the winner, or else under all policies, the worst first.

    `member` is the requirement that holds the bound, and `met` the threshold that the winner meets.
    """
    mdp, occurrence = questions.space.mdp, dial.occurrence
    lost = lost_states(mdp, member, wanted := occurrence.wanted, questions.options, questions.progress)
    checker = Checker(policy := winner or Policy(mdp, None, {}))
    # With the original threshold, `places_asked` would not follow a run beyond its first violation.
    if met is None:
        met = dial.milder * (abs(dial.written) + 1) * _FAR if dial.end is None else dial.end + dial.milder
    asked = places_asked(policy, checker, occurrence.relaxed(met))[replace(occurrence.bound, bound=met)]
    if not winner:
        states = sorted((state for _, state in asked if state in lost), key=lost.__getitem__)
        return [Breach(mdp.names[state], None, None, True) for state in states]
    failing = [place for place, true in checker.truths(wanted, asked).items() if not true]
    values = checker.values_or_enclosures(wanted.query, failing)
    worst: dict[int, Breach] = {}
    for mode, state in sorted(failing, key=lambda place: -dial.milder * nearest_float(values[place])):
        worst.setdefault(state, Breach(mdp.names[state], policy.mode_name(mode), values[mode, state], state in lost))
    return list(worst.values())
