"""Timing whole processes."""

import os
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

PCTLSYNTH = [sys.executable, "-m", "pyglue"]


@dataclass(frozen=True)
class Measurement:
    seconds: float
    megabytes: float
    """The peak resident memory of the process or of its largest child."""
    output: str
    timed_out: bool
    status: int


def measure(command, limit, repeats=1):
    """The run with the median time."""
    runs = [_once(command, limit)]
    runs += [_once(command, limit) for _ in range(0 if runs[0].timed_out else repeats - 1)]
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def geometric_mean(ratios):
    return f"{statistics.geometric_mean(ratios):.2f} over {len(ratios)} cases" if ratios else "no cases"


def _once(command, limit):
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=subprocess.DEVNULL, start_new_session=True
        )
        timer = threading.Timer(limit, _kill, [process.pid])
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        timer.cancel()
        output.seek(0)
        unit = 2**20 if sys.platform == "darwin" else 2**10
        return Measurement(seconds, usage.ru_maxrss / unit, output.read(), seconds >= limit, process.returncode)


def _kill(group):
    with suppress(ProcessLookupError):
        os.killpg(group, signal.SIGTERM)
