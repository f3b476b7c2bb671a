"""What the manual and the comments name exists, and the manual names all that users can call."""

import ast
import io
import json
import re
import tokenize

import pctlsynth
import pytest
from manual import FILES, PAGES, Page
from support import ROOT

from pyglue.cli.arguments import build_parser

NAME = re.compile(
    r"(?<![\w./*~{}$-])((?:[\w.-]+/)*[a-z_][\w-]*\.(?:md|py|lp|nm|pctl|ipynb|jsonl|lark|toml))\b(#[\w-]+)?"
)
FOLDER = re.compile(r"(?:[\w.]+/)+|(?:\.ci|asp|docs|examples|pyglue|tests)/[\w/]+")
PATHS = [f"/{file.relative_to(ROOT).as_posix()}" for file in FILES]
BENCHMARK_MODELS = re.findall(r'"file": "(.*?)"', (ROOT / "tests" / "benchmarks" / "suite.jsonl").read_text())
"""Most are third parties', and not in the repository."""


def missing(text, made=""):
    """A name may leave out the folders before it. `made` has those of files that the reader makes."""
    for name, anchor in NAME.findall(text):
        fitting = [ROOT / path[1:] for path in PATHS if path.endswith(f"/{name}")]
        if anchor:
            fitting = [file for file in fitting if file in PAGES and anchor[1:] in PAGES[file].anchors]
        if not fitting and ("/" in name or name not in made):
            yield name + anchor


def broken_links(page):
    for link in page.links:
        name, _, anchor = link.partition("#")
        target = (page.path.parent / name).resolve() if name else page.path
        if "://" not in link and (not target.exists() or (anchor and anchor not in PAGES[target].anchors)):
            yield link


def comments(file):
    text = file.read_text(encoding="utf-8")
    if file.suffix != ".py":
        return "\n".join(re.findall(r"(?:%|#|//) .*", text))
    remarks = [
        one.string for one in tokenize.generate_tokens(io.StringIO(text).readline) if one.type == tokenize.COMMENT
    ]
    statements = [node.value for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Expr)]
    return "\n".join(remarks + [str(node.value) for node in statements if isinstance(node, ast.Constant)])


def test_a_missing_file_or_anchor_is_noticed():
    text = "docs/index.md#guides, docs/index.md#none, search/loop.py, search/none.py, mine.lp and yours.lp"
    assert list(missing(text, made="mine.lp")) == ["docs/index.md#none", "search/none.py", "yours.lp"]


@pytest.mark.parametrize("page", PAGES.values(), ids=str)
def test_links_and_files_of_a_page(page):
    made = " ".join([*BENCHMARK_MODELS, *(f"{block.title} {block.text}" for block in page.blocks)])
    folders = [code for code in page.code if FOLDER.fullmatch(code)]
    assert list(broken_links(page)) == []
    assert list(missing(" ".join(page.code), made)) == []
    assert [folder for folder in folders if not any(f"/{folder}" in path for path in PATHS)] == []


def test_links_of_the_notebooks():
    for path in (file for file in FILES if file.suffix == ".ipynb"):
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        page = Page(path, "\n\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown"))
        assert page.links and list(broken_links(page)) == []


@pytest.mark.slow
def test_files_that_comments_name():
    sources = [file for file in FILES if file.suffix in (".py", ".lp", ".lark", ".nm", ".pctl", ".toml", "")]
    assert {str(file): names for file in sources if (names := list(missing(comments(file))))} == {}


def test_the_index_has_every_page():
    index = PAGES[ROOT / "docs" / "index.md"]
    assert {(index.path.parent / link).resolve() for link in index.links} >= set(PAGES) - {index.path}


def test_the_manual_and_the_commands_have_the_same_options():
    parser = build_parser()
    parsers = [parser, *parser._subparsers._group_actions[0].choices.values()]
    options = {name for one in parsers for name in one._option_string_actions} - {"-h"}

    def named(page):
        return set(re.findall(r"(?:^| )(--?[a-z][a-z-]*)", re.sub("'.*'", "", "\n".join(page.code)), re.MULTILINE))

    assert named(PAGES[ROOT / "docs" / "reference" / "commands.md"]) - {"-m"} == options
    for page in PAGES.values():
        unknown = {name for name in named(page) - options if name.startswith("--")}
        assert unknown == set() or page.path.name == "benchmarks.md", page


def test_the_reference_has_every_public_name():
    code = " ".join(PAGES[ROOT / "docs" / "reference" / "python.md"].code)
    assert set(pctlsynth.__all__) <= set(re.findall(r"\w+", code))
