"""Extracts the Mealy machine of a scheduler of the product.

The scheduler first travels to an end component, and there it may have to visit several goals again and again. So a
mode has two parts: the automaton's memory, and a phase, which says where the scheduler is heading.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyglue.core.arrays import NONE, Indices, Mask, entries, marks, owners, partition
from pyglue.core.exploring import Edges, explore_pairs
from pyglue.search.bounds.product import Product
from pyglue.search.bounds.quotient import Ending
from pyglue.search.steering.mealy import MealyMachine, mixed
from pyglue.search.steering.pace import hitting_times, tour, unmet_goals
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


class _Phase(NamedTuple):
    choice: Indices
    """The choice in each product state, or NONE if any will do."""
    on_arrival: Indices
    """The phase that the scheduler is in once it has entered each product state."""
    name: str = ""
    has_goal: bool = True
    gates: Mask | None = None
    """The states in which a coin may change to the next phase."""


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
    turned: Indices
    """The node to which a coin may change each node, or NONE."""


def machine_of(mixture: Mixture, detour: float = 0) -> MealyMachine:
    machines, quotient = [extract(vertex, detour=detour).machine for _, vertex in mixture], mixture[0][1].quotient
    machine = machines[0] if len(machines) == 1 else mixed(machines, [share for share, _ in mixture])
    counts_down = quotient.product.is_countdown and not any(ending.visit for ending in quotient.endings)
    return replace(machine, countdown=mixture if counts_down else ())


def extract(vertex: Vertex, *, everywhere: bool = False, detour: float = 0) -> Extraction:
    """With `everywhere`, the machine also has entries for the situations that only other schedulers get into.

    `detour` is the probability that it leaves its best average at a gate, for one tour of the recurring goals.
    """
    product, automaton, phases = vertex.quotient.product, vertex.quotient.product.automaton, _phases(vertex)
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
    rows = np.arange(len(acting)).repeat(1 + (nodes.turned[acting] != NONE))
    is_turn = np.diff(rows, prepend=NONE) == 0
    shares = np.where(is_turn, detour, 1 - detour * (nodes.turned[acting[rows]] != NONE))
    modes, entered, answers = modes[rows], entered[rows], [answer[rows] for answer in answers]
    acting = np.where(is_turn, nodes.turned[acting[rows]], acting[rows])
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


def _reachable(product: Product, phases: list[_Phase], *, everywhere: bool) -> _Nodes:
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
    turning = np.concatenate([starts[:0], *gates])
    keys, found = explore_pairs(np.concatenate([starts, turning, turning + graph.size]), successors, graph.size)
    before, after, targets = np.split(found[len(starts) :], [len(turning), 2 * len(turning)])
    (phase, state), turned = np.divmod(keys, graph.size), np.full(len(keys), NONE)
    turned[before], first_edge = after, len(starts) + successors(keys)[1]
    targets = np.append(found[: len(starts)], targets)
    return _Nodes(phase, state, choice[phase, state], *_spanned(taken(phase, state)), targets, first_edge, turned)


def _spanned(spans: Indices) -> tuple[Indices, Indices]:
    """The numbers from the start of each row up to its end, and `first` for them."""
    return entries(spans.ravel(), np.arange(0, spans.size, 2))


def _phases(vertex: Vertex) -> list[_Phase]:
    """Phase 0 travels to an ending. The other phases stay within one."""
    quotient, product, graph = vertex.quotient, vertex.quotient.product, vertex.quotient.product.graph
    exits, ending_of_class = quotient.choice[vertex.policy], quotient.ending[vertex.policy]
    travel, entered_phase = np.full(graph.size, NONE), np.zeros(graph.size, dtype=np.int64)
    travel[graph.owner[exits[exits != NONE]]] = exits[exits != NONE]
    settled, staying = travel != NONE, list[_Phase]()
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
    return [_Phase(travel, entered_phase), *staying]


def _earn(product: Product, ending: Ending, starts: Mask, first_phase: int) -> list[_Phase]:
    """The phase that earns the best average. If that misses a goal, phases follow to set out and to tour the goals."""
    assert ending.earning is not None and ending.gates is not None
    region = product.graph.reachable(ending.choices, starts)
    choice, gates = product.graph.best(ending.earning.astype(float)), ending.gates & region
    earning = _Phase(choice, np.where(region, first_phase, NONE), has_goal=False, gates=gates if gates.any() else None)
    if not gates.any():
        return [earning]
    patrol = _patrol(product, ending, gates, first_phase + 2, then=first_phase)
    return [earning, _Phase(choice, patrol[0].on_arrival, patrol[0].name), *patrol]


def _patrol(product: Product, ending: Ending, starts: Mask, first_phase: int, then: int | None = None) -> list[_Phase]:
    """A phase for each recurring goal of an ending, in the order of a short tour, or one phase if it has no goal.

    After the last goal the tour begins again, unless a phase is given that `then` follows.
    """
    graph = product.graph
    region = graph.reachable(ending.choices, starts)
    inside, goals = ending.choices & region[graph.owner], unmet_goals(product, ending.visit, region)
    if not goals:
        return [_Phase(graph.best(inside.astype(float)), np.where(region, first_phase, NONE), has_goal=False)]
    times = [hitting_times(product, inside, goal) for _, goal in goals]
    order, phases = tour([goal for _, goal in goals], times)[1], []
    for position, place in enumerate(order):
        # On entering a state, the scheduler heads for the first goal from this one on that does not hold there.
        on_arrival = np.where(region, first_phase + position if then is None else then, NONE)
        for ahead in reversed(range(len(goals) if then is None else len(goals) - position)):
            later = (position + ahead) % len(goals)
            on_arrival[region & ~goals[order[later]][1]] = first_phase + later
        quickest, name = graph.best(np.where(inside, -graph.expected(times[place]), -np.inf)), goals[place][0]
        phases.append(_Phase(quickest, on_arrival, f"next {name}" if name else ""))
    return phases
