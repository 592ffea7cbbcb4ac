"""Make a set of stored things in today's formats, which every later release must open.

    python -m tests.release.record_formats NUMBER

A set is never replaced: it stands for the files that users hold. When a format version rises, make the
next set and keep the old ones.
"""

import json
import re
import shutil
import sys
import tempfile
import zipfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

import robustdask as rd
from robustdask.cli import main
from robustdask.store import header_json
from tests.release.contents import ADDED_IN_SET_2, STUDY, THINGS, contents

SETS = Path(__file__).with_name("formats")
# The stored things are some hundreds of tiny files, so they are kept in one archive.
ARCHIVE = "stored.zip"
# What a run records as the folder that it was made in.
_ELSEWHERE = "/elsewhere"
_IDS = ["007", "7", "NA", "=1+1", "Zoë 账户", *(f"a{row}" for row in range(8)), "late", "flat", "new"]
_FITTED_DAYS = 200


def _balances():
    """The final balances, a row for each day. "007" has a spike and "7" a level shift."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2023-01-01", periods=_FITTED_DAYS + 1, name="day")
    noise = rng.normal(0, 10, (len(days), len(_IDS))) * np.linspace(1, 3, len(_IDS))
    table = pd.DataFrame(
        1000 + noise + 20 * np.sin(2 * np.pi * np.arange(len(days)) / 30)[:, None], days, _IDS
    )
    table.loc["2023-05-01", "007"] += 900
    table.loc["2023-06-01":, "7"] -= 700
    table.loc[days[-1], "NA"] += 800
    table.loc[:"2023-03-01", "late"] = np.nan
    table.loc[: days[-2], "new"] = np.nan
    return table.assign(flat=5.0).round(2)


def _as_dataset(table):
    return (
        table.rename_axis(columns="series").T.stack().rename("balance").to_xarray().sel(series=table.columns)
    )


def _store_monitor():
    """A ledger's store with attributes and transactions, and a run on it that has days left to score."""
    simulated = rd.simulate(90, 130, incidents=0.3, incidents_after="2021-07-19", contamination=0)[
        "balance"
    ].to_pandas()
    moves = simulated.fillna(0).diff(axis=1).fillna(simulated.fillna(0)).round(2).stack().rename("amount")
    ledger = moves[moves != 0].rename_axis(["account", "date"]).reset_index()
    branches = pd.DataFrame({"account": simulated.index, "branch": ["north", "süd"] * 45})
    store = rd.ingest(ledger, "ledger.zarr", attributes=branches, keep_transactions=True)
    rd.detect(store, "monitor", until=store["day"].values[109], false_alarm_rate=0.5, out="monitor.zarr")


def _store(table):
    """Write everything into the working folder, through public calls only."""
    history = table[:_FITTED_DAYS].drop(columns="new")
    history.loc["2023-07-10", "a1"] += 12.34  # a mistake, corrected below
    har = rd.detect(rd.ingest(_as_dataset(history), "bank.zarr"), top=4, out="har.zarr")
    rd.cluster_series(har, k=2, max_k=3, restarts=2)
    rd.update(har, _as_dataset(table.loc[["2023-07-10"], ["a1"]]), replace=True)
    table[-1:].rename_axis(index="date", columns="account").stack().rename("balance").to_csv("day.csv")
    main(["update", "har.zarr", "day.csv", "--events", "alerts.csv", "--json"], standalone_mode=False)
    for file in ("day.csv", "alerts.csv"):
        Path(file).unlink()
    rd.review(har, rd.alerts(har)["alert"][:1], verdict="confirmed", note="Zoë rang; =1+1", by="analyst")
    rd.snooze(har, "a3", until="2023-12-31", by="analyst")

    balances = rd.open_balances("bank.zarr")
    adaptive = rd.detect(balances, "adaptive", until=history.index[-1], out="adaptive.zarr")
    rd.update(adaptive, watch=["007", "7"])
    rd.train_nhar(rd.screen(balances), out="model.zarr")
    rd.detect(balances, "nhar", model="model.zarr", quantile=0.9975, out="nhar.zarr")
    rd.detect(balances, "com", ids=_IDS[:6], top=4, out="com.zarr")  # a subset, so it has its own balances
    rd.scatter(rd.lte(rd.subset(balances, ids=_IDS[:6]))["residual"], out="scatter.zarr")
    _store_monitor()
    rd.monte_carlo("study", replications=1, **STUDY)


def _resealed(content):
    """A Zarr group's metadata, with a header's checksum made to fit the folder that it now names."""
    metadata = json.loads(content)
    attributes = metadata.get("attributes", {})
    if "robustdask" not in attributes:
        return content
    attributes["robustdask"] = header_json.with_checksum(attributes["robustdask"])
    return json.dumps(metadata, indent=1).encode()


def _pack(folder, archive):
    with zipfile.ZipFile(archive, "w") as packed:
        for file in sorted(one for one in folder.rglob("*") if one.is_file() and one.suffix != ".lock"):
            content = file.read_bytes()
            if file.suffix == ".sqlite":  # The same length keeps the file whole.
                content = content.replace(bytes(folder), _ELSEWHERE.encode().ljust(len(bytes(folder)), b"/"))
            if file.suffix == ".json":
                content = content.replace(folder.as_posix().encode(), _ELSEWHERE.encode())
                content = _resealed(content)
            packed.writestr(
                zipfile.ZipInfo(file.relative_to(folder).as_posix()), content, zipfile.ZIP_DEFLATED
            )


def _readable(values):
    """JSON with each list of plain values on one line."""
    text = json.dumps(values, indent=1, ensure_ascii=False)
    return re.sub(r"\[\n[^\[\]{}]*\]", lambda found: re.sub(r"\n *", " ", found[0]), text) + "\n"


def make(target):
    """Write a set into a new folder."""
    if target.exists():
        sys.exit(f"{target} exists, and a set is never replaced. If no release has had it, delete it first.")
    with tempfile.TemporaryDirectory() as name:
        stored, draft, table = Path(name).resolve() / "stored", Path(name) / "set", _balances()
        stored.mkdir()
        draft.mkdir()
        with chdir(stored):
            _store(table)
        _pack(stored, draft / ARCHIVE)
        table.to_csv(draft / "balances.csv")
        for thing in (*THINGS, *ADDED_IN_SET_2):
            (draft / f"{thing}.json").write_text(_readable(contents(stored, thing)), encoding="utf-8")
        shutil.copytree(draft, target)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not sys.argv[1].isdecimal():
        sys.exit(__doc__)
    make(SETS / sys.argv[1])
