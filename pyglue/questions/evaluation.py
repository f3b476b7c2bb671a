"""The result of a PRISM property: under a policy, in a chain, or else over all policies, as PRISM gives it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields, is_dataclass, replace
from fractions import Fraction
from itertools import compress
from typing import Any

import numpy as np

from pyglue.checker.checker import Checker
from pyglue.core.arrays import indices, marks
from pyglue.core.derived import carried_over, restarted, with_labels
from pyglue.core.digraph import reached
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Enclosure, Value, show_value
from pyglue.core.policy import Policy
from pyglue.core.starts import initial_states
from pyglue.errors import InputError, LimitError
from pyglue.limits import Limits
from pyglue.logic.formulas import (
    TRUE,
    Always,
    And,
    Atom,
    Comparison,
    Constant,
    Formula,
    Iff,
    Implies,
    LongRun,
    Not,
    Or,
    Probability,
    ProbabilityQuery,
    Query,
    Reward,
    children,
    is_classical,
)
from pyglue.logic.queries import Calculation, Filter, Measured, Property, Quantified
from pyglue.questions.calculation import Answer, as_fraction, calculated
from pyglue.questions.completions import judge, measure, sole_policy, warn_of_uniform_completion
from pyglue.questions.optima import can_meet, optima, optimum
from pyglue.runtime.progress import Progress
from pyglue.search.request import Goal, Request
from pyglue.search.results import Result
from pyglue.tableau.options import Options

Starts = Sequence[int] | None
"""The states to evaluate a property in, or None for the model's own start."""

WHICH_POLICIES = """say which policies are meant, as in 'Pmin>=0.5 [ F "a" ]' for all"""
_CONNECTIVES: dict[type, Callable[[list[bool]], bool]] = {
    Not: lambda truths: not truths[0],
    And: all,
    Or: any,
    Implies: lambda truths: truths[0] <= truths[1],
    Iff: lambda truths: truths[0] == truths[1],
}


def is_chain(mdp: Mdp) -> bool:
    return bool(mdp.transitions.counts.max() == 1)


def states_of(mdp: Mdp, condition: Formula) -> list[int]:
    """The reachable states that a filter speaks of."""
    edges = mdp.transitions
    wanted = mdp.atoms.where(condition) & reached(
        edges.sources, edges.targets, marks(indices([mdp.initial]), len(edges))
    )
    wanted[mdp.initial] &= mdp.start == "state"
    return [int(state) for state in np.flatnonzero(wanted)]


def _is_one_bound(asked: Quantified) -> bool:
    return isinstance(asked.formula, Probability | Reward) and not asked.objectives


def goal_of(objective: Measured) -> Goal:
    return Goal(objective.query, objective.direction == "max")


