"""A soft limit on one run, for callers that ask many questions and can leave some open."""

import time
from dataclasses import dataclass
from math import inf

OUT_OF_BUDGET = "the effort allowed for this question ran out"


class OutOfBudgetError(Exception):
    pass


@dataclass(frozen=True)
class Budget:
    deadline: float = inf
    complete: bool = True
    """If false, only bounds and steering are tried, without the exhaustive search."""

    @classmethod
    def of(cls, seconds: float, *, complete: bool = True) -> "Budget":
        return cls(time.monotonic() + seconds, complete)

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    def check(self) -> None:
        if self.remaining <= 0:
            raise OutOfBudgetError


UNLIMITED = Budget()
