"""Results to standard output, and everything else to standard error."""

import io
import json
import os
import shutil
import sys
import time
from argparse import Namespace
from contextlib import suppress
from itertools import chain
from math import inf
from typing import Any

from pyglue.cli.messages import (
    BAD_INPUT,
    NEGATIVE,
    SUCCESS,
    UNDECIDED,
    Agenda,
    AtRow,
    Fields,
    File,
    Items,
    Json,
    LeftOpen,
    Message,
    NextProperty,
    Refused,
    Rows,
    Sealed,
    Status,
    Text,
)
from pyglue.core.spelling import printable
from pyglue.files import write_atomically, write_standard_output
from pyglue.runtime.progress import Statistics

_SECONDS_BEFORE_PROGRESS, _SECONDS_BEFORE_ADVICE = 1, 60
_LAYOUT = "\n\t"
"""The only control characters that a text may send to the terminal."""


class Console:
    def __init__(self, options: Namespace) -> None:
        self._as_json, self._with_statistics = options.json, options.stats
        self._lists_policies = options.command in ("solve", "explain")
        self._result = self._blank()
        self._waiting: list[tuple[str, dict[str, Any]]] = []
        self._properties: list[dict[str, Any]] = []
        """If there are several properties, their results so far. The last one is `_result`."""
        self._rows: list[dict[str, Any]] = []
        """With ranges of constants, the result for each combination."""
        self._summary, self._left_open, self._status = "", "", UNDECIDED
        self.unwritten = [path for path in (options.output, options.html, options.plot) if path]
        """The files that were asked for, and have not been written yet."""
        self.sealed: list[Sealed] = []
        """The current property's Fallback, if it has one, and then the events that were noted for it."""
        self._statistics, self._reported = Statistics(), time.monotonic()
        self._started, self._line_shown = time.monotonic(), False
        self._note_due, self._is_limited = inf, options.time_limit is not None
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")

    def take(self, message: Message) -> None:
        match message:
            case Text(text):
                self._say(text)
            case Fields(fields, summary):
                self._result |= fields
                self._summary = self._summary if summary is None else summary
            case LeftOpen(text):
                self._left_open = text
            case Items(items):
                for key, item in items.items():
                    self._result.setdefault(key, []).append(item)
            case File(path, text):
                write_atomically(path, text)
                self.unwritten = [other for other in self.unwritten if other != path]
            case Sealed():
                self.sealed.append(message)
            case Status(code):
                self._status = code
                if self._properties or self._rows:
                    self._result["status"] = code
            case Agenda(properties):
                self._waiting = list(properties)
            case NextProperty():
                heading, fields = self._waiting.pop(0)
                self._say(("\n" if self._properties else "") + printable(heading))
                self._result, self._summary, self._left_open = fields | {"status": UNDECIDED} | self._blank(), "", ""
                self._properties.append(self._result)
                self.sealed = []
            case Rows(constants):
                unanswered = {"status": UNDECIDED, **self._blank(), "verdict": "unknown", "reason": "not begun"}
                self._rows = [{"constants": each, **unanswered} for each in constants]
            case AtRow(number):
                self._result, self._summary, self._left_open = {}, "", ""
                if number is not None:
                    self._result = {"constants": self._rows[number]["constants"], "status": UNDECIDED} | self._blank()
                    self._rows[number] = self._result
            case Refused(reason, is_bad_input) if self._rows:  # Its row of the table gives the reason.
                undecided = {"verdict": "unknown", "reason": reason}
                self._result |= {"status": BAD_INPUT, "error": reason} if is_bad_input else undecided
            case Refused(reason, is_bad_input=True):
                self._result |= {"status": BAD_INPUT, "error": reason}
                self._say("refused")
                self.note(f"pctlsynth: {reason}")
            case Refused(reason):
                self._give_up(reason)

    def _blank(self) -> dict[str, Any]:
        return {"verdict": "unknown", "proof": None, "exhausted": False, "policies": []} if self._lists_policies else {}

    def note(self, text: str) -> None:
        self._clear_line()
        write_remark(text)

    def cut_short(self, reason: str) -> None:
        seconds, phase = self._statistics.seconds, self._statistics.phase
        seconds[phase] = seconds.get(phase, 0) + time.monotonic() - self._reported
        self._give_up(reason)
        self._statistics.advice = ""
        while self._waiting:
            self.take(NextProperty())
            self._give_up(f"not begun: {reason}")

    def _give_up(self, reason: str) -> None:
        reason += "".join(
            f"; {remark}" for remark in (self._left_open, self._statistics.advice) if remark not in reason
        )
        self._result |= {"verdict": "unknown", "reason": reason}
        if "proof" in self._result:
            self._result |= {"proof": None, "exhausted": False}
        self.take(Status(UNDECIDED))
        self._say("\n".join(filter(None, [self._summary, f"unknown: {reason}"])))

    def finish(self) -> int:
        self._clear_line()
        for path in filter(os.path.isfile, self.unwritten):
            self.note(f"warning: {printable(path)} is not written; what it holds is from before this run")
        if self._properties:
            statuses = [result["status"] for result in self._properties]
            self._status = min(statuses, key=(BAD_INPUT, UNDECIDED, NEGATIVE, SUCCESS).index)
            self._result = {"properties": self._properties}
        if self._rows:
            # A row without a policy is an answer like any other, unless all rows are so.
            statuses = [self._status, *(row["status"] for row in self._rows)]
            self._status = min(statuses, key=(BAD_INPUT, UNDECIDED, SUCCESS, NEGATIVE).index)
            self._result = {"experiments": self._rows}
        if self._with_statistics:
            seconds = {phase: round(spent, 3) for phase, spent in self._statistics.seconds.items()}
            seconds["total"] = round(time.monotonic() - self._started, 3)
            counts, found_by = dict(self._statistics.counts), self._statistics.found_by
            work = {phase: round(amount / 1e9, 3) for phase, amount in self._statistics.work.items()}
            work["total"] = round(self._statistics.work.total() / 1e9, 3)
            self._result["stats"] = {"counts": counts, "seconds": seconds, "work": work, "found_by": found_by or None}
            lines = [f"{'policy found by':32} {found_by}"] if found_by else []
            lines += (f"{name:32} {count:10}" for name, count in counts.items())
            lines += (f"{name:32} {took:10.3f} s {work.get(name, 0):10.3f} s of work" for name, took in seconds.items())
            self._say("\n".join(["", *lines]))
        if self._as_json:
            write_standard_output(_json_line(self._result))
        return self._status

    def close(self) -> None:
        self._clear_line()

    def _say(self, text: str) -> None:
        if not self._as_json:
            self._clear_line()
            write_standard_output(f"{printable(text, _LAYOUT)}\n")

    def observe(self, statistics: Statistics | None) -> None:
        """Advice is in the last line. It gets a note only if the search goes on for long, with no limit to end it."""
        if statistics:
            if statistics.advice != self._statistics.advice:
                self._note_due = time.monotonic() + _SECONDS_BEFORE_ADVICE if statistics.advice else inf
            self._statistics, self._reported = statistics, time.monotonic()
        elapsed, latest = time.monotonic() - self._started, self._statistics
        if time.monotonic() > self._note_due and not (self._on_terminal or self._is_limited or self._rows):
            self.note(f"note: {latest.advice}")
            self._note_due = inf
        if self._on_terminal and elapsed > _SECONDS_BEFORE_PROGRESS:
            counts = [
                f"{latest.counts[name]} {name}" for name in ("answer sets", "pruned", "policies") if latest.counts[name]
            ]
            bounds = [f"best {value} for {name}" for name, value in latest.bounds.items()]
            advice = [latest.advice] if latest.advice else []
            line = printable(" | ".join([f"{elapsed:.0f} s", latest.phase, *advice, *counts, *bounds]))
            write_standard_error(f"\r\033[K{line[: shutil.get_terminal_size().columns - 1]}")
            self._line_shown = True

    def _clear_line(self) -> None:
        if self._line_shown:
            write_standard_error("\r\033[K")
            self._line_shown = False


def write_remark(text: str) -> None:
    write_standard_error(f"{printable(text, _LAYOUT)}\n")


def write_standard_error(text: str) -> None:
    """Ignores failures, since the result should be printed even if a remark cannot be."""
    if sys.stderr:
        with suppress(OSError):
            print(text, end="", file=sys.stderr, flush=True)


def release_streams() -> None:
    """Drops what could not be written, or Python would try again as it exits, complain and change the status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _json_line(result: object) -> str:
    """Each Json is encoded as a mark that no name can hold, and then put in the mark's place."""
    mark, texts = os.urandom(16).hex(), []

    def set_aside(ready: Json) -> str:
        texts.append(ready.text)
        return mark

    pieces = json.dumps(result, default=set_aside).split(f'"{mark}"')
    return "".join(chain.from_iterable(zip(pieces, [*texts, "\n"], strict=True)))
