"""What an explanation consists of. A later finding of one kind replaces the earlier one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, NamedTuple

from pyglue.core.arrays import indices
from pyglue.core.display import place_name
from pyglue.core.numbers import Enclosure, Number, Value
from pyglue.core.policy import Policy
from pyglue.core.proof import End, Open, Proof, Scope
from pyglue.core.space import Move, PolicySpace

Reply = Literal["yes"] | End
"""Whether there is a policy: yes, the proof that there is none, or neither."""
Answer = Literal["yes", "no", "unproved"]
Kind = Literal["threshold", "deadline", "budget"]
"""What a repair changes: the threshold of a bound, or the steps or the reward that a temporal operator allows."""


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


@dataclass(frozen=True)
class Claims(_Proved):
    necessary: list[Use]
    forbidden: list[Use]
    maybe_necessary: list[Use]
    """Every satisfying policy that was found takes these, but the effort ran out before a proof."""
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
    """The number of further states in which it is evaluated."""


@dataclass(frozen=True)
class Account:
    """Whether one policy satisfies the formula, and its values for the subformulas."""

    policy: Policy
    holds: bool | None
    """None if it is undecided whether every completion satisfies the formula."""
    subformulas: list[Subformula]
    completions: End
    """The proof that the states left out, if any, do not change `holds`."""
    gap: str = ""
    """A state that the policy leaves out, if only some ways to complete the policy fail."""


@dataclass(frozen=True)
class Line:
    """A node of the tableau and the rule applied to it. Its children follow it, one level deeper."""

    number: int
    depth: int
    via: str
    """The label of the edge from its parent, if the parent's rule needs one."""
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
    """The bound's value there under the policy of the repair, if there is one."""
    unavoidable: bool
    """Whether it is proved that no policy meets the bound there."""


@dataclass(frozen=True)
class Threshold(_Proved):
    """The best that can be done for one number in a bound while other requirements hold."""

    requirement: str
    value: Value | Enclosure | None
    """What some policy achieves or, for a nested bound, a deadline or a budget, a number that it meets."""
    bound: Value | None
    """The upper bound, or for a minimum the lower one, that no policy beats."""
    attained: bool | None
    """Whether a policy attains the `bound`. False means that it is only a supremum, and None that this is unknown."""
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
    """Whether it is proved that no threshold helps, except one that every value meets."""
    inside: str | None = None
    """For a nested bound, the requirement that it is part of."""
    states: Sequence[Breach] = ()
    omitted: int = 0
    """The number of further states that violate the bound."""
    with_memory: str | None = None
    """A repair nearer to the original that `--memory auto` meets. It is sought if `repaired` is far from `bound`."""
    kind: Kind = "threshold"
    is_missed: bool = False
    """Whether it is proved that the `bound` itself cannot be met."""
    is_loose: bool = False
    """Whether more work may find a repair, or a clearly closer one."""
    parts: Sequence["Threshold"] = ()
    """The changes of a repair that makes several at once. It has no `value` and no `bound` of its own."""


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
    """This is None if randomisation was allowed already."""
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
    """The values from a state if the action is taken once and the policy is followed afterwards."""

    action: str
    share: Number
    """The probability that the policy gives it."""
    values: dict[str, Value | Enclosure]
    """The probability or expected reward for each bound."""
    owed_values: dict[str, Value | Enclosure]
    """The probability of each bound's residual, if the path to the state has changed its path formula."""
    steps: Value | Enclosure | None = None
    """The expected number of steps to the next goal, if several actions reach it almost surely."""
    lasting_values: dict[str, Value | Enclosure] = field(default_factory=dict)
    """Each long-run average if the action is taken here every time, since a single step seldom changes one."""


@dataclass(frozen=True)
class Duty:
    """What an outermost bound still asks after the likeliest path to a state."""

    bound: str
    wants_more: bool
    is_reward: bool
    owes: str | None
    """The residual of its path formula, unless the path has decided the formula."""
    is_met: bool | None
    """Whether the path formula holds, once the path has decided that."""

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
    """The probability of reaching the state, in any mode, before the formula is decided. None if no run does."""
    steps: int | None
    """The number of steps of the likeliest path here."""
    duties: list[Duty]
    runs: list[FailingRun]
    focus: str | None = None
    """The action that --why-not asks about."""
    omitted: int = 0
    """The number of further pairs of a mode and a state that fit the question."""


@dataclass(frozen=True)
class Leeway:
    """How much probability a winner, a policy that satisfies the formula, can give to an action in a state."""

    reached: Fraction
    """The `policy`, which the checker has passed, gives the action at least this probability."""
    refuted: Fraction | None
    """No winner gives the action this probability or more."""
    proof: Proof
    policy: Policy
    visit: Value | Enclosure
    """The probability that this policy reaches the state before the formula is decided."""
    most_visit: Value | None = None
    """No winner that always takes the action comes there with a greater probability."""


@dataclass(frozen=True)
class WhyNot:
    use: Use
    reply: Reply
    policy: Policy | None = None
    """A winner that uses the action."""
    matters: bool = True
    """Whether that winner's choice in the state affects the formula."""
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
