"""The states in which labels and conditions on a model's variables hold."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import permutations
from typing import Any

import numpy as np

from pyglue.core.arrays import Column, Indices, Mask, distinct, marks
from pyglue.core.mdp_data import MdpData
from pyglue.core.spelling import nearest
from pyglue.errors import InputError
from pyglue.logic.expressions import Compiler, Expression, NoValueError, Scalar, variable
from pyglue.logic.formulas import (
    And,
    Atom,
    Constant,
    Formula,
    Iff,
    Implies,
    Not,
    Or,
    children,
)
from pyglue.logic.nodes import Node, Source
from pyglue.logic.printing import quote
from pyglue.logic.reading import bounded_recursion, read
from pyglue.logic.tokens import read_expression
from pyglue.logic.translation import translated


class Atoms:
    def __init__(self, mdp: MdpData) -> None:
        self._mdp = mdp
        self._known: dict[Formula, Mask] = {}

    def where(self, formula: Formula) -> Mask:
        """The states in which a classical formula holds."""
        if formula not in self._known:
            self._known[formula] = self._compute(formula)
        return self._known[formula]

    def values(self, text: str, states: Indices) -> Column[Any]:
        """The values of an expression in these states. They may be numbers or truth values."""
        scope = _Scope(self._mdp)
        with bounded_recursion("formula"):
            expression = scope.compile(read(Source(text, "formula")))
        expression = expression.rational or expression
        evaluator = Evaluator(scope.compiler, scope.columns)
        try:
            values = evaluator.values(expression, states)
        except NoValueError as error:
            raise _no_value(text, self._mdp.names[evaluator.state], error) from None
        return Column(list(map(bool if expression.type is bool else Fraction, values.table)), values.codes)

    def _compute(self, formula: Formula) -> Mask:
        parts, size = [self.where(child) for child in children(formula)], len(self._mdp.names)
        match formula:
            case Atom(text, quoted=True):
                return _labelled(self._mdp, text)
            case Atom(text):
                with bounded_recursion("formula"):
                    return _satisfying(self._mdp, text)
            case Constant(value):
                return np.full(size, value)
            case Or():
                return np.asarray(np.any([np.zeros(size, dtype=bool), *parts], axis=0))
            case And():
                return np.asarray(np.all([np.ones(size, dtype=bool), *parts], axis=0))
            case Not():
                return ~parts[0]
            case Implies():
                return ~parts[0] | parts[1]
            case Iff():
                return ~(parts[0] ^ parts[1])
        raise ValueError(f"not a classical formula: {formula}")


def _labelled(mdp: MdpData, label: str) -> Mask:
    if label in mdp.labels:
        return mdp.label(label)
    if label == "init":
        initial = np.array([mdp.initial])
        added = mdp.start != "state"
        return marks(mdp.transitions.targets[mdp.transitions.leaving(initial)[0]] if added else initial, len(mdp.names))
    if label in mdp.variables or label in mdp.formulas:
        advice = f"; for the variable or formula write {label} without quotes"
    else:
        advice = nearest(quote(label), map(quote, mdp.labels))
    raise InputError(f"the model has no label {quote(label)}{advice}")


def _satisfying(mdp: MdpData, text: str) -> Mask:
    scope = _Scope(mdp)
    if text in mdp.labels and not scope.defines(text):
        return mdp.label(text)
    condition = scope.compile(read(Source(text, "atom")))
    if condition.type is not bool:
        if text in mdp.labels:
            return mdp.label(text)
        raise InputError(f"{text} is a number, where a condition is needed; compare it, as in {text}>0")
    evaluator = Evaluator(scope.compiler, scope.columns)
    try:
        states = np.flatnonzero(scope.has_parts)
        return marks(states[evaluator.holds(condition, states)], len(mdp.names))
    except NoValueError as error:
        raise _no_value(text, mdp.names[evaluator.state], error) from None


def _no_value(text: str, state: str, error: NoValueError) -> InputError:
    return InputError(f"{text} has no value in the state {state}: {error}")


class Evaluator:
    """The values of expressions in many states at once. Variable i has the values of `columns[i]`."""

    def __init__(self, compiler: Compiler, columns: Sequence[Column[Any]]) -> None:
        self._compiler, self._columns = compiler, columns
        self.state = 0
        """After a NoValueError, where it arose."""

    def values(self, expression: Expression, states: Indices) -> Column[Any]:
        if expression.value is not None or not len(states):
            return Column([expression.value or 0], np.zeros(len(states), dtype=np.int32))
        # Many states agree on the few variables that an expression reads, so one of each kind is evaluated.
        columns = [self._columns[number] for number in sorted(expression.reads)]
        kinds, count = np.zeros(len(states), dtype=np.int64), 1
        for column in columns:
            found, kinds = distinct(kinds * len(column.table) + column.codes[states], count * len(column.table))
            count = len(found)
        examples = np.empty(count, dtype=np.int64)
        examples[kinds[::-1]] = states[::-1]
        function, table = self._compiler.function(expression), list[Any]()
        try:
            table += map(function, *(column.take(examples) for column in columns)) if columns else [function()]
        except NoValueError:
            self.state = int(examples[len(table)])
            raise
        values = Column.of(table)
        return Column(values.table, values.codes[kinds])

    def holds(self, condition: Expression, states: Indices) -> Mask:
        if condition.operator not in ("&", "|") or not condition.depth:
            values = self.values(condition, states)
            return np.array(values.table, dtype=bool)[values.codes]
        # An operand reads fewer variables than the whole, and is evaluated only where the answer is still open.
        neutral = condition.operator == "&"
        undecided = np.arange(len(states))
        for operand in condition.operands:
            undecided = undecided[self.holds(operand, states[undecided]) == neutral]
        return np.asarray(marks(undecided, len(states)) == neutral)


class _Scope:
    """The names of a model. Each variable or label that is read is given one of the `columns`."""

    def __init__(self, mdp: MdpData) -> None:
        self.compiler, self.columns = Compiler(), list[Column[Scalar]]()
        self._mdp = mdp
        self._resolved: dict[tuple[str, str], Expression | None] = {}
        self._texts: dict[Node, Expression] = {}
        self.has_parts = np.ones(len(mdp.names), dtype=bool)
        """The states that have all the parts which were read."""

    def compile(self, root: Node) -> Expression:
        """Expressions have no text, so in a comparison such as `place="lab"` both sides become numbers."""
        waiting = [root]
        while waiting:
            waiting += (node := waiting.pop()).operands
            for name, text in permutations(node.operands, 2) if node.operator in ("=", "!=") else ():
                if text.operator == "label" and (part := self._part(name)) and str in map(type, part.table):
                    if text.text not in part.table:
                        advice = nearest(quote(text.text), (quote(one) for one in part.table if one))
                        raise InputError(f"no state has {name.text}={quote(text.text)}{advice}")
                    self._texts[name] = self._column(Column(range(len(part.table)), part.codes), name)
                    self._texts[text] = self.compiler.literal(list(part.table).index(text.text), text)
        return translated(self.compiler, root, self.resolve)

    def defines(self, name: str) -> bool:
        return name in self._mdp.variables or name in self._mdp.constants or name in self._mdp.formulas

    def resolve(self, node: Node) -> Expression:
        if node in self._texts:
            return self._texts[node]
        key = node.operator, node.text
        if key not in self._resolved:
            self._resolved[key] = None
            self._resolved[key] = self._meaning(node)
        if (meaning := self._resolved[key]) is None:
            raise InputError(f"the model's formula {node.text} is defined in terms of itself")
        return meaning

    def _meaning(self, node: Node) -> Expression:
        mdp, name, quoted = self._mdp, node.text, node.operator == "label"
        if part := self._part(node):
            if texts := [one for one in part.table if isinstance(one, str)]:
                raise InputError(f"{name} holds text; compare it with = or !=, as in {name}={quote(texts[0])}")
            filler = next((one for one in part.table if one is not None), 0)
            return self._column(Column([filler if one is None else one for one in part.table], part.codes), node)
        if quoted or not self.defines(name):
            if not quoted and name not in mdp.labels and name != "init":
                advice = nearest(name, [*mdp.variables, *mdp.known_parts, *mdp.labels, *mdp.constants, *mdp.formulas])
                raise InputError(f"the model has no label, variable, constant or formula {name}{advice}")
            return self._column(Column([False, True], _labelled(mdp, name).astype(np.int8)), node)
        if name in mdp.variables:
            return self._column(Column.of(mdp.variables[name]), node)
        if name in mdp.constants:
            return self.compiler.literal(mdp.constants[name], node)
        return translated(self.compiler, read_expression(Source(mdp.formulas[name], f"formula {name}")), self.resolve)

    def _part(self, node: Node) -> Column[Any] | None:
        """The part of the states that a name stands for, unless the model gives that name another meaning."""
        if node.operator != "name" or self.defines(node.text) or node.text in (*self._mdp.labels, "init"):
            return None
        if part := self._mdp.known_parts.get(node.text):
            self.has_parts &= np.array([one is not None for one in part.table])[part.codes]
        return part

    def _column(self, values: Column[Scalar], node: Node) -> Expression:
        self.columns.append(values)
        kinds = set(map(type, values.table))
        return variable(len(self.columns) - 1, kinds.pop() if kinds in ({bool}, {int}) else Fraction, node)
