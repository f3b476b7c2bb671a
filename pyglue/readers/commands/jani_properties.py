"""The properties of a JANI file, translated to PRISM's syntax.

What that cannot say of a state or a step becomes a label or a reward of the model, named after the property.
"""

import re
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import count

from pyglue.errors import InputError, LimitError
from pyglue.logic.expressions import Expression, Scalar
from pyglue.logic.numerals import show_numeral
from pyglue.logic.parser import Interpreter
from pyglue.logic.printing import quote
from pyglue.logic.properties import Entry
from pyglue.logic.queries import Property, read_property
from pyglue.logic.reading import bounded_recursion
from pyglue.readers.commands.document import Json
from pyglue.readers.commands.jani import Network
from pyglue.readers.commands.jani_expressions import BINARY, is_binary
from pyglue.readers.commands.system import RewardItem

_FILTERS = {"values": "state", "∀": "forall", "∃": "exists"} | {
    name: name for name in ("min", "max", "sum", "avg", "count", "argmin", "argmax")
}
_UNSUPPORTED = {
    "∀": "the quantifier A (on all paths)",
    "∃": "the quantifier E (on some path)",
    "timelock": "timelock",
}
_UNSUPPORTED_PARTS = {
    "time-bounds": "time bounds are not supported; step-bounds count steps",
    "time-instant": "a time instant is not supported; step-instant counts steps",
    "reward-instants": "reward instants are not supported; count the reward in a variable of the model",
}
_MEASURES = ("Pmin", "Pmax", "Emin", "Emax", "Smin", "Smax")
_OF_PROPERTIES = {"filter", "Multi", *_MEASURES, "initial", "deadlock", *"UWRFG", *_UNSUPPORTED}
_PREFIXES = {"¬": "(!{})", "-": "(-{})", "floor": "floor({})", "ceil": "ceil({})"}
_PLAIN_NAME = re.compile(r"(?!([PRXFGUW]|[PR]min|[PR]max|true|false)$)[A-Za-z_]\w*")


def entries_of(network: Network) -> list[Entry]:
    return [_entry(network, each, number) for number, each in enumerate(network.document.each("properties"), 1)]


def _entry(network: Network, json: Json, number: int) -> Entry:
    name, system = json.text("name"), network.system
    translation, source = _Translation(network, name), f"{json.file}, property {name}"
    try:
        with bounded_recursion(source):
            text = _unbracketed(translation.text(json.part("expression")))
    except (InputError, LimitError) as error:
        refusal = error

        def refuse(_: Interpreter) -> Property:
            raise refusal

        return Entry(number, name, "...", refuse)

    def prepare() -> None:
        system.labels |= translation.labels
        system.rewards |= translation.rewards

    return Entry(number, name, text, lambda interpreter: read_property(text, interpreter, source), prepare)


