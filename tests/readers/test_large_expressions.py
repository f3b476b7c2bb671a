"""Expressions that are long, or that would be huge if their shared parts were written out."""

import json
import random
import subprocess
import sys
from itertools import product

import pytest

from pyglue.errors import InputError
from pyglue.logic.expressions import Compiler, variable
from pyglue.logic.nodes import Source
from pyglue.logic.tokens import read_expression
from pyglue.logic.translation import translated
from pyglue.readers.commands import initial
from pyglue.readers.commands.prism import read_prism

pytestmark = pytest.mark.filterwarnings("ignore::pyglue.errors.InputWarning")


def doubling(first, step, levels=40):
    later = (f"formula f{n + 1} = {step.replace('@', f'f{n}')};" for n in range(levels))
    return f"formula f0 = {first}; {' '.join(later)}"


def counter(guard):
    return f"module m x : [0..3]; [] {guard} -> (x'=x+1); endmodule"


def function_of(text):
    compiler = Compiler()
    expression = translated(
        compiler, read_expression(Source(text, "test")), lambda name: variable("xy".index(name.text), int, name)
    )
    return compiler.function(expression._replace(reads=frozenset({0, 1})))


@pytest.mark.parametrize(("first", "step", "test"), [("x", "@+@", "f40=0"), ("x=0", "@ & x<3 & @", "f40")])
def test_shared_formulas_in_the_initial_condition(load, first, step, test):
    assert list(load("m.nm", f"{doubling(first, step)} {counter('x<1')} init {test} endinit").names) == ["x=0", "x=1"]


@pytest.mark.parametrize("step", ["@*@", "@+1/@", "@/(1/@)"])
@pytest.mark.parametrize("first", ["3", "x+3", "x+1e9999"])
def test_a_number_is_refused_as_soon_as_it_is_too_long(load, first, step):
    with pytest.raises(InputError, match="at most 100000 digits"):
        load("m.nm", doubling(first, step) + counter("f40>0 & x<2"))


@pytest.mark.parametrize("number", ["f40", "floor(f40)", "f0^60000"])
def test_an_irrational_number_is_refused_before_it_is_huge(load, monkeypatch, number):
    monkeypatch.setattr("pyglue.logic.arithmetic._LONGEST_POLYNOMIAL", 300)
    with pytest.raises(InputError, match="at most 300 characters"):
        load("m.nm", doubling("1+sqrt(2)", "@*@") + counter(f"{number}>0 & x<2"))


def test_a_program_that_still_holds_roots_exits_cleanly(write):
    path = write("m.nm", doubling("1+sqrt(2)", "@*@", 3) + counter("f3>0 & x<2"))
    program = f"""
from pathlib import Path
from pyglue.limits import Limits
from pyglue.readers.loading import ModelFile
def keep(): pass
file = ModelFile(Path({str(path)!r}), {{}}, Limits())
file.load()
"""
    assert subprocess.run([sys.executable, "-W", "ignore", "-c", program], check=False).returncode == 0


def test_powers_of_roots():
    assert function_of("sqrt(2)^x = 2^500*sqrt(2) & floor((1+sqrt(2))^y) = 478 & sqrt(2)^0 = 1")(1001, 7)


def test_squares_that_stay_small_or_are_not_needed(load):
    assert len(load("m.nm", doubling("x", "@*@") + counter("x<2 & f40=x") + " init x<2 & f40=0 endinit").names) == 3
    assert len(load("m.nm", doubling("3", "@*@") + counter("(x<9 ? x<2 : f40>0)")).names) == 3


@pytest.mark.parametrize("condition", ["x={0}", "x={0} & y={1}", "x={0} & y>{1}", "x+y={0}", "x>{0}+y & {1}=y"])
def test_a_long_list_takes_its_first_case_that_holds(condition):
    draw = random.Random(0)
    conditions = [condition.format(draw.randrange(-20, 20), draw.randrange(30)) for _ in range(300)]
    value = function_of(" ".join(f"{each} ? {number} :" for number, each in enumerate(conditions)) + " -y")
    tests = list(map(function_of, conditions))
    for x, y in product(range(-22, 22), range(31)):
        assert value(x, y) == next((number for number, holds in enumerate(tests) if holds(x, y)), -y)


def test_a_long_list_evaluates_only_what_it_needs():
    value = function_of(" ".join(f"1/(x-{n}+1)=1 ? 1/(x-{n}-1) :" for n in range(100)) + " 1/x")
    assert [value(x, 0) for x in range(99)] == [-1] * 99


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" ".join(f"x={n} ? {n}+y :" for n in range(10_000)) + " 0", 9002),
        (" ".join(f"x<{n} ? {n} :" for n in range(10_000)) + " 0", 9001),
        ("x" + "+x-y" * 6000, 9000 + 6000 * 8998),
        ("x" + "*y" * 12_000, 9000 << 12_000),
    ],
    ids=["table", "thresholds", "sum", "product"],
)
def test_a_flat_chain_may_have_any_length(text, value):
    assert function_of(text)(9000, 2) == value


