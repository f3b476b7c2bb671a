"""The meaning of a PRISM model, as a system of commands."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from pyglue.core.spelling import nearest, straightened
from pyglue.errors import InputError
from pyglue.files import read_text
from pyglue.logic.expressions import Expression, variable
from pyglue.logic.nodes import Node, Source
from pyglue.logic.translation import translated
from pyglue.readers.commands.prism_syntax import Module, PrismFile, VariableDeclaration
from pyglue.readers.commands.system import Branch, Command, RewardItem, Synchronisation, System


def read_prism(path: Path, constants: Mapping[str, str]) -> System:
    source = Source(straightened(read_text(path)), str(path))
    if not re.search(r"\bmodule\b", source.text):
        raise InputError(f"{path}: this is not a PRISM model: it has no module")
    return _Translation(PrismFile(source), constants).system


class _Translation:
    """Gives the declarations their meaning, in whatever order they stand."""

    def __init__(self, file: PrismFile, given: Mapping[str, str]) -> None:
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

    def _expanded(self, module: Module, copies: tuple[Module, ...] = ()) -> Module:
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
        return Module(module.name, base.variables, base.commands, module.base, renaming)

    def _compile(self, node: Node, module: Module | None = None) -> Expression:
        return translated(self._compiler, node, lambda name: self._resolve(name, module))

    def _resolve(self, node: Node, module: Module | None = None) -> Expression:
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

    def _remembered(self, name: str, node: Node, module: Module | None) -> Expression:
        key = node.operator, name, id(module)
        if key not in self._meanings:
            self._meanings[key] = None
            self._meanings[key] = self._meaning(name, node, module)
        if (meaning := self._meanings[key]) is None:
            raise node.error(f"{name} is defined in terms of itself")
        return meaning

    def _meaning(self, name: str, node: Node, module: Module | None) -> Expression:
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

    def _add_variable(self, name: str, declaration: VariableDeclaration, module: Module) -> None:
        low, high, initial = (self._compile(node, module) if node else None for node in declaration[2:])
        if initial and self._file.initial:
            raise initial.place.error(f"{name} cannot have an initial value, because the model has init ... endinit")
        if not initial and not self._file.initial:
            initial = low or self._compiler.literal(declaration.type(0), declaration.name)
        self.system.add_variable(name, declaration.type, low, high, initial)

    def _add_commands(self, modules: list[Module]) -> None:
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

    def _shares(self, weights: list[Node | None], module: Module, start: Node) -> Sequence[Expression]:
        shares = [self._compile(w, module).as_number() if w else self._compiler.literal(1, start) for w in weights]
        return self.system.distribution(shares, [bool(weight and weight.operator == "number") for weight in weights])

    def _updates(self, updates: list[tuple[Node, Node]], module: Module) -> dict[int, Expression]:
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
