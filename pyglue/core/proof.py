"""How it is known that something does not exist. Every negative claim holds a `Proof` and a `Scope`."""

from dataclasses import dataclass
from enum import StrEnum


class Proof(StrEnum):
    EXACT = "exact"
    NUMERICAL = "numerical"
    """It trusts the "infeasible" of a floating-point solver that the user named."""

    def __and__(self, other: "Proof") -> "Proof":
        """A claim that rests on two proofs has the weaker."""
        return other if self is Proof.EXACT else self


class Scope(StrEnum):
    """The policies that a claim is about. All of them keep the rules, and are deterministic if that was asked for."""

    GIVEN_MEMORY = "given memory"
    ANY_MEMORY = "any memory"

    def __and__(self, other: "Scope") -> "Scope":
        """A claim that rests on two others has the narrower scope."""
        return other if self is Scope.ANY_MEMORY else self


@dataclass(frozen=True)
class Open:
    """Nothing is proved."""

    reason: str = ""
    """What went wrong. Empty if the search just stopped, because it had what was wanted."""
    out_of_budget: bool = False
    """Whether more time might settle it."""


End = Proof | Open
"""How a search ends: with the proof that nothing is left, or without one."""


def both(first: End, second: End) -> End:
    """The end of a search in two parts. It keeps the first reason."""
    if isinstance(first, Proof):
        return first & second if isinstance(second, Proof) else second
    return second if isinstance(second, Open) and not first.reason else first
