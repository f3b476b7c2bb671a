"""The phases of a scheduler: it travels to an ending, and there it earns an average or tours the recurring goals."""

from typing import NamedTuple

import numpy as np

from pyglue.core.arrays import NONE, Indices, Mask
from pyglue.search.bounds.product import Product
from pyglue.search.bounds.quotient import Ending
from pyglue.search.steering.pace import hitting_times, tour, unmet_goals
from pyglue.search.steering.promptness import Vertex


class Phase(NamedTuple):
    choice: Indices
    """The choice in each product state, or NONE if any will do."""
    on_arrival: Indices
    """The phase that the scheduler is in once it has entered each product state."""
    name: str = ""
    has_goal: bool = True
    gates: Mask | None = None
    """The states in which a coin may change to the next phase, which sets out on a tour."""


def phases_of(vertex: Vertex) -> list[Phase]:
    """Phase 0 travels to an ending. The other phases stay within one."""
    quotient, product, graph = vertex.quotient, vertex.quotient.product, vertex.quotient.product.graph
    exits, ending_of_class = quotient.choice[vertex.policy], quotient.ending[vertex.policy]
    travel, entered_phase = np.full(graph.size, NONE), np.zeros(graph.size, dtype=np.int64)
    travel[graph.owner[exits[exits != NONE]]] = exits[exits != NONE]
    settled, staying = travel != NONE, list[Phase]()
    for number in np.unique(ending_of_class[ending_of_class != NONE]).tolist():
        ending = quotient.endings[number]
        stops = ending.states & (quotient.class_of != NONE) & (ending_of_class[quotient.class_of] == number)
        settled |= stops
        # Where the ending pays only for formulas that are already met, the scheduler may do anything.
        if ending.earning is None:
            stops &= (ending.payoff[:, : len(product.paths)] & ~product.met).any(axis=1)
        if stops.any():
            patrol = (_patrol if ending.earning is None else _earn)(product, ending, stops, 1 + len(staying))
            entered_phase[stops] = patrol[0].on_arrival[stops]
            staying += patrol
    # Within a collapsed end component, the scheduler heads for the state at which it leaves or stops.
    towards = graph.attractor(quotient.inside & ~settled[graph.owner], settled)
    travel[towards != NONE] = towards[towards != NONE]
    travel[~vertex.relaxation.achievable.any(axis=1)] = NONE
    staying = [p._replace(on_arrival=np.where(p.on_arrival == NONE, entered_phase, p.on_arrival)) for p in staying]
    return [Phase(travel, entered_phase), *staying]


def _earn(product: Product, ending: Ending, starts: Mask, first_phase: int) -> list[Phase]:
    """The phase that earns the best average. If that misses a goal, phases follow to set out and to tour the goals."""
    assert ending.earning is not None and ending.gates is not None
    region = product.graph.reachable(ending.choices, starts)
    choice, gates = product.graph.best(ending.earning.astype(float)), ending.gates & region
    earning = Phase(choice, np.where(region, first_phase, NONE), has_goal=False, gates=gates if gates.any() else None)
    if not gates.any():
        return [earning]
    patrol = _patrol(product, ending, gates, first_phase + 2, then=first_phase)
    return [earning, Phase(choice, patrol[0].on_arrival, patrol[0].name), *patrol]


def _patrol(product: Product, ending: Ending, starts: Mask, first_phase: int, then: int | None = None) -> list[Phase]:
    """A phase for each recurring goal of an ending, in the order of a short tour, or one phase if it has no goal.

    After the last goal the tour begins again, or the phase `then` follows if one is given.
    """
    graph = product.graph
    region = graph.reachable(ending.choices, starts)
    inside, goals = ending.choices & region[graph.owner], unmet_goals(product, ending.visit, region)
    if not goals:
        return [Phase(graph.best(inside.astype(float)), np.where(region, first_phase, NONE), has_goal=False)]
    times = [hitting_times(product, inside, goal) for _, goal in goals]
    order, phases = tour([goal for _, goal in goals], times)[1], []
    for position, place in enumerate(order):
        # On entering a state, the scheduler heads for the first goal from this one on that does not hold there.
        on_arrival = np.where(region, first_phase + position if then is None else then, NONE)
        for ahead in reversed(range(len(goals) if then is None else len(goals) - position)):
            later = (position + ahead) % len(goals)
            on_arrival[region & ~goals[order[later]][1]] = first_phase + later
        quickest, name = graph.best(np.where(inside, -graph.expected(times[place]), -np.inf)), goals[place][0]
        phases.append(Phase(quickest, on_arrival, f"next {name}" if name else ""))
    return phases
