"""A program as text: readable, as AMPL's .nl, and in SMT-LIB with the variables p0, p1, ... and x0, x1, ..."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from io import StringIO

from flint import fmpq

from pyglue.core.program import Program, Term
from pyglue.core.spelling import printable
from pyglue.errors import InputError
from pyglue.programs.linear import to_fmpq


def number(value: Fraction | fmpq) -> str:
    # flint prints integers of any length, where Python refuses long ones.
    exact = to_fmpq(value) if isinstance(value, Fraction) else value
    size = f"{abs(exact.p)}.0" if exact.q == 1 else f"(/ {abs(exact.p)}.0 {exact.q}.0)"
    return f"(- {size})" if exact < 0 else size


def total(terms: Iterable[str]) -> str:
    return _apply("+", list(terms), "0.0")


def product(factors: Iterable[str]) -> str:
    return _apply("*", [factor for factor in factors if factor != "1.0"], "1.0")


def probabilities(program: Program, *, with_zeros: bool = False) -> list[str]:
    """Commands that introduce the action variables. The last of each distribution is what the others leave."""
    commands = []
    for *free, last in program.distributions:
        commands += [f"(declare-const p{action} Real)" for action in free]
        commands.append(f"(define-fun p{last} () Real (- 1.0 {' '.join(f'p{action}' for action in free)}))")
    comparison = ">=" if with_zeros else ">"
    return commands + [f"(assert ({comparison} p{action} 0.0))" for action in range(program.action_count)]


def equations(program: Program) -> list[str]:
    commands = [f"(declare-const x{node} Real)" for node in range(len(program.equations))]
    for node, equation in enumerate(program.equations):
        commands.append(f"(assert (= x{node} {total(map(_term, equation))}))")
        commands.append(f"(assert (<= 0.0 x{node}))" if node in program.rewards else f"(assert (<= 0.0 x{node} 1.0))")
    return commands


def to_smtlib(program: Program, *, with_zeros: bool = False) -> str:
    constraints = [
        f"(assert ({comparison} x{node} {number(threshold)}))" for node, comparison, threshold in program.constraints
    ]
    variables = [*probabilities(program, with_zeros=with_zeros), *equations(program)]
    return "\n".join(["(set-logic QF_NRA)", *variables, *constraints, "(check-sat)", ""])


def _term(term: Term) -> str:
    variables = [f"{letter}{index}" for letter, index in (("p", term.action), ("x", term.node)) if index is not None]
    return product([number(term.coefficient), *variables])


def _apply(operator: str, arguments: list[str], neutral: str) -> str:
    return f"({operator} {' '.join(arguments)})" if len(arguments) > 1 else next(iter(arguments), neutral)


def to_text(program: Program) -> str:
    sections = {
        "probabilities, each above 0": [
            " + ".join(map(program.action_name, group)) + " = 1" for group in program.distributions
        ],
        "equations": [
            f"{program.node_name(node)} = {_sum(program, equation)}" for node, equation in enumerate(program.equations)
        ],
        "constraints": [
            f"{program.node_name(node)} {comparison} {threshold}" for node, comparison, threshold in program.constraints
        ],
    }
    return "\n".join("\n  ".join([title, *map(printable, lines)]) + "\n" for title, lines in sections.items() if lines)


def to_nl(program: Program) -> str:
    from pyglue.programs.solvers.couenne import write_nl
    from pyglue.programs.solvers.pyomo_form import to_pyomo

    stream = StringIO()
    write_nl(to_pyomo(program), stream)
    return stream.getvalue()


def _sum(program: Program, equation: tuple[Term, ...]) -> str:
    text = ""
    for coefficient, action, node in equation:
        factors = [] if abs(coefficient) == 1 else [str(abs(coefficient))]
        factors += [] if action is None else [program.action_name(action)]
        factors += [] if node is None else [program.node_name(node)]
        plus, minus = (" + ", " - ") if text else ("", "-")
        text += (minus if coefficient < 0 else plus) + (" * ".join(factors) or "1")
    return text or "0"


PROGRAM_FORMATS: dict[str, Callable[[Program], str]] = {"program": to_text, "nl": to_nl, "smt2": to_smtlib}


def formatted(program: Program, form: str) -> str:
    if form not in PROGRAM_FORMATS:
        raise InputError(f"there is no form {form!r}; choose among {', '.join(PROGRAM_FORMATS)}")
    return PROGRAM_FORMATS[form](program)
