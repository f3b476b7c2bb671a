"""Policy iteration on a quotient: in floats, with a verified upper bound, and in rationals."""

from bisect import bisect_right
from collections.abc import Callable, Sequence

import numpy as np
from flint import fmpq

from pyglue.checker.systems import System, objects
from pyglue.core.arrays import NONE, Column, Floats, Indices, Mask, entries, indices, marks
from pyglue.core.graphs import Graph, Layer, LinearSystem
from pyglue.programs.linear import to_fmpq
from pyglue.runtime.work import UNLIMITED, Budget, charge_exact
from pyglue.search.bounds.quotient import Quotient

_MOST_ROUNDS = 200  # Policy iteration in floats stops after this many rounds.
RELATIVE_GAIN = 1e-12  # A choice is changed only if that improves its value by this fraction.
_SAMPLE = 8
"""When work is counted, the size of a layer's fractions is estimated from this many of them."""
_UNDERFLOW = 1e-280  # This covers the numbers that are too small for floats.
_MANY_STEPS = 10_000  # Over more steps the bonus adds up to much of the default gap, so a smaller one is tried.
BONUS = 2.0**-36  # `certify` adds this to each step, relative to the largest value, as room for rounding.


def system_of(graph: Graph, policy: Indices) -> LinearSystem:
    return LinearSystem(*graph.chain(marks(policy, len(graph.owner)).astype(float)), graph.size)


def first_policy(quotient: Quotient, earning: Floats) -> Indices:
    """A first policy, as a row for each class. It reaches an ending almost surely, and the best one if it can."""
    graph, ending = quotient.graph, quotient.ending != NONE
    if quotient.layers:
        return graph.first_choice[:-1]
    policy = stopping = graph.best(np.where(ending, earning, -np.inf))
    undecided = np.ones(graph.size, dtype=bool)
    for goal in (graph.owners(ending & (earning >= earning[ending].max())), graph.owners(ending)):
        towards = graph.attractor(~ending & undecided[graph.owner], goal | ~undecided)
        policy = np.where(towards != NONE, towards, np.where(goal & undecided, stopping, policy))
        undecided &= (towards == NONE) & ~goal
    return policy


def improve(
    quotient: Quotient,
    earning: Floats,
    policy: Indices,
    *,
    least_gain: float = 0,
    enough: float = np.inf,
    relatively: bool = False,
) -> tuple[Indices, Floats, Callable[[Floats], Floats]]:
    """Policy iteration in floats. It stops early once the start earns more than `enough`.

    It returns the policy, its values, and a function that evaluates other earnings under that policy. With
    `relatively`, a gain in a tiny value counts as much as one in a large value.
    """
    graph, floor = quotient.graph, _UNDERFLOW if relatively else 1e-18
    if quotient.layers:
        return _backward_induction(quotient.layers, earning, graph.size)
    values = (system := system_of(graph, policy)).solve(earning[policy])
    for number in range(1, _MOST_ROUNDS + 1):
        if not np.isfinite(values).all() or values[quotient.start] > enough:
            break
        worth, tolerance = earning + graph.expected(values), least_gain or RELATIVE_GAIN * np.abs(values) + floor
        if not (graph.greatest(worth) > worth[policy] + tolerance).any():
            break
        # Along a long chain of gains just below the tolerance, each round would otherwise change only one state.
        tolerance = tolerance / number
        better = _greedy(graph, worth, policy, tolerance)
        # Sweeps of value iteration are much cheaper than the linear solves that they save.
        for _ in range(8 if graph.size < 10_000 else 24):
            worth = earning + graph.expected(graph.greatest(worth))
        better = _greedy(graph, worth, better, tolerance)
        improved = (next_system := system_of(graph, better)).solve(earning[better])
        if not ((improved - values) / (tolerance if relatively else 1)).sum() > 0:
            break
        policy, values, system = better, improved, next_system
    return policy, values, system.solve


def _backward_induction(
    layers: Sequence[Layer], earning: Floats, size: int
) -> tuple[Indices, Floats, Callable[[Floats], Floats]]:
    policy, values, chosen = np.zeros(size, dtype=np.int64), np.zeros(size), []
    for states, choices, graph in layers:
        chosen.append(graph.best(worth := earning[choices] + graph.expected(values)))
        policy[states], values[states] = choices[chosen[-1]], worth[chosen[-1]]

    def evaluate(constants: Floats) -> Floats:
        totals = constants.T.astype(float, order="C")
        for column in np.atleast_2d(totals):
            for (states, _, graph), best in zip(layers, chosen, strict=True):
                column[states] += graph.expected(column)[best]
        return totals.T

    return policy, values, evaluate


