"""PRISM's modelling language."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from pyglue.core.spelling import nearest, straightened
from pyglue.core.validation import require_supported_type
from pyglue.errors import InputError
from pyglue.files import read_text
from pyglue.logic.expressions import Expression, variable
from pyglue.logic.nodes import Node, Source
from pyglue.logic.tokens import Tokens
from pyglue.readers.commands.system import Branch, Command, RewardItem, Synchronisation, System

_TYPES = {"int": int, "double": Fraction, "rate": Fraction, "prob": Fraction, "bool": bool}
_MODEL_TYPES = {name: name for name in ("mdp", "dtmc", "ctmc", "ctmdp", "ma", "pomdp", "pta", "popta", "smg", "lts")}
_MODEL_TYPES |= {"nondeterministic": "mdp", "probabilistic": "dtmc", "stochastic": "ctmc"}


class _Variable(NamedTuple):
    name: Node
    type: type
    low: Node | None
    high: Node | None
    initial: Node | None


class _Command(NamedTuple):
    start: Node
    label: str
    guard: Node
    branches: list[tuple[Node | None, list[tuple[Node, Node]]]]


@dataclass
class _Module:
    """A copy has a base and a renaming. A global variable is held as a module without a name."""

    name: Node | None
    variables: list[_Variable] = field(default_factory=list)
    commands: list[_Command] = field(default_factory=list)
    base: Node | None = None
    renaming: dict[str, str] = field(default_factory=dict)


def read_prism(path: Path, constants: Mapping[str, str]) -> System:
    source = Source(straightened(read_text(path)), str(path))
    if not re.search(r"\bmodule\b", source.text):
        raise InputError(f"{path}: this is not a PRISM model: it has no module")
    return _Translation(_File(source), constants).system


class _File(Tokens):
    """The declarations of a file, as they are written."""

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.type: str | None = None
        self.constants: list[tuple[Node, type, Node | None]] = []
        self.formulas: list[tuple[Node, Node]] = []
        self.labels: list[tuple[Node, Node]] = []
        self.modules: list[_Module] = []
        self.rewards: list[tuple[Node, list[tuple[Node | None, Node, Node]]]] = []
        self.initial: Node | None = None
        self.composition: tuple[Node, list[str]] | None = None
        declarations: dict[str, Callable[[Node], None]] = {
            **dict.fromkeys(_MODEL_TYPES, self._model_type),
            **dict.fromkeys(("const", "rate", "prob"), self._constant),
            **dict.fromkeys(("formula", "label"), self._definition),
            "global": lambda _: self.modules.append(_Module(None, [self._variable()])),
            "module": self._module,
            "rewards": self._rewards,
            "init": self._initial,
            "system": self._composition,
        }
        while self.next.kind != "end":
            if self.next.text not in declarations:
                raise self.unexpected("a declaration, such as const, formula, module, label or rewards")
            declarations[self.next.text](self._name())

    def _name(self) -> Node:
        if self.next.text in ("true", "false", "endmodule"):
            raise self.unexpected("a name")
        return self.leaf("name", "a name")

    def _model_type(self, keyword: Node) -> None:
        if self.type:
            raise keyword.error("the model's type is given twice")
        self.type, line = _MODEL_TYPES[keyword.text], self.source.text.count("\n", 0, keyword.start) + 1
        require_supported_type(f"{self.source.name}:{line}", self.type)

    def _constant(self, keyword: Node) -> None:
        is_typed = self.next.text in _TYPES and self.ahead(1).kind == "name"
        kind = _TYPES.get(self.take().text if is_typed else keyword.text, int)
        self.constants.append((self._name(), kind, self.expression() if self.accept("=") else None))
        self.expect(";")

    def _definition(self, keyword: Node) -> None:
        is_label = keyword.text == "label"
        name = self.leaf("label", "a name in double quotes") if is_label and self.next.kind != "name" else self._name()
        self.expect("=")
        (self.labels if is_label else self.formulas).append((name, self.expression()))
        self.expect(";")

    def _variable(self) -> _Variable:
        name, low, high = self._name(), None, None
        self.expect(":")
        kind = bool if self.accept("bool") else int
        if kind is int and not self.accept("int"):
            if not self.accept("["):
                raise self.unexpected("a range like [0..5], bool or int")
            low = self.expression()
            self.expect("..")
            high = self.expression()
            self.expect("]")
        initial = self.expression() if self.accept("init") else None
        self.expect(";")
        return _Variable(name, kind, low, high, initial)

    def _module(self, _: Node) -> None:
        self.modules.append(module := _Module(self._name()))
        if self.accept("="):
            module.base = self._name()
            self.expect("[")
            for old, new in self.separated(",", self._renaming):
                if module.renaming.setdefault(old.text, new.text) != new.text:
                    raise old.error(f"{old.text} is renamed twice")
            self.expect("]", "endmodule")
            return
        while not self.accept("endmodule"):
            if self.next.text == "[":
                module.commands.append(self._command())
            elif self.ahead(1).text == ":":
                module.variables.append(self._variable())
            else:
                raise self.unexpected("a variable, a command or 'endmodule'")

    def _renaming(self) -> tuple[Node, Node]:
        old = self._name()
        self.expect("=")
        return old, self._name()

    def _action(self) -> Node:
        start = self.take().start
        name = self._name().text if self.next.kind == "name" else ""
        self.expect("]")
        return Node("name", (), self.source, start, self.ahead(-1).end, name)

    def _command(self) -> _Command:
        action, guard = self._action(), self.expression()
        self.expect("->")
        branches = self.separated("+", self._branch)
        self.expect(";")
        return _Command(action, action.text, guard, branches)

    def _branch(self) -> tuple[Node | None, list[tuple[Node, Node]]]:
        probability, first, second, third = None, self.next.text, self.ahead(1).text, self.ahead(2).text
        if second == "'":
            raise self.source.error(self.next.start, f"an update stands in brackets, as in ({first}'=1)")
        if first == "[":
            raise self.source.error(self.next.start, "intervals of probabilities are not supported")
        goes_on = second in ("?", "=>", "<=>", "|", "&", "=", "!=") and self.ahead(4).text != "'"
        if (first, third) != ("(", "'") and (first != "true" or goes_on):
            probability = self.expression()
            if not self.accept(":"):
                raise self.unexpected("':' after a probability (an update has a prime, as in (x'=1))")
        return probability, [update for update in self.separated("&", self._update) if update]

    def _update(self) -> tuple[Node, Node] | None:
        if self.accept("true"):
            return None
        self.expect("(")
        name = self._name()
        self.expect("'", "=")
        value = self.expression()
        self.expect(")")
        return name, value

    def _rewards(self, keyword: Node) -> None:
        keyword.text = ""
        self.rewards.append((self.leaf("label", "") if self.next.kind == "label" else keyword, items := []))
        while not self.accept("endrewards"):
            action, guard = self._action() if self.next.text == "[" else None, self.expression()
            self.expect(":")
            items.append((action, guard, self.expression()))
            self.expect(";")

    def _initial(self, keyword: Node) -> None:
        if self.initial:
            raise keyword.error("init ... endinit is given twice")
        self.initial = self.expression()
        self.expect("endinit")

    def _composition(self, keyword: Node) -> None:
        self.composition = keyword, (texts := [])
        while self.next.kind != "end" and self.next.text != "endsystem":
            texts.append(self.take().text)
        self.expect("endsystem")


class _Translation:
    """Gives the declarations their meaning, in whatever order they stand."""

    def __init__(self, file: _File, given: Mapping[str, str]) -> None:
        self.system = system = System(file.source.name, is_chain=file.type == "dtmc")
        self._file, self._given, self._compiler = file, given, system.compiler
        self._modules = {module.name.text: module for module in file.modules if module.name}
        self._constants = {name.text: (kind, body) for name, kind, body in file.constants}
        self._formulas = {name.text: body for name, body in file.formulas}
        self._labels = {name.text: body for name, body in file.labels}
        self._meanings: dict[tuple[str, str, int], Expression | None] = {}
        _require_distinct([(module.name.text, module.name) for module in file.modules if module.name])
        _require_distinct([(name.text, name) for name, _ in file.labels])
        _require_distinct([(name.text, name) for name, _ in file.rewards if name.text])
        modules = [self._expanded(module) for module in file.modules]
        declared = [(module, each) for module in modules for each in module.variables]
        names = [(module.renaming.get(each.name.text, each.name.text), each.name) for module, each in declared]
        defined = [*(name for name, _, _ in file.constants), *(name for name, _ in file.formulas)]
        _require_distinct([*((name.text, name) for name in defined), *names])
        self._variables = {name: (number, *declared[number]) for number, (name, _) in enumerate(names)}
        system.require_open(given, {name: body is not None for name, (_, body) in self._constants.items()})
        formulas = list(file.formulas)
        for name, kind, definition in file.constants:
            if (value := self._resolve(name).value) is not None:
                system.constants[name.text] = kind(value)
            elif definition:  # A root is no fraction, so properties take it as a formula.
                formulas.append((name, definition))
        for name, body in formulas:
            self._resolve(name)
            system.formulas[name.text] = " ".join(re.sub("//.*", "", body.written).split())
        for text, (_, module, each) in self._variables.items():
            self._add_variable(text, each, module)
        self._add_commands(modules)
        system.restrictions = [self._compile(file.initial).as_condition()] if file.initial else []
        system.labels = {name: self._compile(body).as_condition() for name, body in self._labels.items()}
        self._add_rewards()
        self._require_plain_composition()

    def _expanded(self, module: _Module, copies: tuple[_Module, ...] = ()) -> _Module:
        if not module.base:
            return module
        if (name := module.base.text) not in self._modules:
            raise module.base.error(f"there is no module {name}{nearest(name, self._modules)}")
        if any(module is copy for copy in copies):
            raise module.base.error(f"the module {name} is a copy of itself")
        base = self._expanded(self._modules[name], (*copies, module))
        for each in base.variables:
            if (old := base.renaming.get(each.name.text, each.name.text)) not in module.renaming:
                raise module.base.error(f"a copy of {name} must rename its variable {old}")
        renaming = module.renaming | {old: module.renaming.get(new, new) for old, new in base.renaming.items()}
        return _Module(module.name, base.variables, base.commands, module.base, renaming)

    def _compile(self, node: Node, module: _Module | None = None) -> Expression:
        return self._compiler.compile(node, lambda name: self._resolve(name, module))

    def _resolve(self, node: Node, module: _Module | None = None) -> Expression:
        """A copy's renaming reaches into the formulas that it uses, because PRISM expands those first."""
        name = node.text
        if not module or not module.renaming or node.operator == "label":
            return self._remembered(name, node, None)
        renamed = module.renaming.get(name, name)
        if name not in self._formulas:
            return self._remembered(renamed, node, None)
        meaning = self._remembered(name, node, module)
        if renamed != name and self._remembered(renamed, node, None).code != meaning.code:
            raise node.error(f"the formula {name} is expanded before it can be renamed to {renamed}; rename its parts")
        return meaning

    def _remembered(self, name: str, node: Node, module: _Module | None) -> Expression:
        key = node.operator, name, id(module)
        if key not in self._meanings:
            self._meanings[key] = None
            self._meanings[key] = self._meaning(name, node, module)
        if (meaning := self._meanings[key]) is None:
            raise node.error(f"{name} is defined in terms of itself")
        return meaning

    def _meaning(self, name: str, node: Node, module: _Module | None) -> Expression:
        if node.operator == "label":
            if name not in self._labels:
                raise node.error(f"the label {node.written} is not declared")
            return self._compile(self._labels[name])
        if name in self._formulas:
            return self._compile(self._formulas[name], module)
        if name in self._variables:
            number, _, declaration = self._variables[name]
            return variable(number, declaration.type, node)
        if name not in self._constants:
            known = [*self._variables, *self._constants, *self._formulas]
            raise node.error(f"{name} is not declared{nearest(name, known).replace('it has', 'the model has')}")
        kind, body = self._constants[name]
        return self.system.declared(name, kind, self._compile(body) if body else self._given[name], node)

    def _add_variable(self, name: str, declaration: _Variable, module: _Module) -> None:
        low, high, initial = (self._compile(node, module) if node else None for node in declaration[2:])
        if initial and self._file.initial:
            raise initial.place.error(f"{name} cannot have an initial value, because the model has init ... endinit")
        if not initial and not self._file.initial:
            initial = low or self._compiler.literal(declaration.type(0), declaration.name)
        self.system.add_variable(name, declaration.type, low, high, initial)

    def _add_commands(self, modules: list[_Module]) -> None:
        commands, labels = self.system.commands, []
        parties: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for module in modules:
            owner = module.name.text if module.name else ""
            for number, (start, label, guard, branches) in enumerate(module.commands, 1):
                labels.append(module.renaming.get(label, label))
                parties[labels[-1]][owner].append(len(commands))
                shares = self._shares([weight for weight, _ in branches], module, start)
                effects = list(map(Branch, shares, (self._updates(updates, module) for _, updates in branches)))
                commands.append(
                    Command(f"{owner}.{number}", self._compile(guard, module).as_condition(), effects, start)
                )
        shared = {label: list(own.values()) for label, own in parties.items() if label and len(own) > 1}
        alone = [Synchronisation(label, [[number]]) for number, label in enumerate(labels) if label not in shared]
        self.system.synchronisations = [*alone, *map(Synchronisation, shared, shared.values())]

    def _shares(self, weights: list[Node | None], module: _Module, start: Node) -> Sequence[Expression]:
        shares = [self._compile(w, module).as_number() if w else self._compiler.literal(1, start) for w in weights]
        return self.system.distribution(shares, [bool(weight and weight.operator == "number") for weight in weights])

    def _updates(self, updates: list[tuple[Node, Node]], module: _Module) -> dict[int, Expression]:
        new_values: dict[int, Expression] = {}
        for target, value in updates:
            if (name := module.renaming.get(target.text, target.text)) not in self._variables:
                raise target.error(f"{name} is not declared as a variable{nearest(name, self._variables)}")
            number, owner, declaration = self._variables[name]
            if owner.name and owner is not module:
                raise target.error(f"only the module {owner.name.text} may update its variable {name}")
            if number in new_values:
                raise target.error(f"{name} is updated twice")
            new = self._compile(value, module)
            new_values[number] = new.as_condition() if declaration.type is bool else new.as_number()
        return new_values

    def _add_rewards(self) -> None:
        labels = {synchronisation.label for synchronisation in self.system.synchronisations} - {""}
        for position, (name, items) in enumerate(self._file.rewards, 1):
            for action, _, _ in items:
                if action and action.text and action.text not in labels:
                    raise action.error(f"the model has no action {action.text}{nearest(action.text, sorted(labels))}")
            self.system.rewards[str(position) if name.text in self.system.rewards else name.text] = [
                RewardItem(
                    self._compile(guard).as_condition(),
                    self._compile(amount).as_number(),
                    action.text if action else None,
                )
                for action, guard, amount in items
            ]

    def _require_plain_composition(self) -> None:
        if self._file.composition:
            keyword, texts = self._file.composition
            if sorted(re.sub("[()]", "", "".join(texts)).split("||")) != sorted(self._modules):
                raise keyword.error(
                    "system ... endsystem is supported only if it joins all modules with ||; "
                    "rename the actions in the modules, so that just those with the same name synchronise"
                )


def _require_distinct(declarations: list[tuple[str, Node]]) -> None:
    seen = set()
    for name, node in declarations:
        if name in seen:
            raise node.error(f"{name} is declared twice")
        seen.add(name)
