"""The expressions of a JANI file. Functions are inlined, and an array is taken apart into its elements."""

from __future__ import annotations

from collections import ChainMap, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from pyglue.logic.expressions import Expression
from pyglue.logic.translation import first_of
from pyglue.readers.commands.document import Json, numbered
from pyglue.readers.commands.system import System

Value = Expression | list["Value"]
"""An array is the list of its elements."""

_TYPES = {"bool": bool, "int": int, "real": Fraction}
BINARY = {name: name for name in ("=", "<", ">", "+", "-", "*", "/", "pow", "min", "max")}
BINARY |= {"∨": "|", "∧": "&", "⇒": "=>", "≠": "!=", "≤": "<=", "≥": ">=", "%": "mod"}
_UNARY = {"¬": "!", "-": "minus", "floor": "floor", "ceil": "ceil"}
_LONGEST_ARRAY = 10_000
_LARGEST_EXPANSION = 200_000


class Automaton:
    def __init__(self, definition: Json, name: str) -> None:
        self.definition, self.name = definition, name
        self.variables, self.locations = definition.named("variables"), numbered(definition.named("locations"))
        self.functions = definition.named("functions")

    def location(self, name: Json) -> int:
        return name.one_of(self.locations, "location")


@dataclass
class _Expansion:
    """What has been written out for one outermost call or array constructor."""

    origin: Json
    size: int = 0
    results: dict[object, Value] = field(default_factory=dict)
    """Of the calls, by the function and its arguments."""

    def grow(self, terms: int) -> None:
        self.size += terms
        if self.size > _LARGEST_EXPANSION:
            raise self.origin.error(f"calls and array constructors may expand to at most {_LARGEST_EXPANSION} terms")


@dataclass(frozen=True)
class Scope:
    automaton: Automaton | None = None
    parameters: Mapping[str, Value] = field(default_factory=dict)
    assigned: Mapping[str, Value] = field(default_factory=dict)
    """The variables that an assignment of a lower index has changed."""
    calls: tuple[str, ...] = ()
    expansion: _Expansion | None = None

    def full_name(self, name: str) -> str:
        return f"{self.automaton.name}_{name}" if self.automaton and name in self.automaton.variables else name


def is_binary(json: Json) -> bool:
    """A minus may also have a single operand."""
    return json.text("op") in BINARY and not (json.text("op") == "-" and json.get("exp"))


