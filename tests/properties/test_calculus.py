"""The tableau's values against the independent checker."""

from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st
from strategies import mdps, path_formulas, policies

from pyglue.checker.checker import Checker
from pyglue.core.space import PolicySpace
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.formulas import Comparison, Not, Probability, ProbabilityQuery
from pyglue.programs.points import node_values, violated
from pyglue.search.confirmation import truths_under
from pyglue.search.search import Search
from pyglue.tableau.gamma import Gamma
from pyglue.tableau.options import Options


@given(st.data(), mdps(5, 2, memory=True), path_formulas(3))
def test_every_node_has_the_probability_of_its_formulas(data, mdp, path):
    require_the_checkers_values(data.draw(policies(mdp)), path)


def require_the_checkers_values(policy, path):
    checker, space = Checker(policy), PolicySpace.of(policy.mdp, DEFAULT_LIMITS)
    formula = Probability(Comparison.GE, Fraction(2, 5), path)
    formula = formula if checker.holds(formula) else Not(formula)
    with Search(space, formula, Options()) as search:
        facts = search.facts(space.used(dict(enumerate(map(policy.choices.get, space.pairs)))))
        tableau = search.ground(facts, truths_under(search, checker, facts))
        with tableau.solving([]) as handle:
            (answer,) = map(tableau.read, handle)
    gamma = Gamma(answer, [answer.root, *map(answer.opened_by, answer.guesses)])
    point = [policy.choices[space.pairs[q]][move] for q, move in sorted(gamma.variables, key=gamma.variables.get)]
    values = node_values(gamma.program, point)
    assert violated(gamma.program, point) == []
    for (q, formulas), number in list(gamma.nodes.items())[:12]:
        query = ProbabilityQuery(search.expansion.sets.formula(formulas))
        assert values[number] == checker.values(query, [space.pairs[q]])[space.pairs[q]]
        assert (values[number] > 0) == ((q, formulas) in answer.positive)
