"""Cubes and slices lose and repeat no policy. No cluster is needed for that."""

from collections import Counter
from itertools import islice

import pytest
from hypothesis import given, settings
from strategies import mdps, state_formulas

from pyglue import Limits
from pyglue.core.proof import Proof
from pyglue.core.space import PolicySpace
from pyglue.logic.parser import parse_formula
from pyglue.questions.parallel.cubes import Cube, Splitter, run_of
from pyglue.runtime.work import Budget
from pyglue.search.run import Run
from pyglue.search.search import Search
from pyglue.tableau.options import Options
from pyglue.tableau.problem import Problem


def tally(supports):
    return Counter(frozenset(support.items()) for support in supports)


@pytest.mark.slow
@settings(max_examples=30)
@given(mdps(max_states=5, max_actions=3), state_formulas())
def test_cubes_that_are_split_and_handed_on_hold_each_policy_once(mdp, formula):
    space, options = PolicySpace.of(mdp, Limits()), Options(deterministic=True)
    with Search(space, formula, options) as search:
        expected = tally(solution.support for solution in Run(search).solutions())
    found = []
    with Search(space, formula, options) as search:
        splitter = Splitter(search.problem, deterministic=True, whole=False)
        waiting = splitter.partition(Cube(), 2)
        while waiting:
            run = run_of(search, cube := waiting.pop())
            while supports := [solution.support for solution in islice(run.solutions(), 2)]:
                run.suspend()
                found += supports
                cube.found += supports
                if halves := splitter.halves(cube):
                    cube, given_away = halves
                    waiting.append(given_away)
                    run.exhaustive.narrow(cube.restriction)
            run.close()
    assert tally(found) == expected


def test_a_run_goes_on_after_a_pause(items):
    space = PolicySpace.of(items([1, 2, 3, 4, 5, 5]), Limits())
    with Search(space, parse_formula("P=1/2 [ F goal ]", {}), Options(deterministic=True)) as search:
        run, found = run_of(search, Cube()), []
        for looks in range(1, 10_000):
            clock = iter(range(looks))
            found += (one.support for one in run.solutions(until=lambda clock=clock: next(clock, None) is None))
            run.suspend()
            if run.exhaustive.is_exhausted:
                break
        assert looks > 1 and run.end is Proof.EXACT
        assert tally(found) == tally(solution.support for solution in Run(search).solutions())


def test_only_states_that_matter_are_split(items):
    space = PolicySpace.of(items([1, 2]), Limits())

    def cubes(formula, deterministic):
        splitter = Splitter(Problem(space, parse_formula(formula, {})), deterministic=deterministic, whole=False)
        return len(splitter.partition(Cube(), 100))

    assert cubes("P>=1/2 [ F goal ]", deterministic=True) == 2 * 2
    assert cubes("P>=1/2 [ F goal ]", deterministic=False) == 3 * 3
    assert cubes("P>=1/2 [ F (goal & !goal) ]", deterministic=True) == 1


def test_a_pause_leaves_no_program_undecided(items):
    space = PolicySpace.of(items([1, 2]), Limits())
    with Search(space, parse_formula("P=1/7 [ F goal ]", {}), Options()) as search:
        run, found = run_of(search, Cube()), []
        while not run.exhaustive.is_exhausted:
            period = Budget.of(0.005)
            found += (solution.support for solution in run.solutions(until=lambda period=period: period.is_spent))
        assert found and run.end is Proof.EXACT
