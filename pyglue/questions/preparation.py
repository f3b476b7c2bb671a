"""From a PRISM property to the question that it asks: its labels computed, its start chosen, its goals named."""

from pyglue.core.derived import restarted
from pyglue.core.mdp import Mdp
from pyglue.core.starts import initial_states
from pyglue.core.validation import validate
from pyglue.errors import InputError
from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.logic.formulas import (
    TRUE,
    Atom,
    Formula,
)
from pyglue.logic.queries import Calculation, Filter, Labelled, Measured, Property, Quantified, needs_a_policy, parts
from pyglue.questions.evaluation import WHICH_POLICIES, Evaluation, goal_of, is_chain, states_of
from pyglue.runtime.progress import Progress
from pyglue.search.request import Goal


def without_filters(
    mdp: Mdp,
    asked: Property,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress | None = None,
    *,
    as_prism: bool = False,
) -> tuple[Mdp, Property]:
    """The same question with its labels computed, and without the outer filters that only say where to start."""
    if isinstance(asked, Labelled):
        for node, condition in asked.conditions:
            if needs_a_policy(condition) and not (as_prism or is_chain(mdp)):
                raise node.error(f"here a P or an R cannot speak of the one policy at hand; {WHICH_POLICIES}")
            require_meaning(mdp, condition, limits)
            evaluation = Evaluation(mdp, None, limits, progress or Progress(), as_prism=as_prism)
            mdp = evaluation.labelling(node.written, condition)
        require_meaning(mdp, asked := asked.operand, limits)
    while isinstance(asked, Filter) and asked.operator != "count" and _fits(asked):
        states = states_of(mdp, asked.states)
        is_usual = (mdp.start, asked.operator) == ("each", "forall") and states == initial_states(mdp)
        if isinstance(asked.operand, Filter | Calculation) or not (len(states) == 1 or is_usual):
            break
        mdp, asked = mdp if is_usual else restarted(mdp, states[0]), asked.operand
    return mdp, asked


def _fits(asked: Filter) -> bool:
    """Whether the operand is known to be of the type that the filter takes."""
    operand = asked.operand
    is_number = isinstance(operand, Measured) or (isinstance(operand, Quantified) and bool(operand.objectives))
    return asked.operator in ("state", "first") or is_number != (asked.operator in ("forall", "exists"))


def require_meaning(
    mdp: Mdp, asked: Property, limits: Limits, *, any_type: bool = False, is_outline: bool = False
) -> None:
    """Raises InputError unless the property fits the model, and LimitError if it has a budget too large to count.

    With `any_type`, and in a calculation or a filter, an expression may be a number.
    """
    any_type |= isinstance(asked, Calculation | Filter)
    for part in parts(asked):
        if not (any_type and isinstance(part, Atom) and not part.quoted):
            validate(mdp, part, is_outline=is_outline)
        if not is_outline:
            mdp.costs.budgets.require_countable(part, limits)


def as_synthesis(asked: Property) -> tuple[Formula, list[Goal]] | None:
    """The formula and the goals, if the property asks for a policy."""
    match asked:
        case Formula():
            return asked, []
        case Measured(_, "max" | "min"):
            return TRUE, [goal_of(asked)]
        case Quantified(formula, objectives, every=False):
            return formula, list(map(goal_of, objectives))
    return None


def synthesis_of(asked: Property) -> tuple[Formula, list[Goal]]:
    if found := as_synthesis(asked):
        return found
    if isinstance(asked, Measured):
        raise InputError(f"{asked.query} is a query; give it a bound, or write max or min before =?")
    raise InputError("this property has a result, but asks for no policy; give it to check")
