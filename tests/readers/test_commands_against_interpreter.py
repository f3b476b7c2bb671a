"""Random programs, written as PRISM and as JANI, against an interpreter that follows the definitions.

An expression is a number's text, a name, a Boolean, or a tuple of an operator and its operands.
"""

import json
import math
import operator
import random
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import product

import pytest

from pyglue.errors import InputError
from pyglue.logic.parser import parse_formula
from pyglue.readers.commands import exploration, offers, sieve

pytestmark = pytest.mark.filterwarnings("ignore::pyglue.errors.InputWarning")

RANGES = {"x": (-2, 3), "y": (0, 4), "z": (1, 3), "b": None}
OWNED = {"one": "xb", "two": "y", "three": "z"}
NUMBERS = ["0", "1", "2", "3", "7", "0.1", "0.3", "0.29", "1.5", "1e-30", "9007199254740993", "18446744073709551616"]
LEVELS = ["?", "=>", "<=>", "|", "&", "!", "= !=", "< <= > >=", "+ -", "* /", "^", "neg"]
LEVEL = {name: level for level, names in enumerate(LEVELS) for name in names.split()}
MEANING = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "<=>": operator.eq,
    "!": operator.not_,
    "neg": operator.neg,
    "min": min,
    "max": max,
    "mod": operator.mod,
    "floor": math.floor,
    "ceil": math.ceil,
    "round": lambda value: math.floor(value + Fraction(1, 2)),
}
JANI = {"|": "∨", "&": "∧", "=>": "⇒", "<=>": "=", "!=": "≠", "<=": "≤", ">=": "≥", "^": "pow", "mod": "%", "!": "¬"}


