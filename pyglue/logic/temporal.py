"""The meaning of a temporal operator that has bounds on steps or on rewards."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from pyglue.errors import LimitError
from pyglue.limits import Limits
from pyglue.logic.formulas import (
    STEPS,
    TRUE,
    Always,
    And,
    Comparison,
    Eventually,
    Formula,
    Implies,
    Next,
    Not,
    Or,
    Release,
    RewardBound,
    RewardBoundedUntil,
    Until,
    WeakUntil,
)
from pyglue.logic.nodes import Node

_TEMPORAL: dict[str, Callable[..., Formula]] = {"F": Eventually, "G": Always, "U": Until, "W": WeakUntil, "R": Release}


@dataclass(frozen=True)
class TemporalOperators:
    number: Callable[[Node], Fraction]
    """Gives the value of a constant expression."""
    limits: Limits

    def applied(self, node: Node, operands: list[Formula]) -> Formula:
        """The node's operator, with its bounds, on these operands."""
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
        steps = [self.steps(operand, shift) for operand in bound.operands]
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
        least, most = self.number(limit.operands[0]), self.number(limit.operands[-1])
        if least < 0:
            raise limit.operands[0].error("a reward bound cannot be negative")
        if least > most:
            raise limit.error(f"the interval {limit.written} is empty")
        if limit.operator in ("=", "interval"):
            return [RewardBound(name, Comparison.GE, least), RewardBound(name, Comparison.LE, most)]
        return [RewardBound(name, Comparison(limit.operator), most)]

    def steps(self, written: Node, shift: int = 0) -> int:
        value = self.number(written)
        steps = value.numerator + shift
        if value.denominator != 1 or steps < 0 or value < 0:
            raise written.error("a step bound must be a whole number that allows at least 0 steps")
        if steps > self.limits.steps:
            cause = f"the step bound is above the limit of {self.limits.steps}; raise it with --max-steps"
            raise LimitError(written.source.describe(written.start, cause))
        return steps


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
