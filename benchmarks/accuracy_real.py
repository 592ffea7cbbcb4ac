"""Events planted in the Berka accounts."""

from functools import cache

import numpy as np
import pandas as pd

from benchmarks import accuracy_detectors as detectors
from benchmarks.measure import print_table, real_data

DAYS, WINDOW_STARTS, SEEDS = 730, (730, 1460), 20
FIRST_EVENT, LAST_EVENT, APART, CONTAMINATED = 60, 700, 20, 0.4
CELLS = [(m, k) for m in (1, 3) for k in (1, 2, 3)]
# The detector was designed on the even rows of the file. The odd ones were not looked at until it was fixed.
HALVES = {"design": slice(0, None, 2), "held out": slice(1, None, 2)}
HALF = 30
DONATED = 10  # of each account's largest transactions


@cache
def accounts():
    """The closing balances, the design half first."""
    table = pd.read_csv(real_data() / "berka" / "closing_balances.csv", index_col=0)
    return pd.concat([table.iloc[rows] for rows in HALVES.values()])


def windows():
    """The balances (account, day) and the first day of each window."""
    table = accounts()
    return [(table.to_numpy()[:, at : at + DAYS], np.datetime64(table.columns[at])) for at in WINDOW_STARTS]


@cache
def large_transactions():
    """Each account's largest signed transactions, (account, DONATED)."""
    ledger = pd.read_csv(real_data() / "berka" / "ledger.csv", sep=";").sort_values("amount", kind="stable")
    signed = ledger["amount"].where(ledger["type"] == "PRIJEM", -ledger["amount"])
    return np.array([signed[ledger["account_id"] == one].tail(DONATED) for one in accounts().index])


def in_deviations(k):
    return lambda rng, balance, row: rng.choice([-k, k]) * balance[row].std(ddof=1)


def donated(*, rescaled):
    def draw(rng, balance, row):
        donor = rng.choice(np.delete(np.arange(len(balance)), row))
        factor = balance[row].mean() / balance[donor].mean() if rescaled else 1
        return factor * rng.choice(large_transactions()[donor])

    return draw


def plant(balance, m, draw_effect, seed, seeds):
    """Copies (panel, account, day) of ``balance`` with ``m`` events in 40% of each half, and those events."""
    panels, truth = np.tile(balance, (seeds, 1, 1)), []
    for panel in range(seeds):
        rng = np.random.default_rng([*seed, panel])
        halves = np.arange(len(balance)).reshape(-1, HALF)
        for row in np.ravel([rng.choice(one, round(CONTAMINATED * HALF), replace=False) for one in halves]):
            slack = np.sort(rng.integers(FIRST_EVENT, LAST_EVENT - APART * (m - 1), m, endpoint=True))
            for day in slack + APART * np.arange(m):
                kind, effect = rng.choice(["AO", "LSO"]), draw_effect(rng, balance, row)
                panels[panel, row, day : day + 1 if kind == "AO" else None] += effect
                truth.append((panel * len(balance) + row, day, kind, np.sign(effect)))
    return panels, pd.DataFrame(truth, columns=["row", "day", "type", "sign"])


def trial(detect, m, draw_effect, seeds=SEEDS, design_only=False):
    """Every planted event with its fate, in its half alone (``group``) and among all the accounts."""
    results, budget = [], 2 * m * round(CONTAMINATED * HALF)
    for window, (balance, first_day) in enumerate(windows()):
        panels, truth = plant(balance[:HALF] if design_only else balance, m, draw_effect, (window, m), seeds)
        events = detect(panels.reshape(-1, HALF, DAYS), first_day, budget)
        group = np.array(list(HALVES))[truth["row"] % panels.shape[1] // HALF]
        results.append(
            detectors.match(truth, detectors.best_of_each(events, HALF, budget)).assign(group=group)
        )
        if not design_only:
            together = detectors.best_of_each(events, 2 * HALF, 2 * budget)
            results.append(detectors.match(truth, together).assign(group="all 60"))
    return pd.concat(results)


@cache
def best_pyod():
    """The two PyOD detectors with the best mean recall on the design half: one seed cannot part them."""
    recall = {
        name: np.mean(
            [trial(detectors.pyod(name), m, in_deviations(k), 1, True)["found"].mean() for m, k in CELLS]
        )
        for name in detectors.PYOD
    }
    print_table(["PyOD detector", *recall], [["Mean recall", *(f"{one:.2f}" for one in recall.values())]])
    return sorted(recall, key=recall.get, reverse=True)[:2]


def rivals():
    ours = {f"`{method}`": detectors.ours(method) for method in ("adaptive", "har")}
    return (
        ours | {"z-score": detectors.z_score} | {f"PyOD {name}": detectors.pyod(name) for name in best_pyod()}
    )


def _recall(result, group):
    return result["found"][result["group"] == group].mean()


def typed(result, name):
    return f"{result['right'].sum() / result['found'].sum():.2f}" if name.startswith("`") else ""


def planted():
    """Recall by the size and number of events, and by their kind."""
    results = {
        name: [trial(detect, m, in_deviations(k)) for m, k in CELLS] for name, detect in rivals().items()
    }
    rows = []
    for group in ("held out", "design", "all 60"):
        for name, cells in results.items():
            recalls, pooled = [_recall(cell, group) for cell in cells], pd.concat(cells)
            figures = [f"{one:.2f}" for one in (*recalls, np.mean(recalls))]
            rows.append([group, name, *figures, typed(pooled[pooled["group"] == group], name)])
    cells = [f"m={m}, k={k}" for m, k in CELLS]
    print_table(["Accounts", "Detector", *cells, "Mean", "Right type and sign"], rows)

    rows = []
    for name, cells in results.items():
        for k in (1, 3):
            cell = cells[CELLS.index((1, k))]
            recall = cell[cell["group"] == "held out"].groupby(["type", "sign"])["found"].mean()
            rows.append([k, name, *(f"{one:.2f}" for one in recall)])
    header = ["k", "Detector", "Spike down", "Spike up", "Shift down", "Shift up"]
    print_table(header, sorted(rows, key=lambda row: row[0]))


def real_sizes():
    """Recall when each event is one of another account's largest transactions."""
    rows, cases = [], [(rescaled, m) for rescaled in (False, True) for m in (1, 3)]
    for name, detect in rivals().items():
        cells = [trial(detect, m, donated(rescaled=rescaled)) for rescaled, m in cases]
        for group in ("held out", "design"):
            rows.append([group, name, *(f"{_recall(cell, group):.2f}" for cell in cells)])
    header = [f"{'Rescaled' if rescaled else 'As they are'}, m={m}" for rescaled, m in cases]
    print_table(["Accounts", "Detector", *header], sorted(rows, key=lambda row: row[0], reverse=True))
