"""The exceptions and the warning that users can meet.

Messages are written with the command's flags. The public functions respell them for Python, by the table below.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

_SAME_NAME = "calculus|effort|encoding|format|gap|map|m(?:ax|in)imize|points|policy|scheduler|select|solver|why|within"
_KEYWORDS = {
    r"check --policy FILE|--policy FILE": "policy=...",
    r"--memory auto": 'memory="auto"',
    r"--memory find:(\w+)": r"find_memory=\1",
    r"--max-(\w+)": r"limits=Limits(\1=...)",
    r"--const ([\w=.,]+=\.\.\.)": r"constants=dict(\1)",
    r"--const": "constants=",
    r"--(calculus|select|solver) (graph|published|diverse|couenne)": r'\1="\2"',
    r"--within ([\d.]+)": r"within=\1",
    r"--map X,Y": 'map="X,Y"',
    r"--rows 0 prints all": "the attributes hold them all",
    r"--no-prune": "prune=False",
    r"--(deterministic|tree|unaided)": r"\1=True",
    r"--with": "rules=",
    r"--clingo": "clingo_options=",
    r"--why-not:": "why_not:",
    r"--(map|why):": r"\1:",
    r"--(scheduler|solver) (\S+):": r"\1=\2:",
    r"--why-not": "why_not=",
    r"--time-limit": "time_limit=",
    r"--solver-time-limit": "solver_time_limit=",
    rf"--({_SAME_NAME}|memory)": r"\1=",
    # A formula may hold -n as well, but never before a word or a number.
    r"-n (\d+)": r"n=\1",
    r"-n(?= [a-z])": "n=",
    r"-j(?= [a-z]|$)": "workers=",
    r"-f(?= [a-z])": "formula=",
}


def with_keywords(message: str) -> str:
    """What stands in double quotes, or within a longer name, is the user's own and stays."""
    pieces = re.split(r'("[^"\n]*")', message)
    for flag, keyword in _KEYWORDS.items():
        pieces[::2] = [re.sub(rf"(?<![^\s(])(?:{flag})(?![\w/-]|\.\w)", keyword, piece) for piece in pieces[::2]]
    return "".join(pieces)


class PctlsynthError(Exception):
    """The root of all errors that pctlsynth raises on purpose."""

    names_keywords = False
    """Set when it leaves a public function."""

    @property
    def with_flags(self) -> str:
        """The message for the command, which calls some public functions too."""
        return super().__str__()

    def __str__(self) -> str:
        return with_keywords(self.with_flags) if self.names_keywords else self.with_flags


class InputError(PctlsynthError):
    """A model, formula, policy or option is wrong. The message names the place and the cause."""


class LimitError(PctlsynthError):
    """A size or time limit ended the work. The message names the limit and how to raise it."""


class InputWarning(UserWarning):
    """The input was usable, but had to be read in a way that its author should know of."""


@contextmanager
def at_place(place: str) -> Iterator[None]:
    """Puts the place before the message of an InputError that is raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
