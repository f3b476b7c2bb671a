"""Evaluates a policy in floats. Only a policy that seems to win here is handed to the exact checker."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyglue.core.arrays import Floats, Mask
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.product import Products, floats
from pyglue.search.steering import tuning
from pyglue.search.steering.chain import InducedChain
from pyglue.tableau.facts import Truths


@dataclass(frozen=True)
class Estimate:
    policy: Floats
    weights: Floats
    """A weight for each parameter: the policy, followed by the truth of each nested P-formula under it."""
    slacks: Floats
    """By how much each objective exceeds its threshold, in units of its `scale`."""
    met: Mask

    @property
    def wins(self) -> bool:
        return bool(self.met.all())

    @property
    def score(self) -> float:
        """A winner scores 0. Any other policy scores less, the more it misses the thresholds by."""
        return float(
            np.sum(np.clip(self.slacks[~self.met], -tuning.LARGEST_SHORTFALL, 0) - tuning.MISSED_BOUND_PENALTY)
        )


def scale(objective: Objective) -> float:
    """Rewards are compared relative to their threshold, and probabilities as they are."""
    return max(abs(objective.near), 1e-9) if objective.sign else 1.0


class Estimator:
    def __init__(self, products: Products, objectives: Sequence[Objective]) -> None:
        self.products, self.objectives = products, objectives
        self.inner = [Objective.of(products.problem, test) for test in products.problem.nested]
        sizes = [len(products.single(objective).parameter) for objective in (*self.inner, *objectives)]
        self.cost = 1 + sum(sizes) + tuning.ESTIMATE_OVERHEAD * len(sizes)
        """About how many choices of products one estimate handles."""

    def __call__(self, policy: Floats) -> Estimate:
        parameters = self.products.parameters
        weights = np.concatenate([policy, np.ones(parameters.count - parameters.moves)])
        for objective in self.inner:
            true = objective.is_met_by(self._values(objective, weights))
            weights[parameters.of_guesses(objective.literal)] = true
            weights[parameters.of_guesses(-objective.literal)] = ~true
        values = [self.initial_value(objective, weights) for objective in self.objectives]
        pairs = list(zip(self.objectives, values, strict=True))
        slacks = np.array([(value[0] - objective.near) / scale(objective) for objective, value in pairs])
        return Estimate(
            policy, weights, np.nan_to_num(slacks), np.array([o.is_met_by(v)[0] for o, v in pairs], dtype=bool)
        )

    def truths(self, estimate: Estimate) -> Truths:
        """The truth of the P-formulas under a winning policy. The calculus settles the other qualitative ones."""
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
                true = objective.is_met_by(self.initial_value(objective, estimate.weights))[0]
                truths[number if true else -number] = everywhere
        return truths

    def initial_value(self, objective: Objective, weights: Floats) -> Floats:
        return self._values(objective, weights)[[self.products.start(objective, self.products.problem.space.initial)]]

    def _values(self, objective: Objective, weights: Floats) -> Floats:
        product = self.products.single(objective)
        graph, choices = product.graph, weights[product.parameter]
        chain = InducedChain(product, choices, product.starts)
        if objective.is_average:
            rewards = graph.total(choices * floats(product.rewards(0, objective)))
            return objective.sign * chain.means(rewards)[product.starts]
        good = chain.bottom & np.any([product.met[:, 0], *(states for _, states in chain.accepting(0))], axis=0)
        if objective.is_total:
            paying = graph.owners(product.paying(0, objective) & (choices > 0))
            good &= ~np.isin(chain.component, chain.component[paying])
        can_fail = chain.can_reach(chain.bottom & ~good)
        if objective.sign:
            unknown, values = chain.visited & ~chain.bottom & ~can_fail, np.where(can_fail, np.inf, 0)
        else:
            unknown, values = can_fail & chain.can_reach(good), np.where(can_fail, 0.0, 1.0)
        if unknown[product.starts].any():
            if objective.sign:
                solution = chain.total_within(unknown, graph.total(choices * floats(product.rewards(0, objective))))
            else:
                # Graph analysis has found the probabilities of 0 and 1, so no other may be rounded to 0 or 1.
                solution = np.clip(chain.total_within(unknown, chain.expected(values)), 1e-300, 1 - 2**-53)
            values[unknown] = solution[unknown]
        return (objective.sign or 1) * values[product.starts]
