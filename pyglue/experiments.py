"""`experiment`, which is `solve` or `check` for ranges of constants."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Literal, Unpack

from pyglue.calls import (
    Settings,
    blank_result,
    checked_answer,
    exact_number,
    limit_of,
    observed_model,
    request_of,
    require_own_policy,
    run_within,
)
from pyglue.core.arguments import PATH, POLICY, TEXT, Kind, checked_with
from pyglue.core.mdp import Mdp
from pyglue.core.policy import Policy
from pyglue.core.ranges import combinations, is_range, scalar, show_constants, texts_of
from pyglue.errors import InputError, InputWarning, LimitError, at_place, with_keywords
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.expressions import Scalar
from pyglue.questions.experiment import Row, Series, Solved, by_model
from pyglue.readers.loading import for_formulas_only, load_model
from pyglue.readers.policy_file import load_policy
from pyglue.runtime.progress import Progress
from pyglue.search.request import Request
from pyglue.search.results import Result
from pyglue.views.experiment import Experiment, row_of


@checked_with(
    model=Kind("an Mdp, or the path of a model", lambda one: isinstance(one, Mdp) or PATH.fits(one)),
    constants=Kind(
        'a dict such as {"p": "0.8:0.05:0.95", "k": [4, 8]}',
        lambda one: isinstance(one, Mapping) and all(map(TEXT.fits, one)),
    ),
    command=Kind('"solve" or "check"', lambda one: one in ("solve", "check")),
    policy=Kind("a Policy, or the path of one", lambda one: POLICY.fits(one) or PATH.fits(one)).or_none(),
    solver=None,
)
def experiment(
    model: Mdp | str | Path,
    formula: str,
    constants: Mapping[str, object],
    *,
    command: Literal["solve", "check"] = "solve",
    policy: Policy | str | Path | None = None,
    maximize: str | None = None,
    minimize: str | None = None,
    gap: Fraction | float | str | None = None,
    time_limit: float | None = None,
    **settings: Unpack[Settings],
) -> Experiment:
    """A row for each combination of the constants. Each has one value, a list, or a range such as "0.8:0.05:0.95".

    A time limit, which is for all rows together, or Ctrl-C leaves the rows so far.
    """
    objectives = [(way, query) for way, query in (("max", maximize), ("min", minimize)) if query is not None]
    if command == "check" and (objectives or gap is not None or settings.keys() - {"limits"}):
        raise InputError('command="check" searches for no policy, so it takes no objective, gap or search setting')
    if command == "solve" and policy:
        raise InputError('a policy is for command="check"')
    values = {}
    for name, given in constants.items():
        with at_place(f"constant {name}"):
            values[name] = texts_of(given)
    fixed = {name: values.pop(name)[0] for name, given in constants.items() if not _varies(given)}
    if not values:
        raise InputError('give some constant a range such as "2:8", or a list of values')
    texts, names = [formula, *(query for _, query in objectives)], list(constants)
    of_formulas = _of_formulas(model, names, texts)
    rows, limit, limits = combinations(values), limit_of(time_limit), settings.get("limits", DEFAULT_LIMITS)
    question = [*(f"{way}imize {query}" for way, query in objectives), *([] if formula == "true" else [formula])]
    table = Experiment(rows, question or [formula], command == "solve")
    each = _Question(formula, objectives, exact_number("gap", gap), settings, rows, fixed, of_formulas)
    try:
        for own, numbers in by_model(rows, of_formulas):
            given = {name: text for name, text in (fixed | own).items() if name not in of_formulas}
            try:
                with at_place(f"with {show_constants(rows[numbers[0]])}"):
                    mdp = model if isinstance(model, Mdp) else load_model(model, given, limits=limits)
                if command == "check":
                    judged = load_policy(policy, mdp) if isinstance(policy, str | PathLike) else policy
                    require_own_policy(mdp, judged)
                    work = partial(each.checked, mdp, judged, numbers)
                else:
                    work = partial(each.solved, each.requests(mdp, numbers, table))
            except (InputError, LimitError) as error:
                for number in numbers:
                    table.record(each.refused(number, error))
                continue
            for row in run_within(limit, mdp, work):
                table.record(row)
    except LimitError as error:
        table.reason = with_keywords(error.with_flags)
    except KeyboardInterrupt:
        table.reason = "interrupted"
        warnings.warn("the experiment was interrupted, and has only the rows so far", InputWarning, 3)
    return table


def _varies(given: object) -> bool:
    return is_range(given) if isinstance(given, str) else isinstance(given, Iterable)


def _of_formulas(model: Mdp | str | Path, names: Sequence[str], formulas: Sequence[str]) -> set[str]:
    if not isinstance(model, Mdp):
        return for_formulas_only(names, formulas, model)
    for name in names:
        if name in model.constants or name not in re.findall(r"\w+", " ".join(formulas)):
            cause = f"the model is built with its constant {name}"
            cause = cause if name in model.constants else f"no formula mentions {name}"
            raise InputError(f"{cause}; to vary a constant of the model, give its file and not an Mdp")
    return set(names)


@dataclass(frozen=True)
class _Question:
    """What all rows have in common."""

    formula: str
    objectives: Sequence[tuple[str, str]]
    gap: Fraction | None
    settings: Settings
    rows: Sequence[Mapping[str, str]]
    fixed: Mapping[str, str]
    of_formulas: set[str]

    def requests(self, mdp: Mdp, numbers: Sequence[int], table: Experiment) -> dict[int, tuple[Mdp, Request]]:
        """A row whose formula is refused goes into the table at once."""
        requests, ask = {}, partial(request_of, mdp, self.formula, self.settings, self.objectives, gap=self.gap)
        for number in numbers:
            try:
                with at_place(f"with {show_constants(self.rows[number])}"):
                    requests[number] = ask(self._constants(number))
                table.goal = table.goal or requests[number][1].goal
            except (InputError, LimitError) as error:
                table.record(self.refused(number, error))
        return requests

    def solved(self, requests: Mapping[int, tuple[Mdp, Request]], progress: Progress) -> Iterator[Row]:
        series = Series(progress)
        for number, (mdp, request) in requests.items():
            try:
                mdp = observed_model(mdp, request, limit_of(None))
                list(series.events(row := Solved(number, mdp, request, result=blank_result(mdp, request))))
            except (InputError, LimitError) as error:
                yield self.refused(number, error)
                continue
            row.result.reason = row.result.reason and with_keywords(row.result.reason)
            yield row_of(row, self.rows)
            yield from (row_of(better, self.rows) for better in series.improved_by(row))

    def checked(self, mdp: Mdp, policy: Policy | None, numbers: Sequence[int], progress: Progress) -> Iterator[Row]:
        limits = self.settings.get("limits", DEFAULT_LIMITS)
        for number in numbers:
            try:
                with at_place(f"with {show_constants(self.rows[number])}"):
                    (answer,) = checked_answer(mdp, policy, self.formula, limits, progress, self._constants(number))
                yield Row(number, self.rows[number], answer)
            except (InputError, LimitError) as error:
                yield self.refused(number, error)

    def refused(self, number: int, error: InputError | LimitError) -> Row:
        """Bad input in the first row is raised. In a later one it must not cost the rows so far."""
        if number == 0 and isinstance(error, InputError):
            raise error
        return Row(number, self.rows[number], Result(reason=with_keywords(error.with_flags)))

    def _constants(self, number: int) -> dict[str, Scalar]:
        texts = {**self.fixed, **self.rows[number]}
        return {name: scalar(name, text) for name, text in texts.items() if name in self.of_formulas}
