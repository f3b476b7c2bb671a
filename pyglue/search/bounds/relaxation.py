"""The relaxation: what a scheduler with unbounded memory can achieve with the parameters that are allowed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from math import ceil
from typing import TypeVar

import numpy as np
from flint import fmpq

from pyglue.checker.systems import objects
from pyglue.core.arrays import NONE, Column, Floats, Indices, Mask, marks, partition
from pyglue.core.digraph import reached
from pyglue.programs.linear import to_fmpq, to_fraction
from pyglue.runtime.work import Budget
from pyglue.search.bounds.averages import Components
from pyglue.search.bounds.cycles import Cycle, paying_cycle, paying_cycle_exactly
from pyglue.search.bounds.iteration import ExactQuotient, certify, earned, first_policy, improve
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.product import Product, floats
from pyglue.search.bounds.quotient import Quotient, endings
from pyglue.search.bounds.staying import ExactStays, Staying

Weights = tuple[Fraction, ...]
"""There is one weight for each objective, and none is negative."""
Vertex = TypeVar("Vertex", bound="Optimum")
SURCHARGE = Fraction(1, 10**8)
"""Where a cycle earns, floats weigh each cost by this fraction more. Exact optima have no surcharge."""
_MANY_STEPS = 2**20  # A vertex that stands for a paying cycle takes at least this many steps on it.


class Relaxation:
    """The product as an MDP. Its `viable` choices are those that keep all bounds of probability 1 achievable."""

    def __init__(
        self,
        product: Product,
        objectives: Sequence[Objective],
        choices: Mask,
        required: Mask | None = None,
        most: Floats | None = None,
        lasting: Mask | None = None,
    ) -> None:
        """A state in which a `required` choice is not viable has to be avoided.

        `most` is the greatest probability of each choice, if that is limited. Only the `lasting` choices may be taken
        for ever.
        """
        self._required, self._most = required, most
        self.product, self.objectives, self.choices = product, objectives, choices
        self._sure = [place for place, objective in enumerate(objectives) if objective.sure]
        graph = product.graph
        # A total reward is finite only if the run ends up where it earns nothing.
        costly = [product.paying(place, objectives[place]) for place in self._sure if objectives[place].is_total]
        self._costly = np.any([np.zeros_like(choices), *costly], axis=0)
        self.lasting = ~self._costly if lasting is None else ~self._costly & lasting
        while True:
            self._components = ends_in = self._end_components(choices)
            if (ends_in[1] & ~self.lasting).any():
                ends_in = self._end_components(choices & self.lasting)
            every = endings(product, *ends_in)
            self.endings = [replace(s, states=s.states & s.payoff[:, self._sure].all(axis=1)) for s in every]
            unconstrained = not self._sure and graph.owners(choices).all()
            ends = np.any([ending.states for ending in self.endings], axis=0)
            self.viable = choices if unconstrained else graph.almost_sure(choices, ends)
            if (
                required is None
                or not (self.viable & (avoided := graph.owners(required & ~self.viable)[graph.owner])).any()
            ):
                break
            choices = self.viable & ~avoided
        self.inside = self._components[1]
        """The choices of the end components."""
        self.viable_states = graph.owners(self.viable)
        self.has_averages = any(objective.is_average for objective in objectives)
        self.rewards: Floats = np.zeros((len(choices), len(objectives)))
        """What each choice earns for each objective. That is NaN for a probability, and 0 for an average."""
        for place, one in enumerate(objectives):
            if not one.is_average:
                self.rewards[:, place] = one.sign * floats(product.rewards(place, one)) if one.sign else np.nan
        self._latest: Indices | None = None
        self._optima: list[Optimum] = []
        self._exact_optima: list[ExactOptimum] = []

    @property
    def hopeless(self) -> bool:
        return not self.viable_states[self.product.starts[0]]

    @cached_property
    def weighable(self) -> list[int]:
        """The indices of the objectives in weighted sums: all but bounds of probability 1 and unbounded rewards."""
        ends = np.any([ending.states for ending in self.endings], axis=0) & self.viable_states
        # Boxes and bounties cannot follow a cycle that earns, so it counts only with any memory.
        circled = self._collapsed[1] if self.product.is_exact else self.inside & self.viable
        return [
            place
            for place, objective in enumerate(self.objectives)
            if (
                (objective.is_total or self.product.met[ends, place].all())
                and not self.product.paying(place, objective)[circled].any()
                if objective.sign > 0 and not objective.is_average
                else objective.sign or not objective.sure
            )
        ]

    @cached_property
    def cycles(self) -> Components | None:
        """The end components, if a weighable total can be earned in them. Going round then costs another total."""
        circled, objectives = self.inside & self.viable, self.objectives
        totals = [place for place in self.weighable if objectives[place].sign and not objectives[place].is_average]
        if not (self.rewards[circled][:, totals] > 0).any():
            return None
        return Components(self.product, self.product.graph.owners(circled), circled, objectives, totals)

    @property
    def has_plain_sums(self) -> bool:
        """Whether the quotient alone, with its fixed earnings, gives the optimum for all weights."""
        return not self.has_averages and not self.cycles

    @cached_property
    def achievable(self) -> Mask:
        """For each state and objective: whether it is pending, and some scheduler may yet meet it."""
        graph, edges = self.product.graph, self.viable[self.product.graph.edge_choice]
        paid = np.any([ending.states[:, None] & ending.payoff for ending in self.endings], axis=0)
        hopeful = [reached(graph.target[edges], graph.source[edges], states) for states in paid.T]
        return np.column_stack(hopeful) & self.product.pending

    @cached_property
    def busy(self) -> Mask:
        """The states with an obligation that can still be fulfilled, but not by waiting. Only their steps count."""
        return np.asarray((self.achievable & self.product.eager).any(axis=1))

    def reasons_for_hopelessness(self) -> Indices:
        """The barred parameters because of which the first start has no viable choice."""
        graph = self.product.graph
        doomed = ~self.viable_states[graph.owner]
        seen = graph.reachable(self.choices & doomed, marks(self.product.starts[:1], graph.size))
        return np.unique(self.product.parameter[~self.choices & doomed & seen[graph.owner]])

    def optimum(self, weights: Weights, enough: float = np.inf) -> "Optimum":
        """Maximises a weighted sum, but stops once it exceeds `enough`.

        Its upper bound is verified for the weights in the result, which are floats and may have a surcharge.
        """
        # A cycle that just breaks even would leave no room for rounding, so costs weigh a little more.
        factors = [1 + SURCHARGE if self.cycles and objective.sign < 0 else 1 for objective in self.objectives]
        weights = tuple(Fraction(float(weight * factor)) for weight, factor in zip(weights, factors, strict=True))
        if self.cycles and (cycle := paying_cycle(self.cycles, np.array(weights, dtype=float))):
            return self._circling(cycle, weights, self._optima or [self.optimum(self._costs_alone)])
        quotient = self._staying.best(np.array(weights, dtype=float)) if self.has_averages else self.quotient
        earning = quotient.earnings @ np.array(weights, dtype=float)
        start = first_policy(quotient, earning) if self._latest is None else self._latest
        self._latest, values, solve = improve(quotient, earning, start, enough=enough)
        achieved = np.nan_to_num(solve(quotient.earnings[self._latest])[quotient.start], posinf=0, neginf=0)
        optimum = Optimum(self, weights, quotient, self._latest, values, tuple(map(Fraction, achieved.tolist())))
        if self.cycles:
            self._optima.append(optimum)
        return optimum

    def exact_optimum(self, weights: Weights, budget: Budget) -> "ExactOptimum":
        if self.cycles and (cycle := paying_cycle_exactly(self.cycles, weights, budget)):
            known = self._exact_optima or [self.exact_optimum(self._costs_alone, budget)]
            return self._circling(cycle, weights, known)
        near = self.optimum(weights)
        stays = self._exact_stays(weights, budget)
        quotient, exact = stays.quotient, self._exact
        parts = {place: self._exact_earning(place, stays) for place in self.weighable}

        examples, codes = partition((part.codes for part in parts.values()), len(quotient.choice))
        amounts = sum(objects(part.take(examples)) * to_fmpq(weights[place]) for place, part in parts.items())
        earning, rounded = Column(list(np.asarray(amounts)), codes), quotient.earnings @ np.array(weights, dtype=float)
        start = near.policy, near.values
        policy, values, lossless = exact.improve(earning, rounded, start, float(sum(weights)), budget)
        # The heaviest objective's value follows from the weighted sum, which saves one linear solve.
        heaviest = max(parts, key=weights.__getitem__)
        point = [Fraction(0)] * len(weights)
        for place in parts.keys() - {heaviest}:
            point[place] = to_fraction(exact.values(parts[place], policy)[quotient.start])
        point[heaviest] = (to_fraction(values[quotient.start]) - weighted(weights, point)) / weights[heaviest]
        choices = quotient.inside | marks(quotient.choice[lossless & (quotient.choice != NONE)], len(self.choices))
        optimum = ExactOptimum(self, weights, quotient, policy, near.values, tuple(point), choices, stays.lasting)
        if self.cycles:
            self._exact_optima.append(optimum)
        return optimum

    def exact_values(self, budget: Budget, *, if_cheap: bool = False) -> list[Fraction | float]:
        """The optimum of a lone objective from each start, and infinity for a start that has no viable choice.

        With `if_cheap`, equations that would take long raise `Unable`.
        """
        if not self.viable_states[self.product.starts].any():
            return [np.inf] * len(self.product.starts)
        near, stays = self.lone_optimum, self._exact_stays((Fraction(1),), budget)
        quotient, earning, start = stays.quotient, self._exact_earning(0, stays), (near.policy, near.values)
        values = self._exact.improve(earning, quotient.earnings[:, 0], start, 1, budget, if_cheap=if_cheap)[1]
        classes = quotient.class_of[self.product.starts].tolist()
        return [np.inf if own == NONE else to_fraction(values[own]) for own in classes]

    @cached_property
    def lone_optimum(self) -> "Optimum":
        return self.optimum((Fraction(1),))

    @property
    def _costs_alone(self) -> Weights:
        """Weights under which no cycle pays."""
        return tuple(Fraction(place in self.weighable and one.sign < 0) for place, one in enumerate(self.objectives))

    def _circling(self, cycle: Cycle, weights: Weights, known: Sequence[Vertex]) -> Vertex:
        """The values of the best known scheduler with very many steps on the cycle added. They bound nothing."""
        base = max(known, key=lambda optimum: weighted(weights, optimum.point))
        steps = _MANY_STEPS * ceil(1 + max(abs(objective.threshold) for objective in self.objectives))
        point = tuple(value + steps * mean for value, mean in zip(base.point, cycle.means, strict=True))
        return replace(base, weights=weights, point=point, cycle=cycle.choices)

    def _end_components(self, choices: Mask) -> tuple[Indices, Mask]:
        """The end components, without the states in which a box forces some probability onto a choice that leaves."""
        graph = self.product.graph
        while True:
            component, inside = graph.end_components(choices)
            if self._most is None or self._required is None:
                return component, inside
            leaking = (graph.total(self._most * inside) < 1) | graph.owners(self._required & ~inside)
            if not (leaking[graph.owner] & inside).any():
                return component, inside
            choices = inside & ~leaking[graph.owner]

    def _exact_stays(self, weights: Weights, budget: Budget) -> ExactStays:
        if self.has_averages:
            return self._staying.best_exactly(weights, budget)
        return ExactStays(self.quotient, {}, self.lasting)

    def _exact_earning(self, place: int, stays: ExactStays) -> Column[fmpq]:
        quotient = self.quotient
        if (objective := self.objectives[place]).is_average:
            amounts, codes = list(stays.means[place].table), stays.means[place].codes
        elif objective.sign:
            rewards = self.product.rewards(place, objective)
            amounts = [objective.sign * to_fmpq(amount) for amount in rewards.table]
            codes = np.where(quotient.choice == NONE, NONE, rewards.codes[quotient.choice])
        else:
            amounts, codes = [fmpq(1)], np.where(quotient.earnings[:, place], 0, NONE)
        return Column([*amounts, fmpq(0)], np.where(codes == NONE, len(amounts), codes))

    @cached_property
    def _staying(self) -> Staying:
        return Staying(self.quotient, self.objectives)

    @cached_property
    def _exact(self) -> ExactQuotient:
        return ExactQuotient(self.quotient)

    @cached_property
    def _collapsed(self) -> tuple[Indices, Mask]:
        """The end components that cost nothing to stay in."""
        component, inside = self._components
        free = inside & self.viable & ~(self.rewards < 0).any(axis=1) & ~self._costly
        return (component, free) if np.array_equal(free, inside & self.viable) else self._end_components(free)

    @cached_property
    def quotient(self) -> Quotient:
        return Quotient(self.product, self.viable, self._collapsed, self.endings, self.rewards)


def weighted(weights: Weights, values: Sequence[Fraction]) -> Fraction:
    return sum((weight * value for weight, value in zip(weights, values, strict=True)), Fraction(0))


@dataclass(eq=False)
class Optimum:
    """A best scheduler for one weighted sum of the objectives, as far as floats can tell."""

    relaxation: Relaxation
    weights: Weights
    quotient: Quotient
    policy: Indices
    values: Floats
    point: tuple[Fraction, ...]
    """The scheduler's value for each objective, from the first start."""
    cycle: Indices | None = field(default=None, kw_only=True)
    """If the weights make a cycle pay, its choices. Then no scheduler is best, and this one proves nothing."""

    @property
    def estimates(self) -> Floats:
        """The weighted value from each start."""
        return self._by_state(self.values)[self.relaxation.product.starts]

    @cached_property
    def choice_weights(self) -> Floats:
        return self.quotient.scheduler(self.policy)

    @cached_property
    def upper(self) -> Floats:
        """For each state of the product a weighted value that no scheduler beats, rounding included."""
        return self._by_state(self._certificate[0])

    @cached_property
    def lower(self) -> Floats:
        """For each state of the product a value of a lone objective that this scheduler earns, rounding included."""
        lower = earned(self.quotient, self.quotient.earnings[:, 0], self.policy, self.values)
        return self._by_state(np.full(len(self.values), -np.inf) if lower is None else lower)

    @property
    def needed(self) -> Fraction:
        """The weighted value of a scheduler that just meets every threshold."""
        return weighted(self.weights, [objective.threshold for objective in self.relaxation.objectives])

    @cached_property
    def surplus(self) -> Fraction:
        """By how much its weighted value exceeds what is needed. This is a proof only for an `ExactOptimum`."""
        return weighted(self.weights, self.point) - self.needed

    def falls_short(self) -> bool:
        """Whether it is proved that no scheduler gets what is needed from the first start."""
        start = self.relaxation.product.starts[0]
        return bool(self.estimates[0].item() < self.needed and self.upper[start].item() < self.needed)

    def reasons(self, start: int) -> Indices:
        """The barred parameters that `upper` rests on at one state. It stays valid if others are allowed."""
        relaxation, upper = self.relaxation, self.upper
        graph = relaxation.product.graph
        rewards = np.nan_to_num(relaxation.rewards)
        weights = np.array(self.weights, dtype=float)
        worth = rewards @ weights + graph.expected(upper)
        margin = self._certificate[1] * (1 + np.abs(rewards) @ weights)
        harmless = ~relaxation.choices & relaxation.viable_states[graph.owner] & (worth + margin <= upper[graph.owner])
        # No parameter can raise a probability that is already bounded by 1.
        cap = np.inf if any(objective.sign for objective in relaxation.objectives) else float(sum(self.weights)) + 1e-14
        live = (upper < cap)[graph.owner]
        seen = graph.reachable((relaxation.choices | harmless) & live, marks(np.array([start]), graph.size))
        return np.unique(relaxation.product.parameter[~relaxation.choices & ~harmless & live & seen[graph.owner]])

    @cached_property
    def _certificate(self) -> tuple[Floats, float]:
        weights = np.array(self.weights, dtype=float)
        certificate = certify(self.quotient, weights, self.policy, self.values) if self.cycle is None else None
        return certificate or (np.full(len(self.values), np.inf), 0.0)

    def _by_state(self, values: Floats) -> Floats:
        return np.where(self.quotient.class_of == NONE, -np.inf, values[self.quotient.class_of])


@dataclass(eq=False)
class ExactOptimum(Optimum):
    lossless: Mask
    """The choices that an optimal scheduler may use in a state that it reaches."""
    lasting: Mask
    """Those that it may take for ever. With finite memory, any other would lower an average."""
