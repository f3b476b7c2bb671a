import json
from fractions import Fraction
from functools import reduce
from itertools import product

import pytest

from pyglue.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::pyglue.errors.InputWarning")
SMALL = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": 9}


def op(left, name, right):
    return {"op": name, "left": left, "right": right}


def at(array, index):
    return {"op": "aa", "exp": array, "index": index}


def declared(name, initial=0, kind=SMALL, **more):
    return {"name": name, "type": kind, "initial-value": initial, **more}


def assign(ref, value, index=0):
    return {"ref": ref, "value": value, "index": index}


def automaton(name, *assignments, guard=True, action=None, **more):
    """Makes one step, from `start` to `end`."""
    destination = {"location": "end", "assignments": assignments}
    edge = {"location": "start", "action": action, "guard": {"exp": guard}, "destinations": [destination]}
    locations = [{"name": "start"}, {"name": "end"}]
    return {"name": name, "locations": locations, "initial-locations": ["start"], "edges": [edge], **more}


def network(*automata, variables=(), **more):
    system = {
        "elements": [{"automaton": each["name"]} for each in automata],
        "syncs": [{"synchronise": ["go"] * len(automata), "result": "all"}],
    }
    document = {"type": "mdp", "actions": [{"name": "go"}], "variables": [declared("x"), *variables]}
    return json.dumps({**document, "automata": automata, "system": system, **more})


def test_local_variables_locations_and_unchanging_variables(load, table):
    first = automaton("A", assign("x", "k"), variables=[declared("x")], action="go")
    mdp = load("m.jani", network(first, automaton("B", assign("x", 2), action="go"), variables=[declared("k", 3)]))
    assert table(mdp)["x=0,_loc_A=0,A_x=0,_loc_B=0"] == {"all": {"x=2,_loc_A=1,A_x=3,_loc_B=1": "1"}}
    assert mdp.constants == {"k": 3}


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ({"op": "floor", "exp": op(op(100, "*", 0.29), "/", 29)}, 1),
        (op({"op": "trc", "exp": -2.5}, "+", 5), 3),
        (op({"op": "-", "exp": op("x", "-", 4)}, "-", 1), 3),
        ({"op": "ceil", "exp": op(op("x", "+", 5), "pow", 0.5)}, 3),
        ({"op": "abs", "exp": op("x", "-", 4)}, 4),
        (op({"op": "sgn", "exp": op("x", "-", 0.5)}, "+", 2), 1),
        ({"op": "call", "function": "twice", "args": ["late"]}, 6),
        (at({"op": "ac", "var": "i", "length": 3, "exp": op("i", "+", 5)}, op("x", "+", 2)), 7),
    ],
)
def test_expressions(load, expression, value):
    functions = [{"name": "twice", "type": "int", "parameters": [{"name": "x"}], "body": op("x", "*", 2)}]
    constants = [{"name": "late", "type": "int", "value": op("N", "+", 1)}, {"name": "N", "type": "int"}]
    text = network(automaton("A", assign("x", expression)), functions=functions, constants=constants)
    assert load("m.jani", text, {"N": 2}).names[1] == f"x={value},_loc_A=1"


def test_assignments_of_a_higher_index_see_the_others_across_automata(load):
    sender = automaton("A", assign("message", 4), assign(at("a", "x"), 7), action="go")
    receiver = automaton("B", assign("x", op("message", "+", 1), 1), assign(at("a", 1), at("a", 0), 1), action="go")
    array = declared("a", {"op": "av", "elements": [1, 2]}, {"kind": "array", "base": SMALL})
    mdp = load("m.jani", network(sender, receiver, variables=[declared("message", transient=True), array]))
    assert mdp.names[1] == "x=5,_loc_A=1,_loc_B=1,a_at_0=7,a_at_1=7"


def test_automata_that_do_not_read_each_other_are_not_multiplied_out(load):
    array = declared("a", {"op": "av", "elements": [0, 0]}, {"kind": "array", "base": SMALL})
    hosts = [
        automaton(f"H{i}", assign(at("a", 0), 1), assign(at("a", 1), at("a", 0), 1), action="go") for i in range(12)
    ]
    for host in hosts:
        host["variables"] = [array]
        host["edges"] += [host["edges"][0] | {"guard": {"exp": op("x", "=", value)}} for value in range(1, 5)]
    mdp = load("m.jani", network(*hosts))
    assert [values[1] for name, values in mdp.variables.items() if "_at_" in name] == [1] * 24


