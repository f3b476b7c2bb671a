"""Extracts the Mealy machine of a scheduler of the product.

The scheduler first travels to an end component, and there it may have to visit several goals again and again. So a
mode has two parts: the automaton's memory, and a phase, which says where the scheduler is heading.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyglue.core.arrays import NONE, Floats, Indices, Mask, entries, marks, owners, partition
from pyglue.core.exploring import Edges, explore_pairs
from pyglue.search.bounds.product import Product
from pyglue.search.steering.mealy import MealyMachine, mixed
from pyglue.search.steering.phases import Phase, phases_of
from pyglue.search.steering.promptness import Mixture, Vertex


@dataclass(frozen=True)
class Extraction:
    """A machine, with what `composition` needs to know about each of its entries."""

    machine: MealyMachine
    answers: list[Indices]
    """There is an array for each question. It holds the nested P-formula or negation that each entry assumes, or 0."""
    busy: Mask
    """The entries at which the scheduler is on its way to fulfil an obligation."""
    first_move: Indices
    mode_after: Indices
    """With `everywhere`: for each entry, the next mode after each move of its state."""


class _Nodes(NamedTuple):
    """The pairs of a phase and a product state that can be reached, as a graph."""

    phase: Indices
    state: Indices
    choice: Indices
    taken: Indices
    """The choices that are followed from each node: its own, or all of them."""
    first_taken: Indices
    targets: Indices
    """The node of each start of the product, followed by the target of each edge."""
    first_edge: Indices
    """Where the edges of each node begin in `targets`."""
    on_detour: Indices
    """For a node at a gate, the node of its state in the phase that sets out on a tour. For the others, NONE."""


def machine_of(mixture: Mixture, detour: float = 0) -> MealyMachine:
    machines, quotient = [extract(vertex, detour=detour).machine for _, vertex in mixture], mixture[0][1].quotient
    machine = machines[0] if len(machines) == 1 else mixed(machines, [share for share, _ in mixture])
    counts_down = quotient.product.is_countdown and not any(ending.visit for ending in quotient.endings)
    return replace(machine, countdown=mixture if counts_down else ())


def extract(vertex: Vertex, *, everywhere: bool = False, detour: float = 0) -> Extraction:
    """With `everywhere`, the machine also has entries for the situations that only other schedulers get into.

    `detour` is the probability that it leaves its best average at a gate, for one tour of the recurring goals.
    """
    product, automaton, phases = vertex.quotient.product, vertex.quotient.product.automaton, phases_of(vertex)
    nodes = _reachable(product, phases, everywhere=everywhere)
    automaton_state, policy_state = product.automaton_state[nodes.state], product.policy_state[nodes.state]
    asked = automaton.asks[automaton_state]

    # Mode 0 is the start. Each other mode is the phase and the automaton's memory after some node has made a choice.
    # The scheduler's own choice comes first for each node, and then those that are taken as well.
    choices = np.append(nodes.choice, nodes.taken)
    node = np.append(np.arange(len(asked)), owners(nodes.first_taken))
    paid = product.paid(nodes.state[node], choices)
    examples, kind = partition([nodes.phase[node], automaton.memories()[paid]], len(node))
    (mode_after, mode_after_taken), names = np.split(1 + kind, [len(asked)]), [automaton.describe(0)]
    names += [phases[nodes.phase[node[one]]].name or automaton.describe(int(paid[one])) for one in examples]

    # Each start, and each edge that makes a step in the model, gives an entry unless all formulas are then decided.
    starts, degrees = len(product.starts), np.diff(nodes.first_edge)
    modes = np.append(
        np.zeros(starts, dtype=np.int64), mode_after_taken.repeat(np.diff(product.graph.first_edge)[nodes.taken])
    )
    is_step = np.append(np.ones(starts, dtype=bool), (asked == 0).repeat(degrees))
    is_entry = is_step & ~automaton.final[automaton_state[nodes.targets]]
    modes, entered = modes[is_entry], nodes.targets[is_entry]
    distinct = partition([modes, policy_state[entered]], len(entered))[0]
    modes, entered = modes[distinct], entered[distinct]

    acting, answers = _after_questions(product, nodes, entered)
    rows, acting, shares = _after_coins(nodes, acting, detour)
    modes, entered, answers = modes[rows], entered[rows], [answer[rows] for answer in answers]
    moves = np.where(nodes.choice[acting] == NONE, NONE, product.parameter[nodes.choice[acting]])
    moves[moves >= product.parameters.moves] = NONE
    mode_if_used = np.where(marks(modes, len(names)), np.arange(len(names)), NONE)
    following = mode_if_used[mode_after[acting]]
    taken, first_taken = entries(nodes.first_taken, acting)
    has_goal = np.array([phase.has_goal for phase in phases])[nodes.phase[acting]]
    busy = vertex.relaxation.busy[nodes.state[acting]] & has_goal & (moves != NONE)
    machine = MealyMachine(product.problem.space, names, modes, policy_state[entered], moves, following, shares)
    return Extraction(machine, answers, busy, first_taken, mode_if_used[mode_after_taken[taken]])


def _after_questions(product: Product, nodes: _Nodes, current: Indices) -> tuple[Indices, list[Indices]]:
    """Follows the scheduler's answers to the automaton's questions, up to the nodes at which it takes a move."""
    asked, answers = product.automaton.asks[product.automaton_state[nodes.state]], []
    while (is_asked := (asked[current] != 0) & (nodes.choice[current] != NONE)).any():
        says_yes = nodes.choice[current] == product.graph.first_choice[nodes.state[current]]
        answers.append(np.where(is_asked, np.where(says_yes, asked[current], -asked[current]), 0))
        current = np.where(is_asked, nodes.targets.take(nodes.first_edge[current], mode="clip"), current)
    return current, answers


def _after_coins(nodes: _Nodes, current: Indices, detour: float) -> tuple[Indices, Indices, Floats]:
    """An entry at a gate becomes two, of which the second sets out on a tour.

    Returns for each new entry the old one, the node at which it takes a move, and its probability.
    """
    at_gate = nodes.on_detour[current] != NONE
    rows = np.arange(len(current)).repeat(np.where(at_gate, 2, 1))
    sets_out = np.diff(rows, prepend=NONE) == 0
    shares = np.select([sets_out, at_gate[rows]], [detour, 1 - detour], 1.0)
    return rows, np.where(sets_out, nodes.on_detour[current[rows]], current[rows]), shares


def _reachable(product: Product, phases: list[Phase], *, everywhere: bool) -> _Nodes:
    graph = product.graph
    choice, on_arrival = np.array([one.choice for one in phases]), np.array([one.on_arrival for one in phases])
    takes_all = everywhere & (product.automaton.asks[product.automaton_state] == 0)

    def taken(phase: Indices, state: Indices) -> Indices:
        """A row for each node, with its first choice and the one after its last."""
        first = np.where(takes_all[state], graph.first_choice[state], choice[phase, state])
        end = np.where(takes_all[state], graph.first_choice[state + 1], first + 1)
        return np.where((first != NONE)[:, None], np.column_stack([first, end]), 0)

    def successors(keys: Indices) -> Edges:
        phase, state = np.divmod(keys, graph.size)
        edges, first_edge = _spanned(graph.first_edge[taken(phase, state)])
        targets = graph.target[edges]
        return on_arrival[phase.repeat(np.diff(first_edge)), targets] * graph.size + targets, first_edge

    starts = on_arrival[0, product.starts] * graph.size + product.starts
    gates = [at * graph.size + np.flatnonzero(one.gates) for at, one in enumerate(phases) if one.gates is not None]
    staying = np.concatenate([starts[:0], *gates])
    # No edge leads into the phase that sets out from a gate, so the search has to start there too.
    keys, found = explore_pairs(np.concatenate([starts, staying, staying + graph.size]), successors, graph.size)
    at_starts, at_gates, setting_out, targets = np.split(found, np.cumsum([len(starts), len(staying), len(staying)]))
    (phase, state), on_detour = np.divmod(keys, graph.size), np.full(len(keys), NONE)
    on_detour[at_gates] = setting_out
    targets, first_edge = np.append(at_starts, targets), len(starts) + successors(keys)[1]
    return _Nodes(phase, state, choice[phase, state], *_spanned(taken(phase, state)), targets, first_edge, on_detour)


def _spanned(spans: Indices) -> tuple[Indices, Indices]:
    """The numbers from the start of each row up to its end, and `first` for them."""
    return entries(spans.ravel(), np.arange(0, spans.size, 2))
