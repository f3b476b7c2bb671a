"""What is asked of a search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyglue.core.proof import Scope
from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.readers.asp_source import AspSource


@dataclass(frozen=True, kw_only=True)
class Options:
    deterministic: bool = False
    rules: AspSource | None = None
    """The user's own ASP."""
    whole: bool = False
    """Whether a policy chooses in every state that it reaches, not just in those that matter."""
    solver: Any = "auto"
    """A name, or a `SolverChoice` of programs/, which this layer only passes on."""
    solver_seconds: float = 10
    """The limit on each call of a solver."""
    prune: bool = True
    any_memory: bool = False
    """Whether the memory is ours to choose, so that a refutation has to hold for every memory."""
    encoding: Mapping[str, str] = field(default_factory=dict)
    """Texts, with their includes in place, that stand in for the files of those names in asp/."""
    clingo_options: tuple[str, ...] = ()
    limits: Limits = DEFAULT_LIMITS

    @property
    def lists_every_state(self) -> bool:
        """Rules speak of every state that a policy reaches."""
        return self.whole or bool(self.rules)

    @property
    def scope(self) -> Scope:
        return Scope.ANY_MEMORY if self.any_memory else Scope.GIVEN_MEMORY

    @classmethod
    def of(
        cls,
        *,
        rules: str | Path | Sequence[str | Path] = (),
        encoding: str | Path | None = None,
        clingo_options: Sequence[str] = (),
        **others: Any,
    ) -> "Options":
        """Among the rules a `str` is ASP text, and a `Path` is a file."""
        parts = [
            one if isinstance(one, str) else Path(one) for one in ([rules] if isinstance(rules, str | Path) else rules)
        ]
        replacements = {}
        if encoding is not None:
            from pyglue.tableau.encoding import read_replacements

            replacements = read_replacements(Path(encoding))
        source = AspSource(*parts) if parts else None
        return cls(rules=source, encoding=replacements, clingo_options=tuple(clingo_options), **others)
