"""What an explanation consists of. A later finding of one kind replaces the earlier one."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

from pyglue.core.arrays import indices
from pyglue.core.numbers import Enclosure, Number, Value
from pyglue.core.policy import Policy
from pyglue.core.proof import End, Open, Proof, Scope
from pyglue.core.space import Move, PolicySpace

Reply = Literal["yes"] | End
"""Whether there is a policy: yes, the proof that there is none, or neither."""
Answer = Literal["yes", "no", "unproved"]


def _answer(reply: Reply) -> Answer:
    return "no" if isinstance(reply, Proof) else "unproved" if isinstance(reply, Open) else "yes"


class _Proved:
    proof: Proof

    @property
    def exact(self) -> bool:
        return self.proof is Proof.EXACT


class Use(NamedTuple):
    """An action in a policy state, by their names."""

    state: str
    mode: str | None
    action: str

    @property
    def place(self) -> str:
        return place_name(self.state, self.mode)


def place_name(state: str, mode: str | None) -> str:
    return state if mode is None else f"<{mode}, {state}>"


@dataclass(frozen=True)
class Claims(_Proved):
    necessary: list[Use]
    forbidden: list[Use]
    maybe_necessary: list[Use]
    """No winner that was met avoids these, but the effort ran out before a proof."""
    maybe_forbidden: list[Use]
    proof: Proof


@dataclass(frozen=True)
class Reading:
    state: str
    mode: str | None
    value: Value | Enclosure
    slack: Value | Enclosure | None
    """How far the value is on the right side of the threshold; None if it is infinite."""
    holds: bool


@dataclass(frozen=True)
class Subformula:
    formula: str
    readings: list[Reading]
    omitted: int
    """How many more states it matters in."""


@dataclass(frozen=True)
class Account:
    """How one policy fares."""

    policy: Policy
    holds: bool | None
    """None if it is undecided whether every completion satisfies the formula."""
    subformulas: list[Subformula]
    completions: End
    """The proof that the states left out, if any, do not change `holds`."""
    gap: str = ""
    """If only some of its completions fail: a state that it leaves out."""


@dataclass(frozen=True)
class Line:
    """A node of the tableau and the rule applied to it. Its children follow it, one level deeper."""

    number: int
    depth: int
    via: str
    """What it is to its parent, where the parent's rule does not say."""
    state: str
    formulas: str
    value: Value
    rule: str
    remark: str


@dataclass(frozen=True)
class Derivation:
    formula: str
    """The formula or, for a policy that fails it, its negation."""
    lines: list[Line]
    cut: str = ""
    """What was left out."""


@dataclass(frozen=True)
class Breach:
    """A state in which a nested bound is asked and fails."""

    state: str
    mode: str | None
    value: Value | Enclosure | None
    """Under the policy of the repair, if there is one."""
    unavoidable: bool
    """Whether it is proved that no policy meets the bound there."""


@dataclass(frozen=True)
class Threshold(_Proved):
    """The best that can be done for one bound while other requirements hold."""

    requirement: str
    value: Value | Enclosure | None
    """What some policy achieves or, for a nested bound, a threshold that it meets."""
    bound: Value | None
    """The upper bound, or for a minimum the lower one, that no policy beats."""
    attained: bool | None
    """Whether a policy has the `bound`. If not, it is only a supremum; None if that is unproved."""
    repaired: str | None
    """The requirement with a short decimal on the safe side of `value`, unless that would ask for nothing."""
    suffices: bool
    """Whether all other requirements hold too, not just those of the core."""
    proof: Proof
    scope: Scope
    is_lower_bound: bool = True
    formula: str | None = None
    """The whole formula with the repair, if the checker has passed a policy for it."""
    hopeless: bool = False
    """Whether it is proved that no threshold helps, short of one that asks for nothing."""
    inside: str | None = None
    """For a nested bound, the requirement that it is part of."""
    states: Sequence[Breach] = ()
    omitted: int = 0
    """How many more states break it."""
    with_memory: str | None = None
    """A closer repair of the whole formula that a policy of `--memory auto` meets, where `repaired` is loose."""


