"""The declarations of a PRISM model, as they are written."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from pyglue.core.validation import require_supported_type
from pyglue.logic.nodes import Node, Source
from pyglue.logic.tokens import Tokens

_TYPES = {"int": int, "double": Fraction, "rate": Fraction, "prob": Fraction, "bool": bool}
_MODEL_TYPES = {name: name for name in ("mdp", "dtmc", "ctmc", "ctmdp", "ma", "pomdp", "pta", "popta", "smg", "lts")}
_MODEL_TYPES |= {"nondeterministic": "mdp", "probabilistic": "dtmc", "stochastic": "ctmc"}


class VariableDeclaration(NamedTuple):
    name: Node
    type: type
    low: Node | None
    high: Node | None
    initial: Node | None


class CommandDeclaration(NamedTuple):
    start: Node
    label: str
    guard: Node
    branches: list[tuple[Node | None, list[tuple[Node, Node]]]]


@dataclass
class Module:
    """A copy has a base and a renaming. A global variable is held as a module without a name."""

    name: Node | None
    variables: list[VariableDeclaration] = field(default_factory=list)
    commands: list[CommandDeclaration] = field(default_factory=list)
    base: Node | None = None
    renaming: dict[str, str] = field(default_factory=dict)


class PrismFile(Tokens):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.type: str | None = None
        self.constants: list[tuple[Node, type, Node | None]] = []
        self.formulas: list[tuple[Node, Node]] = []
        self.labels: list[tuple[Node, Node]] = []
        self.modules: list[Module] = []
        self.rewards: list[tuple[Node, list[tuple[Node | None, Node, Node]]]] = []
        self.initial: Node | None = None
        self.composition: tuple[Node, list[str]] | None = None
        declarations: dict[str, Callable[[Node], None]] = {
            **dict.fromkeys(_MODEL_TYPES, self._model_type),
            **dict.fromkeys(("const", "rate", "prob"), self._constant),
            **dict.fromkeys(("formula", "label"), self._definition),
            "global": lambda _: self.modules.append(Module(None, [self._variable()])),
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

    def _variable(self) -> VariableDeclaration:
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
        return VariableDeclaration(name, kind, low, high, initial)

    def _module(self, _: Node) -> None:
        self.modules.append(module := Module(self._name()))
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

    def _command(self) -> CommandDeclaration:
        action, guard = self._action(), self.expression()
        self.expect("->")
        branches = self.separated("+", self._branch)
        self.expect(";")
        return CommandDeclaration(action, action.text, guard, branches)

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
