"""The formats in which a policy can be exported, and those that list its actions: Storm's JSON, CSV and DOT."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from math import inf
from typing import Any, NamedTuple

import numpy as np

from pyglue.core.chain import Chain, unzipped
from pyglue.core.features import coordinates_of, state_ranks
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Algebraic, Number
from pyglue.core.policy import Policy
from pyglue.core.spelling import printable, show_fraction
from pyglue.core.starts import added_state
from pyglue.errors import InputError
from pyglue.views.export.chains import entry_odds, rational
from pyglue.views.export.drn import to_drn
from pyglue.views.export.prism import to_prism
from pyglue.views.export.standalone import to_python
from pyglue.views.export.trees import to_tree

_BYTE_ORDER_MARK = "\ufeff"
_DATE_OR_TRUTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d.*|true|false", re.IGNORECASE)


class _Action(NamedTuple):
    choice: int
    name: str
    share: Number
    next_mode: int
    edges: range


def _actions(chain: Chain, node: int) -> Iterator[_Action]:
    for action in range(chain.first_action[node], chain.first_action[node + 1]):
        choice, edges = int(chain.choices[action]), range(chain.first_edge[action], chain.first_edge[action + 1])
        name = chain.policy.mdp.transitions.actions[choice]
        yield _Action(choice, name, chain.shares[action], int(chain.next_modes[action]), edges)


def to_scheduler(policy: Policy) -> str:
    """The JSON of Storm's schedulers: probabilities are floats, and `index` counts the choices of the whole model."""
    mdp, chain = policy.mdp, rational(Chain.reachable(policy) if policy.memory else Chain(policy))
    for (_, state), drawn in policy.draws.items():
        if len({place for place, _ in drawn}) < len(drawn):
            raise InputError(
                f"in state {mdp.names[state]} the policy draws the next mode apart from the action, which Storm's "
                "schedulers cannot hold; export prism or drn to check it with Storm, or csv to run it"
            )
    if len(policy.first_modes) > 1:
        raise InputError("the policy draws its first mode, which Storm's schedulers cannot hold; export prism or drn")
    modes = range(len(policy.memory.modes) if policy.memory else 1)
    # Storm's schedulers begin in memory state 0.
    renumbered = {mode: number for number, mode in enumerate(sorted(modes, key=lambda m: m not in policy.first_modes))}
    entries = []
    for node, (mode, state) in enumerate(chain.pairs()):
        if state == added_state(mdp):
            continue
        choices = []
        for action in _actions(chain, node):
            choice = {"index": action.choice, "labels": [action.name], "prob": float(action.share)}
            if policy.memory:
                ahead = chain.pairs(chain.targets[action.edges])
                choice["memory-updates"] = [{"m'": renumbered[m], "s'": _state(mdp, s)} for m, s in ahead]
            choices.append(choice)
        entries.append({"s": _state(mdp, state), **({"m": renumbered[mode]} if policy.memory else {}), "c": choices})
    return "[\n" + ",\n".join(json.dumps(entry, ensure_ascii=False, default=float) for entry in entries) + "\n]\n"


def _state(mdp: Mdp, state: int) -> Any:
    if mdp.variables:
        return {variable: values[state] for variable, values in mdp.variables.items()}
    return state if mdp.names[state] == str(state) else mdp.names[state]


def to_csv(policy: Policy) -> str:
    """One row for each action taken and, with memory, each mode that may follow it."""
    mdp, memory, output = policy.mdp, policy.memory, io.StringIO()
    writer = csv.writer(output)
    header = ["state", *(["mode", "next_mode"] if memory else []), "action", "probability", "exact"]
    # Scripts know the columns of a tuple by its places, also where its fields have names.
    variables = coordinates_of(replace(mdp, parts={})) or coordinates_of(mdp)
    writer.writerow([*header, *(_as_text(f"state.{v.name}" if v.name in header else v.name) for v in variables)])
    # A state in which the action does not matter may still change the mode.
    pairs = [pair for pair in {*policy.choices, *(memory.delta if memory else ())} if pair[1] != added_state(mdp)]
    in_modes, states = unzipped(pairs)
    pairs = [pairs[place] for place in np.lexsort((states, state_ranks(mdp, states), in_modes))]
    if memory and list(policy.first_modes) != [mode for mode, _ in pairs[:1]]:
        # The first row would not tell the first mode, so rows without a state do.
        for mode, share in policy.first_modes.items():
            writer.writerow(["", "", _as_text(memory.modes[mode]), "", *_shares(share), *("" for _ in variables)])
    chain = Chain(policy, unzipped(pairs))
    for node, (mode, state) in enumerate(pairs):
        for action in _actions(chain, node):
            modes = [memory.modes[mode], memory.modes[action.next_mode]] if memory else []
            names = [mdp.names[state], *modes, action.name]
            values = [_cell(v.values[v.codes[state]]) for v in variables]
            writer.writerow([*map(_as_text, names), *_shares(action.share), *values])
    # Without the mark Excel takes UTF-8 for its local code page.
    return output.getvalue() if output.getvalue().isascii() else _BYTE_ORDER_MARK + output.getvalue()


