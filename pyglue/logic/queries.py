"""What a PRISM property can ask beyond one formula: optima, `multi`, filters, and calculations with their results."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from pyglue.logic.expressions import require_expression
from pyglue.logic.formulas import TRUE, And, Formula, Query, is_classical
from pyglue.logic.nodes import BINARY_TEMPORAL, CONNECTIVES, MEASURES, UNARY_TEMPORAL, Node, Source
from pyglue.logic.parser import Interpreter, is_query, measures
from pyglue.logic.reading import bounded_recursion, read

_FILTERS = ("state", "forall", "exists", "min", "max", "sum", "avg", "count", "first")
_OTHER_FILTERS = ("range", "argmin", "argmax", "print", "printall", "store")


@dataclass(frozen=True)
class Measured:
    """`P=?`, `R=?` or `S=?`, perhaps with the direction max or min."""

    query: Query
    direction: str | None = None

    def __str__(self) -> str:
        return str(self.query).replace("=? [", f"{self.direction or ''}=? [", 1)


@dataclass(frozen=True)
class Quantified:
    """Whether some policy, or `every` one, satisfies the formula; with objectives, the best of those that do."""

    formula: Formula
    objectives: tuple[Measured, ...] = ()
    every: bool = False


@dataclass(frozen=True)
class Filter:
    operator: str
    operand: Property
    states: Formula


@dataclass(frozen=True)
class Calculation:
    """An operator of an expression, applied to the results of properties."""

    node: Node
    operands: tuple[Property, ...]


@dataclass(frozen=True)
class Labelled:
    """A property with conditions that no formula can hold, such as a `Pmax` inside a `P`.

    Each stands there as a label named by its text, whose states are to be computed first, in this order.
    """

    conditions: tuple[tuple[Node, Property], ...]
    operand: Property


Property = Formula | Measured | Quantified | Filter | Calculation | Labelled


def read_property(text: str, interpreter: Interpreter, source: str = "formula") -> Property:
    node = read(Source(text, source))
    with bounded_recursion(source):
        return interpret(node, interpreter)


def interpret(root: Node, interpreter: Interpreter) -> Property:
    conditions: list[tuple[Node, Property]] = []

    def outside(node: Node) -> Node:
        if node.operator in MEASURES:
            return replace(node, operands=(inside(node.operands[0], takes_bounds=node.operator != "reward"),))
        operands = [
            inside(each, takes_bounds=False) if (node.operator, place) == ("filter", 2) else outside(each)
            for place, each in enumerate(node.operands)
        ]
        return replace(node, operands=tuple(operands)) if operands else node

    def inside(node: Node, *, takes_bounds: bool) -> Node:
        if is_query(node) or not measures(node):
            return node
        if node.operator in CONNECTIVES + UNARY_TEMPORAL + BINARY_TEMPORAL:
            return replace(node, operands=tuple(inside(each, takes_bounds=takes_bounds) for each in node.operands))
        if takes_bounds and _is_formula(node, interpreter):
            return outside(node)
        conditions.append((node, _interpret(outside(node), interpreter)))
        return Node("name", (), node.source, node.start, node.end, node.written)

    interpreter.limit_nesting(root)
    asked = _interpret(outside(root), interpreter)
    return Labelled(tuple(conditions), asked) if conditions else asked


def _interpret(node: Node, interpreter: Interpreter) -> Property:
    node = interpreter.as_bound(node) or node
    if is_query(node):
        return Measured(replace(interpreter, direction=node.text).query(node), node.text or None)
    if node.operator == "multi":
        return _multi(node, interpreter)
    if node.operator == "filter":
        return _filter(node, interpreter)
    if node.operator in MEASURES and node.text:
        return _extreme(node, interpreter)
    if _is_formula(node, interpreter):
        return interpreter.state_formula(node)
    require_expression(node)
    return Calculation(node, tuple(_interpret(operand, interpreter) for operand in node.operands))


def _leaves(asked: Property, *, with_states: bool = False) -> Iterator[Property]:
    """What its filters and calculations are applied to, and if wanted the conditions that give the filters' states."""
    match asked:
        case Filter(_, operand, states):
            yield from _leaves(operand, with_states=with_states)
            if with_states:
                yield states
        case Calculation(_, operands):
            for operand in operands:
                yield from _leaves(operand, with_states=with_states)
        case _:
            yield asked


