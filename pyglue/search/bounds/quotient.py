"""The quotient of a product by its end components that cost nothing to stay in.

Each such component becomes one class, and staying in it for ever becomes a choice that ends the run. No scheduler can
then loop for free, so the Bellman equations have one solution.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product as combinations
from math import prod

import numpy as np

from pyglue.core.arrays import NONE, Floats, Indices, Mask, entries, marks, offsets
from pyglue.core.graphs import Graph, Layer, components
from pyglue.search.bounds.acceptance import Condition
from pyglue.search.bounds.product import Product

_MOST_COMBINATIONS = 64  # Beyond this many combinations of acceptance conditions, `endings` approximates.
_FEWEST_LAYERS = 20
"""Backward induction needs more automaton states than this, and more than this many classes for each of them."""
_MANY_CLASSES, _WIDE_LAYER = 30_000, 100
"""It also pays with this many classes, if the mean layer is this wide."""


@dataclass(frozen=True)
class Ending:
    """End components that a run can stay in for ever, which decides its path formulas."""

    states: Mask
    choices: Mask
    """A run that takes each of these choices infinitely often earns the payoff."""
    payoff: Mask
    """For each state and path formula: whether it may hold. No policy does better."""
    visit: tuple[tuple[str, Mask], ...] = ()
    """Visiting each of these sets of automaton states again and again also earns the payoff."""
    is_exact: bool = True
    """If not, the payoff assumes that conditions can be met together which perhaps cannot."""
    earning: Mask | None = None
    """If there are long-run averages, the one choice in each state that is best for their weighted sum."""
    gates: Mask | None = None
    """A recurrent state of each component in which those choices alone would miss a set of `visit`."""


def visiting(product: Product, component: Indices, wanted: Sequence[tuple[str, Mask]]) -> Mask:
    """The states of the components that have a state of each wanted kind of automaton state."""
    states: Mask = component != NONE
    for _, kind in wanted:
        states = states & np.isin(component, component[states & kind[product.automaton_state]])
    return states


def endings(product: Product, component: Indices, inside: Mask) -> list[Ending]:
    """The endings within the given maximal end components."""
    graph, anywhere = product.graph, component != NONE
    narrowed: dict[bytes, tuple[Indices, Mask]] = {}

    def meeting(wanted: Sequence[Condition]) -> tuple[Mask, Mask]:
        keep = np.all([condition.keep for condition in wanted], axis=0)
        if keep.tobytes() not in narrowed:
            kept = inside & graph.staying_in(keep[product.automaton_state])
            narrowed[keep.tobytes()] = (
                (component, inside) if np.array_equal(kept, inside) else graph.end_components(kept)
            )
        parts, choices = narrowed[keep.tobytes()]
        states = visiting(product, parts, [kind for condition in wanted for kind in condition.visit])
        return states, choices & states[graph.owner]

    if not product.pending[anywhere].any():
        return [Ending(anywhere, inside, product.met)]
    options = [[c for c in conditions if meeting([c])[0].any()] for conditions in product.conditions]
    if prod(len(conditions) + 1 for conditions in options) > _MOST_COMBINATIONS * (64 if product.is_exact else 1):
        # There are too many combinations. Assuming that all conditions can be met together keeps the bound sound.
        payoff = product.met.copy()
        for place, conditions in enumerate(options):
            for condition in conditions:
                payoff[:, place] |= np.isin(component, component[meeting([condition])[0]])
        return [Ending(anywhere, inside, payoff, is_exact=False)]
    found = [Ending(anywhere, inside, product.met)]
    for combination in combinations(*([None, *conditions] for conditions in options)):
        if wanted := [condition for condition in combination if condition]:
            states, choices = meeting(wanted)
            if states.any():
                payoff = product.met | np.array([condition is not None for condition in combination])
                found.append(Ending(states, choices, payoff, tuple(kind for one in wanted for kind in one.visit)))
    return found


class Quotient:
    """An MDP over classes. Its choices are called rows: a product choice that is not collapsed, or an ending."""

    def __init__(
        self,
        product: Product,
        viable: Mask,
        collapsed: tuple[Indices, Mask],
        endings: Sequence[Ending],
        rewards: Floats,
    ) -> None:
        """`rewards` has a column for each objective. A column of NaN stands for the probability of its path."""
        graph, (component, self.inside) = product.graph, collapsed
        self.product, self.endings = product, endings
        states = np.flatnonzero(graph.owners(viable))
        self.class_of: Indices = np.full(graph.size, NONE, dtype=np.int32)
        groups = np.where(component == NONE, graph.size + np.arange(graph.size), component)[states]
        self.class_of[states] = np.unique(groups, return_inverse=True)[1]
        self.start = int(self.class_of[product.starts[0]])
        leaving = np.flatnonzero(viable & ~self.inside)
        is_probability = np.isnan(rewards[0])
        owners, earnings = [self.class_of[graph.owner[leaving]]], [np.nan_to_num(rewards[leaving])]
        for ending in endings:
            members = np.flatnonzero(ending.states)
            classes, first = np.unique(self.class_of[members], return_index=True)
            owners.append(classes)
            earnings.append((ending.payoff[members[first]] & is_probability).astype(float))
        order = np.argsort(owner := np.concatenate(owners), kind="stable")
        self.earnings: Floats = np.concatenate(earnings)[order]
        self.doubt: Floats | float = 0.0
        """For each row, by how much its true weighted earning may exceed the one in `earnings`."""
        self.ending: Indices = np.repeat(np.arange(NONE, len(endings)), [len(part) for part in owners])[order]
        """For each row its place among the endings, or NONE."""
        self.choice: Indices = np.concatenate([leaving, np.full(len(order) - len(leaving), NONE)])[order]
        """For each row its choice in the product, or NONE."""
        self.edge = entries(graph.first_edge, self.choice[self.choice != NONE])[0]
        """For each edge its place in the product."""
        first_edge = offsets(np.where(self.choice == NONE, 0, np.diff(graph.first_edge)[self.choice]))
        targets = self.class_of[graph.target[self.edge]]
        self.graph = Graph(offsets(np.bincount(owner)), first_edge, targets, graph.probability[self.edge])

    @property
    def is_countdown(self) -> bool:
        return _FEWEST_LAYERS < len(self.product.automaton.states) < self.graph.size / _FEWEST_LAYERS

    @cached_property
    def layers(self) -> list[Layer] | None:
        """The layers of a large acyclic quotient, such as a long step bound gives. One pass backwards solves it."""
        graph = self.graph
        if self.is_countdown:
            return graph.layers()
        if graph.size <= _MANY_CLASSES or np.bincount(components(graph.source, graph.target, graph.size)).max() > 1:
            return None
        return graph.layers(graph.size // _WIDE_LAYER)

    def scheduler(self, policy: Indices, detour: float = 0) -> Floats:
        """The probabilities of the product's choices that follow one row in each class."""
        return self.realise(marks(policy, len(self.choice)).astype(float), detour)

    def realise(self, rows: Floats, detour: float = 0) -> Floats:
        """Weights for the product's choices that follow the given weights of the rows.

        In an ending with a best average, each other choice gets the weight `detour`.
        """
        graph, used = self.product.graph, np.flatnonzero(rows)
        weights = np.zeros(len(graph.owner))
        leaving = used[self.choice[used] != NONE]
        weights[self.choice[leaving]] = rows[leaving]
        for number, ending in enumerate(self.endings):
            classes = marks(self.graph.owner[used[self.ending[used] == number]], self.graph.size)
            staying = ending.choices & (ending.states & classes[self.class_of])[graph.owner]
            weights[staying] = 1 if ending.earning is None else np.maximum(ending.earning[staying], detour)
        settled = graph.owners(weights > 0)
        towards = graph.attractor(self.inside & ~settled[graph.owner], settled)
        weights[towards[towards != NONE]] = 1
        total = graph.total(weights)[graph.owner]
        return weights / np.where(total > 0, total, 1)
