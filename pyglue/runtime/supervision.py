"""Runs a generator in a child process, because grounding and model building can be stopped only by a kill."""

import time
import traceback
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from functools import partial
from math import inf
from typing import TypeVar

from pyglue.errors import LimitError, PctlsynthError
from pyglue.runtime.child import Channel, Child, may_fork
from pyglue.runtime.progress import Progress, Statistics

Item = TypeVar("Item")
_Task = tuple[Callable[[Progress], Iterable[object]], Sequence[object]]
"""The work, and the objects that the parent and the child both have."""
_LONGEST_WAIT = 0.2


class InternalError(PctlsynthError):
    """A fault in pctlsynth itself. Its note holds the traceback."""


class TimeLimit:
    """A limit on the clock that the user gave. It runs from its creation, so several supervised calls can share it."""

    def __init__(self, seconds: float | None) -> None:
        self.seconds, self._end = seconds, time.monotonic() + (inf if seconds is None else seconds)

    @property
    def remaining(self) -> float:
        return self._end - time.monotonic()


def supervised(
    work: Callable[[Progress], Iterable[Item]],
    limit: TimeLimit,
    report: Callable[[Statistics | None], None] | None = None,
    shared: Sequence[object] = (),
) -> Generator[Item, None, None]:
    """Yields what `work` yields, and raises LimitError when the time is up.

    However it ends, the child, its own children and their temporary files are gone. The `shared` objects
    are part of `work`, and come back as themselves rather than as copies. `report` gets None while the child
    is silent.
    """
    task, fork, advice = (work, shared), may_fork(), ""
    try:
        child = Child(partial(_serve, task=task), fork=True) if fork else Child(_serve)
    except OSError as error:
        raise LimitError(f"the working process could not be started: {error}") from None
    try:
        with closing(child):
            # A fork has the task already, but waits too: it must not begin before it can be ended.
            child.channel.send(None if fork else task)
            child.channel.shared = shared
            while (left := limit.remaining) > 0:
                ended = child.status is not None
                if child.channel.has_news(min(left, _LONGEST_WAIT)):
                    kind, payload = child.channel.receive()
                elif ended:
                    raise ConnectionResetError
                else:
                    kind, payload = "statistics", None
                if kind == "item":
                    yield payload
                elif kind == "statistics":
                    advice = payload.advice if payload else advice
                    if report:
                        report(payload)
                elif kind == "warning":
                    warnings.warn(payload, stacklevel=2)
                elif kind == "error":
                    raise payload
                elif kind == "end":
                    return
    except ConnectionError:
        raise LimitError(f"the working process died with status {child.status}, perhaps for lack of memory") from None
    raise LimitError(f"the time limit of {limit.seconds:g} s was reached" + (advice and f"; {advice}"))


def _serve(parent: Channel, task: _Task | None = None) -> None:
    warnings.showwarning = lambda message, *_, **__: parent.send(("warning", message))
    try:
        sent = parent.receive()
        work, parent.shared = task or sent
        progress = Progress(lambda statistics: parent.send(("statistics", statistics)))
        for item in work(progress):
            parent.send(("item", item))
        parent.send(("statistics", progress.statistics))
        parent.send(("end", None))
    except PctlsynthError as error:
        parent.send(("error", error))
    except MemoryError:
        parent.send(("error", LimitError("the memory ran out")))
    except Exception as error:
        failure = InternalError(f"internal error: {type(error).__name__}: {error}")
        failure.add_note(traceback.format_exc())
        parent.send(("error", failure))
