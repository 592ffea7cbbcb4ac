"""First contact: the demonstration, and the README's way from a file to an explained alert."""

import re
import shutil

import pandas as pd
import pytest

import robustdask as rd
from robustdask.store.alerts import URL_VARIABLE
from robustdask.views import demo
from robustdask.views.demo.bank import as_ledger
from robustdask.views.demo.outcome import score_incidents
from tests.commands import invoke, invoke_json
from tests.manual import shell
from tests.manual.pages import ROOT, blocks
from tests.views import two_mornings
from tests.views.planted import visible_text


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_the_demo_says_what_it_caught_and_can_be_repeated(tmp_path, monkeypatch):
    for name, value in (("_ACCOUNTS", 18), ("_MORNINGS", 2), ("_INCIDENT_SHARE", 0.6)):
        monkeypatch.setattr(demo, name, value)
    monkeypatch.setenv(URL_VARIABLE, "not the address of a database")
    printed, folder = invoke("demo", "show").stdout, tmp_path / "show"
    monkeypatch.delenv(URL_VARIABLE)
    incidents, alerts = pd.read_csv(folder / "incidents.csv"), rd.alerts(folder / "run.zarr")
    caught, page = incidents.dropna(), visible_text((folder / "report.html").read_text(encoding="utf-8"))
    assert len(caught) and set(caught["alert"]) <= set(alerts["alert"])
    for text in (printed, page):
        assert f"Caught {len(caught)} of {len(incidents)} planted" in text and all(
            one in text for one in incidents["series"]
        )
    assert all(file.name in printed for file in folder.glob("[!.]*"))
    assert (folder / "events.png").read_bytes().startswith(b"\x89PNG")
    assert len(pd.read_csv(folder / "events.csv")) == len(rd.open_run(folder / "run.zarr").events)
    assert "already exists" in invoke("demo", "show", code=1).stderr

    rd.review(folder / "run.zarr", alerts[:1], verdict="confirmed", note="Worth keeping", by="analyst")
    assert invoke_json("demo", "show", "--overwrite") == invoke_json("events", "show/run.zarr")
    pd.testing.assert_frame_equal(pd.read_csv(folder / "incidents.csv"), incidents)
    [kept] = folder.glob("earlier-*")
    assert rd.alerts(kept / "run.zarr", status="confirmed")["note"].tolist() == ["Worth keeping"]
    assert rd.open_run(kept / "run.zarr").dataset.sizes["series"] == 18

    with_notes = shutil.copytree(folder, tmp_path / "with notes")
    (with_notes / "run.zarr/notes.txt").write_text("Mine")
    [aside] = demo._clear_earlier_run(with_notes / "bank.zarr", with_notes / "run.zarr")
    assert (aside / "run.zarr/notes.txt").read_text() == "Mine" and (aside / "bank.zarr").exists()
    assert demo._clear_earlier_run(folder / "bank.zarr", folder / "run.zarr") == {} and not list(
        folder.glob("*.zarr")
    )


def test_misses_and_false_alarms_are_counted():
    def days(*numbers):
        return pd.Timestamp("2024-03-01") + pd.to_timedelta(numbers, "D")

    planted = pd.DataFrame(
        {"series": [*"abc"], "first_day": days(1, 2, 3), "last_day": days(1, 6, 4), "pattern": "burst"}
    )
    told = pd.DataFrame(
        {
            "series": [*"abbcd"],
            "alert": [*"12234"],  # The one in c comes after its incident, and d has none.
            "day": days(1, 4, 4, 9, 2),
            "last_day": days(1, 4, 5, 9, 2),
            "caught": days(1, 4, 5, 9, 2),
        }
    )
    outcome = score_incidents(planted, told)
    assert outcome.rows["caught in the file of"].tolist() == [
        "2024-03-02, its first day",
        "2024-03-05, 2 days in",
        "MISSED",
    ]
    assert re.findall(r"\d+", " ".join(outcome.sentences)) == ["2", "3", "1", "1", "4", "2"]


def test_the_ledger_gives_the_simulated_balances_back():
    balances = rd.simulate(30, 120, openings=0.3, closings=0)["balance"].compute()
    read = rd.ingest(as_ledger(balances))["balance"].reindex_like(balances)
    pd.testing.assert_frame_equal(read.to_pandas(), balances.to_pandas().round(2))


@pytest.mark.slow
def test_the_readme_leads_from_a_ledger_to_an_explained_alert(tmp_path):
    two_mornings.ledger(corrected=True).to_csv("ledger.csv", index=False)
    [block] = [one for one in blocks(ROOT / "README.md") if "ingest ledger.csv" in one.code]
    assert shell.run(block.code) == 0
    page = visible_text((tmp_path / "today.html").read_text(encoding="utf-8"))
    assert "3 new" in page and "A debit of 6,000.30" in page and two_mornings.MEMO in page
