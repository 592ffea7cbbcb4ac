"""The on-the-day figures of docs/methods/accuracy.md.

python -m benchmarks.mornings                     all of them
python -m benchmarks.mornings recall rates        some
python -m benchmarks.mornings speed --scale 0.02  with that share of the accounts, to see that it runs

The protocol and its incidents are those of mornings.py, which lies beside the folder of public data.
"""

import argparse
import runpy
import warnings
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import robustdask as rd
from benchmarks import mornings_speed
from benchmarks.accuracy_detectors import pyod_model
from benchmarks.measure import print_table, real_data
from benchmarks.mornings_shapes import SHAPES
from robustdask.jobs.runs.event_search import find_flags, fold_flags
from robustdask.jobs.runs.run import fitted_of
from robustdask.kernels.incidents import typical_sizes
from robustdask.kernels.monitor import planted_examples
from robustdask.kernels.monitor.calibration import DAYS_PER_YEAR, score_of_rate
from robustdask.kernels.monitor.features import describe_moves
from robustdask.store.panel import make_dataset, whole_histories

PYOD = ("ECOD", "COPOD", "HBOS", "PCA", "IForest", "KNN")
# The pattern that monitor would train on for each of the protocol's incidents, where its name differs.
PATTERN_OF = {"drain": "emptying", "slow_drain": "emptying"}
GENEROUS_RATE = 2  # the protocol's, so that its budget decides the threshold
RATES = (0.02, 0.1, 0.5)


@cache
def protocol():
    return runpy.run_path(str(real_data().parent / "mornings.py"))


@cache
def banks():
    """Each bank's table, its last day to fit on, and the seeds that give it enough incidents."""
    berka = real_data() / "berka"
    simulated = rd.simulate(1000, 600, contamination=0)["balance"].to_pandas()
    return {
        "1,229 real": (pd.read_parquet(berka / "first_accounts.parquet"), "1993-10-31", range(1)),
        "60 real": (pd.read_csv(berka / "closing_balances.csv", index_col=0), "1995-12-31", range(5)),
        "1,000 simulated": (simulated, "2022-05-05", range(1)),
    }


def panel_of(values, days):
    return make_dataset(values, [str(row) for row in range(len(values))], days[0])["balance"]


def later_events(run, panel, limit):
    """What ``update`` would raise on the days of ``panel`` after the fit, without storing anything."""
    fitted = fitted_of(run)
    values = whole_histories(panel, fitted.fit.plan.block_size)
    fitted, since = (
        replace(fitted, panel=panel.copy(data=values), known_origin=None),
        fitted.fit.plan.fit_days,
    )
    earlier = run.events[run.events["score"] >= limit]
    events = fold_flags(fitted, find_flags(fitted, since, fitted.analyzed(), limit), since, limit, earlier)
    return events[events["day"] >= fitted.days[since]]


def monitor(without=None, seed=0):
    """The protocol's scores from monitor. It fits once, since no incident touches the fitted days."""
    runs, weights = (
        [],
        {
            name: weight
            for name, weight in planted_examples.PATTERN_WEIGHTS.items()
            if name not in (without or ())
        },
    )

    def scores(values, days, fit_days):
        panel = panel_of(values, days)
        if not runs:
            with mock.patch.dict(planted_examples.PATTERN_WEIGHTS, weights, clear=True):
                runs.append(
                    rd.detect(panel[:, :fit_days], "monitor", false_alarm_rate=GENEROUS_RATE, seed=seed)
                )
        events, found = (
            later_events(runs[0], panel, score_of_rate(GENEROUS_RATE)),
            np.full(values.shape, -np.inf),
        )
        events = events[events["series"] != ""]
        found[events["series"].astype(int), days.get_indexer(events["day"])] = events["score"]
        return found

    return scores


def pyod(name):
    """A PyOD detector with its default settings, fitted on monitor's features of the fitted days' moves."""
    fitted = {}

    def scores(values, days, fit_days):
        unit = np.full(len(values), typical_sizes(values[:, :fit_days]).move)
        features, row, day = describe_moves(values, np.ones(values.shape, bool), unit)
        later, found = day >= fit_days, np.full(values.shape, -np.inf)
        if not fitted:
            varies = features[~later].std(axis=0) > 0
            fitted.update(varies=varies, model=pyod_model(name).fit(features[~later][:, varies]))
        found[row[later], day[later]] = fitted["model"].decision_function(
            features[later][:, fitted["varies"]]
        )
        return found

    return scores


def measure(bank, scores, incidents):
    table, last_fit_day, seeds = banks()[bank]
    recalls = [protocol()["measure"](table, last_fit_day, scores, incidents, seed) for seed in seeds]
    return pd.concat(recalls, axis=1).drop("mean").mean(axis=1)


def print_recalls(label, rows, *, by_row=True):
    table = pd.DataFrame(rows)
    table.loc["Mean"] = table.mean()
    table = (table.T if by_row else table).map(lambda value: "" if np.isnan(value) else f"{value:.2f}")
    print_table([label, *table.columns], table.reset_index().to_numpy())


def recall(_):
    """The protocol as it stands, through the public ``detect`` and ``update``."""
    run = partial(measure, "1,229 real", incidents=protocol()["INCIDENTS"])
    rows = {f"`{method}`": run(protocol()["generous"](method)) for method in ("monitor", "adaptive", "har")}
    print_recalls("Detector", rows | {f"PyOD {name}": run(pyod(name)) for name in PYOD})


