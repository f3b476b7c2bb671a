from fractions import Fraction

import pytest

from pyglue.logic.parser import parse_query
from pyglue.logic.reward_kinds import RewardKind, infinite, kind_of
from pyglue.logic.starts import weighed

KINDS = {
    'F "a"': RewardKind(has_goal=True),
    'X ("a" U "b")': RewardKind(has_goal=True),
    "C": RewardKind(is_total=True),
    "Cdiscount=1": RewardKind(is_total=True),
    "C<=0": RewardKind(horizon=0),
    "C<=3": RewardKind(horizon=3),
    "I=3": RewardKind(horizon=4, is_instantaneous=True),
    "Cdiscount=0.5": RewardKind(discount=Fraction(1, 2)),
}


@pytest.mark.parametrize(("text", "kind"), KINDS.items())
def test_each_form_has_its_kind_also_behind_an_added_start_state(text, kind):
    query = parse_query(f"R=? [ {text} ]")
    assert kind_of(query.goal) == kind
    assert kind_of(weighed(query).goal) == kind._replace(skips_first_step=not kind.has_goal)


def test_whether_a_total_is_infinite_is_a_kind_of_its_own():
    bound = infinite(parse_query("R=? [ C ]"), 1)
    assert kind_of(bound.goal) == RewardKind(is_total=True, ignores_finite_sums=True)
