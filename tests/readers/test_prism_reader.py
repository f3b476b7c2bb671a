import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pytest

from pyglue.errors import InputError, InputWarning, LimitError
from pyglue.limits import Limits
from pyglue.logic.parser import parse_formula
from pyglue.readers.building import mdp_from_stormpy
from pyglue.readers.loading import load_model

ROBOT = """mdp // naïve
const int N; const double p = 1/N;
formula far = x=N; // a comment; with a semicolon
module robot
  x : [0..N]; lit : bool;
  [go] !far -> p : (x'=x+1) + 1-p : true;
  [go] x=0 -> (x'=N);
  [] x=0 -> (x'=1);
  [rest] far -> (lit'=true);
endmodule
label "home" = x=0;
rewards "time" true : 1; [go] true : 1/2; endrewards
rewards "energy" [rest] true : 2; endrewards
"""


def module(commands, head="mdp", tail=""):
    return f"{head}\nmodule m\nx : [0..2];\n{commands}\nendmodule\n{tail}"


def test_a_prism_model_keeps_its_names(load, table):
    mdp = load("robot é.NM", ROBOT, {"N": 3})
    assert table(mdp)[mdp.names[mdp.initial]] == {
        "robot.3": {"x=1,lit=false": "1"},
        "go[robot.1]": {"x=0,lit=false": "2/3", "x=1,lit=false": "1/3"},
        "go[robot.2]": {"x=3,lit=false": "1"},
    }
    assert mdp.constants == {"N": 3, "p": Fraction(1, 3)}
    assert mdp.formulas == {"far": "x=N"}
    assert mdp.labels["home"] == {mdp.initial}
    earned = dict(zip(mdp.choices[mdp.initial], mdp.reward(None)[mdp.initial], strict=True))
    assert {choice.action: amount for choice, amount in earned.items()} == {
        "robot.3": 1,
        "go[robot.1]": 1.5,
        "go[robot.2]": 1.5,
    }
    assert mdp.variables["x"][mdp.state_number({"lit": True, "x": 3})] == 3


def test_a_model_can_be_sent_to_another_process(load, table):
    mdp = load("m.nm", ROBOT, {"N": 2})
    copy = pickle.loads(pickle.dumps(mdp))
    assert (table(copy), copy.rewards) == (table(mdp), dict(mdp.rewards))


def test_jani_and_stormpy_give_the_same_model(load, write, table):
    stormpy = pytest.importorskip("stormpy")
    mdp = load("m.nm", ROBOT, {"N": "3"})
    program = stormpy.parse_prism_program(write("m.nm", ROBOT), simplify=False)
    stormpy.io.export_jani_to_file(path := write("m.jani", ""), program.to_jani([])[0])
    jani = load_model(path, {"N": 3})
    assert (jani.constants, jani.labels["home"], len(jani.names)) == (mdp.constants, {jani.initial}, len(mdp.names))
    assert table(jani)["x=1,lit=false"] == table(mdp)["x=1,lit=false"]
    assert {choice.action for choice in jani.choices[jani.initial]} == {"robot.1", "go[robot.2]", "go[robot.3]"}
    program = stormpy.instantiate_constants(program, "N=3")[0]
    options = stormpy.BuilderOptions(build_full=True)
    assert table(mdp_from_stormpy(stormpy.build_model[stormpy.Rational](program, options=options))) == table(mdp)
    with pytest.warns(InputWarning, match="rounded"):
        assert table(mdp_from_stormpy(stormpy.build_model(program, options=options))) == table(mdp)


def test_a_chain_has_one_choice_and_deadlocks_loop(load, table):
    with pytest.warns(InputWarning, match="state x=1 and 1 more"):
        mdp = load("m.pm", module("[a] x=0 -> (x'=1); [b] x=0 -> (x'=2);", head="dtmc"))
    assert table(mdp)["x=0"] == {"a+b": {"x=1": "1/2", "x=2": "1/2"}}
    assert table(mdp)["x=1"] == {"deadlock": {"x=1": "1"}}


