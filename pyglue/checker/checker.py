"""Exact PCTL* model checking of the Markov chain that a policy induces."""

import gc
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from functools import cmp_to_key, partial

import numpy as np
from numpy.typing import NDArray

from pyglue.checker.arithmetic import WIDE_FLOATS, Arithmetic, Exactly, Floats
from pyglue.checker.averages import LongRunAverage
from pyglue.checker.equations import Unable
from pyglue.checker.measures import OPEN, Later, Measure, PathProbability, evaluate, needs_of
from pyglue.checker.normal import delayed, normal
from pyglue.checker.refinement import Refinement, ones
from pyglue.checker.rewards import ExpectedReward
from pyglue.core.algebraic import from_exact, to_exact
from pyglue.core.arrays import Column, Indices, Mask, indices, marks, nearest_float
from pyglue.core.chain import Chain, unzipped
from pyglue.core.numbers import Enclosure, Value
from pyglue.core.policy import Policy, PolicyState
from pyglue.errors import InputError, LimitError
from pyglue.logic.formulas import (
    Formula,
    LongRun,
    Next,
    Period,
    Probability,
    ProbabilityQuery,
    Query,
    Reward,
    RewardQuery,
    is_share,
)
from pyglue.logic.starts import started, weighed

_MOST_STATES_FOR_EXACT_VALUES = 2000
_FEW_MODES = 4
_MOST_STATES_WITHOUT_GARBAGE_COLLECTION = 200_000
_WIDTH = Fraction(1, 10**9)


