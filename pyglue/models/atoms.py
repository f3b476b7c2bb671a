"""The states in which labels and conditions on a model's variables hold."""

from collections.abc import Sequence
from functools import cache
from operator import itemgetter
from weakref import WeakKeyDictionary

from pyglue.errors import InputError
from pyglue.logic.expressions import Expression, Scalar, compile_expression, literal
from pyglue.logic.formulas import (
    TRUE,
    And,
    Atom,
    Constant,
    Formula,
    Iff,
    Implies,
    Not,
    Or,
    ProbabilityQuery,
    Query,
    Reward,
    RewardQuery,
    children,
)
from pyglue.logic.nodes import Node
from pyglue.logic.printing import quote
from pyglue.logic.reading import bounded_recursion, read
from pyglue.logic.source import Source
from pyglue.models.mdp import Mdp
from pyglue.models.spelling import nearest

_KNOWN: WeakKeyDictionary[Mdp, dict[Formula, frozenset[int]]] = WeakKeyDictionary()


def states_where(mdp: Mdp, formula: Formula) -> frozenset[int]:
    """The states in which a classical formula holds."""
    known = _KNOWN.setdefault(mdp, {})
    if formula not in known:
        known[formula] = _compute(mdp, formula)
    return known[formula]


def validate(mdp: Mdp, syntax: Formula | Query) -> None:
    """Raise InputError unless every atom and reward has a meaning in the model."""
    match syntax:
        case Atom():
            states_where(mdp, syntax)
        case ProbabilityQuery(path):
            validate(mdp, path)
        case Reward(name=name, goal=goal) | RewardQuery(name, goal):
            if not mdp.rewards:
                raise InputError(f"{syntax}: the model has no rewards")
            if name is not None and name not in mdp.rewards:
                advice = nearest(quote(name), map(quote, mdp.rewards))
                raise InputError(f"the model has no reward {quote(name)}{advice}")
            validate(mdp, goal)
        case _:
            for child in children(syntax):
                validate(mdp, child)


def _compute(mdp: Mdp, formula: Formula) -> frozenset[int]:
    parts = [states_where(mdp, child) for child in children(formula)]
    match formula:
        case Atom(text, quoted=True):
            return _labelled(mdp, text)
        case Atom(text):
            with bounded_recursion("formula"):
                return _satisfying(mdp, text)
        case Constant(value):
            return frozenset(range(len(mdp.names) if value else 0))
        case Or():
            return frozenset().union(*parts)
        case And():
            return states_where(mdp, TRUE).intersection(*parts)
        case Not():
            return states_where(mdp, TRUE) - parts[0]
        case Implies():
            return states_where(mdp, TRUE) - (parts[0] - parts[1])
        case Iff():
            return states_where(mdp, TRUE) - (parts[0] ^ parts[1])
    raise ValueError(f"not a classical formula: {formula}")


def _labelled(mdp: Mdp, label: str) -> frozenset[int]:
    if label in mdp.labels:
        return mdp.labels[label]
    if label == "init":
        return frozenset({mdp.initial})
    if label in mdp.variables or label in mdp.formulas:
        advice = f"; for the variable or formula write {label} without quotes"
    else:
        advice = nearest(quote(label), map(quote, mdp.labels))
    raise InputError(f"the model has no label {quote(label)}{advice}")


def _satisfying(mdp: Mdp, text: str) -> frozenset[int]:
    scope = _Scope(mdp)
    if text in mdp.labels and not scope.defines(text):
        return mdp.labels[text]
    condition = compile_expression(read(Source(text, "atom")), scope.resolve)
    if not condition.is_boolean:
        if text in mdp.labels:
            return mdp.labels[text]
        raise InputError(f"{text} is a number, where a condition is needed; compare it, as in {text}>0")
    # Many states agree on the few variables that a condition reads.
    holds = cache(condition.evaluate)
    rows = zip(*scope.columns, strict=True) if scope.columns else [()] * len(mdp.names)
    states = []
    for state, row in enumerate(rows):
        try:
            if holds(row):
                states.append(state)
        except ArithmeticError as error:
            raise InputError(f"{text} has no value in the state {mdp.names[state]}: {error}") from None
    return frozenset(states)


class _Scope:
    """The names of a model. A valuation is a tuple, with one entry for each of the `columns`."""

    def __init__(self, mdp: Mdp) -> None:
        self.columns: list[Sequence[Scalar]] = []
        self._mdp = mdp
        self._resolved: dict[tuple[str, str], Expression | None] = {}

    def defines(self, name: str) -> bool:
        return name in self._mdp.variables or name in self._mdp.constants or name in self._mdp.formulas

    def resolve(self, node: Node) -> Expression:
        key = node.operator, node.text
        if key not in self._resolved:
            self._resolved[key] = None
            self._resolved[key] = self._meaning(node.text, quoted=node.operator == "label")
        if (meaning := self._resolved[key]) is None:
            raise InputError(f"the model's formula {node.text} is defined in terms of itself")
        return meaning

    def _meaning(self, name: str, quoted: bool) -> Expression:
        mdp = self._mdp
        if quoted or not self.defines(name):
            if not quoted and name not in mdp.labels and name != "init":
                advice = nearest(name, [*mdp.variables, *mdp.labels, *mdp.constants, *mdp.formulas])
                raise InputError(f"the model has no label, variable, constant or formula {name}{advice}")
            states = _labelled(mdp, name)
            return self._column([state in states for state in range(len(mdp.names))])
        if name in mdp.variables:
            return self._column(mdp.variables[name])
        if name in mdp.constants:
            return literal(mdp.constants[name])
        return compile_expression(read(Source(mdp.formulas[name], f"formula {name}")), self.resolve)

    def _column(self, values: Sequence[Scalar]) -> Expression:
        self.columns.append(values)
        return Expression(isinstance(values[0], bool), itemgetter(len(self.columns) - 1))