def test_a_lone_automaton_needs_no_syncs(load):
    lone, other = automaton("A", assign("x", 2), action="go"), automaton("B")
    assert load("m.jani", network(lone, system={"elements": [{"automaton": "A"}]})).choices[0][0].action == "go"
    with pytest.warns(InputWarning, match="no syncs"):
        mdp = load("m.jani", network(lone, other, system={"elements": [{"automaton": "A"}, {"automaton": "B"}]}))
    assert set(mdp.variables["x"]) == {0}


def test_probabilities_that_were_floats_are_made_exact(load, table):
    def thirds(third):
        one = automaton("A")
        ends = [{"location": "end", "probability": {"exp": third}, "assignments": [assign("x", x)]} for x in range(3)]
        one["edges"][0]["destinations"] = ends
        return load("m.jani", network(one))

    with pytest.warns(InputWarning, match="made exact"):
        assert set(table(thirds(1 / 3))["x=0,_loc_A=0"]["A.1"].values()) == {"1/3"}
    with pytest.raises(InputError, match="not to 1"):
        thirds(0.333)


def test_a_grounded_planning_problem(load):
    """Many edges whose guards test many variables: a token moves one or two places along a ring of Booleans."""
    size, ring = 110, automaton("A")
    ring["edges"] = []
    for place, hop in product(range(size), (1, 2)):
        tests = [op(f"p{(place + ahead) % size}", "=", int(not ahead)) for ahead in range(size if place < 2 else 3)]
        moved = [assign(f"p{place}", 0), assign(f"p{(place + hop) % size}", 1)]
        guard = reduce(lambda rest, test: op(test, "∧", rest), tests)
        ends = [{"location": "start", "assignments": moved}]
        ring["edges"].append({"location": "start", "guard": {"exp": guard}, "destinations": ends})
    mdp = load("m.jani", network(ring, variables=[declared(f"p{place}", int(not place)) for place in range(size)]))
    token = {list(mdp.variables[f"p{place}"]).index(1): place for place in range(size)}
    hops = [sorted((token[own.successors[0][0]] - token[s]) % size for own in mdp.choices[s]) for s in range(size)]
    assert (len(mdp.names), hops) == (size, [[1, 2]] * size)


def test_transient_variables_are_labels_and_rewards(load):
    one = automaton("A", assign("cost", 3))
    one["edges"][0]["destinations"][0]["probability"] = {"exp": 0.1}
    one["edges"][0]["destinations"].append({"location": "start", "probability": {"exp": 0.9}})
    one["locations"][0]["transient-values"] = [{"ref": "cost", "value": 1}, {"ref": "busy", "value": True}]
    variables = [declared("cost", 0, "real", transient=True), declared("busy", False, "bool", transient=True)]
    mdp = load("m.jani", network(one, variables=variables))
    assert (mdp.reward("cost"), mdp.labels["busy"]) == ([(Fraction(13, 10),), (0,)], {0})


@pytest.mark.parametrize(
    ("guard", "message"),
    [
        (op(op(1, "/", "x"), ">", 0), r"\.left: state _loc_A=0: division by zero"),
        (op(op(8, "log", 2), ">", 0), r"\.left: the operator log is not supported"),
        (op(op(-2, "pow", 0.5), ">", 0), r"\.left: .*no fractional power"),
        (op({"constant": "π"}, ">", 3), r"\.left: .*no exact value"),
        (op(at({"op": "av", "elements": [1]}, 1), ">", 0), r"\.left: .*outside the array"),
        (op("y", ">", 0), r"\.left: y is not declared"),
        ("x", ": x is a number"),
        ({"op": "∧", "left": True}, ': "right" is missing'),
        ([], ": expected an expression"),
    ],
)
def test_mistakes_are_named_with_their_place(load, guard, message):
    with pytest.raises(InputError, match=r"m.jani: automata\[0\].edges\[0\].guard.exp" + message):
        load("m.jani", network(automaton("A", guard=guard)))


def test_a_damaged_document_is_read_or_refused(load):
    array = declared("a", {"op": "av", "elements": [1, 2]}, {"kind": "array", "base": SMALL})
    one = automaton("A", assign(at("a", "x"), 2), assign("x", 1), assign("r", 1), guard=op("x", "<", "N"), action="go")
    constants = [{"name": "N", "type": "int", "value": 2}]
    document = json.loads(network(one, variables=[array, declared("r", transient=True)], constants=constants))

    def slots(part):
        for key in range(len(part)) if isinstance(part, list) else list(part) if isinstance(part, dict) else ():
            yield part, key
            yield from slots(part[key])

    refusals = []
    for part, key in list(slots(document)):
        original = part[key]
        for part[key] in (None, "a", "N", 1.5, {}):
            try:
                load("m.jani", json.dumps(document))
            except InputError as error:
                refusals.append(str(error))
        part[key] = original
    assert refusals and all("m.jani: " in message for message in refusals)
