"""JANI: networks of automata in JSON. A location is a variable, and an edge is a command."""

from __future__ import annotations

import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from itertools import permutations, product
from pathlib import Path
from typing import Any, NamedTuple

from pyglue.core.validation import require_supported_type
from pyglue.errors import InputError, InputWarning
from pyglue.files import parse_json, read_text
from pyglue.logic.expressions import Expression, variable
from pyglue.logic.numerals import parse_numeral
from pyglue.readers.commands.document import Json, numbered, strings_in
from pyglue.readers.commands.edge_order import storm_order
from pyglue.readers.commands.jani_expressions import Automaton, Names, Scope, Value, aligned, single, type_of
from pyglue.readers.commands.system import Branch, Command, RewardItem, Synchronisation


class _Edge(NamedTuple):
    name: str
    automaton: Automaton
    definition: Json

    def assignments(self, destination: Json) -> list[Json]:
        return [*self.definition.each("assignments"), *destination.each("assignments")]

    def all_assignments(self) -> Iterator[Json]:
        return (each for end in self.definition.each("destinations") for each in self.assignments(end))


def read_jani(path: Path, constants: Mapping[str, str]) -> Network:
    try:
        document = Json(parse_json(read_text(path), path, parse_float=parse_numeral), str(path))
    except OverflowError as error:
        raise InputError(f"{path}: {error}") from None
    if not isinstance(document.data, dict) or "automata" not in document.data:
        raise document.error("this is not a JANI model: it has no automata")
    require_supported_type(str(path), document.text("type"))
    return Network(document, constants)


