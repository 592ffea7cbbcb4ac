"""``robustdask backtest``."""

import json
from typing import Any

import click

from robustdask.cli import shared_options, table_output
from robustdask.cli.detect import further_option, method_flags
from robustdask.methods import catalog


@click.command("backtest", short_help="Replay a history, and count the cases found.")
@click.argument("source", metavar="STORE")
@click.option(
    "--fit-until", required=True, metavar="DATE", help="Last day to fit on. Later days are replayed."
)
@click.option(
    "--method",
    "methods",
    type=click.Choice(list(catalog.installed())),
    multiple=True,
    default=catalog.BACKTEST_METHODS,
    show_default=True,
    help="A method that can update; may be repeated.",
)
@click.option(
    "--cases",
    metavar="FILE",
    help="Confirmed cases, with series, first_day and last_day.  [default: planted incidents]",
)
@click.option("--until", metavar="DATE", help="Last day to replay.")
@click.option(
    "--seed", default=0, show_default=True, metavar="S", help="Seed of the fits and planted incidents."
)
@click.option(
    "--curve", metavar="FILE", help="Write the table of settings to a .csv, .parquet or .xlsx file."
)
@click.option("--outcomes", metavar="FILE", help="Write what happened in each case, likewise.")
@click.option("--plot", metavar="FILE", help="Draw recall against workload in a .png file.")
@method_flags(stepping_only=True)
@shared_options.overwrite
@shared_options.runs_on_dask
def command(
    source: str,
    curve: str | None,
    outcomes: str | None,
    plot: str | None,
    overwrite: bool,
    further: tuple[str, ...],
    **flags: Any,
) -> None:
    """Fit on the first days of STORE, replay the others morning by morning, and count the cases found.

    \b
    Example:
      robustdask backtest bank.zarr --fit-until 2022-12-31 --cases confirmed.csv --plot recall.png
    """
    from robustdask.jobs.studies.backtest import backtest
    from robustdask.store import disk, exports

    inputs = [source, flags["cases"], flags["model"]]
    table_output.check_table_file(curve, overwrite, outputs=[outcomes, plot], inputs=inputs)
    table_output.check_table_file(outcomes, overwrite, outputs=[plot], inputs=inputs)
    exports.check_apart([plot], inputs)
    picture = plot and exports.check_output_file(plot, (".png",), overwrite=overwrite)
    given = {name: value for name, value in flags.items() if value is not None}
    result = backtest(source, **given | dict(map(further_option, further)))
    shared_options.record(planted=result.planted, curve=json.loads(result.curve.to_json(orient="records")))
    click.echo(result)
    table_output.write_table(result.curve, "setting", curve, overwrite)
    table_output.write_table(result.cases, "outcome", outcomes, overwrite)
    if picture:
        from matplotlib.figure import Figure

        from robustdask.plot import workload
        from robustdask.views.figures.style import as_png

        figure = Figure(figsize=(8, 4.6), layout="constrained")
        workload(result, ax=figure.subplots())
        disk.write(picture, as_png(figure))
        click.echo(f"\nWrote the plot to {plot}")
