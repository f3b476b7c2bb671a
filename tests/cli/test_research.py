"""The stages that `export`, `compare`, `--encoding` and `--clingo` lay open."""

import json
import signal
import subprocess
import sys
from xml.etree import ElementTree

import pytest
import z3
from command import COMMAND, run
from support import EXAMPLES, ROOT

import pyglue

PAPER = EXAMPLES / "paper.lp"
PEAK = 'P>=1/8 [ (X !"a") & (X X "a") ]'
WINDOW = EXAMPLES / "warehouse.lp", "-c", "n=2", "-f", 'P>=0.05 [ F "shelf" ] & P<=0.1 [ F "shelf" ]'
MINE = """
import time
from pyglue import Answer

calls = []

class Stalling:
    def solve(self, program, seconds):
        calls.append(program)
        time.sleep(100 * (len(calls) > 2))
        return Answer("infeasible") if len(calls) == 1 else {}["licence"]
"""


def exported(tmp_path, what, *arguments):
    assert run("export", what, PAPER, "-f", PEAK, *arguments, "-o", tmp_path / what).returncode == 0
    return tmp_path / what


def test_stock_clingo_reproduces_the_answer_sets(tmp_path):
    command = [sys.executable, "-m", "clingo", exported(tmp_path, "asp"), "0", "--outf=2"]
    done = subprocess.run(command, capture_output=True, text=True)
    theirs = {frozenset(witness["Value"]) for witness in json.loads(done.stdout)["Call"][0]["Witnesses"]}
    assert theirs == {frozenset(one.atoms) for one in pyglue.answer_sets(pyglue.load_model(PAPER), PEAK)}
    assert (len(theirs), done.stderr) == (1, "")


def test_an_answer_set_and_its_program(tmp_path):
    assert {"prescribed(0,0).", "prescribed(0,1)."} <= set(exported(tmp_path, "answer-set").read_text().split())
    assert "p(s1: beta)" in exported(tmp_path, "program").read_text()
    assert exported(tmp_path, "nl").read_text().startswith("g3")
    solver = z3.Solver()
    solver.from_file(str(exported(tmp_path, "smt2")))
    assert solver.check() == z3.sat


def test_the_api_yields_pyomo_models():
    (candidate,) = pyglue.answer_sets(pyglue.load_model(PAPER), PEAK)
    assert len(candidate.to_pyomo().p) == 2


def test_exporting_a_policy_can_synthesise_it(tmp_path):
    assert "'1/2" in exported(tmp_path, "csv").read_text()
    assert run("export", "dot", PAPER, "-f", 'P>0.5 [ F "a" ]', "-o", tmp_path / "none").returncode == 20
    assert not (tmp_path / "none").exists()


def test_solvers_are_compared_with_the_exact_answer(ask):
    _, result = ask("compare", PAPER, "-f", PEAK.replace("1/8", "1/5"), "--solvers", "scip,highs,z3")
    (program,) = result["programs"]
    assert program["exact"] == "infeasible"
    assert [(one["verdict"], one["disagrees"]) for one in program["runs"]] == [
        ("infeasible", False),
        ("gave up", False),
        ("infeasible", False),
    ]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
def test_a_comparison_that_is_cut_short_keeps_its_rows(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    command = [*COMMAND, "compare", *WINDOW, "--solvers", "mine.py:Stalling", "--solver-time-limit=200", "--plot=c.svg"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        _, first, second, failure = (process.stdout.readline() for _ in range(4))
        process.send_signal(signal.SIGTERM)
        rest = process.stdout.read()
    assert [first.split()[2:4], second.split()[2:4]] == [["infeasible", "infeasible"], ["infeasible", "failed"]]
    assert f"KeyError: 'licence' ({tmp_path / 'mine.py'}:11, in solve)" in failure
    assert "1 of 2" in rest and rest.endswith("unknown: interrupted\n") and process.returncode == 3
    assert len(ElementTree.parse(tmp_path / "c.svg").findall(".//*[@class='solved']")) == 1


@pytest.mark.slow
def test_a_corpus_has_the_programs_that_are_compared(ask, tmp_path):
    _, compared = ask("compare", *WINDOW, "--solvers", "z3", "--programs", 4)
    status, written = ask("export", "smt2", *WINDOW, "--programs", 4, "-o", tmp_path / "new" / "corpus")
    assert (status, written["trivial"]) == (0, 2)
    files = {file.name: file.read_text() for file in (tmp_path / "new" / "corpus").iterdir()}
    assert files.keys() == {f"{row['index']}.smt2" for row in compared["programs"]}
    assert [row["exact"] for row in compared["programs"]] == ["infeasible"] * 2 + ["feasible"] * 2
    for row in compared["programs"]:
        ask("export", "smt2", *WINDOW, "--index", row["index"], "-o", tmp_path / "one")
        assert (tmp_path / "one").read_text() == files[f"{row['index']}.smt2"]


@pytest.mark.parametrize(
    ("arguments", "status", "reason"),
    [
        (["-f", 'P>=0.9 [ X "shelf" ]'], 0, "(skipped: 14 trivial); the problem has no more"),
        (["-f", 'P>=0.9 [ X "shelf" ]', "--patience", "1e-9"], 3, "brought no further one"),
        (["-f", 'P>0 [ F "shelf" ]'], 0, "no constraint"),
        (["-f", 'P>=0.9 [ F "shelf" ]', "--deterministic"], 0, "no probability is free"),
    ],
)
def test_a_comparison_without_programs_says_why(ask, arguments, status, reason):
    code, result = ask("compare", *WINDOW[:3], *arguments)
    assert (code, result["programs"]) == (status, []) and reason in result["reason"]


def test_unaided_only_the_named_solver_decides(ask):
    formula = 'P>=0.6 [ F "a" ] & P>=0.6 [ F "b" ]'
    _, result = ask("solve", EXAMPLES / "fork.lp", "-f", formula, "--unaided", "--solver", "scip", "--stats")
    counts = result["stats"]["counts"]
    assert (result["verdict"], result["proof"]) == ("unsat", "numerical")
    assert {name: counts[name] for name in counts if "programs" in name} == {"programs by scip": counts["answer sets"]}


@pytest.mark.parametrize(("extra", "expected"), [("", "sat"), (":- prescribed(0,1).", "unknown")])
def test_an_own_encoding_is_used_but_not_trusted_to_refute(ask, tmp_path, extra, expected):
    (tmp_path / "guess.lp").write_text((ROOT / "asp" / "guess.lp").read_text() + extra)
    _, result = ask("solve", PAPER, "-f", PEAK, "--encoding", tmp_path, "--clingo=--seed=3 --sign-def=rnd")
    assert result["verdict"] == expected
