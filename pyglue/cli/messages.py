"""What a command, which runs in a child process, tells the process that prints."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from pyglue.runtime.supervision import Sharing

SUCCESS, BAD_INPUT, UNDECIDED, NEGATIVE = 0, 2, 3, 20
STATUS_OF_VERDICT = {"sat": SUCCESS, "unsat": NEGATIVE, "unknown": UNDECIDED}


@dataclass(frozen=True)
class Json:
    """Ready JSON text. It may stand for any value in Fields and Items, to spare a large one being built and sent."""

    text: str

    @classmethod
    def of(cls, text: str) -> "Json":
        """On one line and in ASCII, like the rest of the output."""
        line = re.sub(r"\n *", "", text.replace(",\n", ", \n"))
        return cls(line if line.isascii() else re.sub(r"[^\0-\x7f]+", lambda run: json.dumps(run[0])[1:-1], line))


@dataclass(frozen=True)
class Text:
    """Printed at once, unless --json was given."""

    text: str


@dataclass(frozen=True)
class Fields:
    """Set in the JSON object. It is printed at the end, also if a limit cuts the command short."""

    fields: dict[str, Any]
    summary: str | None = None
    """Printed in its place, without --json, if the command is cut short. None keeps the one before."""


@dataclass(frozen=True)
class LeftOpen:
    """Added to the reason if the command is cut short. It replaces the one before."""

    text: str


@dataclass(frozen=True)
class Items:
    """Appended to lists of the JSON object."""

    items: dict[str, Any]


@dataclass(frozen=True)
class File:
    path: str
    text: str


@dataclass(frozen=True)
class Fallback(Sharing):
    """How to make the outputs that are too costly to renew with each improvement, if the command is cut short."""

    messages: Callable[[list[Any], str], Iterator["Message"]]
    """It gets all that was Noted, and the reason."""


@dataclass(frozen=True)
class Noted:
    """An event of the search, kept for the Fallback. Only a command that has sent a Fallback sends these."""

    event: object


@dataclass(frozen=True)
class Status:
    code: int


@dataclass(frozen=True)
class Agenda:
    """The command answers several properties. Each has a heading, and the JSON fields that tell it from the others."""

    properties: list[tuple[str, dict[str, Any]]]


@dataclass(frozen=True)
class NextProperty:
    """What follows is about the next property of the agenda."""


@dataclass(frozen=True)
class Refused:
    """The property gets no answer: it is bad input, or else beyond a limit."""

    reason: str
    is_bad_input: bool


Message = Text | Fields | LeftOpen | Items | File | Fallback | Noted | Status | Agenda | NextProperty | Refused
