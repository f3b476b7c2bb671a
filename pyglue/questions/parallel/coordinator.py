"""Searches briefly in this process, and then hands the rest of the search to Dask workers as cubes."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing
from importlib.util import find_spec
from itertools import islice

from pyglue.core.space import PolicySpace
from pyglue.errors import InputError
from pyglue.programs.choice import SolverChoice
from pyglue.questions.parallel.cubes import Cube, Job, Splitter
from pyglue.questions.parallel.processes import local_workers
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import Budget
from pyglue.search.request import Request
from pyglue.search.results import Event, Finished, Found, Undecided, achieved
from pyglue.search.run import Run
from pyglue.search.search import Search

SECONDS_ALONE = 1.0
"""The command first searches alone for this long, but it finishes the relaxation and a round of steering."""


def parallel_events(space: PolicySpace, request: Request, progress: Progress, *, values: bool) -> Iterator[Event]:
    if find_spec("distributed") is None:
        raise InputError("-j and --scheduler need Dask; install it with: pip install 'pctlsynth[cluster]'")
    options, wanted, whole = request.options, request.count or sys.maxsize, Cube()
    SolverChoice.of(options.solver).packed_instance()  # A refusal should not depend on how long the search takes.
    with ExitStack() as stack:
        client = None
        if request.scheduler:
            from pyglue.questions.parallel.cluster import joined

            client = stack.enter_context(joined(request.scheduler))

        with Search(space, request.formula, options, progress) as search:
            if search.ranked:
                raise InputError("-j and --scheduler cannot keep the order that #minimize in the rules asks for")
            alone = Budget.of(SECONDS_ALONE)
            with closing(run := Run(search)):
                for solution in islice(run.solutions(until=lambda: alone.is_spent), wanted):
                    whole.found.append(solution.support)
                    yield Found(solution.policy, found_by=solution.found_by)
                    if values:
                        yield achieved(solution.checker, request.formula, progress)
        wanted -= len(whole.found)
        if not wanted or run.exhaustive.is_exhausted:
            yield Finished(run.end)
            return
        yield Undecided()
        splitter = Splitter(search.problem, deterministic=options.deterministic, whole=options.lists_every_state)
        del search, run  # Their grounding is of no further use.

        with progress.phase("starting workers"):
            # Dask is slow to import, so the workers are started first and import it while we do.
            workers = stack.enter_context(local_workers(0 if client else request.workers))
            from pyglue.questions.parallel.cluster import scheduling
            from pyglue.questions.parallel.dispatch import Dispatcher

            client = client or stack.enter_context(scheduling(workers))
        dispatcher = Dispatcher(client, Job(space, request.formula, options, values), splitter, progress)
        with progress.phase("parallel search"), closing(dispatcher.winners(whole, wanted)) as winners:
            for winner in winners:
                progress.count("policies")
                yield Found(space.policy(winner.distributions))
                if winner.achieved:
                    yield winner.achieved
    yield Finished(dispatcher.end)
