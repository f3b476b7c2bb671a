"""The rows of an experiment, as a table and as a page with a chart."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR
from math import inf

from pyglue.core.arrays import nearest_float
from pyglue.core.numbers import brief, percent
from pyglue.core.proof import Scope
from pyglue.core.ranges import show_constants
from pyglue.core.spelling import printable, read_number
from pyglue.questions.experiment import Row, Solved
from pyglue.search.request import Goal
from pyglue.search.results import Result
from pyglue.views.chart import Chart, Sample, chart_of_lines
from pyglue.views.text import mark, policies_meant

_WIDTHS = 7, 11, 15, 13
"""Rows are printed before the later ones are known, so the columns after the constants have fixed widths."""


@dataclass
class Experiment:
    """The outcome of `experiment`. Iterating gives the rows that were finished."""

    combinations: Sequence[Mapping[str, str]]
    question: Sequence[str] = ()
    """The objective and the formula, as the user wrote them."""
    is_search: bool = True
    goal: Goal | None = None
    """The objective of one row. All rows have its direction."""
    reason: str | None = None
    """Why some combinations have no row."""
    _rows: dict[int, Row] = field(default_factory=dict, init=False)

    @property
    def rows(self) -> list[Row]:
        return [self._rows[number] for number in sorted(self._rows)]

    def record(self, row: Row) -> None:
        self._rows[row.number] = row

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __repr__(self) -> str:
        ending = [f"unfinished: {self.reason}"] if self.reason else []
        return "\n".join([self.line(self.header), *(self.line(self.cells(row)) for row in self), *ending])

    @property
    def header(self) -> list[str]:
        optimum = ["value", "no policy beats", "gap"] if self.goal else []
        return [*self.combinations[0], *(["verdict", *optimum] if self.is_search else ["result"]), ""]

    def cells(self, row: Row) -> list[str]:
        result, remark = row.result, row.remark
        if isinstance(result, Result):
            own = [result.verdict, *(_optimum(result, self.goal) if self.goal else [])]
            # The further lines of a refusal point into the formula.
            remark = (result.reason or "").partition("\n")[0] if result.verdict == "unknown" else remark
        else:
            own = [("holds" if result else "fails") if isinstance(result, bool) else brief(result)]
        blanks = [""] * (len(self.header) - len(row.written) - len(own) - 1)
        return [*row.written.values(), *own, *blanks, remark]

    def line(self, cells: Sequence[str]) -> str:
        names = self.combinations[0]
        widths = [max(len(name), *(len(one[name]) for one in self.combinations)) for name in names]
        padded = map(str.ljust, map(printable, cells), [*widths, *_WIDTHS, 0])
        return f"  {'  '.join(padded)}".rstrip()

    def html(self) -> str:
        """The page of `--html`."""
        from pyglue.views.templating import TEMPLATES

        across = max(self.combinations[0], key=lambda name: len({one[name] for one in self.combinations}))
        is_yes_or_no = not self.goal and all(isinstance(row.result, Result | bool) for row in self)
        answers = ("unsat", "sat") if self.is_search else ("fails", "holds")
        return TEMPLATES.get_template("experiment.html").render(
            experiment=self,
            chart=self._chart(across, answers if is_yes_or_no else None),
            across=across,
            up="" if is_yes_or_no else self.question[0],
        )

    def _chart(self, across: str, answers: tuple[str, str] | None) -> Chart | None:
        """There is one line for each combination of the other constants."""
        lines: dict[str, list[Sample]] = {}
        for row in self:
            text, result = row.written[across], row.result
            x = float(text == "true") if text in ("true", "false") else nearest_float(read_number(text))
            if isinstance(result, Result) and result.verdict == "unknown":
                continue
            if not isinstance(result, Result):
                sample = Sample(x, float(result) if isinstance(result, bool) else result)
            elif answers:
                sample = Sample(x, float(result.verdict == "sat"))
            else:
                sample = Sample(x, result.value, is_proved=not result.is_gap_wide, bound=result.bound)
            others = {name: one for name, one in row.written.items() if name != across}
            lines.setdefault(show_constants(others), []).append(sample)
        return chart_of_lines({name: sorted(line, key=lambda one: one.x) for name, line in lines.items()}, answers)


def row_of(solved: Solved, combinations: Sequence[Mapping[str, str]]) -> Row:
    """Its remark says which policies its claim is about, and whether its policy comes from another row."""
    result, remarks = solved.result, []
    if result.verdict == "unsat":
        remarks.append(f"no {policies_meant('policy', result.scope, solved.request, solved.mdp)}{mark(result.proof)}")
    elif result.bound is not None and result.scope is not Scope.ANY_MEMORY:
        remarks.append(f"among {policies_meant('policies', result.scope, solved.request, solved.mdp)}")
    if solved.lender is not None:
        remarks.append(f"with the policy found for {show_constants(combinations[solved.lender])}")
    return Row(solved.number, combinations[solved.number], result, "; ".join(remarks))


def _optimum(result: Result, goal: Goal) -> list[str]:
    if result.value is None:
        return []
    if result.bound is None or result.gap is None:
        return [brief(result.value)]
    trust = mark(result.bound_proof)
    if result.attained:
        return [brief(result.value), brief(result.value), f"optimal{trust}"]
    # The bound is rounded away from the value, so that it stays true.
    bound = brief(result.bound, ROUND_CEILING if goal.maximise else ROUND_FLOOR)
    return [brief(result.value), bound, ("wide" if result.gap == inf else percent(result.gap)) + trust]
