"""From a syntax tree to an expression. Long sums, products and lists of cases are balanced, so code stays shallow."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from pyglue.logic.expressions import Compiler, Expression, Place, Scalar, number_value, require_expression
from pyglue.logic.nodes import Node

Case = tuple[Expression, Expression]
"""A condition, and the value if it is the first that holds."""
Resolver = Callable[[Node], Expression]
"""Gives a name or a label its meaning."""

_SHALLOW = 30  # A tree up to this depth is translated as it is written.
_FEW_CASES = 12


def translated(compiler: Compiler, root: Node, resolve: Resolver) -> Expression:
    # Without recursion, because generated models have sums and case lists of thousands of terms.
    nodes, done = [root], list[Expression]()
    order = []
    while nodes:
        links = _chain(node := nodes.pop())
        operands = _chained_operands(links)
        order.append((node, links, len(operands)))
        nodes += operands
    for node, links, count in reversed(order):
        if node.operator in ("name", "label"):
            done.append(resolve(node).at(node))
        elif node.operator in ("boolean", "number"):
            done.append(
                compiler.decimal(number_value(node) if node.operator == "number" else node.text == "true", node)
            )
        else:
            require_expression(node)
            done[-count:] = [_joined(compiler, links, done[-count:])]
    return done[0]


def _joined(compiler: Compiler, links: Sequence[Node], operands: list[Expression]) -> Expression:
    """A long chain becomes a balanced tree, so that its code is not as deep as the chain is long."""
    node = links[0]
    if len(links) == 1:
        return compiler.apply(node.operator, operands, node)
    if node.operator == "?":
        return first_of(compiler, list(zip(operands[:-1:2], operands[1::2], strict=True)), operands[-1], node)
    for number, link in enumerate(reversed(links), 1):
        if link.operator == "-":
            operands[number] = compiler.apply("minus", [operands[number]], link)
    name = "*" if node.operator == "*" else "+"
    while len(operands) > 1:
        pairs = (operands[first : first + 2] for first in range(0, len(operands), 2))
        operands = [compiler.apply(name, pair, node) if len(pair) == 2 else pair[0] for pair in pairs]
    return operands[0]


def first_of(compiler: Compiler, cases: Sequence[Case], otherwise: Expression, place: Place) -> Expression:
    """The value of the first case that holds. Many cases are halved, so that the code stays shallow."""
    if len(cases) <= _FEW_CASES:
        for condition, value in reversed(cases):
            otherwise = compiler.apply("?", [condition, value, otherwise], place)
        return otherwise
    if table := _table(compiler, cases, otherwise, place):
        return _bisected(compiler, table, otherwise, place)
    early, late = cases[: len(cases) // 2], cases[len(cases) // 2 :]
    is_early = compiler.apply("|", [condition for condition, _ in early], place)
    halves = first_of(compiler, early[:-1], early[-1][1], place), first_of(compiler, late, otherwise, place)
    return compiler.apply("?", [is_early, *halves], place)


def _table(compiler: Compiler, cases: Sequence[Case], otherwise: Expression, place: Place) -> list[Case] | None:
    """If all conditions begin with `e = constant` for the same e: a case for each constant, in rising order."""
    tests: dict[Scalar, Expression] = {}
    groups, subjects = defaultdict(list), set()
    for condition, value in cases:
        test, *others = condition.conjuncts()
        if test.operator != "=" or test.operands[0].type is not int or (key := test.operands[1].value) is None:
            return None
        subjects.add(test.operands[0].code)
        tests[key] = test
        groups[key].append((compiler.apply("&", others, place) if others else compiler.literal(True, place), value))
    if len(subjects) > 1 or len(tests) == 1:
        return None
    return [(tests[key], first_of(compiler, groups[key], otherwise, place)) for key in sorted(tests)]


def _bisected(compiler: Compiler, table: Sequence[Case], otherwise: Expression, place: Place) -> Expression:
    if len(table) <= _FEW_CASES:
        return first_of(compiler, table, otherwise, place)
    middle = len(table) // 2
    halves = (_bisected(compiler, half, otherwise, place) for half in (table[:middle], table[middle:]))
    return compiler.apply("?", [compiler.apply("<", table[middle][0].operands, place), *halves], place)


def _chain(node: Node) -> list[Node]:
    """The operators of a long list of cases, sum or product, from the outermost. Any other node stands alone."""
    links = [node]
    if node.depth > _SHALLOW and node.operator in ("?", "+", "-", "*"):
        alike = ("+", "-") if node.operator in ("+", "-") else (node.operator,)
        while (inner := links[-1].operands[-1 if node.operator == "?" else 0]).operator in alike:
            links.append(inner)
    return links


def _chained_operands(links: Sequence[Node]) -> Sequence[Node]:
    """In the order in which they are written."""
    if len(links) == 1:
        return links[0].operands
    if links[0].operator == "?":
        return [*(operand for link in links[:-1] for operand in link.operands[:2]), *links[-1].operands]
    return [links[-1].operands[0], *(link.operands[1] for link in reversed(links))]
