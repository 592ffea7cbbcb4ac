"""What each figure draws, checked against the data that it was given."""

import shutil

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num

import robustdask as rd
from robustdask.errors import InputError, StoreError
from tests import panels
from tests.views import planted


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def texts(ax):
    return [text.get_text() for text in ax.texts]


def test_an_account_has_its_balance_fit_and_event_on_real_dates(run):
    given = plt.subplots()[1]
    assert rd.plot.account(run.path, planted.MARKUP, ax=given) is given
    drawn, data = lines(given), run.dataset.sel(series=planted.MARKUP).compute()
    np.testing.assert_array_equal(drawn["balance"].get_xdata(), data["day"])
    np.testing.assert_array_equal(drawn["balance"].get_ydata(), planted.balances()["balance"][0])
    np.testing.assert_allclose(drawn["trend and cycles"].get_ydata(), data["balance"] - data["residual"])
    assert drawn["spike (AO)"].get_xydata().tolist() == [
        [date2num(planted.EVENTS["day"][0]), data["balance"].max()]
    ]


def test_scores_are_those_of_the_run(run):
    drawn, data = lines(rd.plot.scores(run, planted.MATH)), run.dataset.sel(series=planted.MATH).compute()
    np.testing.assert_allclose(drawn["on levels"].get_ydata(), data["score"])
    np.testing.assert_allclose(drawn["on differences"].get_ydata(), data["score_diff"])
    assert drawn["threshold"].get_ydata()[0] == run.events["score"].min()


def test_a_grid_keeps_the_order_and_tells_types_apart_by_shape(run):
    ids = [planted.MATH, planted.CONSTANT, planted.MARKUP, "a3"]
    axes = rd.plot.accounts(run, ids).ravel()
    assert [ax.get_title("left") for ax in axes] == [*ids, "", ""] and not axes[-1].axison
    assert lines(axes[0])["level shift (LSO)"].get_marker() != lines(axes[2])["spike (AO)"].get_marker()
    assert texts(axes[1]) == ["left out: the balance never changes"]
    falls = run.events.query("sign < 0")
    assert [ax.get_title("left") for ax in rd.plot.accounts(run, falls, top=2).flat] == [*falls["series"][:2]]


@pytest.mark.slow
@pytest.mark.parametrize("series", [planted.MATH, r"$\nonsense$"])
def test_titles_are_not_typeset(series):
    ax = rd.plot.account(panels.dataset(panels.noisy(1), [series]), series)
    [title] = ax.findobj(lambda artist: getattr(artist, "get_text", str)() == series)
    # Without its closing dollar sign the id is plain text, which one more character can only widen.
    unclosed = ax.text(0, 0, series[:-1], fontproperties=title.get_fontproperties())
    assert title.get_window_extent().width > unclosed.get_window_extent().width


def test_showing_an_account_reads_no_other_block(tmp_path):
    balances = rd.ingest(panels.dataset(panels.noisy(4100, 100)), tmp_path / "bank.zarr")
    run = rd.detect(balances, top=1, out=tmp_path / "run.zarr")
    shutil.rmtree(tmp_path / "bank.zarr/balance/c/0")
    for chunk in ("coef/c.0.0", "phi/c.0.0.0", "moments/c.0.0.0"):
        next(run.path.glob(f"fit-*/{chunk}")).unlink()
    assert len(lines(rd.plot.account(run.path, "a4099"))["balance"].get_ydata()) == 100
    with pytest.raises(StoreError, match="missing"):
        rd.plot.account(run.path, "a0")


@pytest.mark.parametrize(("stream", "variable"), [("level", "score"), ("difference", "score_diff")])
def test_the_tail_is_the_density_of_the_scores_with_the_threshold(run, stream, variable):
    own = run.with_threshold()
    dots, *_, threshold = rd.plot.tail(own, stream).lines
    scores = own.dataset[variable].to_series().dropna()
    expected = [scores.between(x - 0.1, x + 0.1).mean() / 0.2 for x in dots.get_xdata()]
    np.testing.assert_allclose(dots.get_ydata(), expected)
    assert threshold.get_xdata()[0] == own.summary().thresholds[variable]


def test_the_timeline_counts_every_event_by_month_type_and_sign(run):
    ax = rd.plot.timeline(run, every="month")
    bars = {patch.get_label(): patch for patch in ax.patches}
    for (kind, sign), events in planted.EVENTS.groupby(["type", "sign"]):
        tops, _, bases = bars[f"{kind} {sign:+}"].get_data()
        np.testing.assert_array_equal(
            tops - bases, sign * np.bincount(events["day"].dt.month - 1, minlength=14)
        )
    assert bars["AO +1"].get_hatch() != bars["LSO +1"].get_hatch()
    assert rd.plot.timeline(run).get_ylabel() == "events per week"
    assert rd.plot.timeline(run.events.head(1)).get_ylabel() == "events per day"