@pytest.mark.parametrize(
    "shape",
    [
        lambda names: "&".join(f"{name}=0" for name in names),
        lambda names: "+".join(names) + "=0",
        lambda names: "|".join("&".join(f"{name}={value}" for name in names) for value in (0, 1)),
        lambda names: "|".join(f"x={number}" for number in range(len(names))),
    ],
    ids=["conjunction", "sum", "two states", "list of states"],
)
def test_initial_states_take_work_that_is_nearly_linear(write, monkeypatch, shape):
    calls, enclosure = [], initial._enclosure
    monkeypatch.setattr(initial, "_enclosure", lambda *arguments: calls.append(1) or enclosure(*arguments))

    def work(size):
        names = [f"v{number}" for number in range(size)]
        declared = f"x:[0..{size}];" if "x" in shape(names) else " ".join(f"{name}:[0..1];" for name in names)
        system = read_prism(write("m.nm", f"module m {declared} endmodule init {shape(names)} endinit"), {})
        calls.clear()
        assert len(list(initial.initial_valuations(system))) in (1, 2, size)
        return len(calls)

    assert work(500) < 25 * work(50)


def op(left, name, right):
    return {"op": name, "left": left, "right": right}


def call(number, argument):
    return {"op": "call", "function": f"f{number}", "args": [argument]}


def jani(value, **more):
    """One step assigns the value to x, which is 1 before."""
    step = {"location": "end", "assignments": [{"ref": "x", "value": value}]}
    automaton = {"name": "A", "locations": [{"name": "start"}, {"name": "end"}], "initial-locations": ["start"]}
    return json.dumps(
        {
            "type": "mdp",
            "variables": [{"name": "x", "type": "int", "initial-value": 1}],
            "automata": [automaton | {"edges": [{"location": "start", "destinations": [step]}]}],
            "system": {"elements": [{"automaton": "A"}]},
            **more,
        }
    )


def functions(left, right):
    bodies = ["v", *(op(call(n, left), "+", call(n, right)) for n in range(30))]
    return [{"name": f"f{n}", "parameters": [{"name": "v"}], "body": body} for n, body in enumerate(bodies)]


def test_equal_calls_are_written_out_once(load):
    assert load("m.jani", jani(call(30, "x"), functions=functions("v", "v"))).names[1].startswith(f"x={2**30},")


def test_calls_that_differ_are_kept_apart(load):
    mdp = load("m.jani", jani(call(3, "x"), functions=functions("v", op("v", "*", 2))))
    assert mdp.names[1].startswith("x=27,")


def test_expansions_have_a_limit(load, monkeypatch):
    monkeypatch.setattr("pyglue.readers.commands.jani_expressions._LARGEST_EXPANSION", 1000)
    row = {"op": "ac", "var": "i", "length": 10_000, "exp": 0}
    for value in call(30, "x"), row | {"exp": row}:
        with pytest.raises(InputError, match=r"assignments\[0\].value: .* at most 1000 terms"):
            load("m.jani", jani(value, functions=functions(op("v", "+", 1), op("v", "*", 2))))
    values = [0, *({"op": "av", "elements": [f"a{n}"] * 2} for n in range(40))]
    with pytest.raises(InputError, match="at most 1000 elements"):
        load("m.jani", jani(0, constants=[{"name": f"a{n}", "type": "int", "value": v} for n, v in enumerate(values)]))


def test_the_longest_array_is_indexed_by_a_variable(load):
    squares = {"op": "ac", "var": "i", "length": 10_000, "exp": op("i", "*", "i")}
    assert load("m.jani", jani({"op": "aa", "exp": squares, "index": op("x", "+", 8)})).names[1].startswith("x=81,")


@pytest.mark.parametrize("seed", range(30))
def test_initial_states_are_those_that_satisfy_the_condition(write, seed):
    draw = random.Random(seed)

    def number(depth):
        if not depth:
            return draw.choice(["x", "y", "x", "y", "1", "2", "0.5"])
        return draw.choice(["({}+{})", "({}-{})", "({}*{})", "min({},{},1,x)", "max({},-{})"]).format(
            number(depth - 1), number(draw.randrange(depth))
        )

    def condition(depth):
        if not depth:
            return f"({number(draw.randrange(3))} {draw.choice(['=', '!=', '<', '>='])} {number(draw.randrange(2))})"
        shape = draw.choice(["({}&{})", "({}|{}|{}|{})", "({}=>{})", "({}<=>!{})", "({}?{}:{})"])
        return shape.format(*(condition(depth - 1) for _ in range(4)))

    text = condition(2)
    system = read_prism(write("m.nm", f"module m x:[-3..4]; y:[0..5]; endmodule init {text} endinit"), {})
    holds = function_of(text)
    assert list(initial.initial_valuations(system)) == [[x, y] for x in range(-3, 5) for y in range(6) if holds(x, y)]


def test_a_long_table_of_probabilities(load, table):
    cases = " ".join(f"x={n} ? 1/{n + 2} :" for n in range(200))
    rows = table(
        load("m.nm", f"formula p = {cases} 0; module m x:[0..200]; [go] true -> p:(x'=x+1) + 1-p:true; endmodule")
    )
    assert [rows[f"x={n}"]["go"][f"x={n + 1}"] for n in range(200)] == [f"1/{n + 2}" for n in range(200)]


def test_shared_conjunctions_in_many_guards(load):
    commands = "[] f40 -> (x'=x+1);" * 300
    assert len(load("m.nm", f"{doubling('x<2', '@&@')} module m x:[0..2]; {commands} endmodule").names) == 3
