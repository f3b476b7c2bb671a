import multiprocessing
from itertools import islice

import pytest
from support import EXAMPLES

import pyglue


@pytest.fixture
def warehouse():
    return pyglue.load_model(EXAMPLES / "warehouse.lp")


def test_every_public_name_exists():
    assert all(getattr(pyglue, name).__doc__ for name in pyglue.__all__)


@pytest.mark.parametrize("time_limit", [None, 600])
def test_policies_are_streamed_without_repeats(warehouse, time_limit):
    stream = pyglue.policies(warehouse, 'P>=0.9 [ F "dock" ]', time_limit=time_limit)
    found = list(islice(stream, 30))
    stream.close()
    assert len({str(policy.choices) for policy in found}) == 30
    assert all(policy.mdp is warehouse for policy in found)
    assert multiprocessing.active_children() == []


def test_a_time_limit_gives_unknown_or_raises(warehouse):
    result = pyglue.solve(warehouse, 'P>0 [ F "dock" ]', n=0, time_limit=0.5)
    assert (result.verdict, result.exhausted, result.reason) == (
        "unknown",
        False,
        "the time limit of 0.5 s was reached",
    )
    with pytest.raises(pyglue.LimitError):
        list(pyglue.policies(warehouse, 'P>0 [ F "dock" ]', time_limit=0.5))


def test_misuse_is_named(warehouse):
    other = pyglue.solve(pyglue.load_model(EXAMPLES / "paper.lp")).policy
    with pytest.raises(pyglue.InputError, match="another model"):
        pyglue.check(warehouse, "true", other)
    with pytest.raises(TypeError, match="determinstic"):
        pyglue.solve(warehouse, determinstic=True)
    with pytest.raises(pyglue.InputError, match="dock"):
        pyglue.solve(warehouse, 'P>0 [ F "dokc" ]', time_limit=60)
