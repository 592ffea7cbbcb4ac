"""What the site adds to the plain Markdown pages: a menu, links to the reference, and a check."""

import re
from itertools import groupby
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

COMMANDS_PAGE, PYTHON_PAGE = "docs/sphinx/commands", "docs/sphinx/python"
# Each generated page follows, in the menu, the page that introduces it.
GENERATED_AFTER = {"reference/command-line.md": COMMANDS_PAGE, "reference/api.md": PYTHON_PAGE}
# An address on another host that a browser would fetch unasked. A link that the reader may follow is none.
REMOTE_RESOURCE = re.compile(
    r"""(?:\bsrc=|<link\b[^>]*\bhref=|\burl\(|@import\s+)["']?((?:https?:)?//[^\s"')>]+)"""
)


def add_menu(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the menu from the home page: each section gives a caption, and its table's rows the entries."""
    if page == "cluster/README":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n\n*/README\n```\n"
    if page != app.config.root_doc:
        return
    for section in source[0].split("\n## ")[1:]:
        entries = []
        for title, target in re.findall(r"^\| \[(.+?)\]\((.+?\.md)\)", section, re.MULTILINE):
            entries.append(f"{title} <{target}>")
            if target in GENERATED_AFTER:
                entries.append(f"/{GENERATED_AFTER[target]}")
        if entries:
            options = [":hidden:", f":caption: {section.splitlines()[0]}"]
            source[0] += "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def link_to_reference(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Link code such as ``rd.detect(...)`` and ``robustdask update RUN`` to its generated entry."""
    python_objects = app.env.domains["py"].objects
    sections = app.env.get_doctree(COMMANDS_PAGE).findall(nodes.section)
    commands = {anchor for section in sections for anchor in section["ids"]}
    for code in list(tree.findall(nodes.literal)):
        if isinstance(code.parent, nodes.reference | nodes.title):
            continue
        name = re.match(r"(?:rd|robustdask)\.([\w.]+)", code.astext())
        command = re.match(r"robustdask ([a-z-]+)", code.astext())
        if name and (entry := python_objects.get(f"robustdask.{name[1]}")):
            target = entry.docname, entry.node_id
        elif command and f"robustdask-{command[1]}" in commands:
            target = COMMANDS_PAGE, f"robustdask-{command[1]}"
        else:
            continue
        code.replace_self(make_refnode(app.builder, page, *target, code.deepcopy()))


def keep_preformatted(app: Sphinx, context: object, lines: list[str]) -> None:
    """Show the examples and tables in a command's help as code. sphinx-click marks their lines with a bar."""
    converted = []
    for is_preformatted, group in groupby(lines, lambda line: line.startswith("| ")):
        if is_preformatted:
            converted += [".. code-block:: text", "", *(f"   {line[2:]}" for line in group), ""]
        else:
            converted += group
    lines[:] = converted


def hide_private_constructor(app: Sphinx, kind: str, name: str, *_: object) -> tuple[str, None] | None:
    """Results come from functions. ``Screening`` is the one class whose constructor users call."""
    return ("", None) if kind == "class" and name != "robustdask.Screening" else None


def check_offline(app: Sphinx, error: Exception | None) -> None:
    """Warn, and so fail a strict build, if the site would fetch anything from another host."""
    for file in Path(app.outdir).rglob("*"):
        if file.suffix in (".html", ".css"):
            for address in REMOTE_RESOURCE.findall(file.read_text("utf-8")):
                logging.getLogger(__name__).warning("%s loads %s, so it needs a network", file, address)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_menu)
    app.connect("doctree-resolved", link_to_reference)
    app.connect("sphinx-click-process-description", keep_preformatted)
    app.connect("sphinx-click-process-epilog", keep_preformatted)
    app.connect("autodoc-process-signature", hide_private_constructor)
    app.connect("build-finished", check_offline)
    return {"parallel_read_safe": True}
