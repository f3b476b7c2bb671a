"""The result that the events of a synthesis and the findings about it add up to."""

from dataclasses import dataclass, field

from pyglue.core.display import Displayed
from pyglue.core.mdp import Mdp
from pyglue.questions.explanation.findings import (
    Account,
    Claims,
    Conflict,
    Derivation,
    Finding,
    Remedies,
    Use,
    Why,
    WhyNot,
)
from pyglue.search.request import Request
from pyglue.search.results import Event, Result


@dataclass
class Findings(Displayed):
    """The latest finding of each kind. The views read this, and `Explanation` adds the page that they make of it."""

    mdp: Mdp = field(repr=False)
    request: Request = field(repr=False)
    result: Result = field(default_factory=Result)
    """Whether the problem has a policy, also where one was given."""
    account: Account | None = None
    derivation: Derivation | None = None
    claims: Claims | None = None
    conflict: Conflict | None = None
    remedies: Remedies | None = None
    why_not: dict[Use, WhyNot] = field(default_factory=dict)
    why: list[Why] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.result.request = self.request

    def __repr__(self) -> str:
        if self.core:
            return f"<Explanation: {self.verdict}; in conflict: {'; '.join(self.core)}>"
        policy = "" if self.holds is None else f"; the policy {'satisfies' if self.holds else 'fails'} the formula"
        claims = f"; {len(self.necessary)} necessary and {len(self.forbidden)} forbidden actions"
        return f"<Explanation: {self.verdict}{policy}{claims if self.claims else ''}>"

    @property
    def verdict(self) -> str:
        return self.result.verdict

    @property
    def holds(self) -> bool | None:
        """Whether the policy, given or found, satisfies the formula."""
        return self.account.holds if self.account else None

    @property
    def necessary(self) -> list[Use]:
        return self.claims.necessary if self.claims else []

    @property
    def forbidden(self) -> list[Use]:
        return self.claims.forbidden if self.claims else []

    @property
    def core(self) -> list[str] | None:
        return self.conflict.core if self.conflict else None

    @property
    def has_found_memory(self) -> bool:
        """Whether the claims are about a memory that the synthesis chose."""
        return self.request.options.any_memory or bool(self.request.most_modes)

    def record(self, finding: Event | Finding) -> None:
        match finding:
            case Account():
                self.account = finding
            case Derivation():
                self.derivation = finding
            case Claims():
                self.claims = finding
            case Conflict():
                self.conflict = finding
            case Remedies():
                self.remedies = finding
            case Why():
                self.why.append(finding)
            case WhyNot():
                self.why_not[finding.use] = finding
            case _:
                self.result.record(finding)
