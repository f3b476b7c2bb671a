"""The stages that `export`, `compare`, `--encoding` and `--clingo` lay open."""

import json
import subprocess
import sys

import pytest
import z3
from support import EXAMPLES, ROOT, run, run_json

import pyglue

PAPER = EXAMPLES / "paper.lp"
PEAK = 'P>=1/8 [ (X !"a") & (X X "a") ]'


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


def test_solvers_are_compared_with_the_exact_answer():
    _, result = run_json("compare", PAPER, "-f", PEAK.replace("1/8", "1/5"), "--solvers", "scip,highs,z3")
    (program,) = result["programs"]
    assert program["exact"] == "infeasible"
    assert [(one["verdict"], one["disagrees"]) for one in program["runs"]] == [
        ("infeasible", False),
        ("gave up", False),
        ("infeasible", False),
    ]


@pytest.mark.parametrize(("extra", "expected"), [("", "sat"), (":- prescribed(0,1).", "unknown")])
def test_an_own_encoding_is_used_but_not_trusted_to_refute(tmp_path, extra, expected):
    (tmp_path / "guess.lp").write_text((ROOT / "asp" / "guess.lp").read_text() + extra)
    _, result = run_json("solve", PAPER, "-f", PEAK, "--encoding", tmp_path, "--clingo=--seed=3 --sign-def=rnd")
    assert result["verdict"] == expected
