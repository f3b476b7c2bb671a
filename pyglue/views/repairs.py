"""The table and the sentences that offer the repairs of a conflict."""

from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR

from pyglue.core.numbers import brief
from pyglue.questions.explanation.findings import Conflict, Threshold
from pyglue.views.reasons import listed
from pyglue.views.text import mark


def repair_rows(conflict: Conflict, memory: str) -> Iterator[list[str]]:
    """`memory` names the given memory. It is added to each limit that is proved for less than the conflict is."""
    for one in conflict.thresholds:
        if one.parts:
            first, *others = dict.fromkeys((part.requirement, str(part.repaired)) for part in one.parts)
            yield [*first, "together with the next" if others else ""]
            yield from ([f"  and {old}", f"  and {new}", ""] for old, new in others)
            continue
        for repair in filter(None, (one.repaired, one.with_memory and f"{one.with_memory} with --memory auto")):
            yield [one.requirement, repair, limit(one) + _aside(one, conflict, memory)]


def repair_notes(conflict: Conflict, memory: str) -> Iterator[str]:
    repaired = [one for one in conflict.thresholds if one.repaired]
    if partial := _texts([one for one in repaired if not one.suffices]):
        yield f"With {partial} this conflict ends, but the other requirements may still fail."
    if loose := _texts([one for one in repaired if one.is_loose]):
        yield f"{loose} may be loose: a greater --effort may find a closer repair."
    # A bound may have several deadlines, and a sentence about one of them would be taken for all.
    single = [one for one in conflict.thresholds if not one.parts]
    helped = {(one.requirement, one.kind) for one in single if (one.repaired or one.with_memory)}
    unhelped = [one for one in single if (one.requirement, one.kind) not in helped]
    unsettled = {(one.requirement, one.kind): one for one in unhelped if not one.hopeless}
    for one in unsettled.values():
        proved = f": {limit(one)}{_aside(one, conflict, memory)}"
        cause = " in time; a greater --effort may find one" if one.is_loose else proved
        yield f"No other {one.kind} for {one.requirement} was found{cause}."
    hopeless = [one for one in unhelped if (one.requirement, one.kind) not in unsettled]
    yield from _hopeless_notes(hopeless, conflict, memory)


def _hopeless_notes(hopeless: Sequence[Threshold], conflict: Conflict, memory: str) -> Iterator[str]:
    """Bounds share a sentence if the same kinds of number fail in them for the same cause."""
    kinds: dict[tuple[str, str], dict[str, None]] = {}
    for one in hopeless:
        cause = f", however mild{mark(one.proof)}" if one.is_missed and not one.attained else f": {limit(one)}"
        kinds.setdefault((one.requirement, cause + _aside(one, conflict, memory)), {})[one.kind] = None
    bounds: dict[tuple[str, str], list[str]] = {}
    for (requirement, cause), own in kinds.items():
        bounds.setdefault((" or ".join(own), cause), []).append(requirement)
    alone = " alone" if len(conflict.thresholds) > 1 else ""
    for (numbers, cause), requirements in bounds.items():
        yield f"No other {numbers} helps in {' or '.join(requirements)}{alone}{cause}."


def limit(threshold: Threshold) -> str:
    assert threshold.bound is not None
    if threshold.attained:
        return f"the best possible is {brief(threshold.bound)}{mark(threshold.proof)}"
    if threshold.attained is False:
        return f"{brief(threshold.bound)} is approached but never reached{mark(threshold.proof)}"
    shown = brief(threshold.bound, ROUND_CEILING if threshold.is_lower_bound else ROUND_FLOOR)
    if threshold.is_missed:
        kind = "" if threshold.kind == "threshold" else f"a {threshold.kind} of "
        return f"{kind}{shown} cannot be met{mark(threshold.proof)}"
    return f"no policy gets {'above' if threshold.is_lower_bound else 'below'} {shown}{mark(threshold.proof)}"


def _aside(threshold: Threshold, conflict: Conflict, memory: str) -> str:
    return f" ({memory})" if threshold.scope & conflict.scope != conflict.scope else ""


def _texts(thresholds: Sequence[Threshold]) -> str:
    return listed([str(one.repaired) for one in thresholds]) if thresholds else ""
