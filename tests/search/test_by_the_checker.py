"""A policy that clingo only sees a quotient of still keeps to the options."""

import numpy as np
import pytest
from support import EXAMPLES

import pyglue
from pyglue.core.space import PolicySpace
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.parser import parse_formula
from pyglue.search.confirmation import by_the_checker
from pyglue.search.search import Search
from pyglue.tableau.options import Options


@pytest.mark.parametrize("deterministic", [False, True])
def test_a_randomised_winner_is_confirmed_only_if_randomising_is_allowed(deterministic):
    space = PolicySpace.of(pyglue.load_model(EXAMPLES / "errand.lp"), DEFAULT_LIMITS)
    formula = parse_formula('P>=0.4 [ (F "shop") & (F "office") ]')
    with Search(space, formula, Options(deterministic=deterministic)) as search:
        uniform = search.products.parameters.normalised(np.ones(len(space.choices)))
        assert (by_the_checker(search, search.facts(uniform > 0), uniform, 10) is None) == deterministic
