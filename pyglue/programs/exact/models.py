"""Turns z3's models into points. If a point is irrational, it looks for a rational solution too."""

from collections.abc import Iterator
from fractions import Fraction

import z3
from flint import fmpz_poly

from pyglue.core.numbers import Algebraic, Number
from pyglue.programs.exact.system import System, check
from pyglue.programs.linear import to_fmpq
from pyglue.runtime.work import Budget

_DIGITS = 30
_OTHER_ROOTS = 4


def point_of(probabilities: list[z3.ArithRef], model: z3.ModelRef) -> tuple[Number, ...]:
    return tuple(_number(model.eval(probability, model_completion=True)) for probability in probabilities)


def plainest_point(system: System, model: z3.ModelRef, budget: Budget) -> tuple[Number, ...]:
    """A rational solution if one turns up within the budget, else the one with the fewest irrational entries."""
    best = point_of(system.probabilities, model)
    others = _other_models(system, model, budget)
    while _irrationals(best) and (other := next(others, None)) is not None:
        best = min(best, point_of(system.probabilities, other), key=_irrationals)
    return best


def _irrationals(point: tuple[Number, ...]) -> int:
    return sum(isinstance(value, Algebraic) for value in point)


def _other_models(system: System, model: z3.ModelRef, budget: Budget) -> Iterator[z3.ModelRef]:
    def attempt(formulas: list[z3.BoolRef]) -> z3.ModelRef | None:
        found = check(system.domain + formulas, budget.share(3))
        return found if isinstance(found, z3.ModelRef) else None

    # An open set of solutions has rational points, and z3 prefers them.
    if (inner := attempt(system.constraints(strictly=True))) is not None:
        yield inner
    # Fix all variables but one at nearby rationals. The last is then rational too if it occurs linearly.
    constraints = system.constraints()
    for last in reversed(range(len(system.probabilities))):
        current = model
        fixed: list[z3.BoolRef] = []
        for probability in system.probabilities[last + 1 :] + system.probabilities[:last]:
            near = Fraction(float(_number(current.eval(probability, model_completion=True))))
            for value in dict.fromkeys(near.limit_denominator(limit) for limit in (2, 4, 10, 1000, 10**9)):
                equation = probability == z3.RealVal(str(value))
                if 0 < value < 1 and (found := attempt([*constraints, *fixed, equation])) is not None:
                    current = found
                    fixed.append(equation)
                    break
        yield current
        if budget.is_spent:
            return
    # Among isolated solutions, another one may be rational.
    for _ in range(_OTHER_ROOTS):
        values = [model.eval(probability, model_completion=True) for probability in system.probabilities]
        constraints += [
            p != value for p, value in zip(system.probabilities, values, strict=True) if z3.is_algebraic_value(value)
        ]
        if (model := attempt(constraints)) is None:
            return
        yield model


def _number(value: z3.ArithRef) -> Number:
    if not z3.is_algebraic_value(value):
        return Fraction(value.as_fraction())
    lower, upper = (
        z3.RatNumRef(end(value.ctx_ref(), value.as_ast(), _DIGITS), value.ctx).as_fraction()
        for end in (z3.Z3_get_algebraic_number_lower, z3.Z3_get_algebraic_number_upper)
    )
    # z3's polynomial need not be the minimal one.
    _, factors = fmpz_poly([coefficient.as_fraction().numerator for coefficient in value.poly()]).factor()
    minimal = next(factor for factor, _ in factors if factor(to_fmpq(lower)) * factor(to_fmpq(upper)) <= 0)
    if minimal.degree() == 1:
        return Fraction(-int(minimal[0]), int(minimal[1]))
    return Algebraic(tuple(map(int, minimal.coeffs())), lower, upper)
