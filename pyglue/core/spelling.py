"""How numbers and names are spelt in model and policy files."""

import re
import unicodedata
from collections.abc import Container, Iterable, Mapping
from decimal import Decimal
from difflib import get_close_matches
from fractions import Fraction
from functools import lru_cache

from pyglue.errors import InputError

Scalar = int | bool | Fraction

# The lengths are bounded so that `1e999999999` is refused and not computed.
_NUMBER = re.compile(r"[-+]?(\d+/0*[1-9]\d*|(\d+(\.\d*)?|\.\d+)([eE][-+]?0*\d{1,4})?)", re.ASCII)
_DIGITS = re.compile(r"(-?[0-9]{1,18})")
_PASTED = str.maketrans("“”„‘’−–\u00a0\u2009\u202f\u3000", '"""\'\'--    ', "\u200b")


@lru_cache(maxsize=4096)
def read_number(text: str) -> Fraction:
    """The exact value of an integer, a decimal or a fraction."""
    plain = re.sub(" */ *", "/", straightened(text).strip())
    if re.fullmatch(r"[-+]?[\d.]+/0+", plain):
        raise InputError(f"{text[:40]!r} is not a number: it divides by zero")
    if not _NUMBER.fullmatch(plain):
        raise InputError(f"{text[:40]!r} is not a number; write it like 1, 0.25, 1/4 or 1e-9")
    # `int` and `Fraction` refuse texts of thousands of digits.
    numerator, _, denominator = plain.partition("/")
    return Fraction(Decimal(numerator)) / int(Decimal(denominator or 1))


def show_fraction(value: Fraction | int) -> str:
    # `str` refuses integers of thousands of digits, which exact values of large chains have.
    numerator, denominator = Decimal(value.numerator), Decimal(value.denominator)
    return f"{numerator}" if denominator == 1 else f"{numerator}/{denominator}"


def name_of(thing: object) -> str:
    """The name of a state, action or label given as a Python object. Tuples are written as clingo writes them."""
    if isinstance(thing, tuple):
        return f"({','.join(map(name_of, thing))}{',' if len(thing) == 1 else ''})"
    return str(thing)


def show_scalar(value: Scalar) -> str:
    return show_fraction(value) if type(value) in (int, Fraction) else str(value).lower()


def printable(text: str, keeping: str = "") -> str:
    """The text with line breaks and other control characters spelt as in Python, so that none acts on its reader."""
    if text.isprintable():
        return text
    return "".join(one if one.isprintable() or one in keeping else ascii(one)[1:-1] for one in text)


def straightened(text: str) -> str:
    """The text without the curly quotes, dashes and special spaces that word processors put in."""
    return text if text.isascii() else text.translate(_PASTED)


def natural_order(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts s2 before s10."""
    return [int(part) if place % 2 else part for place, part in enumerate(_DIGITS.split(name))], name


def spelt_as_in(name: str, known: Container[str]) -> str:
    """The name as it is known, whether its accents are single characters or a letter and a mark."""
    if name in known or name.isascii():
        return name
    return next(filter(known.__contains__, (unicodedata.normalize(form, name) for form in ("NFC", "NFD"))), name)


def look_up(name: str, numbers: Mapping[str, int]) -> int | None:
    return numbers.get(spelt_as_in(name, numbers))


def nearest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the closest known one, or else the first few."""
    names = list(known)
    if close := get_close_matches(name, names[:1000], n=1):
        return f"; did you mean {printable(close[0])}?"
    return f"; it has {some_of(names)}" if names else ""


def some_of(names: list[str], shown: int = 5) -> str:
    return printable(", ".join(names[:shown])) + (f" and {len(names) - shown} more" if len(names) > shown else "")