@dataclass(frozen=True)
class Conflict(_Proved):
    core: list[str]
    """Requirements that no policy meets together."""
    minimal: bool
    """Whether it is proved that each of them is needed for that."""
    proof: Proof
    scope: Scope
    thresholds: tuple[Threshold, ...] = ()


@dataclass(frozen=True)
class Remedies:
    """Whether a richer kind of policy would satisfy the formula."""

    with_randomisation: Reply | None
    """None if it was allowed already."""
    with_memory: Reply
    modes: int
    """How many modes `with_memory` is about."""
    any_memory: bool = False
    """Whether `--memory auto` gave that reply. Then a proof holds for any number of modes."""

    @property
    def randomisation(self) -> Answer | None:
        return None if self.with_randomisation is None else _answer(self.with_randomisation)

    @property
    def memory(self) -> Answer:
        return _answer(self.with_memory)


@dataclass(frozen=True)
class ActionValues:
    """From a state on, if the action is taken once and the policy is followed after."""

    action: str
    share: Number
    """The probability that the policy gives it."""
    values: dict[str, Value | Enclosure]
    """Of each bound."""
    owed_values: dict[str, Value | Enclosure]
    """The probability of what is left of a bound's path formula, where the way to the state has changed that."""
    steps: Value | Enclosure | None = None
    """The expected steps to the goal that is owed, where that is what tells equally safe actions apart."""


@dataclass(frozen=True)
class Duty:
    """An outermost bound, after the likeliest way to a state."""

    bound: str
    wants_more: bool
    is_reward: bool
    owes: str | None
    """What is left of its path formula, while that is open."""
    is_met: bool | None
    """Whether the path formula holds, once the way has decided that."""

    @property
    def is_over(self) -> bool:
        return self.is_met is not None


@dataclass(frozen=True)
class FailingRun:
    """The likeliest beginning of a run after which it almost surely counts against the bound."""

    bound: str
    deviation: str | None
    """The first action, if that is imposed on the policy."""
    steps: list[Use]
    end: str
    probability: float
    """An estimate."""


@dataclass(frozen=True)
class Why:
    state: str
    mode: str | None
    actions: list[ActionValues]
    is_listed: bool
    """Whether the policy says what to do here."""
    visit: Value | Enclosure | None
    """The probability of coming to the state, in any mode, before all is won or lost. None if it is never reached."""
    steps: int | None
    """The length of the likeliest way here."""
    duties: list[Duty]
    runs: list[FailingRun]
    focus: str | None = None
    """The action that --why-not asks about."""
    omitted: int = 0
    """How many more places fit the question."""


@dataclass(frozen=True)
class Leeway:
    """How much probability a winner can give to an action in a state."""

    reached: Fraction
    """The `policy`, which the checker has passed, gives it at least so much."""
    refuted: Fraction | None
    """No winner gives it so much or more."""
    proof: Proof
    policy: Policy
    visit: Value | Enclosure
    """The probability that this policy comes to the state before all is won or lost."""
    most_visit: Value | None = None
    """No winner that always takes the action comes there with a greater probability."""


@dataclass(frozen=True)
class WhyNot:
    use: Use
    reply: Reply
    policy: Policy | None = None
    """A winner that uses the action."""
    matters: bool = True
    """Whether that winner cares about the state."""
    conflict: Conflict | None = None
    leeway: Leeway | None = None

    @property
    def possible(self) -> Answer:
        return _answer(self.reply)


Finding = Account | Derivation | Claims | Conflict | Remedies | Why | WhyNot


def use_of(space: PolicySpace, move: Move) -> Use:
    q, place = move
    (mode, state), action = space.pairs[q], space.moves[q][place].action
    if not space.memory:
        return Use(space.mdp.names[state], None, action)
    if space.moves.counts[q] > space.mdp.transitions.counts[state]:
        action += f", then mode {space.memory.modes[space.next_modes(indices([space.number(q, place)]))[0]]}"
    return Use(space.mdp.names[state], space.memory.modes[mode], action)
