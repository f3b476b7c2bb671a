"""The project's files, and its Markdown pages taken apart."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from markdown_it import MarkdownIt
from support import ROOT

_FOLDERS = (".ci", "asp", "docs", "examples", "pyglue", "tests")
_INSIDE = sorted(file for folder in _FOLDERS for file in (ROOT / folder).rglob("*") if file.suffix != ".pyc")
FILES = [ROOT / "README.md", ROOT / "pyproject.toml", *filter(Path.is_file, _INSIDE)]


@dataclass(frozen=True)
class Block:
    line: int
    language: str
    title: str | None
    slow: bool
    text: str


@dataclass(frozen=True)
class Page:
    path: Path
    text: str

    def __str__(self):
        return self.path.relative_to(ROOT).as_posix()

    @cached_property
    def tokens(self):
        return MarkdownIt().enable("table").parse(self.text)

    @property
    def blocks(self):
        """An indented block has no language."""
        found = [token for token in self.tokens if token.type in ("fence", "code_block")]
        heads = [re.fullmatch(r'(\w*)(?: title="(.+)")?( slow)?', token.info).groups() for token in found]
        return [
            Block(token.map[0] + 1, language, title, bool(slow), token.content)
            for token, (language, title, slow) in zip(found, heads, strict=True)
        ]

    @property
    def links(self):
        return [one.attrs.get("href") or one.attrs["src"] for one in self._inline if one.type in ("link_open", "image")]

    @property
    def code(self):
        return [one.content for one in self._inline if one.type == "code_inline"]

    @property
    def anchors(self):
        headings = [self.tokens[at + 1].content for at, one in enumerate(self.tokens) if one.type == "heading_open"]
        return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}

    @property
    def _inline(self):
        return [child for token in self.tokens for child in token.children or ()]


PAGES = {file: Page(file, file.read_text(encoding="utf-8")) for file in FILES if file.suffix == ".md"}
