"""Checking a policy that leaves states out: it satisfies a formula if every completion does."""

import warnings
from dataclasses import dataclass
from fractions import Fraction

from pyglue.checker.checker import Checker
from pyglue.core.derived import Mixture, flattened
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Value
from pyglue.core.policy import Policy
from pyglue.core.proof import End, Open, Proof
from pyglue.core.space import PolicySpace
from pyglue.errors import InputError, InputWarning, LimitError
from pyglue.limits import Limits
from pyglue.logic.formulas import Formula, Query
from pyglue.logic.starts import failing
from pyglue.questions.given import moves_of, space_around
from pyglue.runtime.work import Budget
from pyglue.tableau.options import Options

_SECONDS = 20  # The search for a completion that fails the formula gets this much work.


@dataclass(frozen=True)
class Judgement:
    checker: Checker
    holds_uniformly: bool
    """Whether the formula holds if all actions are equally likely in the states left out."""
    completions: End = Proof.EXACT
    """The proof of `holds` for all other ways to fill those states in."""
    gap: str = ""
    """The name of a state that the policy leaves out, if some completions fail and others do not."""

    @property
    def holds(self) -> bool | None:
        """Whether every completion satisfies the formula; None if that is undecided."""
        return None if isinstance(self.completions, Open) else self.holds_uniformly and not self.gap

    def decided(self) -> bool:
        if isinstance(self.completions, Open):
            raise LimitError(undecided(self.completions))
        return bool(self.holds)


def undecided(completions: Open) -> str:
    return (
        "the formula holds for a uniform choice in the states that the policy leaves out, "
        f"but other choices there are undecided: {completions.reason}"
    )


def sole_policy(mdp: Mdp) -> Policy:
    counts = mdp.transitions.counts
    if counts[state := int((counts > 1).argmax())] > 1:
        raise InputError(f"state {mdp.names[state]} has {counts[state]} actions, so a policy is needed (--policy FILE)")
    return Policy(mdp, None, {})


def measure(policy: Policy, query: Query, *, least: bool | None = None) -> Value:
    checker = Checker(policy)
    value = checker.value(query, least=least)
    warn_of_uniform_completion(policy.mdp, checker)
    return value


def judge(policy: Policy, formula: Formula, limits: Limits) -> Judgement:
    checker = Checker(policy)
    if not (holds := checker.holds(formula)) or not checker.left_out:
        return Judgement(checker, holds)
    if not policy.is_rational:
        return Judgement(checker, True, Open("the policy has irrational probabilities"))
    space = space_around(policy, limits)
    remaining = _remaining_choices(space, policy)
    from pyglue.search.run import Run
    from pyglue.search.search import Search, Solution

    with Search(PolicySpace.of(remaining, limits), failing(formula, remaining.start), Options(limits=limits)) as search:
        end = Run(search, budget=Budget.of(_SECONDS)).first()
    if not isinstance(end, Solution):
        return Judgement(checker, True, end)
    open_states = [*(q for _, q in end.policy.choices), space.numbers[min(checker.left_out)]]
    return Judgement(checker, True, gap=space.name(open_states[0]))


def warn_of_uniform_completion(mdp: Mdp, checker: Checker) -> None:
    if checker.left_out:
        name, count = mdp.names[min(checker.left_out)[1]], len(checker.left_out)
        cause = f"the policy leaves out {count} reachable states, such as {name}"
        warnings.warn(f"{cause}; the result is for a uniform choice there", InputWarning, stacklevel=3)


def _remaining_choices(space: PolicySpace, policy: Policy) -> Mdp:
    """The MDP over policy states in which only those that are left out still have a choice."""
    listed = (q for q, pair in enumerate(space.pairs) if pair in policy.choices)
    shares = {q: {move: p for move, p in moves_of(policy, space, q).items() if isinstance(p, Fraction)} for q in listed}
    return flattened(space, {q: [Mixture("policy", own)] for q, own in shares.items()})