@pytest.mark.slow
def test_real_time_shows_the_share_found_and_both_counts(run, tmp_path):
    values = panels.noisy(6)
    values[:2, 380] += 30
    seen_later = values.copy()
    seen_later[2, 380] += 30
    balances = panels.dataset(values)
    early = rd.detect(balances.isel(day=slice(370)), top=1, out=tmp_path / "run.zarr")
    updated = rd.update(early, balances.isel(day=slice(370, None))).run
    above, below = rd.plot.real_time(updated, rd.detect(panels.dataset(seen_later), top=3))
    assert above.lines[0].get_xdata()[10] == panels.FIRST_DAY + pd.Timedelta(days=380)
    assert above.lines[0].get_ydata()[10] == pytest.approx(200 / 3)
    assert [line.get_ydata()[10] for line in below.lines] == [2, 3]
    assert "end of fit" in lines(rd.plot.account(updated, "a0"))
    with pytest.raises(InputError, match="updated past the end"):
        rd.plot.real_time(run, run)


def test_the_elbow_and_profiles_are_those_of_the_clustering(run):
    clusters = rd.cluster_series(rd.detect(planted.balances()), k=2, max_k=3, restarts=1)
    curve = clusters.dataset["elbow"].values
    np.testing.assert_allclose(rd.plot.elbow(clusters).lines[0].get_ydata(), 100 * curve / curve[0])
    ax = rd.plot.profiles(clusters)
    [marked] = [line for label, line in lines(ax).items() if label.endswith("anomalous")]
    features = [label.get_text().replace(" ", "_") for label in ax.get_xticklabels()]
    center = clusters.dataset["center"].sel(cluster=clusters.anomalous[0], feature=features)
    np.testing.assert_array_equal(marked.get_ydata(), center)
    with pytest.raises(StoreError, match="no clustering"):
        rd.plot.elbow(run)


def test_the_heat_map_and_the_distance_are_those_of_the_estimate():
    noise = np.random.default_rng(0).normal(size=(6, 200))
    noise[3] += 3 * noise[0]
    noise[:, 120] += 20
    scatter = rd.scatter(panels.dataset(noise, planted.IDS[:6])["balance"])
    ids = [planted.MATH, "a3", planted.MARKUP]
    ax = rd.plot.covariance(scatter, ids, correlation=False)
    np.testing.assert_allclose(ax.images[0].get_array(), scatter["covariance"].sel(series=ids, other=ids))
    assert not any(label.get_parse_math() for label in ax.get_xticklabels() + ax.get_yticklabels())
    ax = rd.plot.covariance(scatter)
    order = [label.get_text() for label in ax.get_yticklabels()]
    assert abs(order.index("a3") - order.index(planted.MARKUP)) == 1
    np.testing.assert_allclose(ax.images[0].get_array().diagonal(), 1)
    assert texts(rd.plot.distance(scatter))[0] == "2022-05-01"
    of_run = rd.detect(panels.dataset(noise), "com")
    drawn = rd.plot.distance(of_run, "difference").lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, of_run.dataset["distance_diff"])


def test_a_biased_sample_is_called_out():
    values = panels.noisy(60) + 100 * np.arange(60)[:, None]
    comparison = rd.compare_sample(panels.dataset(values[:20]), panels.dataset(values))
    mean, _, deviation = rd.plot.sample(comparison)[0, :3]
    assert texts(mean) == ["gap 66.7%,\nmore than chance"] and "chance" not in texts(deviation)[0]
    assert lines(mean)["sample: 20 accounts"].get_xdata().max() < values[19].mean()


def test_roc_curves_are_a_figure_that_a_notebook_shows():
    study = rd.monte_carlo(replications=1, methods="ar", series=10, days=120)
    axes = rd.plot.roc(study)
    assert axes[0].figure is plt.gcf()
    first = study.roc.query("outlier == 'AO' and size == 1")
    np.testing.assert_array_equal(axes[0].lines[0].get_ydata(), first["true_positive_rate"])
    own = plt.subplots(1, 4)[1]
    assert rd.plot.roc(study, axes=own)[3] is own[3] and own[3].lines


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_runs_without_events_say_so(quiet_run, empty_run):
    for run in (quiet_run, empty_run):
        for ax in (rd.plot.accounts(run)[0, 0], rd.plot.timeline(run), rd.plot.timeline(run.events)):
            assert texts(ax) == ["No events"]
            ax.figure.draw_without_rendering()
    assert texts(rd.plot.tail(empty_run)) == ["No scores above zero"]
    assert "No scores" in texts(rd.plot.scores(empty_run, planted.CONSTANT))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: rd.plot.account(run, "nobody"), 'no account "nobody"'),
        (lambda run: rd.plot.account(run.events, "a3"), "Expected a run"),
        (lambda run: rd.plot.accounts(run, planted.IDS * 2), "at most 60"),
        (lambda run: rd.plot.accounts(run, axes=plt.subplots(2)[1]), "needs 12"),
        (lambda run: rd.plot.accounts(run, top=0), "1 or more"),
        (lambda run: rd.plot.tail(run, "levels"), "stream must be"),
        (lambda run: rd.plot.timeline(run, every="hour"), "every must be"),
        (lambda run: rd.plot.timeline(run.excluded), "needs day, type and sign"),
        (lambda run: rd.plot.distance(run), "no distance"),
        (lambda run: rd.plot.covariance(run), "does not keep"),
    ],
)
def test_mistakes_are_named(run, call, message):
    with pytest.raises(InputError, match=message):
        call(run)
