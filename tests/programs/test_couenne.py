import os
import shutil
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

import pytest
from programs.samples import COIN, MODELS, bounded, has_ended, is_solution

from pyglue import load_model, solve
from pyglue.errors import InputError
from pyglue.programs.comparison import compare
from pyglue.programs.deciding import Decider
from pyglue.programs.presolving import presolve
from pyglue.programs.solvers.couenne import read_answer

RUNS = Path(__file__).parent / "couenne_runs"
"""Result files of Couenne 0.5."""
NEAR_PEAK = bounded(COIN, "2 > 1/5", "0 > 3/5")

SOLVING = """
import sys, pyscipopt
assert sys.argv[1:] == ["model.nl", "-AMPL"] and open("couenne.opt").read().startswith(("time_limit ", "node_limit "))
model = pyscipopt.Model()
model.readProblem("model.nl")
model.optimize()
values = [model.getVal(v) for v in sorted(model.getVars(), key=lambda v: int(v.name[1:]))]
with open("model.sol", "w") as file:
    print("couenne: Optimal", "", "Options", 3, 1, 1, 0, 9, 0, len(values), len(values), *values, sep="\\n", file=file)
    print("objno 0 3", file=file)
"""

needs_shell = pytest.mark.skipif(os.name != "posix", reason="the stand-in is a shell script")
needs_couenne = pytest.mark.skipif(not shutil.which("couenne"), reason="couenne is not on PATH")


@pytest.mark.parametrize(
    ("run", "columns", "verdict", "point"),
    [
        ("eps-boundary", ["p", "q", "least_slack"], "borderline", (0.5,)),
        ("feasible", ["p", "least_slack"], "feasible", (0.5,)),
        ("irrational", ["p", "least_slack"], "feasible", (0.7071067811865476,)),
        ("infeasible", ["p", "least_slack"], "infeasible", ()),
        ("timelimit-nosolution", ["p", "least_slack", *map(str, range(148))], "gave up", ()),
        ("timelimit-optfile", ["least_slack", "p", *map(str, range(149))], "gave up", (1.0,)),
        ("feasible", ["p", "q", "least_slack"], "gave up", ()),
    ],
)
def test_recorded_results_are_understood(run, columns, verdict, point):
    answer = read_answer(RUNS / f"{run}.sol", columns, ["p"])
    assert (answer.verdict, answer.point) == (verdict, point)


@pytest.mark.parametrize(
    ("code", "verdict", "point"),
    [("objno 0 220", "infeasible", (0.5,)), ("objno 0 500", "gave up", ()), ("", "gave up", ())],
)
def test_values_count_unless_the_run_failed(tmp_path, code, verdict, point):
    (tmp_path / "model.sol").write_text((RUNS / "feasible.sol").read_text().replace("objno 0 3", code))
    answer = read_answer(tmp_path / "model.sol", ["p", "least_slack"], ["p"])
    assert (answer.verdict, answer.point) == (verdict, point)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a shell script on PATH as couenne, and checks afterwards that no temporary file is left."""
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    def write(script):
        (tmp_path / "couenne").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "couenne").chmod(0o755)

    yield write
    assert not list(scratch.iterdir())


@needs_shell
def test_auto_asks_couenne_and_reads_its_point(install, tmp_path):
    (tmp_path / "solve.py").write_text(SOLVING)
    install(f"exec '{sys.executable}' '{tmp_path}/solve.py' \"$@\"")
    with Decider() as decider:
        assert is_solution(NEAR_PEAK, decider.decide(NEAR_PEAK).point)
        assert decider.calls == {"couenne": 1}


@pytest.mark.slow
@needs_shell
@pytest.mark.parametrize(
    "script",
    [
        "{solve}; kill -SEGV $$",
        "{solve}; sed 's/objno 0 3/objno 0 220/' model.sol > edited; mv edited model.sol",
        "sleep 2.5; {solve}",
    ],
    ids=["crash after the result", "infeasible with a solution", "a share of a core"],
)
def test_a_good_point_is_not_lost(install, tmp_path, script):
    (tmp_path / "solve.py").write_text(SOLVING)
    install(script.format(solve=f"'{sys.executable}' '{tmp_path}/solve.py' \"$@\""))
    with Decider("couenne", seconds=1.4) as decider:
        assert is_solution(NEAR_PEAK, decider.decide(NEAR_PEAK).point)
        assert decider.calls == {"couenne": 1}


@pytest.mark.slow
@needs_shell
def test_auto_does_not_believe_couennes_infeasible(install):
    install(f"cp '{RUNS}/infeasible.sol' model.sol")
    bounds = 'P>=0.9801 [ F "c" ] & P<=0.9802 [ F "c" ] & P>=0.0195 [ F "d" ] & P<=0.0196 [ F "d" ]'
    result = solve(load_model(MODELS / "tight.lp"), bounds, rules=MODELS / "both.lp")
    assert (result.verdict, result.proof) == ("sat", "exact")


@needs_shell
def test_a_broken_couenne_costs_only_its_own_answer(install, capfd):
    install("exit 0")
    with Decider() as decider:
        for script in ["kill -SEGV $$", "echo an error; exit 0", r"printf '\377rubbish' > model.sol"]:
            install(script)
            assert is_solution(NEAR_PEAK, decider.decide(NEAR_PEAK).point)
        assert decider.calls == {"couenne": 3, "scip": 3}
        install(f"cp '{RUNS}/infeasible.sol' model.sol")
        assert is_solution(NEAR_PEAK, decider.decide(NEAR_PEAK).point)
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it looks at /proc")
def test_a_hanging_couenne_is_ended_with_its_children(install, tmp_path):
    install(f"sleep 60 & echo $! > '{tmp_path}/pid'; wait")
    with Decider("couenne", seconds=0.1) as decider:
        assert is_solution(NEAR_PEAK, decider.decide(NEAR_PEAK, [(0.65, 0.35)]).point)
        assert has_ended(int((tmp_path / "pid").read_text()))


def test_an_absent_couenne_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="couenne is not on PATH"):
        Decider("couenne")


@needs_couenne
def test_the_real_couenne_gives_its_own_verdicts():
    programs = [NEAR_PEAK, bounded(COIN, "2 >= 0.3"), bounded(COIN, "2 > 1/4")]
    presolved = enumerate(presolve(program).program for program in programs)
    verdicts = [comparison.runs[0].verdict for comparison in compare(presolved, ["couenne"], 10)]
    assert verdicts == ["feasible", "infeasible", "borderline"]


@needs_couenne
def test_the_real_couenne_leads_to_an_exact_point():
    with Decider("couenne") as decider:
        assert decider.decide(bounded(COIN, "2 >= 1/4")).point == (Fraction(1, 2),) * 2
