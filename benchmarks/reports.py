"""The time, memory and size of the pages and of a workbook, as a morning's alerts grow to 100,000."""

import numpy as np

import robustdask as rd
from benchmarks.measure import print_table, robustdask, run_measured, scratch

ACCOUNTS, DAYS = 106_000, 200
# The accounts that get a jump. About one in twenty of them raises no alert.
ALERTS = (530, ACCOUNTS)


def morning(stores, accounts, alerts):
    """A run whose last update raised alerts in the first accounts, and the day of that update."""
    balances = rd.simulate(accounts, DAYS, model="paper", contamination=0)["balance"]
    run = stores / f"reports-{accounts}-{alerts}.zarr"
    if not run.exists():
        last = balances[:, -1:].compute()
        last[:alerts] += np.linspace(100, 200, alerts)[:, None]
        rd.update(rd.detect(balances[:, :-1], out=run, top=20), last)
    return run, balances.get_index("day")[-1].date()


def main(stores, scale):
    columns = {}
    for alerts in ALERTS:
        with scratch(stores) as folder:
            run, day = morning(stores, round(ACCOUNTS * scale), round(alerts * scale))
            queue = rd.alerts(run)
            commands = {
                "`report --since`": ("report", run, "--since", day, folder / "today.html"),
                "`report`": ("report", run, folder / "full.html"),
                "`case-file`": ("case-file", run, queue["alert"][0], folder / "case.html"),
                "`alerts --events FILE.xlsx`": ("alerts", run, "--events", folder / "alerts.xlsx"),
            }
            cells = columns[f"{len(queue):,} alerts"] = []
            for command in commands.values():
                seconds, peak = run_measured(robustdask(*command))
                cells.append(
                    f"{seconds:.1f} s, {peak / 1e9:.2f} GB, a file of "
                    f"{command[-1].stat().st_size / 1e6:.2f} MB"
                )
    print_table(["Command", *columns], zip(commands, *columns.values(), strict=True))
