"""Size limits, set above real use so that a runaway input is refused before it fills the memory."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """Each field `name` is the command line's `--max-name`."""

    states: int = 2_000_000
    """States of the model, and pairs of a mode and a state."""
    nesting: int = 100
    """Depth of a formula."""
    steps: int = 10_000
    """The k of `F<=k`, `G<=k` and `U<=k`, and the units of a reward bound."""
    sets: int = 200_000
    """Formula sets of the tableau."""
    nodes: int = 10_000_000
    """Nodes of the tableau: pairs of a policy state and a formula set."""


DEFAULT_LIMITS = Limits()
