"""How many steps a policy takes, and the quickest ways within an end component. All in floats."""

from collections.abc import Sequence
from itertools import pairwise, permutations

import numpy as np

from pyglue.core.arrays import NONE, Floats, Mask, partition
from pyglue.core.policy import Steps
from pyglue.search.bounds.iteration import first_policy, improve
from pyglue.search.bounds.product import Product
from pyglue.search.bounds.quotient import Ending, Quotient
from pyglue.search.bounds.relaxation import Relaxation
from pyglue.search.steering import tuning
from pyglue.search.steering.chain import InducedChain


def steps_of(relaxation: Relaxation, weights: Floats) -> Steps | None:
    """The steps under these weights of the parameters, or None if the formula asks for nothing that takes time."""
    return steps_by_choices(relaxation, weights[relaxation.product.parameter])


def steps_by_choices(relaxation: Relaxation, choices: Floats) -> Steps | None:
    """The steps of the scheduler that gives the product's choices these probabilities."""
    product, graph = relaxation.product, relaxation.product.graph
    if not product.eager.any():
        return None
    chain = InducedChain(product, choices, product.starts[:1])
    bottom, acting = chain.bottom, product.automaton.asks[product.automaton_state] == 0
    met = [pair for place in range(len(product.paths)) for pair in chain.accepting(place)]
    idle = bottom & relaxation.busy & ~np.any([product.met.any(axis=1), *(states for _, states in met)], axis=0)
    # Bottom states that meet the same conditions share their recurring goals, and so the length of a round.
    rounds = []
    examples, kind = partition([states for _, states in met], graph.size)
    for example in examples.tolist() if product.eager[bottom].any() else ():
        visit = [goal for condition, states in met if states[example] for goal in condition.visit]
        states = kind == kind[example]
        if goals := [goal for _, goal in unmet_goals(product, visit, states)]:
            times = [chain.total_within(states & ~goal, acting) for goal in goals]
            again = chain.expected(1 + times[0])
            rounds.append(tour(goals, [again] if len(goals) == 1 else times)[0])
    space = product.problem.space
    is_added = (space.states[product.policy_state] == space.mdp.initial) & (space.mdp.start != "state")
    expected = chain.total_within(chain.visited & ~bottom, relaxation.busy & acting & ~is_added)[product.starts[0]]
    return Steps(np.inf if idle.any() or not 0 <= expected < 1e15 else float(expected), max(rounds, default=None))


def unmet_goals(product: Product, visit: Sequence[tuple[str, Mask]], states: Mask) -> list[tuple[str, Mask]]:
    """The distinct sets within `states` that must be visited again and again, unless a set is all of `states`."""
    goals = {(goal := states & kind[product.automaton_state]).tobytes(): (name, goal) for name, kind in visit}
    return [(name, goal) for name, goal in goals.values() if not np.array_equal(goal, states)]


def hitting_times(product: Product, choices: Mask, goal: Mask) -> Floats:
    """The least expected steps to the goal, by these choices. They form end components that each meet the goal."""
    size, count = product.graph.size, len(choices)
    nowhere = np.full(size, NONE), np.zeros(count, dtype=bool)
    ending = Ending(goal, choices, np.zeros((size, 1), bool))
    quotient = Quotient(product, choices, nowhere, [ending], np.full((count, 1), -1.0))
    earning = quotient.earnings[:, 0]
    return -improve(quotient, earning, first_policy(quotient, earning))[1][quotient.class_of]


def tour(goals: Sequence[Mask], times: Sequence[Floats]) -> tuple[float, tuple[int, ...]]:
    """About how long it takes to visit one goal after another, given the times to each, and the best order for it."""
    cost = [[float(time[goal].mean()) for time in times] for goal in goals]

    def length(order: tuple[int, ...]) -> float:
        return sum(cost[one][other] for one, other in pairwise((*order, order[0])))

    if len(goals) <= tuning.MOST_GOALS_PERMUTED:
        order = min(((0, *rest) for rest in permutations(range(1, len(goals)))), key=length)
    else:
        order = (0,)
        while left := set(range(len(goals))).difference(order):
            order = min(
                ((*order[:at], new, *order[at:]) for new in left for at in range(1, len(order) + 1)), key=length
            )
    return length(order), order
