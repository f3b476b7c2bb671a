"""A program as z3 formulas, over the action variables alone where elimination allows."""

from dataclasses import dataclass

import z3
from flint import fmpq, fmpq_mpoly

from pyglue.core.program import Program
from pyglue.logic.formulas import Comparison
from pyglue.programs import formats
from pyglue.programs.functions import margins
from pyglue.runtime.work import Budget, Work, charge

_MOST_TERMS = 1500
_MOST_VARIABLES = 200
_SHORT_BITS = 48
_STEADY_UNITS = 10**6
"""For about so many units of z3's `rlimit`, nlsat keeps a steady pace. Then its polynomials grow, and the time with
about the cube of the units, because z3 counts an operation on polynomials the same whatever their size."""

z3.set_param("ctrl_c", False)


@dataclass(frozen=True)
class System:
    variables: list[z3.ArithRef]
    probabilities: list[z3.ArithRef]
    domain: list[z3.BoolRef]
    """The formulas that say what a policy is. They do not depend on the constraints."""
    numerators: list[z3.ArithRef]
    denominators: list[z3.ArithRef]
    """For each constraint, x[node] - threshold is its numerator over its denominator, which is positive."""
    comparisons: list[Comparison]
    loosened: list[z3.BoolRef]
    """Slightly weaker constraints with short coefficients. They exist only if long coefficients would slow z3 down."""

    def constraints(self, *, strictly: bool = False) -> list[z3.BoolRef]:
        return [
            _compare(numerator, comparison, strict=strictly or comparison.strict)
            for numerator, comparison in zip(self.numerators, self.comparisons, strict=True)
        ]


def to_system(program: Program) -> System:
    charge(Work.EQUATION, program.term_count)
    commands = formats.probabilities(program)
    names = [f"p{action}" for group in program.distributions for action in group[:-1]]
    loosened = []
    if len(names) <= _MOST_VARIABLES and (functions := margins(program, _MOST_TERMS)) is not None:
        numerators = [_polynomial(margin.numerator) for margin in functions]
        denominators = [_polynomial(margin.denominator) for margin in functions]
        if any(entry.height_bits() > 4 * _SHORT_BITS for margin in functions for entry in margin.numerator.coeffs()):
            loosened = [
                _polynomial(_rounded_up(margin.numerator if comparison.is_lower_bound else -margin.numerator))
                for margin, (_, comparison, _) in zip(functions, program.constraints, strict=True)
            ]
    else:
        commands += formats.equations(program)
        names += [f"x{node}" for node in range(len(program.equations))]
        numerators = [f"(- x{node} {formats.number(z)})" for node, _, z in program.constraints]
        denominators = ["1.0"] * len(numerators)

    # z3 parses text far faster than its Python API builds terms, but hands back only assertions.
    terms = [f"p{action}" for action in range(program.action_count)] + numerators + denominators + loosened
    assertions = list(z3.parse_smt2_string("".join(commands + [f"(assert (= {term} 0.0))" for term in terms])))
    domain = assertions[: len(assertions) - len(terms)]
    carried = (assertion.arg(0) for assertion in assertions[len(domain) :])
    return System(
        variables=[z3.Real(name) for name in names],
        probabilities=[next(carried) for _ in range(program.action_count)],
        domain=domain,
        numerators=[next(carried) for _ in numerators],
        denominators=[next(carried) for _ in denominators],
        loosened=[term >= 0 for term in carried],
        comparisons=[constraint.comparison for constraint in program.constraints],
    )


def parsed(program: Program, *, with_zeros: bool = False) -> list[z3.BoolRef]:
    """The program as it stands, with a variable for each node."""
    charge(Work.EQUATION, program.term_count)
    return list(z3.parse_smt2_string(formats.to_smtlib(program, with_zeros=with_zeros)))


def check(
    formulas: list[z3.BoolRef], budget: Budget, tactic: str = "qfnra-nlsat", *, shuffled: bool = False
) -> z3.ModelRef | bool | None:
    """A model, False if there is none, or None if z3 has not found out within the budget.

    The tactic must not be one that switches methods by the clock, as `qfnra` and z3's default do.
    """
    kind, power = (Work.Z3_LINEAR, 1) if tactic == "qflra" else (Work.Z3_NONLINEAR, 3)
    if not (units := budget.affords(kind)):
        return None  # To z3, a limit of 0 means no limit.
    solver = (z3.With(tactic, shuffle_vars=True, seed=1) if shuffled else z3.Tactic(tactic)).solver()
    solver.set("rlimit", min(units, round(_STEADY_UNITS * (units / _STEADY_UNITS) ** (1 / power))))
    solver.append(z3.And(formulas))
    before = _units_used(solver)
    result = solver.check()
    used = (_units_used(solver) - before) % 2**32
    charge(kind, max(used, used**power // _STEADY_UNITS ** (power - 1)))
    return solver.model() if result == z3.sat else False if result == z3.unsat else None


def _units_used(solver: z3.Solver) -> int:
    """The count is shared by all solvers of the process, and z3 leaves it out while it is 0."""
    return int(getattr(solver.statistics(), "rlimit_count", 0))


def _compare(numerator: z3.ArithRef, comparison: Comparison, *, strict: bool) -> z3.BoolRef:
    if comparison.is_lower_bound:
        return numerator > 0 if strict else numerator >= 0
    return numerator < 0 if strict else numerator <= 0


def _rounded_up(polynomial: fmpq_mpoly) -> fmpq_mpoly:
    """Scales the polynomial and rounds its coefficients up. The variables are positive, so its value only grows."""
    scale = 2**_SHORT_BITS / max(map(abs, polynomial.coeffs()), default=fmpq(1))
    return polynomial.context().from_dict({powers: (entry * scale).ceil() for powers, entry in polynomial.terms()})


def _polynomial(polynomial: fmpq_mpoly) -> str:
    names = polynomial.context().names()
    return formats.total(
        formats.product(
            [formats.number(coefficient)]
            + [name for name, power in zip(names, powers, strict=True) for _ in range(power)]
        )
        for powers, coefficient in polynomial.terms()
    )
