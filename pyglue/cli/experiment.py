"""`pctlsynth solve` and `pctlsynth check` with ranges of constants."""

from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

from pyglue.cli.check import check_messages
from pyglue.cli.inputs import Inputs
from pyglue.cli.messages import (
    STATUS_OF_VERDICT,
    SUCCESS,
    AtRow,
    Fallback,
    Fields,
    File,
    Items,
    LeftOpen,
    Message,
    Noted,
    Refused,
    Rows,
    Status,
    Text,
)
from pyglue.cli.solve import Listing, needs_search, solve_messages
from pyglue.cli.sources import Sources, given_constants
from pyglue.core.ranges import combinations, is_range, scalar, show_constants, values_in
from pyglue.errors import InputError, LimitError, at_place
from pyglue.logic.queries import Quantified
from pyglue.questions.experiment import Row, Series, Solved, by_model
from pyglue.runtime.progress import Progress
from pyglue.search.results import Event, Result
from pyglue.views.experiment import Experiment, row_of


def run(options: Namespace, progress: Progress) -> Iterator[Message]:
    ranges = {}
    for name, text in given_constants(options).items():
        if is_range(text):
            with at_place(f"--const {name}={text}"):
                ranges[name] = values_in(text)
    _require_one_answer_each(options)
    return _Rows(options, combinations(ranges), progress).messages()


def _require_one_answer_each(options: Namespace) -> None:
    if options.command not in ("solve", "check"):
        raise InputError(f"a range of constants goes with solve or check; give {options.command} one value of each")
    given = {"-o": options.output, "--map": options.map}
    if options.command == "solve":
        given |= {"--count": options.count, "-n": options.n != 1, "--select": options.select != "any"}
    if flag := next(filter(given.get, given), None):
        raise InputError(
            f"a range of constants gives a table with one answer in each row, so {flag} does not apply; "
            "pick a row and give its values to --const, or take all the policies from --json"
        )


class _Rows:
    def __init__(self, options: Namespace, rows: list[dict[str, str]], progress: Progress) -> None:
        self._rows, self._progress, self._html = rows, progress, options.html
        self._of_formulas = Sources(options, progress).for_formulas_only
        # A row has the JSON fields that it would have alone, but none of the text and no page.
        self._options = Namespace(**vars(options) | {"json": True, "html": None})
        self._table: Experiment | None = None

    def messages(self) -> Iterator[Message]:
        for fixed, numbers in by_model(self._rows, self._of_formulas):
            sources, series = Sources(self._options, self._progress, fixed), Series(self._progress)
            inputs = {number: self._inputs(sources, number) for number in numbers}
            if not self._table:
                yield from self._begin(sources, inputs)
            for number in numbers:
                self._progress.statistics.bounds.clear()
                self._progress.advise("")
                yield AtRow(number)
                try:
                    if number == numbers[0]:
                        self._build(sources, inputs)
                    yield from self._answer(number, inputs[number], series)
                except (InputError, LimitError) as error:
                    if number == 0 and isinstance(error, InputError):
                        raise InputError(f"with {show_constants(self._rows[0])}: {error.with_flags}") from None
                    yield Refused(error.with_flags, isinstance(error, InputError))
                    yield from self._shown(Row(number, self._rows[number], Result(reason=error.with_flags)))
        if self._html and self._table:
            yield File(self._html, self._table.html())

    def _inputs(self, sources: Sources, number: int) -> Inputs:
        own = {name: scalar(name, text) for name, text in self._rows[number].items() if name in self._of_formulas}
        return Inputs(self._options, self._progress, sources, constants=own)

    def _begin(self, sources: Sources, inputs: Mapping[int, Inputs]) -> Iterator[Message]:
        """What is wrong with the formula of any row is said before the first search."""
        options, first = self._options, inputs[0]
        if len(sources.entries) > 1:
            raise InputError(f"a range takes one of the {len(sources.entries)} properties; choose it with --prop")
        self._build(sources, inputs)
        if isinstance(first.question, Quantified) and len(first.question.objectives) > 1:
            raise InputError("a Pareto curve does not fit into a row; bound one objective by the constant that varies")
        is_search = options.command == "solve" and needs_search(first)
        written = [*(f"{flag} {text}" for flag, text in options.goals), options.formula, first.entry]
        question = [str(part) for part in written if part]
        self._table = Experiment(self._rows, question, is_search, first.request().goal if is_search else None)
        yield Rows(self._rows)
        if self._html:
            yield Fallback((), partial(_page_so_far, self._html, replace(self._table)))
        yield Text(self._table.line(self._table.header))

    def _build(self, sources: Sources, inputs: Mapping[int, Inputs]) -> None:
        """Builds the model once, for the formulas of all its rows."""
        needs = []
        for number, each in inputs.items():
            with at_place(f"with {show_constants(self._rows[number])}"):
                needs += each.needs()
        sources.model(needs)

    def _answer(self, number: int, inputs: Inputs, series: Series) -> Iterator[Message]:
        assert self._table
        if self._table.is_search:
            solved = Solved(number, inputs.mdp, inputs.request())
            yield from self._search(solved, series.events(solved))
            for better in series.improved_by(solved):
                yield AtRow(better.number)
                yield from self._search(better, better.events, again=True)
            return
        for message in (check_messages if self._options.command == "check" else solve_messages)(inputs):
            if not isinstance(message, Text):
                yield message
            if isinstance(message, Status):
                answer = message.code == SUCCESS if message.answer is None else message.answer
                yield from self._shown(Row(number, self._rows[number], answer))

    def _search(self, solved: Solved, events: Iterable[Event], *, again: bool = False) -> Iterator[Message]:
        assert self._table
        table, result = self._table, Result()
        for message in Listing(solved.mdp, solved.request, self._options, result).messages(self._progress, events):
            if isinstance(message, Fields):
                so_far = Row(solved.number, self._rows[solved.number], result)
                yield Fields(message.fields, "" if result.value is None else table.line(table.cells(so_far)))
            elif isinstance(message, Items | LeftOpen):
                yield message
        yield Status(STATUS_OF_VERDICT[result.verdict])
        yield from self._shown(row_of(solved, self._rows), again=again)

    def _shown(self, row: Row, *, again: bool = False) -> Iterator[Message]:
        assert self._table
        if isinstance(row.result, Result):  # The table needs no policy, and a policy would keep its model alive.
            row = replace(row, result=replace(row.result, policies=[]))
        self._table.record(row)
        yield AtRow(None)
        if self._html:
            yield Noted(row)
        yield Text(self._table.line(self._table.cells(row)) + ("; replaces its row above" if again else ""))


def _page_so_far(path: str, table: Experiment, rows: list[Row], reason: str) -> Iterator[Message]:
    for row in rows:
        table.record(row)
    table.reason = reason
    yield File(path, table.html())
