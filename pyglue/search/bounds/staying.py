"""What a run earns for the long-run averages by staying in an ending. It depends on the weights of the objectives."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq

from pyglue.core.arrays import NONE, Column, Floats, Indices, Mask, marks
from pyglue.runtime.work import Budget
from pyglue.search.bounds.averages import Components, Stay
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.quotient import Ending, Quotient, visiting


class ExactStays(NamedTuple):
    quotient: Quotient
    means: dict[int, Column[fmpq]]
    """For each average, by its place among the objectives, what each row of the quotient earns."""
    lasting: Mask
    """The choices of the product that an optimal policy may take for ever."""


class Staying:
    """Gives the ending rows of a quotient the best averages. A class may hold several components of one ending."""

    def __init__(self, quotient: Quotient, objectives: Sequence[Objective]) -> None:
        self._quotient, product = quotient, quotient.product
        self._places = [place for place, objective in enumerate(objectives) if objective.is_average]
        shared: dict[bytes, Components] = {}
        self._parts: dict[int, Components] = {}
        """The components of each ending that has any, by its number. Endings that differ only in payoff share them."""
        for number, ending in enumerate(quotient.endings):
            if ending.states.any():
                key = (ending.choices & ending.states[product.graph.owner]).tobytes()
                shared[key] = shared.get(key) or Components(
                    product, ending.states, ending.choices, objectives, self._places
                )
                self._parts[number] = shared[key]

    def best(self, weights: Floats) -> Quotient:
        stays = {part: part.best(weights) for part in dict.fromkeys(self._parts.values())}
        return self._with(stays, {part: stay.means @ weights for part, stay in stays.items()}, weights)[0]

    def best_exactly(self, weights: Sequence[Fraction], budget: Budget) -> ExactStays:
        found = {part: part.best_exactly(weights, budget) for part in dict.fromkeys(self._parts.values())}
        ranks = {
            part: np.array(one.gains).argsort(kind="stable").argsort().astype(float) for part, one in found.items()
        }
        stays = {part: one.stay for part, one in found.items()}
        quotient, component_of_row = self._with(stays, ranks, np.array(weights, dtype=float))
        lasting = marks(np.concatenate([one.tight for one in found.values()]), len(quotient.product.graph.owner))
        columns = {}
        for place in self._places:
            table, codes = [fmpq(0)], np.zeros(len(quotient.ending), dtype=np.int64)
            for number, part in self._parts.items():
                codes[quotient.ending == number] = len(table) + component_of_row[quotient.ending == number]
                table += found[part].means[place]
            columns[place] = Column(table, codes)
            quotient.earnings[:, place] = np.array([float(mean) for mean in table])[codes]
        return ExactStays(quotient, columns, lasting)

    def _with(
        self, stays: dict[Components, Stay], merits: dict[Components, Floats], weights: Floats
    ) -> tuple[Quotient, Indices]:
        """The quotient in which each ending row stays in its component of the greatest merit, and those components."""
        quotient = copy(self._quotient)
        quotient.earnings, quotient.doubt = quotient.earnings.copy(), np.zeros(len(quotient.ending))
        endings, component_of_row = list(quotient.endings), np.full(len(quotient.ending), NONE)
        for number, part in self._parts.items():
            stay, rows, classes = stays[part], np.flatnonzero(quotient.ending == number), quotient.class_of[part.states]
            order = np.lexsort([-merits[part][part.component], classes])
            first = np.flatnonzero(np.diff(classes[order], prepend=NONE))
            component_of_row[rows] = chosen = part.component[order[first]]
            quotient.earnings[rows] += stay.means[chosen]
            upper = np.maximum.reduceat(stay.upper[part.component[order]], first)
            quotient.doubt[rows] = np.maximum(upper - stay.means[chosen] @ weights, 0)
            endings[number] = self._settled(endings[number], part, stay, np.isin(part.component, chosen))
        quotient.endings = endings
        return quotient, component_of_row

    def _settled(self, ending: Ending, part: Components, stay: Stay, is_chosen: Mask) -> Ending:
        """The ending within the chosen components, with the scheduler that earns the averages."""
        product, size = self._quotient.product, self._quotient.product.graph.size
        recurrent = np.full(size, NONE)
        recurrent[part.states[stay.recurrent]] = part.component[stay.recurrent]
        gates = marks(part.states[stay.gates], size) & ~visiting(product, recurrent, ending.visit)
        earning = marks(part.choices[stay.policy], len(ending.choices))
        return replace(ending, states=marks(part.states[is_chosen], size), earning=earning, gates=gates)
