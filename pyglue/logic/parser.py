"""Formulas and queries from text in PRISM's property syntax."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from types import MappingProxyType
from typing import Protocol

from pyglue.errors import InputError, LimitError
from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.logic.expressions import Compiler, Scalar
from pyglue.logic.formulas import (
    STEPS,
    TRUE,
    And,
    Atom,
    Comparison,
    Constant,
    Cumulative,
    Eventually,
    Formula,
    Iff,
    Implies,
    Instantaneous,
    LongRun,
    Not,
    Or,
    ProbabilityQuery,
    Query,
    RewardQuery,
    is_classical,
    is_co_safe,
    is_state_formula,
    outermost_bounds,
    reward_bounds,
)
from pyglue.logic.nodes import BINARY_TEMPORAL, MEASURES, UNARY_TEMPORAL, Node, Source
from pyglue.logic.numerals import show_numeral
from pyglue.logic.printing import show_expression
from pyglue.logic.reading import bounded_recursion, read
from pyglue.logic.refusals import FOREIGN_FUNCTIONS, refuse_ambiguity
from pyglue.logic.temporal import TemporalOperators
from pyglue.logic.translation import translated

Constants = Mapping[str, Scalar]
NO_CONSTANTS: Constants = MappingProxyType({})


_CONNECTIVES: dict[str, Callable[..., Formula]] = {"!": Not, "&": And, "|": Or, "=>": Implies, "<=>": Iff}


class Names(Protocol):
    """What a model defines."""

    @property
    def labels(self) -> Collection[str]: ...
    @property
    def rewards(self) -> Collection[str]: ...
    @property
    def variables(self) -> Collection[str]: ...
    @property
    def formulas(self) -> Collection[str]: ...
    @property
    def constants(self) -> Collection[str]: ...


Model = Callable[[], Names] | None
"""It is called only if the text needs it, since the model may have to be built first."""


def parse_formula(
    text: str,
    constants: Constants = NO_CONSTANTS,
    *,
    limits: Limits = DEFAULT_LIMITS,
    source: str = "formula",
    model: Model = None,
) -> Formula:
    """A state formula. Bounds may use the constants; `source` names the text in errors."""
    node = read(Source(text, source))
    with bounded_recursion(source):
        return Interpreter(constants, limits, model=model).state_formula(node)


def parse_query(
    text: str,
    constants: Constants = NO_CONSTANTS,
    *,
    limits: Limits = DEFAULT_LIMITS,
    source: str = "formula",
    direction: str | None = None,
    model: Model = None,
) -> Query:
    """`P=? [ ... ]`, `R=? [ ... ]` or `S=? [ ... ]`. `Pmax=?` and the like must agree with `direction`, max or min."""
    node = read(Source(text, source))
    with bounded_recursion(source):
        return Interpreter(constants, limits, direction, model).query(node)


@dataclass(frozen=True)
class Interpreter:
    """Gives nodes their meaning, and refuses those that stand where they have none."""

    constants: Constants
    limits: Limits
    direction: str | None = None
    model: Model = None

    def state_formula(self, node: Node) -> Formula:
        self.limit_nesting(node)
        return self._formula(node, on_path=False)

    def query(self, node: Node) -> Query:
        self.limit_nesting(node)
        if node.operator in FOREIGN_FUNCTIONS:
            raise node.error(FOREIGN_FUNCTIONS[node.operator])
        if not is_query(node):
            raise node.error("""a query is needed here, such as 'P=? [ F "a" ]' or 'R{"time"}=? [ F "a" ]'""")
        if node.text and node.text != self.direction:
            raise node.error(self._optimum_advice(node))
        return self._measured(node)

    def constant(self, node: Node) -> Scalar:
        compiler = Compiler()
        return compiler.constant(translated(compiler, node, lambda name: compiler.literal(self._named(name), name)))

    def as_bound(self, node: Node) -> Node | None:
        """`P=? [ ... ] >= z`, with a constant z, as `P>=z [ ... ]`."""
        if node.operator not in ("<", "<=", ">=", ">", "="):
            return None
        (query, threshold), comparison = node.operands, node.operator
        if is_query(threshold):
            query, threshold, comparison = threshold, query, comparison.translate(str.maketrans("<>", "><"))
        if not is_query(query):
            return None
        try:
            value = self._number(threshold)
        except InputError:
            return None
        if query.operator != "reward" and not 0 <= value <= 1:
            return None
        return replace(query, bound=replace(node, operator=comparison, operands=(threshold,)))

    def _formula(self, node: Node, on_path: bool) -> Formula:
        match node.operator:
            case "boolean":
                return Constant(node.text == "true")
            case "label":
                return Atom(node.text)
            case operator if operator in MEASURES:
                return self._bounded(node)
            case operator if connective := _CONNECTIVES.get(operator):
                refuse_ambiguity(node)
                operands = [self._formula(operand, on_path) for operand in node.operands]
                return connective(tuple(operands)) if connective in (And, Or) else connective(*operands)
            case operator if operator in UNARY_TEMPORAL + BINARY_TEMPORAL:
                refuse_ambiguity(node)
                path = self._temporal.applied(node, [self._formula(each, on_path=True) for each in node.operands])
                if not on_path:
                    raise node.error(f"a path formula needs a probability bound: write, say, 'P>=1 [ {path} ]'")
                return path
        if bound := self.as_bound(node):
            return self._bounded(bound)
        if (node := self._with_values(node)).operator == "boolean":
            return Constant(node.text == "true")
        return Atom(show_expression(node), quoted=False)

    def _with_values(self, node: Node) -> Node:
        """The model evaluates conditions, so a constant that it does not know is replaced by its value."""
        if node.operator == "name" and node.text in self.constants and self.model:
            model = self.model()
            if not any(
                node.text in names for names in (model.constants, model.variables, model.formulas, model.labels)
            ):
                return replace(literal(self.constants[node.text], node.source, node.start), bracketed=True)
        return replace(node, operands=tuple(map(self._with_values, node.operands))) if node.operands else node

    @property
    def _temporal(self) -> TemporalOperators:
        return TemporalOperators(self._number, self.limits)

    def _bounded(self, node: Node) -> Formula:
        assert node.bound
        if node.text:
            raise node.error(self._optimum_advice(node))
        if not node.bound.operands:
            raise node.error(
                "a query has a value, but a formula is needed here: write a bound, such as >=0.5, in place of =?, "
                "or give the query alone to check, --maximize or --minimize"
            )
        if node.bound.operator == "!=":
            raise node.bound.error(f"a bound cannot have !=; write '!({node.written.replace('!=', '=', 1)})'")
        if measures(written := node.bound.operands[0]):
            raise node.bound.error(
                """a bound must be constant; compare queries, as in 'P=? [ F "a" ] > P=? [ F "b" ]'"""
            )
        bound = self._number(written)
        if node.operator != "reward" and not 0 <= bound <= 1:
            raise written.error(f"the {node.operator} bound {written.written} is outside [0,1]")
        query = self._measured(node)
        if node.bound.operator == "=":
            return And((query.bounded(Comparison.GE, bound), query.bounded(Comparison.LE, bound)))
        return query.bounded(Comparison(node.bound.operator), bound)

    def _measured(self, node: Node) -> Query:
        written = node.operands[0]
        if node.operator == "probability":
            return ProbabilityQuery(self._formula(written, on_path=True))
        if node.operator == "share":
            condition = self._formula(written, on_path=True)
            if not is_state_formula(condition):
                raise written.error(f"S takes a state formula, not a path formula; write, say, 'P>=1 [ {condition} ]'")
            return RewardQuery(STEPS, LongRun(condition))
        return RewardQuery(self._reward_name(node.reward) if node.reward else None, self._collected(written))

    def _reward_name(self, node: Node) -> str:
        if node.operator == "label":
            return node.text
        if node.operator == "name" and node.text not in self.constants:
            raise node.error(f'name the reward in quotes, as in R{{"{node.text}"}}')
        if any(operand.operator == "label" for operand in node.operands):
            raise node.error("ratios and sums of reward structures are not supported; name one")
        if not self.model:
            raise node.error('name the reward here, as in R{"time"}')
        position, names = self._number(node), list(self.model().rewards)
        if position.denominator != 1 or not 1 <= position <= len(names):
            raise node.error(f"there is no reward structure {position}: the model has {len(names)}, counted from 1")
        return names[position.numerator - 1]

    def _collected(self, node: Node) -> Formula:
        """What stands in the brackets of an R."""
        head, *limit = node.operands if node.operator in ("<", "<=", "=", ">=", ">") else (node,)
        match head.operator == "name" and head.text, limit and node.operator:
            case "C", []:
                return Cumulative()
            case "C" | "Csteps" | "Ctime", "<" | "<=":
                return Cumulative(self._temporal.steps(limit[0], -(node.operator == "<")))
            case "I", "=":
                return Instantaneous(self._temporal.steps(limit[0]))
            case "Cdiscount", "=":
                if not 0 < (discount := self._number(limit[0])) <= 1:
                    raise limit[0].error("a discount must be above 0 and at most 1")
                return Cumulative(None, discount)
            case "S" | "LRA", []:
                return LongRun(TRUE)
            case "C" | "I" | "Cdiscount", _:
                raise node.error("write 'R=? [ C ]', 'R=? [ C<=10 ]', 'R=? [ I=10 ]' or 'R=? [ Cdiscount=0.99 ]'")
        path = self._formula(node, on_path=True)
        if outermost_bounds(path):
            raise node.error("the goal of a reward cannot hold a P, an R or an S")
        if reward_bounds(path):
            raise node.error(
                """the goal of a reward cannot hold a reward bound; a P can, as in 'P=? [ F{"time"}<=40 "a" ]'"""
            )
        if not is_co_safe(path):
            raise node.error(
                "the goal of a reward must be co-safe, that is, met after finitely many steps: it may have X, F and U, "
                "but no unbounded G, W or R; for the reward of the whole run write 'R=? [ C ]'"
            )
        if isinstance(path, Eventually) and path.steps is None and is_classical(path.operand):
            return path.operand
        return Eventually(path, 0) if is_classical(path) else path

    def _optimum_advice(self, node: Node) -> str:
        letter = "T" if node.reward and node.reward.text == STEPS else node.operator[0].upper()
        operator = letter + node.text
        if not is_query(node):
            return f"{operator} cannot stand here; write {letter}, which speaks of the one policy at hand"
        if self.direction:
            return f"{operator}=? contradicts --{self.direction}imize; use --{node.text}imize"
        return f"{operator}=? asks for the best policy; give it alone, or to --{node.text}imize"

    def _number(self, node: Node) -> Fraction:
        value = self.constant(node)
        if isinstance(value, bool):
            raise node.error(f"{node.written} is a condition, where a number is needed")
        return Fraction(value)

    def _named(self, node: Node) -> Scalar:
        if node.operator == "label":
            raise node.error("a label cannot stand in a constant expression")
        if node.text not in self.constants:
            if self.model and (node.text in self.model().variables or node.text in self.model().formulas):
                raise node.error(f"{node.text} is no constant of the model, so it cannot stand in a bound")
            raise node.error(f"{node.text} is not a defined constant; give it with --const {node.text}=...")
        return self.constants[node.text]

    def limit_nesting(self, node: Node) -> None:
        if node.depth > self.limits.nesting:
            cause = f"nested {node.depth} deep, above the limit of {self.limits.nesting}; raise it with --max-nesting"
            raise LimitError(node.source.describe(node.start, cause))


def literal(value: Scalar, source: Source, position: int) -> Node:
    def node(operator: str, *operands: Node, text: str = "") -> Node:
        return Node(operator, operands, source, position, position, text)

    if isinstance(value, bool):
        return node("boolean", text=str(value).lower())
    parts = [node("number", text=part) for part in show_numeral(abs(Fraction(value))).split("/")]
    magnitude = node("/", *parts) if len(parts) == 2 else parts[0]
    return node("minus", magnitude) if value < 0 else magnitude


def is_query(node: Node) -> bool:
    asks = node.bound is not None and node.bound.operator == "=" and not node.bound.operands
    return asks and node.operator in MEASURES


def measures(node: Node) -> bool:
    """Whether there is a P, an R, an S or a filter in it."""
    return node.operator in (*MEASURES, "filter", "multi") or any(map(measures, node.operands))
