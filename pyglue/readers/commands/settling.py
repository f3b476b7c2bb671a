"""The states beyond which a model need not be explored for some properties."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache

from pyglue.errors import InputError
from pyglue.logic.expressions import Expression, variable
from pyglue.logic.formulas import (
    FALSE,
    TRUE,
    Always,
    And,
    Atom,
    Comparison,
    Connective,
    Eventually,
    Formula,
    Not,
    Or,
    Probability,
    Release,
    Reward,
    Until,
    WeakUntil,
    children,
    is_classical,
    outermost_bounds,
)
from pyglue.logic.nodes import Node, Source
from pyglue.logic.queries import Calculation, Filter, Measured, Property, Quantified, parts
from pyglue.logic.reading import read
from pyglue.logic.tokens import read_expression
from pyglue.logic.translation import translated
from pyglue.readers.commands.system import System

_INITIAL = Atom("init")


def settled(asked: Property) -> Formula:
    """A condition on a state such that, once a path has reached it, what follows changes no value."""
    match asked:
        case Formula():
            return And(tuple(map(_settles, outermost_bounds(asked))))
        case Measured(query):
            return _settles(query.bounded(Comparison.GE, Fraction(0)))
        case Quantified(formula, objectives):
            return And((settled(formula), *map(settled, objectives)))
        case Calculation(_, operands):
            return And(tuple(map(settled, operands)))
        case Filter(_, operand, states) if states == _INITIAL:
            return settled(operand)
    return FALSE


def _settles(formula: Formula) -> Formula:
    if is_classical(formula):
        return TRUE
    match formula:
        case Probability(path=path) if not outermost_bounds(path):
            return _settles(path)
        case _ if isinstance(formula, Connective):
            return And(tuple(map(_settles, children(formula))))
    if all(map(is_classical, children(formula))):
        match formula:
            case Eventually(goal) | Reward(goal=goal):
                return goal
            case Always(invariant):
                return Not(invariant)
            case Until(left, right) | WeakUntil(left, right):
                return Or((Not(left), right))
            case Release(left, right):
                return Or((left, Not(right)))
    return FALSE


def stopping_condition(system: System, asked: Sequence[Property]) -> Expression | None:
    """None if everything must be explored. That includes finding out whether something divides by zero."""
    compiler, numbers = system.compiler, {each.name: number for number, each in enumerate(system.variables)}
    nowhere = Node("boolean", (), Source("", "formula"), 0, 0)

    @cache
    def meaning(name: str, quoted: bool) -> Expression:
        if not quoted and name in numbers:
            return variable(numbers[name], system.variables[numbers[name]].type, nowhere)
        if not quoted and name in system.constants:
            return compiler.literal(system.constants[name], nowhere)
        if not quoted and name in system.formulas:
            return compiled(read_expression(Source(system.formulas[name], name)))
        if name not in system.labels:
            raise InputError(f"{name} is known only after exploring")
        return system.labels[name]

    def compiled(node: Node) -> Expression:
        return translated(compiler, node, lambda name: meaning(name.text, name.operator == "label"))

    is_temporal = any(not isinstance(part, Formula) or outermost_bounds(part) for one in asked for part in parts(one))
    if not is_temporal or _INITIAL.text in system.labels:
        return None
    try:
        stop = compiled(read(Source(str(And(tuple(map(settled, asked)))), "formula"))).as_condition()
    except InputError:
        return None
    return None if stop.value is False or stop.may_fail or system.may_fail() else stop
