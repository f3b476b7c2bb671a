"""PRISM's ranges of constants, such as 0.8:0.05:0.95. A value is kept as the text that a user would give."""

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Context, Inexact
from fractions import Fraction
from itertools import islice, product
from math import prod

from pyglue.core.spelling import read_number, show_fraction
from pyglue.errors import InputError
from pyglue.logic.expressions import Scalar

MOST_ROWS = 1000
_NUMBER = re.compile(r"[+-]?(\d+/0*[1-9]\d*|(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,4})?)")
_LONGEST_DECIMAL = 30


def is_range(text: str) -> bool:
    """A colon may also be part of a string, a term or a conditional expression."""
    return ":" in text and not re.search(r'["(?]', text)


def values_in(text: str) -> list[str]:
    """The values of START:END or START:STEP:END. The steps are exact, so no rounding loses the end."""
    if len(parts := text.split(":")) > 3 or not all(map(str.strip, parts)):
        raise InputError("write a range as START:END or START:STEP:END, as in 2:8 or 0.8:0.05:0.95")
    start, *steps, end = map(read_number, parts)
    if not (step := steps[0] if steps else Fraction(1)):
        raise InputError("the step of a range must not be 0")
    if (count := (end - start) // step + 1) < 1:
        raise InputError("the range is empty, since its step leads away from its end; the order is START:STEP:END")
    if count == 1 and start != end:
        raise InputError(f"a step of {_decimal(step)} passes the end at once; write START:STEP:END")
    if count > MOST_ROWS:
        raise InputError(f"the range has more than {MOST_ROWS} values; take a larger step")
    return [_decimal(start + place * step) for place in range(count)]


def texts_of(given: object) -> list[str]:
    """The values that Python gives a constant: a range, a collection or one value."""
    if isinstance(given, str):
        return values_in(given) if is_range(given) else [given.strip()]
    values = list(islice(given, MOST_ROWS + 1)) if isinstance(given, Iterable) else [given]
    if not 0 < len(values) <= MOST_ROWS:
        raise InputError(f"give it from 1 to {MOST_ROWS} values")
    texts = [str(value).strip().lower() for value in values]
    if odd := [text for text in texts if text not in ("true", "false") and not _NUMBER.fullmatch(text)]:
        raise InputError(f"each value must be a number, True or False, and {odd[0][:40]} is not")
    return texts


def combinations(ranges: Mapping[str, Sequence[str]]) -> list[dict[str, str]]:
    """The last constant changes fastest."""
    if (count := prod(map(len, ranges.values()))) > MOST_ROWS:
        raise InputError(f"the ranges of {', '.join(ranges)} give {count} combinations, and {MOST_ROWS} is the most")
    return [dict(zip(ranges, values, strict=True)) for values in product(*ranges.values())]


def show_constants(constants: Mapping[str, str]) -> str:
    return ", ".join(f"{name}={text}" for name, text in constants.items())


def scalar(name: str, text: str) -> Scalar:
    if text in ("true", "false"):
        return text == "true"
    if not _NUMBER.fullmatch(text):
        raise InputError(f"--const {name}={text}: the value must be a number, true or false")
    return int(text) if text.lstrip("+-").isdecimal() else Fraction(text)


def _decimal(value: Fraction) -> str:
    """A fraction, if no short decimal is exact."""
    try:
        return f"{Context(_LONGEST_DECIMAL, traps=[Inexact]).divide(*value.as_integer_ratio()):f}"
    except Inexact:
        return show_fraction(value)
