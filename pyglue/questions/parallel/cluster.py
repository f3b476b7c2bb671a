"""A Dask client, for a cluster of the user's or for our local workers."""

import logging
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib import metadata

import dask
from distributed import Client, LocalCluster

from pyglue.errors import InputError, LimitError
from pyglue.questions.parallel.processes import LOOPBACK, UNMONITORED, LocalWorkers

_CONNECT_SECONDS = 3
_STARTUP_SECONDS = 120


@contextmanager
def joined(address: str) -> Iterator[Client]:
    with _quietly():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError, AssertionError, TypeError) as error:
            raise InputError(f"--scheduler {address}: no Dask scheduler can be reached there ({error})") from None
        with closing(client):
            _require_same_version(client, address)
            yield client


@contextmanager
def scheduling(workers: LocalWorkers) -> Iterator[Client]:
    """Starts a Dask scheduler in this process, and yields its client once the workers have joined."""
    file = workers.scheduler_file
    with (
        _quietly(),
        dask.config.set({**UNMONITORED, "temporary-directory": str(file.parent)}),
        LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False, "scheduler_file": str(file)},
        ) as cluster,
        closing(Client(cluster.scheduler_address, set_as_default=False)) as client,
    ):
        try:
            _wait_for(workers, client)
            yield client
        finally:
            # Otherwise the Dask scheduler would wait for the workers to finish their slices.
            for process in workers.processes:
                process.kill()


def _wait_for(workers: LocalWorkers, client: Client) -> None:
    deadline = time.monotonic() + _STARTUP_SECONDS
    while len(client.nthreads()) < sum(one.poll() is None for one in workers.processes) and time.monotonic() < deadline:
        time.sleep(0.05)
    if not client.nthreads():
        raise LimitError("no Dask worker could be started; leave out -j")


def _require_same_version(client: Client, address: str) -> None:
    """The Dask scheduler needs our version as the workers do, because it unpickles our tasks too."""
    ours = metadata.version("pctlsynth")
    try:
        versions = {client.run_on_scheduler(metadata.version, "pctlsynth")}
        versions.update(client.run(metadata.version, "pctlsynth", on_error="return").values())
    except metadata.PackageNotFoundError as error:
        versions = {error}
    if any(isinstance(one, str | metadata.PackageNotFoundError) and one != ours for one in versions):
        raise InputError(f"--scheduler {address}: the scheduler and all its workers need pctlsynth {ours} installed")


@contextmanager
def _quietly() -> Iterator[None]:
    """Silences Dask's log. We handle or raise each failure that it would report, such as a worker's death."""
    names = [name for name in logging.root.manager.loggerDict if name.split(".")[0] in ("distributed", "tornado")]
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
