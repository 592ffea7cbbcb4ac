"""How well adaptive finds events, and how often it cries wolf, beside har, a z-score and PyOD.

python -m benchmarks.accuracy [SECTION...]   by default every section; needs pyod and ROBUSTDASK_REAL_DATA
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import norm

import robustdask as rd
from benchmarks import accuracy_detectors as detectors
from benchmarks import accuracy_real as real
from benchmarks.measure import best_time, print_table, robustdask, run_measured
from benchmarks.simulate import replication
from robustdask.methods.detectors.adaptive import Adaptive

DAYS, YEAR, FIRST_DAY = 730, 365.25, np.datetime64("2021-04-01")
REPLICATIONS, BUDGET = 50, 600
RATES = (Adaptive().false_alarm_rate, 0.05, 0.5)
TIMED_ACCOUNTS = 40_000


def study():
    """The paper's simulation, with a budget of events and the exact day required."""
    cases, rows = [(kind, size) for kind in ("AO", "LSO") for size in (1, 1.5)], []
    for name, detect in real.rivals().items():
        results = []
        for kind, size in cases:
            panels, outlier = map(
                np.array,
                zip(*(replication(seed, kind, size) for seed in range(REPLICATIONS)), strict=True),
            )
            row, day = np.nonzero(np.concatenate(outlier))
            truth = pd.DataFrame({"row": row, "day": day, "type": kind, "sign": 1})
            events = detectors.best_of_each(detect(panels, FIRST_DAY, BUDGET), panels.shape[1], BUDGET)
            results.append(detectors.match(truth, events, 0, 0))
        recalls = [f"{one['found'].mean():.3f}" for one in results]
        rows.append([name, *recalls, real.typed(pd.concat(results), name)])
    print_table(["Detector", *(f"{kind} {size}" for kind, size in cases), "Right type and sign"], rows)


def _flagged(data, method):
    return rd.detect(data, method, screen=False).events["series"].nunique() / data.sizes["series"]


def _flagged_by_z(data):
    """At the z that a normal change passes as rarely as adaptive's default rate."""
    limit, balance = norm.isf(RATES[0] / YEAR / 2), data["balance"].chunk({"day": -1}).data
    highest = balance.map_blocks(lambda one: np.abs(detectors.change_z(one)).max(1), drop_axis=1, dtype=float)
    return float((highest > limit).mean())


def clean():
    """The share of accounts flagged at default settings, where nothing was planted."""
    panels = {
        f"`{model}`, {size:,}": [rd.simulate(size, model=model, contamination=0)]
        for model in ("paper", "bank")
        for size in (1000, 100_000)
    }
    panels["Berka, 60 in two windows"] = [detectors.dataset(*window) for window in real.windows()]
    measures = [partial(_flagged, method="adaptive"), partial(_flagged, method="har"), _flagged_by_z]
    rows = [
        [name, *(f"{np.mean([measure(one) for one in parts]):.2%}" for measure in measures)]
        for name, parts in panels.items()
    ]
    print_table(["Accounts", "`adaptive`", "`har`", "z-score"], rows)


def rates(size=5000):
    """Alerts per account and year, beside the rate that was asked for, whether the model fits or not."""
    rng = np.random.default_rng(0)
    normal, student = partial(rng.standard_normal, (size, DAYS)), partial(rng.standard_t, size=(size, DAYS))
    simulated = partial(rd.simulate, size, contamination=0, seed=1)
    made = {
        "`paper`": lambda: simulated(model="paper")["balance"].values,
        "`bank`": lambda: simulated()["balance"].values,
        "`bank`, 180 days": lambda: simulated(180)["balance"].values,
        "Random walk, normal steps": lambda: normal().cumsum(1),
        "Random walk, Student's t3 steps": lambda: student(3).cumsum(1),
        "Eight lognormal moves in two years": lambda: (
            np.exp(normal()) * np.sign(normal()) * (normal() > norm.isf(8 / DAYS))
        ).cumsum(1),
        "AR(1) noise, 0.2": lambda: lfilter([1], [1, -0.2], normal()),
        "Normal noise on a walk with steps 0.4 as large": lambda: normal() + 0.4 * normal().cumsum(1),
        "Student's t5 noise": lambda: student(5),
    }
    rows = [[name, *_alert_rates([(make(), FIRST_DAY)])] for name, make in made.items()]
    for model in ("paper", "bank"):
        rows.append([f"`{model}`, 180 days after the fit", *_later_rates(simulated(DAYS + 180, model=model))])
    for at, half in enumerate(real.HALVES):
        parts = [(balance[at * real.HALF :][: real.HALF], day) for balance, day in real.windows()]
        rows.append([f"Berka, {half} (120 account-years)", *_alert_rates(parts)])
    print_table(["Accounts", *(f"Asked: {rate}" for rate in RATES)], rows)


def _alert_rates(parts):
    runs = [rd.detect(detectors.dataset(*part), "adaptive", false_alarm_rate=max(RATES)) for part in parts]
    scores = np.concatenate([run.events["score"] for run in runs])
    return _per_year(scores, sum(np.isfinite(balance).sum() for balance, _ in parts))


def _later_rates(data):
    fitted, later = (data["balance"].isel(day=part).compute() for part in (slice(DAYS), slice(DAYS, None)))
    with tempfile.TemporaryDirectory() as folder:
        run = rd.detect(fitted, "adaptive", out=Path(folder) / "run.zarr", false_alarm_rate=max(RATES))
        events = rd.update(run, later.to_dataset()).run.events
    return _per_year(events["score"][events["day"] >= FIRST_DAY + DAYS], later.count().item())


