"""The functions that Python programs call. docs/reference/python.md describes them."""

import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from fractions import Fraction
from functools import partial
from math import inf
from pathlib import Path
from typing import Any, Unpack

from pyglue.calls import (
    Settings,
    blank_result,
    checked_answer,
    exact_number,
    limit_of,
    observed_model,
    question_of,
    request_of,
    require_own_policy,
    run_within,
)
from pyglue.core.arguments import PATH, POLICY, TEXT, Kind, checked_with
from pyglue.core.derived import carried_over
from pyglue.core.mdp import Mdp
from pyglue.core.policy import Policy
from pyglue.core.program import Program
from pyglue.core.proof import Open, Proof
from pyglue.errors import InputError, InputWarning, LimitError, with_keywords
from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.programs.formats import formatted
from pyglue.questions.calculation import Answer
from pyglue.questions.explanation.explainer import Explainer, soft_limit
from pyglue.questions.explanation.findings import Finding
from pyglue.questions.stages import Candidate, candidates
from pyglue.questions.synthesis import synthesise
from pyglue.questions.tradeoff import TradeoffPoint, front, trace
from pyglue.readers import loading
from pyglue.runtime.progress import Progress
from pyglue.runtime.supervision import TimeLimit
from pyglue.search.request import Request, Selection
from pyglue.search.results import Event, Extremal, Finished, Found, Result
from pyglue.views.explanation import Explanation
from pyglue.views.export.formats import POLICY_FORMATS
from pyglue.views.maps.grid import Axes

_PROGRAM = Kind("a Program, as a solver gets it or from candidate.program", lambda one: isinstance(one, Program))
_AXES = Kind('two variables, as in "x,y"', lambda one: isinstance(one, Sequence) and all(map(TEXT.fits, one)))
checked = checked_with(solver=None, unaided=Kind("True or False", lambda one: isinstance(one, int)), program=_PROGRAM)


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
        wanted: dict[str, Any] = {
            "count": n,
            "selection": select,
            "gap": exact_number("gap", gap),
            "within": exact_number("within", within),
        }
        mdp, request = request_of(mdp, formula, settings, objectives, **wanted, tree=bool(tree))
        result = blank_result(mdp, request)
        mdp = observed_model(mdp, request, limit := limit_of(time_limit))
        for event in run_within(limit, mdp, partial(synthesise, mdp, request)):
            result.record(event)
    except LimitError as error:
        result.reason = error.with_flags
    result.reason = result.reason and with_keywords(result.reason)
    return result


@checked
def policies(
    mdp: Mdp, formula: str, *, select: Selection = "any", time_limit: float | None = None, **settings: Unpack[Settings]
) -> Generator[Policy, None, None]:
    """The policies one by one, as they are found. If the list may be incomplete, it ends with a LimitError."""
    mdp, request = request_of(mdp, formula, settings, count=2**62, selection=select)
    mdp = observed_model(mdp, request, limit_of(time_limit))

    def found() -> Generator[Policy, None, None]:
        with closing(run_within(limit_of(time_limit), mdp, partial(synthesise, mdp, request, values=False))) as events:
            for event in events:
                match event:
                    case Found(policy):
                        yield policy
                    case Finished(Open(reason)):
                        raise LimitError(with_keywords(reason))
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
    require_own_policy(mdp, policy)
    (answer,) = run_within(limit_of(time_limit), mdp, partial(checked_answer, mdp, policy, formula, limits))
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
    require_own_policy(mdp, policy)
    mdp, request = request_of(mdp, formula, settings)
    explanation = Explanation(mdp, request, blank_result(mdp, request))
    try:
        explanation.mdp = mdp = observed_model(mdp, request, limit := limit_of(time_limit))
        policy = policy and carried_over(policy, mdp)
        asked = partial(Explainer, effort=effort, limit=soft_limit(time_limit), given=policy, why_not=why_not, why=why)
        for finding in run_within(limit, mdp, partial(_findings, mdp, request, policy, asked)):
            explanation.record(finding)
    except LimitError as error:
        explanation.result.reason = error.with_flags
    explanation.result.reason = explanation.result.reason and with_keywords(explanation.result.reason)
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
    mdp, request, goals = question_of(mdp, first if isinstance(first, str) else formula, settings, objectives)
    if len(goals) != 2:
        raise InputError(f"a trade-off needs two objectives, not {len(goals)}")
    mdp = observed_model(mdp, request, limit := limit_of(time_limit))
    *found, end = run_within(limit, mdp, partial(trace, mdp, request, goals, points))
    if not found and isinstance(end, Finished) and isinstance(end.end, Open):
        raise LimitError(end.end.reason)
    if not found and isinstance(end, Finished) and end.end is Proof.NUMERICAL:
        warnings.warn("that no policy satisfies the formula trusts a floating-point solver", InputWarning, 2)
    return front([point for point in found if isinstance(point, TradeoffPoint)], goals)


@checked
def answer_sets(mdp: Mdp, formula: str, **settings: Unpack[Settings]) -> Generator[Candidate, None, None]:
    """Every answer set with its program, solved or not."""
    mdp, request = request_of(mdp, formula, settings)
    return candidates(observed_model(mdp, request, TimeLimit(None)), request, Progress())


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


def _findings(
    mdp: Mdp, request: Request, policy: Policy | None, asked: Callable[..., Explainer], progress: Progress
) -> Iterator[Event | Finding]:
    explainer, result = asked(mdp, request, progress), Result()
    for event in explainer.of_given_policy() if policy else synthesise(mdp, request, progress):
        if isinstance(event, Event):
            result.record(event)
        yield event
    yield from explainer.of_result(result)
