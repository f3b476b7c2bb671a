"""HiGHS keeps the number of workers of its first run. Our runs and the user's must not spoil each other."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

import pyglue
from pyglue.core.space import PolicySpace
from pyglue.errors import InputWarning
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.parser import parse_formula
from pyglue.programs.solvers.highs import LinearProgram
from pyglue.programs.spatial import _least
from pyglue.runtime.work import UNLIMITED
from pyglue.search.restriction import Restriction
from pyglue.search.search import Search
from pyglue.search.steering.flows import sparse_mixture
from pyglue.tableau.options import Options


def users_run(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    highs.addVar(0, 1)
    return highs.run()


def mixture():
    """The weights of the two actions that the LP of `sparse_mixture` gives."""
    transitions = {"s": {"left": {"a": 1}, "right": {"b": 1}}, "a": {"stay": {"a": 1}}, "b": {"stay": {"b": 1}}}
    space = PolicySpace.of(pyglue.mdp_from_dict(transitions, "s", {"a": {"a"}, "b": {"b"}}), DEFAULT_LIMITS)
    with Search(space, parse_formula('P>=1/4 [ F "a" ] & P>=3/4 [ F "b" ]'), Options()) as search:
        ((relaxation, pareto),) = search.root_bounds(Restriction(), UNLIMITED).disjuncts[0].approximations
    weights = sparse_mixture(pareto)
    return None if weights is None else relaxation.product.by_move(weights)[:2]


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize("user_is_first", [False, True])
def test_our_runs_and_the_users_do_not_meet(user_is_first, threads):
    def program():
        assert not user_is_first or users_run(threads) == highspy.HighsStatus.kOk
        assert mixture() == pytest.approx([1 / 4, 3 / 4])
        assert _least(LinearProgram.of([([(0, 1)], 2, 3)], [0], [1]), np.zeros(1), UNLIMITED) == np.inf
        assert users_run(threads) == highspy.HighsStatus.kOk

    with ThreadPoolExecutor(1) as untouched_by_other_tests:
        untouched_by_other_tests.submit(program).result()


def test_a_failed_lp_is_reported(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    with pytest.warns(InputWarning, match="HiGHS failed"):
        assert mixture() is None
