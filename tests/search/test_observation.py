"""Under observe/2 neither the actions nor the memory may see more than the observation."""

import random
from fractions import Fraction
from itertools import pairwise, product

import pytest
from command import run

from pyglue import (
    InputError,
    Policy,
    check,
    explain,
    export_policy,
    load_model,
    mdp_from_dict,
    solve,
    tradeoff,
    with_memory,
)
from pyglue.core.memory import Memory

GOAL = "P=? [ F goal ]"
BLIND = "observe((h1;t1),1). observe((h2;t2),2)."
GLIMPSE = 'observe(h1,(1,true)). observe(t1,"a \\"tail\\""). observe((h2;t2),2).'
COIN = """init(s). trans(s,go,(h1;t1),"1/2"). trans(h1,go,h2,1). trans(t1,go,t2,1).
trans(h2,heads,win,1). trans(h2,tails,lose,1). trans(t2,heads,lose,1). trans(t2,tails,win,1).
trans(win,go,win,1). trans(lose,go,lose,1). label(win,goal). label(h1,head)."""


def coin(initial="s"):
    """A coin falls, and is guessed one step later."""
    steps = {
        "s": {"go": {"h1": "1/2", "t1": "1/2"}},
        "h1": {"go": {"h2": 1}},
        "t1": {"go": {"t2": 1}},
        "h2": {"heads": {"win": 1}, "tails": {"lose": 1}},
        "t2": {"tails": {"win": 1}, "heads": {"lose": 1}},
        "win": {"go": {"win": 1}},
        "lose": {"go": {"lose": 1}},
    }
    return mdp_from_dict(steps, initial, {"goal": ["win"], "head": ["h1"], "lost": ["lose"]})


def solved(formula, rules, memory, initial="s", **options):
    if memory == "auto":
        return solve(coin(initial), formula, rules=rules, memory="auto", **options)
    if memory == "find":
        return solve(coin(initial), formula, rules=rules, find_memory=2, **options)
    return solve(with_memory(coin(initial), memory), formula, rules=rules, **options)


def exported(policy):
    exec(export_policy(policy, "python"), module := {})
    return module["Controller"]()


@pytest.mark.slow
@pytest.mark.parametrize("initial", ["s", ["h1", "t1"], {"h1": "1/2", "t1": "1/2"}], ids=str)
@pytest.mark.parametrize("memory", ["auto", "find", "last:1", "last:2"])
def test_a_coin_is_guessed_only_if_it_was_seen(memory, initial):
    blind = solved("P>=0.9 [ F goal ]", BLIND, memory, initial, deterministic=memory == "auto")
    assert blind.verdict == ("unknown" if memory == "auto" else "unsat")
    assert blind.verdict == "unknown" or blind.scope == "given memory"
    assert solved("P>=1 [ F goal ]", GLIMPSE, memory, initial).verdict == "sat"


@pytest.mark.parametrize("options", [{"n": 0}, {"tree": True}, {"prune": False}, {"select": "permissive"}], ids=str)
@pytest.mark.parametrize("memory", ["find", "last:1"])
def test_every_kind_of_search_is_blind(memory, options):
    assert solved("P>1/2 [ F goal ]", BLIND, memory, **options).verdict == "unsat"
    found = solved("P>=1/2 [ F goal ]", BLIND, memory, deterministic=True, **options).policies
    assert found and all(check(policy.mdp, GOAL, policy) == Fraction(1, 2) for policy in found)


def test_optima_curves_and_explanations_are_blind():
    for memory in ("find", "last:1"):
        assert solved("true", BLIND, memory, maximize=GOAL, deterministic=True).value == Fraction(1, 2)
    mdp = with_memory(coin(), "last:1")
    points = tradeoff(mdp, ("max", GOAL), ("min", "P=? [ F lost ]"), rules=BLIND, deterministic=True)
    assert {check(mdp, GOAL, point.policy) for point in points} == {Fraction(1, 2)}
    assert explain(mdp, "P>=0.9 [ F goal ]", rules=BLIND, effort=600).result.verdict == "unsat"


def test_a_filter_restarts_the_memory_of_observations():
    policy = solved("filter(state, P>=1 [ F goal ], head)", BLIND, "last:1").policy
    assert [mode for _, mode, _ in policy.simulate(3)] == ["none", "last(1)", "last(2)"]


