"""The order of a sweep over a table of bounties: blocks of pairs that are so alike that one array holds their choices.

Each update uses the latest values. So a sweep begins far from the start, and with old obligations, and can then carry
a bounty all the way back to the start.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pyglue.core.arrays import NONE, Floats, Indices, offsets, partition
from pyglue.search.bounds.obligations import Obligations

_CHOICES_IN_A_BAND = 12_000  # Thinner bands carry bounties further, but take more calls of numpy.
_CHOICES_IN_A_BLOCK = 2048  # A block's values should fit into the processor's cache.


@dataclass(frozen=True)
class Choices:
    """Some choices of pairs. The fields are as in `Obligations`."""

    to_pairs: Any
    to_states: Any
    choice: Indices
    payout: Floats

    @classmethod
    def of(cls, whole: Obligations, rows: Indices) -> "Choices":
        return cls(whole.to_pairs[rows], whole.to_states[rows], whole.choice[rows], whole.payout[rows])


class Opening(NamedTuple):
    """The threshold of a promise, and the numbers of some moves among all that open an obligation."""

    threshold: float
    rows: Indices


@dataclass(frozen=True)
class Block:
    """Pairs with equally many choices, whose states rely on the same promises. All first choices come first."""

    pairs: Indices
    choices: Choices
    opened: list[Opening]
    """For each of those promises, the same moves with its new obligation."""
    fresh: Opening | None
    """The moves themselves, if the obligations of these pairs are new."""


@dataclass(frozen=True)
class Band:
    """States of the relaxation that are about equally far from the start, their viable choices, and their pairs."""

    states: Indices
    choices: Indices
    first_choice: Indices
    matrix: Any
    blocks: list[Block]


def bands(obligations: Obligations) -> tuple[list[Band], int]:
    """The bands in the order of a sweep, and the number of moves that open an obligation."""
    graph, viable = obligations.relaxation.product.graph, obligations.relaxation.viable
    counts = np.diff(obligations.first_choice)
    # A product numbers its states breadth first.
    band_of = (np.bincount(obligations.state, counts, graph.size).cumsum() // _CHOICES_IN_A_BAND).astype(np.int64)
    blocks, openings = _blocks(obligations, band_of[obligations.state])
    choices, found = np.flatnonzero(viable), []
    for own in np.split(choices, np.flatnonzero(np.diff(band_of[graph.owner[choices]])) + 1):
        states, first = np.unique(graph.owner[own], return_index=True)
        within = sorted(blocks.get(band_of[states[0]].item(), []), key=lambda block: -block.pairs[-1])
        found.append(Band(states, own, first, graph.matrix[own], within))
    return found[::-1], openings


def _blocks(obligations: Obligations, band_of: Indices) -> tuple[dict[int, list[Block]], int]:
    counts, thresholds = np.diff(obligations.first_choice), [promise.threshold for promise in obligations.promises]
    fresh_for = np.full(obligations.size, NONE)
    opened: list[Indices] = []
    for place, (states, pairs) in enumerate(zip(obligations.triggers, obligations.fresh, strict=True)):
        of_state = np.full(len(obligations.live), NONE)
        of_state[states], fresh_for[pairs] = pairs, place
        opened.append(np.where(obligations.moves, of_state[obligations.state], NONE))
    first_row = offsets(np.where(fresh_for == NONE, 0, counts))
    _, kind = partition([band_of, fresh_for - NONE, counts, *(pairs != NONE for pairs in opened)], obligations.size)
    order, blocks = kind.argsort(kind="stable"), dict[int, list[Block]]()
    for start, end in pairwise(offsets(np.bincount(kind)).tolist()):
        example, places = order[start], np.arange(counts[order[start]])[:, None]
        parts = min(end - start, (end - start) * len(places) // _CHOICES_IN_A_BLOCK + 1)
        for pairs in np.array_split(order[start:end], parts):
            choices = Choices.of(obligations, (obligations.first_choice[pairs] + places).ravel())
            own, fresh = fresh_for[example], None
            if own != NONE:
                fresh = Opening(thresholds[own], (first_row[pairs] + places).ravel())
            others = [
                Opening(thresholds[place], (first_row[new[pairs]] + places).ravel())
                for place, new in enumerate(opened)
                if new[example] != NONE and place != own
            ]
            blocks.setdefault(band_of[example].item(), []).append(Block(pairs, choices, others, fresh))
    return blocks, int(first_row[-1])
