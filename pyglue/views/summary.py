"""The figures that a page leads with."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from math import inf

from pyglue.core.mdp import Mdp
from pyglue.core.numbers import few_digits, percent
from pyglue.search.promises import Promise
from pyglue.search.request import Request
from pyglue.search.results import Result
from pyglue.views.promises import frequency_text
from pyglue.views.text import mark, optimal_among, policies_meant

_MOST_PROMISES = 8


@dataclass(frozen=True)
class Figure:
    subject: str
    number: str
    sentences: Sequence[str]
    tone: str = ""
    """The CSS class of a verdict, whose colour the number takes."""


def figures(
    mdp: Mdp, request: Request, result: Result, promises: Sequence[Promise], holds: bool = True
) -> Iterator[Figure]:
    """`holds` says whether the policy with these promises satisfies the formula."""
    if request.goal and result.value is not None:
        tone = "unknown" if result.is_gap_wide else "sat"
        yield Figure(str(request.goal), few_digits(result.value), [_gap(mdp, request, result)], tone)
    yield from (_promise(promise, holds) for promise in promises[:_MOST_PROMISES])


def _gap(mdp: Mdp, request: Request, result: Result) -> str:
    if result.bound is None or result.gap is None or not request.goal:
        return "It is not known how much better a policy can be."
    trust = mark(result.bound_proof)
    if result.attained:
        return f"This is optimal {optimal_among(result.scope, request, mdp)}{trust}."
    bound = few_digits(result.bound, rounding=ROUND_CEILING if request.goal.maximise else ROUND_FLOOR)
    gap = "The gap is wide" if result.gap == inf else f"The gap is {percent(result.gap)}"
    never = " The best value is approached but never attained." if result.attained is False else ""
    return f"{gap}: no {policies_meant('policy', result.scope, request, mdp)} beats {bound}{trust}.{never}"


def _promise(promise: Promise, holds: bool) -> Figure:
    subject = f"promise {promise.bound}"
    if promise.worst is None:
        return Figure(subject, "never triggered", ["No run of this policy comes to a state that relies on it."])
    excuse = ", which the formula allows" if holds else ""
    sentences = [
        f"That is in {promise.state}{'' if promise.mode is None else f', in mode {promise.mode}'}.",
        f"It is triggered {frequency_text(promise)}.",
        *([f"It is broken in {promise.broken} of them{excuse}."] if promise.broken else []),
    ]
    number = f"{few_digits(promise.worst, promise.threshold)} at worst"
    return Figure(subject, number, sentences, "unsat" if promise.broken and not holds else "")
