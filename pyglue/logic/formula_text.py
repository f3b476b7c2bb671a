"""Formulas and queries as text that parses back to them. This is what `str` gives."""

import re

from pyglue.logic.formulas import (
    STEPS,
    TRUE,
    Always,
    And,
    Atom,
    Constant,
    Cumulative,
    Divergence,
    Eventually,
    Formula,
    Iff,
    Implies,
    Instantaneous,
    LongRun,
    Next,
    Not,
    Or,
    Probability,
    ProbabilityQuery,
    Query,
    Release,
    Reward,
    RewardBound,
    RewardBoundedUntil,
    RewardQuery,
    Unpaid,
    Until,
    Verbatim,
    WeakUntil,
    is_classical,
    text_of,
)
from pyglue.logic.numerals import show_numeral
from pyglue.logic.printing import Shown, above, quote

_LETTER: dict[type, str] = {Next: "X", Eventually: "F", Always: "G", Until: "U", WeakUntil: "W", Release: "R"}


@text_of.register
def _text(syntax: Formula | Query) -> str:
    return _shown(syntax)[0]


def _shown(syntax: object) -> Shown:
    """The text has the brackets that are needed for PRISM's precedences and a textbook's to agree."""
    match syntax:
        case Constant(value):
            return str(value).lower(), "primary"
        case Atom(text, quoted=True):
            return quote(text), "primary"
        case Atom(text):
            return text, "primary" if re.fullmatch(r"[\w']+", text) else "?" if "?" in text else "="
        case RewardBoundedUntil() | Not(RewardBoundedUntil()) if shown := _with_reward_bounds(syntax):
            return shown
        case Not(operand):
            return "!" + above("&" if isinstance(operand, Not) else "minus", _shown(operand)), "!"
        case And() | Or() if written := _with_interval(syntax):
            return written, "U"
        case And(operands) | Or(operands):
            symbol, empty = ("&", "true") if isinstance(syntax, And) else ("|", "false")
            return f" {symbol} ".join(above(symbol, _shown(part)) for part in operands) or empty, symbol
        case Implies(left, right) | Iff(left, right):
            symbol = "=>" if isinstance(syntax, Implies) else "<=>"
            return f"{above('<=>', _shown(left))} {symbol} {above('<=>', _shown(right))}", symbol
        case Next(Eventually(operand, length) | Always(operand, length) as inner, steps) if steps > 1:
            return f"{_LETTER[type(inner)]}{_interval(steps, length)} {_after_prefix(operand)}", "F"
        case Next(operand, steps):
            return f"{'X' if steps == 1 else f'F={steps}'} {_after_prefix(operand)}", "F"
        case Eventually(operand) | Always(operand):
            return f"{_temporal(syntax)} {_after_prefix(operand)}", "F"
        case Until(left, right) | WeakUntil(left, right) | Release(left, right):
            return f"{_tight(left)} {_temporal(syntax)} {_tight(right)}", "U"
        case Probability(comparison, bound, path):
            return f"P{comparison}{show_numeral(bound)} [ {path} ]", "primary"
        case ProbabilityQuery(path):
            return f"P=? [ {path} ]", "primary"
        case Reward(comparison, bound, name, LongRun(condition)) if name == STEPS:
            return f"S{comparison}{show_numeral(bound)} [ {condition} ]", "primary"
        case RewardQuery(name, LongRun(condition)) if name == STEPS:
            return f"S=? [ {condition} ]", "primary"
        case LongRun():
            return "S", "primary"
        case Reward(comparison, bound, name, goal):
            return f"{_reward(name)}{comparison}{show_numeral(bound)} [ {_collected(goal)} ]", "primary"
        case RewardQuery(name, goal):
            return f"{_reward(name)}=? [ {_collected(goal)} ]", "primary"
        case Cumulative(steps, discount):
            limit = "" if steps is None else f"<={steps}"
            return f"C{limit}" + ("" if discount == 1 else f"discount={show_numeral(discount)}"), "primary"
        case Divergence():
            return "C, if infinite", "primary"
        case Unpaid(operand):
            return f"pay({operand})", "primary"
        case Verbatim(operand):
            return _shown(operand)
        case Instantaneous(steps):
            return f"I={steps}", "primary"
    raise TypeError(f"not a formula or query: {syntax!r}")


def _with_interval(syntax: And | Or) -> str | None:
    """The U, R or W that the parser has written out as what holds before an interval, and what holds from its start."""
    kind: type[Until | WeakUntil | Release]
    match syntax:
        case And((Always(left, int(last)), Next(then, first))):
            kind = Until
        case Or((Eventually(Implies(left, right), int(last)), Next(WeakUntil() as then, first))) if then.right == right:
            kind = WeakUntil
        case Or((Eventually(left, int(last)), Next(then, first))):
            kind = Release
        case _:
            return None
    letter = _LETTER[kind]
    if first != last + 1:
        return None
    if isinstance(then, kind) and then.left == left:
        return f"{_tight(left)} {letter}{_interval(first, then.steps)} {_tight(then.right)}"
    return None if letter == "W" else f"{_tight(left)} {letter}={first} {_tight(then)}"


def _with_reward_bounds(syntax: object) -> Shown | None:
    """An F or U with reward bounds, or the G, R or W that the parser has written as the negation of one."""
    match syntax:
        case RewardBoundedUntil(left, right, bounds) if left == TRUE:
            return f"F{_reward_bounds(bounds)} {_after_prefix(right)}", "F"
        case Not(RewardBoundedUntil(left, Not(right), bounds)) if left == TRUE:
            return f"G{_reward_bounds(bounds)} {_after_prefix(right)}", "F"
        case RewardBoundedUntil(left, right, bounds):
            letter = "U"
        case Not(RewardBoundedUntil(Not(left), Not(right), bounds)):
            letter = "R"
        case Not(RewardBoundedUntil(And((left, Not(right))), end, bounds)) if end == And((Not(left), Not(right))):
            letter = "W"
        case _:
            return None
    return f"{_tight(left)} {letter}{_reward_bounds(bounds)} {_tight(right)}", "U"


def _reward_bounds(bounds: tuple[RewardBound, ...]) -> str:
    text = ",".join(map(str, bounds))
    return text if text.startswith("{") else f" {text}"


@text_of.register
def _reward_bound(bound: RewardBound) -> str:
    counted = "rew" if bound.name is None else "steps" if bound.name == STEPS else f"{{{quote(bound.name)}}}"
    return f"{counted}{bound.comparison}{show_numeral(bound.bound)}"


def _collected(goal: Formula) -> str:
    return f"F {_tight(goal)}" if is_classical(goal) else str(goal)


def _interval(first: int, length: int | None) -> str:
    return f">={first}" if length is None else f"[{first},{first + length}]"


def _temporal(syntax: object) -> str:
    steps = getattr(syntax, "steps", None)
    return _LETTER[type(syntax)] + ("" if steps is None else f"<={steps}")


def _after_prefix(operand: object) -> str:
    return str(operand) if isinstance(operand, Next | Eventually | Always) else _tight(operand)


def _tight(operand: object) -> str:
    text = above("&", _shown(operand))
    # After a step bound, a leading minus would read as a subtraction.
    return f"({text})" if text.startswith("-") else text


def _reward(name: str | None) -> str:
    return "R" if name is None else "T" if name == STEPS else f"R{{{quote(name)}}}"