class Evaluation:
    """With `as_prism`, a bound without max or min speaks of every policy if none is given. Else it is refused."""

    def __init__(
        self, mdp: Mdp, policy: Policy | None, limits: Limits, progress: Progress, *, as_prism: bool = False
    ) -> None:
        self._mdp, self._limits, self._progress, self._as_prism = mdp, limits, progress, as_prism
        self._policy = policy or (sole_policy(mdp) if is_chain(mdp) else None)
        self._gap: Fraction | None = None
        self._checker: Checker | None = None
        """One checker serves all the states that filters ask about."""

    def answer(self, asked: Property) -> Answer:
        self._gap = Fraction(0) if isinstance(asked, Filter | Calculation) else None
        if isinstance(asked, Constant) and not (self._policy or self._as_prism):
            raise self._needs_policy(f"or {WHICH_POLICIES}")
        answer = next(self._answers(asked, None))
        if self._checker and self._checker.left_out:
            if isinstance(answer, bool) or isinstance(asked, Filter):
                state = self._mdp.names[min(self._checker.left_out)[1]]
                raise InputError(f"the policy leaves out states that the answer depends on, such as {state}")
            warn_of_uniform_completion(self._mdp, self._checker)
        return answer

    def labelling(self, name: str, condition: Property) -> Mdp:
        """The model with a label for the reachable states in which a property holds."""
        self._gap = Fraction(0)
        self._add_label(name, condition)
        return self._mdp

    def _answers(self, asked: Property, at: Starts) -> Iterator[Answer]:
        """Yields the result of the property in each of the states."""
        match asked:
            case Filter():
                yield from [self._filtered(asked)] * (1 if at is None else len(at))
            case Calculation(node) if at is None and self._mdp.start == "each":
                yield _common(node.written, self._answers(asked, initial_states(self._mdp)))
            case Calculation(node, operands):
                for values in zip(*(self._answers(operand, at) for operand in operands), strict=True):
                    yield calculated(node, values)
            case Atom(text, quoted=False):
                own = self._mdp.atoms.values(text, indices(at or initial_states(self._mdp)))
                yield from own if at else [_common(text, own)]
            case Quantified(_, (_, _)):
                raise InputError("a Pareto curve must be the whole property, and takes no policy")
            case Quantified(formula, (objective,)) if self._policy:
                achieved = self._under_policy(objective.query, at, least=objective.direction == "max")
                for is_met, value in zip(self._under_policy(formula, at), achieved, strict=True):
                    yield value if is_met else False
            case Quantified(inner) | Measured(inner) if self._policy:
                yield from self._under_policy(inner, at)
            case Formula() if self._policy:
                yield from self._under_policy(asked, at)
            case Formula() if is_classical(asked):
                holds = self._mdp.atoms.where(asked)
                yield from holds[list(at)].tolist() if at else [bool(holds[initial_states(self._mdp)].all())]
            case _ if at is None:
                yield self._at_the_start(self._flattened(asked))
            case _:
                yield from self._over_policies(self._flattened(asked), at)

    def _flattened(self, part: Any, is_inner: bool = False) -> Any:
        """Replaces each nested bound by a label, since PRISM quantifies it over all policies separately."""
        if isinstance(part, tuple):
            return tuple(self._flattened(each, is_inner) for each in part)
        if not is_dataclass(part) or isinstance(part, type):
            return part
        if not (is_inner and isinstance(part, Probability | Reward)):
            is_inner |= isinstance(part, Probability | ProbabilityQuery | LongRun)
            return replace(part, **{f.name: self._flattened(getattr(part, f.name), is_inner) for f in fields(part)})
        if not self._as_prism:
            raise self._needs_policy(
                "without one, a bound inside a P or an S is read only in a property file, as PRISM reads it"
            )
        self._add_label(str(part), part)
        return Atom(str(part))

    def _add_label(self, name: str, condition: Property) -> None:
        states = states_of(self._mdp, TRUE)
        truths = list(self._answers(condition, states))
        if not all(isinstance(truth, bool) for truth in truths):
            raise InputError(f"{name} is a number, where a condition is needed")
        self._mdp = with_labels(self._mdp, {name: marks(indices(compress(states, truths)), len(self._mdp.names))})

    def _under_policy(self, asked: Formula | Query, at: Starts, *, least: bool | None = None) -> Iterable[Answer]:
        policy = self._policy
        assert policy

        def at_the_start(policy: Policy) -> Answer:
            if isinstance(asked, Formula):
                return judge(policy, asked, self._limits).decided()
            return measure(policy, asked, least=least)

        with self._progress.phase("checking"):
            if at is None:
                return [at_the_start(policy)]
            if len(policy.first_modes) > 1:
                return [at_the_start(carried_over(policy, restarted(self._mdp, state))) for state in at]
            self._checker = self._checker or Checker(policy)
            pairs = [(min(policy.first_modes), state) for state in at]
            if isinstance(asked, Formula):
                return self._checker.truths(asked, pairs).values()
            return self._checker.values(asked, pairs).values()

    def _at_the_start(self, asked: Formula | Measured | Quantified) -> Answer:
        mdp = self._mdp
        is_one_policy = isinstance(asked, Quantified) and not asked.every and not _is_one_bound(asked)
        if mdp.start != "each" or is_one_policy:
            return self._searched(asked, mdp)
        return _common(str(asked), self._over_policies(asked, initial_states(mdp)))

    def _over_policies(self, asked: Formula | Measured | Quantified, states: Sequence[int]) -> Iterable[Answer]:
        """Answers for all states in one computation if that is known to be exact, and else searches from each."""
        mdp, limits = self._mdp, self._limits
        found: Sequence[Answer] | None = None
        with self._progress.phase("bounds"):
            match asked:
                case _ if len(states) == 1:
                    pass
                case Measured(query, "max" | "min" as direction):
                    found = optima(mdp, query, states, limits, maximise=direction == "max")
                case Quantified(Probability() | Reward() as bound, (), every):
                    sought = replace(bound, comparison=bound.comparison.complement) if every else bound
                    if (possible := can_meet(mdp, sought, states, limits)) is not None:
                        found = [each != every for each in possible]
        if found is not None:
            return found
        if isinstance(asked, Formula) and self._as_prism:
            if isinstance(asked, Probability | Reward):
                return self._over_policies(Quantified(asked, every=True), states)
            rows = zip(*(self._answers(child, states) for child in children(asked)), strict=True)
            return (_CONNECTIVES[type(asked)](list(map(bool, truths))) for truths in rows)
        return (self._searched(asked, restarted(mdp, state)) for state in states)

    def _searched(self, asked: Formula | Measured | Quantified, mdp: Mdp) -> Answer:
        match asked:
            case Measured(query, None):
                least, most = (str(Measured(query, end)) for end in ("min", "max"))
                raise self._needs_policy(f"or ask for an optimum: '{most}' or '{least}'")
            case Measured(query, direction):
                with self._progress.phase("bounds"):
                    found = optimum(mdp, query, self._limits, maximise=direction == "max", exactly=self._gap == 0)
                return self._optimum(mdp, TRUE, asked) if found is None else found
            case Quantified(formula, (objective,)):
                return self._optimum(mdp, formula, objective)
            case Quantified(formula, every=True):
                return self._solved(mdp, Not(formula)).verdict == "unsat"
            case Quantified(formula):
                return self._solved(mdp, formula).verdict == "sat"
        if not self._as_prism:
            raise self._needs_policy(f"or {WHICH_POLICIES}")
        if isinstance(asked, Probability | Reward):
            return self._searched(Quantified(asked, every=True), mdp)
        if is_classical(asked):
            return bool(mdp.atoms.where(asked)[initial_states(mdp)].all())
        return _CONNECTIVES[type(asked)]([bool(self._searched(child, mdp)) for child in children(asked)])

    def _needs_policy(self, otherwise: str) -> InputError:
        counts = self._mdp.transitions.counts
        state = int((counts > 1).argmax())
        cause = f"state {self._mdp.names[state]} has {counts[state]} actions"
        return InputError(f"{cause}, so a policy is needed (check --policy FILE); {otherwise}")

    def _optimum(self, mdp: Mdp, formula: Formula, objective: Measured) -> Answer:
        result = self._solved(mdp, formula, goal_of(objective))
        if result.value is None or result.bound is None:
            return False
        if result.attained is not None:
            return result.bound
        ends: list[Any] = [result.bound, result.value]
        ends = [part for end in ends for part in ((end.lower, end.upper) if hasattr(end, "lower") else (end,))]
        if result.reason or not all(isinstance(end, Fraction) for end in ends):
            found = f"between {show_value(result.value)} and {show_value(result.bound)}"
            raise LimitError(f"the optimum is {found}; {result.reason or 'no more is known'}")
        return Enclosure(min(ends), max(ends))

    def _solved(self, mdp: Mdp, formula: Formula, goal: Goal | None = None) -> Result:
        from pyglue.questions.synthesis import synthesise

        options, result = Options(limits=self._limits, any_memory=True), Result()
        request = Request(formula=formula, options=options, goal=goal, gap=self._gap)
        for event in synthesise(mdp, request, self._progress, values=False):
            result.record(event)
        if result.verdict == "unknown":
            raise LimitError(result.reason)
        return result

    def _filtered(self, asked: Filter) -> Answer:
        operator, states = asked.operator, states_of(self._mdp, asked.states)
        if operator in ("state", "first") and len(states) > 1:
            raise InputError(
                f"the filter {operator} needs one state, but {asked.states} holds in {len(states)}; "
                "narrow it down, or use the filter min, max, forall or exists"
            )
        if not states:
            raise InputError(f"the filter {operator} has no states: {asked.states} holds in none that is reachable")
        lacks_policy = operator == "forall" and not (self._policy or self._as_prism)
        if lacks_policy and isinstance(asked.operand, Formula) and not is_classical(asked.operand):
            invariant = asked.operand if asked.states == TRUE else Implies(asked.states, asked.operand)
            everywhere = Probability(Comparison.GE, Fraction(1), Always(invariant))
            raise self._needs_policy(f"to find one for the states that it reaches, solve '{everywhere}'")
        answers = self._answers(asked.operand, states)
        if operator in ("state", "first"):
            return next(answers)
        takes_truths = operator in ("forall", "exists", "count")

        def checked(answer: Answer) -> Any:
            if answer is False and isinstance(asked.operand, Quantified) and asked.operand.objectives:
                raise InputError(
                    f"multi has no value in a state of the filter: no policy meets {asked.operand.formula}"
                )
            if isinstance(answer, bool) != takes_truths:
                raise InputError(f"the filter {operator} takes {'a formula' if takes_truths else 'a number'}")
            return answer if takes_truths else as_fraction(answer)

        folds: dict[str, Callable[..., Answer]] = {"forall": all, "exists": any, "min": min, "max": max}
        if operator in folds:
            return folds[operator](map(checked, answers))
        total: Value = sum(map(checked, answers), Fraction(0)) / (len(states) if operator == "avg" else 1)
        return total


def _common(text: str, answers: Iterable[Answer]) -> Answer:
    """The result of a property for several initial states, from its result in each."""
    first = next(answers := iter(answers))
    if isinstance(first, bool):
        return first and all(answers)
    if any(other != first for other in answers):
        least, most = (f"""'filter({end}, {text}, "init")'""" for end in ("min", "max"))
        raise InputError(f"{text} differs among the initial states; write {least} or {most}")
    return first
