"""What a page links to or names exists, also in sentences and in the blocks that are not run."""

import re
import tomllib
from functools import cache
from urllib.parse import unquote, urlsplit

import click
import pytest

import robustdask as rd
from robustdask.cli import main
from tests.manual.pages import CONTRIBUTING, MANUAL, ROOT, anchors, blocks, every_page, links, spans

FLAG = r"(?<![\w-])--[a-z][a-z-]*"
REST = r"([^\n|;&#]*)"  # of a command


def flags_of(command):
    parameters = command.get_params(click.Context(command))
    return {flag for one in parameters for flag in (*one.opts, *one.secondary_opts)}


@cache
def commands():
    context = click.Context(main)
    return {name: flags_of(main.get_command(context, name)) for name in main.list_commands(context)}


def flags_in(*files):
    return {flag for file in files for flag in re.findall(FLAG, file.read_text("utf-8"))}


@cache
def all_flags():
    scripts = [file for folder in ("benchmarks", "cluster") for file in (ROOT / folder).rglob("*.py")]
    return flags_of(main).union(*commands().values(), flags_in(ROOT / "Makefile", *scripts))


def unknown_commands(code):
    """Commands and flags of robustdask and the benchmarks, targets of make, and extras."""
    # The SLURM recipe takes robustdask's arguments after "--".
    for name, rest in re.findall(
        rf"(?:(?:^|[#:|;&(]|bin/) *robustdask|run\.py .* --) +([a-z-]+){REST}", code, re.M
    ):
        if name not in commands() and name not in flags_of(main) | {"-h"}:
            yield f"robustdask {name}"
        elif name in commands():
            yield from (f"robustdask {name} {one}" for one in set(re.findall(FLAG, rest)) - commands()[name])
    for name, rest in re.findall(rf"-m benchmarks\.(\w+){REST}", code):
        file = ROOT / "benchmarks" / f"{name}.py"
        if not file.exists():
            yield f"benchmarks.{name}"
        else:
            yield from (f"benchmarks.{name} {one}" for one in set(re.findall(FLAG, rest)) - flags_in(file))
    for target in re.findall(r"^make ([\w-]+)", code, re.M):
        if f"\n{target}:" not in (ROOT / "Makefile").read_text():
            yield f"make {target}"
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    for names in re.findall(r"(?:\.|robustdask)\[([a-z,]+)\]", code):
        yield from (f"[{name}]" for name in names.split(",") if name not in extras)


def unknown_names(code):
    """Python names that are not public."""
    for name, member in re.findall(r"\brd\.([a-zA-Z]\w*)(?:\.(\w+))?", code):
        if name not in rd.__all__:
            yield f"rd.{name}"
        elif name == "plot" and member and member not in rd.plot.__all__:
            yield f"rd.plot.{member}"
    yield from re.findall(r"\b(?:from|import) (robustdask\.[\w.]+)", code)


def unknown(page):
    code = [block.code for block in blocks(page) if block.language in ("python", "sh")]
    found = set()
    for piece in [*code, *spans(page)]:
        piece = piece.replace("\\\n", " ")
        found.update(unknown_commands(piece), unknown_names(piece))
    for span in spans(page):
        if span.startswith("--") or span.split(" ")[0] in commands():
            found |= set(re.findall(FLAG, span)) - all_flags()
    return found


def broken_links(page):
    for link in links(page):
        address = urlsplit(link)
        if address.scheme:
            continue
        target = page.parent / unquote(address.path) if address.path else page
        anchor = unquote(address.fragment)
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


@every_page
def test_the_commands_flags_and_names_exist(page):
    # Only a contributor is told to import from inside the package.
    assert unknown(page) == ({"robustdask.methods.detectors.base"} if page == CONTRIBUTING else set())


@every_page
def test_the_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


def test_the_readme_links_to_every_page():
    linked = {(ROOT / link).resolve() for link in links(ROOT / "README.md")}
    assert [page.name for page in MANUAL if page.resolve() not in linked] == []


def test_the_files_that_contributors_are_sent_to_exist():
    paths = [
        span for span in spans(CONTRIBUTING) if re.match(r"(robustdask|tests|docs|cluster|\.github)/", span)
    ]
    assert paths and [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("`robustdask defect`", "robustdask defect"),
        ("```sh\nrobustdask report run \\\n  --method har\n```", "robustdask report --method"),
        ("`python run.py --jobs 2 -- detect --tip`", "robustdask detect --tip"),
        ("`--tip 3`", "--tip"),
        ("`python -m benchmarks.sped`", "benchmarks.sped"),
        ("`python -m benchmarks.soak --kils 5`", "benchmarks.soak --kils"),
        ("`make dmo`", "make dmo"),
        ("`pip install '.[nhar,clutter]'`", "[clutter]"),
        ("`rd.defect(balances)`", "rd.defect"),
        ("`rd.plot.pie`", "rd.plot.pie"),
        ("`from robustdask.store import runs`", "robustdask.store"),
    ],
)
def test_a_wrong_name_is_found(tmp_path, text, name):
    (tmp_path / "page.md").write_text(text)
    assert unknown(tmp_path / "page.md") == {name}


def test_a_wrong_link_is_found(tmp_path):
    text = "# 5. The `run`\n# 5. The run\n[a](#5-the-run) [b](page.md#5-the-run-1) [c](#run) ![d](gone.png)"
    (tmp_path / "page.md").write_text(text)
    assert list(broken_links(tmp_path / "page.md")) == ["#run", "gone.png"]
