"""Schedulers that randomise at each visit to a state, from the LP over how often each choice is taken."""

from collections.abc import Sequence

import numpy as np

from pyglue.core.arrays import NONE, Floats, Mask, entries, marks, partition
from pyglue.core.graphs import expected_visits
from pyglue.runtime.work import Budget
from pyglue.search.bounds.pareto import ParetoApproximation
from pyglue.search.bounds.product import Product
from pyglue.search.bounds.relaxation import Optimum
from pyglue.search.steering import tuning
from pyglue.search.steering.mealy import MealyMachine


def sparse_mixture(pareto: ParetoApproximation, detour: float = 0) -> Floats | None:
    """A scheduler as good as the mixture that randomises in fewer states than there are objectives.

    It is a basic solution of the occupancy-measure LP over the rows that the vertices use. That LP may go round a
    cycle which no run reaches. So a share `detour` of the runs can be made to take all of these rows at random.
    """
    from scipy.sparse import csr_array, hstack, vstack

    from pyglue.programs.solvers.highs import LinearProgram

    mixed = [vertex for vertex, share in zip(pareto.vertices, pareto.shares, strict=True) if share]
    quotient, relaxation = mixed[0].quotient, mixed[0].relaxation
    if relaxation.has_averages:
        return None  # Each vertex has its own averages in the rows of the quotient.
    if quotient.product.is_countdown and quotient.graph.size > tuning.MOST_COUNTDOWN_STATES_FOR_LP:
        return None  # The LP is slow, and a policy that cannot count steps would randomise widely anyway.
    graph, start = quotient.graph, marks(np.array([quotient.start]), quotient.graph.size)
    used = marks(np.concatenate([vertex.policy for vertex in mixed]), len(graph.owner))
    used = _with_cycles(pareto, mixed, used)
    classes = graph.reachable(used, start)
    rows = np.flatnonzero(used & classes[graph.owner])
    leaving = csr_array((np.ones(len(rows)), (np.arange(len(rows)), graph.owner[rows])), shape=(len(rows), graph.size))
    flow = (leaving - graph.matrix[rows]).T.tocsr()[np.flatnonzero(classes)]
    places = relaxation.weighable
    matrix = vstack([flow, csr_array(quotient.earnings[rows][:, places].T)]).tocsr()
    thresholds = [relaxation.objectives[place].near for place in places]
    lower = np.concatenate([start[classes], thresholds])
    upper = np.concatenate([start[classes], np.full(len(places), np.inf)])
    # The last column is the least slack of the objectives, which is maximised.
    slack = csr_array(-np.append(np.zeros(flow.shape[0]), np.ones(len(places)))[:, None])
    least, uniform = np.zeros(len(rows)), used / graph.total(used.astype(float))[graph.owner]
    if detour:
        least = detour * (expected_visits(*graph.chain(uniform), start)[graph.owner] * uniform)[rows]
    limits = np.append(least, -1), np.append(np.full(len(rows), np.inf), 1)
    try:
        program = LinearProgram(hstack([matrix, slack], format="csr"), lower, upper, *limits)
    except FloatingPointError:
        return None
    costs = np.append(np.zeros(len(rows)), -1)
    if (solution := program.best_point(costs, Budget.of(tuning.SECONDS_FOR_AN_LP))) is None:
        return None
    weights = np.zeros(len(graph.owner))
    weights[rows] = solution[:-1]
    weights[weights < tuning.LEAST_OCCUPANCY] = 0
    weights[rows] = np.maximum(weights[rows], least)
    unvisited = mixed[0].policy[~graph.owners(weights > 0)]
    weights[unvisited] = 1
    return quotient.realise(weights)


def _with_cycles(pareto: ParetoApproximation, mixed: Sequence[Optimum], used: Mask) -> Mask:
    """The rows, and those of the cycles that the vertices stand for and of the shortest ways there."""
    quotient = mixed[0].quotient
    allowed = np.append(pareto.tight.lossless if pareto.tight else mixed[0].relaxation.viable, False)[quotient.choice]
    for cycle in (np.isin(quotient.choice, vertex.cycle) for vertex in mixed if vertex.cycle is not None):
        towards = quotient.graph.attractor(allowed, quotient.graph.owners(cycle))
        used = used | cycle | marks(towards[towards != NONE], len(used))
    return used


def machine_of_weights(product: Product, weights: Floats) -> MealyMachine:
    """The machine that takes the product's choices with these probabilities. It answers no question."""
    graph, automaton, memories = product.graph, product.automaton, product.automaton.memories()
    used = (weights > 0) & graph.reachable(weights > 0, marks(product.starts, graph.size))[graph.owner]
    used &= product.parameter < product.parameters.moves
    paid = product.paid(graph.owner[used], np.flatnonzero(used))
    examples, kind = partition([memories[paid]], len(paid))
    mode_after = np.full(len(used), NONE)
    mode_after[used] = 1 + kind
    names = [automaton.describe(one) for one in [0, *paid[examples].tolist()]]
    edges = used[graph.edge_choice]
    modes = np.append(np.zeros_like(product.starts), mode_after[graph.edge_choice[edges]])
    entered = np.append(product.starts, graph.target[edges])
    distinct = partition([modes, entered], len(modes))[0]
    choices, first = entries(graph.first_choice, entered[distinct])
    modes, choices = modes[distinct].repeat(np.diff(first))[used[choices]], choices[used[choices]]
    states, moves = product.policy_state[graph.owner[choices]], product.parameter[choices]
    machine = MealyMachine(product.problem.space, names, modes, states, moves, mode_after[choices], weights[choices])
    return machine.taking(machine.keys.argsort(kind="stable"))
