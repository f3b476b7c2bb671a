"""What PRISM and JANI files have in common: variables, guarded commands, and how those synchronise."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any, NamedTuple

from pyglue.core.spelling import Scalar, nearest, read_number, show_scalar
from pyglue.core.validation import unrounded, warn_of_rounding
from pyglue.errors import InputError, at_place
from pyglue.logic.expressions import Compiler, Expression, Place
from pyglue.logic.numerals import show_numeral
from pyglue.logic.roots import Irrational

_MAX_INTEGER = 2**63 - 1


class Variable(NamedTuple):
    """A Boolean one ranges from 0 to 1."""

    name: str
    type: type
    low: int
    high: int
    initial: int | None


class Branch(NamedTuple):
    probability: Expression
    updates: Mapping[int, Expression]
    """The new values of variables, by their numbers."""


class Command(NamedTuple):
    name: str
    """Its module and its number there, from 1: `robot.2`."""
    guard: Expression
    branches: Sequence[Branch]
    place: Place


class Synchronisation(NamedTuple):
    """Offers a choice for each way to take an enabled command from every party. Most have a single party."""

    label: str
    parties: Sequence[Sequence[int]]


class RewardItem(NamedTuple):
    guard: Expression
    amount: Expression
    trigger: str | int | None = None
    """The label or the command of the choices that earn it; by default, all do."""
    of_branch: Expression | None = None
    """If one branch of the command earns it: the amount before it was weighted by that branch's probability."""


@dataclass
class System:
    source: str
    compiler: Compiler = field(default_factory=Compiler)
    is_chain: bool = False
    variables: list[Variable] = field(default_factory=list)
    restrictions: list[Expression] = field(default_factory=list)
    """What holds initially, besides the initial values."""
    commands: list[Command] = field(default_factory=list)
    synchronisations: list[Synchronisation] = field(default_factory=list)
    labels: dict[str, Expression] = field(default_factory=dict)
    rewards: dict[str, list[RewardItem]] = field(default_factory=dict)
    constants: dict[str, Scalar] = field(default_factory=dict)
    formulas: dict[str, str] = field(default_factory=dict)
    has_repaired: bool = False

    def declared(self, name: str, kind: type, definition: Expression | str, place: Place) -> Expression:
        """What a constant stands for, by its definition or by the text that is given for it. A root has no `value`."""
        if isinstance(definition, str):
            number = self.compiler.literal if "/" in definition else self.compiler.decimal
            return number(self._given(name, kind, definition), place)
        if kind is Fraction and definition.type is Irrational and not definition.reads:
            return definition
        literal = self.compiler.literal(self.constant(name, kind, definition), place)
        return literal._replace(is_rounded=definition.is_rounded)

    def distribution(self, shares: Sequence[Expression], are_numerals: Sequence[bool]) -> Sequence[Expression]:
        """A command's probabilities, with the rounding of printed floats undone where it spoils their sum."""
        if not any(share.is_rounded for share in shares):
            return shares
        repair = partial(self._repaired, [s.is_rounded or plain for s, plain in zip(shares, are_numerals, strict=True)])
        if all(share.value is not None for share in shares):
            meant = repair(*(share.value for share in shares))
            return [self.compiler.literal(value, share.place) for value, share in zip(meant, shares, strict=True)]
        call = f"{self.compiler.bind(lru_cache(1 << 10)(repair))}({', '.join(share.code for share in shares)})"
        reads = frozenset[int]().union(*(share.reads for share in shares))
        may_fail, depth = any(share.may_fail for share in shares), 1 + max(share.depth for share in shares)
        return [
            Expression(f"{call}[{number}]", Fraction, share.place, None, reads, may_fail, "repaired", (*shares,), depth)
            for number, share in enumerate(shares)
        ]

    def _repaired(self, inexact: Sequence[bool], *values: Any) -> Sequence[Fraction]:
        meant = values if sum(values) == 1 or min(values) < 0 else unrounded(tuple(map(Fraction, values)), inexact)
        if meant != values and not self.has_repaired:
            self.has_repaired = True
            warn_of_rounding(self.source, map(show_numeral, values), meant)
        return meant

    def constant(self, name: str, kind: type, definition: Expression) -> Scalar:
        value = self.compiler.constant(definition.as_condition() if kind is bool else definition.as_number())
        if kind is int and value.denominator != 1:
            raise definition.place.error(f"{name} must be an integer, not {show_numeral(value)}")
        typed: Scalar = kind(value)
        return typed

    def require_open(self, given: Collection[str], is_defined: Mapping[str, bool]) -> None:
        """The constants that are given must be just those that the file leaves open."""
        for name in given:
            if name not in is_defined:
                raise InputError(f"{self.source}: the model has no constant {name}{nearest(name, is_defined)}")
            if is_defined[name]:
                cause = f"the constant {name} has a value in the model; remove that to set it from outside"
                raise InputError(f"{self.source}: {cause}")
        if missing := [name for name, defined in is_defined.items() if not defined and name not in given]:
            advice = "add --const " + ",".join(f"{name}=..." for name in missing)
            raise InputError(f"{self.source}: no value is given for the constant {', '.join(missing)}; {advice}")

    def _given(self, name: str, kind: type, text: str) -> Scalar:
        place = f"{self.source}: the constant {name}"
        if kind is bool:
            if text.lower() not in ("true", "false"):
                raise InputError(f"{place} must be true or false, not {text}")
            return text.lower() == "true"
        with at_place(place):
            value = read_number(text)
        if kind is int and value.denominator != 1:
            raise InputError(f"{place} must be an integer, not {text}")
        return value.numerator if kind is int else value

    def add_variable(
        self, name: str, kind: type, low: Expression | None, high: Expression | None, initial: Expression | None
    ) -> None:
        """An integer without bounds has 64 bits."""
        least = int(self.constant(f"the lower bound of {name}", int, low)) if low else -_MAX_INTEGER
        most = int(self.constant(f"the upper bound of {name}", int, high)) if high else _MAX_INTEGER
        if high and least > most:
            raise high.place.error(f"the range {least}..{most} of {name} is empty")
        start = int(self.constant(name, kind, initial)) if initial else None
        if initial and start is not None and not least <= start <= most:
            raise initial.place.error(f"the initial value {start} of {name} is outside its range {least}..{most}")
        self.variables.append(Variable(name, kind, *((0, 1) if kind is bool else (least, most)), start))

    def shown(self) -> list[int]:
        """The variables in the order of a state's name."""
        return sorted(range(len(self.variables)), key=lambda number: self.variables[number].type is bool)

    def state_name(self, values: Sequence[int]) -> str:
        variables = self.variables
        return ",".join(f"{variables[v].name}={show_scalar(variables[v].type(values[v]))}" for v in self.shown()) or "0"

    def may_fail(self) -> bool:
        """Whether an expression might have no value in some state."""
        parts = [*self.labels.values(), *(command.guard for command in self.commands)]
        parts += (part for items in self.rewards.values() for item in items for part in (item.guard, item.amount))
        for branch in (branch for command in self.commands for branch in command.branches):
            parts += branch.probability, *branch.updates.values()
        return any(part.may_fail for part in parts)
