"""Decision trees as nested ifs, for people and as JSON."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from math import inf
from typing import Any

from pyglue.core.learning import Branch, Test
from pyglue.core.numbers import Algebraic, Number, number_to_json
from pyglue.core.policy import Policy
from pyglue.core.spelling import printable, show_fraction, show_scalar
from pyglue.core.tree import MOST_LEAVES, Decision, Outcome, T, Tree, mode_tree_of, tree_of
from pyglue.errors import LimitError
from pyglue.logic.printing import quote

_SHORT_DENOMINATOR = 10**6
_NUMBERED = re.compile(r"m(0|[1-9][0-9]{0,8})")
_SYNTAX = re.compile(r"#|[:,](?: |$)|^[ ']| $|^$| with | and then ")


def _name(name: str) -> str:
    """In quotes, if it could be read as a part of the tree."""
    return name if name.isprintable() and not _SYNTAX.search(name) else repr(name)


def outline(
    tree: Tree[T], condition: Callable[[Test, bool], str], place: int = 0
) -> Iterator[tuple[int, str, list[T]]]:
    """The lines of nested ifs: a depth, a heading, and the leaf if one follows at once.

    The smaller side of a branch is the nested one, so the depth is logarithmic.
    """
    word = "if"
    while isinstance(node := tree.nodes[place], Branch):
        sizes, test = (tree.sizes[node.yes], tree.sizes[node.no]), node.test
        is_plainer = not test.feature.is_boolean and len(test.passing) <= len(test.failing)
        passes = sizes[0] < sizes[1] or (sizes[0] == sizes[1] and is_plainer)
        inner, place = (node.yes, node.no) if passes else (node.no, node.yes)
        if isinstance(first := tree.nodes[inner], Branch):
            yield 0, f"{word} {condition(test, passes)}:", []
            yield from ((depth + 1, heading, leaf) for depth, heading, leaf in outline(tree, condition, inner))
        else:
            yield 0, f"{word} {condition(test, passes)}:", [first]
        word = "elif"
    yield 0, "else:" if word == "elif" else "", [node]


def condition_text(test: Test, passes: bool, *, briefly: bool = False) -> str:
    feature, name = test.feature, _name(test.feature.name)
    if feature.source == "enabled":
        return f"{name} {'is not' if passes else 'is'} enabled"
    if feature.is_boolean:
        return ("not " if passes else "") + (printable(quote(feature.name)) if feature.source == "label" else name)
    if feature.is_ordered:
        if feature.values[test.failing[0]] == inf:
            return f"{name} {'exists' if passes else 'does not exist'}"
        operator, value = comparison(test, passes)
        return f"{name} {operator} {show_scalar(value)}"
    names = [feature.values[code] for code in test.passing.tolist()]
    names = [_name(one) if one else "missing" for one in names]
    names = [f"[{one}]" if feature.source == "mode" and " " in one else one for one in names]
    if len(names) == 1:
        return f"{name} {'is' if passes else 'is not'} {names[0]}"
    names = _in_ranges(names) if briefly and feature.source == "mode" else names
    return f"{name} is {'one' if passes else 'none'} of {', '.join(names)}"


def _in_ranges(modes: list[str]) -> list[str]:
    """Joins numbered modes that follow one another, as in m3..m7."""
    numbers = sorted(int(mode[1:]) for mode in modes if _NUMBERED.fullmatch(mode))
    texts = [mode for mode in modes if not _NUMBERED.fullmatch(mode)]
    for _, group in groupby(enumerate(numbers), lambda entry: entry[1] - entry[0]):
        run = [f"m{number}" for _, number in group]
        texts += [f"{run[0]}..{run[-1]}"] if len(run) > 2 else run
    return texts


def comparison(test: Test, passes: bool) -> tuple[str, Any]:
    """For an ordered feature: an operator and a value that say the same in every state of the model."""
    values, place = test.feature.values, int(test.passing[0]) + (not passes)
    is_last = place == (0 if passes else len(values) - 1)
    return "=" if is_last else "<=" if passes else ">=", values[place]


def decision_text(decision: Decision, *, briefly: bool = False) -> str:
    def share_text(share: Number) -> str:
        if isinstance(share, Algebraic) or (briefly and share.denominator > _SHORT_DENOMINATOR):
            return f"about {float(share):.6g}"
        return show_fraction(share)

    return ", ".join(
        _name(action)
        + ("" if mode is None else f" and then mode {_name(mode)}")
        + (f" with {share_text(share)}" if len(decision) > 1 else "")
        for action, share, mode in decision
    )


def first_mode_text(policy: Policy) -> str:
    return decision_text(tuple(Outcome(policy.mode_name(mode) or "", p) for mode, p in policy.first_modes.items()))


def tree_lines(tree: Tree[Decision], *, briefly: bool = False) -> list[str]:
    """With `briefly`, long fractions are rounded, and lists of modes are shortened."""
    if not tree.nodes:
        return ["no choice matters"]
    fallback = f"where that action is not enabled, the first enabled one of: {', '.join(map(_name, tree.fallback))}"
    lines = _lines(tree, partial(decision_text, briefly=briefly), briefly=briefly)
    return lines + ([fallback] if tree.fallback else [])


def _lines(tree: Tree[T], leaf_text: Callable[[T], str], *, briefly: bool = False) -> list[str]:
    return [
        "  " * depth + " ".join([heading or "always", *map(leaf_text, leaf)])
        for depth, heading, leaf in outline(tree, partial(condition_text, briefly=briefly))
    ]


def tree_fields(tree: Tree[Decision]) -> dict[str, Any]:
    """The nodes are a flat list with the root first, since a tree may be deeper than JSON readers allow."""

    def fields(node: Branch | Decision) -> dict[str, Any]:
        if isinstance(node, Branch):
            return {"if": condition_text(node.test, True), "then": node.yes, "else": node.no}
        return {
            "actions": [
                {"action": action, "probability": number_to_json(share), **({} if mode is None else {"next": mode})}
                for action, share, mode in node
            ]
        }

    nodes = list(map(fields, tree.nodes)) or [{"actions": []}]
    text = "\n".join(tree_lines(tree))
    return {"leaves": max(tree.leaves, 1), "nodes": nodes, "fallback": list(tree.fallback), "text": text}


def to_tree(policy: Policy) -> str:
    lines = ["# The action, wherever the choice matters", *tree_lines(_within_limit(tree_of(policy)))]
    if policy.memory and len(policy.memory.modes) > 1:
        lines += ["", "# The first mode", first_mode_text(policy)]
        if (changes := _within_limit(mode_tree_of(policy))).nodes:
            lines += ["", "# The next mode, on leaving a state"]
            lines += _lines(changes, lambda mode: "the same mode" if mode is None else f"mode {_name(mode)}")
    return "\n".join(lines) + "\n"


def _within_limit(tree: Tree[T] | None) -> Tree[T]:
    if tree is None:
        raise LimitError(
            f"the policy's tree is too large to read (the limit is {MOST_LEAVES} leaves); "
            "--tree looks for a policy with a small one, and `export csv` lists any policy"
        )
    return tree
