"""What a policy achieves, in floats."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pyglue.core.arrays import NONE, Floats, Indices, Mask, marks
from pyglue.core.graphs import LinearSystem, components, reached
from pyglue.search.bounds.acceptance import Condition
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.product import Product, Products, floats
from pyglue.search.bounds.quotient import visiting
from pyglue.tableau.facts import Truths

_FAILURE = 1e-6
_ENDLESS = 1e3


@dataclass(frozen=True)
class Estimate:
    policy: Floats
    weights: Floats
    """The policy, followed by the truth of each nested P-formula under it."""
    slacks: Floats
    met: Mask

    @property
    def wins(self) -> bool:
        return bool(self.met.all())

    @property
    def score(self) -> float:
        """0 for a winner, and the lower the further off."""
        return float(np.sum(np.clip(self.slacks[~self.met], -_ENDLESS, 0) - _FAILURE))


def scale(objective: Objective) -> float:
    return max(abs(objective.near), 1e-9) if objective.sign else 1.0


class Estimator:
    def __init__(self, products: Products, objectives: Sequence[Objective]) -> None:
        self.products, self.objectives = products, objectives
        self.inner = [Objective.of(products.problem, test) for test in products.problem.nested]
        self.cost = 1 + sum(500 + len(products.single(objective).parameter) for objective in (*self.inner, *objectives))
        """A measure of the work in one estimate."""

    def __call__(self, policy: Floats) -> Estimate:
        parameters = self.products.parameters
        weights = np.concatenate([policy, np.ones(parameters.count - parameters.moves)])
        for objective in self.inner:
            true = objective.is_met_by(self._values(objective, weights))
            weights[parameters.of_guesses(objective.literal)] = true
            weights[parameters.of_guesses(-objective.literal)] = ~true
        values = [self._initial_value(objective, weights) for objective in self.objectives]
        pairs = list(zip(self.objectives, values, strict=True))
        slacks = np.array([(value[0] - objective.near) / scale(objective) for objective, value in pairs])
        return Estimate(
            policy, weights, np.nan_to_num(slacks), np.array([o.is_met_by(v)[0] for o, v in pairs], dtype=bool)
        )

    def truths(self, estimate: Estimate) -> Truths:
        """The P-guesses that go with a winning policy. The calculus settles the other qualitative ones."""
        problem, parameters = self.products.problem, self.products.parameters
        wanted, everywhere = (
            {objective.literal for objective in self.objectives},
            np.ones(parameters.states, dtype=bool),
        )
        truths = {literal: everywhere for literal in wanted if abs(literal) not in problem.nested}
        for number, test in problem.tests.items():
            if number in problem.nested and not test.qualitative:
                truths |= {
                    literal: estimate.weights[parameters.of_guesses(literal)] > 0 for literal in (number, -number)
                }
            elif not test.qualitative and not wanted & {number, -number}:
                objective = Objective.of(problem, number)
                true = objective.is_met_by(self._initial_value(objective, estimate.weights))[0]
                truths[number if true else -number] = everywhere
        return truths

    def _initial_value(self, objective: Objective, weights: Floats) -> Floats:
        return self._values(objective, weights)[[self.products.start(objective, self.products.problem.space.initial)]]

    def _values(self, objective: Objective, weights: Floats) -> Floats:
        product = self.products.single(objective)
        graph, choices = product.graph, weights[product.parameter]
        sources, targets, flow = graph.chain(choices)
        visited = reached(sources, targets, marks(product.starts, graph.size))
        kept = visited[sources]
        sources, targets, flow = sources[kept], targets[kept], flow[kept]
        labels = components(sources, targets, graph.size)
        bottom = visited & ~marks(labels[sources[labels[sources] != labels[targets]]], graph.size)[labels]
        accepting = [states for _, states in satisfied(product, np.where(bottom, labels, NONE), 0)]
        good = bottom & np.any([product.met[:, 0], *accepting], axis=0)
        if objective.is_total:
            good &= ~np.isin(labels, labels[graph.owners(product.paying(0, objective) & (choices > 0))])
        can_fail = reached(targets, sources, bottom & ~good)
        if objective.sign:
            earning = np.bincount(graph.owner, choices * floats(product.rewards(0, objective)), graph.size)
            unknown, values = visited & ~bottom & ~can_fail, np.where(can_fail, np.inf, 0)
        else:
            unknown, values = can_fail & reached(targets, sources, good), np.where(can_fail, 0.0, 1.0)
        if unknown[product.starts].any():
            if not objective.sign:
                earning = np.bincount(sources, flow * values[targets], graph.size)
            inner, number = unknown[sources] & unknown[targets], np.cumsum(unknown) - 1
            system = LinearSystem(number[sources[inner]], number[targets[inner]], flow[inner], int(number[-1]) + 1)
            solution = system.solve(earning[unknown].astype(float))
            values[unknown] = solution if objective.sign else np.clip(solution, 1e-300, 1 - 2**-53)
        return (objective.sign or 1) * values[product.starts]


def satisfied(product: Product, component: Indices, place: int) -> Iterator[tuple[Condition, Mask]]:
    """The conditions of a path formula that some bottom components meet, each with the states of those that are new."""
    left = component != NONE
    for condition in product.conditions[place] if product.pending[left, place].any() else ():
        spoilt = np.isin(component, component[~condition.keep[product.automaton_state]])
        if (states := left & visiting(product, component, condition.visit) & ~spoilt).any():
            left = left & ~states
            yield condition, states
