"""Rewriting a program so that clingo reports the arithmetic that it would get wrong.

Integers wrap at 32 bits, and division truncates. So each computed term gets an alarm: a term that is 0 if all is
well, and else divides a code by zero. clingo evaluates it at its own speed, and remarks on the undefined operation.
"""

import re
import zlib
from collections import defaultdict
from collections.abc import Collection, Container, Hashable, Iterator, Mapping
from itertools import count, pairwise
from typing import Literal

from clingo import Control, ast
from clingo.ast import AST, ASTType, BinaryOperator

from pyglue.errors import InputError
from pyglue.logic.traversal import reachable
from pyglue.readers.asp_source import LARGEST_INTEGER, AspSource
from pyglue.readers.asp_syntax import (
    EQUAL,
    assigned_variables,
    atoms,
    children,
    copied,
    global_variables,
    heads,
    is_positive,
    parsed,
    plain_variables,
    variables_in,
    verbatim,
    walk,
)

Argument = tuple[str, int, int]
"""A predicate's name and arity, and a place among its arguments."""
_Role = Literal["matches", "binds", "spreads"] | None
"""A term is compared with values from atoms, may have to bind a variable, or stands before a condition."""

_STATEMENT = re.compile(r"(?=\S)(?:[^.]++|\.\.)*+\.?(?:\s*\[[^\]]*\])?")
_COMPUTES = r"""[+*/\\^&?~]|[\w')|"]\s*-|#sum|#const"""
_SYMBOLS = ["^", "?", "&", "+", "-", "*", "/", "\\", "**"]
"""In the order of clingo's BinaryOperator."""
_RING = {BinaryOperator.Plus, BinaryOperator.Minus, BinaryOperator.Multiplication}
_SUMS = (ast.AggregateFunction.Sum, ast.AggregateFunction.SumPlus)
_ROOTS = [int(LARGEST_INTEGER ** (1 / exponent)) for exponent in range(1, 31)]
_RISKS = {
    "+": "({a}^{r})&({b}^{r})",
    "-": "({a}^{b})&({a}^{r})",
    "*": f"{LARGEST_INTEGER}/(|{{b}}|+0**|{{b}}|)-|{{a}}|",
    # 0**(x/n) is 1 if x is below n, and else 0. So the sum is the largest exponent that the base allows.
    "**": f"{{b}}?(0**(|{{a}}|/2)*{LARGEST_INTEGER - 30}+1"
    + "".join(f"+0**(|{{a}}|/{root + 1})" for root in _ROOTS[1:])
    + "-{b})",
}
"""For operands a and b and the result r, a term that is negative just if the result is wrong."""
_REMAINDER = "(|{b}|-1)?(-|{a}\\({b}+0**|{b}|)|)"
_OVERFLOW = (
    "a result here is too large for clingo's 32-bit integers, or an exponent is negative; "
    'write a probability or reward as a string, like "1/10000000000"'
)
_TRUNCATION = (
    "a probability or reward comes from an integer division that leaves a remainder or divides by zero; "
    'write a fraction as "1/2" or (N,2), or round down with (N-N\\2)/2'
)
_LONGEST_TERM = 100_000
_HARMLESS_WEIGHT = 100
"""A sum of such weights wraps only after 20 million terms. Adding up every sum twice would slow down grids."""
_FIRST_CODE, _CODES = 1_900_000_000, 10**8
_causes: dict[int, str] = {}
"""What each code stands for. A remark of clingo's can carry nothing but a number."""


def alarm_in(remark: str) -> str | None:
    """What went wrong and where, if this remark of clingo's comes from an alarm."""
    found = re.search(r"operation undefined:\s*\((19\d{8})/", remark)
    return _causes.get(int(found[1]), "the program's arithmetic leaves clingo's 32-bit integers") if found else None


