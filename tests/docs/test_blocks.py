"""Every command and Python block of the manual runs, and prints what the manual shows.

A page's blocks run in order, in a folder of their own. A block with a `title` is saved under that name. A `text`
block is the output of the block before it, with `...` for what is left out; its seconds are not compared. A block
marked `slow` runs only with the slow tests, so the other blocks must not need what it writes.
"""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
from command import run
from manual import PAGES
from nbclient import NotebookClient
from support import EXAMPLES, ROOT

RUN = ("sh", "python")
SHOWN_ONLY = ("text", "json", "prism", "prolog", "toml", "diagram")
SET_UP = re.compile(r"(python3 -m venv \S+|(\S*pip install|(\w+=\S+ )*\S*pytest) [^&\n]*)( ?&& )?")
"""The steps that bring these tests about, so that `.ci/run` takes them."""


def assert_shows(shown, printed, place):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    if not doctest.OutputChecker().check_output(re.sub(r"\s*(\.\.\.|\d\.\d+ s\b)\s*", "...", shown), printed, flags):
        pytest.fail(f"{place} shows\n{shown}but got\n{printed}", pytrace=False)


def run_line(line):
    line = line if shutil.which("couenne") else line.replace("--solver couenne", "--solver scip")
    if line.startswith("pctlsynth ") and not re.search("[|&;<>()$*`]", re.sub("'[^']*'", "", line)):
        return run(*shlex.split(line)[1:])
    return subprocess.run(["bash", "-ec", line], capture_output=True, text=True, timeout=300)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    (tmp_path / "asp").symlink_to(ROOT / "asp")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


def runs_of_pages():
    for page in PAGES.values():
        if page.blocks:
            yield pytest.param(page, False, id=str(page))
        if any(block.slow for block in page.blocks):
            yield pytest.param(page, True, id=f"{page}-whole", marks=pytest.mark.slow)


@pytest.mark.parametrize(("page", "whole"), list(runs_of_pages()))
def test_page(page, whole, clone, capsys):
    names, blocks = {"__name__": "__main__"}, page.blocks
    for block, following in zip(blocks, [*blocks[1:], None], strict=True):
        place = f"{page}:{block.line}"
        shown = following.text if following and following.language == "text" else None
        assert block.language in RUN + SHOWN_ONLY, f"{place} would not be run"
        if block.slow and not whole:
            continue
        if block.title:
            Path(block.title).parent.mkdir(exist_ok=True)
            Path(block.title).write_text(block.text, encoding="utf-8")
        elif block.language == "python":
            exec(compile("\n" * block.line + block.text, page.path, "exec"), names)
            assert_shows(shown or "...", capsys.readouterr().out, place)
        elif block.language == "sh":
            runs = list(map(run_line, SET_UP.sub("", block.text).replace("\\\n", "").splitlines()))
            for done in runs:
                # "No" is an answer too, if the page shows it.
                assert done.returncode in ((0, 20) if shown else (0,)), f"{place}\n{done.stdout}{done.stderr}"
                assert "warning" not in done.stderr, place
            assert_shows(shown or "...", "".join(done.stdout for done in runs), place)


def test_the_extras_that_the_manual_installs_exist():
    offered = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    lists = [names for page in PAGES.values() for names in re.findall(r"pip install [^&\n]*\.\[(.*?)\]", page.text)]
    assert lists and {name for names in lists for name in names.split(",")} <= set(offered)


def printed(cell):
    return "".join(output.text for output in cell.get("outputs", ()) if output.output_type == "stream")


def pictures(cell):
    return ["<svg" in output.data.get("text/html", "") for output in cell.get("outputs", ()) if "data" in output]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.name)
def test_notebook(path, clone):
    stored, fresh = (nbformat.read(path, as_version=4) for _ in range(2))
    NotebookClient(fresh, timeout=300, resources={"metadata": {"path": "examples"}}).execute()
    assert list(map(printed, fresh.cells)) == list(map(printed, stored.cells))
    assert list(map(pictures, fresh.cells)) == list(map(pictures, stored.cells))
    assert [True] in map(pictures, fresh.cells)