class Checker:
    """Solves only what a question depends on, and remembers it for later questions.

    Where the policy leaves a state out, all its actions are equally likely.
    """

    def __init__(self, policy: Policy) -> None:
        _require_distributions(policy)
        if len(policy.choices) > _MOST_STATES_WITHOUT_GARBAGE_COLLECTION:
            gc.collect()  # Earlier checkers are cycles of few objects, whose large arrays would pile up.
        self._policy, self._start = policy, (policy.start_mode, policy.mdp.initial)
        self._asked: list[tuple[Formula | Query, Indices]] = []
        self._left_out: set[PolicyState] = set()
        # With few modes it is quicker to pair every mode with every state than to search for the reachable pairs.
        few = not policy.memory or len(policy.memory.modes) <= _FEW_MODES
        self._begin(Chain(policy, None if few else unzipped([self._start, *policy.choices])))

    @property
    def left_out(self) -> set[PolicyState]:
        """The states with several actions that the policy leaves out and that an answer so far has depended on."""
        with _guarded():
            while self._asked:
                asked, nodes = self._asked.pop()
                if isinstance(asked, Formula):
                    needs = needs_of(normal(asked), nodes, self._truths_in, {})
                else:
                    needs = self._measure(asked, nodes).needs(nodes)
                for bound, at in needs:
                    if bound is None:
                        self._leave(at)
                    elif len(at) and not _is_vacuous(bound):
                        self._asked.append((bound.query, at))
        return self._left_out

    @property
    def starts(self) -> list[PolicyState]:
        """The policy states in which a run begins. An added start state is not among them, but its successors are."""
        if self._policy.mdp.start == "state":
            return [self._start]
        return self._chain.pairs(np.unique(self._chain.successors(self._chain.nodes(*unzipped([self._start])))))

    def holds(self, formula: Formula) -> bool:
        """Whether a state formula holds at the start."""
        return self.truths(started(formula, self._policy.mdp.start), [self._start])[self._start]

    def truths(self, formula: Formula, at: Iterable[PolicyState]) -> dict[PolicyState, bool]:
        pairs = list(at)
        return dict(zip(pairs, self.truths_at(formula, *unzipped(pairs)).tolist(), strict=True))

    def truths_at(self, formula: Formula, modes: Indices, states: Indices) -> Mask:
        nodes = self._nodes(formula, modes, states)
        with _guarded():
            return evaluate(normal(formula), nodes, self._truths_in) > 0

    def value(self, query: Query, *, least: bool | None = None) -> Value:
        """The exact value at the start. With the start "each" it is the `least` or else the greatest."""
        if self._policy.mdp.start != "each":
            return self.values(self._at_start(query), [self._start])[self._start]
        values = self.values(query, self.starts).values()
        low, high = (pick(values, key=cmp_to_key(_compare)) for pick in (min, max))
        if least is None and _compare(low, high):
            raise InputError(
                f"{query} is between {nearest_float(low):.6g} and {nearest_float(high):.6g} in the initial states; "
                f"pick one with filter(state, {query}, CONDITION)"
            )
        return low if least else high

    def values(self, query: Query, at: Iterable[PolicyState]) -> dict[PolicyState, Value]:
        pairs = list(dict.fromkeys(at))
        nodes = self._nodes(query, *unzipped(pairs))
        with _guarded():
            measure = self._measure(query, nodes)
            exact = iter(measure.values(nodes[measure.certain[nodes] == OPEN], self._exactly)[0])
        return {
            pair: from_exact(next(exact)) if value == OPEN else value if math.isinf(value) else Fraction(value)
            for pair, value in zip(pairs, measure.certain[nodes].tolist(), strict=True)
        }

    def value_or_enclosure(
        self, query: Query, width: Fraction = _WIDTH, *, least: bool | None = None, if_cheap: bool = False
    ) -> Value | Enclosure:
        """An interval of this width around the value. The exact value is given if it is cheap, or if floats fail.

        A policy with few states gets the exact value even where that is costly, unless `if_cheap` is set.
        """
        is_short = len(self._policy.choices) <= _MOST_STATES_FOR_EXACT_VALUES and not if_cheap
        if self._policy.mdp.start == "each" or is_short:
            return self.value(query, least=least)
        return self.values_or_enclosures(self._at_start(query), [self._start], width)[self._start]

    def values_or_enclosures(
        self, query: Query, at: Iterable[PolicyState], width: Fraction = _WIDTH
    ) -> dict[PolicyState, Value | Enclosure]:
        """Intervals of this width around the values. Exact values are given where they are cheap, or floats fail."""
        pairs, found = list(dict.fromkeys(at)), dict[PolicyState, Value | Enclosure]()
        nodes = self._nodes(query, *unzipped(pairs))
        with _guarded():
            measure = self._measure(query, nodes)
            places = np.flatnonzero(measure.certain[nodes] == OPEN)
            for arithmetic in [self._cheaply, *self._floats] if len(places) else []:
                with suppress(Unable):
                    columns, is_fine = measure.values(nodes[places], arithmetic).T, True
                    if arithmetic is self._cheaply:
                        break
                    for place, ends in zip(places.tolist(), columns, strict=True):
                        if not np.isfinite(ends).all():
                            is_fine = False
                            continue
                        lower, upper = (Fraction(*end.as_integer_ratio()) for end in ends)
                        if enclosure := _in_decimals(lower, upper, width * max(abs(lower), Fraction(1))):
                            found[pairs[place]] = enclosure
                        is_fine &= upper - lower < width * abs(lower)  # A tiny value deserves significant digits too.
                    if is_fine:
                        break
        found |= self.values(query, [pair for pair in pairs if pair not in found])
        return {pair: found[pair] for pair in pairs}

    def estimates(self, query: Query, modes: Indices, states: Indices) -> NDArray[np.float64]:
        """Floats near the values, for showing many of them."""
        nodes = self._nodes(query, modes, states)
        with _guarded():
            measure = self._measure(query, nodes)
            found = measure.certain[nodes].astype(float)
            missing = np.flatnonzero(found == OPEN)
            with suppress(Unable):
                if len(missing):
                    lower, upper = measure.values(nodes[missing], self._floats[0])
                    found[missing] = (lower + upper) / 2
                    missing = missing[~np.isclose(lower, upper, rtol=1e-6, atol=1e-12)]
        if len(missing):
            pairs = self._chain.pairs(nodes[missing])
            values = self.values_or_enclosures(query, pairs)
            found[missing] = [nearest_float(values[pair]) for pair in pairs]
        return found

    def reachable(self) -> list[PolicyState]:
        """The policy states that the initial one reaches, nearest first."""
        self._leave(found := self._chain.search(self._chain.nodes(*unzipped([self._start])))[0])
        return self._chain.pairs(found)

    def _at_start(self, query: Query) -> Query:
        return query if self._policy.mdp.start == "state" else weighed(query)

    def _begin(self, chain: Chain) -> None:
        self._chain = chain
        self._whole = Refinement(chain.first, chain.targets, np.arange(chain.size), np.arange(len(chain.targets)), ones)
        self._cheaply: Arithmetic = Exactly(chain, if_cheap=True)
        self._exactly: Arithmetic = Exactly(chain, if_cheap=False)
        self._floats: list[Arithmetic] = [Floats(chain, kind) for kind in (np.float64, *WIDE_FLOATS)]
        self._measures: dict[Query, Measure] = {}
        self._truths: dict[Formula, Mask] = {}

    def _nodes(self, asked: Formula | Query, modes: Indices, states: Indices) -> Indices:
        """Take note of a question. If the chain lacks some of its nodes it grows, and the others keep their numbers."""
        if ((nodes := self._chain.nodes(modes, states)) < 0).any():
            starts = np.append(self._chain.modes, modes), np.append(self._chain.states, states)
            self._begin(Chain(self._policy, starts))
            nodes = self._chain.nodes(modes, states)
        if self._chain.left_out.any():
            self._asked.append((asked, np.unique(nodes)))
        return nodes

    def _leave(self, nodes: Indices) -> None:
        self._left_out.update(self._chain.pairs(nodes[self._chain.left_out[nodes]]))

    def _truths_in(self, formula: Formula, nodes: Indices) -> Mask:
        if not isinstance(formula, Probability | Reward):
            return self._policy.mdp.atoms.where(formula)[self._chain.states[nodes]]
        known, truths = self._truths.setdefault(formula, np.zeros((2, self._chain.size), dtype=bool))
        if len(missing := (marks(nodes, self._chain.size) & ~known).nonzero()[0]):
            truths[missing], known[missing] = self._meets(formula, missing), True
        return np.asarray(truths[nodes])

    def _measure(self, query: Query, nodes: Indices) -> Measure:
        known = self._measures.get(query)
        if known is None or not known.roots[nodes].all():
            # A query that comes back for other nodes is likely to come back again.
            self._measures[query] = self._new_measure(query, self._whole.origins if known else nodes)
        return self._measures[query]

    def _new_measure(self, query: Query, roots: Indices) -> Measure:
        if isinstance(query, RewardQuery):
            if isinstance(query.goal, Next) and isinstance(period := query.goal.operand, Period):
                return Later(self._whole, roots, partial(self._measure, RewardQuery(query.name, period)))
            if isinstance(query.goal, LongRun):
                return LongRunAverage(self._whole, self._chain, query.name, query.goal, roots, self._truths_in)
            return ExpectedReward(self._whole, self._chain, query, roots)
        if delay := delayed(query.path):
            ahead = partial(self._measure, ProbabilityQuery(delay.path))
            stops = None if delay.stop is None else self._truths_in(delay.stop, self._whole.origins)
            return Later(self._whole, roots, ahead, delay.steps, stops, delay.stopped)
        path = normal(query.path)
        return PathProbability(self._whole, self._chain, path, roots, self._truths_in)

    def _meets(self, formula: Probability | Reward, nodes: Indices) -> Mask:
        comparison, bound = formula.comparison, formula.bound
        if _is_vacuous(formula):
            return np.full(len(nodes), comparison.holds(0, bound))
        measure = self._measure(formula.query, nodes)
        certain, sides = measure.certain[nodes], np.zeros(len(nodes), dtype=int)
        for value in (0, 1, math.inf, -math.inf):
            sides[certain == value] = (value > bound) - (value < bound)
        undecided = (certain == OPEN).nonzero()[0]
        if (bound <= 0 and len(measure.parts) == 1) or (bound >= 1 and is_share(formula)):
            sides[undecided] = 1 if bound <= 0 else -1
        else:
            for arithmetic in [self._floats[0], self._cheaply, *self._floats[1:], self._exactly]:
                with suppress(Unable):
                    if len(undecided):
                        values = measure.values(nodes[undecided], arithmetic)
                        ends = arithmetic.numbers(Column([abs(bound)], indices([0])))
                        ends = ends if bound >= 0 else -ends[::-1]
                        sides[undecided] = (values[0] > ends[-1]).astype(int) - (values[-1] < ends[0])
                        undecided = undecided[:0] if arithmetic.kind is object else undecided[sides[undecided] == 0]
        return np.take([comparison.holds(side, 0) for side in (-1, 0, 1)], sides + 1)


