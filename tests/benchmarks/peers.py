"""Putting a case to Storm and to PAYNT, where they can take it."""

import re
import sys
from pathlib import Path

from cases import constants_of

_BOUND = re.compile(r"P(>=|>|<=|<)([\d./e-]+) \[ ([^\[\]]*) \]")
_VARIABLE = re.compile(r"(\w+)\s*:\s*(?:\[[^\]]*\.\.|bool\b)")
_RENAMING = re.compile(r"module\s+\w+\s*=\s*\w+\s*\[([^\]]*)\]")
_STORM = """
import sys
from fractions import Fraction
import stormpy
path, constants, query, comparison, bound, mode = sys.argv[1:]
if path.endswith(".jani"):
    program, properties = stormpy.parse_jani_model(path)
    properties = [one for one in properties if one.get_name() == query]
else:
    program = stormpy.parse_prism_program(path)
    properties = stormpy.parse_properties(query, program)
if constants:
    program, properties = stormpy.instantiate_constants(program, constants, properties)
model = stormpy.build_model[stormpy.Rational if mode == "exact" else float](program, properties)
environment = getattr(stormpy.environments, mode)()
result = stormpy.model_checking(model, properties[0], only_initial_states=True, environment=environment)
value, bound = Fraction(str(result.get_value(model.initial_states[0]))), Fraction(bound)
met = {">=": value >= bound, ">": value > bound, "<=": value <= bound, "<": value < bound}[comparison]
print("sat" if met else "unsat")
"""


_STORM_VALUE = _STORM[: _STORM.index("value, bound =")] + "print(result.get_value(model.initial_states[0]))"


def _flat_bounds(case, model):
    """The bounds of a conjunction of untils on a PRISM model."""
    bounds = _BOUND.findall(case["formula"])
    is_flat = not _BOUND.sub("", case["formula"]).strip(" &") and not any(
        "G" in re.findall(r"\w+", b[2]) for b in bounds
    )
    return bounds if is_flat and model.suffix in (".nm", ".pm", ".prism") else []


def storm_command(case, model):
    """One bound is decided by Storm's optimum: in its sound mode if the case names a `peer` formula, else exactly."""
    if len(bounds := _flat_bounds(case, model)) != 1 or not ("peer" in case or case["name"].startswith("reach")):
        return None
    comparison, bound, path = bounds[0]
    query = f"P{'max' if '>' in comparison else 'min'}=? [ {case.get('peer', path)} ]"
    mode = "sound" if "peer" in case else "exact"
    return [sys.executable, "-c", _STORM, model, constants_of(case), query, comparison, bound, mode]


def storm_optimum_command(case, model):
    """Storm's sound value for the case's `peer`: a query, or the name of a JANI file's property."""
    return [sys.executable, "-c", _STORM_VALUE, model, constants_of(case), case["peer"], "", "", "sound"]


def paynt_command(case, model, python, folder):
    """PAYNT takes several constraints on a POMDP only, so every variable is declared observable."""
    if not (bounds := _flat_bounds(case, model)) or "--deterministic" not in case["flags"]:
        return None
    text = re.sub(r"//.*", "", model.read_text())
    variables = _VARIABLE.findall(text)
    renamings = (pair for renaming in _RENAMING.findall(text) for pair in re.findall(r"(\w+)\s*=\s*(\w+)", renaming))
    variables = dict.fromkeys(variables + [new for old, new in renamings if old in variables])
    text = re.sub(r"\bmdp\b", f"pomdp\nobservables\n{','.join(variables)}\nendobservables", text, count=1)
    for name, value in re.findall(r"(\w+)=([^,]+)", constants_of(case)):
        text = re.sub(rf"(const\s+\w+\s+{name})\s*;", rf"\1 = {value};", text)
    Path(folder, "sketch.templ").write_text(text)
    Path(folder, "sketch.props").write_text("".join(f"P{c}{z} [ {path} ];\n" for c, z, path in bounds))
    return [python, "-m", "paynt", folder, "--method", "cegis"]


def verdict_of(output):
    if feasible := re.findall(r"feasible: (yes|no)", output):
        return "sat" if feasible[-1] == "yes" else "unsat"
    return output.split()[-1] if output.endswith("sat\n") else "failed"
