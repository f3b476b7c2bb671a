"""A policy as a Python module that needs only the standard library. Users' text enters it only through `_literal`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from pyglue.core.arrays import Column, Indices, indices
from pyglue.core.chain import Chain, unzipped
from pyglue.core.controller import NumberedMdp
from pyglue.core.features import Feature, mode_features, tell_states_apart, variable_features
from pyglue.core.learning import Test
from pyglue.core.numbers import Number
from pyglue.core.observation import first_states, representatives
from pyglue.core.policy import Policy
from pyglue.core.starts import initial_states, state_count
from pyglue.core.tree import MOST_LEAVES, Decision, T, decisions_of, learn, mode_changes_at
from pyglue.views.export.trees import comparison, outline

_FEW_LEAVES = 64
_ROWS_FOR_A_LEAF = 3
_MOST_PAIRS = 2_000_000

_BY_VALUATION = '''\
def read(state):
    """The values of the variables, from a dict or from a name such as "x=1,y=2"."""
    if isinstance(state, str):
        # A variable's name may hold any character, but a value holds no comma.
        if found := re.fullmatch(",".join(re.escape(name) + "=([^,]*)" for name in VARIABLES), state):
            state = dict(zip(VARIABLES, found.groups()))
        else:
            state = dict(part.strip().rpartition("=")[::2] for part in state.split(","))
    if not hasattr(state, "keys") or set(state.keys()) != set(VARIABLES):
        raise ValueError(f"a state is a dict with just the variables {', '.join(VARIABLES)}, not {state!r}")
    values = {}
    for name, allowed in VARIABLES.items():
        text = str(state[name]).lower()
        try:
            value = text == "true" if text in ("true", "false") else Fraction(text)
        except (ValueError, ZeroDivisionError):
            value = None
        value = int(value) if isinstance(value, Fraction) and value.denominator == 1 else value
        if value not in allowed:
            raise ValueError(f"no state of the model has {name}={state[name]!r}")
        values[name] = value
    return values
'''
_BY_NAME = '''\
def read(state):
    """The name of a state. A tuple such as (1, 2) stands for "(1,2)"."""
    if name_of(state) not in ENABLED:
        raise ValueError(f"the model has no state {state!r}; its states are named like {next(iter(ENABLED))!r}")
    return name_of(state)


def name_of(thing):
    if isinstance(thing, tuple):
        return "(" + ",".join(map(name_of, thing)) + "," * (len(thing) == 1) + ")"
    return str(thing)
'''


def to_python(policy: Policy) -> str:
    return _Module(policy).text()


class _Module:
    def __init__(self, policy: Policy) -> None:
        self._policy, self._mdp = policy, policy.mdp
        variables = variable_features(self._mdp)
        self._variables = variables if tell_states_apart(self._mdp, variables) else []
        self._is_numbered = isinstance(self._mdp, NumberedMdp)

    def text(self) -> str:
        policy, first = self._policy, initial_states(self._mdp)[0]
        example = {feature.name: feature.values[feature.codes[first]] for feature in self._variables}
        modes = [(policy.mode_name(mode), share) for mode, share in sorted(policy.first_modes.items())]
        ranges = "".join(f"    {_literal(one.name)}: {_values(one.values)},\n" for one in self._variables)
        parts = [self._decide(), self._next_mode(), _BY_VALUATION if example else _BY_NAME, self._enabled()]
        parts += [self._observation_in(), self._observed()]
        return Template(Path(__file__).with_name("standalone.txt").read_text(encoding="utf-8")).substitute(
            example=_dict(example.items()) if example else self._name(self._mdp.names[first]),
            imports="import re\nfrom fractions import Fraction\n" if example else "",
            variables=f"VARIABLES = {{\n{ranges}}}\n" if example else "",
            first_modes="{" + ", ".join(f"{_literal(mode)}: {_share(share)}" for mode, share in modes) + "}",
            functions="\n\n".join(parts),
        )

    def _decide(self) -> str:
        policy, size, chain = self._policy, len(self._mdp.names), Chain.reachable(self._policy)
        modes, states, decisions = decisions_of(policy)
        # A drawn mode must not spread to the states with one action.
        is_open = (chain.left_out | bool(policy.draws)) & (chain.states < state_count(self._mdp))
        is_open &= ~np.isin(chain.modes * size + chain.states, modes.astype(np.int64) * size + states)
        codes = np.append(decisions.codes, np.full(np.count_nonzero(is_open), len(decisions.table)))
        answers = Column[Decision | None]([*decisions.table, None], codes)
        rows = np.append(modes, chain.modes[is_open]), np.append(states, chain.states[is_open])
        summary = "An action, or a list of (action, probability, next mode if it is drawn). None leaves it open."
        return self._function("decide", summary, *rows, answers, self._decision)

    def _next_mode(self) -> str:
        summary, memory = "The mode after leaving a state, or None if it stays.", self._policy.memory
        if not memory:
            return f'def next_mode(state, mode):\n    """{summary}"""\n    return None\n'
        size = len(self._mdp.names)
        is_small = size * len(memory.modes) <= _MOST_PAIRS
        pairs = np.divmod(np.arange(size * len(memory.modes)), size) if is_small else unzipped(sorted(memory.delta))
        changes = mode_changes_at(self._policy, *pairs)
        return self._function("next_mode", summary, *changes, _literal, as_table=not is_small)

    def _enabled(self) -> str:
        model, count = self._mdp.transitions, state_count(self._mdp)
        actions = list(model.actions)
        answers = Column.of(tuple(actions[a:b]) for a, b in pairwise(model.first_choice[: count + 1].tolist()))

        def listed(own: tuple[str, ...]) -> str:
            return f"[{', '.join(map(self._name, own))}]"

        return self._function("enabled", "The actions that a state has.", None, np.arange(count), answers, listed)

    def _observation_in(self) -> str:
        summary, observations = "What is observed, or None if that is the state itself.", self._mdp.observations
        if not observations:
            return f'def observation_in(state):\n    """{summary}"""\n    return None\n'
        count = state_count(self._mdp)
        answers = Column.of(observations.get(state, [None])[0] for state in range(count))
        return self._function("observation_in", summary, None, np.arange(count), answers, _literal)

    def _observed(self) -> str:
        policy, first, rows = self._policy, first_states(self._mdp), []
        for observation, states in representatives(policy).items() if first else ():
            actions = ", ".join(self._name(action) for action, _ in self._mdp.choices[first[observation]])
            by_mode = (f"{_literal(policy.mode_name(mode))}: {self._outcomes(mode, s)}" for mode, s in states.items())
            rows.append(f"    {_literal(observation)}: ([{actions}], {{{', '.join(by_mode)}}}),\n")
        return f"# For each observation its actions, and its outcomes in each mode.\nOBSERVED = {{\n{''.join(rows)}}}\n"

    def _outcomes(self, mode: int, state: int) -> str:
        choices, outcomes = self._mdp.choices[state], sorted(self._policy.outcomes(mode, state).items())
        return self._listed((choices[a].action, share, self._policy.mode_name(m)) for (a, m), share in outcomes)

    def _function(
        self,
        name: str,
        summary: str,
        modes: Indices | None,
        states: Indices,
        answers: Column[T],
        literal: Callable[[T], str],
        *,
        as_table: bool = False,
    ) -> str:
        """Nested ifs where they are shorter than a table."""
        head = f'def {name}(state{"" if modes is None else ", mode"}):\n    """{summary}"""\n'
        memory = None if modes is None else self._policy.memory
        modes, features = np.zeros_like(states) if modes is None else modes, mode_features(memory) + self._variables
        most = min(max(_FEW_LEAVES, len(states) // _ROWS_FOR_A_LEAF), MOST_LEAVES)
        if self._variables and not as_table and (tree := learn(features, modes, states, answers, most)) and tree.nodes:
            lines = []
            for depth, heading, leaves in outline(tree, _condition):
                indent = "    " * (depth + 1)
                if heading:
                    lines.append(indent + heading)
                    indent += "    "
                lines += [f"{indent}return {literal(leaf)}" for leaf in leaves]
            return head + "\n".join(lines) + "\n"
        key = "tuple(state.values())" if self._variables else "state"
        kept = indices(row for row, answer in enumerate(answers) if answer is not None)
        kept = kept[np.lexsort((states[kept], modes[kept]))]
        keys, texts = self._keys(states[kept]), Column(list(map(literal, answers.table)), answers.codes[kept])
        if memory:
            names = Column(list(map(_literal, memory.modes)), modes[kept])
            key, keys = f"({key}, mode)", (f"({one}, {mode})" for one, mode in zip(keys, names, strict=True))
        table = "".join(f"    {one}: {text},\n" for one, text in zip(keys, texts, strict=True))
        return f"{name.upper()} = {{\n{table}}}\n\n\n{head}    return {name.upper()}.get({key})\n"

    def _keys(self, states: Indices) -> Iterator[str]:
        if not self._variables:
            return map(_literal, self._mdp.names_of(states))
        columns = [Column(list(map(_literal, one.values)), one.codes[states]) for one in self._variables]
        return (f"({', '.join(values)}{',' if len(values) == 1 else ''})" for values in zip(*columns, strict=True))

    def _name(self, name: str) -> str:
        """Writes the name of a state or an action. A Gymnasium environment knows them by their numbers."""
        return _literal(int(name) if self._is_numbered and name.removeprefix("-").isdecimal() else name)

    def _decision(self, decision: Decision | None) -> str:
        if decision is None or (len(decision) == 1 and decision[0].next_mode is None):
            return self._name(decision[0].action) if decision else "None"
        return self._listed(decision)

    def _listed(self, outcomes: Iterable[tuple[str, Number, str | None]]) -> str:
        return f"[{', '.join(f'({self._name(a)}, {_share(p)}, {_literal(mode)})' for a, p, mode in outcomes)}]"


def _condition(test: Test, passes: bool) -> str:
    feature: Feature = test.feature
    if not feature.is_ordered:
        modes = [_literal(feature.values[code]) for code in test.passing.tolist()]
        if len(modes) == 1:
            return f"mode {'==' if passes else '!='} {modes[0]}"
        return f"mode {'in' if passes else 'not in'} ({', '.join(modes)})"
    variable = f"state[{_literal(feature.name)}]"
    if feature.is_boolean:
        return f"not {variable}" if passes else variable
    operator, value = comparison(test, passes)
    return f"{variable} {'==' if operator == '=' else operator} {_literal(value)}"


def _values(values: Sequence[Any]) -> str:
    if all(type(value) is int for value in values) and values[-1] - values[0] + 1 == len(values):
        return f"range({values[0]}, {values[-1] + 1})"
    return f"{{{', '.join(map(_literal, values))}}}"


def _dict(items: Any) -> str:
    return "{" + ", ".join(f"{_literal(key)}: {_literal(value)}" for key, value in items) + "}"


def _share(share: Number) -> str:
    is_short = isinstance(share, Fraction) and share.denominator < 10**12
    return str(share).replace("/", " / ") if is_short else repr(float(share))


def _literal(value: object) -> str:
    if isinstance(value, str):
        return str.__repr__(value)  # A subclass, such as numpy's, has a repr that is no literal.
    return repr(int(value) if isinstance(value, Fraction) and value.denominator == 1 else value)
