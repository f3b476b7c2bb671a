"""Walks and copies of clingo's syntax trees."""

from collections.abc import Iterator
from copy import copy

from clingo import ast
from clingo.ast import AST, ASTType

EQUAL = ast.ComparisonOperator.Equal


def walk(node: AST) -> Iterator[AST]:
    yield node
    for child in children(node):
        yield from walk(child)


def atoms(node: AST) -> Iterator[AST]:
    for part in walk(node):
        if part.ast_type == ASTType.SymbolicAtom:
            yield from (one.symbol for one in part.unpool() if one.symbol.ast_type == ASTType.Function)


def heads(statement: AST) -> Iterator[AST]:
    if statement.ast_type == ASTType.Rule:
        if statement.head.ast_type == ASTType.Literal:
            yield from atoms(statement.head)
        for part in walk(statement.head):
            if part.ast_type == ASTType.ConditionalLiteral:
                yield from atoms(part.literal)


def children(node: AST) -> Iterator[AST]:
    for key in node.child_keys:
        child = getattr(node, key)
        yield from [child] if isinstance(child, AST) else child or ()


def copied(node: AST) -> AST:
    """clingo's own deep copy shares the guards of aggregates with the original."""
    result = copy(node)
    for key in node.child_keys:
        if (child := getattr(node, key)) is not None:
            setattr(result, key, copied(child) if isinstance(child, AST) else list(map(copied, child)))
    return result


def parsed(text: str) -> list[AST]:
    statements: list[AST] = []
    try:
        ast.parse_string(text, statements.append, logger=lambda code, message: None)
    except RuntimeError:
        return []  # clingo reports the mistake when it reads the whole text.
    return statements[1:]


def verbatim(text: str) -> AST:
    """A variable is printed as its name, so it can stand for any text."""
    nowhere = ast.Position("", 0, 0)
    return ast.Variable(ast.Location(nowhere, nowhere), text)


def is_positive(literal: AST, kind: ASTType) -> bool:
    return literal.ast_type == ASTType.Literal and literal.sign == ast.Sign.NoSign and literal.atom.ast_type == kind


def variables_in(node: AST) -> set[str]:
    return {part.name for part in walk(node) if part.ast_type == ASTType.Variable}


def global_variables(node: AST) -> set[str]:
    if node.ast_type == ASTType.Variable:
        return {node.name}
    return set() if "condition" in node.child_keys else set().union(*map(global_variables, children(node)))


def plain_variables(term: AST) -> set[str]:
    """Those that stand outside all arithmetic."""
    if term.ast_type == ASTType.Function and not term.external:
        return set().union(*map(plain_variables, term.arguments))
    return {term.name} if term.ast_type == ASTType.Variable else set()


def assigned_variables(aggregate: AST) -> set[str]:
    guards = [guard for guard in (aggregate.left_guard, aggregate.right_guard) if guard is not None]
    return set().union(*(variables_in(guard) for guard in guards if guard.comparison == EQUAL))
