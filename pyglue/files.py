"""Reading text as people save it, and writing files so that no half of one is ever left."""

import codecs
import json
import os
import shutil
import sys
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from pyglue.errors import InputError, InputWarning

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_END_OF_FILE = "\x1a"
_STANDARD_OUTPUT = Path("/dev/stdout")


def read_text(path: str | Path) -> str:
    """The file's text, without a byte-order mark and with plain line ends."""
    try:
        data = Path(path).read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        cause = "this is a folder, not a file" if os.path.isdir(path) else f"cannot be read: {error.strerror}"
        raise InputError(f"{path}: {cause}") from None
    text = _decode(data, path)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file; if it is compressed, unpack it first")
    return text.replace("\ufeff", "").rstrip(_END_OF_FILE).replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, path: str | Path) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 4 * data.count(0) > len(data):
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if encoding:
        raise InputError(f"{path}:{line}: this is not valid {encoding.upper()} text")
    if 0 not in data:
        message = f"{path}:{line}: not UTF-8, so read as Windows-1252; if names look wrong, save the file as UTF-8"
        warnings.warn(message, InputWarning, stacklevel=3)
    return data.decode("cp1252", errors="replace")


def parse_json(text: str, path: str | Path, **hooks: Any) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(entries := dict(pairs)) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f'{path}: an object has the key "{repeated}" twice')
        return entries

    try:
        return json.loads(text, object_pairs_hook=without_repeats, **hooks)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}:{error.colno}: this is not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: the JSON is nested too deeply, or holds too long a number") from None


def require_writable(path: str | Path) -> None:
    """Raise InputError now if writing the file later is bound to fail."""
    if Path(path) == _STANDARD_OUTPUT:
        return
    folder = Path(os.path.realpath(path)).parent
    if os.path.isdir(path):
        cause = "it is a folder"
    elif os.path.exists(path) and not os.access(path, os.W_OK):
        cause = "it is read-only"
    elif _is_stream(path):
        return
    elif not os.path.isdir(folder):
        cause = f"there is no folder {folder}"
    elif not os.access(folder, os.W_OK | os.X_OK):
        cause = f"the folder {folder} is read-only"
    else:
        return
    raise InputError(f"{path}: cannot be written: {cause}")


def write_atomically(path: str | Path, text: str) -> None:
    """Write UTF-8 text. On any failure the file keeps its old content."""
    require_writable(path)
    data = text.encode(errors="backslashreplace")  # JSON lets a name hold half a surrogate pair, and UTF-8 does not.
    try:
        if Path(path) == _STANDARD_OUTPUT:
            write_standard_output(text)
        elif _is_stream(path):
            Path(path).write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_standard_output(text: str) -> None:
    if sys.stdout is None:
        raise InputError("standard output cannot be written: it is closed")
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        raise InputError(f"standard output cannot be written: {error.strerror}") from error


def _is_stream(path: str | Path) -> bool:
    """Whether this is a device or a pipe, which must be written into and not replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".pctlsynth-{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
