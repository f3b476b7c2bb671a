"""The `pctlsynth` command."""

import gc
import os
import signal
import sys
import traceback
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from importlib import import_module

from pyglue.cli.arguments import build_parser
from pyglue.cli.console import Console
from pyglue.cli.messages import BAD_INPUT, UNDECIDED, Message
from pyglue.errors import InputError, PctlsynthError
from pyglue.runtime.progress import Progress
from pyglue.runtime.supervision import supervised


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    console = Console(
        as_json=options.json, with_statistics=options.stats, lists_policies=options.command in ("solve", "explain")
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: console.note(f"warning: {message}")
            return _supervise(options, console)
    except BrokenPipeError:
        # The reader has seen enough, as with `| head`. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return UNDECIDED


def _supervise(options: Namespace, console: Console) -> int:
    try:
        with closing(supervised(partial(_run, options), options.time_limit, console.observer)) as messages:
            for message in messages:
                console.take(message)
    except InputError as error:
        console.note(f"pctlsynth: {error}")
        return BAD_INPUT
    except PctlsynthError as error:
        if os.environ.get("PCTLSYNTH_DEBUG"):
            traceback.print_exception(error)
        console.cut_short(str(error))
    except KeyboardInterrupt:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        console.cut_short("interrupted")
    return console.finish()


def _run(options: Namespace, progress: Progress) -> Iterator[Message]:
    # The matrices are sparse, so BLAS threads would only compete with the solvers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.set_int_max_str_digits(0)
    # Models are millions of objects without cycles, and the collector would walk them again and again.
    gc.set_threshold(200_000, 20, 100)
    yield from import_module(f"pyglue.cli.{options.command}").run(options, progress)
