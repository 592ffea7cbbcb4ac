"""The demonstration: simulate accounts, detect their events, draw the highest and write the report."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from robustdask.jobs.fitting.detect import detect
from robustdask.jobs.runs.run import Run
from robustdask.jobs.studies.agreement import share_found
from robustdask.simulation.simulate import simulate, true_events
from robustdask.store import disk, folder
from robustdask.store.balances import write_balances
from robustdask.views.figures.histories import accounts
from robustdask.views.report import report

_ACCOUNTS = 5000


def demo(directory: Path, *, overwrite: bool = False) -> tuple[Run, str]:
    """Run the main job on simulated accounts inside ``directory``, and return the run and what to say."""
    store, out, events, picture, page = (
        directory / name for name in ("bank.zarr", "run.zarr", "events.csv", "events.png", "report.html")
    )
    folder.check_replaceable(out, "run", overwrite=overwrite)
    for file in (events, picture, page):
        folder.check_file(file, overwrite=overwrite)

    simulated = simulate(_ACCOUNTS)
    run = detect(write_balances(simulated, store, overwrite=overwrite), out=out, overwrite=overwrite)
    run.export(events, overwrite=overwrite)
    figure = Figure(figsize=(14, 10), layout="constrained")
    accounts(run, axes=figure.subplots(4, 3))
    figure.savefig(image := io.BytesIO(), format="png", dpi=100)
    disk.write(picture, image.getvalue())
    report(run, page, overwrite=overwrite)

    planted = true_events(simulated)
    planted = planted[~planted["series"].isin(run.excluded["series"])]
    found = share_found(planted, run.events, 1)
    return run, (
        f"{run.summary()!r}\n\n"
        f"Found {found:.0%} of the {len(planted):,} events planted in the analysed accounts.\n\n"
        f"Balances    {store}\nRun         {out}\nEvents      {events}\nPlot        {picture}\n"
        f"Report      {page}\n\nOpen the report in a browser: {page.resolve().as_uri()}"
    )