def _evaluation(quotient: Quotient, policy: Indices) -> Callable[[Floats], Floats]:
    """A function from what each class earns under a policy to the policy's values."""
    if not quotient.layers:
        return system_of(quotient.graph, policy).solve
    only_the_policy = np.where(marks(policy, len(quotient.choice)), 0, -np.inf)
    return _backward_induction(quotient.layers, only_the_policy, quotient.graph.size)[2]


def _greedy(graph: Graph, worth: Floats, policy: Indices, tolerance: Floats | float) -> Indices:
    best = graph.best(worth)
    return np.where(worth[best] > worth[policy] + tolerance, best, policy)


def rounding_error(graph: Graph, further_terms: int, scale: float) -> float:
    """A strict bound on the rounding error in the value of one choice, including that of its inputs."""
    return (int(np.diff(graph.first_edge).max()) + further_terms + 8) * 2.0**-51 * scale


def certify(quotient: Quotient, weights: Floats, policy: Indices, values: Floats) -> tuple[Floats, float] | None:
    """A value for each class that no policy beats, and the margin that covers rounding; None if floats fail.

    A small bonus on each step makes every Bellman inequality hold with room to spare, and then checking
    them in floats proves them.
    """
    graph, earning = quotient.graph, quotient.earnings @ weights + quotient.doubt
    if not (np.isfinite(values).all() and np.isfinite(earning).all()):
        return None
    largest_earning = float((np.abs(quotient.earnings) @ weights + quotient.doubt).max())
    scale = max(1, np.abs(values).max(), largest_earning)

    def with_bonus(bonus: float) -> tuple[Floats, float] | None:
        _, upper, _ = improve(quotient, earning + bonus, policy, least_gain=bonus / 2)
        margin = rounding_error(quotient.product.graph, len(weights), 1 + largest_earning + np.abs(upper).max())
        holds = np.isfinite(upper).all() and np.all(earning + graph.expected(upper) + margin <= upper[graph.owner])
        return (upper, margin) if holds else None

    usual, least = BONUS * scale, 8 * rounding_error(quotient.product.graph, len(weights), scale)
    bound = with_bonus(usual)
    if bound and least < usual and (bound[0] - values).max() > _MANY_STEPS * usual:
        return with_bonus(least) or bound
    return bound


def earned(quotient: Quotient, earning: Floats, policy: Indices, values: Floats) -> Floats | None:
    """For each class a value that the policy earns at least for a lone objective; None if floats fail.

    A small toll on each step makes the policy's Bellman inequalities strict. As no cycle earns, they also prove that
    it reaches an ending. The first toll is relative to each value, so a small probability keeps its digits.
    """
    if not np.isfinite(values).all():
        return None
    graph, solve = quotient.graph, _evaluation(quotient, policy)
    least = _margins(graph, earning, values)[policy]
    for toll in (4 * least, 16 * least.max()):
        if np.isfinite(lower := solve(earning[policy] - toll)).all():
            worth = earning + graph.expected(lower) - _margins(graph, earning, lower)
            if np.all(lower < worth[policy]):
                return lower
    return None


def relative_bounds(quotient: Quotient, earning: Floats, policy: Indices) -> tuple[Floats, Floats] | None:
    """A lower and an upper bound on each class's optimum, which keep the digits of tiny values; None if floats fail.

    The upper bound is verified as in `certify`, but each step's bonus is in proportion to the value there.
    """
    graph = quotient.graph
    policy, values, _ = improve(quotient, earning, policy, relatively=True)
    if (lower := earned(quotient, earning, policy, values)) is None:
        return None
    bonus = 4 * (RELATIVE_GAIN * np.abs(values) + _UNDERFLOW * (1 + np.abs(values).max()))
    upper = improve(quotient, earning + bonus[graph.owner], policy, relatively=True)[1]
    if not np.isfinite(upper).all():
        return None
    worth = earning + graph.expected(upper) + _margins(graph, earning, upper)
    return (lower, upper) if np.all(worth <= upper[graph.owner]) else None


def _margins(graph: Graph, earning: Floats, values: Floats) -> Floats:
    """For each row a strict bound on the rounding error of comparing its value with that of its class."""
    sizes = np.abs(earning) + np.abs(values)[graph.owner] + graph.expected(np.abs(values))
    return np.asarray(rounding_error(graph, 1, 1) * sizes + _UNDERFLOW * (1 + np.abs(values).max()))