class Network(Names):
    def __init__(self, document: Json, given: Mapping[str, str]) -> None:
        super().__init__(document, given)
        system, composition, definitions = self.system, document.part("system"), document.named("automata")
        self._automata: list[Automaton] = []
        self.document = document
        self._steps: list[tuple[int, Expression, dict[str, Value]]] = []
        """For each branch: its command, its probability and the values that it assigns."""
        copies = Counter[str]()
        for element in composition.each("elements"):
            definition = element.part("automaton").one_of(definitions, "automaton")
            if element.each("input-enable"):
                raise element.error("input-enable is not supported")
            copies[name := element.text("automaton")] += 1
            self._automata.append(Automaton(definition, f"{name}_{copies[name]}" if copies[name] > 1 else name))
        self._actions = ["", *document.named("actions")]
        self._action_numbers = numbered(self._actions)
        edges = [self._edges(automaton) for automaton in self._automata]
        for name, declaration in self._constants.items():
            if isinstance(value := self._named(name, declaration, Scope()), Expression) and value.value is not None:
                system.constants[name] = type_of(declaration.part("type"))(value.value)
        self._declare_all(document, [edge for own in edges for group in own.values() for edge in group])
        for name, (declaration, scope) in self._transients.items():
            if not scope.automaton and isinstance(value := self._named(name, declaration, scope), Expression):
                if type_of(declaration.part("type")) is bool:
                    system.labels[name] = value.as_condition()
                else:
                    system.rewards[name] = [RewardItem(self._compiler.literal(True, declaration), value.as_number())]
        for owner, scope in [(document, Scope()), *((each.definition, Scope(each)) for each in self._automata)]:
            system.restrictions.append(self._wrapped(owner, "restrict-initial", scope, True).as_condition())
        for own in edges:
            self._synchronise("", [own[""]])
        if len(edges) == 1 and not composition.get("syncs"):
            for action in self._actions[1:]:
                self._synchronise(action, [edges[0][action]])
        elif not composition.each("syncs") and any(action for own in edges for action in own):
            cause = "the system has no syncs, so no edge with an action is ever taken"
            warnings.warn(f"{document.file}: {cause}", InputWarning, stacklevel=2)
        for vector in composition.each("syncs"):
            if len(actions := vector.each("synchronise")) != len(edges):
                raise vector.error(f"expected an action or null for each of the {len(edges)} elements")
            parties = [
                own[self._actions[action.one_of(self._action_numbers, "action")]]
                for own, action in zip(edges, actions, strict=True)
                if action.data is not None
            ]
            self._synchronise(vector.text("result") if vector.get("result") else "", parties)

    def in_state(self, json: Json) -> Expression:
        """An expression over the global names."""
        return self._scalar(json, Scope())

    def on_steps(self, json: Json) -> list[RewardItem]:
        """The value of an expression after each step's assignments. Other transient variables are as declared."""
        resting = {name: self._value(own.part("initial-value"), at) for name, (own, at) in self._transients.items()}
        usual, read = self._scalar(json, Scope(assigned=resting)).as_number(), set(strings_in(json.data))
        if "call" in read:
            read.update(strings_in([function.data for function in self._functions.values()]))
        actions = dict.fromkeys(each.label for each in self.system.synchronisations)
        items, commands = [RewardItem(self._compiler.literal(True, json), usual, action) for action in actions], set()
        changing: set[str] = set()
        for command, probability, assigned in self._steps:
            if read.isdisjoint(assigned):
                continue
            commands.add(command)
            changing |= read & assigned.keys()
            value = self._scalar(json, Scope(assigned=resting | assigned)).as_number()
            if value.code != usual.code:
                items.append(self._of_branch(json, command, probability, self._apply("-", json, value, usual)))
        # Edges that synchronise earn separately, which is right only if the expression adds up their parts.
        is_shared = any(
            sum(not commands.isdisjoint(party) for party in each.parties) > 1 for each in self.system.synchronisations
        )
        starts = [resting[name] for name in changing & resting.keys()]
        from_zero = usual.value == 0 or all(isinstance(start, Expression) and start.value == 0 for start in starts)
        if is_shared and not (from_zero and _is_linear(json.data, changing)):
            raise json.error(
                "edges that synchronise assign its variables, so the reward must be a weighted sum of them"
            )
        return items

    def _of_branch(self, place: Json, command: int, probability: Expression, amount: Expression) -> RewardItem:
        weighted = self._apply("*", place, probability, amount)
        return RewardItem(self._apply(">", place, probability, 0), weighted, command, amount)

    def _edges(self, automaton: Automaton) -> dict[str, list[_Edge]]:
        """By action. They are numbered in the order of their locations and actions."""
        by_location: list[list[tuple[int, Json]]] = [[] for _ in automaton.locations]
        for edge in automaton.definition.each("edges"):
            if edge.get("rate"):
                raise edge.error("rates are not supported")
            action = edge.part("action").one_of(self._action_numbers, "action") if edge.get("action") else 0
            by_location[automaton.location(edge.part("location"))].append((action, edge))
        ordered = (own[place] for own in by_location for place in storm_order([action for action, _ in own]))
        edges = defaultdict(list)
        for number, (action, edge) in enumerate(ordered, 1):
            edges[self._actions[action]].append(_Edge(f"{automaton.name}.{number}", automaton, edge))
        return edges

    def _declare_all(self, document: Json, edges: list[_Edge]) -> None:
        changed = {Scope(e.automaton).full_name(_root(a.part("ref"))) for e in edges for a in e.all_assignments()}
        arrays = []
        for automaton in (None, *self._automata):
            scope = Scope(automaton)
            if automaton:
                self._declare_location(automaton)
            for own, declaration in (automaton.variables if automaton else document.named("variables")).items():
                name, start = scope.full_name(own), declaration.get("initial-value")
                if name in self._values or name in self._transients:
                    raise declaration.error(f"{name} is declared twice")
                if declaration.data.get("transient"):
                    self._transients[name] = declaration, scope
                    continue
                kind, initial = declaration.part("type"), self._value(start, scope) if start else None
                if isinstance(initial, list):
                    arrays.append((name, kind, initial))
                elif initial and name not in changed:
                    self.system.constants[name] = self.system.constant(name, type_of(kind), initial)
                    self._values[name] = self._compiler.literal(self.system.constants[name], declaration)
                else:
                    self._values[name] = self._declare(name, kind, initial)
        for name, kind, elements in arrays:
            self._values[name] = self._declare(name, kind, elements)

    def _declare(self, name: str, kind: Json, initial: Value | None) -> Value:
        if isinstance(initial, list):
            return [self._declare(f"{name}_at_{place}", kind.part("base"), each) for place, each in enumerate(initial)]
        details = kind.data if isinstance(kind.data, dict) else {}
        if type_of(kind) is Fraction or details.get("kind") == "array":
            raise kind.error(f"{name} must be a Boolean, an integer, or an array of those with an initial value")
        low, high = (
            self._scalar(kind.part(k), Scope()) if k in details else None for k in ("lower-bound", "upper-bound")
        )
        self.system.add_variable(name, type_of(kind), low, high, initial)
        return variable(len(self.system.variables) - 1, type_of(kind), kind)

    def _declare_location(self, automaton: Automaton) -> None:
        json, name, scope = automaton.definition, f"_loc_{automaton.name}", Scope(automaton)
        literal, starts = partial(self._compiler.literal, place=json), json.each("initial-locations")
        self._values[name] = literal(0)
        if len(automaton.locations) > 1:
            self._values[name] = variable(len(self.system.variables), int, json)
            self.system.add_variable(name, int, literal(0), literal(len(automaton.locations) - 1), None)
        self.system.restrictions.append(self._apply("|", json, False, *(self._is_at(automaton, s) for s in starts)))
        for location in json.each("locations"):
            for each in location.each("transient-values"):
                is_there = self._is_at(automaton, location.part("name"))
                self._in_locations[scope.full_name(each.text("ref"))].append((is_there, each.part("value"), scope))

    def _is_at(self, automaton: Automaton, location: Json) -> Expression:
        return self._apply("=", location, self._location(automaton), automaton.location(location))

    def _location(self, automaton: Automaton) -> Expression:
        return single(self._named(f"_loc_{automaton.name}", automaton.definition, Scope()), automaton.definition)

    def _synchronise(self, label: str, parties: list[list[_Edge]]) -> None:
        # Where one edge may read or overwrite what another assigns, each combination of edges is a command of its own.
        first, last = self._entangled(parties)
        groups = [*map(product, parties[:first]), product(*parties[first : last + 1])]
        groups += map(product, parties[last + 1 :])
        if parties:
            self.system.synchronisations.append(Synchronisation(label, [list(map(self._command, g)) for g in groups]))

    def _entangled(self, parties: list[list[_Edge]]) -> tuple[int, int]:
        """The first and the last party whose assignments depend on another's, by their indices or through an array."""
        if len(parties) < 2:
            return 0, 0
        own = [[(Scope(e.automaton), each) for e in party for each in e.all_assignments()] for party in parties]
        if not any(_index(each) or each.part("ref").data != _root(each.part("ref")) for p in own for _, each in p):
            return 0, 0
        involved = set()
        for writer, reader in permutations(range(len(parties)), 2):
            earliest: dict[str, int] = {}
            for scope, each in sorted(own[writer], key=lambda pair: _index(pair[1])):
                earliest.setdefault(scope.full_name(_root(each.part("ref"))), _index(each))
            for scope, each in own[reader]:
                changed = {name for name, index in earliest.items() if index < _index(each)}
                names = set(map(scope.full_name, strings_in(each.data)))
                reads = changed and ("call" in strings_in(each.data) or not changed.isdisjoint(names))
                if reads or scope.full_name(_root(each.part("ref"))) in earliest:
                    involved |= {writer, reader}
        return min(involved, default=0), max(involved, default=0)

    def _shares(self, edge: _Edge) -> Sequence[Expression]:
        """The probabilities of the destinations."""
        ends = edge.definition.each("destinations")
        shares = [self._wrapped(end, "probability", Scope(edge.automaton), 1).as_number() for end in ends]
        return self.system.distribution(shares, ["/" not in strings_in(end.data.get("probability")) for end in ends])

    def _command(self, edges: Sequence[_Edge]) -> int:
        commands, place, guards, branches = self.system.commands, edges[0].definition, list[Expression](), []
        for _, automaton, json in edges:
            guards += (
                self._is_at(automaton, json.part("location")),
                self._wrapped(json, "guard", Scope(automaton), True),
            )
            if not json.each("destinations"):
                raise json.error("an edge needs a destination")
        for outcomes in product(*(zip(e.definition.each("destinations"), self._shares(e), strict=True) for e in edges)):
            ends, shares = zip(*outcomes, strict=True)
            taken = list(zip(edges, ends, strict=True))
            probability, updates = reduce(partial(self._apply, "*", place), shares), dict[int, Expression]()
            for edge, end in taken:
                target = edge.automaton.location(end.part("location"))
                updates |= dict.fromkeys(self._location(edge.automaton).reads, self._compiler.literal(target, end))
            assigned = self._assigned(taken)
            self._steps.append((len(commands), probability, assigned))
            for name, value in assigned.items():
                if name in self.system.rewards:
                    amount = single(value, place).as_number()
                    self.system.rewards[name].append(self._of_branch(place, len(commands), probability, amount))
                elif name not in self._transients:
                    updates |= _updates(self._named(name, place, Scope()), value, place)
            branches.append(Branch(probability, updates))
        guard = self._apply("&", place, *guards)
        commands.append(Command("+".join(edge.name for edge in edges), guard, branches, place))
        return len(commands) - 1

    def _assigned(self, taken: list[tuple[_Edge, Json]]) -> dict[str, Value]:
        """Assignments of one index happen at once, after those of a lower index."""
        levels = defaultdict(list)
        for edge, end in taken:
            for each in edge.assignments(end):
                levels[_index(each)].append((edge.automaton, each))
        assigned: dict[str, Value] = {}
        for level in sorted(levels):
            before, seen = dict(assigned), set()
            for automaton, each in levels[level]:
                scope, target = Scope(automaton, {}, before), each.part("ref")
                name, value = scope.full_name(_root(target)), self._value(each.part("value"), scope)
                old = self._named(name, target, Scope(assigned=assigned))
                if name in self._constants:
                    raise target.error(f"{name} is a constant")
                if target.data != _root(target):
                    value = self._stored(old, _accesses(target), value, scope)
                elif name in seen and name in self.system.rewards:
                    value = self._apply("+", each, single(old, each), single(value, each))
                elif name in seen:
                    value = self._compiler.failure(f"{name} is assigned twice at once", each, single(old, each).type)
                assigned[name] = value
                seen.add(name)
        return assigned


def _is_linear(data: Any, variables: Collection[str]) -> bool:
    def is_fixed(part: Any) -> bool:
        return not any(name == "call" or name in variables for name in strings_in(part))

    if isinstance(data, str) or is_fixed(data):
        return True
    operator, left, right = data.get("op"), data.get("left", 0), data.get("right", data.get("exp"))
    scales = (operator in ("*", "/") and is_fixed(right)) or (operator == "*" and is_fixed(left))
    return (scales or operator in ("+", "-")) and _is_linear(left, variables) and _is_linear(right, variables)


def _updates(old: Value, new: Value, json: Json) -> dict[int, Expression]:
    if isinstance(old, Expression) and isinstance(new, Expression):
        return {min(old.reads): new.as_condition() if old.type is bool else new.as_number()}
    return {number: value for a, b in aligned([old, new], json) for number, value in _updates(a, b, json).items()}


def _index(assignment: Json) -> int:
    return int(index.typed(int)) if (index := assignment.get("index")) else 0


def _accesses(target: Json) -> list[Json]:
    return [] if isinstance(target.data, str) else [*_accesses(target.part("exp")), target]


def _root(target: Json) -> str:
    return target.data if isinstance(target.data, str) else _root(target.part("exp"))
