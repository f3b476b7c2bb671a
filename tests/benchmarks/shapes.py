"""Models that are large in one way each. A run should take time in proportion to the size, or be refused at once."""

import json
from collections.abc import Callable
from typing import NamedTuple


class Shape(NamedTuple):
    write: Callable[[int], str]
    size: int
    """The smaller size. The larger is ten times that."""
    arguments: tuple[str, ...] = ("solve", "-f", 'P>=1 [ F "end" ]')
    suffix: str = ".nm"


def _prism(body, end, before="", after=""):
    return f'mdp\n{before}\nmodule m\n{body}\nendmodule\nlabel "end" = {end};\n{after}\n'


def _counter(guard="true", variables="", **others):
    return _prism(f"x : [0..2]; {variables}\n[] x<2 & ({guard}) -> (x'=x+1);", "x=2", **others)


def _each(size, line):
    return "\n".join(map(line, range(size)))


def chain(size, rewards="true : 1;"):
    body = f"""x : [0..{size}];
        [walk] x<{size} -> 0.9 : (x'=x+1) + 0.1 : true;
        [crawl] x<{size} -> 0.5 : (x'=x+1) + 0.5 : true;"""
    return _prism(body, f"x={size}", after=f"rewards\n{rewards}\nendrewards")


def walk(size):
    """It may step back, so it is one component, and its exact values have about as many digits as it has states."""
    body = f"""x : [0..{size}];
        [walk] x<{size} -> 0.9 : (x'=x+1) + 0.1 : (x'=max(x-1,0));
        [run] x<{size} -> 0.5 : (x'=min(x+2,{size})) + 0.5 : (x'=max(x-1,0));"""
    return _prism(body, f"x={size}", after="rewards true : 1; endrewards")


def commands(size):
    def both(x):
        return f"[on] x={x} -> 0.8 : (x'={x + 1}) + 0.2 : true; [back] x={x} -> (x'={x // 3});"

    return _prism(f"x : [0..{size}];\n{_each(size, both)}", f"x={size}")


def reward_items(size):
    return chain(size, _each(size, lambda x: f"x={x} : {1 + x % 7};"))


def wide_states(size):
    """Three unbounded integers need more bits than Python's hash of a number has. The model has `size` states."""
    tops = {"x": size // 1000 - 1, "y": 39, "z": 24}
    steps = (f"[] {name}<{top} -> ({name}'={name}+1);" for name, top in tops.items())
    return _prism("\n".join(["x : int; y : int; z : int;", *steps]), " & ".join(f"{n}={t}" for n, t in tops.items()))


def wide_step(size):
    toss = _each(size, lambda n: f"module m{n} c{n} : bool; [toss] true -> 0.5 : (c{n}'=!c{n}) + 0.5 : true; endmodule")
    return f'mdp\n{toss}\nlabel "end" = c0;\n'


def _tower(size, base, operator):
    return f"formula f0 = {base};\n" + _each(size, lambda n: f"formula f{n + 1} = f{n} {operator} f{n};")


def doubling(size):
    return _counter(before=_tower(size, "x", "+"), after=f"init f{size}=0 endinit")


def squaring(size):
    return _counter(f"f{size}>0", before=_tower(size, "3", "*"))


def cases(size):
    return _counter(_each(size, lambda n: f"x={n + 3} ? false :") + " true")


def initial_condition(size):
    condition = _each(size, lambda n: f"& !b{n}")
    return _counter(variables=_each(size, lambda n: f"b{n} : bool;"), after=f"init x=0 {condition} endinit")


def _jani(size, guard=True, functions=()):
    """A row of locations, of which the last is the end."""
    locations = [{"name": f"l{n}"} for n in range(size + 1)]
    locations[-1]["transient-values"] = [{"ref": "end", "value": True}]
    edges = [
        {"location": f"l{n}", "guard": {"exp": guard}, "destinations": [{"location": f"l{n + 1}"}]} for n in range(size)
    ]
    bit = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": 1}
    variables = [
        {"name": "x", "type": bit, "initial-value": 1},
        {"name": "end", "type": "bool", "transient": True, "initial-value": False},
    ]
    automaton = {"name": "row", "locations": locations, "initial-locations": ["l0"], "edges": edges}
    parts = {"variables": variables, "functions": functions, "automata": [automaton]}
    system = {"elements": [{"automaton": "row"}]}
    return json.dumps({"jani-version": 1, "name": "row", "type": "mdp", **parts, "system": system})


def doubling_calls(size):
    def call(n, argument):
        return {"op": "call", "function": f"f{n}", "args": [argument]}

    bodies = ["v", *({"op": "+", "left": call(n, "v"), "right": call(n, "v")} for n in range(size))]
    signature = {"type": "int", "parameters": [{"name": "v", "type": "int"}]}
    functions = [{"name": f"f{n}", **signature, "body": body} for n, body in enumerate(bodies)]
    return _jani(2, {"op": ">", "left": call(size, "x"), "right": 0}, functions)


_LEAST_COST = "-f", 'Rmin=? [ F "end" ]'
_CHECK = "check", "-f", 'Pmax=? [ F "end" ]'
SHAPES = {
    "deep chain": Shape(chain, 10_000, ("solve", *_LEAST_COST)),
    "deep walk": Shape(walk, 10_000, ("solve", *_LEAST_COST)),
    "commands for each state": Shape(commands, 2000, _CHECK),
    "a reward item for each state": Shape(reward_items, 2000, ("check", *_LEAST_COST)),
    "a location for each state": Shape(_jani, 2000, _CHECK, ".jani"),
    "states of more than 61 bits": Shape(wide_states, 20_000, _CHECK),
    "coins tossed in one step": Shape(wide_step, 30, (*_CHECK, "--max-states", "1000")),
    "formulas that double": Shape(doubling, 10),
    "formulas that square": Shape(squaring, 10),
    "JANI functions that double": Shape(doubling_calls, 5, suffix=".jani"),
    "cases in one expression": Shape(cases, 2000),
    "variables in init ... endinit": Shape(initial_condition, 300),
}