def with_alarms(source: AspSource, amounts: Collection[Argument] = ()) -> str:
    """The text, with its lines in place. A division must be exact if its result can reach one of the `amounts`."""
    wanted = _COMPUTES
    if amounts and "/" in source.code:
        wanted += r"|(?<![\w'])_*[A-Z]"
        if re.search(r"#const[^.]*/", source.code):
            wanted += "".join(rf"|\b{name}\b" for name in re.findall(r"#const\s+(\w+)", source.code))
    is_wanted = re.compile(wanted).search
    spans = [found.span() for found in _STATEMENT.finditer(source.code) if is_wanted(found[0])]
    statements = {span: parsed(source.text[slice(*span)]) for span in spans}
    constants = " ".join(str(s) for own in statements.values() for s in own if s.ast_type == ASTType.Definition)
    pieces, position, line = [], 0, 1
    try:
        inexact = _divisions_reaching(amounts, statements) if amounts and "/" in source.code else set()
        for (start, end), own in statements.items():
            line += source.code.count("\n", position, start)
            pieces.append(source.text[position:start])
            divisions = {place for span, place in inexact if span == (start, end)}
            rewriting = _Rewriting(source.place(line), divisions, constants)
            text, original = " ".join(map(rewriting.text, own)), source.text[start:end]
            pieces.append(text + "\n" * original.count("\n") if rewriting.is_needed else original)
            position, line = end, line + original.count("\n")
    except RecursionError:
        raise InputError(f"{source.name}: a term is nested too deeply") from None
    return "".join(pieces) + source.text[position:]


