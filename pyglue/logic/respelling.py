"""Operators that are written like names: `GF`, `Fsteps` and `T`.

A model may have a variable GF or a constant T, so such a word is an operator only where a name cannot stand. It is then
replaced by symbols that the grammar knows. These are just as long, so every place in the text stays where it was.
"""

import re
from collections.abc import Iterator

_WORD = re.compile(
    r"""\b(?: (?P<expected_steps>T(?:min|max)?)\b
            | (?P<letters>[XFG]+|[UWR]|) \s* (?:\^\s*\{\s*(?:steps|time)(?P<bound>[^{},]*)\} | (?:steps|time)\b)
            | (?P<joined>[XFG]{2,})\b )""",
    re.VERBOSE,
)
_SYMBOLS = str.maketrans("XFGT", "○◇□⧖")
_MOST_TRIES = 10


def respellings(text: str, position: int) -> Iterator[str]:
    """The text with one word as an operator, for the last words up to the position at which a parse has failed."""
    words = [word for word in _WORD.finditer(text) if word.start() <= position]
    for word in reversed(words[-_MOST_TRIES:]):
        operator = (word["expected_steps"] or word["joined"] or word["letters"]).translate(_SYMBOLS)
        ending = f"{word['bound']} " if word["bound"] else ""
        yield text[: word.start()] + operator.ljust(len(word[0]) - len(ending)) + ending + text[word.end() :]
