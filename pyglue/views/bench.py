"""A comparison of solvers as a table that grows row by row, and as a cactus plot."""

from collections.abc import Iterable, Sequence
from itertools import cycle
from math import ceil, floor, log10

from pyglue.core.display import counted
from pyglue.programs.comparison import ProgramComparison, SolverRun
from pyglue.questions.corpus import REMEDY, Corpus
from pyglue.views.templating import TEMPLATES

_CELL = len("infeasible  10.000 s WRONG")
_LEFT, _RIGHT, _TOP, _BOTTOM = 76, 620, 48, 400
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKS = ("M0,-4a4,4 0 1 0 .01,0z", "M-3.5,-3.5h7v7h-7z", "M0,-5l4.5,8h-9z", "M0,-5l5,5l-5,5l-5,-5z")
_SHORTEST_SECONDS = 1e-4


class SolverTable:
    """The widths are fixed beforehand, since a row is printed before the next is known."""

    def __init__(self, solvers: Sequence[str]) -> None:
        self.rows: list[ProgramComparison] = []
        self._solvers = solvers
        self._widths = [len("answer set"), len("variables"), len("infeasible"), *(max(_CELL, len(s)) for s in solvers)]
        self._failures: set[tuple[str, str]] = set()

    def add(self, row: ProgramComparison) -> str:
        """Its text, with the header before the first and each new failure after it."""
        lines = [] if self.rows else [self._line(["answer set", "variables", "exact", *self._solvers])]
        self.rows.append(row)
        lines.append(self._line([row.index, row.variables, row.exact, *(_cell(run, row.exact) for run in row.runs)]))
        for run in row.runs:
            if run.failed and (run.solver, run.reason) not in self._failures:
                self._failures.add((run.solver, run.reason))
                lines.append(f"    {run.solver} failed: {run.reason}")
        return "\n".join(lines)

    def totals(self) -> str:
        if not self.rows:
            return ""
        columns = _columns(self.rows)
        totals = {
            "solved": [f"{sum(run.solved for run in runs)} of {len(runs)}" for runs in columns],
            "wrong": [str(sum(run.disagrees for run in runs)) for runs in columns],
            "time": [f"{sum(run.seconds for run in runs):.3f} s" for runs in columns],
        }
        lines = [self._line([name, "", "", *cells]) for name, cells in totals.items()]
        if any(_is_excused(run, row.exact) for row in self.rows for run in row.runs):
            lines.append("  * not counted as wrong: it may hold within 1e-6, or with a probability of 0")
        return "\n".join(lines)

    def _line(self, cells: Iterable[object]) -> str:
        return "  " + "  ".join(map(str.ljust, map(str, cells), self._widths)).rstrip()


def _columns(rows: Sequence[ProgramComparison]) -> list[tuple[SolverRun, ...]]:
    return list(zip(*(row.runs for row in rows), strict=True))


def _is_excused(run: SolverRun, exact: str) -> bool:
    return (run.verdict, exact) == ("feasible", "infeasible") and not run.disagrees


def _cell(run: SolverRun, exact: str) -> str:
    verdict = "failed" if run.failed else f"{run.verdict}*" if _is_excused(run, exact) else run.verdict
    return f"{verdict:10} {run.seconds:7.3f} s" + (" WRONG" if run.disagrees else " local" if run.local else "")


def scan_line(corpus: Corpus) -> str:
    """How the programs were chosen, and why there are not more."""
    if corpus.obstacle:
        return f"no program for a solver: {corpus.obstacle}"
    line = f"{counted(corpus.chosen, 'program')} from {counted(corpus.scanned, 'answer set')}"
    skipped = {"trivial": corpus.trivial, "repeated": corpus.repeated}
    if any(skipped.values()):
        line += f" (skipped: {', '.join(f'{count} {kind}' for kind, count in skipped.items() if count)})"
    if corpus.is_exhausted:
        return f"{line}; the problem has no more"
    if corpus.is_complete:
        return line
    return f"{line}; {corpus.patience:g} s of work brought no further one. Raise --patience, {REMEDY}"


def cactus_plot(rows: Sequence[ProgramComparison]) -> str:
    """SVG. A solver's point (n, t) says that it solved n programs in at most t seconds each."""
    columns = _columns(rows)
    times = [sorted(max(run.seconds, _SHORTEST_SECONDS) for run in runs if run.solved) for runs in columns]
    logarithms = [log10(seconds) for own in times for seconds in own] or [0]
    low = floor(min(logarithms))
    high = max(ceil(max(logarithms)), low + 1)
    step = next(s for power in range(9) for factor in (1, 2, 5) if (s := factor * 10**power) * 10 >= len(rows))

    def across(count: int) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * count / len(rows), 1)

    def up(logarithm: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * (logarithm - low) / (high - low), 1)

    curves = [
        {
            "name": f"{runs[0].solver}: {len(own)} solved"
            + (f", {wrong} wrong" if (wrong := sum(run.disagrees for run in runs)) else ""),
            "colour": colour,
            "mark": mark,
            "points": [(across(count), up(log10(seconds))) for count, seconds in enumerate(own, 1)],
        }
        for runs, own, colour, mark in zip(columns, times, cycle(_COLOURS), cycle(_MARKS))
    ]
    return TEMPLATES.get_template("cactus.svg").render(
        frame=(_LEFT, _RIGHT, _TOP, _BOTTOM),
        title=f"Solvers on {counted(len(rows), 'program')}",
        curves=curves,
        x_ticks=[(across(count), count) for count in range(0, len(rows) + 1, step)],
        y_ticks=[(up(power), f"{10.0**power:g}") for power in range(low, high + 1)],
        y_lines=[up(power + log10(factor)) for power in range(low, high) for factor in range(2, 10)],
    )
