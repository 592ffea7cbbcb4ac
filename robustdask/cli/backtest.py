"""``robustdask backtest``."""

import json
from typing import Any

import click

from robustdask.cli import shared_options, table_output
from robustdask.cli.detect import method_options, parse_plugin_option
from robustdask.cli.unattended import record_result
from robustdask.methods import catalog


@click.command("backtest", short_help="Replay a history, and count the cases found.")
@click.argument("source", metavar="STORE")
@click.option(
    "--fit-until",
    required=True,
    metavar="DATE",
    help="Last day to fit on, as YYYY-MM-DD. Later days are replayed.",
)
@click.option(
    "--method",
    "methods",
    type=click.Choice(list(catalog.installed_methods())),
    multiple=True,
    default=catalog.BACKTEST_METHODS,
    show_default=True,
    help="A method to try, among those that can update. Repeat the flag to compare several.",
)
@click.option(
    "--cases",
    metavar="FILE",
    help="Confirmed cases: a CSV, Parquet or Excel file with the columns series, first_day and last_day.  "
    "[default: simulated incidents are planted]",
)
@click.option("--until", metavar="DATE", help="Last day to replay.  [default: the store's last day]")
@click.option(
    "--seed", default=0, show_default=True, metavar="S", help="Seed of the fits and planted incidents."
)
@click.option(
    "--curve",
    metavar="FILE",
    help="Write each setting's recall and alerts a day to a .csv, .parquet or .xlsx file.",
)
@click.option(
    "--outcomes", metavar="FILE", help="Write what became of each case to a .csv, .parquet or .xlsx file."
)
@click.option(
    "--plot", metavar="FILE", help="Draw the share of cases found against alerts a day in a .png file."
)
@method_options(stepping_only=True)
@shared_options.overwrite_option
@shared_options.job_options
def command(
    source: str,
    curve: str | None,
    outcomes: str | None,
    plot: str | None,
    overwrite: bool,
    plugin_options: tuple[str, ...],
    **flags: Any,
) -> None:
    """Fit on the first days of STORE, replay the others morning by morning, and count the cases found.

    It shows how many known cases each method would have reported, how soon, and for how many alerts a day. A
    method's own flag goes to the methods that have it. Nothing is written unless a flag asks for it.

    With --json, the result has planted (whether the cases were simulated) and curve (the rows of --curve).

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
    plot_path = plot and exports.check_output_file(plot, (".png",), overwrite=overwrite)
    options = {name: value for name, value in flags.items() if value is not None}
    result = backtest(source, **options | dict(map(parse_plugin_option, plugin_options)))
    record_result(planted=result.planted, curve=json.loads(result.curve.to_json(orient="records")))
    click.echo(result)
    table_output.write_table(result.curve, "setting", curve, overwrite)
    table_output.write_table(result.cases, "outcome", outcomes, overwrite)
    if plot_path:
        from matplotlib.figure import Figure

        from robustdask.plot import workload
        from robustdask.views.figures.style import as_png

        figure = Figure(figsize=(8, 4.6), layout="constrained")
        workload(result, ax=figure.subplots())
        disk.write(plot_path, as_png(figure))
        click.echo(f"\nWrote the plot to {plot}")