class _Rewriting:
    """The alarms of one statement."""

    def __init__(self, place: str, exact: Container[ast.Location], constants: str) -> None:
        self._place, self._exact, self._constants = place, exact, constants
        self._fresh = (f"_Computed'{number}" for number in count())
        self._binders = 0
        self._left_alone: Container[int] = ()
        self.is_needed = False

    def text(self, statement: AST) -> str:
        texts = []
        for rule in statement.unpool():
            text = self._attempt(rule, ())
            # clingo can solve X+1 for X, but not with an alarm in it. Leave alone as few such terms as will do.
            if self._binders and not self._is_safe(text):
                left_alone = set(range(self._binders))
                for binder in sorted(left_alone):
                    if self._is_safe(self._attempt(rule, left_alone - {binder})):
                        left_alone.remove(binder)
                text = self._attempt(rule, left_alone)
            texts += [text, *self._sum_alarms(rule)]
        return " ".join(texts)

    def _attempt(self, rule: AST, left_alone: Container[int]) -> str:
        self._binders, self._left_alone = 0, left_alone
        self._visit(rule := copied(rule), [], set())
        return str(rule)

    def _visit(self, node: AST, beside: list[str], matched: set[str], role: _Role = None) -> None:
        """`beside` collects literals for the enclosing body or condition, whose atoms bind the variables `matched`."""
        scope = node.condition if node.ast_type == ASTType.HeadAggregateElement else node
        key = next((key for key in ("body", "condition") if key in scope.child_keys), None)
        if key is None:
            self._visit_children(node, beside, matched, "binds" if node.ast_type == ASTType.Aggregate else role)
            return
        literals = getattr(scope, key)
        positive = [literal for literal in literals if is_positive(literal, ASTType.SymbolicAtom)]
        beside, matched = [], matched.union(*(plain_variables(literal.atom.symbol) for literal in positive))
        for literal in literals:
            self._visit_literal(literal, beside, matched)
        role = role or "spreads" if node.ast_type == ASTType.ConditionalLiteral else None
        for part in [node] if scope is node else [node, scope]:
            self._visit_children(part, beside, matched, role, skipped=key)
        literals.extend(map(verbatim, beside))

    def _visit_literal(self, literal: AST, beside: list[str], matched: set[str]) -> None:
        role: _Role = "binds" if literal.ast_type == ASTType.Literal and literal.sign == ast.Sign.NoSign else None
        if is_positive(literal, ASTType.SymbolicAtom):
            role = "matches"
        elif is_positive(literal, ASTType.Comparison) and [g.comparison for g in literal.atom.guards] == [EQUAL]:
            role = "matches" if variables_in(literal) <= matched else role
        self._visit(literal, beside, matched, role)
        if role == "matches" and literal.atom.ast_type == ASTType.SymbolicAtom:
            self._look_up(literal.atom.symbol, beside)

    def _visit_children(self, node: AST, beside: list[str], matched: set[str], role: _Role, skipped: str = "") -> None:
        def visited(child: AST) -> AST:
            if child.ast_type == ASTType.BinaryOperation or (
                child.ast_type == ASTType.UnaryOperation and child.operator_type == ast.UnaryOperator.Negation
            ):
                return self._computed(child, beside, role)
            self._visit(child, beside, matched, role)
            return child

        for key in node.child_keys:
            if key != skipped and (child := getattr(node, key)) is not None:
                setattr(node, key, visited(child) if isinstance(child, AST) else list(map(visited, child)))

    def _computed(self, term: AST, beside: list[str], role: _Role) -> AST:
        if "_" in variables_in(term):
            return term
        plain, alarms = self._with_alarms(term, beside)
        if not alarms and plain == str(term):
            return term
        if role == "spreads" and any(part.ast_type == ASTType.Interval for part in walk(term)):
            # Here an interval would mean something else in the condition.
            beside += (f"0 = {alarm}" for alarm in alarms)
            return term
        # Sums and products are right whenever they fit, so only a match needs checking, and the grounder keeps its
        # freedom to solve for either side.
        parts = [part.operator_type for part in walk(term) if part.ast_type == ASTType.BinaryOperation]
        stays = role == "matches" and _RING.issuperset(map(BinaryOperator, parts))
        if role and not stays:
            stays, self._binders = self._binders in self._left_alone, self._binders + 1
        if not stays:
            return verbatim(f"({'+'.join([plain, *alarms])})")
        beside += (f"0 = {alarm}" for alarm in alarms)
        return term if plain == str(term) else verbatim(plain)

    def _with_alarms(self, term: AST, beside: list[str]) -> tuple[str, list[str]]:
        risks: dict[str, list[str]] = defaultdict(list)

        def checked(part: AST) -> str:
            plain, alarms = self._with_alarms(part, beside)
            return f"({'+'.join([plain, *alarms])})" if alarms else plain

        def printed(part: AST) -> str:
            if part.ast_type == ASTType.Interval:
                # An interval would be run through anew in each copy.
                beside.append(f"{(variable := next(self._fresh))} = {checked(part.left)}..{checked(part.right)}")
                return variable
            if part.ast_type == ASTType.UnaryOperation:
                result: str = ["-{}", "~{}", "|{}|"][part.operator_type].format(printed(part.argument))
                if part.operator_type == ast.UnaryOperator.Negation:
                    risks[_OVERFLOW].append(f"|{result}|")
                return result
            if part.ast_type != ASTType.BinaryOperation:
                return str(part)
            symbol = _SYMBOLS[part.operator_type]
            # Dividing the smallest integer by -1 ends the process, so a dividend that wrapped must not get that far.
            b = printed(part.right)
            a = checked(part.left) if symbol in "/\\" and not b.isdigit() else printed(part.left)
            if len(result := f"({a}{symbol}{b})") > _LONGEST_TERM:
                raise InputError(f"{self._place}: divisions are nested too deeply; give their results to variables")
            if symbol in _RISKS:
                risks[_OVERFLOW].append(_RISKS[symbol].format(a=a, b=b, r=result))
            if symbol not in "/\\":
                # The smallest integer has no opposite, so it counts as too large: its absolute value is negative.
                risks[_OVERFLOW].append(f"|{result}|")
            elif part.location in self._exact:
                risks[_TRUNCATION].append(_REMAINDER.format(a=a, b=b))
            return result

        plain, sign = printed(term), f"(-{LARGEST_INTEGER}-1)"
        failing = {cause: "?".join(f"({risk})" for risk in own) for cause, own in risks.items()}
        return plain, [f"{self._code(cause)}/(~({risk})&{sign})" for cause, risk in failing.items()]

    def _look_up(self, atom: AST, beside: list[str]) -> None:
        """For `cell((X+DX,Y+DY))` clingo may run through all cells. For `cell(C), C = (X+DX,Y+DY)` it looks one up."""
        for place, argument in enumerate(list(atom.arguments) if atom.ast_type == ASTType.Function else ()):
            if _binds_nothing(argument):
                beside.append(f"{(variable := next(self._fresh))} = {argument}")
                atom.arguments[place], self.is_needed = verbatim(variable), True

    def _sum_alarms(self, rule: AST) -> Iterator[str]:
        """clingo compares a #sum in 64 bits, but wraps it when it gives its value to a variable."""
        body = list(rule.body) if "body" in rule.child_keys else []
        for literal in body:
            is_sum = is_positive(literal, ASTType.BodyAggregate) and literal.atom.function in _SUMS
            if not is_sum or not (assigned := assigned_variables(literal.atom)):
                continue
            others = {str(other): other for other in body if assigned.isdisjoint(variables_in(other))}
            context, shared = [f"{(zero := next(self._fresh))} = 0"], {"_"}
            for text, other in [*others.items()] * len(others):
                if text not in context and self._is_safe(f":- {'; '.join([*context, text])}."):
                    context.append(text)
                    shared |= global_variables(other)
            total = literal.atom.update(left_guard=None, right_guard=None)
            for element in filter(lambda element: element.terms, copied(total).elements):
                for part in walk(element):
                    if part.ast_type == ASTType.Variable and part.name not in shared:
                        part.name = f"_Own'{part.name}"
                large = [*map(str, element.condition), f"|{element.terms[0]}| > {_HARMLESS_WEIGHT}"]
                literals = [*context, *large, f"not -{LARGEST_INTEGER} < {total} < {LARGEST_INTEGER}"]
                if self._is_safe(text := f"#show {self._code(_OVERFLOW)}/{zero} : {'; '.join(literals)}."):
                    yield text

    def _code(self, cause: str) -> int:
        message = f"{self._place}: {cause}"
        _causes[code := _FIRST_CODE + zlib.crc32(message.encode(errors="replace")) % _CODES] = message
        self.is_needed = True
        return code

    def _is_safe(self, text: str) -> bool:
        control = Control(logger=lambda code, message: None)
        try:
            control.add(self._constants + text)
            control.ground([])
        except RuntimeError:
            return False
        return True


