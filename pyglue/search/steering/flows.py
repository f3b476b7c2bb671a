"""Schedulers that randomise at each visit to a state, from the LP over how often each choice is taken."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyglue.core.arrays import NONE, Floats, Indices, Mask, entries, marks, offsets, partition
from pyglue.core.graphs import expected_visits
from pyglue.runtime.work import Budget
from pyglue.search.bounds.pareto import ParetoApproximation
from pyglue.search.bounds.product import Product
from pyglue.search.bounds.quotient import Quotient
from pyglue.search.bounds.relaxation import Relaxation
from pyglue.search.steering import tuning
from pyglue.search.steering.mealy import MealyMachine


def sparse_mixture(pareto: ParetoApproximation) -> Floats | None:
    """A scheduler as good as the mixture that randomises in fewer states than there are objectives.

    It is a basic solution of the LP over the rows that the vertices use.
    """
    mixed = [vertex for vertex, share in zip(pareto.vertices, pareto.shares, strict=True) if share]
    quotient, relaxation = mixed[0].quotient, mixed[0].relaxation
    if not relaxation.has_plain_sums:
        return None
    if quotient.product.is_countdown and quotient.graph.size > tuning.MOST_COUNTDOWN_STATES_FOR_LP:
        return None  # The LP is slow, and a policy that cannot count steps would randomise widely anyway.
    used = marks(np.concatenate([vertex.policy for vertex in mixed]), len(quotient.choice))
    if (flows := _best_flows(relaxation, quotient, used, np.zeros(len(used)))) is None:
        return None
    flows[mixed[0].policy[~quotient.graph.owners(flows > 0)]] = 1
    return quotient.realise(flows)


def circling(relaxation: Relaxation, pareto: ParetoApproximation, detour: float) -> MealyMachine | None:
    """A scheduler that goes round rewarding cycles as often as the LP over all choices says.

    That LP may use a cycle which no run reaches. So a share `detour` of the runs can be sent there.
    """
    product, viable = relaxation.product, relaxation.viable
    nowhere = np.full(product.graph.size, NONE), np.zeros_like(viable)
    quotient = Quotient(product, viable, nowhere, relaxation.endings, relaxation.rewards)
    used = np.append(pareto.tight.lossless if pareto.tight else viable, True)[quotient.choice]
    flows = None if relaxation.has_averages else _best_flows(relaxation, quotient, used, np.zeros(len(used)))
    if flows is not None and detour:
        roaming = detour * _towards_cycles(quotient, used, flows)
        # Under tight thresholds the LP has to allow for those runs. Otherwise they may be too few for it to see.
        least = np.where(quotient.choice == NONE, 0, roaming)
        flows = _best_flows(relaxation, quotient, used, least) if pareto.tight else (1 - detour) * flows + roaming
    if flows is None:
        return None
    graph, shares = product.graph, flows / np.maximum(quotient.graph.total(flows), 1e-300)[quotient.graph.owner]
    moving = np.flatnonzero(shares * (quotient.choice != NONE))
    steps = [_Steps(0, quotient.choice[moving], 0, shares[moving])]
    # A run that decides to stay in an ending remembers that, and then takes its choices at random.
    for phase, ending in enumerate(relaxation.endings, 1):
        rows, choices = quotient.ending == phase - 1, np.flatnonzero(ending.choices & ending.states[graph.owner])
        staying = np.bincount(quotient.graph.owner[rows], shares[rows], quotient.graph.size)
        even = 1 / np.bincount(graph.owner[choices])[graph.owner[choices]]
        deciding = even * staying[quotient.class_of[graph.owner[choices]]]
        steps += [_Steps(0, choices, phase, deciding), _Steps(phase, choices, phase, even)]
    return _machine(product, steps)


def _towards_cycles(quotient: Quotient, used: Mask, flows: Floats) -> Floats:
    """The flows of a run that heads for the cycles which these flows do not reach, and then for an ending."""
    graph, start = quotient.graph, marks(np.array([quotient.start]), quotient.graph.size)
    cut_off = graph.owners(flows > 0) & ~graph.reachable(flows > 0, start)
    rows = used & (quotient.ending != NONE)
    for goal in (cut_off, graph.owners(rows)):
        towards = graph.attractor(used, goal)
        rows = rows | marks(towards[towards != NONE], len(rows))
    weights = rows / np.maximum(graph.total(rows.astype(float)), 1)[graph.owner]
    return np.asarray(expected_visits(*graph.chain(weights), start)[graph.owner] * weights)


def _best_flows(relaxation: Relaxation, quotient: Quotient, used: Mask, least: Floats) -> Floats | None:
    """How often to take each of the `used` rows, but no less than `least`, so that the least slack is greatest."""
    from scipy.sparse import csr_array, hstack, vstack

    from pyglue.programs.solvers.highs import LinearProgram

    graph, start = quotient.graph, marks(np.array([quotient.start]), quotient.graph.size)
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
    limits = np.append(least[rows], -1), np.append(np.full(len(rows), np.inf), 1)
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
    return weights


class _Steps(NamedTuple):
    """In one phase, these choices of the product are taken with these probabilities, and another phase follows."""

    phase: int
    choices: Indices
    following: int
    shares: Floats


def _machine(product: Product, steps: Sequence[_Steps]) -> MealyMachine:
    """A mode is a phase and the automaton's memory. The machine starts in phase 0, and answers no question."""
    graph, automaton = product.graph, product.automaton
    columns = (np.broadcast_arrays(*one) for one in steps)
    phase, choice, following, share = (np.concatenate(column) for column in zip(*columns, strict=True))
    node = phase * graph.size + graph.owner[choice]
    order = np.flatnonzero((share > 0) & (product.parameter[choice] < product.parameters.moves))
    order = order[node[order].argsort(kind="stable")]
    node, choice, following, share = node[order], choice[order], following[order], share[order]

    paid = product.paid(graph.owner[choice], choice)
    examples, kind = partition([following, automaton.memories()[paid]], len(paid))
    names = [automaton.describe(0)]
    names += [("stay: " if following[one] else "") + automaton.describe(int(paid[one])) for one in examples]

    # Each start and each edge enters a node in some mode, and the steps of that node are the entries there.
    edges, first = entries(graph.first_edge, choice)
    modes = np.append(np.zeros_like(product.starts), 1 + kind.repeat(np.diff(first)))
    entered = np.append(product.starts, following.repeat(np.diff(first)) * graph.size + graph.target[edges])
    distinct = partition([modes, entered], len(modes))[0]
    own, first = entries(offsets(np.bincount(node, minlength=entered.max() + 1)), entered[distinct])
    states, moves = product.policy_state[graph.owner[choice[own]]], product.parameter[choice[own]]
    modes = modes[distinct].repeat(np.diff(first))
    machine = MealyMachine(product.problem.space, names, modes, states, moves, 1 + kind[own], share[own])
    return machine.taking(machine.keys.argsort(kind="stable"))
