"""A child process for work that may crash, hang or print, so that it costs only its own answer."""

import os
import sys
import time
import traceback
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

from pyglue.runtime.child import Channel, Child
from pyglue.runtime.work import Work, charge, charge_seconds, seconds_since, work_done

_STARTUP_SECONDS = 60
"""The time allowed for starting Python and importing a solver. It does not count against the limit of a call."""


class WorkerError(Exception):
    """The call gave no result. The message says why."""


class OutOfTimeError(WorkerError):
    pass


class Worker:
    """The process starts at the first call, and again after a failure. The caller's meter is charged for its work.

    When the process ends, so do the processes that it started, and its temporary files are removed.
    """

    def __init__(self) -> None:
        self.last_seconds = 0.0
        """How long the last call took by the clock, without starting and importing."""
        self._child: Child | None = None

    def call(self, function: str, *arguments: object, seconds: float, imports: tuple[str, ...] = ()) -> Any:
        """Calls "module:function", and kills the process after `seconds` on the clock.

        `imports` are further names of that form, which are loaded before the time begins to run.
        """
        if self._child and self._child.status is not None:
            self.close()
        start = time.perf_counter()
        try:
            channel = self._send((function, imports, arguments))
            succeeded, result = _reply(channel, _STARTUP_SECONDS)
            if succeeded:
                start = time.perf_counter()
                succeeded, result = _reply(channel, seconds)
        except BaseException:
            self.close()
            raise
        finally:
            self.last_seconds = time.perf_counter() - start
        if not succeeded:
            raise WorkerError(result)
        return result

    def close(self) -> None:
        child, self._child = self._child, None
        if child:
            child.close()

    def _send(self, request: object) -> Channel:
        try:
            # Never a fork: clingo and the solvers may have threads that Python does not know of.
            self._child = self._child or Child(_serve)
            self._child.channel.send(request)
        except OSError as error:
            raise WorkerError(f"its process could not be reached ({error})") from error
        return self._child.channel


def _reply(channel: Channel, seconds: float) -> tuple[bool, Any]:
    if not channel.has_news(seconds):
        raise OutOfTimeError("it ran out of time and was stopped")
    try:
        succeeded, result, work = channel.receive()
    except Exception:
        raise WorkerError("it crashed") from None
    charge_seconds(work)
    return succeeded, result


def _serve(parent: Channel) -> None:
    for descriptor in (0, 2):
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    charge(Work.START)
    reported = 0

    def reply(succeeded: bool, result: object) -> None:
        nonlocal reported
        parent.send((succeeded, result, seconds_since(reported)))
        reported = work_done()

    while True:
        name, imports, arguments = parent.receive()
        try:
            modules = len(sys.modules)
            function, *_ = map(resolve, (name, *imports))
            if len(sys.modules) > modules:
                charge(Work.START)
            reply(True, None)
            reply(True, function(*arguments))
        except (Exception, SystemExit) as error:
            reply(False, described(error))


def resolve(name: str) -> Any:
    """What "module:name" or "FILE.py:name" stands for."""
    home, _, attribute = name.rpartition(":")
    return getattr(_module_in(Path(home)), attribute) if home.endswith(".py") else resolve_name(name)


@cache
def _module_in(file: Path) -> ModuleType:
    """Loads the file as a module. Like a script, it can import the modules in its own folder."""
    sys.path.append(str(file.parent))
    spec = spec_from_file_location(f"{file.stem}_" if file.stem in sys.modules else file.stem, file)
    assert spec and spec.loader
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def described(error: BaseException) -> str:
    """The error's type and message, and the line of the user's solver that raised it or called the library that did."""
    text = ": ".join(filter(None, [type(error).__name__, " ".join(str(error).split())]))
    ours, standard = Path(__file__).parents[1], Path(traceback.__file__).parent
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith("<frozen")
        and not (file := Path(frame.filename)).is_relative_to(ours)
        and standard not in file.parents[:2]
    ]
    if not frames:
        return text
    *_, last = (frame for frame in frames if Path(frame.filename).parent == Path(frames[0].filename).parent)
    return f"{text} ({last.filename}:{last.lineno}, in {last.name})"
