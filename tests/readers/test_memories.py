import clingo
import pytest

from pyglue.core.memory import Memory
from pyglue.errors import InputError, LimitError
from pyglue.limits import Limits
from pyglue.readers.building import mdp_from_dict
from pyglue.readers.memories import with_memory
from pyglue.readers.terms import model_facts, term

RING = "init(0). trans(S,go,(S+1)\\3,1) :- S=0..2. label(1,a). label(2,b).\n"


def modes_along_the_ring(memory, steps):
    modes = [memory.start]
    for step in range(steps):
        modes.append(memory.after(modes[-1], step % 3))
    return [memory.modes[mode] for mode in modes]


@pytest.mark.parametrize(
    ("spec", "modes"),
    [
        ("last:2", ["none", "last(0)", "last(0,1)", "last(1,2)", "last(2,0)"]),
        ("last:0", ["none"] * 5),
        ('seen:a, "b"', ["none", "none", "seen(a)", "seen(a,b)", "seen(a,b)"]),
    ],
)
def test_named_memories_have_only_reachable_modes(load, spec, modes):
    memory = load("m.lp", RING, memory=spec).memory
    assert modes_along_the_ring(memory, 4) == modes
    assert set(memory.modes) == set(modes)


def test_a_memory_in_the_model_or_in_a_file(load, write):
    rules = "mode(on;off). start(S,on) :- init(S). delta(M,S,off) :- mode(M), label(S,a)."
    expected = Memory(("off", "on"), 1, {(1, 1): 0})
    assert load("m.lp", RING + rules).memory == expected
    assert load("m.lp", RING, memory=write("memory.lp", rules)).memory == expected


def test_a_memory_file_sees_the_variables_of_a_prism_model(load, write):
    rules = write("memory.lp", 'mode(0..1). start("x=0",0). delta(0,S,1) :- value(S,x,2).')
    mdp = load("m.nm", "mdp module m x:[0..2]; [] true -> (x'=mod(x+1,3)); endmodule", memory=rules)
    assert modes_along_the_ring(mdp.memory, 3) == ["0", "0", "0", "1"]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("mode(m;n).", r"exactly one fact start\(0,M\)"),
        ("mode(m). delta(m,0,n).", "no mode n"),
        ("mode(m). delta(m,7,m).", "no state 7"),
        ("mode(m;n). start(0,m). delta(m,0,(m;n)).", "gives both m and n"),
    ],
)
def test_bad_memories(load, rules, message):
    with pytest.raises(InputError, match=message):
        load("m.lp", RING + rules)


@pytest.mark.parametrize(("spec", "message"), [("last:x", "whole number"), ("seen:aa", "mean a"), ("all", "unknown")])
def test_bad_specifications(load, spec, message):
    with pytest.raises(InputError, match=message):
        load("m.lp", RING, memory=spec)


def test_the_limit_counts_modes(load):
    with pytest.raises(LimitError, match=r"Limits\(states="):
        with_memory(load("m.lp", RING), "last:50", Limits(states=20))


@pytest.mark.parametrize("name", ["a", "Hall", "not", "f(1,-2)", "007", "1/2", 'a"b\\', "é", "a\nb", "", "3000000000"])
def test_any_name_becomes_a_term(name):
    control = clingo.Control()
    control.add(model_facts(mdp_from_dict({name: {name: {name: 1}}}, name, {name: [name]})))
    control.ground()
    assert f"enabled({term(name)},{term(name)})" in [str(atom.symbol) for atom in control.symbolic_atoms]


def test_a_memory_changes_just_at_the_pairs_that_can_be_reached():
    fork = {"s": {"l": {"a": 1}, "r": {"b": "1/2", "s": "1/2"}}, "a": {"on": {"b": 1}}, "b": {"stay": {"b": 1}}}
    mdp = with_memory(mdp_from_dict(fork, "s", {"x": ["a"], "y": ["b"]}), "seen:x,y")
    modes = mdp.memory.modes
    changes = {(modes[mode], mdp.names[state], modes[after]) for (mode, state), after in mdp.memory.delta.items()}
    assert changes == {("none", "a", "seen(x)"), ("none", "b", "seen(y)"), ("seen(x)", "b", "seen(x,y)")}