def parts(asked: Property) -> Iterator[Formula | Query]:
    """The formulas and queries in it. Those of a `Labelled` have no meaning before its labels are computed."""
    for leaf in _leaves(asked, with_states=True):
        match leaf:
            case Formula():
                yield leaf
            case Measured(query):
                yield query
            case Quantified(formula, objectives):
                yield from (formula, *(objective.query for objective in objectives))


def optimises(asked: Property) -> bool:
    """Whether it has a `max`, a `min` or a `multi` over policies."""
    return any(isinstance(one, Quantified) or (isinstance(one, Measured) and one.direction) for one in _leaves(asked))


def needs_a_policy(asked: Property) -> bool:
    """Whether it has a P or an R that does not say which policies it speaks of."""
    return any(
        not one.direction if isinstance(one, Measured) else isinstance(one, Formula) and not is_classical(one)
        for one in _leaves(asked)
    )


def _is_formula(node: Node, interpreter: Interpreter, under_connectives: bool = True) -> bool:
    """Whether it is one formula about one policy, or an expression."""
    node = interpreter.as_bound(node) or node
    if node.operator in MEASURES:
        return under_connectives and not node.text and not is_query(node)
    if node.operator in UNARY_TEMPORAL + BINARY_TEMPORAL:
        return True
    under_connectives &= node.operator in CONNECTIVES
    return node.operator not in ("multi", "filter") and all(
        _is_formula(operand, interpreter, under_connectives) for operand in node.operands
    )


def _extreme(node: Node, interpreter: Interpreter) -> Property:
    """`Pmax>=z` says that some policy reaches z, and `Pmin>=z` that all do."""
    assert node.bound
    if node.bound.operator == "=":
        sides = [replace(node, bound=replace(node.bound, operator=comparison)) for comparison in (">=", "<=")]
        return Calculation(replace(node, operator="&"), tuple(_extreme(side, interpreter) for side in sides))
    formula = interpreter.state_formula(replace(node, text=""))
    return Quantified(formula, every=(">" in node.bound.operator) == (node.text == "min"))


def _multi(node: Node, interpreter: Interpreter) -> Quantified:
    bounds, objectives = list[Formula](), list[Measured]()
    for operand in node.operands:
        match _interpret(operand, interpreter):
            case Formula() as bound:
                bounds.append(bound)
            case Quantified(bound, (), every=False):
                bounds.append(bound)
            case Measured(_, "max" | "min") as objective:
                objectives.append(objective)
            case _:
                raise operand.error(
                    "multi takes bounds, and queries with max or min, "
                    """as in 'multi(Pmax=? [ F "a" ], P<=0.5 [ F "b" ])'"""
                )
    if len(objectives) > 2:
        raise node.error("a Pareto curve of more than two objectives is not supported; give all but two a bound")
    return Quantified(And(tuple(bounds)) if len(bounds) > 1 else bounds[0] if bounds else TRUE, tuple(objectives))


def _filter(node: Node, interpreter: Interpreter) -> Filter:
    operator = node.operands[0].text
    if operator in _OTHER_FILTERS:
        raise node.error(f"the filter {operator} is not supported; these are: {', '.join(_FILTERS)}")
    if operator not in _FILTERS or len(node.operands) not in (2, 3):
        raise node.error(
            f"a filter takes one of {', '.join(_FILTERS)}, a property, and perhaps states, "
            """as in 'filter(max, Pmax=? [ F "a" ], "b")'"""
        )
    states = interpreter.state_formula(node.operands[2]) if len(node.operands) == 3 else TRUE
    return Filter(operator, _interpret(node.operands[1], interpreter), states)
