"""Prompt controllers: among those that meet the thresholds, one that takes few steps.

A step counts while the run owes something that waiting will not bring about, and that can still be achieved.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from pyglue.core.arrays import Floats, Indices, Mask, marks, partition
from pyglue.core.graphs import reached
from pyglue.runtime.work import Budget
from pyglue.search.bounds.iteration import first_policy, improve
from pyglue.search.bounds.pareto import ParetoApproximation, best_mixture, minimax
from pyglue.search.bounds.quotient import Ending, Quotient
from pyglue.search.bounds.relaxation import Optimum, Relaxation

SLOWEST = 1.9
"""A prompt policy takes at most so many times the least expected steps."""
_DETOUR = 1.5
"""Failing early saves steps too. No probability is given up to get below this multiple of the shortest way."""
_LEAST_GAIN = 1e-5
_PRICE_GROWTH = 30
_HIGHEST_PRICE = 1e13
_MOST_VERTICES = 40


@dataclass(eq=False)
class Vertex:
    """A deterministic controller: a row for each class of a quotient."""

    relaxation: Relaxation
    quotient: Quotient
    policy: Indices
    steps: float = np.inf


Mixture = Sequence[tuple[float, Vertex]]
"""A coin is tossed once, to pick the controller."""


class Clock:
    """The relaxation with one more objective, the number of steps. It ends only where no more can be achieved.

    With `may_give_up` it can end anywhere, which some thresholds need.
    """

    def __init__(
        self,
        relaxation: Relaxation,
        choices: Mask,
        near: Optimum | None,
        tolls: Floats | None = None,
        *,
        may_give_up: bool = False,
    ) -> None:
        """`near` is an optimum without the steps. `tolls` are further steps that each move counts for."""
        self._relaxation, product = relaxation, relaxation.product
        graph, choices = product.graph, choices & relaxation.viable
        endings = relaxation.endings if may_give_up else _undominated(relaxation.endings, relaxation, choices)
        viable = graph.almost_sure(choices, np.any([ending.states for ending in endings], axis=0))
        self.is_hopeless = not graph.owners(viable)[product.starts[0]]
        if not self.is_hopeless:
            steps = relaxation.busy[graph.owner] & (product.parameter < product.parameters.moves)
            costs = 1.0 if tolls is None else 1 + tolls.take(product.parameter, mode="clip")
            rewards = np.column_stack([relaxation.rewards, -costs * steps])
            padded = [replace(ending, payoff=np.pad(ending.payoff, ((0, 0), (0, 1)))) for ending in endings]
            free = graph.end_components(viable & relaxation.inside & ~(rewards < 0).any(axis=1))
            self._quotient = Quotient(product, viable, free, padded, rewards)
        self._latest: Indices | None = None
        # Only where no end component offers a choice is that optimum sure to end, and in good time.
        if near and near.quotient.product is product and not self.is_hopeless:
            waits = (relaxation.inside | near.quotient.inside) & (product.parameter < product.parameters.moves)
            if not waits.any():
                taken = marks(near.quotient.choice[near.policy], len(viable) + 1)
                self._latest = self._quotient.graph.best(taken[self._quotient.choice].astype(float))

    def optimum(self, prices: Sequence[float]) -> tuple[Vertex, Floats]:
        """The best controller if each weighable objective is worth so many steps, and what it achieves of them."""
        quotient, places = self._quotient, self._relaxation.weighable
        earning = quotient.earnings[:, places] @ np.array(prices, dtype=float) + quotient.earnings[:, -1]
        start = first_policy(quotient, earning) if self._latest is None else self._latest
        self._latest, _, solve = improve(quotient, earning, start, least_gain=max(_LEAST_GAIN, 1e-12 * sum(prices)))
        *point, steps = np.nan_to_num(solve(quotient.earnings[self._latest][:, [*places, -1]])[quotient.start])
        return Vertex(self._relaxation, quotient, self._latest, -steps), np.array(point)


def _undominated(endings: Sequence[Ending], relaxation: Relaxation, choices: Mask) -> list[Ending]:
    """Each only in the states that cannot reach an ending which pays all that it does, and more."""
    graph, paying = relaxation.product.graph, dict[bytes, Mask]()
    for ending in endings:
        payoffs = ending.payoff[ending.states]
        for payoff in payoffs[partition(payoffs.T, len(payoffs))[0]]:
            states = ending.states & (ending.payoff == payoff).all(axis=1)
            paying[payoff.tobytes()] = paying.get(payoff.tobytes(), states) | states
    edges, kept = choices[graph.edge_choice], list(endings)
    for key, states in paying.items():
        if (payoff := np.frombuffer(key, dtype=bool)).any():
            near = reached(graph.target[edges], graph.source[edges], states)
            worse = [near & (one.payoff <= payoff).all(axis=1) & (one.payoff != payoff).any(axis=1) for one in kept]
            kept = [replace(one, states=one.states & ~lazy) for one, lazy in zip(kept, worse, strict=True)]
    return kept


class Promptness:
    def __init__(
        self,
        relaxation: Relaxation,
        pareto: ParetoApproximation,
        budget: Budget,
        tolls: Floats | None = None,
    ) -> None:
        self._relaxation, self._pareto, self._budget, self._tolls = relaxation, pareto, budget, tolls
        self._objectives = [relaxation.objectives[place] for place in relaxation.weighable]
        self._least, self._unhurried = 0.0, unhurried_steps(relaxation)

    @property
    def limit(self) -> float:
        """A policy with no more steps is prompt. It rises as more is learnt of the least."""
        return max(SLOWEST * self._least, self._unhurried)

    @cached_property
    def mixtures(self) -> list[Mixture]:
        """Prompt ones first. At an optimum they keep to the optimal choices."""
        relaxation, tight = self._relaxation, self._pareto.tight
        near = self._pareto.vertices[-1] if self._pareto.vertices else None
        for may_give_up in (False, True) if relaxation.busy.any() else ():
            clock = Clock(
                relaxation, tight.lossless if tight else relaxation.viable, near, self._tolls, may_give_up=may_give_up
            )
            if not clock.is_hopeless and (found := list(self._search(clock))):
                return found
            self._least = 0
        return []

    @property
    def plain_mixture(self) -> Mixture:
        """What the bounds found, however slow it is."""
        pairs = zip(self._pareto.shares, self._pareto.vertices, strict=True)
        return [(float(share), Vertex(self._relaxation, v.quotient, v.policy)) for share, v in pairs if share]

    def _search(self, clock: Clock) -> Iterator[Mixture]:
        """Column generation on the LP for the least steps, with prices capped so that early answers are quick ones."""
        thresholds = np.array([objective.near for objective in self._objectives])
        cap = _PRICE_GROWTH * max(self._unhurried, 1)
        prices = np.full(len(thresholds), cap)
        vertices: list[Vertex] = []
        winners: list[Vertex] = []
        rows: list[list[Fraction]] = []
        while len(vertices) < _MOST_VERTICES and cap < _HIGHEST_PRICE:
            self._budget.check()
            vertex, point = clock.optimum(prices.tolist())
            vertices.append(vertex)
            rows.append(list(map(Fraction, [-vertex.steps, *(point - thresholds).tolist()])))
            self._least = max(self._least, vertex.steps - float(prices @ (point - thresholds)))
            winners += [vertex] * all(o.is_met_by(value) for o, value in zip(self._objectives, point, strict=True))
            if prompt := [winner for winner in winners if winner.steps <= self.limit]:
                yield [(1, prompt[0])]
                return
            value, multipliers = minimax(rows, cap=Fraction(cap))
            if -value <= self._least + 1e-4 * abs(self._least) + 1e-9:
                if max(multipliers[1:], default=0) < cap:
                    break
                multipliers = minimax(rows, cap=Fraction(cap := cap * _PRICE_GROWTH))[1]
            prices = np.array(multipliers[1:], dtype=float)
        limit = Fraction(max(self.limit, 1e-9))
        least, shares = best_mixture([[1 + steps / limit, *slacks] for steps, *slacks in rows])
        if least > -1e-12:
            yield [(float(share), vertex) for share, vertex in zip(shares, vertices, strict=True) if share > 1e-12]
        if winners:
            yield [(1, min(winners, key=lambda winner: winner.steps))]


def unhurried_steps(relaxation: Relaxation) -> float:
    """So many always count as prompt: a little more than the shortest way to be done with anything that is owed."""
    product, owed = relaxation.product, relaxation.product.eager[relaxation.product.starts[0]]
    ends = [ending.states & (ending.payoff & product.eager).any(axis=1) for ending in relaxation.endings]
    done = np.any([~relaxation.busy & (owed & (product.met | relaxation.achievable)).any(axis=1), *ends], axis=0)
    steps = product.graph.distances(relaxation.viable, done)[product.starts[0]]
    return _DETOUR * float(steps) if np.isfinite(steps) else 0.0