def test_a_drawn_mode_is_drawn_alike():
    steps = {fork: {"go": {f"{fork}2": 1}} for fork in "pq"} | {"win": {"go": {"win": 1}}, "lose": {"go": {"lose": 1}}}
    steps |= {"p2": {"l": {"win": 1}, "r": {"lose": 1}}, "q2": {"l": {"lose": 1}, "r": {"win": 1}}}
    mdp, half = mdp_from_dict(steps, {"p": "1/2", "q": "1/2"}, {"goal": ["win"]}), Fraction(1, 2)
    p, q, p2, q2 = map(mdp.state_number, ["p", "q", "p2", "q2"])
    choices = {(mode, state): {mode: Fraction(1)} for mode in (0, 1) for state in (p2, q2)}
    choices |= {(0, state): {0: Fraction(1)} for state in (p, q)}
    draws = {(0, state): {(0, 0): half, (0, 1): half} for state in (p, q)}
    policy, rules = Policy(mdp, Memory(("a", "b"), 0), choices, draws), "observe((p;q),1). observe((p2;q2),2)."
    assert explain(mdp, "P>1/2 [ F goal ]", policy, rules=rules, effort=600).result.verdict == "unsat"
    assert explain(mdp, "P>=1/2 [ F goal ]", policy, rules=rules, effort=600).result.verdict == "sat"


def test_the_last_observations_name_the_modes():
    rules = "observe(h1,(a;b)). observe(t1,(b;c)). observe(s,c). observe((h2;t2),2)."
    policy = solved("P>0 [ F goal ]", rules, "last:1").policy
    assert set(policy.memory.modes) == {"none", "last(c)", "last(2)", "last(state(win))", "last(state(lose))"}


def test_a_given_memory_that_sees_more_is_refused(tmp_path):
    (file := tmp_path / "peek.lp").write_text("mode(a;b). start(s,a). delta(a,h1,b).")
    for memory, modes in (("seen:head", r"none .* seen\(head\) .* none"), (str(file), "a .* b .* a")):
        with pytest.raises(InputError, match=f"states h1 and t1 both have the observation 1, but in mode {modes};"):
            solved("P>=0.9 [ F goal ]", BLIND, memory)
        assert solved("P>=1 [ F goal ]", GLIMPSE, memory).verdict == "sat"
    peeking = solve(with_memory(coin(), "seen:head"), "P>=1 [ F goal ]").policy
    with pytest.raises(InputError, match="the memory needs more than the observation"):
        explain(coin(), "P>=1 [ F goal ]", peeking, rules=BLIND)
    assert solve(with_memory(coin(), "seen:head"), "P>0 [ F goal ]", rules=BLIND, find_memory=1).verdict == "sat"


@pytest.mark.parametrize("body", ["reached(s)", "not use(s,go)", "on"])
def test_observations_that_depend_on_the_policy_bind_the_memory_too(body):
    rules = f"{{ on }}. :- not on. hidden :- {body}. hidden :- on. observe((h1;t1),1) :- hidden. observe((h2;t2),2)."
    for memory in ("find", "seen:head"):
        assert solved("P>=0.9 [ F goal ]", rules, memory).verdict == "unsat"
    with pytest.raises(InputError, match="observe/2 depends on the policy"):
        solved("P>=0.9 [ F goal ]", rules, "last:1")


def test_other_rules_leave_the_observations_as_they_are():
    policy = solved("P>=1 [ F goal ]", GLIMPSE + " :- not reached(win).", "last:1").policy
    assert {"last((1,true))", "last(2)"} < set(policy.memory.modes)


@pytest.mark.parametrize("controller", [Policy.controller, exported])
@pytest.mark.parametrize("memory", ["auto", "find", "last:1", "seen:head"])
def test_a_controller_acts_on_observations_alone(memory, controller):
    act = controller(solved("P>=1 [ F goal ]", GLIMPSE, memory).policy)
    for glimpse, state, guess in (((1, True), "h1", "heads"), ('a "tail"', "t1", "tails")):
        act.reset()
        assert [act("s"), act.observe(glimpse), act.observe(2)] == ["go", "go", guess]
        for hidden in ("h2", "t2"):
            act.reset()
            assert [act("s"), act(state), act(hidden)] == ["go", "go", guess]
    with pytest.raises((InputError, ValueError), match="no state has the observation 3"):
        act.observe(3)


def test_a_saved_policy_is_exported_with_its_observations(tmp_path):
    for name, text in {"m.lp": COIN, "blind.lp": BLIND, "glimpse.lp": GLIMPSE}.items():
        (tmp_path / name).write_text(text)
    model, saved, source = tmp_path / "m.lp", tmp_path / "p.json", tmp_path / "c.py"
    run("solve", model, "-f", "P>=1 [ F goal ]", "--with", tmp_path / "glimpse.lp", "--memory", "last:1", "-o", saved)
    export = "export", "python", model, "--policy", saved, "-o", source, "--with"
    run(*export, tmp_path / "glimpse.lp")
    exec(source.read_text(), module := {})
    act = module["Controller"]()
    assert [act("s"), act.observe((1, True)), act.observe(2)] == ["go", "go", "heads"]
    assert "the memory needs more than the observation" in run(*export, tmp_path / "blind.lp").stderr
    solve(coin(), "P>=1 [ F goal ]").policy.save(saved)
    assert (
        "h2 and t2 both have the observation 2, but it acts differently" in run(*export, tmp_path / "blind.lp").stderr
    )


