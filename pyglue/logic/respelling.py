"""Operators that are written like names: `GF`, `Fsteps`, `Frew`, `T`, `S` and `LRA`.

A model may have a variable GF or a constant T, so such a word is an operator only where a name cannot stand. It is then
replaced by symbols that the grammar knows. These are just as long, so every place in the text stays where it was.
"""

import re
from collections.abc import Iterator

_WORD = re.compile(
    r"""\b(?P<measure>(?:T|S|LRA)(?:min|max)?)\b
      | (?P<letters>\b[XFG]+|\b[UWRC]|[◇◊♢⋄□◻☐]) \s*
        (?: \^\s*\{\s*(?:steps|time)(?P<bound>[^{},]*)\} | (?:steps|time)\b | rew(?=\s*\{) | (?P<unnamed>rew)\b )
      | \b(?P<joined>[XFG]{2,})\b""",
    re.VERBOSE,
)
_SYMBOLS = str.maketrans("XFGTS", "○◇□⧖∮")
_MOST_TRIES = 10


def respellings(text: str, position: int) -> Iterator[str]:
    """The text with one word as an operator, for the last words up to the position at which a parse has failed."""
    words = [word for word in _WORD.finditer(text) if word.start() <= position]
    for word in reversed(words[-_MOST_TRIES:]):
        operator = (word["measure"] or word["joined"] or word["letters"]).replace("LRA", "S").translate(_SYMBOLS)
        ending = f"{word['bound']} " if word["bound"] else "{ }" if word["unnamed"] else ""
        yield text[: word.start()] + operator.ljust(len(word[0]) - len(ending)) + ending + text[word.end() :]
