"""An exact bound on a query among the policies that satisfy a formula."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from pyglue.bounds.balance import ceiling
from pyglue.bounds.objectives import Objective
from pyglue.bounds.product import Products, TooLargeError
from pyglue.bounds.root import RootBounds
from pyglue.logic.formulas import Comparison, Formula, ProbabilityQuery, Query
from pyglue.tableau.problem import Problem
from pyglue.tableau.space import PolicySpace

_ANY_BOUND = Fraction(1, 2)


def best_conceivable(
    space: PolicySpace, formula: Formula, query: Query, reached: Fraction, pause: Callable[[], None], *, maximise: bool
) -> Fraction | None:
    """What no policy beats, given that one has `reached` so much; None if the relaxation does not limit it."""
    bounded = query.bounded(Comparison.GE if maximise else Comparison.LE, _ANY_BOUND)
    problem = Problem(space, formula, watched=[bounded])
    literal = problem.closure.add(bounded)
    is_probability = isinstance(query, ProbabilityQuery)
    if isinstance(query, ProbabilityQuery) and problem.closure.is_state_formula(problem.closure.add(query.path)):
        return None
    if abs(literal) not in problem.tests:
        return None

    def as_gain(value: Fraction) -> Fraction:
        return value if maximise else int(is_probability) - value

    products = Products(problem)
    root = RootBounds(products, products.gates.all_open(), ~products.gates.all_open(), pause)
    objective = replace(Objective.of(problem, literal), threshold=as_gain(reached), strict=False)
    bounds = [as_gain(reached)]
    for prospect in root.prospects:
        try:
            relaxation, balance = root.relax([objective, *(prospect.objectives if len(prospect.balances) == 1 else ())])
        except TooLargeError:
            return None
        if not balance.refuted:
            if (bound := ceiling(relaxation, balance, pause)) is None:
                return None
            bounds.append(bound)
    return as_gain(max(bounds))
