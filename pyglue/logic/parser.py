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
    Always,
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
    Next,
    Not,
    Or,
    ProbabilityQuery,
    Query,
    Release,
    RewardBound,
    RewardBoundedUntil,
    RewardQuery,
    Until,
    WeakUntil,
    is_classical,
    is_co_safe,
    is_state_formula,
    outermost_bounds,
)
from pyglue.logic.nodes import BINARY_TEMPORAL, MEASURES, UNARY_TEMPORAL, Node, Source
from pyglue.logic.printing import show_expression
from pyglue.logic.reading import bounded_recursion, read
from pyglue.logic.refusals import FOREIGN_FUNCTIONS, refuse_ambiguity

Constants = Mapping[str, Scalar]
NO_CONSTANTS: Constants = MappingProxyType({})


_TEMPORAL: dict[str, Callable[..., Formula]] = {"F": Eventually, "G": Always, "U": Until, "W": WeakUntil, "R": Release}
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
    """`P=? [ ... ]` or `R=? [ F ... ]`. `Pmax=?` and the like must agree with `direction`, max or min."""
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
        return compiler.constant(compiler.compile(node, lambda name: compiler.literal(self._named(name), name)))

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
                path = self._temporal(node)
                if not on_path:
                    raise node.error(f"a path formula needs a probability bound: write, say, 'P>=1 [ {path} ]'")
                return path
        if bound := self.as_bound(node):
            return self._bounded(bound)
        return Atom(show_expression(node), quoted=False)

    def _temporal(self, node: Node) -> Formula:
        operands = [self._formula(operand, on_path=True) for operand in node.operands]
        if node.operator == "X":
            if node.bound:
                raise node.bound.error("X takes no step bound; F=k says what holds after k steps")
            return Next(operands[0])
        limits = () if not node.bound else node.bound.operands if node.bound.operator == "," else (node.bound,)
        if any(limit.reward for limit in limits):
            bounds = tuple(bound for limit in limits for bound in self._reward_bounds(limit))
            return _reward_bounded(node.operator, operands[0], operands[-1], bounds)
        intervals = [self._interval(limit) for limit in limits]
        first = max((first for first, _ in intervals), default=0)
        last = min((last for _, last in intervals if last is not None), default=None)
        if node.bound and last is not None and first > last:
            raise node.bound.error("no step meets all of these bounds")
        length = None if last is None else last - first
        if node.bound and node.bound.operator == "=" and node.operator in ("F", "G", "U", "R") and first:
            then = operands[-1]
        else:
            then = _TEMPORAL[node.operator](*operands, length)
        if not first:
            return then
        later, left, right = Next(then, first), operands[0], operands[-1]
        match node.operator:
            case "U":
                return And((Always(left, first - 1), later))
            case "R":
                return Or((Eventually(left, first - 1), later))
            case "W":  # PRISM bounds the U of !((a & !b) U (!a & !b)).
                return Or((Eventually(Implies(left, right), first - 1), later))
        return later

    def _interval(self, bound: Node) -> tuple[int, int | None]:
        """The first and the last step that a bound allows."""
        if bound.operator == "!=" or not bound.operands:
            raise bound.error("a step bound is <=k, <k, >=k, >k, =k or [j,k]")
        shift = {"<": -1, ">": 1}.get(bound.operator, 0)
        steps = [self._steps(operand, shift) for operand in bound.operands]
        if steps[0] > steps[-1]:
            raise bound.error(f"the interval {bound.written} is empty")
        return 0 if "<" in bound.operator else steps[0], None if ">" in bound.operator else steps[-1]

    def _reward_bounds(self, limit: Node) -> list[RewardBound]:
        """One bound for a comparison, and two for `=` or an interval."""
        if not limit.reward:
            self._interval(limit)
        if limit.operator == "!=" or not limit.operands:
            raise limit.error("a reward bound is <=c, <c, >=c, >c, =c or [b,c]")
        name = STEPS if not limit.reward else limit.reward.text if limit.reward.operator == "label" else None
        least, most = self._number(limit.operands[0]), self._number(limit.operands[-1])
        if least < 0:
            raise limit.operands[0].error("a reward bound cannot be negative")
        if least > most:
            raise limit.error(f"the interval {limit.written} is empty")
        if limit.operator in ("=", "interval"):
            return [RewardBound(name, Comparison.GE, least), RewardBound(name, Comparison.LE, most)]
        return [RewardBound(name, Comparison(limit.operator), most)]

    def _steps(self, written: Node, shift: int = 0) -> int:
        value = self._number(written)
        steps = value.numerator + shift
        if value.denominator != 1 or steps < 0 or value < 0:
            raise written.error("a step bound must be a whole number that allows at least 0 steps")
        if steps > self.limits.steps:
            cause = f"the step bound is above the limit of {self.limits.steps}; raise it with --max-steps"
            raise LimitError(written.source.describe(written.start, cause))
        return steps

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
                return Cumulative(self._steps(limit[0], -(node.operator == "<")))
            case "I", "=":
                return Instantaneous(self._steps(limit[0]))
            case "Cdiscount", "=":
                if not 0 < (discount := self._number(limit[0])) <= 1:
                    raise limit[0].error("a discount must be above 0 and at most 1")
                return Cumulative(None, discount)
            case "S" | "LRA" | "MP", []:
                return LongRun(TRUE)
            case "C" | "I" | "Cdiscount", _:
                raise node.error("write 'R=? [ C ]', 'R=? [ C<=10 ]', 'R=? [ I=10 ]' or 'R=? [ Cdiscount=0.99 ]'")
        path = self._formula(node, on_path=True)
        if outermost_bounds(path):
            raise node.error("the goal of a reward cannot hold a P or an R")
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


def _reward_bounded(operator: str, left: Formula, right: Formula, bounds: tuple[RewardBound, ...]) -> Formula:
    """Each temporal operator as a U, or as the negation of one. That for W is PRISM's."""
    match operator:
        case "F":
            return RewardBoundedUntil(TRUE, right, bounds)
        case "G":
            return Not(RewardBoundedUntil(TRUE, Not(right), bounds))
        case "R":
            return Not(RewardBoundedUntil(Not(left), Not(right), bounds))
        case "W":
            return Not(RewardBoundedUntil(And((left, Not(right))), And((Not(left), Not(right))), bounds))
    return RewardBoundedUntil(left, right, bounds)


def is_query(node: Node) -> bool:
    asks = node.bound is not None and node.bound.operator == "=" and not node.bound.operands
    return asks and node.operator in MEASURES


def measures(node: Node) -> bool:
    """Whether there is a P, an R, an S or a filter in it."""
    return node.operator in (*MEASURES, "filter", "multi") or any(map(measures, node.operands))
