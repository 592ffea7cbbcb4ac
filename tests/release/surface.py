"""The public surface as lines of text, one fact on each, so that a lost line is a broken promise.

To record it again: python -m tests.release.surface
"""

import dataclasses
import inspect
import json
import tempfile
from contextlib import chdir
from pathlib import Path

import click
import pandas as pd
from click.testing import CliRunner

import robustdask as rd
from robustdask.cli import main
from robustdask.methods.detectors import METHODS, make_detector
from robustdask.readers.options import ReadOptions
from robustdask.store.appending import Appended
from robustdask.store.schema import ALERTS, EVENT_TYPES, EVENTS, Status
from robustdask.views.accessor import RobustAccessor
from robustdask.views.explorer.app import Explorer

RECORD = Path(__file__).with_name("surface.txt")
_HEADING = """\
# What users may rely on. No line may change or go; lines may be added.
# Written by: python -m tests.release.surface
"""
# Users get these from other names, and cannot import them.
_REACHED = {"Explorer": Explorer, "Update.appended": Appended, ".robust": RobustAccessor}
# In order. "demo" is left out for its time: tests/views checks that its result is that of "detect".
_SESSION = (
    "simulate bank --series 24 --days 200 --model paper",
    "detect bank --out run --until 2021-10-16 --top 3",
    "update run",
    "alerts run",
    "snooze run A0000001 --until 2021-12-01 --by analyst",
    "undo run",
    "refit run",
    "events run",
    "cluster-series run --k 2 --max-k 2 --restarts 1",
    "report run report.html --top 0",
    "case-file run {series} case.html --day {day}",
    "info bank",
    "info run",
    "agreement run ./run",
    "compare-sample bank --sample 10",
    "monte-carlo study --replications 1 --methods ar --series 5 --days 120",
    "ingest table.csv other",
)


def members(kind):
    """A class's own public attributes by name. A field of a dataclass has None."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = dict(vars(kind)) | {field.name: None for field in fields}
    return {name: found[name] for name in sorted(found) if not name.startswith("_")}


def public_objects():
    """Every public function, class and member, by the name that users know."""
    found = {f"rd.{name}": getattr(rd, name) for name in rd.__all__}
    found |= {f"rd.plot.{name}": getattr(rd.plot, name) for name in rd.plot.__all__}
    for name, kind in (found | _REACHED).items():
        if inspect.isclass(kind):
            found |= {f"{name}.{member}": one for member, one in members(kind).items()}
    return dict(sorted(found.items(), key=lambda item: item[0].lower()))


def commands():
    """Every command by name."""
    context = click.Context(main)
    return {name: main.get_command(context, name) for name in main.list_commands(context)}


def flags(command):
    """Every spelling of a command's options."""
    options = [one for one in command.params if isinstance(one, click.Option)]
    return [flag for one in options for flag in (*one.opts, *one.secondary_opts)]


def method_options(method):
    """A detector's own options, with their defaults."""
    return {field.name: field.default for field in dataclasses.fields(make_detector(method, {}))}


def _python():
    for name, thing in public_objects().items():
        yield name
        if inspect.isclass(thing) and issubclass(thing, Exception):
            yield from (f"{name}: is a {base.__name__}" for base in thing.__mro__[1:-3])
        elif inspect.isfunction(thing) or thing is rd.Screening:  # the one class that users construct
            yield from (f"{name}: {fact}" for fact in _arguments(thing))


def _arguments(function):
    given = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for number, one in enumerate(given, 1):
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            yield "*arguments" if one.kind == one.VAR_POSITIONAL else "**options"
            continue
        yield f"{one.name} is required" if one.default is one.empty else f"{one.name} = {one.default!r}"
        if one.kind != one.KEYWORD_ONLY:
            yield f"{one.name} is argument {number}"


def _options_and_columns():
    for method in METHODS:
        yield from (f"method {method}: {name} = {value!r}" for name, value in method_options(method).items())
        columns = {**EVENTS, **make_detector(method, {}).event_columns}
        for number, (name, column) in enumerate(columns.items(), 1):
            yield f"method {method}: event column {number} is {name}, {column.dtype}"
    yield from (f"reading: {field.name} = {field.default!r}" for field in dataclasses.fields(ReadOptions))
    yield from (f"alert column: {name}, {column.dtype}" for name, column in ALERTS.items())
    yield from (f"event type: {kind}" for kind in EVENT_TYPES)
    yield from (f"status: {one.value} is {one.name.lower()}" for one in Status)


def _command_line():
    for name, command in {"": main, **commands()}.items():
        owner = f"robustdask {name}".strip()
        yield owner
        arguments = [one for one in command.params if isinstance(one, click.Argument)]
        for number, one in enumerate(arguments, 1):
            yield f"{owner}: argument {number}{' repeats and' * (one.nargs < 0)} {_default(one)}"
        for one in command.params:
            if isinstance(one, click.Option):
                yield from (f"{owner}: {fact}" for fact in _option(one))


def _option(option):
    kind = option.type.name.removesuffix(" range").replace("path", "text")
    takes = "switch" if option.is_flag else kind + ", repeats" * option.multiple
    yield from (f"{flag} ({takes}) {_default(option)}" for flag in option.opts)
    yield from (f"{flag} is the opposite of {option.opts[0]}" for flag in option.secondary_opts)
    yield from (f"{option.opts[0]} accepts {choice!r}" for choice in getattr(option.type, "choices", ()))


def _default(parameter):
    if parameter.required:
        return "is required"
    # Releases of click differ in how they say that there is no default.
    default = parameter.default
    return f"= {default!r}" if type(default) in (str, int, float) or default is True else "is optional"


def _json_fields():
    table = pd.DataFrame({"account": "a", "date": ["2024-01-30", "2024-01-31"], "balance": [1, 2]})
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        table.to_csv("table.csv", index=False)
        for line in _SESSION:
            line = line.format(**rd.open_run("run").summary().highest[0]) if "{" in line else line
            result = CliRunner().invoke(main, [*line.split(), "--json"], catch_exceptions=False)
            assert result.exit_code == 0, result.output
            printed = json.loads(result.stdout)
            for field in (*printed, *(f"result.{key}" for key in printed.get("result", ()))):
                yield f"robustdask {line.split()[0]}: --json prints {field}"


def facts():
    """The surface as it is now."""
    return list(dict.fromkeys([*_python(), *_options_and_columns(), *_command_line(), *_json_fields()]))


def recorded():
    """The surface as it was promised."""
    return [line for line in RECORD.read_text(encoding="utf-8").splitlines() if not line.startswith("#")]


def differences(promised, present):
    """The changes that would break a user's program, and the additions that would not."""
    lost, new = set(promised) - set(present), set(present) - set(promised)
    demands = {line for line in new if line.endswith("is required") and line.split(":")[0] in promised}
    breaking = [f"- {line}" for line in sorted(lost)] + [f"+ {line}" for line in sorted(demands)]
    return breaking, [f"+ {line}" for line in sorted(new - demands)]


if __name__ == "__main__":
    promised, present = recorded(), facts()
    if not differences(promised, present)[0]:
        RECORD.write_text(_HEADING + "\n".join(present) + "\n", encoding="utf-8")
    for label, lines in zip(("Breaking", "Added"), differences(promised, present), strict=True):
        print(f"{label}: {len(lines)}", *lines, sep="\n")
