"""Keeping Storm's log off standard output, and turning its failures into our errors."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyglue.errors import InputError, PctlsynthError

_STANDARD_OUTPUT = 1


@contextmanager
def storm_input(path: Path, text: str) -> Iterator[Path]:
    """A plain copy of the user's file for Storm to read. Meanwhile all that Storm says is about the original."""
    with tempfile.TemporaryDirectory(prefix="pctlsynth-") as folder:
        copy, log = Path(folder, "model" + path.suffix.lower()), Path(folder, "log")
        copy.write_bytes(text.encode())
        try:
            with _output_into(log):
                yield copy
        except (PctlsynthError, MemoryError):
            raise
        except Exception as error:  # The bindings map C++ exceptions to many Python types.
            said = _message(str(error), log.read_text(errors="replace")).replace(str(copy), str(path))
            raise InputError(_located(said, path)) from None


@contextmanager
def _output_into(log: Path) -> Iterator[None]:
    sys.stdout.flush()
    original = os.dup(_STANDARD_OUTPUT)
    try:
        with log.open("wb") as file:
            os.dup2(file.fileno(), _STANDARD_OUTPUT)
        yield
    finally:
        os.dup2(original, _STANDARD_OUTPUT)
        os.close(original)


def _message(raised: str, log: str) -> str:
    """Storm's parser logs the real cause of some failures, and then raises a mere syntax error."""
    raised = re.sub(r"^\w+Exception: ", "", raised).strip()
    logged = [line.strip() for line in re.findall(r"^ERROR \([^)]*\): (.*)", log, re.MULTILINE)]
    if not logged or logged[0] in raised:
        return raised
    place = re.match(r"Parsing error at \d+:\d+:", raised)
    return f"{place[0]} {logged[0]}" if place else logged[0]


def _located(message: str, path: Path) -> str:
    if found := re.match(r"Parsing error at (\d+:\d+):\s*", message):
        return f"{path}:{found[1]}: {message[found.end() :]}"
    if found := re.match(r"(?:Parsing error|Error) in .*?, line (\d+):\s*", message):
        return f"{path}:{found[1]}: {message[found.end() :]}"
    return f"{path}: {message}"
