"""What a result tells a reader: the value and the gap first, and how well each promise is kept."""

import re
from fractions import Fraction

import pctlsynth
import pytest
from command import run, run_json

from pyglue.cli import command
from pyglue.cli.messages import Fields
from pyglue.core.numbers import percent, readable
from pyglue.core.proof import Proof, Scope
from pyglue.errors import LimitError
from pyglue.runtime.interrupts import Interrupts
from pyglue.search.results import Bounded
from pyglue.views.export.trees import _in_ranges
from pyglue.views.text import optimum_line

MACHINE = """mdp
module machine
  s : [0..1];
  [work] s=0 -> 0.25 : (s'=1) + 0.75 : true;
  [slow] s=1 -> 0.5 : (s'=0) + 0.5 : true;
  [fast] s=1 -> 0.75 : (s'=0) + 0.25 : true;
endmodule
rewards "cost" [fast] true : 4; [slow] true : 1; endrewards
"""
PROMISE = "P>=1 [ G (s=1 => P>=0.7 [ X s=0 ]) ]"
COST = 'R{"cost"}=? [ S ]'
CHEAPEST = ["-f", PROMISE, "--minimize", COST, "--deterministic"]
KEPT = {"bound": "P>=0.7 [ X s=0 ]", "worst": "3/4", "state": "s=1", "mode": None, "triggers": 1, "broken": 0}
KEPT |= {"share": 0.25, "visits": "inf"}


@pytest.fixture
def machine(tmp_path):
    (path := tmp_path / "machine.nm").write_text(MACHINE)
    return path


def test_the_value_comes_first_and_the_promise_is_shown(machine):
    lines = run("solve", machine, *CHEAPEST).stdout.splitlines()
    assert lines[0].startswith(f"min {COST} = 1, which is optimal")
    assert "    kept; at worst 3/4, in s=1" in lines
    assert "    triggered in 1 state, at 25% of the steps in the long run" in lines
    assert lines[-1].startswith("sat (exact)") and "its value is 1" in lines[-1]


def test_json_and_python_have_the_promise(machine):
    assert run_json("solve", machine, *CHEAPEST)[1]["nested"] == [[KEPT]]
    assert run_json("solve", machine, "-f", PROMISE, "--deterministic")[1]["nested"] == [[KEPT]]
    ((promise,),) = pctlsynth.solve(pctlsynth.load_model(machine), PROMISE, deterministic=True).nested
    assert (promise.worst, promise.state, promise.mode) == (Fraction(3, 4), "s=1", None)


def test_a_failing_check_names_the_state(machine, tmp_path):
    run("solve", machine, "--minimize", COST, "-o", policy := tmp_path / "slow.json")
    done = run("check", machine, "-f", PROMISE, "--policy", policy)
    assert done.returncode == 20 and "broken in 1 state; at worst 1/2, in s=1" in done.stdout
    ((promise,),) = run_json("check", machine, "-f", PROMISE, "--policy", policy)[1]["nested"]
    assert (promise["worst"], promise["state"], promise["broken"]) == ("1/2", "s=1", 1)


def test_a_limit_still_prints_the_policy_and_its_promise(machine, monkeypatch, capsys):
    supervised = command.supervised

    def cutting(work, seconds, report=None):
        for message in (messages := supervised(work, seconds, report)):
            yield message
            if isinstance(message, Fields) and "bound" in message.fields:
                messages.close()
                raise LimitError("the limit was reached")

    monkeypatch.setattr(command.gc, "freeze", lambda: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(command, "supervised", cutting)
    assert command.execute(["solve", str(machine), *CHEAPEST], Interrupts()) == 3
    printed = capsys.readouterr().out
    assert printed.startswith(f"min {COST}") and re.search("s=1 +fast", printed) and "at worst 3/4" in printed
    assert printed.splitlines()[-1].startswith("unknown: the limit was reached")


def test_the_last_formula_counts_and_the_others_get_a_warning(machine):
    assert run("solve", machine, "-f", "P>=1 [ G s=0 ]", "-f", PROMISE).returncode == 0
    done = run("check", machine, "-f", "Pmin=? [ X s=0 ]", "-f", "Pmax=? [ X s=1 ]")
    assert done.stdout.endswith("= 1/4\n") and "-f Pmin=? [ X s=0 ] is ignored" in done.stderr


@pytest.mark.parametrize(
    ("bound", "words", "is_wide"),
    [
        ("0.2531922951", "1/4, with a gap of 1.3%; no policy with any memory beats 0.2532", True),
        ("0.25010001", "1/4, with a gap of 0.04%; no policy with any memory beats 0.2502", False),
    ],
)
def test_the_gap_is_in_per_cent_and_the_bound_is_rounded_outwards(machine, bound, words, is_wide):
    mdp = pctlsynth.load_model(machine)
    result = pctlsynth.solve(mdp, maximize="P=? [ X s=1 ]")
    result.record(Bounded(Fraction(bound), Proof.EXACT, Scope.ANY_MEMORY))
    assert optimum_line(result, result.request, mdp).endswith(words)
    headline = f"max P=? [ X s=1 ]: {words.partition(';')[0]}"
    assert f'<h1 class="{"unknown" if is_wide else "sat"}">{headline}</h1>' in result.html()


def test_numbers_and_lists_are_short():
    assert readable(Fraction(2531922951, 10**10)) == "~0.2532"
    assert readable(Fraction("0.8999999"), apart_from=Fraction("0.9")) == "0.8999999"
    assert readable(Fraction("123456.7")) == "~123457"
    assert [percent(share) for share in (0, 1e-9, 0.0025, 0.9996)] == ["0%", "under 0.0001%", "0.25%", "99.96%"]
    assert _in_ranges(["m10", "m2", "idle", "m9", "m8", "m1"]) == ["idle", "m1", "m2", "m8..m10"]
