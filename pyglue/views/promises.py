"""How well a policy keeps its promises, in words and as JSON."""

from collections.abc import Sequence
from math import isfinite
from typing import Any

from pyglue.core.display import counted
from pyglue.core.numbers import number_to_json, percent, readable
from pyglue.search.promises import Promise
from pyglue.views.text import table


def promises_text(promises: Sequence[Promise], most: int, whose: str = "") -> str:
    """Broken promises come first, so that a limit of `most` does not hide them."""
    lines = []
    for promise in sorted(promises, key=lambda promise: not promise.broken)[: most or None]:
        lines += [promise.bound, *(f"  {sentence}" for sentence in promise_sentences(promise))]
    if 0 < most < len(promises):
        lines.append(f"... and {len(promises) - most} more (--rows 0 prints all)")
    return "\n".join([f"Promises{whose}", *(table([line], []) for line in lines)]) + "\n"


def promise_sentences(promise: Promise) -> list[str]:
    if promise.worst is None:
        return ["never triggered: no run of this policy relies on it"]
    kept = f"broken in {counted(promise.broken, 'state')}" if promise.broken else "kept"
    return [f"{kept}; at worst {worst_text(promise)}", f"triggered {frequency_text(promise)}"]


def worst_text(promise: Promise) -> str:
    """A value that breaks the promise gets enough digits to tell it from the threshold."""
    assert promise.worst is not None
    mode = "" if promise.mode is None else f" with the mode {promise.mode}"
    return f"{readable(promise.worst, promise.threshold if promise.broken else None)}, in {promise.state}{mode}"


def frequency_text(promise: Promise) -> str:
    states = f"in {counted(promise.triggers, 'state')}"
    if promise.share is None or promise.visits is None:
        return states
    if isfinite(promise.visits):
        times = f"{promise.visits:.0f}" if promise.visits >= 10 else f"{promise.visits:.2g}"
        return f"{states}, on average {times} {'time' if times == '1' else 'times'} in a run"
    return f"{states}, at {percent(promise.share)} of the steps in the long run"


def promise_fields(promise: Promise) -> dict[str, Any]:
    def plain(estimate: float | None) -> float | str | None:
        return estimate if estimate is None else float(f"{estimate:.4g}") if isfinite(estimate) else "inf"

    return {
        "bound": promise.bound,
        "worst": None if promise.worst is None else number_to_json(promise.worst),
        "state": promise.state,
        "mode": promise.mode,
        "triggers": promise.triggers,
        "broken": promise.broken,
        "share": plain(promise.share),
        "visits": plain(promise.visits),
    }