class ExactQuotient:
    def __init__(self, quotient: Quotient) -> None:
        self._quotient, probabilities = quotient, quotient.product.probabilities
        self._probabilities = Column(list(map(to_fmpq, probabilities.table)), probabilities.codes[quotient.edge])

    def values(self, earning: Column[fmpq], policy: Indices) -> Column[fmpq]:
        """The values of a policy. In an acyclic quotient, only those of the classes that it reaches are computed."""
        if self._quotient.layers:
            return self._backwards(earning, marks(policy, len(self._quotient.choice)), UNLIMITED)[0]
        return self._rows(earning).take(policy).solution(if_cheap=False)

    def improve(
        self,
        earning: Column[fmpq],
        near: Floats,
        start: tuple[Indices, Floats],
        scale: float,
        budget: Budget,
        *,
        if_cheap: bool = False,
    ) -> tuple[Indices, Column[fmpq], Mask]:
        """An optimal policy, its values, and the rows that lose nothing against them.

        `near` holds the earnings in floats. They are sums of parts whose sizes add up to at most `scale`. `start` is a
        first policy with its values in floats. With `if_cheap`, equations that would take long raise `Unable`.
        """
        policy, rounded = start
        graph, ending = self._quotient.graph, self._quotient.ending != NONE
        if layers := self._quotient.layers:
            # Each layer adds one rounding error, so a row that falls short by more than all of them loses.
            rounded = _backward_induction(layers, near, graph.size)[1]
            margin = rounding_error(graph, self._quotient.earnings.shape[1], 1 + scale + np.abs(rounded).max())
            close = near + graph.expected(rounded) + 2 * (len(layers) + 1) * margin >= rounded[graph.owner]
            values, lossless = self._backwards(earning, close, budget if if_cheap else UNLIMITED)
            return graph.best(2.0 * lossless + marks(policy, len(ending))), values, lossless
        if np.isinf(graph.distances(used := marks(policy, len(ending)), graph.owners(used & ending))).any():
            # Rounding has led the floats into a cycle that never ends.
            policy = first_policy(self._quotient, np.zeros(len(ending)))
        while True:
            budget.check()
            values = self._rows(earning).take(policy).solution(if_cheap, rounded if policy is start[0] else None)
            rounded, lossless = values.floats, marks(policy, len(ending))
            margin = rounding_error(graph, self._quotient.earnings.shape[1], 1 + scale + np.abs(rounded).max())
            with np.errstate(invalid="ignore"):
                rows = np.flatnonzero(~lossless & ~(near + graph.expected(rounded) + margin < rounded[graph.owner]))
            gains = self._rows(earning).take(rows).excess(values, graph.owner[rows])
            lossless[rows] = np.array([gain == 0 for gain in gains.table], dtype=bool)[gains.codes]
            if not (positive := sorted({gain for gain in gains.table if gain > 0})):
                return policy, values, lossless
            ranks = marks(policy, len(ending)) / 2
            ranks[rows] = indices(bisect_right(positive, gain) for gain in gains.table)[gains.codes]
            policy = graph.best(ranks)

    def _rows(self, earning: Column[fmpq]) -> System:
        return System(self._quotient.graph.first_edge, self._quotient.graph.target, self._probabilities, earning)

    def _backwards(self, earning: Column[fmpq], allowed: Mask, budget: Budget) -> tuple[Column[fmpq], Mask]:
        """Backward induction over the allowed rows: the best values, and the rows that attain them.

        It skips the classes that no start of the product reaches by those rows.
        """
        quotient, graph = self._quotient, self._quotient.graph
        starts = quotient.class_of[quotient.product.starts]
        allowed = allowed & graph.reachable(allowed, marks(starts[starts != NONE], graph.size))[graph.owner]
        values, best = np.full(graph.size, fmpq(0), dtype=object), np.zeros_like(allowed)
        table, amounts = np.array(self._probabilities.table, dtype=object), objects(earning)
        for _, choices, _ in quotient.layers or ():
            budget.check()
            edges, first = entries(graph.first_edge, rows := choices[allowed[choices]])
            worth, goes_on, owner = amounts[rows], np.diff(first) > 0, graph.owner[rows]
            terms = table[self._probabilities.codes[edges]] * values[graph.target[edges]]
            worth[goes_on] += np.add.reduceat(terms, first[:-1][goes_on])
            starts = np.flatnonzero(np.diff(owner, prepend=NONE))
            values[owner[starts]] = np.maximum.reduceat(worth, starts)
            best[rows] = worth == values[owner]
            charge_exact(len(edges), max((value.height_bits() for value in worth[:_SAMPLE]), default=0))
        return Column(values.tolist(), np.arange(graph.size)), best
