"""A .tra file of PRISM's or Storm's, with the labels, valuations and rewards in the files beside it."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache, reduce
from pathlib import Path

import numpy as np

from pyglue.core.arrays import NONE, Column, Indices, indices, partition
from pyglue.core.costs import signs
from pyglue.core.mdp import Mdp, Rewards, ValuationNames
from pyglue.core.spelling import Scalar, read_number
from pyglue.core.starts import joined, starting_in
from pyglue.core.validation import require_supported_type, require_within_limit
from pyglue.errors import InputError, InputWarning
from pyglue.limits import Limits
from pyglue.readers.builder import Builder, Edges
from pyglue.readers.explicit_table import Table, index, refuse_constants, reward_names

_Earned = tuple[Indices, Indices, Column[Fraction], bool]
"""States, the places of their choices, amounts, and whether the outcomes of some choice earn different amounts."""
_ANY = 10**18
_STATE_REWARDS = (".srew", ".state.rew")
_TRANSITION_REWARDS = (".trew", ".trans.rew")


def read_explicit(path: Path, constants: Mapping[str, str], limits: Limits) -> Mdp:
    refuse_constants(path, constants)
    model = _Transitions(path, limits)
    count = model.count
    variables = _variables(Table(file), count) if (file := _beside(path, ".sta")) else {}
    names = ValuationNames(variables, count) if variables else list(map(str, range(count)))
    labels = _labels(Table(file), count) if (file := _beside(path, ".lab")) else {}
    if "init" not in labels and count:
        message = f'{path}: no {path.stem}.lab with the label "init" lies beside it, so state 0 is the initial one'
        warnings.warn(message, InputWarning, stacklevel=2)
        labels["init"] = frozenset({0})
    builder = Builder(str(path), names, model.edges, rounded=True, chain=model.chain)
    initial = builder.initial(labels.get("init", ()))
    return starting_in(Mdp(names, 0, builder.transitions, labels, _rewards(path, model, builder), variables), initial)


def _beside(path: Path, suffix: str) -> Path | None:
    files = (file for file in sorted(path.parent.iterdir()) if file.stem == path.stem)
    return next((file for file in files if file.suffix.lower() == suffix), None)


class _Transitions:
    """The .tra file. PRISM begins it with its sizes, Storm with the type of the model."""

    def __init__(self, path: Path, limits: Limits) -> None:
        table = Table(path)
        with table.placing_errors():
            header, comments = table.header()
        self.is_storms = header.isalpha()
        if kind := re.search(r"Transitions \((\w+)\)", comments) or re.fullmatch(r"([A-Za-z]+)", header):
            require_supported_type(str(path), kind[1])
        with table.placing_errors():
            sizes = [] if self.is_storms else _sizes(header)
            self.chain = header.upper() == "DTMC" or len(sizes) == 2
            self.count = sizes[0] if sizes else _ANY
            require_within_limit(str(path), sizes[0] if sizes else 0, limits)
            self.edges = self.read(table, sizes)
            states, ranks, targets, lines, actions, _ = self.edges.columns()
            same_state, steps = np.diff(states, prepend=NONE) == 0, np.diff(ranks, prepend=0)
            for edge in np.flatnonzero(np.where(same_state, steps > 1, ranks > 0))[:1]:
                table.line = lines[edge]
                raise InputError(f"the choices of state {states[edge]} must be numbered 0, 1, 2, ... without gaps")
            # A chain's row may merge several commands, each with a label of its own.
            relabelled = same_state & (steps == 0) & (np.diff(actions.codes, prepend=0) != 0) & (not self.chain)
            for edge in np.flatnonzero(relabelled)[:1]:
                table.line, choice = lines[edge], f"choice {ranks[edge]} of state {states[edge]}"
                raise InputError(f"{choice} has another action in line {lines[edge - 1]}")
        if self.is_storms:
            self.count = int(max(states.max(initial=NONE), targets.max(initial=NONE))) + 1
            require_within_limit(str(path), self.count, limits)

    def read(self, table: Table, sizes: Sequence[int]) -> Edges:
        """Lines of a state, a choice unless this is a chain, a successor, a number and perhaps an action."""
        edges, count, width = Edges(), self.count, 3 if self.chain else 4
        for fields in _entries(table, sizes, width, width + 1):
            rank = 0 if self.chain else index(fields[1], _ANY, "choice")
            action = fields[width] if len(fields) > width else None
            read_number(number := fields[width - 1])
            edges.add(index(fields[0], count), rank, action, index(fields[width - 2], count), number, table.line)
        return edges


def _sizes(header: str) -> list[int]:
    if not re.fullmatch(r"[0-9]{1,18}(\s+[0-9]{1,18}){1,2}", header):
        raise InputError("expected the numbers of states, choices (unless it is a chain) and transitions")
    return list(map(int, header.split()))


def _entries(table: Table, sizes: Sequence[int], fewest: int, most: int) -> Iterator[list[str]]:
    header_line, found = table.line, 0
    for fields in map(str.split, table):
        if not fewest <= len(fields) <= most:
            raise InputError(f"expected {fewest} fields with spaces between them, not {len(fields)}")
        found += 1
        yield fields
    if sizes and sizes[-1] != found:
        table.line = header_line
        raise InputError(f"the header announces {sizes[-1]} entries, but {found} follow")


def _labels(table: Table, count: int) -> dict[str, frozenset[int]]:
    with table.placing_errors():
        header, comments = table.header()
        if "#DECLARATION" in comments:
            declared = [(name, name) for name in header.split()]
        elif re.fullmatch(r'(\d+\s*=\s*"[^"]*"\s*)+', header):
            declared = re.findall(r'(\d+)\s*=\s*"([^"]*)"', header)
        else:
            raise InputError('expected the labels, as in 0="init" 1="deadlock"')
        if len(names := dict(declared)) < len(declared):
            raise InputError("two labels have the same number")
        members: dict[str, list[int]] = {name: [] for name in names.values()}
        for text in table:
            head, *keys = text.replace(":", " ", 1).split() or [text]
            state = index(head, count)
            for key in keys:
                if key not in names:
                    raise InputError(f"the first line declares no label {key}")
                members[names[key]].append(state)
    return {name: frozenset(states) for name, states in members.items()}


def _variables(table: Table, count: int) -> dict[str, Sequence[Scalar]]:
    scalar = cache(_scalar)
    with table.placing_errors():
        names = list(map(str.strip, _tuple(table.header()[0])))
        if len(set(names)) < len(names) or not all(names):
            raise InputError("expected different variables, as in (x,y)")
        states: dict[tuple[Scalar, ...], int] = {}
        for text in table:
            state, _, valuation = text.partition(":")
            values = tuple(map(scalar, _tuple(valuation.lstrip())))
            if len(values) != len(names):
                raise InputError(f"expected {len(names)} values, not {len(values)}")
            if values in states:
                raise InputError(f"state {states[values]} has the same values")
            states[values] = index(state.rstrip(), count)
        if sorted(states.values()) != list(range(count)):
            raise InputError(f"each of the {count} states must be listed once")
    columns = zip(*sorted(states, key=states.__getitem__), strict=True)
    return dict(zip(names, map(Column.of, columns), strict=False))


def _tuple(text: str) -> list[str]:
    if not (text.startswith("(") and text.endswith(")")):
        raise InputError("expected a list in brackets, as in (x,y) or 0:(1,true)")
    return text[1:-1].split(",")


def _scalar(text: str) -> Scalar:
    if (word := text.strip().lower()) in ("true", "false"):
        return word == "true"
    value = read_number(text)
    return int(value) if value.denominator == 1 else value


def _reward_files(path: Path) -> list[list[Path]]:
    """The files of each reward structure. Of several, PRISM writes m1.srew, m1.trew, m2.srew and so on."""
    files = sorted(path.parent.iterdir())
    others = {file.stem for file in files if file.suffix.lower() == ".tra"} - {path.stem}
    suffixes = "|".join(map(re.escape, _STATE_REWARDS + _TRANSITION_REWARDS))
    numbered = defaultdict(list)
    for file in files:
        if found := re.fullmatch(rf"{re.escape(path.stem)}([1-9][0-9]*|)(?i:{suffixes})", file.name):
            # Beside m1.tra, the files m1.srew and m12.srew are that model's.
            owners = (path.stem + found[1][:end] for end in range(1, len(found[1]) + 1))
            if others.isdisjoint(owners):
                numbered[int(found[1] or 0)].append(file)
    if (last := max(numbered, default=0)) > len(numbered.keys() - {0}):
        message = f"{numbered[last][0]}: read as a reward of {path.name}, but the files of an earlier one are missing"
        warnings.warn(message, InputWarning, stacklevel=2)
    return [numbered[number] for number in sorted(numbered)]


def _rewards(path: Path, model: _Transitions, builder: Builder) -> dict[str, Rewards]:
    structures: list[tuple[str, list[_Earned]]] = []
    for files in _reward_files(path):
        parts = [_reward_file(file, model, builder) for file in files]
        shared = next((name for name, _ in parts if name is not None), "")
        by_name = defaultdict(list)
        for name, earned in parts:
            by_name[shared if name is None else name].append(earned)
        structures += by_name.items()
    rewards = {}
    for name, (_, own) in zip(reward_names([name for name, _ in structures]), structures, strict=True):
        if name in rewards:
            raise InputError(f'{path}: two sets of files beside it hold the reward "{name}"; remove the older one')
        states, places, amounts, differ = zip(*own, strict=True)
        rewards[name] = builder.rewards(np.concatenate(states), np.concatenate(places), reduce(joined, amounts))
        rewards[name].is_mean = any(differ)
    return rewards


def _reward_file(path: Path, model: _Transitions, builder: Builder) -> tuple[str | None, _Earned]:
    """The name in the file's header, if it has one, and what is earned."""
    table, sizes, named = Table(path), [], None
    with table.placing_errors():
        if not model.is_storms:
            header, comments = table.header()
            sizes, named = _sizes(header), re.search(r'Reward structure:?(?: *"([^"]*)")?', comments)
            if sizes[0] != model.count:
                raise InputError(f"the header announces {sizes[0]} states, but the model has {model.count}")
        name = named and (named[1] or "")
        if path.name.lower().endswith(_TRANSITION_REWARDS):
            return name, _transition_rewards(table, model.read(table, sizes), model, builder)
        amounts: dict[int, Fraction] = {}
        for state, amount in _entries(table, sizes, 2, 2):
            if (number := index(state, model.count)) in amounts:
                raise InputError(f"state {state} is listed twice")
            amounts[number] = read_number(amount)
        return name, (indices(amounts), np.full(len(amounts), NONE), Column.of(amounts.values()), False)


