"""States as integers, and Python code for what a command adds to them.

A state has a field of bits for each variable, so an update adds a number to it, and the updates of commands that
synchronise add up. Probabilities stay out of the code: it only notes which distribution applies.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from itertools import accumulate
from typing import Any

from pyglue.core.validation import require_distribution
from pyglue.errors import InputError
from pyglue.logic.expressions import Expression, NoValueError, Place
from pyglue.logic.numerals import show_numeral
from pyglue.readers.commands.system import Branch, Command, System, Variable

Move = tuple[int, ...]
"""A choice without its targets: a synchronisation, and then a command and its distribution for each party."""
Menu = tuple[Move, ...]
"""The moves of a state. A large model has far fewer menus than states."""
KnownCode = dict[object, str] | None
"""Code by its meaning. Commands that are given the same dictionary share the code that they have in common."""

WORD = 62
"""A state of at most so many bits has nothing but its fields."""
_MOST_DETERMINANTS = 50
_SHARED = re.compile("«([^»]*)»")
"""Marks code that is run at most once in a state, however many commands need it."""


class Steps:
    def __init__(self, system: System) -> None:
        self._system, self._bind = system, system.compiler.bind
        self.widths = [(variable.high - variable.low).bit_length() for variable in system.variables]
        self.shifts = list(accumulate(self.widths, initial=0))
        self.units = [1 << shift for shift in self.shifts[:-1]]
        """What a state grows by when a variable grows by 1."""
        if (top := self.shifts[-1]) > WORD:
            # Python hashes an integer modulo 2^61 - 1, which lays the fields on top of each other. A checksum above
            # the fields, with an unrelated factor for each variable, keeps the hashes of states apart.
            self.units = [unit + (pow(7, 100 + number, 10**18 + 9) << top) for number, unit in enumerate(self.units)]
        self.distributions: list[tuple[Fraction, ...]] = []
        self._distribution_numbers: dict[tuple[Fraction, ...], int] = {}

    def packed(self, values: Sequence[int]) -> int:
        fields = zip(self._system.variables, values, self.units, strict=True)
        return sum((value - variable.low) * unit for variable, value, unit in fields)

    def unpacked(self, state: int) -> list[int]:
        fields = zip(self._system.variables, self.shifts, self.widths, strict=False)
        return [(state >> shift) % (1 << width) + variable.low for variable, shift, width in fields]

    def mask(self, variables: Iterable[int]) -> int:
        return sum((1 << self.widths[number]) - 1 << self.shifts[number] for number in variables)

    def unpacking(self, variables: Iterable[int]) -> list[str]:
        """Code that takes these variables from the state `s`."""
        return [
            f"v{number} = (s >> {self.shifts[number]} & {(1 << self.widths[number]) - 1:#x})"
            + (f" + {low:#x}" if (low := self._system.variables[number].low) else "")
            for number in sorted(variables)
        ]

    def function(self, parameters: str, lines: Iterable[str]) -> Callable[..., Any]:
        namespace = self._system.compiler.namespace
        exec("\n ".join([f"def function({parameters}):", *lines]), namespace)
        function: Callable[..., Any] = namespace.pop("function")
        return function

    def effect(self, command: Command, label: str, origin: str = "", known: KnownCode = None) -> tuple[str, str]:
        """Code for the number of a command's distribution, and for its branches of positive probability."""
        note = partial(self._distribution, command.place, label or command.name)
        probabilities = [branch.probability for branch in command.branches]
        steps = [origin + self._step(branch, known) for branch in command.branches]
        if all(probability.value is not None for probability in probabilities):
            with suppress(NoValueError):  # It is a mistake only if the command is ever taken.
                number = note(*(probability.value for probability in probabilities))
                possible = [step for step, p in zip(steps, probabilities, strict=True) if p.value]
                return str(number), f"({', '.join(possible)},)"
        codes = tuple(probability.code for probability in probabilities)
        table: dict[object, int] = {}
        get, store, key = self._bind(table.get), self._bind(table.setdefault), ", ".join(_determinants(probabilities))
        lookup = f"({get}(key := ({key})) or {store}(key, {self._bind(note)}({', '.join(codes)})))"
        shares = f"{self._bind(self._numbered)}(d)"
        some = ", ".join(f"*(({step},) if {shares}[{place}] else ())" for place, step in enumerate(steps))
        return f"(d := {_shared(known, codes, lookup)})", f"(({', '.join(steps)},) if d > 0 else ({some},))"

    def _distribution(self, place: Place, action: str, *probabilities: Any) -> int:
        """Its number, from 1. That is negated if a probability is 0, so that the loop can tell at a glance."""
        if probabilities not in self._distribution_numbers:
            try:
                require_distribution(probabilities)
            except InputError as error:
                raise NoValueError(place, str(error), action) from None
            self.distributions.append(tuple(map(Fraction, probabilities)))
            self._distribution_numbers[probabilities] = len(self.distributions) * (1 if all(probabilities) else -1)
        return self._distribution_numbers[probabilities]

    def _numbered(self, distribution: int) -> tuple[Fraction, ...]:
        return self.distributions[abs(distribution) - 1]

    def probabilities(self, move: Move) -> list[Fraction]:
        """In the order of the move's targets."""
        joint = [p for p in self._numbered(move[2]) if p]
        for distribution in move[4::2]:
            if len(factors := [p for p in self._numbered(distribution) if p]) > 1:
                joint = [p * factor for p in joint for factor in factors]
        return joint

    def _step(self, branch: Branch, known: KnownCode) -> str:
        terms = []
        for number, new in branch.updates.items():
            variable, code = self._system.variables[number], new.code
            if code == f"v{number}":
                continue
            if variable.type is not bool and not (
                type(new.value) is int and variable.low <= new.value <= variable.high
            ):
                check = self._bind(partial(_fitted, variable, new))
                fits = f"{variable.low:#x} <= (new := {code}) <= {variable.high:#x}"
                code = f"(new if {fits} else {check}(new))" if new.type is int else f"{check}({code})"
            terms.append(f"({code} - v{number}) * {self.units[number]:#x}")
        meaning = frozenset((number, new.code) for number, new in branch.updates.items())
        return _shared(known, meaning, f"({' + '.join(terms) or 0})")


