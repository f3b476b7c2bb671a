"""The functions that Python programs call. docs/reference/python.md describes them."""

import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from functools import partial
from math import inf
from pathlib import Path
from typing import Any, Literal, TypedDict, TypeVar, Unpack

from pyglue.core.arguments import PATH, POLICY, TEXT, Kind, checked_with
from pyglue.core.derived import carried_over
from pyglue.core.mdp import Mdp
from pyglue.core.policy import Policy
from pyglue.core.program import Program
from pyglue.core.proof import Open, Proof
from pyglue.core.spelling import read_number
from pyglue.core.starts import state_count
from pyglue.core.validation import validate
from pyglue.errors import InputError, InputWarning, LimitError, at_place, with_keywords
from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.logic.parser import Interpreter, parse_query
from pyglue.logic.queries import Property, Quantified, read_property
from pyglue.programs.choice import chosen_solver
from pyglue.programs.formats import formatted
from pyglue.programs.solvers.answer import Solver
from pyglue.questions.evaluation import Answer, Evaluation
from pyglue.questions.explanation.explainer import Explainer, soft_limit
from pyglue.questions.explanation.findings import Finding
from pyglue.questions.observation import as_observed
from pyglue.questions.preparation import require_meaning, synthesis_of, without_filters
from pyglue.questions.stages import Candidate, candidates
from pyglue.questions.synthesis import synthesise
from pyglue.questions.tradeoff import TradeoffPoint, front, trace
from pyglue.readers import loading
from pyglue.runtime.progress import Progress
from pyglue.runtime.supervision import TimeLimit, supervised
from pyglue.runtime.work import metered
from pyglue.search.request import Goal, Request, Selection
from pyglue.search.results import Event, Extremal, Finished, Found, Result
from pyglue.tableau.options import Options
from pyglue.views.explanation import Explanation
from pyglue.views.export.formats import POLICY_FORMATS
from pyglue.views.maps.grid import Axes

Item = TypeVar("Item")
_PROGRAM = Kind("a Program, as a solver gets it or from candidate.program", lambda one: isinstance(one, Program))
_AXES = Kind('two variables, as in "x,y"', lambda one: isinstance(one, Sequence) and all(map(TEXT.fits, one)))
checked = checked_with(solver=None, unaided=Kind("True or False", lambda one: isinstance(one, int)), program=_PROGRAM)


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


