import pytest
from support import EXAMPLES

import pyglue
from pyglue.core.space import PolicySpace
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.closure import Closure
from pyglue.logic.parser import parse_formula
from pyglue.tableau.expansion import Expansion
from pyglue.tableau.problem import Problem


@pytest.mark.parametrize(
    ("written", "simplified"),
    [
        ("!P>=1/2 [ F a ]", "P<1/2 [ F a ]"),
        ("P>=1/4 [ G a ]", "P<=3/4 [ F !a ]"),
        ("P>=0 [ F a ]", "true"),
        ("P>1 [ F a ]", "false"),
        ("P<1/3 [ P>1/2 [ X a ] ]", "P<=1/2 [ X a ]"),
        ("P>1/2 [ F F a ]", "P>1/2 [ F a ]"),
        ("P>1/2 [ F G F a ]", "P>1/2 [ G F a ]"),
        ("P>1/2 [ G F G a ]", "P>1/2 [ F G a ]"),
        ("P>=1 [ (F a) & (G b) ]", "P>=1 [ F a ] & P>=1 [ G b ]"),
        ("P>0 [ a U<=0 b ]", "b"),
    ],
)
def test_the_laws(written, simplified):
    closure = Closure()
    assert closure.add(parse_formula(written)) == closure.add(parse_formula(simplified))


def expansion_of(formula, model="patrol.lp"):
    space = PolicySpace.of(pyglue.load_model(EXAMPLES / model), DEFAULT_LIMITS)
    return Expansion(Problem(space, parse_formula(formula)), DEFAULT_LIMITS)


def count_sets(formula):
    return len(expansion_of(formula).sets.members)


def test_step_bounds_are_counted_not_unrolled():
    assert count_sets('P>1/2 [ G ("a" => F<=40 "b") ]') < 4 * count_sets('P>1/2 [ G ("a" => F<=20 "b") ]')
    assert count_sets('P>1/2 [ F<=400 "b" ]') < 2.1 * count_sets('P>1/2 [ F<=200 "b" ]')


def test_no_set_is_built_for_a_rule_that_does_not_apply():
    expansion = expansion_of('P>1/2 [ (G F "a") & (G ("a" => F<=3 "b")) ]')
    used = {expansion.root, *expansion.opens.values(), *expansion.poised.values()}
    used |= {child for steps in expansion.steps.values() for _, child in steps}
    used |= {rest for _, rest in expansion.tests.values()} | set().union(*expansion.yes_loops.values())
    assert used >= set(range(len(expansion.sets.members)))


@pytest.mark.parametrize(
    ("bounds", "can_loop"), [('{"fuel"}<=1', True), ('{"fuel"}>1', True), ('{"fuel"}<=1,steps<=3', False)]
)
def test_only_an_until_that_a_step_can_leave_as_it_is_has_a_loop_rule(bounds, can_loop):
    assert bool(expansion_of(f'P>1/2 [ (G{bounds} !"jam") & X "jam" ]', "delivery.nm").yes_loops) == can_loop


def test_an_until_that_waits_for_a_number_of_steps_has_no_loop_rule():
    expansion = expansion_of('P>1/2 [ (G{"fuel"}<=1,steps>=2 !"jam") & X "jam" ]', "delivery.nm")
    looping = [expansion.sets.show(formulas) for _, formulas in expansion.yes_loops]
    assert looping and not any("steps" in text for text in looping)