WALKER = """mdp
module walker
  x : [0..4] init 0;  y : [0..3] init 0;  over : bool init false;
  [east]  !over -> 0.7 : (x'=min(x+1,4)) + 0.25 : (y'=min(y+1,3)) + 0.05 : (over'=true)&(x'=0)&(y'=0);
  [west]  !over -> 0.7 : (x'=max(x-1,0)) + 0.25 : (y'=max(y-1,0)) + 0.05 : (over'=true)&(x'=0)&(y'=0);
  [north] !over -> 0.7 : (y'=min(y+1,3)) + 0.25 : (x'=max(x-1,0)) + 0.05 : (over'=true)&(x'=0)&(y'=0);
  [south] !over -> 0.7 : (y'=max(y-1,0)) + 0.25 : (x'=min(x+1,4)) + 0.05 : (over'=true)&(x'=0)&(y'=0);
  [rest]  over -> true;
endmodule
rewards x=3 & y=2 : 5; x=2 & y>0 : -3; x=4 & y=0 : -1; endrewards
"""


def test_an_objective_needs_no_bound(tmp_path):
    """The end looks like the start and has none of its actions. That binds only if it has a choice."""
    (file := tmp_path / "m.nm").write_text(WALKER)
    rules = r"observe(S,(X\3,Y\2)) :- value(S,x,X), value(S,y,Y)."
    assert solve(load_model(file), "true", rules=rules, deterministic=True).verdict == "sat"
    file.write_text(WALKER.replace("[rest]  over -> true;", "[rest] over -> (x'=0); [wait] over -> true;"))
    assert solve(load_model(file), maximize="R=? [ C ]", rules=rules, deterministic=True).verdict == "unsat"


def random_problem(seed):
    """Layers of two states that look alike or not, between a toss and the end."""
    chance, layers = random.Random(seed), [["a0", "a1"], ["b0", "b1"], ["c0", "c1"], ["win", "lose"]]
    steps, seen = {end: {"l": {end: 1}} for end in layers[-1]}, {}
    for layer, (one, other) in pairwise(layers):
        for state in layer:
            shares = {action: Fraction(chance.choice([0, 1, 4, 5]), 5) for action in "lr"}
            steps[state] = {a: {t: p for t, p in ((one, x), (other, 1 - x)) if p} for a, x in shares.items()}
            seen[state] = "o" if state[0] == "c" else chance.choice("op")
    return steps, seen


def best_value(steps, seen, controllers):
    """A controller takes a mode and an observation to an action and the next mode."""

    def value(controller, mode, state):
        if state not in seen:
            return state == "win"
        action, following = controller(mode, seen[state])
        return sum(p * value(controller, following, target) for target, p in steps[state][action].items())

    return max(Fraction(value(one, first, "a0") + value(one, first, "a1"), 2) for one, first in controllers)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_optima_against_all_controllers(seed):
    steps, seen = random_problem(seed)
    mdp = mdp_from_dict(steps, {"a0": "1/2", "a1": "1/2"}, {"goal": ["win"]})
    options = {"rules": " ".join(f"observe({s},{o})." for s, o in seen.items()), "deterministic": True}

    def tables(modes, answers):
        keys = list(product(modes, "op"))
        return [dict(zip(keys, row, strict=True)) for row in product(answers, repeat=len(keys))]

    two_modes = [(lambda m, o, t=t: t[m, o], 0) for t in tables((0, 1), list(product("lr", (0, 1))))]
    last = [(lambda m, o, t=t: (t[m, o], o), None) for t in tables((None, "o", "p"), "lr")]
    for model, memory, controllers in ((mdp, {"find_memory": 2}, two_modes), (with_memory(mdp, "last:1"), {}, last)):
        best = best_value(steps, seen, controllers)
        assert solve(model, f"P>={best} [ F goal ]", **options, **memory).verdict == "sat"
        assert solve(model, f"P>{best} [ F goal ]", **options, **memory).verdict == "unsat"
        assert solve(model, maximize=GOAL, **options, **memory).value == best


def test_the_time_limit_ends_the_grounding_of_observations():
    mdp = mdp_from_dict({"s": {"stay": {"s": 1}}}, "s")
    endless = "n(1..1000). observe(s,1) :- n(A), n(B), n(C), n(D), A+B+C+D < 0."
    limited = {"rules": endless, "time_limit": 0.2}
    for result in (solve(mdp, "true", **limited), explain(mdp, "true", **limited).result):
        assert result.verdict == "unknown" and "time limit" in result.reason
