"""A tiny problem takes as long as its imports, so a command leaves out those that it does not need."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
NEVER = {
    *("scipy", "pyomo", "z3", "highspy", "pyscipopt", "networkx", "jinja2", "distributed"),
    *(
        "pyglue.api",
        "pyglue.questions.explanation.findings",
        "pyglue.questions.tradeoff",
        "pyglue.questions.small_tree",
    ),
    *("pyglue.views.pages", "pyglue.views.explanation", "pyglue.readers.commands.jani", "pyglue.readers.memories"),
}
SEARCH = {"clingo", "pyglue.search.run", "pyglue.questions.synthesis"}


def imported(*arguments):
    """By the command and by its working process."""
    command = [sys.executable, "-m", "pyglue", *map(str, arguments)]
    run = subprocess.run(command, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-500:]
    return {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}


def test_solve_imports_only_what_it_needs():
    modules = imported("solve", EXAMPLES / "server.nm", "-c", "N=2", "-f", 'P>=0.9 [ F "outage" ]')
    assert modules >= SEARCH
    assert modules & NEVER == set()


@pytest.mark.parametrize("formula", ["P=? [ F x=1 ]", "P>=1 [ F x=1 ]"])
def test_check_of_a_chain_does_without_the_search(tmp_path, formula):
    (model := tmp_path / "coin.pm").write_text(
        "dtmc module coin x : [0..1]; [] true -> 0.5:(x'=0) + 0.5:(x'=1); endmodule"
    )
    modules = imported("check", model, "-f", formula)
    assert "pyglue.checker.checker" in modules
    assert modules & (NEVER | SEARCH) == set()


def test_check_of_an_optimum_does_without_the_search():
    modules = imported("check", EXAMPLES / "server.nm", "-c", "N=2", "-f", 'Pmax=? [ F "outage" ]')
    assert "pyglue.questions.optima" in modules
    assert modules & (NEVER | SEARCH) == set()


def test_help_does_without_numpy():
    modules = imported("--help")
    assert "argparse" in modules
    assert modules & {"numpy", "lark", "flint", *NEVER, *SEARCH} == set()
