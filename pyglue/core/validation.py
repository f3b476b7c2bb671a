"""What every model and a formula about it must satisfy, and the repair of rounded probabilities."""

import gc
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction

from pyglue.core.costs import signs
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import show_value
from pyglue.core.spelling import nearest, show_fraction, some_of
from pyglue.errors import InputError, InputWarning, LimitError
from pyglue.limits import Limits
from pyglue.logic.formulas import (
    STEPS,
    Atom,
    Formula,
    LongRun,
    Query,
    Reward,
    RewardBound,
    RewardBoundedUntil,
    RewardQuery,
    children,
    is_co_safe,
    is_state_formula,
    outermost_bounds,
    reward_bounds,
)
from pyglue.logic.numerals import FEWEST_ROUNDED_PLACES, show_numeral
from pyglue.logic.printing import quote
from pyglue.logic.reward_kinds import kind_of

DEADLOCK = "deadlock"
"""The action that a state without any is given."""


LARGEST_DENOMINATOR = 1000
FLOAT_ERROR = Fraction(1, 10**15)
SUM_ERROR = Fraction(1, 10**9)


def unrounded(probabilities: tuple[Fraction, ...], inexact: Sequence[bool]) -> tuple[Fraction, ...]:
    """Small fractions that round to these and sum to 1; else these, rescaled if only rounding spoils their sum.

    Only the probabilities that are marked as `inexact` may change.
    """
    marked = list(zip(probabilities, inexact, strict=True))
    simple = tuple(_small_fraction(value) if may_change else value for value, may_change in marked)
    if sum(simple) == 1:
        return simple
    excess = sum(probabilities, Fraction(-1))
    movable = sum((value for value, may_change in marked if may_change), Fraction(0))
    if abs(excess) > SUM_ERROR * movable or not movable:
        return probabilities
    return tuple(value - value * excess / movable if may_change else value for value, may_change in marked)


def _small_fraction(value: Fraction) -> Fraction:
    places = next((places for places in range(25) if 10**places % value.denominator == 0), 0)
    if places < FEWEST_ROUNDED_PLACES:
        return value
    candidate = value.limit_denominator(LARGEST_DENOMINATOR)
    rounds_to_value = abs(candidate - value) <= max(Fraction(1, 2 * 10**places), FLOAT_ERROR)
    # Turning a tiny probability into 0 would change which states can be reached.
    return candidate if rounds_to_value and 0 < candidate < 1 else value


def require_distribution(probabilities: Sequence[Fraction]) -> None:
    if min(probabilities, default=0) < 0:
        raise InputError(f"the probability {show_numeral(min(probabilities))} is negative")
    total = sum(probabilities, Fraction(0))
    if total == 1:
        return
    advice = ""
    if abs(total - 1) <= Fraction(1, 50):
        advice = "; short decimals are read exactly, so write a third as 1/3, not as 0.333"
    if len(shown := show_fraction(total)) > 80:
        shown = f"1 {'+' if total > 1 else '-'} {show_value(abs(total - 1))}"
    raise InputError(f"the probabilities sum to {shown}, not to 1{advice}")


def require_within_limit(source: str, count: int, limits: Limits, what: str = "states") -> None:
    if count > limits.states:
        raise LimitError(f"{source}: there are more than {limits.states:,} {what}; raise --max-states to go on")


def require_supported_type(source: str, model_type: str) -> None:
    if model_type.upper() not in ("MDP", "DTMC"):
        cause = f"the model is of type {model_type.upper()}; only MDPs and DTMCs are supported"
        if model_type.upper() == "POMDP":
            cause += "; make it an MDP without observables, and derive observe/2 in a file of rules (--with)"
        raise InputError(f"{source}: {cause}")


def warn_of_self_loops(source: str, first_state: str, count: int) -> None:
    """Tells that so many states have no action. The warning points at the caller of a public function."""
    states = f"{first_state} and {count - 1} more" if count > 1 else first_state
    warnings.warn(f"{source}: no action is enabled in state {states}; added a self-loop", InputWarning, stacklevel=4)


def warn_of_rounding(source: str, written: Iterable[str], meant: Iterable[Fraction]) -> None:
    example = f"{some_of(list(written), 3)} as {some_of(list(map(show_fraction, meant)), 3)}"
    warnings.warn(f"{source}: rounded probabilities were made exact, such as {example}", InputWarning, stacklevel=2)


def distinct_actions(labels: Sequence[str]) -> list[str]:
    """Names for the choices of one state. The choice's number stands in for no label, and tells namesakes apart."""
    names = [label or str(place) for place, label in enumerate(labels)]
    while len(uses := Counter(names)) < len(names):
        names = [f"{name}[{place}]" if uses[name] > 1 else name for place, name in enumerate(names)]
    return names


@contextmanager
def collector_paused() -> Iterator[None]:
    """A model is millions of tuples without cycles, which the collector would walk again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def validate(mdp: Mdp, syntax: Formula | Query, *, is_outline: bool = False) -> None:
    """Raise InputError unless every atom and reward has a meaning in the model.

    An outline has the model's names, but not its transitions, so it cannot tell whether a sum of rewards exists.
    """
    match syntax:
        case Atom():
            mdp.atoms.where(syntax)
        case Reward(name=name, goal=goal) | RewardQuery(name, goal):
            _require_reward(mdp, name, syntax)
            validate(mdp, goal, is_outline=is_outline)
            if isinstance(goal, LongRun):
                if not is_state_formula(goal.condition):
                    raise InputError(f"{syntax}: S takes a state formula, not a path formula")
            elif outermost_bounds(goal) or not is_co_safe(goal):
                raise InputError(f"{syntax}: the formula that ends a reward must be co-safe, and have no P or R in it")
            elif reward_bounds(goal):
                raise InputError(f"{syntax}: the goal of a reward cannot hold a reward bound")
            if (kind := kind_of(goal)).horizon is not None and kind.discount != 1:
                raise InputError(f"{syntax}: a step bound together with a discount is not supported")
            if not is_outline:
                mdp.costs.infinity(name, goal)
        case _:
            for bound in syntax.bounds if isinstance(syntax, RewardBoundedUntil) else ():
                _require_reward(mdp, bound.name, syntax)
                if not is_outline:
                    _check_counted(mdp, bound)
            for child in children(syntax):
                validate(mdp, child, is_outline=is_outline)


def _require_reward(mdp: Mdp, name: str | None, syntax: Formula | Query) -> None:
    if name != STEPS and not mdp.rewards:
        raise InputError(f"{syntax}: the model has no rewards")
    if name is not None and name not in (STEPS, *mdp.rewards):
        raise InputError(f"the model has no reward {quote(name)}{nearest(quote(name), map(quote, mdp.rewards))}")


def _check_counted(mdp: Mdp, bound: RewardBound) -> None:
    """The sum along a run must never fall, so that finitely many sums matter."""
    rewards, model = mdp.reward(bound.name), mdp.transitions
    if rewards.is_mean:
        cause = "the reward depends on the outcome of an action, and each step counts as its mean"
        advice = "to count the outcome itself, let a state of its own earn it"
        warnings.warn(f"{bound}: {cause}; {advice}", InputWarning, stacklevel=1)
    if (is_negative := signs(rewards.amounts) < 0).any():
        choice = int(is_negative.argmax())
        raise InputError(
            f"{bound}: a reward bound needs rewards that are not negative, but the action {model.actions[choice]} "
            f"earns {show_numeral(rewards.amounts[choice])} in state {mdp.names[int(model.owner[choice])]}"
        )
