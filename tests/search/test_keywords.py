"""Python's callers are told of keywords, and the command's of flags."""

import ast
import re
from pathlib import Path

import pytest
from command import run
from support import EXAMPLES

import pyglue as ps
from pyglue.errors import with_keywords

FORK = EXAMPLES / "fork.lp"
FLAG = re.compile(r"(?<![\w'-])(--[a-z][\w-]*|-[a-z]\b)")


def test_each_flag_in_an_error_has_a_keyword():
    left = set()
    for file in Path(ps.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))) if file.parent.name != "cli" else ():
            parts = ast.walk(node) if isinstance(node, ast.Raise) else ()
            for text in (part.value for part in parts if isinstance(part, ast.Constant)):
                left.update(FLAG.findall(with_keywords(str(text))))
    assert left <= {"--prop", "--index"}  # Only the command reads property files and numbers answer sets.


@pytest.mark.parametrize("time_limit", [None, 100])
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"maximize": 'P=? [ F "a" ]', "select": "diverse", "n": 3}, "minimize= cannot be combined with select="),
        ({"maximize": 'P=? [ F "a" ]', "n": 3}, "n= does not apply; bound the query in formula="),
        ({"memory": "auto", "prune": False}, 'memory="auto" rests on .* prune=False'),
        ({"find_memory": 0}, "find_memory=K needs"),
        ({"workers": 0}, "workers= must be"),
        ({"formula": 'P>0 [ F<=k "a" ]'}, r"constants=dict\(k=...\)"),
    ],
)
def test_a_refusal(settings, words, time_limit):
    with pytest.raises(ps.InputError, match=words) as refusal:
        ps.solve(ps.load_model(FORK), **settings, time_limit=time_limit)
    assert not FLAG.search(str(refusal.value))


def test_a_reason_and_an_error_of_an_iterator():
    mdp, formula, limits = ps.load_model(FORK), 'P>0 [ F<=3 "a" ]', ps.Limits(steps=1)
    assert "limits=Limits(steps=...)" in ps.solve(mdp, formula, limits=limits).reason
    candidates = ps.answer_sets(mdp, formula, memory="auto")
    with pytest.raises(ps.InputError, match='memory="auto" tries'):
        next(candidates)


def test_names_and_formulas_stay():
    message = 'my--tree.lp, a/--tree, --tree.lp: no label " --tree " in x > -n & y < -j ]'
    assert with_keywords(message) == message


def test_the_command_names_flags_where_it_calls_a_public_function():
    assert "--max-states" in run("solve", FORK, "-f", "true", "--memory", "last:9", "--max-states", 4).stdout
