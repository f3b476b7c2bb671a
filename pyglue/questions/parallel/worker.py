"""The worker's side: it keeps a job's grounded search between tasks."""

import pickle
import threading
from collections import Counter
from collections.abc import Callable
from itertools import islice

from distributed import get_worker

from pyglue.questions.parallel.cubes import Job, Order, Report, Winner, run_of
from pyglue.runtime.work import Budget
from pyglue.search.results import achieved
from pyglue.search.run import Run
from pyglue.search.search import Search

_SLICE_SECONDS = 1.0
_IDLE_SECONDS = 120.0
"""A worker drops a job after this long without an order, since a killed coordinator cannot release it."""

_residents: dict[tuple[str, str], "ResidentSearch"] = {}
"""The searches that this process keeps. The key is the worker's address and the job's name."""


def carry_out(order: Order) -> Report | None:
    """Searches one slice. Returns None if the order was meant for another worker, or if this one has lost the job."""
    worker = get_worker()
    if worker.address != order.worker:
        return None
    key, task = (worker.address, order.job_name), worker.state.tasks[worker.get_current_task()]

    def cancelled() -> bool:
        # Dask cannot stop a running task. It only marks it, also when its client is gone.
        return bool(task.state == "cancelled")

    if order.job is not None and key not in _residents:
        _residents[key] = ResidentSearch(pickle.loads(order.job), lambda: _residents.pop(key, None))
    resident = _residents.get(key)
    return resident.search_slice(order, cancelled) if resident else None


def release(job_name: str) -> None:
    for (_, name), resident in list(_residents.items()):
        if name == job_name:
            resident.close_after(0)


class ResidentSearch:
    def __init__(self, job: Job, forget: Callable[[], object]) -> None:
        self._job, self._forget = job, forget
        self._search = Search(job.space, job.formula, job.options)
        self._run: Run | None = None
        self._seconds = _SLICE_SECONDS
        self._busy = threading.Lock()
        self._expiry: threading.Timer | None = None

    def search_slice(self, order: Order, cancelled: Callable[[], bool]) -> Report | None:
        with self._busy:
            self.close_after(None)
            try:
                run = self._run_for(order)
                return self._advance(run, order.wanted, cancelled) if run else None
            finally:
                self.close_after(0 if cancelled() else _IDLE_SECONDS)

    def close_after(self, seconds: float | None) -> None:
        if self._expiry:
            self._expiry.cancel()
        if seconds is not None:
            self._expiry = threading.Timer(seconds, self._close)
            self._expiry.daemon = True
            self._expiry.start()

    def _close(self) -> None:
        with self._busy:
            self._forget()
            self._search.decider.close()

    def _run_for(self, order: Order) -> Run | None:
        if not order.resumes:
            if self._run:
                self._run.close()
            self._run = run_of(self._search, order.cube)
        elif self._run:
            self._run.exhaustive.narrow(order.cube.restriction)
        return self._run

    def _advance(self, run: Run, wanted: int, cancelled: Callable[[], bool]) -> Report:
        progress, job = self._search.progress, self._job
        period = Budget.of(self._seconds)
        solutions = list(islice(run.solutions(until=lambda: period.is_spent or cancelled()), wanted))
        run.suspend()
        winners = [
            Winner(one.distributions, achieved(one.checker, job.formula, progress) if job.values else None)
            for one in solutions
        ]
        is_finished = run.exhaustive.is_exhausted
        counts = self._take_counts()
        # On a large model it can take a whole slice just to get back to where the search was.
        is_stalled = not (is_finished or winners or counts) and not self._search.tableau.conflicts
        self._seconds *= 2 if is_stalled else 1
        return Report(winners, run.end if is_finished else None, counts, self._search.decider.choice.failure)

    def _take_counts(self) -> Counter[str]:
        counts, calls = self._search.progress.statistics.counts, self._search.decider.calls
        taken = counts + Counter({f"programs by {solver}": count for solver, count in calls.items()})
        counts.clear()
        calls.clear()
        # The coordinator counts these itself.
        del taken["policies"], taken["formula sets"]
        return taken
