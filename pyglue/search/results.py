"""What a synthesis reports as it goes, and the result that those events add up to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import isfinite
from typing import Literal

from pyglue.checker.checker import Checker
from pyglue.core.arguments import checked
from pyglue.core.display import Displayed
from pyglue.core.numbers import Enclosure, Value, percent, readable, relative_gap
from pyglue.core.policy import Policy, Steps
from pyglue.core.proof import End, Open, Proof, Scope
from pyglue.errors import InputError
from pyglue.logic.formulas import Formula, outermost_bounds
from pyglue.runtime.progress import Progress
from pyglue.search.promises import Promise, promises
from pyglue.search.request import Request

_WIDE_GAP = 0.01


@dataclass(frozen=True)
class Found:
    policy: Policy
    cost: tuple[int, ...] = ()
    """The policy's cost under the user's #minimize."""
    dawdles: bool = False
    """Whether a policy with more memory may take far fewer steps."""
    found_by: str = ""
    value: Value | Enclosure | None = None
    """Its value for the goal, if it is an alternative to the best policy."""


@dataclass(frozen=True)
class Achieved:
    """For the policy found last: each outermost P- and R-formula, as text, and its value."""

    values: dict[str, Value | Enclosure]
    steps: Steps | None = None


@dataclass(frozen=True)
class Provisional:
    """A policy to fall back on. The next policy that is found replaces it."""

    policy: Policy


@dataclass(frozen=True)
class Improved:
    """A policy that replaces those before it, and its value for the goal."""

    policy: Policy
    value: Value | Enclosure
    found_by: str = ""


@dataclass(frozen=True)
class Undecided:
    """The quick methods have neither found a policy nor refuted the problem, so the answer may take long."""


@dataclass(frozen=True)
class Bounded:
    """No policy beats this upper bound or, for a minimum, lower bound."""

    bound: Value
    proof: Proof
    scope: Scope
    """The policies that the bound and `attained` both speak of."""
    attained: bool | None = None
    """Whether one of them has that value, if that is known."""


@dataclass(frozen=True)
class Extremal:
    """The policies reported are the best of their kind: in modes, in cost, or in the size of their support."""

    proof: Proof


@dataclass(frozen=True)
class Finished:
    end: End
    scope: Scope = Scope.GIVEN_MEMORY
    """The policies that a proof in `end` is about. The default is the narrower claim."""
    advice: str = ""


Event = Found | Provisional | Achieved | Improved | Undecided | Bounded | Extremal | Finished


