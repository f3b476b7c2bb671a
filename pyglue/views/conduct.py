"""What an operator looks at: a short decision tree, the share of time by action, and a few simulated runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from random import Random

import numpy as np

from pyglue.core.arrays import Floats, Indices, Mask, indices
from pyglue.core.features import Feature, coordinates_of, features_of, mode_features
from pyglue.core.learning import Branch
from pyglue.core.spelling import show_scalar
from pyglue.core.tree import Decision, Outcome, Tree, learn
from pyglue.views.maps.palette import Key, Palette
from pyglue.views.maps.runs import Runs

FEW_LEAVES = 16
_COVERAGES = (1, 0.99, 0.97, 0.95, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5)
_RUNS, _MOST_STEPS, _MOST_VARIABLES = 3, 80, 7
_SEED = 0


def time_by_action(runs: Runs, palette: Palette) -> list[tuple[Key, float]]:
    shares = np.bincount(palette.places[runs.actions.codes], runs.time)
    return [(palette.keys[place], float(shares[place])) for place in np.flatnonzero(shares)]


def rule_of_thumb(runs: Runs) -> tuple[Tree[Decision], float] | None:
    """A short tree for the likeliest action in the busiest states, and the share of all steps that follow it."""
    chain, features = runs.chain, features_of(runs.policy.mdp, runs.policy.memory)
    likeliest = np.lexsort((-runs.shares, runs.nodes))[chain.first_action[:-1]]
    time = runs.time[likeliest]
    for coverage in _COVERAGES:
        is_kept = _busiest(time, coverage) & (time > 0)
        tree = learn(
            features, chain.modes[is_kept], chain.states[is_kept], runs.actions.take(likeliest[is_kept]), FEW_LEAVES
        )
        if tree and tree.nodes and not tree.lists_states:
            nodes = [node if isinstance(node, Branch) else (Outcome(node, Fraction(1)),) for node in tree.nodes]
            return Tree[Decision](nodes), _agreement(tree, runs)
    return None


def _busiest(weights: Floats, share: float) -> Mask:
    """Marks the heaviest entries that together have this share of the weight, and all that are as heavy."""
    descending = np.sort(weights)[::-1]
    last = np.searchsorted(descending.cumsum(), share * descending.sum())
    return np.asarray(weights >= descending[min(int(last), len(weights) - 1)])


def _agreement(tree: Tree[str], runs: Runs) -> float:
    modes, states = runs.chain.modes[runs.nodes], runs.chain.states[runs.nodes]
    arriving, share = {0: np.arange(len(states))}, 0.0
    for place, node in enumerate(tree.nodes):
        own = arriving.pop(place)
        if isinstance(node, Branch):
            passes = node.test.passes(node.test.feature.at(modes[own], states[own]))
            arriving |= {node.yes: own[passes], node.no: own[~passes]}
        else:
            share += runs.time[own[runs.actions.codes[own] == runs.actions.table.index(node)]].sum()
    return share


@dataclass(frozen=True)
class Track:
    """A variable over the runs. A height is 0 for the value `low` and 1 for `high`."""

    name: str
    low: str
    high: str
    heights: list[list[float]]


@dataclass(frozen=True)
class Timeline:
    steps: int
    """The length of the longest run."""
    stretches: list[list[tuple[int, int, Key]]]
    """For each run, the first step and the length of each stretch with one action."""
    triggers: list[list[int]]
    """For each run, the steps at which a promise is triggered."""
    have_ended: list[bool]
    tracks: list[Track]
    omitted: list[str]


def timeline_of(runs: Runs, palette: Palette, triggers: Indices) -> Timeline | None:
    """`triggers` are nodes of the chain. The seed is fixed, so a policy always gets the same picture."""
    random, chain, policy = Random(_SEED), runs.chain, runs.policy
    samples = [runs.sample(_MOST_STEPS, random) for _ in range(_RUNS)]
    if not (steps := max(len(actions) for _, actions in samples)):
        return None
    paths = [indices(nodes) for nodes, _ in samples]
    features = [*coordinates_of(policy.mdp), *mode_features(policy.memory)]
    tracks = [
        track
        for feature in features
        if (track := _track(feature, [feature.at(chain.modes[path], chain.states[path]) for path in paths]))
    ]
    return Timeline(
        steps,
        [_stretches([palette.keys[place] for place in palette.places[runs.actions.codes[own]]]) for _, own in samples],
        [np.flatnonzero(np.isin(path, triggers)).tolist() for path in paths],
        [bool(runs.is_end[path[-1]]) for path in paths],
        tracks[:_MOST_VARIABLES],
        [track.name for track in tracks[_MOST_VARIABLES:]],
    )


def _track(feature: Feature, codes: Sequence[Indices]) -> Track | None:
    """None if the variable never changes."""
    low, high = int(np.concatenate(codes).min()), int(np.concatenate(codes).max())
    if low == high:
        return None
    heights = [((own - low) / (high - low)).tolist() for own in codes]
    return Track(feature.name, show_scalar(feature.values[low]), show_scalar(feature.values[high]), heights)


def _stretches(keys: Sequence[Key]) -> list[tuple[int, int, Key]]:
    groups = [(key, list(steps)) for key, steps in groupby(range(len(keys)), keys.__getitem__)]
    return [(steps[0], len(steps), key) for key, steps in groups]
