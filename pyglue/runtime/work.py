"""The meter that counts work, and budgets of it. The search is scheduled by this meter, and never by the clock.

Each costly operation charges the meter for its size. Sizes depend on the input alone, so the search takes the same
decisions on a slow machine as on a fast one. Work is given in seconds: about those that an ordinary machine needs.
"""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace
from enum import Enum
from math import inf
from time import monotonic
from typing import TypeVar

Item = TypeVar("Item")
OUT_OF_BUDGET = "the effort allowed for this question ran out"


class Work(Enum):
    """The kinds of operation: what is counted, and the nanoseconds for a call and for each thing counted.

    `tests/benchmarks/calibration.py` fits these prices to measured times.
    """

    MATRIX_PRODUCT = "entries of a sparse matrix that multiplies a vector", 100_000, 7
    BOUNTY = "operations on the entries of a table of bounties", 25_000, 1
    LAYER = "layers of a product that values or visits pass through", 0, 10_000
    GRAPH_SEARCH = "edges searched", 50_000, 120
    NEARBY_SEARCH = "nodes that a search without scipy finds", 150_000, 1200
    TRAVERSAL = "formulas or other objects that a search finds", 0, 1500
    FACTORISATION = "entries of a matrix and of its factors", 900_000, 15
    SUBSTITUTION = "entries of the factors that a solution passes", 160_000, 20
    EXPLORATION = "edges of a level of a product or a chain", 120_000, 180
    AUTOMATON = "transitions of an automaton", 0, 30_000
    MODE_MERGE = "entries of two modes of a Mealy machine that are compared", 100_000, 25
    TREE_SPLIT = "rows that a decision tree may split by one feature", 40_000, 20
    EXACT_OPERATION = "operations on exact numbers", 10_000, 1500
    EXACT_WORD = "machine words in those numbers", 0, 700
    GROUNDING = "ground atoms", 7_000_000, 2500
    SOLVING = "ground atoms of a call of clingo", 3_000_000, 300
    CONFLICT = "conflicts in clingo", 0, 60_000
    PROPAGATION = "guesses that the propagator reads", 20_000, 500
    ANSWER_SET = "atoms of an answer set", 1_000_000, 5000
    PATH_SEARCH = "edges of a node in the search for likeliest paths", 20_000, 2500
    POLICY_TABLE = "states or moves of a policy that are handled one by one", 200_000, 3000
    QUESTION = "policy states of a search that an explanation sets up", 1_000_000, 500
    EQUATION = "terms of a program", 400_000, 2000
    POLYNOMIAL = "terms of a rational function that is reduced", 20_000, 2000
    SIMPLEX = "entries of a matrix in each simplex iteration of HiGHS", 1_000_000, 10
    SCIP_ITERATION = "simplex iterations and nodes of SCIP", 0, 120_000
    COUENNE_NODE = "terms of a program in each node of Couenne", 50_000_000, 20_000
    Z3_LINEAR = "units of z3's rlimit in its simplex method", 500_000, 300
    Z3_NONLINEAR = "units of z3's rlimit in nlsat", 500_000, 1000
    START = "starts of a worker process, and imports of a solver there", 0, 200_000_000

    def __init__(self, _: str, per_call: int, per_item: int) -> None:
        self.per_call, self.per_item = per_call, per_item


class Meter:
    def __init__(self) -> None:
        self.nanoseconds = 0
        """A whole number, so that no rounding depends on what was counted before."""

    def charge(self, kind: Work, items: int) -> None:
        self.nanoseconds += kind.per_call + kind.per_item * items


_METER = ContextVar("meter", default=Meter())  # noqa: B039 (work outside `metered` shares this one)


def charge(kind: Work, items: int = 1) -> None:
    _METER.get().charge(kind, items)


def charge_exact(operations: int, bits: int) -> None:
    """For operations on fractions of about this length."""
    charge(Work.EXACT_OPERATION, operations)
    charge(Work.EXACT_WORD, operations * (bits // 64))


def charge_seconds(seconds: float) -> None:
    """For work that was done in another process."""
    _METER.get().nanoseconds += round(seconds * 1e9)


def work_done() -> int:
    """The meter's reading. Only differences mean anything; `seconds_since` gives them."""
    return _METER.get().nanoseconds


def seconds_since(reading: int) -> float:
    return (work_done() - reading) / 1e9


def metered(items: Generator[Item, None, None]) -> Generator[Item, None, None]:
    """Runs a generator with a meter of its own, so that what its caller does between two items does not count."""
    context = copy_context()
    context.run(_METER.set, Meter())
    with closing(items):
        while True:
            try:
                item = context.run(next, items)
            except StopIteration:
                return
            yield item


@contextmanager
def unmetered() -> Iterator[None]:
    """For work whose result the model keeps. Otherwise a first question would be charged more than a second."""
    token = _METER.set(Meter())
    try:
        yield
    finally:
        _METER.reset(token)


class OutOfBudgetError(Exception):
    pass


@dataclass(frozen=True)
class Budget:
    """A soft limit on work, for a caller that can leave a question open. An operation that has begun is finished."""

    end: float = inf
    """The reading of the meter at which it is spent."""
    exhaustive: bool = True
    """Whether the exhaustive search may be used. If not, only the relaxation and steering are tried."""
    deadline: float = inf
    """The time on the clock at which it is spent, if the user has set a time limit."""

    @classmethod
    def of(cls, seconds: float, *, exhaustive: bool = True) -> "Budget":
        return cls(exhaustive=exhaustive).at_most(seconds)

    @classmethod
    def by_the_clock(cls, seconds: float) -> "Budget":
        """Only for a limit in seconds that the user gave."""
        return cls(deadline=monotonic() + seconds)

    @property
    def remaining(self) -> float:
        """In seconds of work."""
        work = (self.end - work_done()) / 1e9
        return work if self.deadline == inf else min(work, self.deadline - monotonic())

    @property
    def is_spent(self) -> bool:
        return self.remaining <= 0

    def affords(self, kind: Work, size: int = 1) -> int:
        """How many steps are left if each counts `size` items. It fits the 32 bits of a library's iteration limit."""
        return int(min(max(self.remaining, 0) * 1e9 / (kind.per_item * size), 2**31 - 1))

    def check(self) -> None:
        if self.is_spent:
            raise OutOfBudgetError

    def at_most(self, seconds: float) -> "Budget":
        """So much work from now on, but no more than this budget has left."""
        return self if seconds == inf else replace(self, end=min(self.end, work_done() + round(seconds * 1e9)))

    def share(self, parts: float) -> "Budget":
        """One of so many equal parts of what is left."""
        return self.at_most(self.remaining / parts)

    def steering_only(self) -> "Budget":
        return replace(self, exhaustive=False)


UNLIMITED = Budget()
