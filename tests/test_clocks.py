"""No library is given a time limit, except for a solver that the user named. ruff bans Python's own clocks."""

import ast
import re
from pathlib import Path

import pytest

import pyglue

SOURCE = Path(pyglue.__file__).parent
TIME_OPTION = re.compile(r"(time_?limit|time_?out|limits/(soft)?time|--time-limit=|max_(cpu|wall)_time|TryFor)\b")
TACTICS_WITH_A_CLOCK = {"qfnra", "qfnia", "nra"}
ALLOWED = (
    "api.py",  # This and the next three pass on the `time_limit` that the user gave.
    "calls.py",
    "cli/",
    "core/arguments.py",
    "errors.py",  # It translates the names of options in messages.
    "programs/solvers/",  # A named solver has a time limit.
    "questions/parallel/cluster.py",  # These two supervise Dask's workers.
    "questions/parallel/dispatch.py",
    "runtime/",
)


def time_limits(code, *, uses_z3=False):
    """The keywords, attributes and strings in the code that name a library's time limit."""
    fields = {ast.keyword: "arg", ast.Attribute: "attr", ast.Constant: "value"}
    words = [str(getattr(node, fields[type(node)])) for node in ast.walk(ast.parse(code)) if type(node) in fields]
    return [word for word in words if TIME_OPTION.match(word) or (uses_z3 and word in TACTICS_WITH_A_CLOCK)]


@pytest.mark.parametrize(
    "code", ["new_highs(time_limit=20)", 'solver.set("timeout", 5)', "z3.TryFor(tactic, 5)", 'z3.Tactic("qfnra")']
)
def test_a_time_limit_is_noticed(code):
    assert time_limits(code, uses_z3=True)


def test_no_other_file_sets_a_time_limit():
    files = {path.relative_to(SOURCE).as_posix(): path.read_text("utf-8") for path in SOURCE.rglob("*.py")}
    found = {
        name: time_limits(code, uses_z3="import z3" in code)
        for name, code in files.items()
        if not name.startswith(ALLOWED)
    }
    assert {name: words for name, words in found.items() if words} == {}
