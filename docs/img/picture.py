"""Draw the manual's pictures of plots and of the morning's page: ``make picture``."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import robustdask as rd

run = rd.detect(rd.simulate(5000), top=300)
figure = Figure(figsize=(12, 7), layout="constrained")
above, below = figure.subfigures(2, 1, height_ratios=(7, 4))
# The three highest spikes over the three highest level shifts.
highest = run.events.query("type in ('AO', 'LSO')").drop_duplicates("series").groupby("type").head(3)
rd.plot.accounts(run, highest.sort_values("type", kind="stable"), axes=above.subplots(2, 3))
left, right = below.subplots(1, 2, width_ratios=(2, 1))
rd.plot.timeline(run, every="month", ax=left)
rd.plot.tail(run, ax=right)
figure.savefig(Path(__file__).with_name("events.png"), dpi=100, metadata={"Software": None})

with tempfile.TemporaryDirectory() as folder:
    subprocess.run([sys.executable, "-m", "robustdask", "demo", folder], check=True)
    run = rd.open_run(Path(folder, "run.zarr"))
    page = rd.report(run, Path(folder, "today.html"), since=run.summary().last_day)
    flags = ["--headless", "--disable-gpu", "--hide-scrollbars", "--window-size=1366,900"]
    flags += ["--no-first-run", "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += [f"--user-data-dir={folder}/profile", *["--no-sandbox"] * (os.geteuid() == 0)]
    picture = Path(__file__).with_name("morning.png")
    subprocess.run(["chromium", *flags, f"--screenshot={picture}", page.as_uri()], check=True)
