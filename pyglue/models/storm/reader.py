"""Reading PRISM, JANI and DRN files with Storm, in exact rationals."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import stormpy

from pyglue.errors import InputError
from pyglue.files import parse_json, read_text
from pyglue.limits import Limits
from pyglue.models.mdp import Mdp
from pyglue.models.spelling import Scalar, nearest, read_number, straightened
from pyglue.models.storm.conversion import convert
from pyglue.models.storm.messages import storm_input
from pyglue.models.validation import require_supported_type, require_within_limit

_SYMBOLS = str.maketrans({"≤": "<=", "≥": ">=", "≠": "!=", "∧": "&", "∨": "|", "¬": "!", "→": "->", "′": "'"})


def read_prism(path: Path, constants: Mapping[str, str], limits: Limits) -> Mdp:
    text = straightened(re.sub("//.*", "", read_text(path))).translate(_SYMBOLS)
    if foreign := re.search(r"[^\t\n\f -~]", text):
        line = text.count("\n", 0, foreign.start()) + 1
        raise InputError(f"{path}:{line}: {foreign[0]!r} may only stand in a comment")
    with storm_input(path, text) as copy:
        # Simplifying would drop commands, whose numbers name the actions, and variables that never change.
        program = stormpy.parse_prism_program(copy, prism_compatibility=True, simplify=False)
        program = _instantiated(program, constants, path)
        values = _constant_values(program)
        model = _built(program, path, limits)
    mdp = convert(model, str(path), limits, rounded=False, reward_order=[each.name for each in program.reward_models])
    formulas = {name: " ".join(body.split()) for name, body in re.findall(r"\bformula\s+(\w+)\s*=([^;]*);", text)}
    return replace(mdp, constants=values, formulas=formulas)


def read_jani(path: Path, constants: Mapping[str, str], limits: Limits) -> Mdp:
    text = read_text(path)
    document = parse_json(text, path)
    with storm_input(path, text) as copy:
        description, _ = stormpy.parse_jani_model(copy, property_filter=[])
        description = _instantiated(description, constants, path)
        values = _constant_values(description)
        model = _built(description, path, limits)
    scopes = [document, *document["automata"]]
    transient = [each["name"] for scope in scopes for each in scope.get("variables", ()) if each.get("transient")]
    fixed = [each.location_variable.name for each in description.automata if len(each.locations) == 1]
    mdp = convert(model, str(path), limits, rounded=False, reward_order=transient, hidden={*transient, *fixed})
    return replace(mdp, constants=values)


def read_drn(path: Path, constants: Mapping[str, str], limits: Limits) -> Mdp:
    if constants:
        raise InputError(f"{path}: the model has no constant {next(iter(constants))}; a DRN file has none")
    text = read_text(path)
    options = stormpy.io.DirectEncodingParserOptions()
    options.build_choice_labeling = True
    with storm_input(path, text) as copy:
        model = stormpy.build_model_from_drn[stormpy.Rational](copy, options=options)
    return convert(model, str(path), limits, rounded="@value_type: rational" not in text)


def _instantiated(description: Any, constants: Mapping[str, str], path: Path) -> Any:
    require_supported_type(str(path), description.model_type.name)
    declared = {constant.name: constant for constant in description.constants}
    for name in constants:
        if name not in declared:
            raise InputError(f"{path}: the model has no constant {name}{nearest(name, declared)}")
        if declared[name].defined:
            raise InputError(
                f"{path}: the constant {name} has a value in the model; remove that to set it from outside"
            )
    if missing := [name for name, constant in declared.items() if not constant.defined and name not in constants]:
        example = ",".join(f"{name}=..." for name in missing)
        raise InputError(f"{path}: no value is given for the constant {', '.join(missing)}; add --const {example}")
    values = {name: _typed(declared[name], text, path) for name, text in constants.items()}
    return stormpy.instantiate_constants(description, values)[0].substitute_constants()


def _typed(constant: Any, text: str, path: Path) -> Any:
    place = f"{path}: the constant {constant.name}"
    if constant.type.is_boolean:
        if text.lower() not in ("true", "false"):
            raise InputError(f"{place} must be true or false, not {text}")
        return text.lower() == "true"
    try:
        value = read_number(text)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if not constant.type.is_integer:
        return stormpy.Rational(str(value))
    if value.denominator != 1 or abs(value) >= 2**63:
        raise InputError(f"{place} must be an integer of at most 64 bits, not {text}")
    return int(value)


def _constant_values(description: Any) -> dict[str, Scalar]:
    def definition(constant: Any) -> Any:
        if hasattr(constant, "definition"):
            return constant.definition
        # stormpy hides the definitions of JANI constants, but substitutes them into any expression of the model.
        probe = description.substitute_constants()
        probe.initial_states_restriction = constant.expression_variable.get_expression()
        return probe.substitute_constants().initial_states_restriction

    def value(constant: Any) -> Scalar:
        if constant.type.is_boolean:
            return bool(definition(constant).evaluate_as_bool())
        if constant.type.is_integer:
            return int(definition(constant).evaluate_as_int())
        return read_number(str(definition(constant).evaluate_as_rational()))

    return {constant.name: value(constant) for constant in description.constants}


def _built(description: Any, path: Path, limits: Limits) -> Any:
    options = stormpy.BuilderOptions(build_full=True)
    options.set_exploration_checks()
    exploration = stormpy.developer.ExplicitModelBuilderOptions[stormpy.Rational]()
    exploration.fix_deadlocks = True
    exploration.exploration_state_limit = limits.states + 1
    model = stormpy.developer.build_sparse_model[stormpy.Rational](description, options, exploration)
    require_within_limit(str(path), model.nr_states, limits)
    return model
