"""Each command on S3, with one of its requests failing for good. Wherever that is, nothing is lost."""

import io
from itertools import count

import pandas as pd
import pytest
from click.testing import CliRunner

import robustdask as rd
from robustdask.cli import main
from robustdask.store import leases
from tests import clusters
from tests import gateway as faults
from tests.clusters import assert_same_table
from tests.commands import invoke

pytestmark = [pytest.mark.systems, pytest.mark.timeout(900)]

# How many of a command's requests fail in turn, spread evenly over all of them.
PLACES = 16
FLAGS = ("--no-screen", "--top", 5, "--lags", 1)


@pytest.mark.parametrize("command", ["ingest", "detect", "update", "undo"])
def test_a_failed_request_gives_74_and_the_repeat_ends_well(
    s3, gateway, bucket, few, command, tmp_path, monkeypatch
):
    monkeypatch.setenv("ROBUSTDASK_RETRY_SECONDS", "0")
    monkeypatch.setattr(leases, "TERM_SECONDS", 0.5)
    monkeypatch.setattr(leases._Lease, "renew_until", lambda *_: None)
    few = few.fillna(0).assign_coords(segment=("series", list("abababab")))
    new, numbers = (
        clusters.write_csv(few.drop_vars("segment").isel(day=[-1]) + 10**6, tmp_path / "new.csv"),
        count(),
    )
    rd.ingest(few, tmp_path / "other")
    rd.ingest(few.isel(day=slice(-1)), tmp_path / "start/bank")
    invoke("detect", tmp_path / "start/bank", "--out", tmp_path / "start/run", *FLAGS)
    s3.put(str(tmp_path / "start"), f"{bucket}/start", recursive=True)
    if command == "undo":
        invoke("update", f"{bucket}/start/run", new)

    def fresh():
        place = f"{bucket}/{next(numbers)}"
        s3.copy(f"{bucket}/start", place, recursive=True)
        return place, {
            "ingest": ("ingest", tmp_path / "other", f"{place}/bank", "--overwrite"),
            "detect": (
                "detect",
                f"{place}/bank",
                "--out",
                f"{place}/run",
                *FLAGS,
                "--degree",
                0,
                "--overwrite",
            ),
            "update": ("update", f"{place}/run", new, "--events", f"{place}/new.csv", "--overwrite"),
            "undo": ("undo", f"{place}/run"),
        }[command]

    def outcome(place):
        yield rd.open_balances(f"{place}/bank").to_dataframe()
        yield rd.open_run(f"{place}/run").events
        if command == "update":
            yield pd.read_csv(io.BytesIO(s3.cat(f"{place}/new.csv")))

    place, arguments = fresh()
    with gateway.watching() as requests:
        invoke(*arguments)
    wanted, codes = list(outcome(place)), []
    for failing in range(0, len(requests), max(len(requests) // PLACES, 1)):
        place, arguments = fresh()
        with gateway.watching(
            lambda _, failing=failing: faults.busy if len(gateway.requests) == failing + 1 else None
        ):
            result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        codes.append(result.exit_code)
        assert result.exit_code in (0, 74) and "damaged" not in result.stderr, (failing, result.stderr)
        if result.exit_code:
            again = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
            # An undo that was committed leaves nothing to take back.
            assert again.exit_code == 0 or command == "undo", (failing, again.stderr)
        for found, table in zip(outcome(place), wanted, strict=True):
            assert_same_table(found, table)
    assert codes.count(74) > PLACES // 2