def involved(command: Command) -> set[int]:
    """The variables on which it depends whether a command is enabled, and what it adds to a state."""
    variables = set(command.guard.reads)
    for probability, updates in command.branches:
        variables.update(probability.reads, updates, *(new.reads for new in updates.values()))
    return variables


def _fitted(variable: Variable, update: Expression, value: Fraction) -> int:
    if value.denominator != 1:
        raise NoValueError(
            update.place, f"the update gives the integer {variable.name} the value {show_numeral(value)}"
        )
    if not variable.low <= value <= variable.high:
        cause = f"an out-of-bounds value ({show_numeral(value)}); its range is {variable.low}..{variable.high}"
        raise NoValueError(update.place, f"the update gives {variable.name} {cause}")
    return value.numerator


def _determinants(expressions: Sequence[Expression]) -> list[str]:
    """Code that never fails and needs no fractions, whose values determine those of the expressions."""
    parts, seen, pending = [], set(), list(expressions)
    while pending:
        if (expression := pending.pop()).reads and expression.code not in seen:
            seen.add(expression.code)
            if expression.type is Fraction or expression.may_fail:
                pending += expression.operands
            else:
                parts.append(expression.code)
    # A long list of cases has a condition for each, and would take longer to look up than to evaluate.
    reads = sorted({number for expression in expressions for number in expression.reads})
    return [f"v{number}" for number in reads] if len(parts) > _MOST_DETERMINANTS + len(reads) else parts


def _shared(known: KnownCode, meaning: object, code: str) -> str:
    return code if known is None else f"«{known.setdefault(meaning, code)}»"


def sharing(body: str) -> str:
    """The body of a loop, in which the code that commands share is run at most once."""
    uses = Counter(_SHARED.findall(body))
    names = {code: f"c{number}" for number, code in enumerate(uses) if uses[code] > 1 and " if " in code}

    def once(found: re.Match[str]) -> str:
        name = names.get(found[1])
        return f"({name} if {name} is not None else ({name} := {found[1]}))" if name else found[1]

    return " = ".join([*names.values(), "None\n  "]) + _SHARED.sub(once, body)
