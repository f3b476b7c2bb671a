"""What a command, which runs in a child process, tells the process that prints."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pyglue.core.numbers import Enclosure, Value

SUCCESS, BAD_INPUT, UNDECIDED, NEGATIVE = 0, 2, 3, 20
STATUS_OF_VERDICT = {"sat": SUCCESS, "unsat": NEGATIVE, "unknown": UNDECIDED}


@dataclass(frozen=True)
class Json:
    """Text that is JSON already. It may replace any value in Fields and Items, so a large one need not be built."""

    text: str

    @classmethod
    def of(cls, text: str) -> "Json":
        """On one line and in ASCII, like the rest of the output."""
        line = re.sub(r"\n *", "", text.replace(",\n", ", \n"))
        return cls(line if line.isascii() else re.sub(r"[^\0-\x7f]+", lambda run: json.dumps(run[0])[1:-1], line))


@dataclass(frozen=True)
class Text:
    """This text is printed at once, unless --json was given."""

    text: str


@dataclass(frozen=True)
class Fields:
    """These fields are set in the JSON object, which is printed at the end even if a limit cuts the command short."""

    fields: dict[str, Any]
    summary: str | None = None
    """Without --json, this text is printed if the command is cut short. None keeps the previous text."""


@dataclass(frozen=True)
class LeftOpen:
    """This remark is added to the reason if the command is cut short. It replaces the previous remark."""

    text: str


@dataclass(frozen=True)
class Items:
    """These items are appended to lists of the JSON object."""

    items: dict[str, Any]


@dataclass(frozen=True)
class File:
    path: str
    text: str


@dataclass(frozen=True)
class Fallback:
    """How to make the outputs that are too costly to renew with each improvement, if the command is cut short."""

    shared: Sequence[object]
    """Large objects that the events refer to, and need not carry again."""
    messages: Callable[[list[Any], str], Iterator["Message"]]
    """It is called with the events of all `Noted` messages, and with the reason for stopping."""


@dataclass(frozen=True)
class Noted:
    """An event of the search, kept for the Fallback. Only a command that has sent a Fallback sends these."""

    event: object


@dataclass(frozen=True)
class Sealed:
    """A pickled Fallback or Noted. To open it, the process that prints would have to import numpy and the search."""

    data: bytes


@dataclass(frozen=True)
class Status:
    code: int
    answer: Value | Enclosure | None = None
    """The value that was computed, for a row of an experiment."""


@dataclass(frozen=True)
class Agenda:
    """The command answers several properties. Each has a heading, and the JSON fields that tell it from the others."""

    properties: list[tuple[str, dict[str, Any]]]


@dataclass(frozen=True)
class NextProperty:
    """What follows is about the next property of the agenda."""


@dataclass(frozen=True)
class Rows:
    """The command answers one property for each of these values of its constants."""

    constants: list[dict[str, str]]


@dataclass(frozen=True)
class AtRow:
    """What follows is about this row, and replaces what was said of it before. None lies between two rows."""

    number: int | None


@dataclass(frozen=True)
class Refused:
    """The property gets no answer: it is bad input, or else beyond a limit."""

    reason: str
    is_bad_input: bool


Message = (
    Text
    | Fields
    | LeftOpen
    | Items
    | File
    | Fallback
    | Noted
    | Sealed
    | Status
    | Agenda
    | NextProperty
    | Rows
    | AtRow
    | Refused
)
