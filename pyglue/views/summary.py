"""The figures that a page leads with."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf

from pyglue.core.mdp import Mdp
from pyglue.core.numbers import few_digits, percent
from pyglue.search.promises import Promise
from pyglue.search.request import Request
from pyglue.search.results import Result
from pyglue.views.promises import frequency_text
from pyglue.views.text import optimum_claim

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
        claim = optimum_claim(result, request, mdp)
        lead = "This is" if result.attained else "The gap is wide:"
        if not result.attained and result.gap is not None and result.gap < inf:
            lead = f"The gap is {percent(result.gap)}:"
        yield Figure(str(request.goal), few_digits(result.value), [f"{lead} {claim}."], tone)
    yield from (_promise(promise, holds) for promise in promises[:_MOST_PROMISES])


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