class Names:
    """The meaning of the names and expressions of a document."""

    def __init__(self, document: Json, given: Mapping[str, str]) -> None:
        self.system = System(document.file, is_chain=document.text("type").lower() == "dtmc")
        self._given, self._compiler = given, self.system.compiler
        self._constants, self._functions = document.named("constants"), document.named("functions")
        self._values: dict[str, Value | None] = {}
        self._tests: dict[object, Expression] = {}
        self._transients: dict[str, tuple[Json, Scope]] = {}
        self._in_locations: dict[str, list[tuple[Expression, Json, Scope]]] = defaultdict(list)
        self.system.require_open(given, {name: bool(each.get("value")) for name, each in self._constants.items()})

    def _apply(self, name: str, place: Json, *operands: Expression | int) -> Expression:
        parts = [each if isinstance(each, Expression) else self._compiler.literal(each, place) for each in operands]
        return self._compiler.apply(name, parts, place)

    def _scalar(self, json: Json, scope: Scope) -> Expression:
        return single(self._value(json, scope), json)

    def _wrapped(self, owner: Json, key: str, scope: Scope, default: int) -> Expression:
        found = owner.get(key)
        return self._scalar(found.part("exp"), scope) if found else self._compiler.literal(default, owner)

    def _operand(self, json: Json, scope: Scope) -> Expression:
        """Generated guards compare the same variables with the same numbers, thousands of times."""
        data = json.data if isinstance(json.data, dict) else {}
        name, operator, number = data.get("left", 0), data.get("op"), data.get("right")
        is_test = type(name) is str and operator in ("=", "≠") and type(number) is int
        if not is_test or name in scope.parameters or scope.assigned:
            return self._scalar(json, scope)
        if (key := (scope.full_name(name), operator, number)) not in self._tests:
            self._tests[key] = self._scalar(json, scope)
        return self._tests[key]

    def _value(self, json: Json, scope: Scope) -> Value:
        if scope.expansion:
            scope.expansion.grow(1)
        if isinstance(json.data, int | Fraction):
            return self._compiler.decimal(json.data, json)
        if isinstance(json.data, str):
            value = self._named(json.data, json, scope)
            return value.at(json) if isinstance(value, Expression) else value
        if not isinstance(json.data, dict):
            raise json.error("expected an expression")
        if json.get("constant"):
            raise json.error(f"the constant {json.text('constant')} is not supported, because it has no exact value")
        name = json.text("op")
        if name in ("∧", "∨"):
            return self._apply(BINARY[name], json, *(self._operand(each, scope) for each in json.chained()))
        if is_binary(json):
            left, right = json.part("left"), json.part("right")
            operands = single(self._value(left, scope), left), single(self._value(right, scope), right)
            return self._apply(BINARY[name], json, *operands)
        if name == "ite":
            then, otherwise = self._value(json.part("then"), scope), self._value(json.part("else"), scope)
            return self._either(self._scalar(json.part("if"), scope), then, otherwise, json)
        if name in (*_UNARY, "abs", "sgn", "trc"):
            return self._unary(name, self._scalar(json.part("exp"), scope), json)
        if name == "call":
            return self._call(json, scope)
        if name in ("av", "ac"):
            return self._array(json, scope)
        if name == "aa":
            return self._element(self._value(json.part("exp"), scope), json, scope)
        raise json.error(f"the operator {name} is not supported; all values must be exact and determined")

    def _unary(self, name: str, operand: Expression, json: Json) -> Expression:
        if name in _UNARY:
            return self._apply(_UNARY[name], json, operand)
        if name == "abs":
            return self._apply("max", json, operand, self._apply("minus", json, operand))
        if name == "trc":
            below, above = self._apply("ceil", json, operand), self._apply("floor", json, operand)
            return self._apply("?", json, self._apply("<", json, operand, 0), below, above)
        above = self._apply("?", json, self._apply(">", json, operand, 0), 1, 0)
        return self._apply("?", json, self._apply("<", json, operand, 0), -1, above)

    def _either(self, condition: Expression, then: Value, otherwise: Value, json: Json) -> Value:
        return self._first_of([(condition, then)], otherwise, json)

    def _first_of(self, cases: Sequence[tuple[Expression, Value]], otherwise: Value, json: Json) -> Value:
        """The value of the first case that holds. Arrays are chosen element by element."""
        scalars = [(condition, value) for condition, value in cases if isinstance(value, Expression)]
        if isinstance(otherwise, Expression) and len(scalars) == len(cases):
            return first_of(self._compiler, scalars, otherwise, json)
        conditions = [condition for condition, _ in cases]
        return [
            self._first_of(list(zip(conditions, column[1:], strict=True)), column[0], json)
            for column in aligned([otherwise, *(value for _, value in cases)], json)
        ]

    def _array(self, json: Json, scope: Scope) -> Value:
        if json.text("op") == "av":
            array = [self._value(element, scope) for element in json.each("elements")]
        else:
            length = int(self.system.constant("a length", int, self._scalar(json.part("length"), scope)))
            if length > _LONGEST_ARRAY:
                raise json.error(f"an array may have at most {_LONGEST_ARRAY} elements")
            name, body, array = json.text("var"), json.part("exp"), []
            expansion = scope.expansion or _Expansion(json)
            for place in range(length):
                parameters = {**scope.parameters, name: self._compiler.literal(place, json)}
                array.append(self._value(body, replace(scope, parameters=parameters, expansion=expansion)))
        # Arrays that name others can double in size with each definition.
        if any(count > _LARGEST_EXPANSION for count, _ in enumerate(_parts(array))):
            raise json.error(f"nested arrays may have at most {_LARGEST_EXPANSION} elements in all")
        return array

    def _element(self, array: Value, access: Json, scope: Scope) -> Value:
        elements, index = self._indexed(array, access, scope)
        if isinstance(index.value, int):
            return elements[index.value]
        cases = [(self._apply("=", access, index, place), each) for place, each in enumerate(elements)]
        return self._first_of(cases, elements[0], access)

    def _stored(self, array: Value, accesses: list[Json], value: Value, scope: Scope) -> Value:
        """The array with a new value for the element that the accesses lead to."""
        if not accesses:
            return value
        access, (elements, index) = accesses[0], self._indexed(array, accesses[0], scope)
        return [
            self._either(
                self._apply("=", access, index, place), self._stored(each, accesses[1:], value, scope), each, access
            )
            if index.value in (None, place)
            else each
            for place, each in enumerate(elements)
        ]

    def _indexed(self, array: Value, access: Json, scope: Scope) -> tuple[list[Value], Expression]:
        """The elements, and the index of an access. Outside the array, that has no value."""
        if isinstance(array, Expression) or not array:
            raise access.error("only an array with elements can be indexed")
        index, outside = self._scalar(access.part("index"), scope), "the index is outside the array"
        if scope.expansion and index.value is None:
            scope.expansion.grow(len(array))
        fits = self._apply(
            "&", access, self._apply("<=", access, 0, index), self._apply("<", access, index, len(array))
        )
        return array, self._apply("?", access, fits, index, self._compiler.failure(outside, access))

    def _call(self, json: Json, scope: Scope) -> Value:
        own, name = scope.automaton.functions if scope.automaton else {}, json.text("function")
        function = json.part("function").one_of(ChainMap(own, self._functions), "function")
        names, arguments = list(function.named("parameters")), json.each("args")
        if name in scope.calls:
            raise json.error(f"the function {name} is recursive, which is not supported")
        if len(names) != len(arguments):
            raise json.error(f"the function {name} has {len(names)} parameters, but is given {len(arguments)}")
        parameters = {each: self._value(argument, scope) for each, argument in zip(names, arguments, strict=True)}
        automaton, expansion = scope.automaton if name in own else None, scope.expansion or _Expansion(json)
        given = (len(p) if isinstance(p, list) else (p.code, p.is_rounded) for p in _parts([*parameters.values()]))
        if (key := (function.path, automaton, *given)) not in expansion.results:
            inner = Scope(automaton, parameters, scope.assigned, (*scope.calls, name), expansion)
            expansion.results[key] = self._value(function.part("body"), inner)
        return expansion.results[key]

    def _named(self, name: str, json: Json, scope: Scope) -> Value:
        if name in scope.parameters:
            return scope.parameters[name]
        if (name := scope.full_name(name)) in scope.assigned:
            return scope.assigned[name]
        if name not in self._values:
            if name not in self._constants and name not in self._transients:
                raise json.error(f"{name} is not declared")
            self._values[name] = None
            self._values[name] = self._constant(name) if name in self._constants else self._transient(name)
        if (value := self._values[name]) is None:
            raise json.error(f"{name} is defined in terms of itself")
        return value

    def _constant(self, name: str) -> Value:
        declaration = self._constants[name]
        kind, body = type_of(declaration.part("type")), declaration.get("value")
        value = self._value(body, Scope()) if body else self._given[name]
        return value if isinstance(value, list) else self.system.declared(name, kind, value, body or declaration)

    def _transient(self, name: str) -> Value:
        declaration, scope = self._transients[name]
        cases = [(is_there, self._value(json, own)) for is_there, json, own in reversed(self._in_locations[name])]
        return self._first_of(cases, self._value(declaration.part("initial-value"), scope), declaration)


def type_of(json: Json) -> type:
    while isinstance(json.data, dict):
        json = json.part("base")
    if json.typed(str) not in _TYPES:
        raise json.error(f"the type {json.data} is not supported")
    return _TYPES[json.data]


def single(value: Value, json: Json) -> Expression:
    if isinstance(value, list):
        raise json.error(f"{json.written} is an array, where a single value is needed")
    return value


def aligned(arrays: Sequence[Value], json: Json) -> Iterator[tuple[Value, ...]]:
    """The elements of several arrays, place by place."""
    lists = [each for each in arrays if isinstance(each, list)]
    if len(lists) < len(arrays) or len(set(map(len, lists))) > 1:
        raise json.error("an array must keep its length")
    return zip(*lists, strict=True)


def _parts(value: Value) -> Iterator[Value]:
    """The value, and if it is an array, the parts of its elements."""
    pending = [value]
    while pending:
        yield (part := pending.pop())
        if isinstance(part, list):
            pending += part
