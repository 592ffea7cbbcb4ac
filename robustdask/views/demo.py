"""The demonstration: simulate accounts, detect their events, and draw the highest."""

from pathlib import Path

from robustdask.jobs.agreement import share_found
from robustdask.jobs.detect import detect
from robustdask.simulation.simulate import simulate, true_events
from robustdask.store import folder, tables
from robustdask.store.balances import write_balances
from robustdask.views import plot

_ACCOUNTS = 5000


def demo(directory: Path, *, overwrite: bool = False) -> str:
    """Run the main job on simulated accounts inside ``directory``, and say what came of it."""
    store, out, events, picture = (
        directory / name for name in ("bank.zarr", "run.zarr", "events.csv", "events.png")
    )
    folder.check_replaceable(out, "run", overwrite=overwrite)
    for file in (events, picture):
        folder.check_file(file, overwrite=overwrite)

    simulated = simulate(_ACCOUNTS)
    run = detect(write_balances(simulated, store, overwrite=overwrite), out=out, overwrite=overwrite)
    tables.export_table(run.events, events, overwrite=overwrite)
    plot.accounts(run)[0, 0].figure.savefig(picture, dpi=100)

    planted = true_events(simulated)
    planted = planted[~planted["series"].isin(run.excluded["series"])]
    return (
        f"{run.summary()!r}\n\n"
        f"Found {share_found(planted, run.events, 1):.0%} of the {len(planted):,} events planted in the analysed accounts.\n\n"
        f"Balances    {store}\nRun         {out}\nEvents      {events}\nPlot        {picture}"
    )
