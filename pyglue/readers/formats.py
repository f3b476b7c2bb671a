"""The formats of model files, and how to tell which one a file has."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

from pyglue.errors import InputError
from pyglue.files import read_text


class Format(NamedTuple):
    extensions: tuple[str, ...]
    signature: str
    """A pattern that is found in such a file once its lines of comment are gone."""
    module: str
    reader: str
    """By name, because importing a reader can take longer than a small problem takes to solve."""


# The signatures are tried in this order, so the loosest comes last.
FORMATS = {
    "jani": Format((".jani",), r"\A\s*\{\s*\"", "commands.jani", "read_jani"),
    "drn": Format((".drn",), r"\A\s*@\w", "drn_reader", "read_drn"),
    "explicit": Format((".tra",), r"\A\s*([A-Za-z]+\s+)?\d+[ \t]+\d", "explicit_reader", "read_explicit"),
    "prism": Format((".nm", ".pm", ".prism"), r"\bendmodule\b|\A\s*(mdp|dtmc)\s", "commands.prism", "read_prism"),
    "asp": Format((".lp",), r"\b(init|trans)\s*\(", "lp_reader", "read_lp"),
}
_COMMENT_LINE = re.compile(r"^[ \t]*(//|%|#).*", re.MULTILINE)


def format_of(path: Path, given: str | None = None) -> str:
    """The one that is given, else the one that the extension names, else the one that the content shows."""
    names = ", ".join(sorted(FORMATS))
    if given is not None:
        if given.lower() not in FORMATS:
            raise InputError(f"there is no model format {given}; these are: {names}")
        return given.lower()
    for name, known in FORMATS.items():
        if path.suffix.lower() in known.extensions:
            return name
    # A pipe can be read only once, so that is left to its reader.
    if not (path.is_fifo() or path.is_char_device()):
        with warnings.catch_warnings(action="ignore"):  # The reader will warn of the encoding.
            text = _COMMENT_LINE.sub("", read_text(path))
        for name, known in FORMATS.items():
            if re.search(known.signature, text):
                return name
    raise InputError(f"{path}: cannot tell the model's format; give --format, with one of {names}")
