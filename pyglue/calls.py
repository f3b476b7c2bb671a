"""What the functions of the API share: from their arguments to a request, and work within a time limit."""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypedDict, TypeVar

from pyglue.core.derived import carried_over
from pyglue.core.mdp import Mdp
from pyglue.core.policy import Policy
from pyglue.core.spelling import read_number
from pyglue.core.starts import state_count
from pyglue.errors import InputError, at_place
from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.logic.parser import NO_CONSTANTS, Constants, Interpreter, parse_query
from pyglue.logic.queries import Measured, Property, Quantified, read_property
from pyglue.programs.choice import chosen_solver
from pyglue.programs.solvers.answer import Solver
from pyglue.questions.calculation import Answer
from pyglue.questions.evaluation import Evaluation
from pyglue.questions.observation import as_observed
from pyglue.questions.preparation import require_meaning, synthesis_of, without_filters
from pyglue.runtime.progress import Progress
from pyglue.runtime.supervision import TimeLimit, supervised
from pyglue.runtime.work import metered
from pyglue.search.request import Goal, Request
from pyglue.search.results import Result
from pyglue.tableau.options import Options
from pyglue.views.maps.grid import Axes

Item = TypeVar("Item")


class Settings(TypedDict, total=False):
    """The keyword arguments that every searching function takes."""

    deterministic: bool
    rules: str | Path | Sequence[str | Path]
    memory: Literal["auto"] | None
    find_memory: int | None
    solver: str | Solver
    unaided: bool
    solver_time_limit: float
    prune: bool
    calculus: str
    encoding: str | Path | None
    clingo_options: Sequence[str]
    workers: int
    scheduler: str | None
    limits: Limits


def request_of(
    mdp: Mdp,
    text: str,
    settings: Settings,
    objectives: Sequence[tuple[str, str]] | None = None,
    constants: Constants = NO_CONSTANTS,
    **others: Any,
) -> tuple[Mdp, Request]:
    """Without `objectives`, the text may hold none either."""
    mdp, request, goals = question_of(mdp, text, settings, objectives or (), constants)
    if goals and objectives is None:
        raise InputError(f"{goals[0]} is an objective; give it a bound, or give it to solve()")
    if len(goals) > 1:
        raise InputError("give one objective; for two, use tradeoff()")
    return mdp, replace(request, goal=next(iter(goals), None), **others)


def question_of(
    mdp: Mdp, text: str, settings: Settings, objectives: Sequence[tuple[str, str]], constants: Constants = NO_CONSTANTS
) -> tuple[Mdp, Request, list[Goal]]:
    """The model starts where a filter says. `multi` speaks of all policies, unless a memory is given or needed."""
    if unknown := settings.keys() - Settings.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    limits = settings.get("limits", DEFAULT_LIMITS)
    require_meaning(mdp, written := _property(mdp, text, limits, constants), limits)
    mdp, asked = without_filters(mdp, written, limits)
    formula, goals = synthesis_of(asked)
    has_own = mdp.memory or settings.get("find_memory") is not None
    given: dict[str, Any] = {_FIELDS.get(name, name): value for name, value in settings.items()}
    unaided = bool(given.pop("unaided", False))
    given["solver"] = chosen_solver(settings.get("solver", "auto"), unaided=unaided)
    given["prune"] = settings.get("prune", True) and not unaided
    is_free = not has_own and given["prune"] and settings.get("calculus") != "published"
    if (memory := given.pop("memory", None)) not in (None, "auto"):
        raise InputError(f'memory={memory!r}: only "auto" can be given here; give others to load_model or with_memory')
    given["any_memory"] = memory == "auto" or bool(isinstance(asked, Quantified) and is_free)
    for_request = {
        name: given.pop(name) for name in ("most_modes", "calculus", "workers", "scheduler") if name in given
    }
    goals += [_goal(mdp, *objective, limits, constants) for objective in objectives]
    return mdp, Request(formula=formula, options=Options.of(**given), **for_request), goals


def blank_result(mdp: Mdp, request: Request) -> Result:
    """It knows its question, so that it can give its promises and its page."""
    return Result(request=request, page=partial(_page, mdp, request))


def _page(mdp: Mdp, request: Request, result: Result, axes: Axes) -> str:
    from pyglue.views.pages import result_page  # It needs Jinja and Graphviz.

    return result_page(mdp, request, result, axes)


def observed_model(mdp: Mdp, request: Request, limit: TimeLimit) -> Mdp:
    """The model with the observations that the rules give it. Grounding them can take as long as a search."""
    (observed,) = run_within(
        limit if request.options.rules else TimeLimit(None), mdp, partial(_observing, mdp, request)
    )
    return observed


def _observing(mdp: Mdp, request: Request, _: Progress) -> list[Mdp]:
    return [as_observed(mdp, request.options, finds_memory=bool(request.most_modes))]


def _property(mdp: Mdp, text: str, limits: Limits, constants: Constants) -> Property:
    """`constants` are those that only the formula has."""
    return read_property(text, Interpreter({**mdp.constants, **constants}, limits, model=lambda: mdp))


_FIELDS = {"find_memory": "most_modes", "solver_time_limit": "solver_seconds"}


def limit_of(seconds: float | None) -> TimeLimit:
    if seconds is not None and not seconds >= 0:
        raise InputError(f"time_limit={seconds!r}: it must be a number of seconds, at least 0")
    return TimeLimit(None if seconds is None else float(seconds))


def run_within(limit: TimeLimit, mdp: Mdp, work: Callable[[Progress], Iterable[Item]]) -> Generator[Item, None, None]:
    """Only a time limit needs a process of its own."""
    yield from metered(_unsupervised(work)) if limit.seconds is None else supervised(work, limit, shared=[mdp])


def _unsupervised(work: Callable[[Progress], Iterable[Item]]) -> Generator[Item, None, None]:
    yield from work(Progress())


def exact_number(name: str, number: Fraction | float | str | None) -> Fraction | None:
    with at_place(name):
        return None if number is None else read_number(str(number))


def require_own_policy(mdp: Mdp, policy: Policy | None) -> None:
    if not policy or policy.mdp.choices is mdp.choices:
        return
    if policy.mdp.choices[: state_count(policy.mdp)] != mdp.choices[: state_count(mdp)]:
        raise InputError("the policy belongs to another model; save it and use load_policy to carry it over by names")


def _goal(mdp: Mdp, direction: str, text: str, limits: Limits, constants: Constants) -> Goal:
    if direction not in ("max", "min"):
        raise InputError(f'an objective starts with "max" or "min", not {direction!r}')
    query = parse_query(text, {**mdp.constants, **constants}, limits=limits, direction=direction, model=lambda: mdp)
    require_meaning(mdp, Measured(query), limits)
    return Goal(query, direction == "max")


def checked_answer(
    mdp: Mdp, policy: Policy | None, text: str, limits: Limits, progress: Progress, constants: Constants = NO_CONSTANTS
) -> list[Answer]:
    require_meaning(mdp, written := _property(mdp, text, limits, constants), limits, any_type=True)
    placed, asked = without_filters(mdp, written, limits, progress)
    return [Evaluation(placed, policy and carried_over(policy, placed), limits, progress).answer(asked)]
