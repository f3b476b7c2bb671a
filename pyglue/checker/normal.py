"""Path formulas in the few operators that the checker has: not, and, iff, next and the untils."""

import math
from functools import lru_cache
from typing import NamedTuple

from pyglue.logic import formulas as f
from pyglue.logic.formulas import Formula, children, is_classical

Temporal = f.Next | f.Until | f.RewardBoundedUntil


@lru_cache(maxsize=4096)
def normal(formula: Formula) -> Formula:
    """Classical parts and the insides of P stay as they are. X moves outwards, where it costs least."""
    if is_classical(formula):
        return formula
    match formula:
        case f.Not(operand):
            return _negation(normal(operand))
        case f.And(operands):
            return _conjunction(list(map(normal, operands)))
        case f.Or(operands):
            return normal(f.Not(f.And(tuple(map(f.Not, operands)))))
        case f.Implies(left, right):
            return normal(f.Or((f.Not(left), right)))
        case f.Iff(left, right):
            return f.Iff(normal(left), normal(right))
        case f.Next(operand, steps):
            return f.Next(normal(operand if steps == 1 else f.Next(operand, steps - 1)))
        case f.Until(left, right, steps):
            return normal(right) if steps == 0 else f.Until(normal(left), normal(right), steps)
        case f.RewardBoundedUntil(left, right, bounds):
            return f.RewardBoundedUntil(normal(left), normal(right), bounds)
        case f.Eventually(operand, steps):
            return normal(f.Until(f.TRUE, operand, steps))
        case f.Always(operand, steps):
            return normal(f.Not(f.Until(f.TRUE, f.Not(operand), steps)))
        case f.Release(left, right, steps):
            return normal(f.Not(f.Until(f.Not(left), f.Not(right), steps)))
        case f.WeakUntil(left, right, steps):
            return normal(f.Not(f.Until(f.Not(right), f.And((f.Not(left), f.Not(right))), steps)))
    return formula


class Delay(NamedTuple):
    """`path` after so many steps, unless the classical formula `stop` holds before and gives the value `stopped`."""

    steps: int
    path: Formula
    stop: Formula | None = None
    stopped: int = 0


def delayed(formula: Formula) -> Delay | None:
    """A path formula as a delay, if it has that shape. All step intervals do."""
    match formula:
        case f.Next(f.Next(operand, inner), steps):
            return delayed(f.Next(operand, inner + steps))
        case f.Next(operand, steps):
            return Delay(steps, operand)
        case f.Not(operand) if not is_classical(operand) and (delay := delayed(operand)):
            return Delay(delay.steps, f.Not(delay.path), delay.stop, 1 - delay.stopped)
        case f.And((first, second)) | f.Or((first, second)):
            is_either = isinstance(formula, f.Or)
            for guard, ahead in ((first, second), (second, first)):
                if isinstance(guard, f.Eventually if is_either else f.Always) and is_classical(guard.operand):
                    delay = delayed(ahead)
                    if delay and not delay.stop and guard.steps is not None and guard.steps < delay.steps:
                        path = delay.path if (rest := delay.steps - guard.steps - 1) == 0 else f.Next(delay.path, rest)
                        stop = guard.operand if is_either else f.Not(guard.operand)
                        return Delay(guard.steps + 1, path, stop, int(is_either))
    return Delay(1, plain.operand) if isinstance(plain := normal(formula), f.Next) else None


def lookahead(formula: Formula) -> float:
    """How many steps of a path can matter to a normal formula: none for a state formula."""
    if isinstance(formula, f.RewardBoundedUntil):
        return math.inf
    own = (formula.steps or math.inf) if isinstance(formula, f.Until) else int(isinstance(formula, f.Next))
    return own + max(map(lookahead, _parts(formula)), default=0)


def temporal_parts(formula: Formula) -> list[Temporal]:
    """Those outside every P, innermost first."""
    inner = [found for part in _parts(formula) for found in temporal_parts(part)]
    return [*inner, formula] if isinstance(formula, Temporal) else inner


def _parts(formula: Formula) -> tuple[Formula, ...]:
    return () if isinstance(formula, f.Probability | f.Reward) else children(formula)


def _conjunction(parts: list[Formula]) -> Formula:
    if len(ahead := [part.operand for part in parts if isinstance(part, f.Next)]) > 1:
        parts = [f.Next(_conjunction(ahead)), *(part for part in parts if not isinstance(part, f.Next))]
    return parts[0] if len(parts) == 1 else f.And(tuple(sorted(parts, key=_burden)))


def _negation(formula: Formula) -> Formula:
    if isinstance(formula, f.Next):
        return f.Next(_negation(formula.operand))
    return formula.operand if isinstance(formula, f.Not) else f.Not(formula)


def _burden(formula: Formula) -> tuple[bool, bool, bool, int]:
    """State formulas may spare the others. A step or reward bound multiplies the work of all after it."""
    counts_rewards = any(isinstance(part, f.RewardBoundedUntil) for part in temporal_parts(formula))
    return not is_classical(formula), lookahead(formula) > 0, counts_rewards, _longest_step_bound(formula)


def _longest_step_bound(formula: Formula) -> int:
    return max([getattr(formula, "steps", None) or 0, *map(_longest_step_bound, children(formula))])
