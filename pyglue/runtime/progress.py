"""Counts and times of a run, for --stats and the progress line. Reporting them starts no work."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from pyglue.runtime.work import work_done

_SECONDS_BETWEEN_REPORTS = 0.2


@dataclass
class Statistics:
    phase: str = "starting"
    counts: Counter[str] = field(default_factory=Counter)
    seconds: dict[str, float] = field(default_factory=dict)
    """The time in each phase, without that of the phases it calls."""
    work: Counter[str] = field(default_factory=Counter)
    """The same by the meter, in nanoseconds."""
    bounds: dict[str, str] = field(default_factory=dict)
    """The best that is known of each quantity, as text."""
    advice: str = ""
    """What the user should hear at once."""
    found_by: str = ""
    """The method that found the latest policy, such as a proposer or "clingo"."""


class Progress:
    def __init__(self, report: Callable[[Statistics], None] | None = None) -> None:
        self.statistics = Statistics()
        self._report = report
        self._since = self._reported = time.perf_counter()
        self._reading = work_done()
        self._reported_phases: set[str] = set()

    @property
    def seconds_of_setup(self) -> float:
        """The work for the relaxation so far. It tells how large the problem is, and so how patient to be."""
        return self.statistics.work["bounds"] / 1e9

    def advise(self, advice: str) -> None:
        self.statistics.advice = advice
        if self._report:
            self._report(self.statistics)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        outer = self.statistics.phase
        self._switch(name)
        try:
            yield
        finally:
            self._switch(outer)

    def count(self, name: str, amount: int = 1) -> None:
        self.statistics.counts[name] += amount
        self._switch(self.statistics.phase)

    def _switch(self, name: str) -> None:
        statistics, now = self.statistics, time.perf_counter()
        statistics.seconds[statistics.phase] = statistics.seconds.get(statistics.phase, 0) + now - self._since
        statistics.work[statistics.phase] += work_done() - self._reading
        statistics.phase, self._since, self._reading = name, now, work_done()
        if now - self._reported >= _SECONDS_BETWEEN_REPORTS:
            self._reported, self._reported_phases = now, set()
        if self._report and name not in self._reported_phases:
            self._reported_phases.add(name)
            self._report(statistics)