class _Translation:
    """Each text is an operand as it stands: a word, a call, or in brackets."""

    def __init__(self, network: Network, name: str) -> None:
        self._network, self._system, self._name = network, network.system, name
        self.labels: dict[str, Expression] = {}
        self.rewards: dict[str, list[RewardItem]] = {}

    def text(self, json: Json, direction: str | None = None) -> str:
        """A direction replaces the min or max of the outermost P, E and S."""
        if _is_about_a_state(json.data):
            return self._of_state(json)
        operator = json.text("op")
        if operator in _UNSUPPORTED:
            raise json.error(f"{_UNSUPPORTED[operator]} is not supported")
        for key, cause in _UNSUPPORTED_PARTS.items():
            if (part := json.get(key)) and part.data != []:
                raise part.error(cause)
        # A chain has one policy, so its bounds may stand anywhere.
        optimum = direction if direction is not None else "" if self._system.is_chain else operator[1:]
        match operator:
            case "Multi":
                return self._multi(json)
            case "filter":
                function = json.part("fun").one_of(_FILTERS, "filter")
                values, states = (_unbracketed(self.text(json.part(key))) for key in ("values", "states"))
                # The values of a formula in the initial states are what it says without a filter.
                return (
                    f"({values})"
                    if (function, states) == ("state", '"init"')
                    else f"filter({function}, {values}, {states})"
                )
            case "Pmin" | "Pmax":
                return f"P{optimum}=? [ {_unbracketed(self.text(json.part('exp')))} ]"
            case "Emin" | "Emax":
                return f"R{{{quote(self._reward(json))}}}{optimum}=? [ {self._collected(json)} ]"
            case "Smin" | "Smax":
                return self._long_run(json, optimum)
            case "F" | "G":
                return f"({operator}{self._bounds(json)} {self.text(json.part('exp'))})"
            case "U" | "W" | "R":
                left, right = self.text(json.part("left")), self.text(json.part("right"))
                head = "F" if (left, operator) == ("true", "U") else f"{left} {operator}"
                return f"({head}{self._bounds(json)} {right})"
            case "initial" | "deadlock":
                return '"init"' if operator == "initial" else '"deadlock"'
        if text := _applied(json, lambda operand: self.text(operand, direction)):
            return text
        raise json.error(f"the operator {operator} cannot be applied to the value of a property")

    def _multi(self, json: Json) -> str:
        """All its parts speak of one policy, so their own min and max mean nothing."""
        if (kind := json.get("type")) and kind.data != "tradeoff":
            raise kind.error(f"a Multi of the type {kind.written} is not supported, only a tradeoff")
        parts = []
        for each in json.each("properties"):
            direction = goal.one_of({"min": "min", "max": "max"}, "direction") if (goal := each.get("opt")) else ""
            parts.append(_unbracketed(self.text(each.part("exp"), direction)))
        if not parts:
            raise json.error("a Multi needs properties")
        return f"multi({', '.join(parts)})"

    def _of_state(self, json: Json) -> str:
        if text := self._as_written(json):
            return text
        meaning = self._network.in_state(json)
        if meaning.value is not None:
            return _literal(meaning.value)
        self.labels[name := self._fresh_name()] = meaning.as_condition()
        return quote(name)

    def _as_written(self, json: Json) -> str | None:
        data, system = json.data, self._system
        if isinstance(data, int | Fraction):
            return _literal(data)
        if not isinstance(data, str):
            return _applied(json, self._as_written) if isinstance(data, dict) and "op" in data else None
        if data in system.labels:
            return quote(data)
        is_known = data in system.constants or any(each.name == data for each in system.variables)
        return data if is_known and _PLAIN_NAME.fullmatch(data) else None

    def _long_run(self, json: Json, optimum: str) -> str:
        """The share of the steps in which a condition holds, or the mean of a number."""
        averaged, accumulates = json.part("exp"), json.each("accumulate")
        if not _is_about_a_state(averaged.data) or self._network.in_state(averaged).type is bool:
            if accumulates:
                raise json.error("a condition cannot be accumulated; remove accumulate, or give a number")
            return f"S{optimum}=? [ {_unbracketed(self.text(averaged))} ]"
        # As in Storm, a reward of the model that is only named counts both in states and on steps.
        is_named = not accumulates and isinstance(averaged.data, str) and averaged.data in self._system.rewards
        return f"R{{{quote(averaged.data if is_named else self._reward(json))}}}{optimum}=? [ S ]"

    def _bounds(self, json: Json) -> str:
        texts = [text for each in json.each("reward-bounds") for text in self._reward_bounds(each)]
        if steps := self._steps(json):
            texts.append(f"steps{steps}" if texts else steps)
        return ",".join(texts)

    def _reward_bounds(self, json: Json) -> Iterator[str]:
        if not json.each("accumulate"):
            raise json.error("a reward bound needs accumulate, with steps or exit")
        name, bounds = quote(self._reward(json)), json.part("bounds")
        for key, comparison in (("lower", ">"), ("upper", "<")):
            if end := bounds.get(key):
                value = self._system.constant("a reward bound", Fraction, self._network.in_state(end))
                equality = "" if bounds.data.get(f"{key}-exclusive") is True else "="
                yield f"{{{name}}}{comparison}{equality}{_literal(value)}"

    def _steps(self, json: Json) -> str:
        if not (bounds := json.get("step-bounds")):
            return ""
        first, last = (
            self._whole(end) + shift * (bounds.data.get(f"{key}-exclusive") is True)
            if (end := bounds.get(key))
            else None
            for key, shift in (("lower", 1), ("upper", -1))
        )
        if last is None:
            return f">={first}" if first else ""
        return f"[{first},{last}]" if first else f"<={last}"

    def _whole(self, json: Json) -> int:
        return int(self._system.constant("a number of steps", int, self._network.in_state(json)))

    def _collected(self, json: Json) -> str:
        accumulates, goal, instant = json.each("accumulate"), json.get("reach"), json.get("step-instant")
        if goal and instant:
            raise json.error("reach and step-instant cannot be combined")
        if instant:
            return f"{'C<=' if accumulates else 'I='}{self._whole(instant)}"
        if not accumulates:
            raise json.error("an expected value needs accumulate or step-instant; the value at a goal is not supported")
        return f"F {self.text(goal)}" if goal else "C"

    def _reward(self, json: Json) -> str:
        amount, ways = json.part("exp"), {each.typed(str) for each in json.each("accumulate")}
        if others := ways - {"steps", "exit"}:
            raise json.error(f"a reward accumulates on steps or on exit, but not on {min(others)}")
        in_states = [
            RewardItem(self._system.compiler.literal(True, amount), self._network.in_state(amount).as_number())
        ]
        on_steps = self._network.on_steps(amount) if "steps" in ways else []
        if isinstance(amount.data, str) and (own := self._system.rewards.get(amount.data)):
            rests_at_zero = all(item.amount.value == 0 for item in on_steps if isinstance(item.trigger, str))
            has_steps = rests_at_zero if "steps" in ways else len(own) == 1
            if has_steps and (ways != {"steps"} or in_states[0].amount.value == 0):
                return amount.data
        self.rewards[name := self._fresh_name()] = on_steps + (in_states if ways != {"steps"} else [])
        return name

    def _fresh_name(self) -> str:
        taken = {*self._system.labels, *self._system.rewards, *self.labels, *self.rewards}
        return next(name for number in count(1) if (name := f"{self._name}.{number}") not in taken)


