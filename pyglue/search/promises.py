"""How well a policy keeps each promise: the values of the nested bounds in the states that trigger them.

A nested bound is triggered where the formula relies on it. docs/reference/formulas.md says where that is.
Nothing here decides a verdict.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from pyglue.checker.checker import Checker
from pyglue.core.arrays import NONE, Floats, Indices, Mask, indices, marks
from pyglue.core.chain import Chain, unzipped
from pyglue.core.graphs import bottom_components, expected_visits
from pyglue.core.numbers import Enclosure, Value
from pyglue.core.policy import Policy, PolicyState
from pyglue.logic import formulas as f
from pyglue.logic.formulas import Formula, Not, children, is_classical, is_state_formula, outermost_bounds
from pyglue.logic.starts import started
from pyglue.search.request import Goal, no_better

Bound = f.Probability | f.Reward
_Until = f.Until | f.WeakUntil | f.RewardBoundedUntil

_MOST_STATES_FOR_FREQUENCIES = 50_000
_HORIZON = 2.0**36
"""Visits are discounted so that a run lasts this many steps on average, which stands for the long run."""
_MOST_TIES = 20
"""Of the states that floats cannot tell from the worst, this many are compared exactly."""


@dataclass(frozen=True)
class Promise:
    """A nested bound under one policy."""

    bound: str
    """If the formula relies on the bound to fail, this is its complement."""
    threshold: Fraction
    is_lower_bound: bool
    worst: Value | Enclosure | None = None
    """The worst value in a state that triggers it. This, `state` and `mode` are None if it is never triggered."""
    state: str | None = None
    mode: str | None = None
    broken: int = 0
    """In how many of those states it fails."""
    share: float | None = None
    """The long-run share of steps in those states, as an estimate.

    It is None for a very large policy, and if the bound is triggered only at certain times.
    """
    visits: float | None = None
    """The expected number of steps in those states, likewise. It is infinite if a run can keep coming back."""
    values: dict[PolicyState, float] = field(default_factory=dict, repr=False)
    """An estimate of its value in each of those states, by the numbers of mode and state, nearest first."""

    @property
    def triggers(self) -> int:
        return len(self.values)


def promises(
    policy: Policy, formula: Formula, goal: Goal | None = None, checker: Checker | None = None
) -> list[Promise]:
    """One for each nested bound of the formula and of the goal, in the order in which they are written."""
    insides = [part for one in (*outermost_bounds(formula), *([goal.query] if goal else [])) for part in children(one)]
    if not any(map(outermost_bounds, insides)):
        return []
    reliance = _Reliance(policy, checker or Checker(policy), formula)
    if goal:
        reliance.follow(children(goal.query)[0], goal.maximise, reliance.starts)
    return [reliance.promise(bound) for bound in reliance.triggers]


class _Reliance:
    """Follows a formula along the policy's chain, and collects the nodes that trigger each nested bound."""

    def __init__(self, policy: Policy, checker: Checker, formula: Formula) -> None:
        self._policy, self._checker, self._formula = policy, checker, formula
        self._chain = Chain.reachable(policy)
        self.starts = self._chain.nodes(*unzipped(checker.starts))
        self.triggers: dict[Bound, Mask] = {}
        self._is_left = np.zeros(self._chain.size, dtype=bool)
        """The nodes past which a run has been followed, on the way to the present part of the formula."""
        self._left_for: dict[Bound, Mask] = {}
        """The same on the ways to each bound. What a run does afterwards does not trigger that bound."""
        self._known_visits: dict[bytes, Floats] = {}
        self._no_run_fails = True
        """Whether all bounds around the part that is being followed ask for a probability of 1."""
        self._is_left[0] = policy.mdp.start != "state"
        self._timed: set[f.Query] = set()
        """The queries of the bounds that only some visits to a state trigger: those at a time, or within a budget."""
        if policy.mdp.start == "distribution":  # The outermost bounds then speak of the mean over the starts.
            self.follow(started(formula, "distribution"), True, indices([0]), is_nested=False)
        else:
            self.follow(formula, True, self.starts, is_nested=False)

    def follow(
        self, formula: Formula, wanted: bool, nodes: Indices, *, is_nested: bool = True, is_option: bool = False
    ) -> None:
        """The formula should have the `wanted` truth in these nodes.

        If it `is_option`, a run has other ways to succeed. Then it is relied on only where it has that truth. If
        there is no such node and the whole formula fails, all the nodes are to blame.
        """
        if not outermost_bounds(formula):
            return
        if is_option and is_state_formula(formula):
            kept, is_option = nodes[self._is(formula, wanted, nodes)], False
            nodes = kept if len(kept) or self._holds else nodes

        def follow(part: Formula, wanted: bool, nodes: Indices, is_option: bool = is_option) -> None:
            self.follow(part, wanted, nodes, is_nested=is_nested, is_option=is_option)

        was_left = self._is_left.copy()
        match formula:
            case f.Probability() | f.Reward():
                if is_nested:
                    bound = formula if wanted else replace(formula, comparison=formula.comparison.complement)
                    self.triggers.setdefault(bound, np.zeros(self._chain.size, dtype=bool))[nodes] = True
                    self._left_for[bound] = was_left | self._left_for.get(bound, was_left)
                outer, path_is_wanted = self._no_run_fails, wanted == formula.comparison.is_lower_bound
                is_sure = isinstance(formula, f.Probability) and formula.bound == int(path_is_wanted)
                self._no_run_fails = outer and is_sure
                self.follow(children(formula)[0], path_is_wanted, nodes)
                self._no_run_fails = outer
            case Not(operand):
                follow(operand, not wanted, nodes)
            case f.And(parts) | f.Or(parts) if isinstance(formula, f.And) == wanted:
                nodes = nodes[self._may_be(parts, wanted, nodes)]
                for part in parts:
                    follow(part, wanted, nodes)
            case f.And(parts) | f.Or(parts):
                paths = [part for part in parts if not is_state_formula(part)]
                for part, own in zip(parts, self._shared_out(parts, wanted, nodes), strict=True):
                    follow(part, wanted, own, is_option or any(path is not part for path in paths))
            case f.Implies(left, right):
                follow(f.Or((Not(left), right)), wanted, nodes)
            case f.Iff(left, right):
                right = right if wanted else Not(right)
                follow(f.And((f.Implies(left, right), f.Or((left, Not(right))))), True, nodes)
            case f.Next(operand, steps):
                self._mark_timed(operand)
                for _ in range(steps):
                    self._is_left[nodes] = True
                    nodes = np.unique(self._chain.successors(nodes))
                follow(operand, wanted, nodes)
            case f.Eventually(operand, steps):
                follow(f.Until(f.TRUE, operand, steps), wanted, nodes)
            case f.Always(operand, steps):
                follow(f.Until(f.TRUE, Not(operand), steps), not wanted, nodes)
            case f.Release(left, right, steps):
                follow(f.Until(Not(left), Not(right), steps), not wanted, nodes)
            case f.Until(left, right) | f.WeakUntil(left, right) | f.RewardBoundedUntil(left, right):
                # The search does not count rewards, so it may pass a budget. If no run fails, all failures lie there.
                is_option |= isinstance(formula, f.RewardBoundedUntil) and self._no_run_fails and self._holds
                waiting, ending = self._until(formula, wanted, nodes)
                follow(left, wanted, waiting, is_option or not wanted or not is_state_formula(right))
                follow(right, wanted, ending, is_option or wanted or not is_state_formula(left))
            case f.LongRun(condition):
                region = self._chain.search(nodes)[0]
                self._is_left[region] = True
                follow(condition, wanted, region[self._recurrent(self._is_left)[region]])
            case f.Verbatim(operand):
                follow(operand, wanted, nodes)
        self._is_left = was_left

    def _until(self, formula: _Until, wanted: bool, nodes: Indices) -> tuple[Indices, Indices]:
        """The nodes in which the left side is asked, and those in which the right side is.

        A run is followed until it has succeeded. It is followed past a broken promise, since a worse one may come.
        """
        chain, left, right = self._chain, formula.left, formula.right
        steps = math.inf if isinstance(formula, f.RewardBoundedUntil) or formula.steps is None else formula.steps
        everywhere = np.arange(chain.size)
        is_open = self._may_be([left], True, everywhere) & self._may_be([right], False, everywhere)
        has_succeeded = np.zeros(chain.size, dtype=bool)
        if is_state_formula(success := right if wanted else Not(left)):
            region = chain.search(nodes, is_open, steps)[0]
            has_succeeded[region] = self._is(success, True, region)
        region, within = chain.search(nodes, is_open & ~has_succeeded, steps)
        self._is_left[region] |= is_open[region] & ~has_succeeded[region]
        if steps < math.inf or isinstance(formula, f.RewardBoundedUntil):
            self._mark_timed(formula)
        is_cut = len(within) > steps and not isinstance(formula, f.WeakUntil)
        earlier = region[: np.append(0, within)[-2]] if is_cut else region
        return earlier[is_open[earlier] & ~(has_succeeded[earlier] & wanted)], region

    def _mark_timed(self, formula: Formula) -> None:
        for bound in outermost_bounds(formula):
            self._timed.add(bound.query)
            for part in children(bound):
                self._mark_timed(part)

    def _shared_out(self, parts: Sequence[Formula], wanted: bool, nodes: Indices) -> list[Indices]:
        """One part with the wanted truth is enough. A node relies on the first, and on all if there is none."""
        carrier = np.full(len(nodes), NONE)
        for place in sorted(range(len(parts)), key=lambda place: not is_classical(parts[place])):
            if is_state_formula(parts[place]):
                left = np.flatnonzero(carrier == NONE)
                carrier[left[self._is(parts[place], wanted, nodes[left])]] = place
        return [nodes[np.isin(carrier, (NONE, place))] for place in range(len(parts))]

    def _may_be(self, parts: Sequence[Formula], wanted: bool, nodes: Indices) -> Mask:
        """Where no condition on the state alone denies one of the parts the wanted truth."""
        possible = np.ones(len(nodes), dtype=bool)
        for part in filter(is_classical, parts):
            possible &= self._is(part, wanted, nodes)
        return possible

    def _is(self, formula: Formula, wanted: bool, nodes: Indices) -> Mask:
        if not len(nodes):
            return np.zeros(0, dtype=bool)
        return np.equal(self._checker.truths_at(formula, self._chain.modes[nodes], self._chain.states[nodes]), wanted)

    def promise(self, bound: Bound) -> Promise:
        chain, nodes = self._chain, np.flatnonzero(self.triggers[bound])
        is_lower = bound.comparison.is_lower_bound
        if not len(nodes):
            return Promise(str(bound), bound.bound, is_lower, share=0.0, visits=0.0)
        values = self._checker.estimates(bound.query, chain.modes[nodes], chain.states[nodes])
        is_broken = self._is(bound, False, nodes)
        suspects = is_broken if is_broken.any() else ~is_broken
        (mode, state), worst = self._worst(Goal(bound.query, is_lower), nodes[suspects], values[suspects])
        share = visits = None
        if chain.size <= _MOST_STATES_FOR_FREQUENCIES and bound.query not in self._timed:
            lasting, counts = nodes[self._recurrent(left := self._left_for[bound])[nodes]], self._visits(left)
            share = min(float(counts[lasting].sum()) / _HORIZON, 1.0)
            visits = math.inf if len(lasting) else float(counts[nodes].sum())
        place = self._policy.mdp.names[state], self._policy.mode_name(mode)
        by_state = dict(zip(chain.pairs(nodes), values.tolist(), strict=True))
        return Promise(str(bound), bound.bound, is_lower, worst, *place, int(is_broken.sum()), share, visits, by_state)

    def _worst(self, goal: Goal, nodes: Indices, estimates: Floats) -> tuple[PolicyState, Value | Enclosure]:
        sign = 1 if goal.maximise else -1
        order = np.argsort(sign * estimates, kind="stable")[:_MOST_TIES]
        ties = np.sort(nodes[order[np.isclose(estimates[order], estimates[order[0]], rtol=1e-9, atol=0)]])
        values = self._checker.values_or_enclosures(goal.query, self._chain.pairs(ties))
        return min(values.items(), key=lambda entry: sign * no_better(goal, entry[1]))

    @cached_property
    def _holds(self) -> bool:
        return self._checker.holds(self._formula)

    def _recurrent(self, is_left: Mask) -> Mask:
        chain, edges = self._chain, is_left[self._chain.sources]
        return np.not_equal(bottom_components(chain.sources[edges], chain.targets[edges], chain.size), NONE)

    def _visits(self, is_left: Mask) -> Floats:
        if (key := is_left.tobytes()) not in self._known_visits:
            chain, edges = self._chain, is_left[self._chain.sources]
            weights = (chain.shares.floats[chain.action] * chain.probabilities.floats)[edges]
            steps, start = (chain.sources[edges], chain.targets[edges], weights), marks(indices([0]), chain.size)
            self._known_visits[key] = expected_visits(*steps, start, 1 - 1 / _HORIZON)
        return self._known_visits[key]
