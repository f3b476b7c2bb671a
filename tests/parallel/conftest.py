import pytest

from pyglue import mdp_from_dict


@pytest.fixture(scope="session")
def items():
    """Makes a model in which the policy takes or leaves items, each met in proportion to its weight."""

    def build(weights):
        draw = {f"item{place}": f"{weight}/{sum(weights)}" for place, weight in enumerate(weights)}
        transitions = {"start": {"draw": draw}, "taken": {"stay": {"taken": 1}}, "left": {"stay": {"left": 1}}}
        transitions |= {item: {"take": {"taken": 1}, "leave": {"left": 1}} for item in draw}
        return mdp_from_dict(transitions, initial="start", labels={"goal": ["taken"]})

    return build
