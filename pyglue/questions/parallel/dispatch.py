"""Hands cubes to Dask workers until all are searched.

A worker searches its cube for a short slice, and then reports. Between slices, a cube can be split for idle workers.
"""

import pickle
import random
import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import NamedTuple
from uuid import uuid4

from distributed import Client, Future, KilledWorker

from pyglue.core.proof import End, Open, Proof, both
from pyglue.errors import LimitError
from pyglue.programs.choice import SolverChoice
from pyglue.questions.parallel.cubes import Cube, Job, Order, Report, Splitter, Winner
from pyglue.questions.parallel.worker import carry_out, release
from pyglue.runtime.progress import Progress

_CUBES_FOR_A_WORKER = 4
"""A cube that is split under way loses some of its work, so the cubes start small."""
_POLICIES_IN_A_SLICE = 1000
_MOST_LOSSES = 3  # A cube is left undecided once this many workers have died on it.
_SECONDS_BETWEEN_CHECKS = 1
_SECONDS_WITHOUT_WORKERS = 30


class Assignment(NamedTuple):
    future: Future
    cube: Cube


class Dispatcher:
    """A cube stays here until a worker reports it finished, so nothing is lost when a worker dies."""

    def __init__(self, client: Client, job: Job, splitter: Splitter, progress: Progress) -> None:
        self.end: End = Open()
        self._finished: End = Proof.EXACT
        """The weakest outcome among the finished cubes."""
        self._client, self._splitter, self._progress = client, splitter, progress
        self._job, self._job_name = pickle.dumps(job), uuid4().hex
        self._solver = SolverChoice.of(job.options.solver)
        self._waiting: deque[Cube] = deque()
        self._tasks: dict[str, Assignment] = {}
        """The running tasks, by the address of their worker."""
        self._have_job: set[str] = set()
        self._workers: set[str] = set()
        self._done: SimpleQueue[Future] = SimpleQueue()
        self._last_seen_a_worker = time.monotonic()
        self._wanted = 0

    def winners(self, whole: Cube, wanted: int) -> Generator[Winner, None, None]:
        """At most `wanted` policies that are not among those found."""
        self._wanted = wanted
        try:
            self._check_workers()
            self._waiting += self._splitter.partition(whole, _CUBES_FOR_A_WORKER * max(1, len(self._workers)))
            self._progress.count("cubes", len(self._waiting))
            winners: list[Winner] = []
            while self._wanted and (self._waiting or self._tasks):
                self._check_workers()
                self._assign_idle_workers()
                yield from winners
                winners = self._next_winners()
            yield from winners
            self.end = self._finished if self._wanted else both(self._finished, Open())
        except (OSError, CancelledError):
            raise LimitError("the connection to the Dask scheduler was lost") from None
        finally:
            self._release_workers()

    def _check_workers(self) -> None:
        if self._client.status != "running":
            raise ConnectionError(f"the client is {self._client.status}")
        self._workers = set(self._client.nthreads())
        for worker in self._tasks.keys() - self._workers:
            self._take_back(worker, died=True)
        if self._workers:
            self._last_seen_a_worker = time.monotonic()
        elif time.monotonic() - self._last_seen_a_worker > _SECONDS_WITHOUT_WORKERS:
            raise LimitError(f"the Dask cluster has had no worker for {_SECONDS_WITHOUT_WORKERS} s")

    def _assign_idle_workers(self) -> None:
        idle = sorted(self._workers - self._tasks.keys())
        # The order is random, so that a worker which Dask has paused does not get the same cube again and again.
        for worker in random.sample(idle, min(len(idle), len(self._waiting))):
            self._submit(worker, self._waiting.popleft(), resumes=False)

    def _submit(self, worker: str, cube: Cube, *, resumes: bool) -> None:
        job = None if worker in self._have_job else self._job
        sent = Cube(cube.restriction) if resumes else cube
        order = Order(worker, self._job_name, job, sent, resumes, min(self._wanted, _POLICIES_IN_A_SLICE))
        # A task that is bound to a dead worker would never end, so Dask is allowed to run it on another.
        future = self._client.submit(
            partial(carry_out, order), key=f"pctlsynth-{uuid4().hex}", workers=[worker], allow_other_workers=True
        )
        future.add_done_callback(self._done.put)
        self._have_job.add(worker)
        self._tasks[worker] = Assignment(future, cube)

    def _next_winners(self) -> list[Winner]:
        try:
            future = self._done.get(timeout=_SECONDS_BETWEEN_CHECKS)
        except Empty:
            return []
        if (worker := next((w for w, task in self._tasks.items() if task.future is future), None)) is None:
            return []
        try:
            if report := future.result(timeout=_SECONDS_WITHOUT_WORKERS):
                return self._record(worker, report)
            died = worker not in self._client.nthreads()
        except (KilledWorker, TimeoutError):
            died = True
        self._take_back(worker, died=died)
        return []

    def _record(self, worker: str, report: Report) -> list[Winner]:
        cube, winners = self._tasks.pop(worker).cube, report.winners[: self._wanted]
        self._progress.statistics.counts.update(report.counts)
        self._progress.count("time slices")
        self._solver.warn_of(report.solver_failure)
        self._wanted -= len(winners)
        cube.found += (winner.support for winner in winners)
        if report.end:
            self._finished = both(self._finished, report.end)
        elif self._wanted:
            self._submit(worker, self._share(cube), resumes=True)
        return winners

    def _share(self, cube: Cube) -> Cube:
        """Gives halves of an unfinished cube to the workers that have nothing to do, and returns the rest."""
        for _ in range(len(self._workers) - 1 - len(self._tasks) - len(self._waiting)):
            if halves := self._splitter.halves(cube):
                cube, given = halves
                self._waiting.append(given)
                self._progress.count("cubes")
        return cube

    def _take_back(self, worker: str, *, died: bool) -> None:
        future, cube = self._tasks.pop(worker)
        future.cancel()
        self._have_job.discard(worker)
        self._progress.count("cubes taken back")
        cube.losses += died
        if cube.losses < _MOST_LOSSES:
            self._waiting.appendleft(cube)
        else:
            self._finished = Open(f"{cube.losses} workers died on one part of the search, perhaps for lack of memory")

    def _release_workers(self) -> None:
        if self._client.status == "running":
            with suppress(OSError, CancelledError):
                self._client.cancel([task.future for task in self._tasks.values()])
                self._client.run(release, self._job_name, on_error="ignore")