def _per_year(scores, days):
    years = days / YEAR
    return [f"{(scores >= np.log10(YEAR / rate)).sum() / years:.4f}" for rate in RATES]


def defaults(size=2000):
    """Recall at a threshold that the method chooses, on the bank model with events of four deviations."""
    data = rd.simulate(5 * size, contamination=0.2)
    truth, rows = detectors.by_position(rd.true_events(data), FIRST_DAY), []
    runs = [(f"`adaptive`, {rate}", "adaptive", {"false_alarm_rate": rate}) for rate in RATES[:2]]
    for name, method, options in [*runs, ("`har`", "har", {})]:
        run = rd.detect(data, method, screen=False, **options)
        result = detectors.match(truth, detectors.by_position(run.events, FIRST_DAY))
        kind = result["type"] + np.where(result["type"] == "LSO", result["sign"].astype(str), "")
        recall = result["found"].groupby(kind).mean()[["AO", "TC", "LSO1", "LSO-1"]]
        others = len(run.events) - result["found"].sum()
        rows.append([name, *(f"{one:.2f}" for one in recall), real.typed(result, name), f"{others:,}"])
    header = ["Spike", "Decay", "Shift up", "Shift down", "Right type and sign", "Other alerts"]
    print_table(["Detector", *header], rows)


def salaried(pay_day, roll):
    """Daily changes with a monthly payment of 1, moved off weekends in the direction ``roll``."""
    months = FIRST_DAY.astype("datetime64[M]") + np.arange(-1, DAYS // 28 + 1)
    due = np.minimum(months.astype(FIRST_DAY.dtype) + pay_day - 1, (months + 1).astype(FIRST_DAY.dtype) - 1)
    return np.isin(FIRST_DAY + np.arange(DAYS), np.busday_offset(due, 0, roll)).astype(float)


def cases(size=1000):
    """Five spikes, a dormant account that wakes, and a salary: among clean accounts, at default settings."""
    rng, rows = np.random.default_rng(0), {}
    background = rd.simulate(4 * size, contamination=0, seed=2)["balance"].values

    def run(balance, method):
        data = detectors.dataset(np.concatenate([balance, background]), FIRST_DAY)
        events = detectors.by_position(rd.detect(data, method, screen=False).events, FIRST_DAY)
        return events[events["row"] < len(balance)]

    spiked = {
        model: rd.simulate(size, model=model, contamination=1, events_per_account=5, kinds="AO", size=8)
        for model in ("bank", "paper")
    }
    asleep = rd.simulate(size, contamination=0, seed=3)["balance"].values
    asleep = asleep[(asleep[:, [0, 365]] > 0).all(1)]
    asleep[:, 365:] = asleep[:, 365:366]
    asleep[:, 680:] *= 0.2
    woken = pd.DataFrame({"row": range(len(asleep)), "day": 680, "type": "LSO", "sign": -1})
    pay = np.array([salaried(day, roll) for day in range(1, 32) for roll in ("backward", "forward")])
    spending = rng.exponential(1 / 10, pay.shape) * (rng.random(pay.shape) < 1 / 3)
    for method in ("adaptive", "har"):
        figures = {}
        for model, data in spiked.items():
            truth = detectors.by_position(rd.true_events(data), FIRST_DAY)
            found = detectors.match(truth, run(data["balance"].values, method)).groupby("row")["found"].all()
            figures[f"All five spikes of 8 deviations found, `{model}`"] = found.mean()
        found = detectors.match(woken, run(asleep, method))["found"]
        figures["80% withdrawn after 315 still days: found"] = found.mean()
        events = run((pay - spending).cumsum(1), method)
        figures["A salary that moves around weekends: flagged"] = events["row"][
            pay[events["row"], events["day"]] > 0
        ].nunique() / len(pay)
        rows[method] = figures
    table = pd.DataFrame(rows).map("{:.1%}".format)
    print_table(["Share of accounts", "`adaptive`", "`har`"], table.reset_index().to_numpy())


def speed():
    """The time of detect from a store to a stored run, and the peak memory of the same command."""
    rows = []
    for model in ("bank", "paper"):
        with tempfile.TemporaryDirectory() as folder:
            store, out = Path(folder) / "balances.zarr", Path(folder) / "run.zarr"
            run_measured(robustdask("simulate", store, "--series", TIMED_ACCOUNTS, "--model", model))
            seconds, peaks = [], []
            for method in ("adaptive", "har"):
                rd.detect(rd.simulate(50, model=model), method)
                detect = partial(rd.detect, store, method, out=out, screen=False, overwrite=True)
                seconds.append(best_time(detect, 2))
                options = ["--out", out, "--method", method, "--no-screen", "--overwrite"]
                peaks.append(run_measured(robustdask("detect", store, *options))[1] / 1e6)
        times = [f"{one:.2f}" for one in (*seconds, seconds[0] / seconds[1])]
        rows.append([f"`{model}`", *times, *(f"{one:.0f}" for one in peaks)])
    print_table(["Model", "`adaptive`, s", "`har`, s", "Ratio", "`adaptive`, MB", "`har`, MB"], rows)


SECTIONS = {
    one.__name__: one for one in (real.planted, real.real_sizes, study, clean, rates, defaults, cases, speed)
}


def main():
    names = sys.argv[1:] or list(SECTIONS)
    if not set(names) <= set(SECTIONS):
        sys.exit(f"The sections are: {', '.join(SECTIONS)}.")
    for name in names:
        SECTIONS[name]()


if __name__ == "__main__":
    main()
