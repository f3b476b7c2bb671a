"""A small MDP with a policy on it: what each box and arrow says."""

import textwrap
from collections.abc import Collection
from dataclasses import dataclass

from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Algebraic, Number
from pyglue.core.policy import Policy, PolicyState
from pyglue.core.spelling import printable, show_scalar
from pyglue.core.starts import added_state, initial_states
from pyglue.questions.explanation.findings import Use
from pyglue.views.excerpt import likeliest_states, steps_from, whole_model
from pyglue.views.export.chains import entry_odds
from pyglue.views.layout import LINE_HEIGHT, Layout, Pair, lay_out
from pyglue.views.modes import mode_changes

_COLUMNS, _MOST_LINES = 22, 4
_MOST_MODES, _MOST_CHANGES = 8, 60
_PADDING = 8
_SMALL_PRINT = 0.88
_CHARACTER_WIDTH = 7.3
"""The width in pixels of a character of the monospace font in report.css."""
Row = tuple[str, str]
"""A CSS class and a line of text."""


@dataclass(frozen=True)
class State:
    title: str
    rows: list[Row]
    size: Pair
    reached: bool


_ORIGIN = State("", [], (1, 1), True)
"""Not a box, but the point from which arrows lead to several initial states."""


@dataclass(frozen=True)
class Arrow:
    rows: list[str]
    probability: float
    """The probability of this step under the policy. It is 0 if only unused actions take it."""


@dataclass(frozen=True)
class Drawing:
    states: list[State]
    arrows: list[Arrow]
    layout: Layout

    @property
    def count(self) -> int:
        return sum(state is not _ORIGIN for state in self.states)


def draw_memory(policy: Policy) -> Drawing | None:
    """The first few modes and what leads from one to another; None if the mode never changes."""
    if not policy.memory or not (changes := mode_changes(policy, _MOST_CHANGES).rows):
        return None
    numbers = {policy.memory.modes[mode]: number for number, mode in enumerate(policy.first_modes)}
    firsts, arrows, cut = len(numbers), dict[tuple[int, int], Arrow](), set()
    for mode, where, after in changes:
        if mode in numbers and (after in numbers or len(numbers) < _MOST_MODES):
            link = numbers[mode], numbers.setdefault(after, len(numbers))
            where = where.removeprefix("a state ").replace("with the label ", "").replace("without the label", "not")
            arrows[link] = Arrow([*(arrows[link].rows if link in arrows else []), *_wrapped(where)], 0.3)
        else:
            cut.add(mode)
    states = []
    for mode, number in numbers.items():
        rows = [("name", line) for line in _wrapped(mode)]
        if 0 < number < firsts:
            rows.append(("aside", "may come first"))
        if mode in cut:
            rows.append(("aside", "and so on"))
        states.append(State(mode, rows, _size([text for _, text in rows], 1, _PADDING), True))
    return _laid_out(states, arrows)


def _laid_out(states: list[State], arrows: dict[tuple[int, int], Arrow]) -> Drawing:
    captions = {link: _size(arrow.rows, _SMALL_PRINT, _PADDING / 2) for link, arrow in arrows.items()}
    return Drawing(states, list(arrows.values()), lay_out([state.size for state in states], captions))


def draw(policy: Policy, necessary: Collection[Use] = (), forbidden: Collection[Use] = ()) -> Drawing | None:
    """None if the model is too large for a graph that can be read."""
    if (everything := whole_model(policy)) is None:
        return None
    numbers = {state: number for number, state in enumerate(everything)}
    reached = set(likeliest_states(policy, len(numbers)))
    first = initial_states(policy.mdp)[0]
    marks = {**dict.fromkeys(necessary, "necessary"), **dict.fromkeys(forbidden, "forbidden")}
    states, arrows = [], {}
    for source in numbers:
        steps = steps_from(policy, source) if source in reached else {}
        if source[1] == added_state(policy.mdp):
            states.append(_ORIGIN)
            captions = {target: [odds] for target, odds in entry_odds(policy, _short).items()}
        else:
            rows = _rows(policy, source, first, marks)
            size = _size([text for _, text in rows], 1, _PADDING)
            states.append(State(policy.mdp.names[source[1]], rows, size, source in reached))
            captions = _captions(policy, source)
        for target, caption in captions.items():
            if target in numbers:
                arrows[numbers[source], numbers[target]] = Arrow(caption, steps.get(target, 0))
    return _laid_out(states, arrows)


