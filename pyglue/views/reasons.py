"""The sentences and the table that say why a policy takes an action in a state, or why not."""

import math
from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR
from fractions import Fraction
from itertools import pairwise, starmap

from pyglue.core.arrays import nearest_float
from pyglue.core.display import counted, place_name
from pyglue.core.numbers import Enclosure, Value, brief
from pyglue.questions.explanation.findings import ActionValues, Duty, FailingRun, Leeway, Use, Why
from pyglue.views.text import mark

_ENDS_OF_A_RUN = 3
_MOST_ACTIONS_ACROSS = 6
_MOST_REASONS = 4
_FEW_VARIABLES = 3


def listed(names: Sequence[str], most: int = 3) -> str:
    names = [*names[:most], f"{len(names) - most} more"] if len(names) > most + 1 else names
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def question(why: Why) -> str:
    taken, place = [one.action for one in why.actions if one.share != 0], place_name(why.state, why.mode)
    if why.focus:
        return f"Why not {why.focus} in {place}?"
    return f"Why {listed(taken)} in {place}?" if why.is_listed else f"What to do in {place}?"


def reasons(why: Why) -> Iterator[str]:
    if len(why.actions) == 1:
        yield "It is the only action here."
        return
    if not why.is_listed:
        yield "The policy names no action here, so all count as equally likely."

    telling = [duty for duty in why.duties if not duty.is_over and _spread(why, duty) > 0]
    if not telling:
        yield "Taken once, every action here does equally well for the formula."
    if not why.focus and len({_ranked(_taken(why), duty)[0].action for duty in telling if _taken(why)}) > 1:
        yield "The policy mixes its actions, which serve different bounds."
    for duty in sorted(telling, key=lambda duty: -_spread(why, duty))[:_MOST_REASONS]:
        always = " if always taken here," if duty.bound in why.actions[0].lasting_values else ""
        yield f"For {duty.bound},{always} {_comparison(why, duty)}."
    timed = sorted((one for one in why.actions if isinstance(one.steps, Fraction | Enclosure)), key=_steps)
    quickest = [one.action for one in timed if f"{_steps(one):.4g}" == f"{_steps(timed[0]):.4g}"]
    if not why.focus and len(quickest) < len(timed):
        verb = "are" if len(quickest) > 1 else "is"
        yield f"Of the actions that are sure to reach the goal, {listed(quickest)} {verb} the quickest."


def _steps(one: ActionValues) -> float:
    return nearest_float(one.steps)


def _worth(one: ActionValues, duty: Duty) -> Value | Enclosure:
    return (one.values | one.owed_values | one.lasting_values)[duty.bound]


def _spread(why: Why, duty: Duty) -> float:
    """How much the actions differ, relative to the greatest value; 0 if that would not show."""
    if len({brief(_worth(one, duty)).lstrip("~") for one in why.actions}) == 1:
        return 0
    values = [nearest_float(_worth(one, duty)) for one in why.actions]
    return 2 if math.isinf(most := max(map(abs, values))) else (max(values) - min(values)) / (most or 1)


def _taken(why: Why) -> list[ActionValues]:
    return [one for one in why.actions if one.share != 0] if why.is_listed else []


def _ranked(actions: Sequence[ActionValues], duty: Duty) -> list[ActionValues]:
    """Sorts the actions by their value for the bound, the best first."""
    return sorted(actions, key=lambda one: nearest_float(_worth(one, duty)) * (-1 if duty.wants_more else 1))


def _comparison(why: Why, duty: Duty) -> str:
    def shown(one: ActionValues) -> str:
        return brief(_worth(one, duty))

    def named(one: ActionValues) -> str:
        return f"{one.action} ({shown(one)})"

    def compared(one: ActionValues, other: ActionValues) -> str:
        order = "better than" if _ranked([one, other], duty)[0] is one else "worse than"
        owner = "the policy's " if other in taken and one not in taken else ""
        return f"{named(one)} is {'as good as' if shown(one) == shown(other) else order} {owner}{named(other)}"

    (best, *_, worst), taken = _ranked(why.actions, duty), _ranked(_taken(why), duty)
    if focus := next((one for one in why.actions if one.action == why.focus), None):
        rivals = [one for one in [*taken, best, worst] if one is not focus]
        return compared(focus, rivals[0])
    if not taken:
        return f"{named(best)} is best and {named(worst)} is worst"
    if shown(taken[0]) != shown(taken[-1]):
        return compared(taken[0], taken[-1])
    if shown(taken[0]) == shown(best):
        return f"no action beats {listed([one.action for one in taken])} ({shown(best)}); the worst is {named(worst)}"
    return compared(best, taken[0])


