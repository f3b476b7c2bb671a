"""The time that an explanation may spend on its questions."""

from dataclasses import dataclass

from pyglue.runtime.work import UNLIMITED, Budget

_PART_OF_A_TIME_LIMIT = 0.8
"""A budget is soft, and the answer has yet to be written."""


@dataclass(frozen=True)
class Effort:
    seconds: float
    limit: Budget

    @classmethod
    def of(cls, seconds: float, time_limit: float | None) -> "Effort":
        return cls(
            seconds, UNLIMITED if time_limit is None else Budget.by_the_clock(_PART_OF_A_TIME_LIMIT * time_limit)
        )

    def start(self, left: float | None = None) -> Budget:
        """All of it or, after a pause, what was left."""
        return self.limit.at_most(self.seconds if left is None else left)


def share(budget: Budget, parts: float) -> Budget:
    """One of so many equal parts of the time that remains."""
    return Budget.of(budget.remaining / parts)
