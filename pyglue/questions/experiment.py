"""One question for many values of its constants. The rows that share a model lend each other their policies."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from pyglue.checker.checker import Checker
from pyglue.core.derived import carried_over
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Enclosure, Value
from pyglue.core.ranges import scalar
from pyglue.logic.expressions import Scalar
from pyglue.questions.calculation import Answer
from pyglue.questions.synthesis import synthesise
from pyglue.runtime.progress import Progress
from pyglue.search.request import DEFAULT_GAP, Request, no_better
from pyglue.search.results import Event, Finished, Improved, Result, achieved


@dataclass(frozen=True)
class Row:
    """The answer for one combination of the constants."""

    number: int
    """Its place among the combinations, from 0. A later row with the same number replaces this one."""
    written: Mapping[str, str]
    """The constants that vary, as text."""
    result: Result | Answer
    """What `solve` or `check` gives for them."""
    remark: str = ""

    @property
    def constants(self) -> dict[str, Scalar]:
        return {name: scalar(name, text) for name, text in self.written.items()}

    @property
    def value(self) -> Value | Enclosure | bool | None:
        return self.result.value if isinstance(self.result, Result) else self.result


def by_model(rows: Sequence[Mapping[str, str]], of_formulas: Collection[str]) -> list[tuple[dict[str, str], list[int]]]:
    """Each combination of the model's constants, with the numbers of its rows."""
    groups: dict[tuple[tuple[str, str], ...], list[int]] = {}
    for number, row in enumerate(rows):
        groups.setdefault(tuple(item for item in row.items() if item[0] not in of_formulas), []).append(number)
    return [(dict(constants), numbers) for constants, numbers in groups.items()]


@dataclass
class Solved:
    """The search for one row."""

    number: int
    mdp: Mdp
    request: Request
    events: list[Event] = field(default_factory=list)
    result: Result = field(default_factory=Result)
    lender: int | None = None
    """The row whose policy has replaced the one that this search found."""

    def record(self, event: Event) -> Event:
        self.events.append(event)
        self.result.record(event)
        return event

    @property
    def merit(self) -> Fraction | float:
        assert self.request.goal and self.result.value is not None
        return (1 if self.request.goal.maximise else -1) * no_better(self.request.goal, self.result.value)

    @property
    def may_borrow(self) -> bool:
        """Whether the search has stopped short of the optimum, and the checker alone can judge another policy."""
        request, result = self.request, self.result
        is_short = result.value is not None and (result.gap is None or result.gap > DEFAULT_GAP)
        return is_short and not (request.options.rules or request.tree or request.most_modes)


class Series:
    """The searches on one model."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._done = progress, list[Solved]()

    def events(self, row: Solved) -> Iterator[Event]:
        """Searches with the last policy as the first try, and records each event in the row."""
        policies = [other.result.policy for other in self._peers(row) if other.result.policy]
        for event in synthesise(row.mdp, replace(row.request, known=policies[-1:]), self._progress):
            if isinstance(event, Finished):
                yield from map(row.record, self._borrowed(row, self._peers(row)))
            yield row.record(event)
        self._done.append(row)

    def improved_by(self, latest: Solved) -> Iterator[Solved]:
        """The earlier rows that take the latest policy, since it satisfies their formula too and is better."""
        for row in self._peers(latest):
            if row is not latest and (events := self._borrowed(row, [latest])):
                row.events[-1:-1] = events
                for event in events:
                    row.result.record(event)
                yield row

    def _peers(self, row: Solved) -> list[Solved]:
        """A filter may have given a row's model other states, or another start."""
        return [one for one in self._done if one.mdp.choices is row.mdp.choices and one.mdp.initial == row.mdp.initial]

    def _borrowed(self, row: Solved, others: Sequence[Solved]) -> list[Event]:
        """The events that give the row the best of the others' policies that beats its own, if there is one."""
        if not (goal := row.request.goal) or not row.may_borrow:
            return []
        rivals = [other for other in others if other.request.goal == goal and other.result.value is not None]
        for other in sorted(rivals, key=lambda other: other.merit, reverse=True):
            assert other.result.policy and other.result.value is not None
            if other.merit <= row.merit:
                break
            with self._progress.phase("checking"):
                checker = Checker(policy := carried_over(other.result.policy, row.mdp))
                if not checker.holds(row.request.formula) or checker.left_out:
                    continue
            row.lender = other.number if other.lender is None else other.lender
            return [Improved(policy, other.result.value), achieved(checker, row.request.formula, self._progress)]
        return []
