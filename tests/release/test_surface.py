"""The public surface is the recorded one, and all of it is consistent and documented."""

import ast
import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import robustdask as rd
from robustdask.methods.detectors import METHODS
from robustdask.readers.options import ReadOptions
from tests.release import surface

DOCS = Path(__file__).parents[2] / "docs" / "reference"
READING = {field.name for field in dataclasses.fields(ReadOptions)}
OF_METHODS = {name for method in METHODS for name in surface.method_options(method)}
OF_DISTANCES = {"raw", "eigen", "scale", "target", "subset_fraction"}
OF_SCREENING = set(inspect.signature(rd.Screening).parameters)


@pytest.mark.slow
def test_the_surface_is_the_recorded_one():
    breaking, added = surface.differences(surface.recorded(), surface.facts())
    report = []
    if breaking:
        report += ["BREAKING: programs that work today would fail or change. Undo these:", *breaking]
    if added:
        report += ["ADDED: these break nothing, but must be supported for good. To keep them, record them"]
        report += ["with: python -m tests.release.surface", *added]
    if report:
        pytest.fail("\n".join(report), pytrace=False)


@pytest.mark.parametrize(
    ("present", "breaking", "added"),
    [
        (["f", "f: a = 1", "f: b = 2"], [], ["+ f: b = 2"]),
        (["f", "f: a = 1", "g", "g: b is required"], [], ["+ g", "+ g: b is required"]),
        (["f", "f: a = 1", "f: b is required"], ["+ f: b is required"], []),
        (["f", "f: a = 2"], ["- f: a = 1"], ["+ f: a = 2"]),
    ],
)
def test_a_breaking_change_is_told_from_an_addition(present, breaking, added):
    assert surface.differences(["f", "f: a = 1"], present) == (breaking, added)


def test_every_public_function_has_an_example_and_all_else_is_described():
    objects, lacking = surface.public_objects(), []
    for name, thing in objects.items():
        owner, _, member = name.rpartition(".")
        if thing is None:
            described = member in inspect.getdoc(objects.get(owner) or rd.Update)
        elif inspect.isfunction(thing) and owner in ("rd", "rd.plot"):
            described = ">>>" in (thing.__doc__ or "")
        else:
            described = bool(thing.__doc__)
        lacking += [] if described else [name]
    assert not lacking


def test_public_docstrings_describe_every_parameter_the_result_and_the_errors():
    lacking = []
    for name, thing in surface.public_objects().items():
        if not inspect.isfunction(thing):
            continue
        text, signature = inspect.getdoc(thing), inspect.signature(thing)
        sections = dict(re.findall(r"^(\w+)\n-{3,}\n(.*?)(?=^\w+\n-{3,}\n|\Z)", text, flags=re.M | re.S))
        described = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", sections.get("Parameters", ""), re.M)))
        lacking += [f"{name}: {one}" for one in signature.parameters.keys() - {"self", *described}]
        needed = {"Returns"} if signature.return_annotation not in (None, "None") else set()
        if name.rpartition(".")[0] in ("rd", "rd.plot"):
            needed.add("Raises")
        lacking += [f"{name}: {section}" for section in needed - sections.keys()]
    assert not lacking


def test_type_checkers_see_the_lazy_names():
    stub = ast.parse(Path(rd.__file__).with_suffix(".pyi").read_text("utf-8"))
    block = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    imported = {alias.asname: node.module for node in block for alias in node.names}
    assert imported == {name: f"robustdask.{home}" for name, home in rd._HOMES.items()} | {
        "plot": "robustdask"
    }


def test_plot_is_a_module_that_shows_only_its_figures():
    import robustdask.plot
    from robustdask import plot

    assert plot is robustdask.plot is sys.modules["robustdask.plot"]
    assert [name for name in dir(plot) if not name.startswith("_")] == plot.__all__


@pytest.mark.slow
def test_importing_and_help_load_nothing_heavy():
    program = (
        "import sys, robustdask.cli as c; c.main(['--help'], standalone_mode=False); print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert not loaded & {"distributed", "jinja2", "matplotlib", "numba", "scipy", "sklearn", "torch", "zarr"}


def test_a_run_cannot_be_made_from_a_path_by_mistake():
    with pytest.raises(TypeError, match="open_run"):
        rd.Run("run.zarr")


# For each command: the functions that it calls, their other options, and its flags that name files to write.
@pytest.mark.parametrize(
    ("name", "functions", "options", "files"),
    [
        ("simulate", [rd.simulate], {"overwrite"}, {"events", "cases"}),
        ("ingest", [rd.ingest], READING, set()),
        ("detect", [rd.detect], OF_METHODS | OF_SCREENING | READING | {"option"}, {"events"}),
        ("events", [rd.Run.with_threshold, rd.Run.export], set(), {"events", "excluded"}),
        ("update", [rd.update, rd.Update.export], READING, {"events"}),
        ("alerts", [rd.alerts], {"overwrite"}, {"events"}),
        ("review", [rd.review], set(), set()),
        ("snooze", [rd.snooze], set(), set()),
        ("undo", [rd.undo], set(), set()),
        ("refit", [rd.refit], set(), set()),
        (
            "backtest",
            [rd.backtest],
            OF_METHODS - OF_DISTANCES | {"method", "option", "overwrite"},
            {"curve", "outcomes", "plot"},
        ),
        ("cluster-series", [rd.cluster_series], set(), {"watch_list"}),
        ("report", [rd.report], set(), set()),
        ("case-file", [rd.case_file], set(), set()),
        ("info", [rd.info], set(), set()),
        ("agreement", [rd.agreement], set(), set()),
        ("compare-sample", [rd.subset, rd.compare_sample], set(), set()),
        ("monte-carlo", [rd.monte_carlo], set(), set()),
    ],
)
def test_flags_mirror_the_arguments(name, functions, options, files):
    parameters = [one for function in functions for one in inspect.signature(function).parameters.values()]
    spelled = {flag[2:].replace("-", "_") for flag in surface.flags(surface.commands()[name])}
    given = {flag for flag in spelled if not flag.startswith("no_")} - {"from", "json", "quiet"} - files
    assert given - {"workers", "scheduler"} <= {one.name for one in parameters} | options
    assert {one.name for one in parameters if one.kind == one.KEYWORD_ONLY} | options <= given


def test_the_api_page_names_everything_public():
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", (DOCS / "api.md").read_text("utf-8")))))
    names = {name.rpartition(".")[2] for name in surface.public_objects()}
    missing = (names | OF_METHODS | set(METHODS)) - words
    assert not missing, f"Name these in backticks in docs/reference/api.md: {', '.join(sorted(missing))}"


def test_the_command_line_page_names_every_command_and_flag_and_no_other():
    page = (DOCS / "command-line.md").read_text("utf-8")
    sections = re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", page, flags=re.MULTILINE)
    rows = re.findall(r"^\| `robustdask ([a-z-]+)(.*)", page, flags=re.MULTILINE)
    named = {title: set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)) for title, text in sections + rows}
    shared = named["Shared flags"] | named["Reading flags"]
    for name, command in surface.commands().items():
        flags = set(surface.flags(command))
        where = f"{name} in docs/reference/command-line.md"
        missing, unknown = sorted(flags - shared - named[name]), sorted(named[name] - flags)
        assert not missing, f"Add {', '.join(missing)} to {where}"
        assert not unknown, f"Remove {', '.join(unknown)} from {where}"
    assert shared <= {flag for command in surface.commands().values() for flag in surface.flags(command)}
