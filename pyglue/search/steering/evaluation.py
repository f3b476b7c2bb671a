"""The values and visits of one objective under changing weights, computed many times on one product.

A run stops at each step with a small probability. That gives every policy a finite value with a gradient, also where
the true value jumps. The states are ordered in layers by the automaton, so a step bound needs no linear system.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyglue.core.arrays import NONE, Floats, Indices, Mask, entries, marks, offsets, owners
from pyglue.core.digraph import distinct_edges, reached
from pyglue.core.graphs import LinearSystem, ordered_components
from pyglue.logic.reward_kinds import kind_of
from pyglue.runtime.work import Work, charge
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.product import Product, floats
from pyglue.search.bounds.quotient import endings
from pyglue.search.steering import tuning
from pyglue.search.steering.estimate import scale

RARE = 1e-100
"""A state that is reached counts as visited at least so often, so that rounding never hides it."""


class _Series:
    """Stands in for a `LinearSystem` whose factors would fill in. It sums the first steps of a run that soon stops."""

    def __init__(self, sources: Indices, targets: Indices, weights: Floats, size: int, steps: int) -> None:
        from scipy.sparse import csr_array

        self._matrix, self._steps = csr_array((weights, (sources, targets)), shape=(size, size)), steps

    def solve(self, constants: Floats, *, transposed: bool = False) -> Floats:
        matrix, total = self._matrix.T.tocsr() if transposed else self._matrix, constants
        charge(Work.SUBSTITUTION, self._steps * matrix.nnz // tuning.STEPS_FOR_A_SUBSTITUTION)
        for _ in range(self._steps):
            total = constants + matrix @ total
        return total


@dataclass
class _Layer:
    """A range of states. Their edges lead to earlier layers, or stay in this one."""

    states: slice
    choices: slice
    owner: Indices
    """For each choice its state, counted from the start of the layer."""
    targets: slice
    onward: Any
    """The probabilities of the edges to earlier layers, as a sparse matrix from the choices to `targets`."""
    backward: Any
    """Its transpose."""
    inside: Any
    """Like `onward` for the edges within the layer, or None if it has none."""
    system: LinearSystem | _Series | None = None
    fills_in: bool = False
    chain: tuple[Indices, Indices] | None = None


class Evaluation:
    """It has only the undecided product states that the allowed parameters can reach, and numbers them anew.

    Values are divided by the objective's `scale`, and more is better.
    """

    def __init__(self, product: Product, objective: Objective, allowed: Mask, starts: Indices, stop: float) -> None:
        """`starts` are places among the starts of the product."""
        graph, is_allowed = product.graph, allowed[product.parameter]
        # A state in which nothing is allowed must be avoided, but still needs a value.
        is_allowed = is_allowed | ~graph.owners(is_allowed)[graph.owner]
        is_final = product.final
        states = np.flatnonzero(graph.reachable(is_allowed, marks(product.starts[starts], graph.size)) & ~is_final)
        depth, is_cyclic = _automaton_layers(product, is_allowed & marks(states, graph.size)[graph.owner])
        states = states[depth[states].argsort(kind="stable")]
        number = np.full(graph.size, NONE)
        number[states] = np.arange(len(states))
        choices = entries(graph.first_choice, states)[0]
        choices = choices[is_allowed[choices]]
        self.size, self.owner, self.parameter = len(states), number[graph.owner[choices]], product.parameter[choices]
        self._starts = number[product.starts[starts]]

        earning, at_stop = _payoffs(product, objective, is_allowed)
        stopping = stop * is_cyclic[graph.owner[choices]]
        self._share = stop / tuning.STOP_OF_CARRIERS if objective.is_average else 1.0
        """An average is `stop` times the total. This part of that factor scales the visits, the rest the earnings."""
        if objective.is_average:
            earning, stopping = earning * stop / self._share, stopping * (self.parameter < product.parameters.moves)
        edges, first_edge = entries(graph.first_edge, choices)
        choice, targets = owners(first_edge), graph.target[edges]
        probabilities = graph.probability[edges] * (1 - stopping[choice])
        ends = is_final[targets]
        self._earning: Floats = earning[choices] + stopping * at_stop[graph.owner[choices]]
        self._earning += np.bincount(choice[ends], (probabilities * at_stop[targets])[ends], len(choices))
        is_paid = at_stop[np.append(states, targets)] == 1
        self.always_succeeds = bool(not objective.reward and is_paid.all())
        """Whether no run can fail, whatever the weights are."""
        self._at_final_starts = at_stop[product.starts[starts]]
        onward = choice[~ends], number[targets[~ends]], probabilities[~ends]
        self._layers = _layers(np.flatnonzero(np.diff(depth[states], prepend=NONE)), self.size, self.owner, *onward)
        self._edges, self._stop = len(edges), stop
        has_cycles = any(layer.inside is not None for layer in self._layers)
        self.most_slopes = max(tuning.ENTRIES_OF_DENSE_SLOPES // max(self.size, 1), 1) if has_cycles else len(starts)
        """For so many starts at once `slopes` is affordable. Through a cycle each start bears on every state."""
        self.weights: Floats = np.zeros(0)
        """The probability of each choice."""

    def follow(self, weights: Floats, *, lagging: bool = False) -> None:
        """Takes a weight for each parameter. The other methods are about the chain that these induce.

        `lagging` keeps large factorisations of an earlier chain. Then only which states are reached is up to date.
        """
        self.weights = weights[self.parameter]
        for layer in self._layers:
            if layer.inside is not None:
                flow = self.weights[layer.choices][layer.inside.row] * layer.inside.data
                layer.chain = layer.owner[layer.inside.row[flow > 0]], layer.inside.col[flow > 0]
                size = layer.states.stop - layer.states.start
                if layer.fills_in:
                    layer.system = _Series(*layer.chain, flow[flow > 0], size, int(tuning.LIVES_SUMMED / self._stop))
                elif not (lagging and layer.system and size > tuning.MOST_STATES_WITHOUT_LAG):
                    layer.system = system = LinearSystem(*layer.chain, flow[flow > 0], size)
                    may_sum = self._stop >= tuning.STOP_OF_CARRIERS and size > tuning.MOST_STATES_WITHOUT_LAG
                    layer.fills_in = may_sum and system.entries > tuning.MOST_FILL_IN * len(layer.chain[0])

    def values(self, earning: Floats | None = None) -> tuple[Floats, Floats]:
        """The value at each start and the advantage of each choice, for the objective or for other earnings."""
        worth, values = (self._earning if earning is None else earning).copy(), np.zeros(self.size + 1)
        for layer in self._layers:
            own = worth[layer.choices]
            own += layer.onward @ values[layer.targets]
            mean = np.bincount(layer.owner, own * self.weights[layer.choices]).astype(float)
            values[layer.states] = np.nan_to_num(layer.system.solve(mean)) if layer.system else mean
            if layer.system:
                own += layer.inside @ values[layer.states]
        self._charge()
        at_final = self._at_final_starts if earning is None else 0
        return np.where(self._starts == NONE, at_final, self._share * values[self._starts]), worth - values[self.owner]

    def visits(self, mass: Floats, leak: float = 0) -> Floats:
        """For each choice the visits to its state, if each start has this mass. Only an unreached state has 0.

        With a `leak`, so much of the visits also follows each unused choice into the next layers.
        """
        visits = np.bincount(self._starts % (self.size + 1), mass, self.size + 1).astype(float)
        for layer in reversed(self._layers):
            if layer.system and layer.chain:
                entering = visits[layer.states]
                is_reached = reached(*layer.chain, entering > 0)
                solution = np.nan_to_num(layer.system.solve(entering, transposed=True))
                visits[layer.states] = np.maximum(solution, RARE * entering.max()) * is_reached
            flow = visits[layer.states][layer.owner] * (self.weights[layer.choices] + leak)
            visits[layer.targets] += layer.backward @ flow
        self._charge()
        return np.asarray(self._share * visits[self.owner])

    def slopes(self, starts: Indices, advantage: Floats, parameters: int) -> Any:
        """The derivatives of the values at some starts by the weight of each parameter, as a sparse matrix."""
        from scipy.sparse import coo_array, csr_array

        if len(starts) == len(self._starts) == 1:  # One dense pass is ten times quicker than sparse products.
            return csr_array(np.bincount(self.parameter, self.visits(np.ones(1)) * advantage, parameters)[None])
        rows = np.flatnonzero(self._starts[starts] != NONE)
        shape, parts = (len(starts), self.size), []
        entering = csr_array((np.ones(len(rows)), (rows, self._starts[starts][rows])), shape=shape)
        for layer in reversed(self._layers):
            if not (visits := entering[:, layer.states]).nnz:
                continue
            if layer.system:
                visits = csr_array(np.nan_to_num(layer.system.solve(visits.toarray().T, transposed=True)).T)
            choices = np.arange(len(layer.owner))
            by_choice = visits @ csr_array((np.ones(len(choices)), (layer.owner, choices)))
            onward = coo_array(by_choice.multiply(self.weights[layer.choices]) @ layer.onward)
            entering = csr_array((onward.data, (onward.row, onward.col + layer.targets.start)), shape=shape) + _before(
                entering, layer.states.start
            )
            gains = self._share * advantage[layer.choices], (choices, self.parameter[layer.choices])
            parts.append(by_choice @ csr_array(gains, shape=(len(choices), parameters)))
            charge(Work.FACTORISATION, 3 * by_choice.nnz)
        return sum(parts, csr_array((len(starts), parameters)))

    def _charge(self) -> None:
        charge(Work.LAYER, len(self._layers))
        charge(Work.MATRIX_PRODUCT, self._edges)


def _before(matrix: Any, column: int) -> Any:
    """The sparse matrix with 0 from this column on."""
    matrix.data[matrix.indices >= column] = 0
    matrix.eliminate_zeros()
    return matrix


def _payoffs(product: Product, objective: Objective, choices: Mask) -> tuple[Floats, Floats]:
    """What each choice earns, and what a run gets that ends or stops in each state."""
    graph, met = product.graph, product.met[:, 0]
    if objective.reward:
        earning = objective.sign * floats(product.rewards(0, objective)) / scale(objective)
        is_missing = ~met & kind_of(objective.reward.goal).has_goal
        return earning, is_missing * min(objective.sign, 0) * tuning.COST_OF_MISSING_THE_GOAL
    if objective.sure:
        # Only the support decides such a bound. The payoff draws a run to the states that it has to visit.
        visiting = [
            one.keep * np.mean([kind for _, kind in one.visit] or [one.keep], axis=0) for one in product.conditions[0]
        ]
        pending = np.max([np.zeros(len(product.automaton.states)), *visiting], axis=0)[product.automaton_state]
        return np.zeros(len(choices)), np.where(product.pending[:, 0], pending, met)
    ends = endings(product, *graph.end_components(choices))
    return np.zeros(len(choices)), np.any([met, *(end.states & end.payoff[:, 0] for end in ends)], axis=0) * 1.0


def _automaton_layers(product: Product, choices: Mask) -> tuple[Indices, Mask]:
    """For each product state the length of the longest way on in the automaton, and whether it is on a cycle there."""
    graph, automaton_state, count = product.graph, product.automaton_state, len(product.automaton.states)
    edges = choices[graph.edge_choice]
    sources, targets = distinct_edges(automaton_state[graph.source[edges]], automaton_state[graph.target[edges]])
    component = ordered_components(sources, targets, count)
    sources, targets = distinct_edges(component[sources], component[targets])
    depth = np.zeros(count, dtype=np.int64)
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        if source != target:
            depth[source] = max(depth[source], depth[target] + 1)
    is_cyclic = marks(sources[sources == targets], count)
    return depth[component[automaton_state]], is_cyclic[component[automaton_state]]


def _layers(
    first: Indices, size: int, owner: Indices, choice: Indices, target: Indices, probability: Floats
) -> list[_Layer]:
    """`first` has the first state of each layer. The last three arguments describe the edges, sorted by choice."""
    from scipy.sparse import coo_array, csr_array

    first_choice, layers = offsets(np.bincount(owner, minlength=size)), []
    for start, end in zip(first.tolist(), [*first[1:].tolist(), size], strict=False):
        low, high = int(first_choice[start]), int(first_choice[end])
        own = slice(*choice.searchsorted([low, high]).tolist())
        rows, columns, data = choice[own] - low, target[own], probability[own]
        stays = columns >= start
        least = int(columns[~stays].min(initial=start))
        onward = csr_array((data[~stays], (rows[~stays], columns[~stays] - least)), shape=(high - low, start - least))
        inside = coo_array((data[stays], (rows[stays], columns[stays] - start)), shape=(high - low, end - start))
        places = slice(start, end), slice(low, high), owner[low:high] - start, slice(least, start)
        layers.append(_Layer(*places, onward, onward.T, inside if stays.any() else None))
    return layers
