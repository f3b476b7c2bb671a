"""The best long-run average in each of some end components: in floats with a verified upper bound, and in rationals.

The bound is that of the gain and bias inequalities. For any bias h, no scheduler earns more on average than the
greatest r + P h - h of a choice in its component. A choice that answers a question of the automaton takes no time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from pyglue.core.arrays import NONE, Column, Floats, Indices, Mask, entries, marks, nearest_float, offsets
from pyglue.core.digraph import reached
from pyglue.core.graphs import Graph, LinearSystem, bottom_components, components
from pyglue.programs.linear import solve_exactly, to_fmpq
from pyglue.runtime.work import Budget, charge_exact
from pyglue.search.bounds.iteration import rounding_error
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.product import Product, floats

STOP = 1e-11
"""Floats discount each step by this much. Then every policy has values, however many recurrent classes it has."""
_MOST_ROUNDS = 200
_SWEEPS = 24  # So many sweeps of value iteration follow each linear solve, since they are much cheaper.
_LEAST_GAIN = 1e-13  # A choice is changed only if that gains this fraction of the bias.
_SLACK_OF_ANSWERS = 8  # Each question gets so many rounding errors as room for its inequalities.


@dataclass(frozen=True)
class Stay:
    """A deterministic scheduler that stays in each component for ever, and has one recurrent class there."""

    policy: Indices
    """For each state of the components, one of their choices."""
    recurrent: Mask
    gates: Indices
    """For each component, the state that moves and is visited most."""
    means: Floats
    """For each component and objective, the long-run average."""
    upper: Floats
    """For each component, a weighted average that no scheduler beats, rounding included."""


class ExactStay(NamedTuple):
    stay: Stay
    gains: list[fmpq]
    """For each component, the best weighted average."""
    means: dict[int, list[fmpq]]
    """For each objective that earns here, by its place, the average in each component."""
    tight: Indices
    """The choices of the product that an optimal scheduler may keep taking."""


class Components:
    """Disjoint end components of a product, as an MDP with its own numbers for states and choices."""

    def __init__(
        self, product: Product, states: Mask, choices: Mask, objectives: Sequence[Objective], places: Sequence[int]
    ) -> None:
        """Only the rewards of the objectives at these `places` count."""
        whole = product.graph
        self.states, self.choices = np.flatnonzero(states), np.flatnonzero(choices & states[whole.owner])
        edges, first_edge = entries(whole.first_edge, self.choices)
        number = np.cumsum(states) - 1
        first_choice = offsets(np.bincount(number[whole.owner[self.choices]]))
        self.graph = graph = Graph(first_choice, first_edge, number[whole.target[edges]], whole.probability[edges])
        self.component: Indices = np.unique(components(graph.source, graph.target, graph.size), return_inverse=True)[1]
        self._product, self._edges = product, edges
        self._amounts: dict[int, Column[Fraction]] = {}
        self._rates = np.zeros((len(self.choices), len(objectives)))
        for place in places:
            amounts, sign = product.rewards(place, objectives[place]).take(self.choices), objectives[place].sign
            self._amounts[place] = Column([sign * amount for amount in amounts.table], amounts.codes)
            self._rates[:, place] = floats(self._amounts[place])
        self._moves: Mask = product.automaton.asks[product.automaton_state[self.states]] == 0
        self._time = self._moves[graph.owner].astype(float)
        self._latest = graph.first_choice[:-1], np.zeros(graph.size)
        self._known: tuple[Floats, Stay] | None = None
        self._factorised: tuple[Indices, LinearSystem] | None = None

    def best(self, weights: Floats) -> Stay:
        """Policy iteration for the weighted sum of the averages. It starts from the result of the call before."""
        if self._known and np.array_equal(self._known[0], weights):
            return self._known[1]
        graph, rewards = self.graph, self._rates @ weights
        (policy, bias), kept = self._latest, 1 - STOP * self._time
        gain = np.zeros(self.component.max() + 1)
        for number in range(_MOST_ROUNDS):
            earning = rewards - gain[self.component[graph.owner]] * self._time
            worth = earning + kept * graph.expected(bias)
            tolerance = _LEAST_GAIN * (np.abs(bias) + np.abs(weights).sum())
            if number and not (graph.greatest(worth) > worth[policy] + tolerance).any():
                break
            for sweeps in (0, _SWEEPS):
                for _ in range(sweeps):
                    worth = earning + kept * graph.expected(graph.greatest(worth))
                best = graph.best(worth)
                policy = np.where(worth[best] > worth[policy] + tolerance, best, policy)
            system = self._system(policy)
            # With the gain taken off each step the values stay small, and so keep the digits that tell choices apart.
            for _ in range(3):
                gain = gain + STOP * self._greatest(system.solve(earning[policy]))
                earning = rewards - gain[self.component[graph.owner]] * self._time
            if not np.isfinite(bias := system.solve(earning[policy])).all():
                policy, bias = self._latest
                break
        self._latest = policy, bias
        upper = self._upper(rewards, bias, float(np.abs(weights).sum()))
        self._known = weights, self._stay(self._unichain(policy, bias), upper)
        return self._known[1]

    def _stay(self, policy: Indices, upper: Floats) -> Stay:
        """Evaluates a policy that has one recurrent class in each component."""
        recurrent = self._bottom(policy) != NONE
        # Rounding errs in the total of the visits, and hardly in their proportions. A second solve forgets the start.
        system = self._system(policy)
        visits = np.nan_to_num(system.solve(system.solve(recurrent * STOP, transposed=True), transposed=True))
        visits = np.maximum(np.abs(visits), 1e-300) * (recurrent & self._moves)
        sums = [np.bincount(self.component, visits * rate) for rate in self._rates[policy].T]
        means = np.column_stack(sums) / np.bincount(self.component, visits)[:, None]
        return Stay(policy, recurrent, self._first_best(visits), means, upper)

    def best_exactly(self, weights: Sequence[Fraction], budget: Budget) -> ExactStay:
        """Policy iteration in rationals, from the policy that floats find best."""
        near, graph = self.best(np.array(weights, dtype=float)), self.graph
        policy, gates, rewards = near.policy, near.gates, np.full(len(graph.owner), fmpq(0), dtype=object)
        columns = {at: np.array(list(map(to_fmpq, one.table)))[one.codes] for at, one in self._amounts.items()}
        for place, column in columns.items():
            rewards += column * to_fmpq(weights[place])
        component, size = self.component[graph.owner], float(sum(weights))
        while True:
            budget.check()
            gains, bias = self._gain_and_bias(rewards, policy, gates)
            best, better, is_tight = list(bias), policy.copy(), marks(policy, len(graph.owner))
            # Only the choices that floats cannot show to be worse are compared exactly.
            gain, rounded = (np.array(list(map(nearest_float, values))) for values in (gains, bias))
            near_worth = self._rates @ np.array(weights, dtype=float) - gain[component] * self._time
            with np.errstate(invalid="ignore"):
                near_worth += graph.expected(rounded) + self._margin(rounded, size)[graph.owner]
                rivals = np.flatnonzero(~is_tight & ~(near_worth < rounded[graph.owner]))
            for choice, row in zip(rivals.tolist(), self._exact_rows(rivals), strict=True):
                owner, worth = graph.owner[choice], rewards[choice] - gains[component[choice]] * int(self._time[choice])
                worth += sum(probability * bias[target] for target, probability in row.items())
                charge_exact(len(row), worth.height_bits())
                is_tight[choice] = worth == bias[owner]
                if worth > best[owner]:
                    best[owner], better[owner] = worth, choice
            if np.array_equal(better, policy):
                break
            # A recurrent class that has an improved choice has a greater gain than the old one.
            policy = self._unichain(better, (better != policy).astype(float))
            recurrent = (self._bottom(policy) != NONE) & self._moves
            gates = self._first_best(recurrent * (1.0 + marks(gates, graph.size)))
        means = {}
        for place, column in columns.items():
            if len(columns) == 1 and weights[place]:  # The gains are then its means, which saves a linear solve.
                means[place] = [gain / to_fmpq(weights[place]) for gain in gains]
            else:
                means[place] = self._gain_and_bias(column, policy, gates)[0]
        return ExactStay(self._stay(policy, near.upper), gains, means, self.choices[is_tight])

    def _gain_and_bias(self, rewards: NDArray[Any], policy: Indices, gates: Indices) -> tuple[list[fmpq], list[fmpq]]:
        """The gain is the reward from a gate back to it, divided by the time that this takes."""
        ends = set(gates.tolist())
        rows = [{state: p for state, p in row.items() if state not in ends} for row in self._exact_rows(policy)]
        earned = solve_exactly(rows, [rewards[choice] for choice in policy.tolist()])
        times = solve_exactly(rows, [fmpq(int(moves)) for moves in self._moves.tolist()])
        gains = [earned[gate] / times[gate] for gate in gates.tolist()]
        return gains, [earned[state] - gains[own] * times[state] for state, own in enumerate(self.component.tolist())]

    def _exact_rows(self, choices: Indices) -> list[dict[int, fmpq]]:
        edges, first = entries(self.graph.first_edge, choices)
        table, codes = self._product.probabilities.table, self._product.probabilities.codes[self._edges[edges]]
        pairs = list(zip(self.graph.target[edges].tolist(), Column(list(map(to_fmpq, table)), codes), strict=True))
        rows: list[dict[int, fmpq]] = [{} for _ in choices]
        for row, (start, end) in zip(rows, pairwise(first.tolist()), strict=True):
            for target, probability in pairs[start:end]:
                row[target] = row.get(target, 0) + probability
        return rows

    def _margin(self, bias: Floats, size: float) -> Floats:
        """For each state, a bound on the rounding error in r - g + P h - h. `size` is the sum of the weights."""
        graph, sizes = self.graph, np.abs(bias)
        scale = 1 + size * np.abs(self._rates).max() + sizes + graph.greatest(graph.expected(sizes))
        return np.asarray(rounding_error(graph, self._rates.shape[1], 2) * scale)

    def _upper(self, rewards: Floats, bias: Floats, size: float) -> Floats:
        graph, asks, margin = self.graph, ~self._moves, self._margin(bias, size)
        # A question takes no time, so its inequalities must hold without the gain. No cycle has only questions.
        for _ in range(len(self._product.problem.tests) + 1 if asks.any() else 0):
            bias = np.where(asks, graph.greatest(graph.expected(bias)) + _SLACK_OF_ANSWERS * margin, bias)
        excess = graph.greatest(rewards + graph.expected(bias)) - bias + self._margin(bias, size)
        return self._greatest(np.where(asks, np.where(excess <= 0, -np.inf, np.inf), excess))

    def _unichain(self, policy: Indices, merit: Floats) -> Indices:
        """Keeps in each component the recurrent class that has the state of most merit, and leads all runs there."""
        graph, bottom = self.graph, self._bottom(policy)
        chosen = bottom[self._first_best(np.where(bottom == NONE, -np.inf, merit))]
        if not (others := (bottom != NONE) & (bottom != chosen[self.component])).any():
            return policy
        sources, targets, _ = graph.chain(marks(policy, len(graph.owner)).astype(float))
        astray = reached(targets, sources, others)
        return np.where(astray, graph.attractor(astray[graph.owner], ~astray), policy)

    def _bottom(self, policy: Indices) -> Indices:
        """For each state the number of its recurrent class, or NONE."""
        sources, targets, _ = self.graph.chain(marks(policy, len(self.graph.owner)).astype(float))
        return bottom_components(sources, targets, self.graph.size)

    def _system(self, policy: Indices) -> LinearSystem:
        if not (self._factorised and np.array_equal(self._factorised[0], policy)):
            weights = marks(policy, len(self.graph.owner)) * (1 - STOP * self._time)
            self._factorised = policy, LinearSystem(*self.graph.chain(weights), self.graph.size)
        return self._factorised[1]

    def _greatest(self, values: Floats) -> Floats:
        """For each component the greatest value of its states."""
        greatest = np.full(self.component.max() + 1, -np.inf)
        np.maximum.at(greatest, self.component, values)
        return greatest

    def _first_best(self, values: Floats) -> Indices:
        """For each component its first state of the greatest value."""
        states = np.flatnonzero(values == self._greatest(values)[self.component])
        return states[np.unique(self.component[states], return_index=True)[1]]
