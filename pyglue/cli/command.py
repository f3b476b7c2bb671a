"""Runs a command in a child process, prints what it says, and turns every ending into an exit status."""

import gc
import os
import traceback
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import closing, redirect_stderr, redirect_stdout
from functools import partial
from importlib import import_module
from io import StringIO

from pyglue.cli.arguments import parse_arguments
from pyglue.cli.console import Console, release_streams, write_remark
from pyglue.cli.messages import BAD_INPUT, SUCCESS, UNDECIDED, Fallback, File, Message, Noted, Sealed
from pyglue.errors import InputError, PctlsynthError
from pyglue.files import write_standard_output
from pyglue.runtime.child import pickled, unpickled
from pyglue.runtime.interrupts import Interrupts
from pyglue.runtime.progress import Progress
from pyglue.runtime.supervision import TimeLimit, supervised

_SECONDS_TO_WIND_UP = 30


def execute(arguments: Sequence[str] | None, interrupts: Interrupts) -> int:
    try:
        return _parse_and_run(arguments, interrupts)
    except InputError as error:
        if isinstance(error.__cause__, BrokenPipeError):  # The reader has seen enough, as with `| head`.
            return UNDECIDED
        write_remark(f"pctlsynth: {error.with_flags}")
        return BAD_INPUT
    except KeyboardInterrupt:
        return UNDECIDED
    finally:
        release_streams()
        gc.freeze()  # Python then skips its last garbage collections, and exits sooner.


def _parse_and_run(arguments: Sequence[str] | None, interrupts: Interrupts) -> int:
    try:
        # argparse would hide that its text could not be written.
        with redirect_stdout(StringIO()) as help_, redirect_stderr(StringIO()) as complaint:
            options = parse_arguments(arguments)
    except SystemExit as ending:
        if ending.code:
            write_remark(complaint.getvalue().removesuffix("\n"))
            return BAD_INPUT
        write_standard_output(help_.getvalue())
        return SUCCESS
    with closing(Console(options)) as console, warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: console.note(f"warning: {message}")
        for text in options.ignored_formulas:
            console.note(f"warning: -f {text} is ignored; only the last -f counts, so join formulas with &")
        try:
            messages = supervised(partial(_run, options), TimeLimit(options.time_limit), console.observe)
            with closing(messages), interrupts.allowed(earlier_too=True):
                for message in messages:
                    console.take(message)
        except InputError:
            raise
        except PctlsynthError as error:
            if os.environ.get("PCTLSYNTH_DEBUG"):
                console.note("".join(traceback.format_exception(error)))
            _wind_up(console, options, error.with_flags, interrupts)
        except KeyboardInterrupt:
            _wind_up(console, options, "interrupted", interrupts)
        with interrupts.allowed(earlier_too=False):  # The reader may never take the result.
            return console.finish()


def _wind_up(console: Console, options: Namespace, reason: str, interrupts: Interrupts) -> None:
    """Makes the missing outputs from the best so far. That is done in a child too, which a further Ctrl-C ends."""
    try:
        if console.sealed or options.html in console.unwritten:
            work = partial(_best_so_far, console.sealed, reason, options.html)
            with (
                closing(supervised(work, TimeLimit(_SECONDS_TO_WIND_UP))) as messages,
                interrupts.allowed(earlier_too=False),
            ):
                for message in messages:
                    console.take(message)
    except PctlsynthError as error:
        console.note(f"warning: the best so far could not be written: {error.with_flags}")
    except KeyboardInterrupt:
        pass
    console.cut_short(reason)


def _best_so_far(sealed: list[Sealed], reason: str, html: str | None, _: Progress) -> Iterator[Message]:
    if sealed:
        fallback = unpickled(sealed[0].data, ())
        yield from fallback.messages([unpickled(one.data, fallback.shared).event for one in sealed[1:]], reason)
    elif html:
        from pyglue.views.templating import TEMPLATES

        yield File(html, TEMPLATES.get_template("unfinished.html").render(reason=reason))


def _run(options: Namespace, progress: Progress) -> Iterator[Message]:
    # The matrices are sparse, so BLAS threads would only compete with the solvers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Models are millions of objects without cycles, and the collector would walk them again and again.
    gc.set_threshold(200_000, 20, 100)
    from pyglue.cli.sources import has_ranges  # The process that prints does without the readers.

    shared: Sequence[object] = ()
    command = "experiment" if has_ranges(options) else options.command
    for message in import_module(f"pyglue.cli.{command}").run(options, progress):
        if isinstance(message, Fallback):
            yield Sealed(pickled(message, ()))
            shared = message.shared
        else:
            yield Sealed(pickled(message, shared)) if isinstance(message, Noted) else message
