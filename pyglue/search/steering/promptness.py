"""Among the schedulers that meet the thresholds, finds one that takes few steps. Such a scheduler is called prompt.

A step counts while the run has an obligation that waiting will not fulfil, and that can still be fulfilled.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from pyglue.core.arrays import Floats, Indices, Mask, marks, partition
from pyglue.core.digraph import reached
from pyglue.runtime.work import Budget
from pyglue.search.bounds.columns import ColumnGeneration, best_mixture
from pyglue.search.bounds.iteration import RELATIVE_GAIN, first_policy, improve
from pyglue.search.bounds.pareto import ParetoApproximation
from pyglue.search.bounds.quotient import Ending, Quotient
from pyglue.search.bounds.relaxation import Optimum, Relaxation
from pyglue.search.steering import tuning


@dataclass(eq=False)
class Vertex:
    """A deterministic scheduler, given by a row for each class of a quotient."""

    relaxation: Relaxation
    quotient: Quotient
    policy: Indices
    steps: float = np.inf
    point: Sequence[float] = ()
    """The scheduler's value for each weighable objective."""


Mixture = Sequence[tuple[float, Vertex]]
"""Schedulers with their probabilities. One of them is drawn at the start of the run."""


class TimedRelaxation:
    """The relaxation with one more objective, the number of steps.

    A run may stop only where it can achieve no more. With `may_give_up` it may stop anywhere, as some thresholds need.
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
        """`near` is an optimum that ignores steps. `tolls` gives the extra steps that each move costs."""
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
        # Policy iteration can start from `near` only if that cannot linger in an end component.
        if near and near.quotient.product is product and not self.is_hopeless:
            waits = (relaxation.inside | near.quotient.inside) & (product.parameter < product.parameters.moves)
            if not waits.any():
                taken = marks(near.quotient.choice[near.policy], len(viable) + 1)
                self._latest = self._quotient.graph.best(taken[self._quotient.choice].astype(float))

    def optimum(self, worths: Sequence[float]) -> Vertex:
        """The best scheduler if a unit of each weighable objective is worth its entry of `worths` in steps."""
        quotient, places = self._quotient, self._relaxation.weighable
        earning = quotient.earnings[:, places] @ np.array(worths, dtype=float) + quotient.earnings[:, -1]
        start = first_policy(quotient, earning) if self._latest is None else self._latest
        least_gain = max(tuning.LEAST_STEPS_SAVED, RELATIVE_GAIN * sum(worths))
        self._latest, _, solve = improve(quotient, earning, start, least_gain=least_gain)
        *point, steps = np.nan_to_num(solve(quotient.earnings[self._latest][:, [*places, -1]])[quotient.start])
        return Vertex(self._relaxation, quotient, self._latest, -steps, point)


def _undominated(endings: Sequence[Ending], relaxation: Relaxation, choices: Mask) -> list[Ending]:
    """Restricts each ending to the states from which no ending with a strictly better payoff can be reached."""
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
    """The search for prompt mixtures of schedulers in one relaxation."""

    def __init__(
        self, relaxation: Relaxation, pareto: ParetoApproximation, budget: Budget, tolls: Floats | None = None
    ) -> None:
        self._relaxation, self._pareto, self._budget, self._tolls = relaxation, pareto, budget, tolls
        self._objectives = [relaxation.objectives[place] for place in relaxation.weighable]
        self._least, self._unhurried = 0.0, unhurried_steps(relaxation)

    @property
    def limit(self) -> float:
        """A policy with at most this many steps is prompt. The limit rises with the lower bound on the steps."""
        return max(tuning.PROMPT_FACTOR * self._least, self._unhurried)

    @cached_property
    def mixtures(self) -> list[Mixture]:
        """Mixtures that seem to win, the prompt ones first. If the thresholds are tight, they use optimal choices."""
        relaxation, tight = self._relaxation, self._pareto.tight
        near = self._pareto.vertices[-1] if self._pareto.vertices else None
        for may_give_up in (False, True) if relaxation.busy.any() and relaxation.has_plain_sums else ():
            timed = TimedRelaxation(
                relaxation, tight.lossless if tight else relaxation.viable, near, self._tolls, may_give_up=may_give_up
            )
            if not timed.is_hopeless and (found := list(self._search(timed))):
                return found
            self._least = 0
        return []

    @property
    def plain_mixture(self) -> Mixture:
        """The relaxation's own mixture of Pareto vertices, however slow it is."""
        pairs = zip(self._pareto.shares, self._pareto.vertices, strict=True)
        return [(float(share), Vertex(self._relaxation, v.quotient, v.policy)) for share, v in pairs if share]

    def _search(self, timed: TimedRelaxation) -> Iterator[Mixture]:
        """Minimises the steps by column generation. The multipliers are capped, so that early vertices are quick."""
        thresholds = np.array([objective.near for objective in self._objectives])
        cap, winners = Fraction(tuning.MULTIPLIER_GROWTH * max(self._unhurried, 1)), list[Vertex]()

        def slacks_of(vertex: Vertex) -> list[Fraction]:
            return list(map(Fraction, [-vertex.steps, *(vertex.point - thresholds).tolist()]))

        def best_for(weights: list[Fraction]) -> Vertex:
            vertex = timed.optimum(worths := list(map(float, weights[1:])))
            # By Lagrangian duality, no scheduler that meets the thresholds takes fewer steps than this.
            self._least = max(self._least, vertex.steps - float(worths @ (vertex.point - thresholds)))
            return vertex

        master = ColumnGeneration(slacks_of, cap=cap)
        first_weights = [Fraction(1)] + [cap] * len(thresholds)
        for vertex in master.generate(best_for, first_weights, tuning.MOST_PROMPT_VERTICES, self._budget):
            if all(o.is_met_by(np.array(value)) for o, value in zip(self._objectives, vertex.point, strict=True)):
                winners.append(vertex)
            if prompt := [winner for winner in winners if winner.steps <= self.limit]:
                yield [(1, prompt[0])]
                return
            if -master.value <= self._least * (1 + tuning.STEPS_GAP) + 1e-9:
                is_capped = cap in master.multipliers[1:]
                master.cap = cap = cap * tuning.MULTIPLIER_GROWTH
                if not is_capped or cap >= tuning.LARGEST_MULTIPLIER:
                    break
        # The limit on the steps is now one more threshold.
        limit, vertices = Fraction(max(self.limit, 1e-9)), master.vertices
        least, shares = best_mixture([[1 + steps / limit, *slacks] for steps, *slacks in master.slacks])
        if least > -1e-12:
            yield [(float(share), vertex) for share, vertex in zip(shares, vertices, strict=True) if share > 1e-12]
        if winners:
            yield [(1, min(winners, key=lambda winner: winner.steps))]


def unhurried_steps(relaxation: Relaxation) -> float:
    """The steps that always count as prompt: a little more than the shortest path that fulfils an obligation."""
    product, due = relaxation.product, relaxation.product.eager[relaxation.product.starts[0]]
    ends = [ending.states & (ending.payoff & product.eager).any(axis=1) for ending in relaxation.endings]
    done = np.any([~relaxation.busy & (due & (product.met | relaxation.achievable)).any(axis=1), *ends], axis=0)
    steps = product.graph.distances(relaxation.viable, done)[product.starts[0]]
    return tuning.DETOUR_FACTOR * float(steps) if np.isfinite(steps) else 0.0