def number(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice("xyz") if rng.random() < 0.6 else rng.choice(NUMBERS)
    name = rng.choice(["+", "-", "*", "/", "^", "neg", "min", "max", "mod", "floor", "ceil", "round", "?"])
    first, second = number(rng, depth - 1), number(rng, depth - 1)
    match name:
        case "?":
            return name, condition(rng, depth - 1), first, second
        case "^":
            return name, first, rng.choice(["2", "z", "0", "x"])
        case "mod":
            return name, ("floor", first), rng.choice(["2", "3", "z"])
        case "/":
            return name, first, rng.choice(["z", "0.1", "3", ("+", second, "y")])
    return (name, first) if name in ("neg", "floor", "ceil", "round") else (name, first, second)


def condition(rng, depth):
    if depth == 0:
        return rng.choice(["b", True, False, ("<", "x", "y")])
    if rng.random() < 0.5:
        return rng.choice(["=", "!=", "<", "<=", ">", ">="]), number(rng, depth - 1), number(rng, depth - 1)
    name = rng.choice(["!", "&", "|", "|", "=>", "<=>", "=", "?"])
    return name, *(condition(rng, depth - 1) for _ in range({"!": 1, "?": 3}.get(name, 2)))


def command(rng, owned):
    def update(name):
        if not RANGES[name]:
            return condition(rng, 2)
        low, high = RANGES[name]
        return "-", ("mod", ("floor", ("+", name, number(rng, 2))), str(high - low + 1)), ("-", "2", str(low + 2))

    share = rng.choice(["0.1", "1e-400", ("/", "y", "4"), ("?", condition(rng, 1), "0", ("/", "1", "z"))])
    shares = rng.choice(
        [["1"], [share, ("-", "1", share)], [("/", share, "3"), ("-", "1", share), ("/", share, "1.5")]]
    )
    branches = [(p, {name: update(name) for name in owned if rng.random() < 0.8}) for p in shares]
    return rng.choice(["", "go", "tick"]), condition(rng, 3), branches


def value(expression, state):
    if isinstance(expression, bool):
        return expression
    if isinstance(expression, str):
        return state[expression] if expression in state else Fraction(expression)
    name, first, *rest = expression
    if name == "?":
        return value(rest[0] if value(first, state) else rest[1], state)
    if name in ("&", "|", "=>"):
        return name != "&" if value(first, state) == (name == "|") else value(rest[0], state)
    result = MEANING[name](*(value(operand, state) for operand in expression[1:]))
    return result if isinstance(result, bool) else Fraction(result)


def prism(expression, least=0):
    """With no more brackets than PRISM needs."""
    if not isinstance(expression, tuple):
        return str(expression).lower()
    name, *operands = expression
    if name not in LEVEL:
        return f"{name}({', '.join(map(prism, operands))})"
    level = LEVEL[name]
    if name == "?":
        text = f"{prism(operands[0], 1)} ? {prism(operands[1], 1)} : {prism(operands[2])}"
    elif len(operands) == 1:
        text = ("-" if name == "neg" else "!") + prism(operands[0], level)
    else:
        text = f"{prism(operands[0], level + (name == '=>'))} {name} {prism(operands[1], level + (name != '=>'))}"
    return text if level >= least else f"({text})"


def jani(expression):
    if not isinstance(expression, tuple):
        return expression if isinstance(expression, bool) or expression in RANGES else f"<{expression}>"
    name, *operands = expression
    if name in ("neg", "round"):
        return jani(("-", "0", *operands) if name == "neg" else ("floor", ("+", *operands, "0.5")))
    keys = [["exp"], ["left", "right"], ["if", "then", "else"]][len(operands) - 1]
    return {"op": "ite" if name == "?" else JANI.get(name, name), **dict(zip(keys, map(jani, operands), strict=True))}


def prism_file(kind, modules, label, reward):
    lines = [kind, f'label "l" = {prism(label)};', f'rewards "r" {prism(reward[0])} : {prism(reward[1])}; endrewards']
    for module, commands in modules.items():
        lines.append(f"module {module}")
        lines += [f"{v} : {'[{}..{}]'.format(*RANGES[v]) if RANGES[v] else 'bool'};" for v in OWNED[module]]
        for action, guard, branches in commands:
            updates = [" & ".join(f"({v}'={prism(new)})" for v, new in own.items()) or "true" for _, own in branches]
            effect = " + ".join(f"{prism(p)} : {update}" for (p, _), update in zip(branches, updates, strict=True))
            lines.append(f"[{action}] {prism(guard)} -> {effect};")
        lines.append("endmodule")
    return "\n".join(lines)


def jani_file(kind, modules, label, reward):
    def declaration(name):
        if not RANGES[name]:
            return {"name": name, "type": "bool", "initial-value": False}
        bounds = dict(zip(["lower-bound", "upper-bound"], RANGES[name], strict=True))
        return {"name": name, "type": {"kind": "bounded", "base": "int", **bounds}, "initial-value": RANGES[name][0]}

    def edge(module, action, guard, branches):
        destinations = [
            {
                "location": "here",
                "probability": {"exp": jani(p)},
                "assignments": [{"ref": name, "value": jani(own.get(name, name))} for name in OWNED[module]],
            }
            for p, own in branches
        ]
        return {
            "location": "here",
            "action": action or None,
            "guard": {"exp": jani(guard)},
            "destinations": destinations,
        }

    automata = [
        {"name": m, "locations": [{"name": "here"}], "initial-locations": ["here"], "edges": [edge(m, *c) for c in own]}
        for m, own in modules.items()
    ]
    values = {"l": label, "r": ("?", *reward, "0")}
    automata[0]["locations"][0]["transient-values"] = [{"ref": name, "value": jani(v)} for name, v in values.items()]
    transients = [("l", "bool", False), ("r", "real", 0)]
    syncs = [
        {"result": a, "synchronise": [a if any(c[0] == a for c in own) else None for own in modules.values()]}
        for a in ("go", "tick")
    ]
    document = {
        "type": kind,
        "actions": [{"name": "go"}, {"name": "tick"}],
        "variables": [
            *map(declaration, RANGES),
            *({"name": name, "type": kind, "initial-value": v, "transient": True} for name, kind, v in transients),
        ],
        "automata": automata,
        "system": {"elements": [{"automaton": module} for module in modules], "syncs": syncs},
    }
    text = json.dumps(document)
    for written in [*NUMBERS, "1e-400", "0.5", "4", "5", "6"]:
        text = text.replace(f'"<{written}>"', written)
    return text


def name_of(state):
    return ",".join(f"{name}={str(state[name]).lower()}" for name in RANGES)


def distributions(modules, state):
    def enabled(own, action):
        return [branches for label, guard, branches in own if label == action and value(guard, state)]

    combinations = [[branches] for own in modules.values() for branches in enabled(own, "")]
    for action in ("go", "tick"):
        parties = []
        for own in modules.values():
            if any(label == action for label, _, _ in own) and all(parties):
                parties.append(enabled(own, action))
        combinations += product(*parties) if parties else []
    for combination in combinations:
        outcomes = []
        for branches in product(*combination):
            if share := math.prod(value(p, state) for p, _ in branches):
                outcomes.append(
                    (share, state | {v: value(new, state) for _, own in branches for v, new in own.items()})
                )
        yield outcomes


def interpret(kind, modules, label, reward):
    found, pending = {}, [{name: Fraction(bounds[0]) if bounds else False for name, bounds in RANGES.items()}]
    while pending:
        if name_of(state := pending.pop()) in found:
            continue
        choices = list(distributions(modules, state)) or [[(1, state)]]
        if kind == "dtmc":
            choices = [[(Fraction(share, len(choices)), target) for own in choices for share, target in own]]
        rows = Counter()
        for outcomes in choices:
            row = defaultdict(Fraction)
            for share, target in outcomes:
                row[name_of(target)] += share
                pending.append(target)
            rows[frozenset(row.items())] += 1
        found[name_of(state)] = rows, value(label, state), {value(("?", *reward, "0"), state)}
    return found


@pytest.mark.parametrize("seed", range(40))
def test_random_programs(load, seed, monkeypatch):
    monkeypatch.setattr(offers, "_USES_BEFORE_COMPILING", seed % 3)
    if seed % 2:
        monkeypatch.setattr(exploration, "_FEWEST_TO_SIFT", 0)
        monkeypatch.setattr(exploration, "_MOST_PLANS", -100 if seed % 4 == 1 else 100)
        monkeypatch.setattr(sieve, "_MOST_GUARDS", 1)
    rng = random.Random(seed)
    modules = {module: [command(rng, owned) for _ in range(rng.randint(1, 3))] for module, owned in OWNED.items()}
    label, reward = condition(rng, 4), (condition(rng, 2), ("max", "0", number(rng, 3)))
    program = rng.choice(["mdp", "mdp", "dtmc"]), modules, label, reward
    try:
        expected = interpret(*program)
    except ZeroDivisionError:
        expected = None
    for file, text in [("m.nm", prism_file(*program)), ("m.jani", jani_file(*program))]:
        if expected is None:
            with pytest.raises(InputError, match=rf"{file}:.*division by zero"):
                load(file, text)
            continue
        mdp = load(file, text)
        assert {
            name: (
                Counter(frozenset((mdp.names[t], p) for t, p in choice.successors) for choice in mdp.choices[state]),
                state in mdp.labels["l"],
                set(mdp.reward("r")[state]),
            )
            for state, name in enumerate(mdp.names)
        } == expected
        assert mdp.states_where(parse_formula(f"({prism(label)}) = true")) == mdp.labels["l"]