def seeds(_):
    """How much the figures owe to the seed of the fit."""
    rows = {seed: measure("1,229 real", monitor(seed=seed), protocol()["INCIDENTS"]) for seed in range(5)}
    print_recalls("Seed of the fit", rows)


def left_out(_):
    """Each incident, with its pattern left out of the training, and with all patterns left out."""
    incidents, alone = protocol()["INCIDENTS"], {}
    for pattern in dict.fromkeys(PATTERN_OF.get(one.__name__, one.__name__) for one in incidents):
        recalls = measure("1,229 real", monitor(without=[pattern]), incidents)
        alone |= {name: value for name, value in recalls.items() if PATTERN_OF.get(name, name) == pattern}
    blind = measure(
        "1,229 real", monitor(without=planted_examples.PATTERN_WEIGHTS.keys() - {"unusual"}), incidents
    )
    print_recalls("Left out", {"Its own pattern": pd.Series(alone), "Every pattern": blind})


def shapes(_):
    """Other accounts, and incidents of other shapes."""
    detectors = {bank: monitor() for bank in banks()}
    incidents = protocol()["INCIDENTS"]
    print_recalls(
        "Accounts", {bank: measure(bank, one, incidents) for bank, one in list(detectors.items())[1:]}
    )
    rows = {f"`monitor`, {bank}": measure(bank, one, SHAPES) for bank, one in detectors.items()}
    for method in ("adaptive", "har"):
        rows[f"`{method}`, 1,229 real"] = measure("1,229 real", protocol()["generous"](method), SHAPES)
    rows["PyOD KNN, 1,229 real"] = measure("1,229 real", pyod("KNN"), SHAPES)
    print_recalls("Shape", rows, by_row=False)


def rates(scale):
    """The rate of alerts on untouched days after the fit, as a multiple of the rate asked for."""
    panels = {
        bank: (panel_of(table.to_numpy(float), pd.to_datetime(table.columns)), last)
        for bank, (table, last, _) in list(banks().items())[:2]
    }
    count = int(100_000 * scale)
    panels[f"{count:,} simulated"] = rd.simulate(count, 1095, contamination=0)["balance"], "2023-03-31"
    rows = []
    for bank, (panel, last_fit_day) in panels.items():
        run = rd.detect(panel, "monitor", until=last_fit_day, false_alarm_rate=max(RATES))
        later = panel[:, fitted_of(run).fit.plan.fit_days :]
        years = int(np.isfinite(later).sum()) / DAYS_PER_YEAR
        found = {rate: later_events(run, panel, score_of_rate(rate)) for rate in RATES}
        months = found[0.1].groupby(found[0.1]["day"].dt.to_period("M")).size()
        open_days = np.isfinite(later).sum("series").to_series()
        months = (
            (months / open_days.groupby(open_days.index.to_period("M")).sum()).fillna(0) * DAYS_PER_YEAR / 0.1
        )
        ratios = [f"{len(events) / years / rate:.2f}" for rate, events in found.items()]
        rows.append([bank, later.shape[1], *ratios, f"{months.min():.1f} to {months.max():.1f}"])
    print_table(["Accounts", "Days", *(f"Asked: {rate}" for rate in RATES), "By month, at 0.1"], rows)


def one_account(_):
    """The stated defaults: each of the 60 real accounts is fitted alone, and keeps the default threshold."""
    table, last_fit_day, _ = banks()["60 real"]
    values, days = table.to_numpy(float), pd.to_datetime(table.columns)
    fit_days = days.get_loc(last_fit_day) + 1
    runs = [rd.detect(panel_of(one[None, :fit_days], days), "monitor") for one in values]

    def alerts(balance, row):
        return days.get_indexer(
            later_events(runs[row], panel_of(balance[[row]], days), score_of_rate(0.1))["day"]
        )

    recalls = {}
    for number, incident in enumerate(protocol()["INCIDENTS"]):
        planted, cases = protocol()["plant"](values, fit_days, incident, np.random.default_rng([0, number]))
        if len(cases) >= 20:
            recalls[incident.__name__] = np.mean(
                [np.isin(alerts(planted, row), range(first, end)).any() for row, first, end in cases]
            )
    rate = (
        sum(len(alerts(values, row)) for row in range(len(values))) / np.isfinite(values[:, fit_days:]).sum()
    )
    print_recalls("Alerts a year", {f"{rate * DAYS_PER_YEAR:.2f}": pd.Series(recalls)})


def picture(_):
    """Draw the picture of docs/analyst/backtest.md."""
    table, last_fit_day, _ = banks()["1,229 real"]
    panel = panel_of(table.to_numpy(float), pd.to_datetime(table.columns))
    result = rd.backtest(panel, ["monitor", "adaptive", "har"], fit_until=last_fit_day)
    rd.plot.workload(result).figure.savefig(
        Path(__file__).parents[1] / "docs" / "img" / "workload.png", dpi=90
    )
    print(result)


def speed(scale):
    mornings_speed.main(None, scale)


SECTIONS = {
    one.__name__: one for one in (recall, seeds, left_out, shapes, rates, one_account, picture, speed)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--scale", type=float, default=1.0, help="share of the simulated accounts")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(unknown)}")
    for name in arguments.sections or SECTIONS:
        print(f"## {name}\n", flush=True)
        with warnings.catch_warnings(action="ignore"):
            SECTIONS[name](arguments.scale)


if __name__ == "__main__":
    main()
