"""The pages of the manual, parsed: their code, links and headings."""

import re
import shutil
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
MANUAL = sorted(ROOT.glob("docs/**/*.md"))
CONTRIBUTING = ROOT / "CONTRIBUTING.md"
PAGES = [ROOT / "README.md", CONTRIBUTING, *MANUAL, *sorted(ROOT.glob("cluster/**/*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())

_NOT_RUN = re.compile(r"\s*<!-- not run: \S.* -->\s*")


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    line: int  # of the opening fence, from 1
    runs: bool


@cache
def _tokens(text):
    return MarkdownIt("commonmark").enable("table").parse(text)


def _inline(page):
    return [child for token in _tokens(page.read_text("utf-8")) for child in token.children or ()]


def blocks(page):
    """The blocks of code. Python and sh run, unless the line above gives a reason."""
    text = page.read_text("utf-8")
    above = ["", *text.split("\n")]
    return [
        Block(
            language=token.info,
            code=token.content,
            line=token.map[0] + 1,
            runs=token.info in ("python", "sh") and not _NOT_RUN.fullmatch(above[token.map[0]]),
        )
        for token in _tokens(text)
        if token.type in ("fence", "code_block")
    ]


def spans(page):
    """The code within sentences and tables."""
    return [token.content for token in _inline(page) if token.type == "code_inline"]


def links(page):
    """The targets of the links and images."""
    return [token.attrs[name] for token in _inline(page) for name in ("href", "src") if name in token.attrs]


def copy_linked_data(page):
    """Copy the CSV files that a page links to into the current folder, as its reader is told to."""
    for link in links(page):
        if link.endswith(".csv"):
            shutil.copy(page.parent / link, ".")


def anchors(page):
    """The anchors that GitHub gives to the headings."""
    tokens, found = _tokens(page.read_text("utf-8")), []
    for before, token in pairwise(tokens):
        if before.type == "heading_open":
            title = "".join(child.content for child in token.children)
            found.append(re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-"))
    return {f"{one}-{n}" if (n := found[:i].count(one)) else one for i, one in enumerate(found)}
