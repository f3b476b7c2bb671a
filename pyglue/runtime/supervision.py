"""Runs a generator in a child process, because grounding and model building ignore every softer request to stop."""

import io
import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from pyglue.errors import LimitError, PctlsynthError
from pyglue.runtime.progress import Progress, Statistics

Item = TypeVar("Item")
_LONGEST_WAIT = 0.2


class InternalError(PctlsynthError):
    """A fault in pctlsynth itself. Its note holds the traceback."""


def supervised(
    work: Callable[[Progress], Iterable[Item]],
    seconds: float | None,
    report: Callable[[Statistics | None], None] | None = None,
    shared: Sequence[object] = (),
) -> Generator[Item, None, None]:
    """Yields what `work` yields, and raises LimitError when the time is up.

    However it ends, the child, its own children and their temporary files are gone. The `shared` objects
    are part of `work`, and come back as themselves rather than as copies. `report` gets None while the child
    is silent.
    """
    deadline = None if seconds is None else time.monotonic() + seconds
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    ours, theirs = context.Pipe()
    folder = tempfile.mkdtemp(prefix="pctlsynth-")
    child = context.Process(target=_serve, args=(work, shared, theirs, ours, folder, report is not None))
    try:
        child.start()
        theirs.close()
        while True:
            if deadline is not None and time.monotonic() >= deadline:
                raise LimitError(f"the time limit of {seconds:g} s was reached")
            if not ours.poll(_LONGEST_WAIT if deadline is None else min(_LONGEST_WAIT, deadline - time.monotonic())):
                if not child.is_alive() and not ours.poll():
                    raise _death(child)
                if report:
                    report(None)
                continue
            try:
                kind, payload = _Unpickler(ours.recv_bytes(), shared).load()
            except (EOFError, OSError):
                raise _death(child) from None
            if kind == "item":
                yield payload
            elif kind == "statistics" and report:
                report(payload)
            elif kind == "warning":
                warnings.warn(payload, stacklevel=2)
            elif kind == "error":
                raise payload
            elif kind == "end":
                return
    finally:
        _kill(child)
        ours.close()
        shutil.rmtree(folder, ignore_errors=True)


def _death(child: multiprocessing.Process) -> LimitError:
    child.join(1)
    return LimitError(f"the working process died with status {child.exitcode}, perhaps for lack of memory")


def _kill(child: multiprocessing.Process) -> None:
    if child.pid is not None:
        if hasattr(os, "killpg"):
            with suppress(OSError):
                os.killpg(child.pid, signal.SIGKILL)
        child.kill()
        child.join()


def _serve(
    work: Callable[[Progress], Iterable[object]],
    shared: Sequence[object],
    parent: Connection,
    parents_end: Connection,
    folder: str,
    reporting: bool,
) -> None:
    parents_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if hasattr(os, "setsid"):
        os.setsid()
    tempfile.tempdir = os.environ["TMPDIR"] = folder
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sending = threading.Lock()

    def send(kind: str, payload: object) -> None:
        buffer = io.BytesIO()
        _Pickler(buffer, shared).dump((kind, payload))
        with sending:
            parent.send_bytes(buffer.getvalue())

    warnings.showwarning = lambda message, *_, **__: send("warning", message)
    progress = Progress((lambda statistics: send("statistics", statistics)) if reporting else None)
    try:
        threading.Thread(target=_die_with, args=(parent, folder), daemon=True).start()
        for item in work(progress):
            send("item", item)
        send("statistics", progress.statistics)
        send("end", None)
    except PctlsynthError as error:
        send("error", error)
    except MemoryError:
        send("error", LimitError("the memory ran out"))
    except Exception as error:
        failure = InternalError(f"internal error: {type(error).__name__}: {error}")
        failure.add_note(traceback.format_exc())
        send("error", failure)
    os._exit(0)


def _die_with(parent: Connection, folder: str) -> None:
    """The parent never writes, so this wakes only if it was killed before it could clean up."""
    with suppress(EOFError, OSError):
        parent.recv_bytes()
    shutil.rmtree(folder, ignore_errors=True)
    if hasattr(os, "killpg"):
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: Sequence[object]) -> None:
        super().__init__(file)
        self._places = {id(one): place for place, one in enumerate(shared)}

    def persistent_id(self, one: object) -> int | None:
        return self._places.get(id(one))


class _Unpickler(pickle.Unpickler):
    def __init__(self, message: bytes, shared: Sequence[object]) -> None:
        super().__init__(io.BytesIO(message))
        self._shared = shared

    def persistent_load(self, place: int) -> object:
        return self._shared[place]