def value_table(why: Why) -> tuple[list[str], list[list[str]]]:
    """The actions stand side by side, unless they are many."""
    actions = why.actions
    lines = [["action", *(one.action for one in actions)]]
    if why.is_listed:
        lines.append(["the policy takes it", *(_often(one.share) for one in actions)])
    for bound in actions[0].values:
        lines.append([bound, *(brief(one.values[bound]) for one in actions)])
        if bound in actions[0].owed_values:
            lines.append(["  what is left of it", *(brief(one.owed_values[bound]) for one in actions)])
        if bound in actions[0].lasting_values:
            lines.append(["  if always taken here", *(brief(one.lasting_values[bound]) for one in actions)])
    if actions[0].steps is not None:
        steps = ("-" if one.steps in (None, math.inf) else f"{_steps(one):.4g}" for one in actions)
        lines.append(["expected steps to the goal", *steps])
    header, *rows = lines if len(actions) <= _MOST_ACTIONS_ACROSS else map(list, zip(*lines, strict=True))
    return header, rows


def _often(share: Value) -> str:
    return "always" if share == 1 else "never" if share == 0 else brief(share, digits=3)


def circumstances(why: Why) -> Iterator[str]:
    yield "Each value counts from this state on, if the action is taken once and the policy is followed after."
    if why.visit is None:
        yield "The policy never comes here."
    elif why.steps == 0:
        yield "A run starts here."
    elif why.visit == 0:
        yield "The policy comes here only when all is won or lost."
    else:
        chance, aside = brief(why.visit, digits=3), "" if why.mode is None else " (in some mode)"
        way = counted(why.steps or 0, "step")
        yield f"The policy comes to this state{aside} with probability {chance}. The likeliest way takes {way}."
    duties = why.duties if why.visit is not None else []
    for words, kind in [
        ("Still owed", [duty for duty in duties if duty.wants_more and not duty.is_reward]),
        ("Still to be avoided", [duty for duty in duties if not duty.wants_more and not duty.is_reward]),
        ("Rewards count until this is met", [duty for duty in duties if duty.is_reward]),
    ]:
        if owed := dict.fromkeys(duty.owes for duty in kind if duty.owes):
            yield f"{words}: {'; '.join(owed)}"
    for duty in duties:
        if duty.is_over:
            outcome = "has stopped counting" if duty.is_reward else "is already won"
            outcome = outcome if duty.is_met == (duty.wants_more or duty.is_reward) else "is already lost"
            yield f"On that way {duty.bound} {outcome}."
    for run in why.runs:
        yield from _run(run, why)
    if why.omitted:
        yield f"{why.omitted} more states or modes fit; name one to see it."


def _run(run: FailingRun, why: Why) -> Iterator[str]:
    if not run.steps:
        yield f"From here, {run.bound} is lost under this policy."
        return
    shown, skipped = run.steps, len(run.steps) - 2 * _ENDS_OF_A_RUN + 1
    if skipped > 1:
        shown = [*shown[:_ENDS_OF_A_RUN], *shown[1 - _ENDS_OF_A_RUN :]]
    names = [*(step.state for step in shown), run.end]
    *states, end = names[0], *starmap(_changes, pairwise(names))
    steps = [f"{state} -{step.action}->" for state, step in zip(states, shown, strict=True)]
    if skipped > 1:
        steps.insert(_ENDS_OF_A_RUN, f"... {skipped} more steps ...")
    chance = f"(probability {run.probability:.3g})" if run.probability else "(very unlikely)"
    if run.deviation and not why.focus:
        yield f"No run of the policy fails {run.bound} from here. After {run.deviation}, this one does {chance}:"
    else:
        yield f"The likeliest run that fails {run.bound} {chance}:"
    yield f"  {' '.join(steps)} {end}, and then it is lost"


def _changes(before: str, after: str) -> str:
    """Shortens a long valuation to the variables that have changed."""
    old, new = before.split(","), after.split(",")
    if len(new) <= _FEW_VARIABLES or not all("=" in part for part in new):
        return after
    return ",".join(part for part in new if part not in old) or "the same"


def leeway_sentences(use: Use, leeway: Leeway) -> Iterator[str]:
    """What a checked policy shows is rounded down, and what is proved of all policies is rounded up."""
    winner, visit = "A policy that satisfies the formula", brief(leeway.visit, ROUND_FLOOR, 3)
    action, none = use.action, f"None {'without memory' if use.mode is None else 'with this memory'}"
    if leeway.reached < 1:
        yield f"{winner} can take {action} here with probability {brief(leeway.reached, ROUND_FLOOR, 3)} (checked)."
        if leeway.refuted is None:
            yield "How much more is possible was not settled."
        else:
            limit = (
                "always take it" if leeway.refuted == 1 else f"give it {brief(leeway.refuted, ROUND_CEILING)} or more"
            )
            yield f"{none} can {limit} (proved){mark(leeway.proof)}."
    elif leeway.most_visit == 0:
        yield f"{winner} can always take {action} here, by never coming here while it matters (checked)."
        yield f"{none} can do so in another way (proved){mark(leeway.proof)}."
    else:
        comes = "never comes here while it matters" if leeway.visit == 0 else f"comes here with probability {visit}"
        yield f"{winner} can always take {action} here: one does, and {comes} (checked)."
        if leeway.most_visit is not None and leeway.most_visit != 1:
            most = brief(leeway.most_visit, ROUND_CEILING, 3)
            yield f"{none} that always takes it comes here more often than {most} (proved){mark(leeway.proof)}."