def _divisions_reaching(
    amounts: Collection[Argument], statements: Mapping[tuple[int, int], list[AST]]
) -> set[tuple[tuple[int, int], ast.Location]]:
    """Follow values back from the amounts, through variables, predicates and constants."""
    origins: dict[Hashable, list[Hashable]] = defaultdict(list)
    divisions = set()

    def inputs(term: AST, span: tuple[int, int]) -> Iterator[Hashable]:
        operator = term.operator_type if term.ast_type == ASTType.BinaryOperation else None
        if operator == BinaryOperator.Division:
            divisions.add((span, term.location))
            yield span, term.location
        if term.ast_type == ASTType.Variable:
            yield span, term.name
        elif term.ast_type == ASTType.SymbolicTerm:
            yield str(term)
        elif term.ast_type != ASTType.Interval and operator != BinaryOperator.Modulo:
            for child in children(term):
                yield from inputs(child, span)

    for span, statement in ((span, statement) for span, own in statements.items() for statement in own):
        if statement.ast_type == ASTType.Definition:
            origins[statement.name] += inputs(statement.value, span)
        for atom in heads(statement):
            for place, argument in enumerate(atom.arguments):
                origins[atom.name, len(atom.arguments), place] += inputs(argument, span)
        lists = (getattr(n, key) for n in walk(statement) for key in ("body", "condition") if key in n.child_keys)
        for literal in (literal for own in lists if not isinstance(own, AST) for literal in own):
            if is_positive(literal, ASTType.SymbolicAtom):
                for atom in atoms(literal):
                    for place, argument in enumerate(atom.arguments):
                        for name in variables_in(argument) - {"_"}:
                            origins[span, name].append((atom.name, len(atom.arguments), place))
            elif is_positive(literal, ASTType.Comparison):
                for left, right in pairwise([literal.atom, *literal.atom.guards]):
                    for one, other in [(left, right), (right, left)] if right.comparison == EQUAL else []:
                        for name in plain_variables(one.term):
                            origins[span, name] += inputs(other.term, span)
            elif is_positive(literal, ASTType.BodyAggregate) and literal.atom.function != ast.AggregateFunction.Count:
                weights = [element.terms[0] for element in literal.atom.elements if element.terms]
                for name in assigned_variables(literal.atom):
                    origins[span, name] += (origin for weight in weights for origin in inputs(weight, span))
    return divisions.intersection(reachable(amounts, origins.__getitem__))


def _binds_nothing(term: AST) -> bool:
    """Whether the term is made of operations on two variables, which matching cannot undo."""
    if term.ast_type == ASTType.Function:
        return not term.external and len(term.arguments) > 0 and all(map(_binds_nothing, term.arguments))
    return bool(
        term.ast_type == ASTType.BinaryOperation
        and all(side.ast_type == ASTType.Variable and side.name != "_" for side in (term.left, term.right))
    )
