import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import robustdask as rd
from benchmarks.simulate import replication
from robustdask.cli import main
from robustdask.errors import InputError, OutputExistsError, StoreError
from robustdask.jobs.studies.monte_carlo import monte_carlo
from robustdask.jobs.studies.monte_carlo import study as job
from robustdask.jobs.studies.monte_carlo.replication import SCENARIOS, Design
from robustdask.jobs.studies.monte_carlo.tables import recall_table, roc_curves
from tests.scatter_data import labelled

SMALL = {"series": 30, "days": 200}


def scores_by_the_public_functions(balance, kind, row):
    if row == "RobAR(1)":
        scored = rd.har(rd.lte(labelled(balance), periods=(30,)), lags=(1,))
        return scored["score" if kind == "AO" else "score_diff"].values
    values = labelled(balance if kind == "AO" else np.diff(balance))
    if row.endswith("reg"):
        values = rd.lte(values, periods=(30,))["residual"].compute()
    squares = (values - rd.scatter(values, method=row.removesuffix("reg").lower())["center"]) ** 2
    return ((squares - squares.mean("day")) / squares.std("day")).values


@pytest.mark.slow
def test_every_cell_of_the_tables_is_what_the_public_functions_find():
    table = monte_carlo(replications=1, **SMALL).table
    assert len(table) == 8 * 4 * 2
    for (kind, size, row), lines in table.groupby(["outlier", "size", "method"]):
        balance, outlier = replication(Design(0, **SMALL).seed_of(0), kind, size, **SMALL)
        scored = scores_by_the_public_functions(balance, kind, row)
        for line in lines.itertuples():
            flagged = scored > np.nanquantile(scored, line.quantile, method="hazen")
            hits = (flagged & outlier[:, -scored.shape[1] :]).sum()
            assert (line.recall, line.false_positives) == (hits / outlier.sum(), flagged.sum() - hits)


def test_means_errors_and_curves_follow_from_the_ranks():
    # Q(0.9975) of 2,000 cells flags five, which holds two outliers of four and then all of them.
    results = [{"COM": [(2000, ranks)] * len(SCENARIOS)} for ranks in ([0, 4, 5, 900], [0, 1, 2, 3])]
    line = recall_table(results, paper_sized=True).iloc[0]
    assert line[["recall", "recall_se", "false_positives", "paper_recall"]].tolist() == [0.75, 0.25, 2, 0.12]
    curve = roc_curves(results).query("outlier == 'AO' and size == 1")
    rates = curve[["false_positive_rate", "true_positive_rate"]].values
    np.testing.assert_allclose(rates[[0, 4, -1]], [[0, 0.25], [2 / 1996, 0.75], [1, 1]])


def test_a_study_grows_without_repeating_work_and_alike_on_a_cluster(
    tmp_path, monkeypatch, scheduler_address
):
    monte_carlo(tmp_path / "study", replications=2, methods="feau", scheduler=scheduler_address, **SMALL)
    expected = monte_carlo(replications=3, methods=["feau", "com"], **SMALL).table
    calls, replicate = {}, job.replicate
    monkeypatch.setattr(job, "replicate", lambda *args: calls.update([args[1:]]) or replicate(*args))
    for _ in range(2):
        study = monte_carlo(tmp_path / "study", replications=3, methods=["feau", "com"], **SMALL)
    assert calls == {0: ["COM", "COMreg"], 1: ["COM", "COMreg"], 2: ["COM", "FEAU", "COMreg"]}
    pd.testing.assert_frame_equal(study.table, expected)


def test_other_folders_other_designs_and_damage_are_refused(tmp_path):
    options = {"replications": 1, "methods": "feau", **SMALL}
    monte_carlo(tmp_path / "study", **options)
    with pytest.raises(OutputExistsError, match="not a study"):
        monte_carlo(tmp_path, **options)
    with pytest.raises(OutputExistsError, match="'seed': 0"):
        monte_carlo(tmp_path / "study", seed=1, **options)
    (tmp_path / "study" / "replications" / "0.json").write_text("{")
    with pytest.raises(StoreError, match="damaged"):
        monte_carlo(tmp_path / "study", **options)
    (tmp_path / "study" / "study.json").write_text('{"format_version": 99}')
    with pytest.raises(StoreError, match="format version 99"):
        monte_carlo(tmp_path / "study", **options)


def test_a_stray_copy_of_a_replication_is_not_counted(tmp_path):
    options = {"replications": 1, "methods": "feau", **SMALL}
    monte_carlo(tmp_path, **options)
    shutil.copy(tmp_path / "replications" / "0.json", tmp_path / "replications" / "0 copy.json")
    assert set(monte_carlo(tmp_path, **options).table["replications"]) == {1}


@pytest.mark.parametrize("options", [{"methods": "har"}, {"replications": 0}, {"days": 80}, {"seed": -1}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        monte_carlo(**options)


@pytest.mark.slow
def test_the_command_prints_four_tables_and_draws_the_curves(tmp_path):
    arguments = ["--replications", "2", "--methods", "com,feau", "--series", "30", "--days", "200"]
    result = CliRunner().invoke(main, ["monte-carlo", str(tmp_path / "study"), *arguments])
    assert result.exit_code == 0, result.output
    assert result.stdout.count("| COMreg | 2 |") == 4
    assert (tmp_path / "study" / "roc.png").read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv(tmp_path / "study" / "table.csv")["paper_recall"].isna().all()
