"""The optimum of a query from many states at once."""

from fractions import Fraction

import pyglue
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.parser import parse_formula
from pyglue.questions.optima import optima


def test_a_long_countdown_is_solved_also_from_states_that_the_first_does_not_reach():
    count, steps = 60, 30
    chances = [Fraction(1, n + 2) for n in range(count)]
    transitions = {f"s{n}": {"try": {"goal": p, f"s{n}": 1 - p}, "wait": {f"s{n}": 1}} for n, p in enumerate(chances)}
    transitions |= {"goal": {"stay": {"goal": 1}}, "start": {f"to{n}": {f"s{n}": 1} for n in range(count)}}
    mdp = pyglue.mdp_from_dict(transitions, "start", {"goal": {"goal"}})
    query = parse_formula(f'P>=1/2 [ F<={steps} "goal" ]').query
    states = [list(mdp.names).index(f"s{n}") for n in range(count)]
    assert optima(mdp, query, states, DEFAULT_LIMITS, maximise=True) == [1 - (1 - p) ** steps for p in chances]
