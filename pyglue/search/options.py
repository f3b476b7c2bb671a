"""What is asked of a search."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pyglue.limits import DEFAULT_LIMITS, Limits

if TYPE_CHECKING:
    from pyglue.tableau.rules import Rules


@dataclass(frozen=True, kw_only=True)
class Options:
    deterministic: bool = False
    rules: tuple["Rules", ...] = ()
    """The user's own ASP."""
    whole: bool = False
    """Whether a policy chooses in every state that it reaches, not just in those that matter. Rules imply it."""
    solver: str = "auto"
    solver_seconds: float = 10
    """The limit on each call of a solver."""
    prune: bool = True
    encoding: Path | None = None
    """A folder whose files stand in for their namesakes in asp/."""
    clingo_options: tuple[str, ...] = ()
    limits: Limits = DEFAULT_LIMITS
