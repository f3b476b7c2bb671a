"""Results as fields of the JSON output."""

from math import isfinite
from typing import TYPE_CHECKING, Any

from pyglue.core.numbers import number_to_json
from pyglue.core.policy import Steps
from pyglue.search.results import Result

if TYPE_CHECKING:
    from pyglue.questions.tradeoff import TradeoffPoint


def verdict_fields(result: Result) -> dict[str, Any]:
    fields = {"verdict": result.verdict, "proof": result.proof, "exhausted": result.exhausted}
    return fields | {name: text for name, text in (("scope", result.scope), ("reason", result.reason)) if text}


def steps_fields(steps: Steps | None) -> dict[str, Any] | None:
    def plain(count: float | None) -> float | str | None:
        return count if count is None else round(count, 3) if isfinite(count) else "inf"

    return {"expected": plain(steps.expected), "round": plain(steps.round)} if steps else None


def point_fields(point: "TradeoffPoint") -> dict[str, Any]:
    values = list(map(number_to_json, point.values))
    claim = {"optimal": point.optimal, "proof": point.proof, "scope": point.scope}
    return {"values": values, **claim, "policy": point.policy.to_json()}