@checked_with(format=TEXT.or_none(), memory=PATH.or_none())
def load_model(
    path: str | Path,
    constants: loading.Given | None = None,
    *,
    format: str | None = None,
    memory: str | Path | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Mdp:
    """Without a `format`, the file's name or content tells. `memory` is `last:K`, `seen:a,b` or an ASP file."""
    return loading.load_model(path, constants, format=format, memory=memory, limits=limits)


@checked
def solve(
    mdp: Mdp,
    formula: str = "true",
    *,
    n: int = 1,
    select: Selection = "any",
    maximize: str | None = None,
    minimize: str | None = None,
    gap: Fraction | float | str | None = None,
    within: Fraction | float | str | None = None,
    tree: bool = False,
    time_limit: float | None = None,
    **settings: Unpack[Settings],
) -> Result:
    """Up to `n` policies that satisfy the formula, all for 0, or the best one. A limit gives the verdict `unknown`.

    With `tree`, the policy is one with a small decision tree. With an objective and `select="diverse"`, the further
    policies are `within` that share of the best value.
    """
    result = Result()
    try:
        objectives = [(way, query) for way, query in (("max", maximize), ("min", minimize)) if query is not None]
        wanted = {"count": n, "selection": select, "gap": _exact("gap", gap), "within": _exact("within", within)}
        mdp, request = _request_of(mdp, formula, settings, objectives, **wanted, tree=bool(tree))
        mdp = _observed(mdp, request, limit := _limit(time_limit))
        for event in _within(limit, mdp, partial(synthesise, mdp, request)):
            result.record(event)
    except LimitError as error:
        result.reason = with_keywords(error.with_flags)
    return result


@checked
def policies(
    mdp: Mdp, formula: str, *, select: Selection = "any", time_limit: float | None = None, **settings: Unpack[Settings]
) -> Generator[Policy, None, None]:
    """The policies one by one, as they are found. If the list may be incomplete, it ends with a LimitError."""
    mdp, request = _request_of(mdp, formula, settings, count=2**62, selection=select)
    mdp = _observed(mdp, request, _limit(time_limit))

    def found() -> Generator[Policy, None, None]:
        with closing(_within(_limit(time_limit), mdp, partial(synthesise, mdp, request, values=False))) as events:
            for event in events:
                match event:
                    case Found(policy):
                        yield policy
                    case Finished(Open(reason)):
                        raise LimitError(reason)
                    case Finished(Proof.NUMERICAL) | Extremal(Proof.NUMERICAL):
                        warnings.warn("this list of policies trusts a floating-point solver", InputWarning, 3)

    return found()


@checked
def check(
    mdp: Mdp,
    formula: str,
    policy: Policy | None = None,
    *,
    time_limit: float | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Answer:
    """Whether the formula holds under the policy or, for a query such as `P=? [ F "a" ]`, its exact value."""
    _require_own_policy(mdp, policy)
    (answer,) = _within(_limit(time_limit), mdp, partial(_check, mdp, policy, formula, limits))
    return answer


@checked
def explain(
    mdp: Mdp,
    formula: str,
    policy: Policy | None = None,
    *,
    why: object = None,
    why_not: Sequence[object] | None = None,
    effort: float = 20,
    time_limit: float | None = None,
    **settings: Unpack[Settings],
) -> Explanation:
    """Why the formula has no policy, or what its policies must and must not do, and how one of them fares.

    `why` is a state, by name or valuation, or (mode, state).
    `why_not` is (state, action) or (mode, state, action). `effort` is about so many seconds of work on an ordinary
    machine. Claims that are still open after it are marked.
    """
    if not 0 < effort < inf:
        raise InputError(f"effort={effort}: it must be a positive number of seconds")
    _require_own_policy(mdp, policy)
    mdp, request = _request_of(mdp, formula, settings)
    explanation = Explanation(mdp, request)
    try:
        explanation.mdp = mdp = _observed(mdp, request, limit := _limit(time_limit))
        policy = policy and carried_over(policy, mdp)
        asked = partial(Explainer, effort=effort, limit=soft_limit(time_limit), given=policy, why_not=why_not, why=why)
        for finding in _within(limit, mdp, partial(_findings, mdp, request, policy, asked)):
            explanation.record(finding)
    except LimitError as error:
        explanation.result.reason = with_keywords(error.with_flags)
    return explanation


@checked
def tradeoff(
    mdp: Mdp,
    first: tuple[str, str] | str,
    second: tuple[str, str] | None = None,
    formula: str = "true",
    *,
    points: int = 7,
    time_limit: float | None = None,
    **settings: Unpack[Settings],
) -> list[TradeoffPoint]:
    """The curve of two objectives, each ("max" or "min", query), or both in one `multi(...)`.

    It is empty if no policy satisfies the formula.
    """
    if isinstance(first, str) != (second is None) or (isinstance(first, str) and formula != "true"):
        raise InputError('give two pairs such as ("max", query) and perhaps a formula, or one multi(...) alone')
    objectives = [objective for objective in (first, second) if objective and not isinstance(objective, str)]
    mdp, request, goals = _question(mdp, first if isinstance(first, str) else formula, settings, objectives)
    if len(goals) != 2:
        raise InputError(f"a trade-off needs two objectives, not {len(goals)}")
    mdp = _observed(mdp, request, limit := _limit(time_limit))
    *found, end = _within(limit, mdp, partial(trace, mdp, request, goals, points))
    if not found and isinstance(end, Finished) and isinstance(end.end, Open):
        raise LimitError(end.end.reason)
    if not found and isinstance(end, Finished) and end.end is Proof.NUMERICAL:
        warnings.warn("that no policy satisfies the formula trusts a floating-point solver", InputWarning, 2)
    return front([point for point in found if isinstance(point, TradeoffPoint)], goals)


@checked
def answer_sets(mdp: Mdp, formula: str, **settings: Unpack[Settings]) -> Generator[Candidate, None, None]:
    """Every answer set with its program, solved or not."""
    mdp, request = _request_of(mdp, formula, settings)
    return candidates(_observed(mdp, request, TimeLimit(None)), request, Progress())


@checked_with(policy=POLICY, map=_AXES.or_none())
def export_policy(policy: Policy, format: str, *, map: Axes = None) -> str:
    """The text that `pctlsynth export` writes in a format such as "tree", "python" or "map", whose axes `map` names."""
    if format == "map":
        from pyglue.views.pages import map_file

        return map_file(policy, map)
    if format not in POLICY_FORMATS:
        raise InputError(f"there is no format {format!r}; give one of {', '.join(POLICY_FORMATS)}, map")
    return POLICY_FORMATS[format](policy)


@checked
def export_program(program: Program, format: str = "program") -> str:
    """The program as readable text, or in the format "nl" or "smt2"."""
    return formatted(program, format)


@checked
def to_pyomo(program: Program) -> Any:
    """The model that the built-in solvers get. It maximises `least_slack` over the probabilities `p` and values `x`."""
    from pyglue.programs.solvers import pyomo_form

    return pyomo_form.to_pyomo(program)


def _request_of(
    mdp: Mdp, text: str, settings: Settings, objectives: Sequence[tuple[str, str]] | None = None, **others: Any
) -> tuple[Mdp, Request]:
    """Without `objectives`, the text may hold none either."""
    mdp, request, goals = _question(mdp, text, settings, objectives or ())
    if goals and objectives is None:
        raise InputError(f"{goals[0]} is an objective; give it a bound, or give it to solve()")
    if len(goals) > 1:
        raise InputError("give one objective; for two, use tradeoff()")
    return mdp, replace(request, goal=next(iter(goals), None), **others)


def _question(
    mdp: Mdp, text: str, settings: Settings, objectives: Sequence[tuple[str, str]]
) -> tuple[Mdp, Request, list[Goal]]:
    """The model starts where a filter says. `multi` speaks of all policies, unless a memory is given or needed."""
    if unknown := settings.keys() - Settings.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    limits = settings.get("limits", DEFAULT_LIMITS)
    require_meaning(mdp, written := _property(mdp, text, limits))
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
    goals += [_goal(mdp, *objective, limits) for objective in objectives]
    return mdp, Request(formula=formula, options=Options.of(**given), **for_request), goals


def _observed(mdp: Mdp, request: Request, limit: TimeLimit) -> Mdp:
    """The model with the observations that the rules give it. Grounding them can take as long as a search."""
    (observed,) = _within(limit if request.options.rules else TimeLimit(None), mdp, partial(_observing, mdp, request))
    return observed


def _observing(mdp: Mdp, request: Request, _: Progress) -> list[Mdp]:
    return [as_observed(mdp, request.options, finds_memory=bool(request.most_modes))]


def _property(mdp: Mdp, text: str, limits: Limits) -> Property:
    return read_property(text, Interpreter(mdp.constants, limits, model=lambda: mdp))


_FIELDS = {"find_memory": "most_modes", "solver_time_limit": "solver_seconds"}


def _limit(seconds: float | None) -> TimeLimit:
    if seconds is not None and not seconds >= 0:
        raise InputError(f"time_limit={seconds!r}: it must be a number of seconds, at least 0")
    return TimeLimit(None if seconds is None else float(seconds))


def _within(limit: TimeLimit, mdp: Mdp, work: Callable[[Progress], Iterable[Item]]) -> Generator[Item, None, None]:
    """Only a time limit needs a process of its own."""
    yield from metered(_unsupervised(work)) if limit.seconds is None else supervised(work, limit, shared=[mdp])


def _unsupervised(work: Callable[[Progress], Iterable[Item]]) -> Generator[Item, None, None]:
    yield from work(Progress())


def _exact(name: str, number: Fraction | float | str | None) -> Fraction | None:
    with at_place(name):
        return None if number is None else read_number(str(number))


def _require_own_policy(mdp: Mdp, policy: Policy | None) -> None:
    if not policy or policy.mdp.choices is mdp.choices:
        return
    if policy.mdp.choices[: state_count(policy.mdp)] != mdp.choices[: state_count(mdp)]:
        raise InputError("the policy belongs to another model; save it and use load_policy to carry it over by names")


def _goal(mdp: Mdp, direction: str, text: str, limits: Limits) -> Goal:
    if direction not in ("max", "min"):
        raise InputError(f'an objective starts with "max" or "min", not {direction!r}')
    query = parse_query(text, mdp.constants, limits=limits, direction=direction, model=lambda: mdp)
    validate(mdp, query)
    return Goal(query, direction == "max")


def _check(mdp: Mdp, policy: Policy | None, text: str, limits: Limits, progress: Progress) -> list[Answer]:
    require_meaning(mdp, written := _property(mdp, text, limits), any_type=True)
    placed, asked = without_filters(mdp, written, limits, progress)
    return [Evaluation(placed, policy and carried_over(policy, placed), limits, progress).answer(asked)]


def _findings(
    mdp: Mdp, request: Request, policy: Policy | None, asked: Callable[..., Explainer], progress: Progress
) -> Iterator[Event | Finding]:
    explainer, result = asked(mdp, request, progress), Result()
    for event in explainer.of_given_policy() if policy else synthesise(mdp, request, progress):
        if isinstance(event, Event):
            result.record(event)
        yield event
    yield from explainer.of_result(result)
