"""The product of a relaxation with one open obligation, on which `bounties.py` computes its bounds.

A promise is a nested bound that the formula relies on. Where it is guessed true, it opens an obligation: a run of its
own product, which from then on takes the same moves as the relaxation's. A pair is a state of each product.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyglue.core.arrays import NONE, Floats, Indices, Mask, entries, marks, offsets, owners
from pyglue.core.exploring import explore
from pyglue.core.graphs import Graph
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.relaxation import Optimum, Relaxation
from pyglue.search.bounds.root import RootBounds
from pyglue.search.bounds.states import TooLargeError

_MOST_EDGES = 15_000_000  # With more edges between pairs than this, no promise gets a bounty.
_LARGEST_THRESHOLD = 10**9  # A promise gets no bounty if its threshold is over this many times the largest reward.
_MOST_GROWTH = 4.0  # Under a discount, a bounty grows to at most this many times its first size.
_LOWEST_VALUE = -100.0  # An obligation's value of minus infinity is raised to this many times the greatest finite size.


@dataclass(frozen=True)
class Promise:
    """Its values are divided by `unit`, so that the bounties of all promises have about the same sizes."""

    optimum: Optimum
    threshold: float
    unit: float
    relied_on: Mask
    """The states of the relaxation that are about to move, and in which the bound has just been guessed true."""


def _promises_of(root: RootBounds, relaxation: Relaxation, live: Mask) -> list[Promise]:
    """The nested bounds that can have a bounty in the `live` states."""
    product, found = relaxation.product, []
    for literal, optimum in root.inner.items():
        objective = Objective.of(product.problem, literal)
        guessed = np.array([literal in state.literals and not state.asks for state in product.automaton.states])
        relied_on = guessed[product.automaton_state] & live
        is_worth_it = abs(objective.threshold) <= _LARGEST_THRESHOLD if objective.sign else objective.threshold > 0
        if is_worth_it and not objective.is_average and relied_on.any() and (optimum.upper < np.inf).all():
            unit = max(abs(objective.near), 1e-3) if objective.sign else 1.0
            found.append(Promise(optimum, objective.near / unit, unit, relied_on))
    return found


class Side:
    """One of the two products of a pair, or several products side by side. Each array is over states or choices."""

    def __init__(self, relaxations: list[Relaxation], usable: list[Mask]) -> None:
        products = [relaxation.product for relaxation in relaxations]
        graphs = [product.graph for product in products]
        self.first_state = offsets(np.array([graph.size for graph in graphs]))
        self.graph = graph = Graph(
            offsets(np.concatenate([np.diff(one.first_choice) for one in graphs])),
            offsets(np.concatenate([np.diff(one.first_edge) for one in graphs])),
            np.concatenate([one.target + first for one, first in zip(graphs, self.first_state, strict=False)]),
            np.concatenate([one.probability for one in graphs]),
        )
        self.asks: Mask = np.concatenate([one.automaton.asks[one.automaton_state] != 0 for one in products])
        """The states that answer a question or toss the coin of a discount, instead of moving."""
        self.inside: Mask = np.concatenate([relaxation.quotient.inside for relaxation in relaxations])
        self.usable = np.flatnonzero(np.concatenate(usable))
        self.first_usable = offsets(np.bincount(graph.owner[self.usable], minlength=graph.size))
        forced = self.usable[(self.asks & (np.diff(self.first_usable) == 1))[graph.owner[self.usable]]]
        forced = forced[np.diff(graph.first_edge)[forced] == 1]
        self.past_answers = np.arange(graph.size)
        """For each state, the state that follows once all questions with only one possible answer are past."""
        self.past_answers[graph.owner[forced]] = graph.target[graph.first_edge[forced]]
        while not np.array_equal(further := self.past_answers[self.past_answers], self.past_answers):
            self.past_answers = further


class Obligations:
    """The pairs that can be reached from a state that relies on a promise.

    With a bounty of size b, a choice of a pair is worth its reward in the relaxation, plus `to_pairs` times the values
    of the pairs, plus `to_states` times the values of the states without an obligation, plus b times `payout`.
    """

    def __init__(self, relaxation: Relaxation, promises: list[Promise], live: Mask) -> None:
        """Outside the `live` states an obligation is closed, and gets the best value that it could have."""
        self.relaxation, self.promises, self.live = relaxation, promises, live
        relaxations = [promise.optimum.relaxation for promise in promises]
        self._outer = outer = Side([relaxation], [relaxation.viable])
        self._inner = inner = Side(relaxations, list(map(_favourable, relaxations)))
        self._best = _finite(np.concatenate([promise.optimum.upper / promise.unit for promise in promises]))
        self._is_open = np.concatenate([one.viable_states & ~one.product.final for one in relaxations])
        self._skip_coins()
        self.triggers: list[Indices] = []
        """For each promise the states of the relaxation in which it opens an obligation."""
        opened = []
        for promise, first in zip(promises, inner.first_state, strict=False):
            states = np.flatnonzero(promise.relied_on)
            own = inner.past_answers[
                first + promise.optimum.relaxation.product.starts[relaxation.product.policy_state[states]]
            ]
            moves = self._is_open[own] & ~inner.asks[own]
            self.triggers.append(states[moves])
            opened.append(own[moves] * outer.graph.size + states[moves])
        self._edges = 0
        keys, places = explore(starts := np.concatenate(opened), self._successors)
        self.fresh = np.split(places[: len(starts)], offsets(np.array(list(map(len, opened))))[1:-1])
        """For each promise and each of its triggers, the pair with the new obligation."""
        self.size = len(keys)
        self._obligation, self.state = np.divmod(keys, outer.graph.size)
        self.moves: Mask = ~inner.asks[self._obligation] & ~outer.asks[self.state]
        """The pairs whose choices are the viable moves of their state, in order."""
        if self.size:
            self._connect(keys, places[: len(starts)], places[len(starts) :])

    def staying(self, optimum: Optimum) -> tuple[Floats, Floats]:
        """For each pair what a run gains, and what it gets for a bounty of 1, if it stays in an end component."""
        inner = np.concatenate([_for_staying(promise.optimum) / promise.unit for promise in self.promises])
        return _for_staying(optimum)[self.state], _finite(inner)[self._obligation] * self._growth

    def _skip_coins(self) -> None:
        """Notes for each state where a run goes on if no discount ends it, how likely that is, and where else."""
        outer, graph = self._outer, self._outer.graph
        states = outer.past_answers
        tosses = (outer.asks & (np.diff(graph.first_choice) == 1))[states]
        edge = graph.first_edge[graph.first_choice[states]]
        self._onward = np.where(tosses, outer.past_answers[graph.target[edge]], states)
        self._discount = np.where(tosses, graph.probability[edge], 1.0)
        self._ended, self._ending = graph.target[edge + tosses], graph.probability[edge + tosses] * tosses

    def _choices(self, keys: Indices) -> tuple[Indices, Indices, Indices]:
        """`first` for the choices of some pairs, and the choice of each side. A side that waits has NONE."""
        inner, outer = self._inner, self._outer
        obligations, states = np.divmod(keys, outer.graph.size)
        asks = inner.asks[obligations]
        begin = np.where(asks, inner.first_usable[obligations], outer.first_usable[states])
        sizes = np.where(asks, inner.first_usable[obligations + 1], outer.first_usable[states + 1]) - begin
        pair = owners(first := offsets(sizes))
        places, asks = (begin - first[:-1])[pair] + np.arange(len(pair)), asks[pair]
        of_inner, of_outer = np.full(len(pair), NONE), np.full(len(pair), NONE)
        of_inner[asks], of_outer[~asks] = inner.usable[places[asks]], outer.usable[places[~asks]]
        moves = ~asks & ~outer.asks[states[pair]]
        shift = inner.graph.first_choice[obligations] - outer.graph.first_choice[states]
        of_inner[moves] = of_outer[moves] + shift[pair[moves]]
        return first, of_inner, of_outer

    def _steps(self, keys: Indices) -> tuple[Indices, Floats, Indices, Indices]:
        """`first` for the edges of the choices of some pairs, their probabilities, and the targets on each side."""
        first, *choices = self._choices(keys)
        graphs = self._inner.graph, self._outer.graph
        sizes = np.zeros(first[-1], dtype=np.int64)
        for graph, own in zip(graphs, choices, strict=True):
            sizes[own != NONE] = graph.first_edge[own[own != NONE] + 1] - graph.first_edge[own[own != NONE]]
        targets = np.divmod(keys.repeat(np.diff(first)).repeat(sizes), self._outer.graph.size)
        probabilities = np.zeros(sizes.sum())
        for graph, own, target in zip(graphs, choices, targets, strict=True):
            edges, acts = entries(graph.first_edge, own[own != NONE])[0], (own != NONE).repeat(sizes)
            target[acts], probabilities[acts] = graph.target[edges], graph.probability[edges]
        return offsets(sizes), probabilities, self._inner.past_answers[targets[0]], targets[1]

    def _goes_on(self, obligations: Indices, states: Indices) -> Mask:
        return np.asarray(self._is_open[obligations] & self.live[self._onward[states]])

    def _successors(self, keys: Indices) -> Indices:
        *_, obligations, states = self._steps(keys)
        self._edges += len(states)
        if self._edges > _MOST_EDGES:
            raise TooLargeError
        return np.asarray(
            (obligations * self._outer.graph.size + self._onward[states])[self._goes_on(obligations, states)]
        )

    def _connect(self, keys: Indices, fresh: Indices, targets: Indices) -> None:
        self.first_choice, of_inner, self.choice = self._choices(keys)
        """`choice` has for each choice of a pair that of the relaxation, or NONE."""
        first_edge, probabilities, obligations, states = self._steps(keys)
        rows, owner, goes_on = owners(first_edge), owners(self.first_choice), self._goes_on(obligations, states)
        count, discounts = len(owner), self._discount[states[goes_on]]
        self._growth = growth = _growth(owner[rows[goes_on]], targets, discounts, marks(fresh, self.size))
        self.best = growth * self._best[self._obligation]
        """For each pair the most that it can get for a bounty of 1."""
        self.to_pairs = _matrix(probabilities[goes_on] * discounts, rows[goes_on], targets, (count, self.size))
        weights = np.where(goes_on, self._ending[states], 1) * probabilities
        closed = np.where(goes_on, self._ended[states], states)
        self.to_states = _matrix(weights, rows, closed, (count, self._outer.graph.size))
        # The part of a bounty that an edge does not carry on is paid out at the obligation's best value.
        paid = growth[owner[rows]]
        paid[goes_on] -= discounts * growth[targets]
        rewards = [np.nan_to_num(one.optimum.relaxation.rewards[:, 0]) / one.unit for one in self.promises]
        earned = np.append(np.concatenate(rewards), 0)[of_inner]
        self.payout = growth[owner] * earned + np.bincount(rows, probabilities * paid * self._best[obligations], count)
        self.largest_payout = float(growth.max() * (np.abs(earned).max() + np.abs(self._best).max()))
        free = np.append(self._inner.inside, True)[of_inner] & np.append(self._outer.inside, True)[self.choice]
        free &= ~marks(rows[weights > 0], count)
        first_kept = offsets(np.bincount(rows[goes_on], minlength=count))
        graph = Graph(self.first_choice, first_kept, targets, np.empty(0))
        component, inside = graph.end_components(free) if free.any() else (np.full(self.size, NONE), free)
        self.component: Indices = component
        """The end components in which neither side earns anything."""
        self.exits = np.flatnonzero(~inside & (self.component[owner] != NONE))
        self.owner = owner


def obligations_of(root: RootBounds, relaxation: Relaxation, places: Sequence[int]) -> Obligations | None:
    """The pairs in which one of these objectives is still at stake, or None if no promise has a bounty there."""
    product = relaxation.product
    live = relaxation.viable_states & ~product.final & product.pending[:, list(places)].any(axis=1)
    if relaxation.has_averages or not (promises := _promises_of(root, relaxation, live)):
        return None
    with suppress(TooLargeError):
        if (found := Obligations(relaxation, promises, live)).size:
            return found
    return None


def _favourable(relaxation: Relaxation) -> Mask:
    """The viable choices, without an answer that is never better for the path formula than the other answer."""
    product, usable = relaxation.product, relaxation.viable.copy()
    if not relaxation.objectives[0].sign:
        parts, asked = product.problem.closure.parts(product.paths), product.automaton.asks[product.automaton_state]
        for literal in parts:
            if abs(literal) in product.problem.nested and -literal not in parts:
                yes = product.graph.first_choice[:-1][asked == abs(literal)]
                better, worse = (yes, yes + 1) if literal > 0 else (yes + 1, yes)
                usable[worse] &= ~usable[better]
    return usable


def _for_staying(optimum: Optimum) -> Floats:
    """For each viable state, the most that a run gains if it never leaves the state's class."""
    quotient = optimum.quotient
    earnings = np.where(quotient.ending != NONE, quotient.earnings @ np.array(optimum.weights, dtype=float), -np.inf)
    return np.asarray(quotient.graph.greatest(earnings)[quotient.class_of])


def _finite(values: Floats) -> Floats:
    return np.asarray(np.maximum(values, _LOWEST_VALUE * np.abs(values).max(where=np.isfinite(values), initial=1)))


def _growth(sources: Indices, targets: Indices, discounts: Floats, fresh: Mask) -> Floats:
    """The factor by which the bounty of each pair has grown.

    An obligation is not discounted, so against a discounted gain its bounty grows with each step. No edge may carry
    on more than there is, so a pair gets the least factor of any way to it, with some room for rounding.
    """
    if (discounts == 1).all():
        return np.ones(len(fresh))
    growth, rates = np.where(fresh, 1, _MOST_GROWTH), np.maximum((1 - 1e-12) / np.maximum(discounts, 1e-9), 1)
    while (less := np.flatnonzero((grown := growth[sources] * rates) < growth[targets])).size:
        np.minimum.at(growth, targets[less], grown[less])
    return growth


def _matrix(weights: Floats, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csr_array

    used = weights > 0
    return csr_array((weights[used], (rows[used].astype(np.int32), columns[used].astype(np.int32))), shape=shape)