def _rows(policy: Policy, at: PolicyState, first: int, marks: dict[Use, str]) -> list[Row]:
    (mode, state), mdp = at, policy.mdp
    rows = [("name", line) for line in _wrapped(_telling_name(mdp, state, first))]
    if policy.memory:
        rows.append(("aside", _clipped(f"mode {policy.mode_name(mode)}")))
    labels = [label for label in mdp.labels if mdp.label(label)[state] and label != "init"]
    rows += [("label", line) for line in _wrapped(", ".join(labels))]
    chosen, actions = policy.choices.get(at, {}), []
    for place, (action, _) in enumerate(mdp.choices[state]):
        mark = marks.get(Use(mdp.names[state], policy.mode_name(mode), action), "")
        text = _clipped(action) + (f" {_short(chosen[place])}" if place in chosen and len(chosen) > 1 else "")
        if place in chosen or mark:
            sign = {"necessary": "★", "forbidden": "✗", "": "▸"}[mark]
            used = " (used)" if mark == "forbidden" and place in chosen else ""
            actions.append((mark or "chosen", f"{sign} {text}{used}"))
    actions.sort(key=lambda row: row[0] == "forbidden")
    rows += actions[:_MOST_LINES]
    if len(actions) > _MOST_LINES:
        rows.append(("aside", f"and {len(actions) - _MOST_LINES} more"))
    if not chosen and len(mdp.choices[state]) > 1:
        rows.append(("aside", "any action"))
    if at in policy.draws:
        rows.append(("aside", "draws the next mode"))
    return rows


def _telling_name(mdp: Mdp, state: int, first: int) -> str:
    """Shortens a long valuation to the variables that differ from those of the first box."""
    if len(mdp.names[state]) <= _COLUMNS or state == first:
        return mdp.names[state]
    changed = [f"{name}={show_scalar(own[state])}" for name, own in mdp.variables.items() if own[state] != own[first]]
    return f"…{','.join(changed)}" if 0 < len(changed) < len(mdp.variables) else mdp.names[state]


def _captions(policy: Policy, source: PolicyState) -> dict[PolicyState, list[str]]:
    captions: dict[PolicyState, list[str]] = {}
    drawn, modes = policy.draws.get(source, {}), policy.next_modes(*source)
    for place, (action, successors) in enumerate(policy.mdp.choices[source[1]]):
        own = {mode: f" (drawn {_short(drawn[place, mode])})" for mode in modes if (place, mode) in drawn}
        for mode, remark in (own or dict.fromkeys(modes, "")).items():
            for state, p in successors:
                caption = _clipped(action) + ("" if p == 1 else f" {_short(p)}") + remark
                captions.setdefault((mode, state), []).append(caption)
    return {target: [*lines[:3], "…"] if len(lines) > 3 else lines for target, lines in captions.items()}


def _short(number: Number) -> str:
    return f"~{float(number):.3g}" if isinstance(number, Algebraic) or number.denominator > 100 else str(number)


def _wrapped(text: str) -> list[str]:
    """A valuation has no spaces, so it is broken after its commas."""
    text = printable(text)
    lines = textwrap.wrap(
        text if " " in text else text.replace(",", ", "), _COLUMNS, max_lines=_MOST_LINES, placeholder="…"
    )
    return lines if " " in text else [line.replace(", ", ",") for line in lines]


def _clipped(text: str) -> str:
    text = printable(text)
    return text if len(text) <= _COLUMNS else f"{text[: _COLUMNS - 1]}…"


def _size(lines: list[str], scale: float, padding: float) -> Pair:
    width = max(map(len, lines), default=0) * _CHARACTER_WIDTH
    return width * scale + 2 * padding, len(lines) * LINE_HEIGHT * scale + 1.5 * padding
