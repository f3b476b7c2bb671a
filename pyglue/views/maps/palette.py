"""A colour and a letter for each action, which are the same in all pictures of a page."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyglue.views.maps.runs import Runs

DARK, LIGHT = "#1d2530", "#fff"
# The first seven are those of Okabe and Ito, which stay apart under the common kinds of colour blindness.
_COLOURS = (
    ("#56b4e9", DARK),
    ("#e69f00", DARK),
    ("#009e73", LIGHT),
    ("#f0e442", DARK),
    ("#0072b2", LIGHT),
    ("#d55e00", LIGHT),
    ("#cc79a7", DARK),
    ("#332288", LIGHT),
    ("#882255", LIGHT),
)


@dataclass(frozen=True)
class Key:
    """An entry of a legend."""

    name: str
    fill: str
    ink: str = DARK
    letters: str = ""
    """They stand on the colour, so that nothing depends on telling colours apart."""


_OTHERS = Key("other actions", "#c3c9d2", DARK, "…")


class Palette:
    """The actions that take most time come first. Those for which no colour is left share the last key."""

    def __init__(self, all_runs: Sequence[Runs]) -> None:
        names = all_runs[0].actions.table
        time = np.sum([np.bincount(runs.actions.codes, runs.time, len(names)) for runs in all_runs], axis=0)
        used = np.argsort(-time, kind="stable")[: np.count_nonzero(time)]
        coloured = [names[code] for code in used[: len(_COLOURS)]]
        self.keys = [
            Key(name, *colours, letters)
            for name, colours, letters in zip(coloured, _COLOURS, _abbreviations(coloured), strict=False)
        ]
        self.keys += [_OTHERS] if len(used) > len(coloured) else []
        self.places = np.full(len(names), max(len(self.keys) - 1, 0))
        """For each of the model's action names, the place of its key."""
        self.places[used[: len(coloured)]] = range(len(coloured))


def _abbreviations(names: Sequence[str]) -> list[str]:
    """The first letter, and the first that differs among its sharers. If that is not enough, they are numbered."""
    plain, short = ["".join(filter(str.isalnum, name)) for name in names], []
    for name in plain:
        sharers = [other for other in plain if other[:1] == name[:1]]
        own = (name[at] for at in range(1, len(name)) if any(other[at : at + 1] != name[at] for other in sharers))
        short.append(name[:1] + next(own, ""))
    is_telling = all(short) and len(set(short)) == len(short)
    return short if is_telling else [str(number) for number in range(1, len(names) + 1)]
