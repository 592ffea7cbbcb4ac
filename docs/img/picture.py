"""Draw the README's picture from simulated accounts: ``make picture``."""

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
