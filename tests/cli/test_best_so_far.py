"""A command that is cut short writes the best so far, and says which old files it has left."""

import json
import subprocess
import sys

import pytest
from command import run
from support import EXAMPLES

from pyglue.cli import command
from pyglue.cli.messages import NextProperty, Sealed
from pyglue.errors import LimitError
from pyglue.questions.explanation.findings import Account
from pyglue.questions.tradeoff import TradeoffPoint
from pyglue.runtime.child import unpickled
from pyglue.runtime.interrupts import Interrupts
from pyglue.search.results import Found, Improved

FORK = EXAMPLES / "fork.lp"
A, B, SOME = 'P=? [ F "a" ]', 'P=? [ F "b" ]', 'P>0 [ F "a" ]'


@pytest.fixture(params=[LimitError("the limit was reached"), KeyboardInterrupt()], ids=["limit", "interrupt"])
def cut_short(request, monkeypatch, capsys, tmp_path):
    """Runs a command until it has noted an event of some kind. Gives its JSON, and the file of its last option."""
    supervised = command.supervised
    monkeypatch.setattr(command.gc, "freeze", lambda: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def until(kind, *arguments):
        def cutting(work, seconds, report=None):
            fallback = None
            for message in (messages := supervised(work, seconds, report)):
                yield message
                if isinstance(message, Sealed) and not fallback:
                    fallback = unpickled(message.data, ())
                elif isinstance(message, Sealed) and isinstance(unpickled(message.data, fallback.shared).event, kind):
                    messages.close()
                    raise request.param

        monkeypatch.setattr(command, "supervised", cutting)
        (path := tmp_path / "output").write_text("OLD")
        assert command.execute([*map(str, arguments), str(path), "--json"], Interrupts()) == 3
        printed = capsys.readouterr()
        assert printed.err == ""
        return json.loads(printed.out), path.read_text()

    return until


@pytest.mark.parametrize(
    ("kind", "arguments", "part"),
    [
        (Found, ["solve", FORK, "-f", SOME, "-n", 0], 'id="policies"'),
        (Improved, ["solve", FORK, "--maximize", A], 'id="policies"'),
        (Account, ["explain", FORK, "-f", SOME], "Values under the policy"),
        (TradeoffPoint, ["tradeoff", FORK, "--maximize", A, "--maximize", B], 'id="chart"'),
    ],
)
def test_the_page(cut_short, kind, arguments, part):
    result, page = cut_short(kind, *arguments, "--html")
    assert f"unknown: {result['reason']}" in page
    assert part in page


def test_the_tree_of_an_optimisation(cut_short):
    result, page = cut_short(Improved, "solve", FORK, "--maximize", A, "--tree", "--html")
    assert result["tree"]["text"] in page


def test_an_export(cut_short):
    result, table = cut_short(Improved, "export", "csv", FORK, "--maximize", A, "-o")
    assert table.startswith("state,action")
    assert "holds the best policy so far" in result["reason"]


def test_the_process_that_prints_keeps_the_best_so_far_without_importing_numpy(tmp_path):
    script = "import sys; from pyglue.cli.main import main; print(main(sys.argv[1:]), 'numpy' in sys.modules)"
    words = ["solve", FORK, "-f", SOME, "--html", tmp_path / "page.html"]
    assert subprocess.check_output([sys.executable, "-c", script, *words], text=True).endswith("0 False\n")


def test_a_limit_before_the_search_replaces_the_page_and_names_the_old_policy(tmp_path):
    for path in (page := tmp_path / "page.html", policy := tmp_path / "policy.json"):
        path.write_text("OLD")
    done = run("solve", FORK, "-f", SOME, "--max-states", 1, "--html", page, "-o", policy)
    assert "unknown: " in page.read_text() and "--max-states" in page.read_text()
    assert (policy.read_text(), done.returncode) == ("OLD", 3)
    assert f"{policy} is not written" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("words", [["solve"], ["explain"], ["export", "tree"]])
def test_a_refutation_names_the_old_file(tmp_path, words):
    (path := tmp_path / "old").write_text("OLD")
    done = run(*words, FORK, "-f", 'P>1/2 [ F "a" ] & P>1/2 [ F "b" ]', "-o", path)
    assert (path.read_text(), done.returncode) == ("OLD", 20)
    assert f"{path} is not written" in done.stderr


def test_a_property_does_not_inherit_the_best_so_far_of_the_one_before(monkeypatch, capsys, tmp_path):
    supervised = command.supervised

    def cutting(work, seconds, report=None):
        begun = 0
        for message in (messages := supervised(work, seconds, report)):
            yield message
            begun += isinstance(message, NextProperty)
            if begun == 2 and isinstance(message, Sealed):
                messages.close()
                raise LimitError("the limit was reached")

    monkeypatch.setattr(command.gc, "freeze", lambda: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(command, "supervised", cutting)
    (properties := tmp_path / "two.props").write_text('Pmax=? [ F "a" ];\nPmax=? [ F "b" ];\n')
    assert command.execute(["solve", str(FORK), "--props", str(properties), "--tree", "--json"], Interrupts()) == 3
    first, second = json.loads(capsys.readouterr().out)["properties"]
    assert first["tree"] and not second.get("tree")
