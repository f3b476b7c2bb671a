"""Which repairs of a conflict are sought, in which order, and with how much work."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from pyglue.core.proof import Scope
from pyglue.logic.formulas import TRUE, And, Formula, has_nested_bounds
from pyglue.questions.explanation.breaches import breaches
from pyglue.questions.explanation.decimals import is_loose
from pyglue.questions.explanation.dials import Dial, dials
from pyglue.questions.explanation.findings import Threshold
from pyglue.questions.explanation.polarity import Occurrence, demands, is_conditional
from pyglue.questions.explanation.questions import Oracle, Questions
from pyglue.questions.explanation.thresholds import BestThreshold
from pyglue.questions.explanation.weakening import Weakening, with_setting
from pyglue.runtime.work import Budget

_MOST_SHARES = 8
"""The work left is split into at most this many shares, since finishing some repairs is better than starting all."""
_MOST_BREACHES = 500


class Repairs:
    """The threshold of an outermost bound is optimised. Every other dial, and several together, are bisected."""

    def __init__(
        self,
        questions: Questions,
        oracle: Oracle,
        requirements: Sequence[Formula],
        core: Sequence[Formula],
        scope: Scope,
        with_memory: Questions | None,
    ) -> None:
        """`scope` is that of the core. `with_memory` may find a closer repair where one is loose."""
        self._questions, self._oracle, self._with_memory = questions, oracle, with_memory
        self._requirements, self._core, self._scope = requirements, core, scope
        self._formula = And(tuple(requirements))
        self._dials = list(dials(self._formula, questions.space.mdp))
        self._fall_short: list[Dial] = []
        """The dials of the core that cannot mend the whole formula alone."""

    def found(self, budget: Budget) -> Iterator[Threshold]:
        start = self._questions.space.mdp.start
        outer = [(one, bound) for one in self._core if not is_conditional(one, start) for bound in demands(one)]
        turned = [dial for dial in self._dials if self._member(dial) in self._core and not self._is_optimised(dial)]
        # People give way on a cost or a deadline sooner than on how surely a promise is kept, so that comes last.
        tasks: list[Callable[[Budget], Threshold | None]] = [
            *(partial(self._optimised, *one, budget) for one in outer if not has_nested_bounds(one[1].bound)),
            *(partial(self._alone, dial) for dial in turned),
            *(partial(self._optimised, *one, None) for one in outer if has_nested_bounds(one[1].bound)),
        ]
        for place, task in enumerate(tasks):
            if threshold := task(budget.share(min(len(tasks) - place + len(self._groups()), _MOST_SHARES))):
                yield threshold
        for place, group in enumerate(groups := self._groups()):
            if threshold := self._together(group, budget.share(len(groups) - place)):
                yield threshold

    def _member(self, dial: Dial) -> Formula:
        return self._requirements[dial.place[0]]

    def _is_inside(self, dial: Dial) -> bool:
        return dial.occurrence.is_nested or is_conditional(self._member(dial), self._questions.space.mdp.start)

    def _is_optimised(self, dial: Dial) -> bool:
        return dial.kind == "threshold" and not self._is_inside(dial)

    def _optimised(self, member: Formula, bound: Occurrence, whole: Budget | None, budget: Budget) -> Threshold | None:
        """If the `whole` budget is given, a good policy may take half of it."""
        best = BestThreshold(self._questions, self._oracle, self._requirements, member, bound)
        at_most = whole.at_most(max(whole.remaining / 2, budget.remaining)) if whole else budget
        threshold = best.threshold(self._core, self._scope, self._with_memory, budget, at_most)
        if not threshold or _falls_short(threshold):
            place = (self._requirements.index(member), *bound.place)
            self._fall_short += [dial for dial in self._dials if dial.place == place]
        return threshold

    def _alone(self, dial: Dial, budget: Budget) -> Threshold:
        """Turns the dial under all other requirements. If that does not help, only the core is kept."""
        has_others = len(self._core) < len(self._requirements)
        weakening = Weakening(self._questions, self._formula, [dial])
        suffices = weakening.run(budget.share(1.5) if has_others else budget)
        if has_others and not suffices:
            core = And(tuple(one if one in self._core else TRUE for one in self._requirements))
            (weakening := Weakening(self._questions, core, [dial])).run(budget)
        met, missed = weakening.met.get(dial), weakening.missed[dial]
        if met is None:
            may_be_closer = not weakening.is_hopeless and (budget.is_spent or not weakening.is_settled)
        else:
            may_be_closer = is_loose(met, missed) and dial.between(met, missed) is not None
        threshold = replace(
            self._change(weakening, dial, suffices),
            bound=missed,
            is_missed=True,
            is_loose=may_be_closer,
            hopeless=weakening.is_hopeless,
        )
        if _falls_short(threshold):
            self._fall_short.append(dial)
        if dial.kind != "threshold":
            return threshold
        states = breaches(self._questions, self._member(dial), dial, weakening.winner, met)
        return replace(threshold, states=states[:_MOST_BREACHES], omitted=max(len(states) - _MOST_BREACHES, 0))

    def _groups(self) -> list[list[Dial]]:
        """The thresholds, and the deadlines and budgets, that do not help alone but might together."""
        short = [dial for dial in self._dials if dial in self._fall_short or self._member(dial) not in self._core]
        free = [dial for dial in short if dial.written != dial.end]
        groups = [[dial for dial in free if (dial.kind == "threshold") == wanted] for wanted in (True, False)]
        return [group for group in groups if len(group) > 1 and any(dial in self._fall_short for dial in group)]

    def _together(self, group: Sequence[Dial], budget: Budget) -> Threshold | None:
        if not (weakening := Weakening(self._questions, self._formula, group)).run(budget):
            return None
        parts = [self._change(weakening, dial, suffices=False) for dial in weakening.met]
        changes = dict.fromkeys((part.requirement, str(part.repaired)) for part in parts)
        return replace(
            self._change(weakening, next(iter(weakening.met)), suffices=True),
            requirement=" & ".join(old for old, _ in changes),
            repaired=" & ".join(new for _, new in changes),
            value=None,
            inside=None,
            is_loose=not weakening.is_settled,
            parts=parts,
        )

    def _change(self, weakening: Weakening, dial: Dial, suffices: bool) -> Threshold:
        met, whole = weakening.met.get(dial), with_setting(self._formula, weakening.met)
        assert isinstance(whole, And)
        return Threshold(
            requirement=str(dial.occurrence.wanted),
            value=met,
            bound=None,
            attained=None,
            repaired=None if met is None else dial.reworded(whole),
            suffices=suffices,
            proof=weakening.proof,
            scope=self._scope & weakening.scope,
            is_lower_bound=dial.milder < 0,
            formula=str(whole if len(whole.operands) > 1 else whole.operands[0]) if suffices else None,
            inside=str(self._member(dial)) if self._is_inside(dial) else None,
            kind=dial.kind,
        )


def _falls_short(threshold: Threshold) -> bool:
    return threshold.hopeless or (threshold.repaired is not None and not threshold.suffices)
