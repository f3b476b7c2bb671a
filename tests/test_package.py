"""The shape of the package: its two names, and the imports among its files and folders."""

import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter

import pctlsynth
from support import ROOT

import pyglue


def test_both_names_offer_the_same():
    assert pctlsynth.__all__ == pyglue.__all__ == dir(pctlsynth)
    assert all(getattr(pctlsynth, name) is getattr(pyglue, name) for name in pyglue.__all__)
    assert not hasattr(pctlsynth, "nonesuch")


def test_the_command_runs_as_a_module():
    done = subprocess.run([sys.executable, "-m", "pctlsynth", "solve"], capture_output=True, text=True, timeout=300)
    assert done.returncode == 2 and done.stderr.startswith("usage: pctlsynth solve")


def imported_names(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


FILES = {".".join(file.relative_to(ROOT).with_suffix("").parts): file for file in ROOT.glob("pyglue/**/*.py")}


def imports_among(groups):
    """For each group of modules the others that it imports, also inside functions and under TYPE_CHECKING."""
    uses = defaultdict(set)
    for module, file in FILES.items():
        for name in imported_names(file):
            used = groups.get(name) or groups.get(name.rpartition(".")[0])
            uses[groups[module]] |= {used} - {None, groups[module]}
    return uses


def test_no_files_import_each_other_in_a_circle():
    uses = imports_among({module: module for module in FILES})
    assert "pyglue.views.pages" in uses["pyglue.api"]  # That import stands inside a function.
    TopologicalSorter(uses).prepare()


def test_no_folders_import_each_other_in_a_circle():
    """import-linter holds the layers, but cannot set a folder's own files against its subfolder."""
    # The files at the top belong to different layers, so each counts as a folder.
    uses = imports_among({module: module if module.count(".") == 1 else module.rpartition(".")[0] for module in FILES})
    assert "pyglue.core" in uses["pyglue.checker"]
    TopologicalSorter(uses).prepare()
