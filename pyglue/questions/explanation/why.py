"""Why a policy acts as it does in one state: the value of each action, the residual formulas, and a failing run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from math import exp, inf

from pyglue.checker.checker import Checker
from pyglue.core.arrays import Mask
from pyglue.core.chain import Chain
from pyglue.core.numbers import Enclosure, Value
from pyglue.core.policy import Policy, PolicyState
from pyglue.logic.formulas import (
    FALSE,
    STEPS,
    TRUE,
    Comparison,
    Formula,
    Not,
    Probability,
    ProbabilityQuery,
    Query,
    RewardQuery,
    is_classical,
    is_co_safe,
)
from pyglue.logic.reward_kinds import kind_of
from pyglue.questions.explanation.decided import decided_nodes, path_judged
from pyglue.questions.explanation.findings import ActionValues, Duty, FailingRun, Use, Why
from pyglue.questions.explanation.polarity import all_bounds, occurrences
from pyglue.questions.explanation.runs import Runs
from pyglue.questions.explanation.variants import always_taking, unfolded, with_detours, with_visit
from pyglue.runtime.work import Budget
from pyglue.search.request import Goal

_MOST_PLACES = 50


def places_of(policy: Policy, mode: int | None, states: Sequence[int]) -> list[PolicyState]:
    """Pairs the states with the modes in which the policy reaches them. If it reaches none, the first state is used."""
    wanted = set(states)
    reached = [(m, state) for m, state in Chain.reachable(policy).pairs() if state in wanted and mode in (None, m)]
    return reached or [(min(policy.first_modes) if mode is None else mode, states[0])]


def visit_probability(policy: Policy, here: Mask, is_over: Mask) -> Value | Enclosure:
    """The probability of reaching `here` before `is_over`. With several initial states, the greatest counts."""
    mdp, query = with_visit(policy.mdp, here, is_over)
    return Checker(replace(policy, mdp=mdp)).value_or_enclosure(query, least=False, if_cheap=True)


def why(
    policy: Policy,
    formula: Formula,
    goal: Goal | None,
    places: Sequence[PolicyState],
    action: str | None = None,
    seconds: float = inf,
) -> Iterator[Why]:
    """Given an action, the failing runs begin with it. The search for them gets `seconds` of work."""
    omitted, places = max(len(places) - _MOST_PLACES, 0), places[:_MOST_PLACES]
    inquiry = _Inquiry(policy, formula, goal, places, seconds)
    for place in places:
        yield replace(inquiry.at(place, action), omitted=omitted if place == places[-1] else 0)


class _Inquiry:
    def __init__(
        self, policy: Policy, formula: Formula, goal: Goal | None, places: Sequence[PolicyState], seconds: float
    ) -> None:
        self._seconds = seconds
        self._policy, self._start = policy, (policy.start_mode, policy.mdp.initial)
        self._wider, self._detours = with_detours(policy, places)
        self._checker = Checker(self._wider)
        self._all_detours = [detour for place in places for detour in self._detours[place]]
        self._runs = Runs(self._wider, self._checker, [self._start, *places, *self._all_detours])
        self._queries: dict[str, Query] = {str(goal.query): goal.query} if goal else {}
        self._queries |= {str(bound): bound.query for bound in all_bounds(formula)}
        self._wants_more = {str(goal.query): goal.maximise} if goal else {}
        """For the objective and the outermost bounds: whether a greater value is better."""
        for one in occurrences(formula):
            if not one.is_nested:
                self._wants_more.setdefault(str(one.bound), one.wanted.comparison.is_lower_bound)
        self._values: dict[Query, Mapping[PolicyState, Value | Enclosure]] = {}
        self._budget: Budget | None = None
        self._chain = Chain.reachable(policy)
        self._is_over = decided_nodes(self._chain, [self._queries[name] for name in self._wants_more])

    def at(self, place: PolicyState, focus: str | None) -> Why:
        policy, (mode, state), detours = self._policy, place, self._detours[place]
        way = self._runs.way(self._start, place)
        added_states = 0 if policy.mdp.start == "state" else 1
        past = (way or [])[added_states:]
        rests = {
            name: self._runs.residual(path, past)
            for name in self._wants_more
            if (path := path_judged(self._queries[name]))
        }
        changed = {
            name: ProbabilityQuery(rest)
            for name, rest in rests.items()
            if isinstance(query := self._queries[name], ProbabilityQuery)
            and rest not in (TRUE, FALSE, self._runs.residual(query.path, []))
        }
        shares = policy.completed(*place)
        actions = [
            ActionValues(
                choice.action,
                shares.get(number, Fraction(0)),
                {name: self._value(query, detour) for name, query in self._queries.items()},
                {name: self._value(query, detour) for name, query in changed.items()},
                lasting_values=self._lasting_values(place, number),
            )
            for number, (choice, detour) in enumerate(zip(policy.mdp.choices[state], detours, strict=True))
        ]
        if to_goal := self._steps_to_goal(rests, actions):
            actions = [replace(one, steps=self._value(to_goal, at)) for one, at in zip(actions, detours, strict=True)]
        focused = [detour for one, detour in zip(actions, detours, strict=True) if one.action == focus]
        runs = (self._failing(name, rest, place, focused) for name, rest in rests.items())
        return Why(
            state=policy.mdp.names[state],
            mode=policy.mode_name(mode),
            actions=actions,
            is_listed=place in policy.choices or len(actions) == 1,
            visit=None
            if way is None
            else visit_probability(unfolded(self._chain), self._chain.states == state, self._is_over),
            steps=None if way is None else len(past),
            duties=[self._duty(name, rests.get(name)) for name in self._wants_more],
            runs=[run for run in runs if run],
            focus=focus,
        )

    def _lasting_values(self, place: PolicyState, choice: int) -> dict[str, Value | Enclosure]:
        averages = {
            name: query
            for name, query in self._queries.items()
            if isinstance(query, RewardQuery) and kind_of(query.goal).is_average
        }
        if not averages:
            return {}
        checker = Checker(always_taking(self._policy, place, choice))
        return {name: checker.values_or_enclosures(query, [place])[place] for name, query in averages.items()}

    def _steps_to_goal(self, rests: Mapping[str, Formula], actions: Sequence[ActionValues]) -> RewardQuery | None:
        """If several actions reach a goal almost surely, the expected number of steps to it tells them apart."""
        for name, rest in rests.items():
            is_sure = [one.owed_values.get(name, one.values[name]) == 1 for one in actions]
            is_goal = isinstance(self._queries[name], ProbabilityQuery) and self._wants_more[name]
            if is_goal and sum(is_sure) > 1 and is_co_safe(rest) and not (is_classical(rest) or all_bounds(rest)):
                return RewardQuery(STEPS, rest)
        return None

    def _duty(self, name: str, rest: Formula | None) -> Duty:
        is_reward, is_open = isinstance(self._queries[name], RewardQuery), rest not in (TRUE, FALSE)
        owes = str(rest) if rest and is_open else None
        return Duty(name, self._wants_more[name], is_reward, owes, None if is_open or not rest else rest == TRUE)

    def _value(self, query: Query, detour: PolicyState) -> Value | Enclosure:
        if query not in self._values:
            self._values[query] = self._checker.values_or_enclosures(query, self._all_detours)
        return self._values[query][detour]

    def _failing(self, name: str, rest: Formula, place: PolicyState, focused: list[PolicyState]) -> FailingRun | None:
        """Finds a failing run of the policy or, if it has none from here, one that begins with another action.

        A run fails an upper bound on a reward if it never reaches the goal.
        """
        is_reward, wants_more = isinstance(self._queries[name], RewardQuery), self._wants_more[name]
        if rest in (TRUE, FALSE) or (is_reward and wants_more):
            return None
        wanted, runs = rest if wants_more or is_reward else Not(rest), self._runs
        self._budget = self._budget or Budget.of(self._seconds)
        for starts in [focused] if focused else [[place], self._detours[place]]:
            risky = self._checker.truths(Probability(Comparison.LT, Fraction(1), wanted), starts)
            if not (starts := [start for start in starts if risky[start]]):
                continue
            if not (path := runs.failing(wanted, starts, self._budget, steps_first=place not in starts)):
                return None
            prefixes = path.prefixes()[1:]
            places = [place, *(runs.place(prefix.end[0]) for prefix in prefixes)]
            names = [(self._policy.mdp.names[state], self._policy.mode_name(mode)) for mode, state in places]
            steps = [Use(*at, runs.action(prefix.last_edge)) for at, prefix in zip(names, prefixes, strict=False)]
            deviation = None if place in starts else steps[0].action
            return FailingRun(name, deviation, steps, names[-1][0], exp(-path.length))
        return None
