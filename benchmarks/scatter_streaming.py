"""How many of the cells that COM flags with the exact eigen step it also flags with the streamed one.

The exact centre is itself sensitive to every account, so a yardstick is shown: the exact step again, on the
same panel without its last account.
"""

import numpy as np

import robustdask as rd
from benchmarks.measure import print_table

SERIES, DAYS = 2_820, 730


def flagged(balances, eigen):
    """The flags (stream, series, day) of all accounts but the last under each rule, and the distances."""
    run = rd.detect(balances, method="com", eigen=eigen, screen=False)
    found = run.dataset[["score", "score_diff", "distance"]].compute()
    scores = np.stack([found["score"], found["score_diff"]])[:, : SERIES - 1]
    rules = {
        "tail fit": np.array(list(run.summary().thresholds.values())),
        "Q(0.9975)": np.nanquantile(scores, 0.9975, axis=(1, 2)),
    }
    return {rule: scores >= limits[:, None, None] for rule, limits in rules.items()}, found["distance"].values


def compare(model):
    balances = rd.simulate(SERIES, DAYS, model=model).compute()
    exact, distance = flagged(balances, "exact")
    streamed, streamed_distance = flagged(balances, "streamed")
    without_one, _ = flagged(balances.isel(series=slice(-1)), "exact")
    correlation = f"{np.corrcoef(distance, streamed_distance)[0, 1]:.3f}"
    for rule, cells in exact.items():
        shares = (f"{other[rule][cells].mean():.1%}" for other in (streamed, without_one))
        yield model, rule, f"{cells.sum():,}", *shares, correlation


def main():
    header = [
        "Data",
        "Threshold",
        "Cells flagged",
        "Streamed",
        "Exact, less one account",
        "Distances correlate",
    ]
    print_table(header, [*compare("paper"), *compare("bank")])


if __name__ == "__main__":
    main()