def _is_about_a_state(data: object) -> bool:
    pending = [data]
    while pending:
        if isinstance(part := pending.pop(), dict):
            if isinstance(part.get("op"), str) and part["op"] in _OF_PROPERTIES:
                return False
            pending += part.values()
    return True


def _applied(json: Json, translate: Callable[[Json], str | None]) -> str | None:
    """None if PRISM lacks the operator, or an operand has no text."""
    operator = json.text("op")
    name = BINARY.get(operator, operator)
    if name in ("&", "|"):
        template, operands = "", json.chained()
    elif is_binary(json):
        template = f"{name}({{}}, {{}})" if name.isalpha() else f"({{}} {name} {{}})"
        operands = [json.part("left"), json.part("right")]
    elif operator == "ite":
        template, operands = "({} ? {} : {})", list(map(json.part, ("if", "then", "else")))
    elif operator in _PREFIXES:
        template, operands = _PREFIXES[operator], [json.part("exp")]
    else:
        return None
    texts = [text for text in map(translate, operands) if text]
    if len(texts) < len(operands):
        return None
    return template.format(*texts) if template else f"({f' {name} '.join(texts)})"


def _literal(value: Scalar) -> str:
    text = str(value).lower() if isinstance(value, bool) else show_numeral(value)
    return f"({text})" if "/" in text or "-" in text else text


def _unbracketed(text: str) -> str:
    return text[1:-1] if text.startswith("(") else text
