"""Asks Storm about a model. Importing this skips a test file where stormpy is missing."""

from fractions import Fraction
from math import inf

import pytest

stormpy = pytest.importorskip("stormpy")

STORMS_INFINITY = 10**11


def prism_text(transitions, labels, own, extra):
    number = {state: place for place, state in enumerate(transitions)}
    lines = ["mdp", "module model", f"s:[0..{len(number)}] init 0;"]
    for state, actions in transitions.items():
        for action, successors in actions.items():
            updates = " + ".join(f"{share}:(s'={number[target]})" for target, share in successors.items())
            lines.append(f"[{action}] s={number[state]} -> {updates};")
    lines.append("endmodule")
    for name, states in labels.items():
        lines.append(f'label "{name}" = {" | ".join(["false", *(f"s={number[one]}" for one in states)])};')
    lines += ['rewards "cost"', *(f"s={number[state]} : {amount};" for state, amount in own.items())]
    lines += [f"[{a}] s={number[s]} : {amount};" for s, amounts in extra.items() for a, amount in amounts.items()]
    return "\n".join([*lines, "endrewards"])


def storm_value(text, query, folder):
    (file := folder.getbasetemp() / "unrolled.nm").write_text(text)
    program = stormpy.parse_prism_program(str(file))
    properties = stormpy.parse_properties(query, program)
    built = stormpy.build_model[stormpy.Rational](program, properties)
    value = str(stormpy.model_checking(built, properties[0]).get_value(built.initial_states[0]))
    return inf if "inf" in value or Fraction(value) >= STORMS_INFINITY else Fraction(value)
