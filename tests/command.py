"""Running the command in a process of its own."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

COMMAND = [sys.executable, "-m", "pyglue"]
_PRELOADED = [
    *(f"pyglue.cli.{name}" for name in ("command", "solve", "check", "explain", "tradeoff", "export", "compare")),
    "pyglue.cli.experiment",
    *("pyglue.views.pages", "scipy.sparse.linalg", "scipy.sparse.csgraph", "highspy"),
]


def run(*arguments, **options):
    """A copy of an interpreter that has done the imports, which halves the time.

    With `options` for `subprocess.run`, or where processes are not forked, it is a new interpreter.
    """
    words = list(map(str, arguments))
    if options or sys.platform != "linux" or "PCTLSYNTH_START_METHOD" in os.environ:
        return subprocess.run([*COMMAND, *words], capture_output=True, text=True, timeout=300, **options)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_PRELOADED)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("stdout", "stderr")]
        process = context.Process(target=_main, args=(words, dict(os.environ), files))
        process.start()
        process.join(timeout=300)
        if process.exitcode is None:
            process.kill()
            raise subprocess.TimeoutExpired(words, 300)
        return subprocess.CompletedProcess(words, process.exitcode, *(file.read_text("utf-8") for file in files))


def run_json(*arguments, **options):
    """The exit status and the result."""
    done = run(*arguments, "--json", **options)
    assert done.stdout, done.stderr
    return done.returncode, json.loads(done.stdout)


def _main(words, environment, files):
    from pyglue.cli.main import main

    os.environ.clear()
    os.environ.update(environment)
    for descriptor, file in enumerate(files, 1):
        os.dup2(os.open(file, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.exit(main(words))