def _require_distributions(policy: Policy) -> None:
    """Graph analysis assumes positive probabilities that sum to 1, so it would not notice any others."""
    table = policy.table
    shares = np.array(list(map(to_exact, table.shares.table)), dtype=object)
    wrong = table.first[1:] == table.first[:-1]
    if not wrong.any():
        wrong = np.add.reduceat(shares[table.shares.codes], table.first[:-1]) != 1
        wrong[table.owner[~(shares > 0)[table.shares.codes]]] = True
    if wrong.any():
        name = policy.mdp.names[table.states[wrong.argmax()]]
        raise InputError(f"the policy's probabilities in the state {name} must be positive and sum to 1")


def _compare(left: Value, right: Value) -> int:
    if isinstance(left, float) or isinstance(right, float):
        a, b = (value if isinstance(value, float) else 0 for value in (left, right))
        return (a > b) - (a < b)
    difference = to_exact(left) - to_exact(right)
    return int(difference > 0) - int(difference < 0)


def _is_vacuous(formula: Probability | Reward) -> bool:
    meets, bound = formula.comparison.holds, formula.bound
    return is_share(formula) and meets(0, bound) == meets(1, bound)


def _in_decimals(lower: Fraction, upper: Fraction, width: Fraction) -> Enclosure | None:
    """The interval, rounded outwards to about nine digits or to as many as the width needs. None if it is too wide."""
    if upper - lower >= width:
        return None
    width, digits = min(width, max(abs(upper) * _WIDTH, 2 * (upper - lower))), 1
    while True:
        down = Fraction(Context(digits, ROUND_FLOOR).divide(*lower.as_integer_ratio()))
        up = Fraction(Context(digits, ROUND_CEILING).divide(*upper.as_integer_ratio()))
        if up - down <= width:
            return Enclosure(down, up)
        digits += 1


@contextmanager
def _guarded() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except RecursionError:
        raise LimitError("the formula has more nested temporal operators than the checker can follow") from None
