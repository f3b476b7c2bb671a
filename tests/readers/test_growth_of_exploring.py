"""Exploring takes work in proportion to the model, whatever its shape."""

import operator
import random
import sys
from collections import Counter
from fractions import Fraction

import pytest

from pyglue.errors import InputError, LimitError
from pyglue.limits import Limits
from pyglue.readers.commands import assembly, exploration, sieve

pytestmark = pytest.mark.filterwarnings("ignore::pyglue.errors.InputWarning")


def calls(function):
    counted = Counter()
    sys.setprofile(lambda frame, event, argument: counted.update([event]))
    try:
        function()
    finally:
        sys.setprofile(None)
    return counted["call"]


@pytest.fixture
def explorations(monkeypatch):
    """The states of each exploration, as the integers that it has used."""
    found, columns = [], assembly._columns
    monkeypatch.setattr(assembly, "_columns", lambda system, own: found.append(own.states) or columns(system, own))
    return found


@pytest.mark.parametrize(
    ("action", "guard"), [("", "s={0}"), ("", "{0}<=s & s<{0}+1"), ("", "s={0} | s={0}+0"), ("tick", "s={0}")]
)
def test_a_command_for_each_state(load, monkeypatch, action, guard):
    monkeypatch.setattr(sieve, "_MOST_BOUNDS", 8)
    monkeypatch.setattr(exploration, "_FEWEST_TO_SIFT", 20)

    def work(n):
        commands = " ".join(f"[{action}] {guard.format(i)} -> (s'={i + 1});" for i in range(n))
        text = f"mdp module m s:[0..{n}]; {commands} endmodule module clock [tick] true -> true; endmodule"
        models = []
        count = calls(lambda: models.append(load("m.nm", text)))
        assert len(models[0].names) == n + 1
        return count

    work(30)
    assert work(300) < 12 * work(30)


@pytest.mark.parametrize("trigger", ["", "[go]", "[a{0}]"])
def test_a_reward_item_for_each_state(load, monkeypatch, trigger):
    n, tried, holds = 300, [], assembly.Evaluator.holds
    monkeypatch.setattr(assembly.Evaluator, "holds", lambda *given: tried.append(len(given[2])) or holds(*given))
    label = trigger or "[]"
    commands = " ".join(f"{label.format(i)} s={i} -> (s'={(i + 1) % n});" for i in range(n))
    items = " ".join(f"{trigger.format(i)} s={i} : {i}/7;" for i in range(n))
    mdp = load("m.nm", f'mdp module m s:[0..{n}]; {commands} endmodule rewards "r" {items} endrewards')
    assert [list(mdp.reward("r")[state]) for state in range(n)] == [[Fraction(i, 7)] for i in range(n)]
    assert sum(tried) < 40 * n


@pytest.mark.parametrize("seed", range(6))
def test_dividing_guards_loses_none(load, monkeypatch, seed):
    monkeypatch.setattr(sieve, "_MOST_GUARDS", 2)
    monkeypatch.setattr(assembly, "_FEWEST_TO_CUT", 1)
    monkeypatch.setattr(exploration, "_FEWEST_TO_SIFT", 0)
    rng = random.Random(seed)
    relations = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}

    def comparison():
        return rng.choice([*relations, "=", "="]), *rng.sample([rng.choice("xy"), rng.randint(-4, 4)], 2)

    guards = [[[comparison() for _ in range(rng.choice([1, 1, 2]))] for _ in range(2)] for _ in range(60)]
    texts = [" & ".join(f"({' | '.join(f'{a}{r}{b}' for r, a, b in part)})" for part in guard) for guard in guards]
    commands = " ".join(f"[a{i}] {text} -> true;" for i, text in enumerate(texts))
    items = " ".join(f"{text} : {2**i};" for i, text in enumerate(texts))
    module = f"module m x:[-3..3]; y:[-3..3]; [idle] true -> true; {commands} endmodule"
    mdp = load("m.nm", f'mdp {module} init true endinit rewards "r" {items} endrewards')
    for state in mdp.labels["init"]:
        at = {name: mdp.variables[name][state] for name in "xy"}
        holding = [
            i
            for i, guard in enumerate(guards)
            if all(any(relations[r](at.get(a, a), at.get(b, b)) for r, a, b in part) for part in guard)
        ]
        assert [choice.action for choice in mdp.choices[state]] == ["idle", *(f"a{i}" for i in holding)]
        assert set(mdp.reward("r")[state]) == {sum(2**i for i in holding)}


@pytest.mark.parametrize("kind", ["int", f"[0..{2**61 - 1}]"])
def test_long_states_have_different_hashes(load, explorations, kind):
    modules = " ".join(f"module m{v} {v} : {kind}; [] {v}<9 -> ({v}'={v}+1); endmodule" for v in "xyz")
    mdp = load("m.nm", f"mdp {modules}")
    assert mdp.names[-1] == "x=9,y=9,z=9"
    assert len(set(map(hash, explorations[-1]))) == 1000


def together(count, commands):
    return "mdp " + " ".join(
        f"module m{i} x{i}:[0..1]; {commands.replace('x', f'x{i}')} endmodule" for i in range(count)
    )


@pytest.mark.parametrize(
    ("commands", "what"),
    [
        ("[a] true -> 0.5:(x'=0) + 0.5:(x'=1);", "1,000 states"),
        ("[a] true -> (x'=0); [a] true -> (x'=1);", "1,000 states"),
        ("[a] true -> 0.5:true + 0.5:true;", "2,000,000 transitions"),
    ],
)
def test_a_wide_step_is_refused_before_it_is_taken(load, commands, what):
    with pytest.raises(LimitError, match=f"more than {what}; raise --max-states"):
        load("m.nm", together(40, commands), limits=Limits(states=1000))


def test_a_wide_step_may_reach_the_limit(load):
    text = together(4, "[a] true -> 0.5:(x'=0) + 0.5:(x'=1);")
    assert len(load("m.nm", text, limits=Limits(states=16)).names) == 16


def test_the_limit_is_looked_at_between_wide_steps(load, monkeypatch):
    counts, require = [], exploration.require_within_limit
    monkeypatch.setattr(exploration, "require_within_limit", lambda *given: counts.append(given[1]) or require(*given))
    modules = (
        f"module m{i} x{i}:int; [a] true -> 0.5:(x{i}'=2*x{i}) + 0.5:(x{i}'=2*x{i}+1); endmodule" for i in range(9)
    )
    with pytest.raises(LimitError, match="1,000 states"):
        load("m.nm", "mdp " + " ".join(modules), limits=Limits(states=1000))
    assert max(counts) < 70_000


@pytest.mark.parametrize("fewest", [0, 200])
def test_a_blocked_command_needs_a_guard_with_a_value_but_no_update(load, monkeypatch, fewest):
    monkeypatch.setattr(exploration, "_FEWEST_TO_SIFT", fewest)
    text = "mdp module m x:[0..1]; [a] {} -> (x'=2); endmodule module n y:[0..1]; [a] y={} -> true; endmodule"
    assert len(load("m.nm", text.format("true", 1)).names) == 1
    with pytest.raises(InputError, match=r"x=0,y=0.*out-of-bounds"):
        load("m.nm", text.format("true", 0))
    with pytest.raises(InputError, match=r"x=0,y=0.*division by zero"):
        load("m.nm", text.format("1/x>0", 1))