@dataclass
class Result(Displayed):
    """The outcome of `solve`."""

    verdict: Literal["sat", "unsat", "unknown"] = "unknown"
    proof: Literal["exact", "numerical"] | None = None
    """The weakest proof of a claim that no policy, or no further or better one, exists. A `sat` itself is exact."""
    exhausted: bool = False
    """Whether there is no further policy."""
    reason: str | None = None
    policies: list[Policy] = field(default_factory=list)
    achieved: list[dict[str, Value | Enclosure]] = field(default_factory=list)
    """For each policy the value of each outermost P- and R-formula."""
    value: Value | Enclosure | None = None
    bound: Value | None = None
    attained: bool | None = None
    scope: Scope | None = None
    """What an `unsat`, or the `bound` of an optimum and whether it is `attained`, is proved for."""
    steps: list[Steps | None] = field(default_factory=list)
    """For each policy how long it takes; None if the formula asks for nothing that takes time."""
    bound_proof: Proof | None = field(default=None, kw_only=True)
    values: list[Value | Enclosure] = field(default_factory=list, kw_only=True)
    """With an objective, the value of each policy."""
    page: Callable[..., str] | None = field(default=None, kw_only=True, repr=False, compare=False)
    """Makes the page of a result. It knows the model and the question, and comes from a layer that can draw."""
    request: Request | None = field(default=None, kw_only=True, repr=False, compare=False)
    _is_provisional: bool = field(default=False, init=False, repr=False, compare=False)
    _weakest: Proof = field(default=Proof.EXACT, init=False, repr=False, compare=False)

    def __repr__(self) -> str:
        parts = [self.verdict + (f" ({self.verdict_proof})" if self.verdict_proof else "")]
        parts += [f"found {count} {'policy' if count == 1 else 'policies'}"] if (count := len(self.policies)) else []
        parts += [] if self.value is None else [f"value {readable(self.value)}"]
        parts += [f"gap {percent(self.gap)}"] if self.gap and isfinite(self.gap) else []
        if self.verdict == "unsat":
            parts.append("for any memory" if self.scope is Scope.ANY_MEMORY else "for the given memory")
        return f"<Result: {', '.join(parts)}{f'; {self.reason}' if self.reason else ''}>"

    @property
    def verdict_proof(self) -> Proof | None:
        """The checker has passed every policy, whatever else trusts a floating-point solver."""
        return {"sat": Proof.EXACT, "unsat": self._weakest, "unknown": None}[self.verdict]

    @cached_property
    def nested(self) -> list[list[Promise]]:
        """For each policy how well it keeps each nested bound. This is worked out when it is first read."""
        asked = self.request
        return [promises(policy, asked.formula, asked.goal) if asked else [] for policy in self.policies]

    @property
    def gap(self) -> float | None:
        """How far the bound is from the value, as a share of the value."""
        return None if self.value is None or self.bound is None else relative_gap(self.value, self.bound)

    @property
    def is_gap_wide(self) -> bool:
        """Whether a policy that is more than 1% better may exist."""
        return self.value is not None and (self.gap is None or self.gap > _WIDE_GAP)

    @property
    def policy(self) -> Policy | None:
        return self.policies[0] if self.policies else None

    @checked
    def html(self, map: str | Sequence[str] | None = None) -> str:
        """The self-contained page of `--html`. `map` names the two variables of its maps."""
        if self.page is None:
            raise InputError("only a result of solve() or explain() has a page, and none whose formula was refused")
        return self.page(self, map)

    def record(self, event: Event) -> None:
        match event:
            case Found(policy) | Provisional(policy):
                if self._is_provisional:
                    self.policies.clear()
                self.policies.append(policy)
                self._is_provisional = isinstance(event, Provisional)
                if isinstance(event, Found) and event.value is not None:
                    self.values.append(event.value)
            case Achieved(values, steps):
                self.achieved.append(values)
                self.steps.append(steps)
            case Improved(policy, value):
                self.policies, self.achieved, self.steps, self.value = [policy], [], [], value
                self.values = [value]
            case Bounded(bound, proof, scope, attained):
                self.bound, self.bound_proof, self.scope, self.attained = bound, proof, scope, attained
                self._weakest &= proof
            case Extremal(proof):
                self._weakest &= proof
            case Finished(Proof() as proof, scope):
                self.scope = None if self.policies else scope
                self.verdict, self.exhausted = "sat" if self.policies else "unsat", True
                self._weakest &= proof
            case Finished(Open(reason)):
                self.verdict, self.reason = "sat" if self.policies else "unknown", reason or None
        if isinstance(event, Finished) and event.advice:
            self.reason = "; ".join(filter(None, [self.reason, event.advice]))
        if self.verdict != "unknown" or self._weakest is Proof.NUMERICAL:
            self.proof = "exact" if self._weakest is Proof.EXACT else "numerical"

    @property
    def end(self) -> End:
        return self._weakest if self.exhausted else Open(self.reason or "")


def achieved(checker: Checker, formula: Formula, progress: Progress, steps: Steps | None = None) -> Achieved:
    with progress.phase("checking"):
        return Achieved(
            {
                str(bound): checker.value_or_enclosure(bound.query, least=bound.comparison.is_lower_bound)
                for bound in outermost_bounds(formula)
            },
            steps,
        )
