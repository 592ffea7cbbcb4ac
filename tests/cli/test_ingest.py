import inspect
import re
import subprocess
import sys

import pytest
from click.testing import CliRunner

import robustdask as rd
from robustdask.cli import main
from robustdask.readers.options import ReadOptions, flag


@pytest.fixture
def ingest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("Konto;Datum;Saldo\n007;03/04/2023;1,5\n007;05/04/2023;2\nSumme;;3,5\n")
    return lambda *arguments: CliRunner().invoke(main, ["ingest", *arguments], catch_exceptions=False)


def test_it_prints_what_it_understood_and_writes_the_store(ingest):
    result = ingest("a.csv", "bank.zarr", "--date-format", "dmy")
    said = [
        "long",
        'account "Konto"',
        "day/month/year",
        "2023-04-03 to 2023-04-05",
        "2 used",
        "a.csv, line 4",
    ]
    assert [part for part in said if part not in result.stdout] == []
    assert rd.open_balances("bank.zarr")["balance"].values.tolist() == [[1.5, 1.5, 2]]
    assert "--overwrite" in ingest("a.csv", "bank.zarr", "--date-format", "dmy").stderr
    assert ingest("a.csv", "bank.zarr", "--date-format", "dmy", "--overwrite", "--no-id").exit_code == 0
    assert rd.open_balances("bank.zarr")["series"].values.tolist() == ["a"]


@pytest.mark.parametrize("store", [[], ["bank.zarr"]])
def test_a_dry_run_writes_nothing(ingest, tmp_path, store):
    result = ingest("a.csv", *store, "--dry-run", "--date-format", "dmy")
    assert result.exit_code == 0 and "2 used" in result.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.csv", "bank.zarr"], "--date-format dmy"),
        (["a.csv"], "Give the store"),
        (["a.csv", "b.csv"], "Give the store"),
        (["a.csv", "b.csv.xz"], "Give the store"),
        (["b.csv", "bank.zarr"], "b.csv does not exist"),
        (["a.csv", "bank.zarr", "--value", "x"], 'no column "x"'),
        (["a.csv", "bank.zarr", "--credit", "x"], "together"),
        (["a.csv", "bank.zarr", "--encoding", "zip"], "not a known text encoding"),
    ],
)
def test_a_mistake_gets_a_short_message_and_no_store(ingest, tmp_path, arguments, message):
    result = ingest(*arguments)
    assert result.exit_code != 0 and message in result.stderr
    assert not (tmp_path / "bank.zarr").exists()


def test_flags_and_python_arguments_mirror_each_other(ingest):
    parameters = inspect.signature(rd.ingest).parameters.values()
    keywords = {one.name: one.default for one in parameters if one.kind is one.KEYWORD_ONLY}
    flags = set(re.findall(r"^  (--[a-z-]+)", ingest("--help").stdout, re.MULTILINE))
    assert flags - {"--no-id", "--quiet", "--json", "--help"} == set(map(flag, keywords))
    assert vars(ReadOptions()).items() <= keywords.items()
    entries = re.findall(r"^ *([a-z_, ]+?)(?: : .*)?$", rd.ingest.__doc__, re.MULTILINE)
    assert set(keywords) <= {name for entry in entries for name in entry.split(", ")}


@pytest.mark.slow
def test_the_flags_load_no_heavy_library():
    # The package itself imports xarray, to register its accessor. The flags may add nothing to that.
    code = (
        "import sys, robustdask, click; before = set(sys.modules); import robustdask.cli.ingest; "
        "added = {name.split('.')[0] for name in set(sys.modules) - before} | {'numba'} & before; "
        "print(added - {'robustdask', *sys.stdlib_module_names})"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
