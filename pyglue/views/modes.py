"""When a policy changes its mode, in few words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from pyglue.core.arrays import Indices, Mask, marks, owners, partition
from pyglue.core.chain import Chain
from pyglue.core.mdp import Mdp
from pyglue.core.policy import Policy
from pyglue.core.starts import added_state
from pyglue.views.export.trees import first_mode_text

_STATES_NAMED = _LABELS_NAMED = 2
_LONGEST_NAME, _FEW_MODES, _MANY_MODES = 28, 4, 8


class ModeNames:
    """A long name, such as a formula, is replaced by m1, m2 and so on.

    Among many modes so is any name of several words, since a decision tree lists them by the dozen.
    """

    header = ("mode", "stands for")

    def __init__(self, policies: Sequence[Policy]) -> None:
        names = dict.fromkeys(name for policy in policies if policy.memory for name in policy.memory.modes)
        free = (short for number in count(1) if (short := f"m{number}") not in names)
        if len(names) > _MANY_MODES:  # Sorting gives neighbouring numbers to modes that are alike.
            long = sorted(name for name in names if " " in name or len(name) > _LONGEST_NAME)
        else:
            long = [name for name in names if len(name) > _LONGEST_NAME]
        self._short = {name: next(free) for name in long}
        self.rows = [[short, name] for name, short in self._short.items()]

    def shortened(self, policy: Policy) -> Policy:
        if not policy.memory or not self._short:
            return policy
        modes = tuple(self._short.get(name, name) for name in policy.memory.modes)
        return replace(policy, memory=replace(policy.memory, modes=modes))


@dataclass(frozen=True)
class ModeChanges:
    summary: str
    rows: list[list[str]]
    total: int
    """How many rows there are, with those left out."""
    is_counter: bool = False
    """Whether the memory counts steps: it has many modes, and in most states each leads to one other."""
    header = ("mode", "on leaving", "next mode")


def mode_changes(policy: Policy, most: int) -> ModeChanges:
    """Lists, for each pair of modes, the reached states that lead from one to the other. A limit of 0 lists all."""
    if not (memory := policy.memory) or len(memory.modes) == 1:
        return ModeChanges("no memory is needed", [], 0)
    chain = Chain.reachable(policy)
    node = owners(chain.first_action)
    is_real = chain.states != added_state(policy.mdp)
    changing = (chain.next_modes != chain.modes[node]) & is_real[node]
    drawing = marks(node[chain.next_modes != chain.next_modes[chain.first_action[node]]], chain.size)
    node, following = node[changing], chain.next_modes[changing]
    first, group = partition([chain.modes[node], following, drawing[node]], len(node))
    rows = []
    for number in first.argsort()[: most or None].tolist():
        nodes = node[group == number]
        within = is_real & (chain.modes == (mode := int(chain.modes[nodes[0]])))
        where = _described(policy.mdp, chain.states[within], marks(nodes, chain.size)[within])
        after = memory.modes[following[first[number]]]
        rows.append([memory.modes[mode], f"{where}, if drawn" if drawing[nodes[0]] else where, after])
    summary = f"{len(memory.modes)} modes; the first is {first_mode_text(policy)}"
    is_in_line = len(np.unique(chain.modes[node[first]])) == len(first) > _FEW_MODES
    is_counter = is_in_line and 2 * len(np.unique(node)) > is_real.sum() and not drawing[is_real].any()
    return ModeChanges(summary, rows, len(first), is_counter)


def _described(mdp: Mdp, states: Indices, meant: Mask) -> str:
    """Describes some of the states by the labels that tell them from the others, or else by their names."""
    if len(states) > 1 and meant.all():
        return "any state"
    common = {
        f"{word} the label {label}": holds
        for word, sign in (("with", True), ("without", False))
        for label in mdp.labels
        if label != "init" and (holds := mdp.label(label)[states] == sign)[meant].all()
    }
    words, others = [], ~meant
    while telling := {text: int(told) for text, holds in common.items() if (told := (others & ~holds).sum())}:
        words.append(best := max(telling, key=telling.__getitem__))
        others &= common[best]
    if 0 < len(words) <= _LABELS_NAMED and not others.any():
        return f"a state {' and '.join(words)}"
    names, total = mdp.names_of(states[meant][:_STATES_NAMED]), int(np.count_nonzero(meant))
    if total == len(names):
        return " or ".join(names)
    return (
        f"all but {len(states) - total} of {len(states)} states"
        if total > len(states) * 0.8
        else f"one of {total} states, such as {names[0]}"
    )
