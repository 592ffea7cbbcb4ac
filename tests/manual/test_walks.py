"""The two walks that a newcomer takes end as their pages say: a first alert, and a first detector."""

import sys
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

import robustdask as rd
from robustdask import cli
from robustdask.methods import catalog
from tests.manual import shell
from tests.manual.pages import CONTRIBUTING, ROOT, blocks, copy_linked_data


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_the_first_alert_prints_what_the_page_shows(capfd):
    page = ROOT / "docs" / "getting-started" / "first-alert.md"
    copy_linked_data(page)
    printed = Path("statement.csv").read_text()  # The page opens with some of its lines.
    for block in blocks(page):
        if block.runs:
            assert shell.run(block.code) == 0
            printed = capfd.readouterr().out
        else:
            assert set(block.code.splitlines()) - set(printed.splitlines()) <= {"..."}
    assert rd.alerts("run.zarr")["status"].tolist() == ["confirmed"]
    assert all(
        "TRANSFER TO NEW PAYEE" in Path(name).read_text("utf-8") for name in ("june.html", "case.html")
    )


@pytest.mark.slow
def test_the_example_detector_raises_an_alert_on_the_first_transfer(tmp_path, monkeypatch, request):
    def code_with(text):
        (code,) = [block.code for block in blocks(CONTRIBUTING) if text in block.code]
        return code

    # Lay out what pip would install from the page's two files.
    Path("big_move.py").write_text(code_with("class BigMove"))
    ((group, points),) = tomllib.loads(code_with("[project]"))["project"]["entry-points"].items()
    metadata = Path("big_move-1.0.dist-info")
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: big-move\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(f"[{group}]\nbig_move = {points['big_move']}\n")
    # The command lists the methods when it is imported, so it is imported again for this test alone.
    monkeypatch.setattr(cli, "detect", import_module("robustdask.cli.detect"))
    monkeypatch.delitem(sys.modules, "robustdask.cli.detect")
    monkeypatch.syspath_prepend(tmp_path)
    catalog.installed_methods.cache_clear()
    request.addfinalizer(catalog.installed_methods.cache_clear)

    copy_linked_data(CONTRIBUTING)
    assert shell.run(code_with("--method big_move")) == 0
    (alert,) = rd.alerts("run.zarr").itertuples()
    assert (f"{alert.day:%Y-%m-%d}", alert.effect) == ("2024-06-11", -2900)
