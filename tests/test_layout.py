"""Promises about the code's structure that the verdicts rest on."""

import ast

from support import ROOT


def test_the_checker_shares_no_code_with_the_tableau():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "pyglue" / "checker").glob("*.py")]
    modules = {node.module for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    own = {module for module in modules if module.startswith("pyglue.")}
    assert {module.split(".")[1] for module in own} == {"checker", "errors", "logic", "models"}
    assert not own & {"pyglue.logic.closure", "pyglue.logic.subsumption"}
