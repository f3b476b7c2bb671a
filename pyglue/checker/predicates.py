"""Boolean connectives over nodes, in three values: None stands for 'not yet known'."""

from collections.abc import Callable, Sequence

from pyglue.checker.chain import Node
from pyglue.checker.refinement import Predicate
from pyglue.logic.formulas import And, Formula, Iff, Implies, Not, Or, children, is_classical


def always_true(node: Node) -> bool:
    return True


def among(states: frozenset[int]) -> Predicate:
    return lambda node: node[1] in states


def negation(operand: Predicate) -> Predicate:
    return lambda node: None if (truth := operand(node)) is None else not truth


def conjunction(operands: Sequence[Predicate]) -> Predicate:
    return _junction(operands, decisive=False)


def connective(formula: Formula, predicate: Callable[[Formula], Predicate]) -> Predicate:
    """The predicate of a Boolean combination, given those of its operands."""
    match formula:
        case Not(operand):
            return negation(predicate(operand))
        case And(operands) | Or(operands):
            ordered = sorted(operands, key=_burden)
            return _junction([predicate(operand) for operand in ordered], decisive=isinstance(formula, Or))
        case Implies(left, right):
            return _junction([negation(predicate(left)), predicate(right)], decisive=True)
        case Iff(left, right):
            return _equivalence(predicate(left), predicate(right))
    raise ValueError(f"not a state formula: {formula}")


def _burden(formula: Formula) -> tuple[bool, int]:
    """Classical operands are free and may spare the others. A step bound multiplies the work of all after it."""
    return not is_classical(formula), _longest_step_bound(formula)


def _longest_step_bound(formula: Formula) -> int:
    return max([getattr(formula, "steps", None) or 0, *map(_longest_step_bound, children(formula))])


def _junction(operands: Sequence[Predicate], decisive: bool) -> Predicate:
    def evaluate(node: Node) -> bool | None:
        result: bool | None = not decisive
        for operand in operands:
            truth = operand(node)
            if truth == decisive:
                return decisive
            if truth is None:
                result = None
        return result

    return evaluate


def _equivalence(left: Predicate, right: Predicate) -> Predicate:
    def evaluate(node: Node) -> bool | None:
        one, other = left(node), right(node)
        return None if one is None or other is None else one == other

    return evaluate