def test_pasted_symbols_and_a_missing_type(load):
    assert len(load("m.nm", module("[] x≤2 ∧ ¬false → (x’=min(x+1,2));", head="", tail="label “a” = x≥1;")).names) == 3


@pytest.mark.parametrize(
    ("name", "text", "constants", "message"),
    [
        ("m.nm", module("[a] true -> 0.333:(x'=1) + 0.666:true;"), {}, "state x=0, action a: .* 999/1000.* 1/3"),
        ("m.nm", module("[] true -> -0.5:(x'=1) + 1.5:true;"), {}, "is negative"),
        ("m.nm", module("[] true -> (x'=x+1);"), {}, r"m.nm:4:16: state x=2: .*out-of-bounds value \(3\)"),
        ("m.nm", module("[] y=0 -> true;"), {}, "m.nm:4:4: y is not declared"),
        ("m.nm", module("[] true -> 2:true;", head="ctmc"), {}, "m.nm:1: .*CTMC"),
        ("m.nm", module("[] true -> true;", head="pomdp"), {}, "POMDP"),
        ("m.nm", module("[] true -> 1/x:(x'=1) + 1-1/x:true;"), {}, "by zero"),
        ("m.nm", ROBOT, {"N": 0}, "by zero"),
        ("m.nm", ROBOT, {}, "add --const N="),
        ("m.nm", ROBOT, {"N": "1.5"}, "N must be an integer"),
        ("m.nm", ROBOT, {"N": 2, "NN": 2}, "no constant NN; did you mean N"),
        ("m.nm", ROBOT, {"N": 2, "p": 1}, "p has a value in the model"),
        ("m.jani", "{\n,", {}, "m.jani:2:1: this is not valid JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_models_are_refused_without_a_log_line(load, capfd, name, text, constants, message):
    with pytest.raises(InputError, match=message):
        load(name, text, constants)
    assert capfd.readouterr().out == ""


def test_the_state_limit_is_exact_and_stops_a_huge_model(load):
    text = "mdp const int N; module m x:[1..N]; [] true -> (x'=min(x+1,N)); endmodule"
    assert len(load("m.nm", text, {"N": 100}, limits=Limits(states=100)).names) == 100
    for size, limit in [(101, 100), (10**9, 100), (10**9, 5)]:
        with pytest.raises(LimitError, match="--max-states"):
            load("m.nm", text, {"N": size}, limits=Limits(states=limit))


def chain(load, declarations, command="[] true -> true;", tail=""):
    return load("m.pm", f"dtmc\n{declarations}\nmodule m x : [0..100] init 100;\n{command}\nendmodule\n{tail}")


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("floor(x*0.29)", 29),
        ("ceil(x*0.07)", 7),
        ("round(-1.5) + 2", 1),
        ("-2^2", 4),
        ("2^3^2", 64),
        ("2*3^2", 18),
        ("2^-1*x", 50),
        ("x/8*2", 25),
        ("mod(-x, 7)", 5),
        ("mod(pow(x, 20) + 1, 10)", 1),
        ("func(max, 1, x/50, 0)", 2),
        ("false => false => false ? 1 : 0", 1),
        ("false => true <=> false ? 1 : 0", 1),
        ("false & false <=> false ? 1 : 0", 1),
        ("!x=1 ? 1 : 0", 1),
        ("x<1 = x<2 ? 1 : 0", 1),
        ("x*0.03 > 3 ? 1 : x*0.03 < 3 ? 2 : 3", 3),
        ("x=100 ? 1 : 1/(x-100)", 1),
    ],
)
def test_an_expression_has_one_exact_value_everywhere(load, expression, value):
    mdp = load(
        "m.pm",
        f"""dtmc formula f = {expression}; const int c = {expression.replace("x", "100").replace("ma100", "max")};
        module m x : [0..100] init 100; y : [0..100]; [] ({expression})={value} -> (y'={expression}); endmodule
        label "l" = f={value}; rewards true : {expression}; endrewards""",
    )
    assert (mdp.names[1], mdp.constants["c"], mdp.reward(None)[0]) == (f"x=100,y={value}", value, (value,))
    assert mdp.labels["l"] == mdp.states_where(parse_formula(f"({expression})={value} & f={value}")) == {0, 1}


def test_declarations_in_any_order_and_style_with_any_names(load, table):
    mdp = load(
        "m.nm",
        """formula done = ma >= F; const F = R + 1; prob half = 1/F; const rate floor = half; const int R = 1;
        module player ma : [0..F]; [smg] !done -> floor : (ma'=ma+1) + half : true; [] done -> (ceil'=true); endmodule
        global ceil : bool; nondeterministic system player endsystem""",
    )
    assert table(mdp)["ma=0,ceil=false"] == {"smg": {"ma=0,ceil=false": "1/2", "ma=1,ceil=false": "1/2"}}
    assert mdp.states_where(parse_formula("done")) == {2, 3}


def test_a_copy_renames_inside_formulas(load, table):
    mdp = load(
        "m.nm",
        """const N = 1; const M = 2; formula low = x<N; module c = b [y=z, right=up] endmodule
        module a x : [0..N]; [left] low -> (x'=x+1); [rest] !low -> true; endmodule
        module b = a [x=y, N=M, left=right] endmodule""",
    )
    assert len(mdp.names) == 2 * 3 * 3
    assert table(mdp)["z=2,x=1,y=1"] == {"right": {"z=2,x=1,y=2": "1"}}
    assert table(mdp)["z=2,x=1,y=2"] == {"rest": {"z=2,x=1,y=2": "1"}}


def test_an_initial_condition_is_solved_in_wide_ranges(load):
    text = "module m x : int; y : [0..1000000000]; b : bool; [] true -> true; endmodule init {} endinit"
    assert load("m.nm", text.format("x=-7 & y*0.1=0.3 & !b")).names == ["x=-7,y=3,b=false"]
    with pytest.raises(InputError, match="no initial state"):
        load("m.nm", text.format("x=1 & y<x-1"))


def test_updates_that_cannot_happen_are_not_evaluated(load):
    mdp = load(
        "m.nm",
        """module a x : [0..2]; [t] true -> (x'=x+1); [] true -> (2-x)/2 : (x'=x+1) + x/2 : true + 0 : (x'=9); endmodule
        module b [t] x<2 -> true; endmodule""",
    )
    assert mdp.names == ["x=0", "x=1", "x=2"]


def test_storms_predicates(load):
    labels = "".join(f'label "{name}" = {name}OneOf(x=1, x<2);' for name in ("atLeast", "atMost", "exactly"))
    mdp = load("m.nm", module("[] true -> (x'=mod(x+1,3));", tail=labels))
    assert [mdp.labels[name] for name in ("atLeast", "atMost", "exactly")] == [{0, 1}, {0, 2}, {0}]


def test_extreme_numbers(load):
    rewards = "rewards x=0 : 1e400; true : 1e-400; endrewards"
    mdp = chain(load, "const double p = 1e-400;", "[] true -> p : (x'=0) + 1-p : true;", rewards)
    tiny = Fraction(1, 10**400)
    assert (mdp.choices[0][0].successors, mdp.reward(None)) == (
        ((0, 1 - tiny), (1, tiny)),
        [(tiny,), (1 / tiny + tiny,)],
    )


def test_long_expressions_and_formulas_that_double(load):
    cases = "".join(f"x={case} ? {case - 1} : " for case in range(2000, 0, -1))
    doubling = "".join(f"formula f{level + 1} = f{level} + f{level};" for level in range(60))
    labels = f'label "sum" = {"+".join("x" * 3000)} = 6000; label "big" = f60 = pow(2, 61);'
    mdp = chain(load, f"formula f0 = x; {doubling}", f"[] true -> (x'={cases} 0);", labels)
    assert mdp.labels["sum"] == mdp.labels["big"] == {mdp.state_number("x=2")}


def test_rewards_may_be_negative(load):
    mdp = chain(load, "", tail='rewards "gain" true : -1; endrewards rewards "net" true : -1; true : 3; endrewards')
    assert mdp.reward("net") == [(2,)]
    for copy in (pickle.loads(pickle.dumps(mdp)), mdp):
        assert copy.reward(None) == [(-1,)]


@pytest.mark.parametrize(
    ("command", "tail", "message"),
    [
        ("[] 1/x>0 -> true;", "", ":5:4: state x=0: division by zero"),
        ("[] true -> (x'=mod(1,x));", "", ":5:16: state x=0: division by zero"),
        ("[] true -> x/x : true;", "", ":5:12: state x=0: division by zero"),
        ("", 'label "l" = x^-1 > 0;', ":7:13: state x=0: division by zero"),
        ("", "rewards true : 1/x; endrewards", ":7:16: state x=0: division by zero"),
        ("[] log(x,2)>1 -> true;", "", ":5:4: log is not supported"),
        ("[] pow(x-1,0.5)>1 -> true;", "", ":5:4: state x=0: a negative number has no fractional power"),
        ("[] x=2 -> (x'=pow(x,0.5));", "", ":5:15: state x=2: an irrational root is not supported"),
        ("[] x=2 -> 1/sqrt(x):true + 1-1/sqrt(x):true;", "", ":5:11: state x=2: an irrational root"),
        ("[] x=2 & mod(sqrt(x),2)=0 -> true;", "", "state x=2: an irrational root"),
        ("[] x=2 & x^0.3333333333>1 -> true;", "", "state x=2: .* write a third as 1/3"),
        ("", "rewards x=2 : sqrt(x); endrewards", "state x=2: an irrational root"),
        ("[] x=3 -> (x'=x/2);", "", ":5:15: state x=3: .* integer x the value 1.5"),
        ("[] x=0 -> (x'=x-1);", "", ":5:15: state x=0: .*out-of-bounds"),
        ("[a] x=1 -> x:true; [b] x=2 -> x:true;", "", ":5:20: state x=2, action b: .* sum to 2"),
        ("[] x -> true;", "", ":5:4: x is a number, where a condition"),
        ("[] true -> (x'=true);", "", ":5:16: true is a condition, where a number"),
        ("[] true -> (x=1);", "", "an update has a prime"),
        ("[] true -> true", "", ":5:16: expected ';'"),
        ("", "const a = b; const b = a;", "defined in terms of itself"),
        ("", "const a = x;", "x depends on a variable"),
        ("", "const x = 1;", "x is declared twice"),
        ("", "module n [] true -> (x'=0); endmodule", "only the module m"),
        ("", "module n = m [a=b] endmodule", "must rename its variable x"),
        ("", "formula f=x>1; formula g=x>2; module n [] f->true; endmodule module o=n[f=g] endmodule", "its parts"),
        ("", "rewards [go] true : 1; endrewards", "no action go"),
        ("", "system m / {a} endsystem", "system ... endsystem is supported only"),
        ("[a] true -> (g'=true);", "global g : bool; module n [a] true -> (g'=true); endmodule", "both update g"),
    ],
)
def test_mistakes_are_named_with_their_place(load, command, tail, message):
    with pytest.raises(InputError, match=message):
        chain(load, "", f"[] x>0 -> (x'=x-1);\n{command}", tail)


def test_threads_share_nothing(write, table):
    path = write("m.nm", ROBOT)
    with ThreadPoolExecutor(4) as pool:
        models = list(pool.map(lambda size: table(load_model(path, {"N": size})), range(2, 10)))
    assert models == [table(load_model(path, {"N": size})) for size in range(2, 10)]
