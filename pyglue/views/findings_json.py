"""Findings as fields of the JSON output."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

from pyglue.core.numbers import Enclosure, Value, number_to_json
from pyglue.core.policy import Policy
from pyglue.core.proof import Proof
from pyglue.questions.explanation.findings import (
    Account,
    Claims,
    Conflict,
    Derivation,
    Finding,
    Remedies,
    Use,
    Why,
    WhyNot,
)
from pyglue.views.findings import Findings


def fields_of(finding: Finding, explanation: Findings) -> dict[str, Any]:
    """The fields that change once the explanation has recorded this finding."""
    match finding:
        case Account():
            subformulas = [
                {"formula": one.formula, "states": _plain(one.readings), "omitted": one.omitted}
                for one in finding.subformulas
            ]
            fields = {"holds": finding.holds, "holds_proof": _proof(finding.completions), "subformulas": subformulas}
            return fields | ({"gap": finding.gap} if finding.gap else {})
        case Derivation(formula, lines, cut):
            return {"derivation": {"formula": formula, "nodes": _plain(lines), "cut": cut or None}}
        case Claims():
            return {
                "necessary": _plain(finding.necessary),
                "forbidden": _plain(finding.forbidden),
                "unproved": _plain({"necessary": finding.maybe_necessary, "forbidden": finding.maybe_forbidden}),
                "claims_proof": finding.proof,
                "claims_scope": "found memory" if explanation.has_found_memory else "given memory",
            }
        case Conflict():
            return _conflict(finding)
        case Remedies():
            answers = {"randomisation": finding.randomisation, "memory": finding.memory, "modes": finding.modes}
            proofs = {"randomisation": _proof(finding.with_randomisation), "memory": _proof(finding.with_memory)}
            return {"would_help": answers, "would_help_proof": proofs, "would_help_auto": finding.any_memory}
        case Why():
            return {"why": list(map(_why, explanation.why))}
        case WhyNot():
            return {"why_not": list(map(_why_not, explanation.why_not.values()))}


def _conflict(conflict: Conflict) -> dict[str, Any]:
    return {
        "core": conflict.core,
        "core_minimal": conflict.minimal,
        "core_proof": conflict.proof,
        "core_scope": conflict.scope,
        "thresholds": [_plain(one) | {"exact": one.exact} for one in conflict.thresholds],
    }


def _why(why: Why) -> dict[str, Any]:
    runs = [_plain(run) | {"probability": run.probability} for run in why.runs]
    return {**_plain(why), "runs": runs}


def _why_not(why_not: WhyNot) -> dict[str, Any]:
    fields: dict[str, Any] = {**why_not.use._asdict(), "possible": why_not.possible, "proof": _proof(why_not.reply)}
    if why_not.policy:
        fields |= {"policy": why_not.policy.to_json(), "matters": why_not.matters, "leeway": _plain(why_not.leeway)}
    return fields | (_conflict(why_not.conflict) if why_not.conflict else {})


def _proof(reply: object) -> Proof | None:
    return reply if isinstance(reply, Proof) else None


def _plain(part: object) -> Any:
    if isinstance(part, Value | Enclosure):
        return number_to_json(part)
    if isinstance(part, Use):
        return part._asdict()
    if isinstance(part, Policy):
        return part.to_json()
    if isinstance(part, list | tuple):
        return list(map(_plain, part))
    if is_dataclass(part) or isinstance(part, Mapping):
        return {name: _plain(one) for name, one in (part if isinstance(part, Mapping) else vars(part)).items()}
    return part