def _shares(share: Number) -> tuple[float, str]:
    return float(share), _as_text(_exact_text(share))


def _cell(value: int | Fraction | float | str) -> object:
    """A variable's value. Infinity stands for a part that the state's name lacks."""
    if isinstance(value, str):
        return value and _as_text(value)
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value == inf else int(value) if value == int(value) else float(value)


def _as_text(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from reading a cell as a formula, a number or a date."""
    # Where the list separator is a semicolon, one in a name begins a new cell.
    cell = re.sub(r"([;\t\r\n])(?=[\s\"]*[-+=@])", r"\1'", cell)
    return cell if cell[:1].isalpha() and not _DATE_OR_TRUTH.fullmatch(cell) else f"'{cell}"


def to_dot(policy: Policy) -> str:
    """Boxes are states and dots are actions with several outcomes. Dashed actions do not matter to the formula."""
    mdp, chain = policy.mdp, Chain.reachable(policy)
    lines = ["rankdir=LR", "node [shape=box, style=rounded]", 'start [shape=none, label=""]']
    for node, (mode, state) in enumerate(chain.pairs()):
        if state == added_state(mdp):
            odds = entry_odds(policy, _exact_text)
            targets = chain.nodes(*unzipped(list(odds)))
            lines += map("start -> n{} [label={}]".format, targets, map(_quoted, odds.values()))
            continue
        if node == 0:
            lines.append("start -> n0")
        caption = [mdp.names[state], *([f"mode {policy.mode_name(mode)}"] if policy.memory else [])]
        if labels := [label for label in mdp.labels if mdp.label(label)[state] and label != "init"]:
            caption.append("{" + ", ".join(labels) + "}")
        lines.append(f"n{node} [label={_quoted(*caption)}]")
        for number, (_, name, share, _, edges) in enumerate(_actions(chain, node)):
            text = name if share == 1 else f"{name}: {_exact_text(share)}"
            style = f"label={_quoted(text)}{', style=dashed' if chain.left_out[node] else ''}"
            if len(edges) == 1:
                lines.append(f"n{node} -> n{chain.targets[edges[0]]} [{style}]")
                continue
            fork = f"n{node}_{number}"
            lines += [f"{fork} [shape=point]", f"n{node} -> {fork} [{style}, arrowhead=none]"]
            for edge in edges:
                lines.append(f'{fork} -> n{chain.targets[edge]} [label="{show_fraction(chain.probabilities[edge])}"]')
    return "digraph policy {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def _quoted(*lines: str) -> str:
    """Graphviz gives a meaning to backslashes and to HTML entities, even in plain labels."""
    text = "\n".join(map(printable, lines)).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return '"' + "\\n".join(text.splitlines()) + '"'


def _exact_text(number: Number) -> str:
    if not isinstance(number, Algebraic):
        return show_fraction(number)
    terms = [
        f"{show_fraction(Fraction(coefficient))}{'' if power == 0 else 'x' if power == 1 else f'x^{power}'}"
        for power, coefficient in enumerate(number.coefficients)
        if coefficient
    ]
    polynomial = " + ".join(reversed(terms)).replace("+ -", "- ")
    return f"root of {polynomial} in [{show_fraction(number.lower)}, {show_fraction(number.upper)}]"


POLICY_FORMATS: dict[str, Callable[[Policy], str]] = {
    "drn": to_drn,
    "prism": to_prism,
    "scheduler": to_scheduler,
    "csv": to_csv,
    "dot": to_dot,
    "tree": to_tree,
    "python": to_python,
}
