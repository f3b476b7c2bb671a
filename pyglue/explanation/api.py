"""`explain` for Python programs. docs/explain.md describes it."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import inf
from typing import Unpack

from pyglue.api import Settings, request_of, require_own_policy, within
from pyglue.errors import InputError, LimitError
from pyglue.explanation.effort import Effort
from pyglue.explanation.explainer import Explainer
from pyglue.explanation.explanation import Explanation
from pyglue.explanation.findings import Finding
from pyglue.models.mdp import Mdp
from pyglue.models.policy import Policy
from pyglue.runtime.progress import Progress
from pyglue.search.request import Request
from pyglue.search.results import Event, Result
from pyglue.search.synthesis import synthesise

__all__ = ["Explanation", "explain"]


def explain(
    mdp: Mdp,
    formula: str,
    policy: Policy | None = None,
    *,
    why_not: Sequence[object] | None = None,
    effort: float = 20,
    time_limit: float | None = None,
    **settings: Unpack[Settings],
) -> Explanation:
    """Why the formula has no policy, or what its policies must and must not do, and how one of them fares.

    `why_not` is (state, action) or (mode, state, action). Claims still open after `effort` seconds are marked.
    """
    if not 0 < effort < inf:
        raise InputError(f"effort={effort}: it must be a positive number of seconds")
    require_own_policy(mdp, policy)
    explanation = Explanation(mdp, request_of(mdp, formula, settings))
    work = partial(_findings, mdp, explanation.request, policy, why_not, Effort.of(effort, time_limit))
    try:
        for finding in within(time_limit, mdp, work):
            explanation.record(finding)
    except LimitError as error:
        explanation.result.reason = str(error)
    return explanation


def _findings(
    mdp: Mdp,
    request: Request,
    policy: Policy | None,
    why_not: Sequence[object] | None,
    effort: Effort,
    progress: Progress,
) -> Iterator[Event | Finding]:
    explainer, result = Explainer(mdp, request, progress, effort, policy, why_not), Result()
    for event in explainer.of_given_policy() if policy else synthesise(mdp, request, progress):
        if isinstance(event, Event):
            result.record(event)
        yield event
    yield from explainer.of_result(result)