def _transition_rewards(table: Table, rewards: Edges, model: _Transitions, builder: Builder) -> _Earned:
    """Each line earns its amount times the probability of the transitions that it stands for."""
    edges, actions = _lines_by_transition(model.edges)
    lines, labels = _lines_by_transition(rewards)
    states, places, _, numbers, _, amounts = rewards.columns()
    pairs: list[tuple[int, int]] = []
    for transition, own in lines.items():
        table.line, given = numbers[own[-1]], edges.get(transition, [])
        # A chain lists a transition once for each action. So may its rewards, by name or in the same order.
        if len(given) > 1 and len(own) < len(given) and all(labels[line] for line in own):
            given = [next((e for e in given if actions[e] == labels[line]), NONE) for line in own]
        if not given or NONE in given:
            raise InputError("the model has no such transition")
        if len(own) not in (1, len(given)):
            raise InputError("this transition is listed twice")
        if len(own) > 1 and any(labels[line] for line in own):
            own, given = sorted(own, key=lambda e: labels[e] or ""), sorted(given, key=lambda e: actions[e] or "")
        pairs += zip(own * (len(given) // len(own)), given, strict=True)
    chosen, weighted = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    values = []
    for table.line, amount in zip(numbers[np.unique(amounts.codes, return_index=True)[1]], amounts.table, strict=True):
        values.append(read_number(str(amount)))
    factors = Column.of(zip(amounts.codes[chosen].tolist(), builder.shares.codes[weighted].tolist(), strict=True))
    products = [values[amount] * builder.shares.table[share] for amount, share in factors.table]
    earned = Column.of(values).take(amounts.codes[chosen])
    return states[chosen], places[chosen], Column(products, factors.codes), _differ(model.edges, weighted, earned)


def _differ(edges: Edges, listed: Indices, amounts: Column[Fraction]) -> bool:
    """Whether two transitions of one choice earn different amounts. One that is not listed earns 0."""
    states, places = edges.columns()[:2]
    codes = np.zeros_like(states)
    codes[listed] = np.where(signs(amounts), amounts.codes + 1, 0)
    return len(partition([states, places, codes], len(states))[0]) > len(partition([states, places], len(states))[0])


def _lines_by_transition(edges: Edges) -> tuple[dict[tuple[int, int, int], list[int]], Column[str | None]]:
    states, ranks, targets, _, actions, _ = edges.columns()
    lines = defaultdict(list)
    for line, transition in enumerate(zip(states.tolist(), ranks.tolist(), targets.tolist(), strict=True)):
        lines[transition].append(line)
    return lines, actions
